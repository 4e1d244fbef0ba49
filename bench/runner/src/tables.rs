//! Whole jobs on files, beside DuckDB and Polars. Those are Python libraries, so a script does the timing.

use crate::engine::Engines;
use crate::root;
use anyhow::{Context, Result, ensure};
use std::process::Command;

pub fn report(engines: &Engines, rounds: u32, small: bool) -> Result<()> {
    eprintln!("timing jobs on files");
    let rows = if small { 30_000 } else { 3_000_000 };
    let mut script = Command::new("python3");
    script.arg(root().join("bench/tables/run.py")).arg(engines.retroframe()?.get_program());
    let status = script.args([rounds, rows].map(|it| it.to_string())).status().context("cannot start python3")?;
    ensure!(status.success(), "the jobs on files failed; they need `pip install duckdb polars`");
    Ok(())
}
