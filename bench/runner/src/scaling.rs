//! How time and memory grow at ten times each benchmark's work.

use crate::benchmark::Benchmark;
use crate::engine::Engines;
use crate::process::{output, race};
use crate::table::{self, ratio};
use anyhow::Result;

pub fn report(engines: &Engines, benchmarks: &[Benchmark], rounds: u32) -> Result<()> {
    let mut rows = Vec::new();
    for benchmark @ Benchmark { name, folder, n, expect, large_n, .. } in benchmarks {
        eprintln!("scaling {name}");
        // No result is on file for the large size, so the Rust twin says what it is.
        let large_expect = output(&mut engines.rust_twin(benchmark, *large_n)?)?.stdout;
        let sizes = [
            (engines.retrospect(folder, *n, 1)?, &expect[..]),
            (engines.retrospect(folder, *large_n, 1)?, &large_expect[..]),
        ];
        let costs = race(&sizes, rounds)?;
        let (usual, large) = (costs[0], costs[1]);
        rows.push(vec![
            name.clone(),
            format!("{:.2} → {:.2}", usual.seconds, large.seconds),
            ratio(large.seconds / usual.seconds),
            format!("{:.0} → {:.0}", usual.peak_mb, large.peak_mb),
            ratio(large.peak_mb / usual.peak_mb),
        ]);
    }
    table::print("Ten times the work", &["Benchmark", "Seconds", "Growth", "Peak MB", "Growth"], rows);
    Ok(())
}
