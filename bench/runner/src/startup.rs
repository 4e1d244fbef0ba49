//! The time to evaluate `1` and exit.

use crate::engine::{Engines, NODE};
use crate::process::output;
use crate::table::{self, ratio};
use anyhow::Result;

/// A run takes milliseconds, so it can be repeated more often than the other sections' can.
const RUNS_PER_ROUND: u32 = 10;

pub fn report(engines: &Engines, rounds: u32) -> Result<()> {
    let (mut retroframe, mut node) = (engines.retroframe()?, engines.peer(NODE)?);
    retroframe.args(["eval", "1"]);
    node.args(["-e", "1"]);
    let (mut ours, mut theirs) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..rounds * RUNS_PER_ROUND {
        ours = ours.min(output(&mut retroframe)?.seconds);
        theirs = theirs.min(output(&mut node)?.seconds);
    }
    let rows = [("`retroframe eval 1`", ours), ("`node -e 1`", theirs)]
        .map(|(command, seconds)| vec![command.to_owned(), format!("{:.1}", seconds * 1e3), ratio(seconds / theirs)]);
    table::print("Start-up", &["Command", "Milliseconds", "÷ Node"], rows);
    Ok(())
}
