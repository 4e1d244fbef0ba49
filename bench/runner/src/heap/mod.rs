//! `retroframe-heap` through its public API, beside what a Rust programmer would use instead.

mod columns;
mod tables;
mod trees;

use crate::table::{self, ratio};
use anyhow::Result;
use retroframe_heap::{Symbol, Value};
use std::time::{Duration, Instant};

const NIL: Value = Value::symbol(Symbol(1));

/// A turn takes milliseconds, so it can be repeated more often than a whole process can.
const TURNS_PER_ROUND: u32 = 5;

/// Does the work once, and says how long the part that counts took.
type Turn<'a> = &'a mut dyn FnMut() -> Result<Duration>;

/// The table so far.
struct Contests {
    turns: u32,
    rows: Vec<Vec<String>>,
}

impl Contests {
    /// Lets us and each peer take turns at `work` on so many `items`, and adds a row for each peer.
    fn hold(&mut self, work: &str, items: usize, ours: Turn, peers: &mut [(&str, Turn)]) -> Result<()> {
        eprintln!("timing: {work}");
        let (mut our_best, mut their_best) = (Duration::MAX, vec![Duration::MAX; peers.len()]);
        for _ in 0..self.turns {
            our_best = our_best.min(ours()?);
            for ((_, turn), best) in peers.iter_mut().zip(&mut their_best) {
                *best = turn()?.min(*best);
            }
        }
        let each = |time: Duration| format!("{:.2}", time.as_secs_f64() * 1e9 / items as f64);
        for (&(peer, _), theirs) in peers.iter().zip(their_best) {
            let ratio = ratio(our_best.div_duration_f64(theirs));
            self.rows.push(vec![work.to_owned(), each(our_best), peer.to_owned(), each(theirs), ratio]);
        }
        Ok(())
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (Duration, T) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (start.elapsed(), result)
}

pub fn report(rounds: u32, small: bool) -> Result<()> {
    let mut contests = Contests { turns: rounds * TURNS_PER_ROUND, rows: Vec::new() };
    // Each runs at a size that stays in the processor's caches, and at one that does not.
    let (depths, lengths) = if small { ([6, 12], [1_000, 10_000]) } else { ([10, 20], [50_000, 5_000_000]) };
    for depth in depths {
        trees::build_and_drop(&mut contests, depth, 2 << (depths[1] - depth))?;
    }
    for length in lengths {
        columns::sum(&mut contests, length)?;
    }
    for length in lengths {
        columns::widen(&mut contests, length)?;
    }
    let (words, nodes) = if small { (10_000, [100, 1_000]) } else { (500_000, [2_000, 200_000]) };
    tables::count_words(&mut contests, words)?;
    for nodes in nodes {
        tables::link(&mut contests, nodes)?;
    }
    let header = ["Work", "Retroframe", "Peer", "Peer's time", "÷ peer"];
    table::print("The heap, in nanoseconds for each node, element or word", &header, contests.rows);
    Ok(())
}
