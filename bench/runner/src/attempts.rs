//! The cost of an attempt that changes two elements and fails, beside SWI-Prolog's `setarg/3`.

use crate::engine::{Engines, PROLOG};
use crate::process::race;
use crate::root;
use crate::table::{self, ratio};
use anyhow::Result;

pub fn report(engines: &Engines, rounds: u32, small: bool) -> Result<()> {
    let (attempts, lengths) = if small { (200_000, [2_000, 50_000]) } else { (10_000_000, [2_000, 5_000_000]) };
    let folder = root().join("bench/attempts");
    let mut rows = Vec::new();
    for length in lengths {
        eprintln!("timing attempts on {length} elements");
        // A run with no attempts gives the cost of starting, filling and checking the array, which is taken off.
        let runs = [attempts, 0].map(|n| (n, format!("[{n}, {length}]")));
        let mut commands = Vec::new();
        for (n, expected) in &runs {
            let (mut ours, mut prolog) = (engines.retrospect(&folder, *n, 1)?, engines.peer(PROLOG)?);
            ours.arg(format!("length={length}"));
            prolog.arg("-O").arg(folder.join("main.pl")).args([n.to_string(), length.to_string()]);
            commands.extend([(ours, &expected[..]), (prolog, &expected[..])]);
        }
        let costs = race(&commands, rounds)?;
        let (busy, idle) = costs.split_at(2);
        let [ours, prolog] = [0, 1].map(|engine| (busy[engine].seconds - idle[engine].seconds) * 1e9 / attempts as f64);
        rows.push(vec![length.to_string(), format!("{ours:.0}"), format!("{prolog:.0}"), ratio(ours / prolog)]);
    }
    let title = "Changing two elements and failing, in nanoseconds";
    table::print(title, &["Elements", "Retroframe", "SWI-Prolog", "÷ SWI-Prolog"], rows);
    Ok(())
}
