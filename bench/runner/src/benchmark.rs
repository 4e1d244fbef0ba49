//! The benchmarks: each folder of `bench/`, or of `bench/drafts/`, that has a `case.json`.

use crate::root;
use anyhow::{Context, Result, bail};
use serde::Deserialize;
use std::fs;
use std::path::PathBuf;

pub struct Benchmark {
    pub name: String,
    pub folder: PathBuf,
    pub n: u64,
    /// What every engine must print at `n`.
    pub expect: String,
    /// A size with ten times the work.
    pub large_n: u64,
    pub is_parallel: bool,
}

#[derive(Deserialize)]
struct Case {
    n: u64,
    expect: String,
    small_n: u64,
    small_expect: String,
    /// First drafts have none.
    #[serde(default)]
    large_n: u64,
    parallel: bool,
}

/// The tuned benchmarks and the first drafts that are named in `only`, or all of them, by name.
pub fn load(only: &[String], small: bool) -> Result<[Vec<Benchmark>; 2]> {
    let mut suites = [load_suite("bench", small)?, load_suite("bench/drafts", small)?];
    if let Some(unknown) = only.iter().find(|&name| suites.iter().flatten().all(|benchmark| benchmark.name != *name)) {
        bail!("there is no benchmark called `{unknown}`");
    }
    suites.iter_mut().for_each(|suite| suite.retain(|benchmark| only.is_empty() || only.contains(&benchmark.name)));
    Ok(suites)
}

fn load_suite(suite: &str, small: bool) -> Result<Vec<Benchmark>> {
    let mut benchmarks = Vec::new();
    for entry in fs::read_dir(root().join(suite))? {
        let entry = entry?;
        let (name, folder) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
        let Ok(text) = fs::read_to_string(folder.join("case.json")) else { continue };
        let case: Case = serde_json::from_str(&text).with_context(|| format!("{suite}/{name}/case.json"))?;
        let (n, expect, large_n) = if small {
            (case.small_n, case.small_expect, case.small_n * case.large_n / case.n)
        } else {
            (case.n, case.expect, case.large_n)
        };
        benchmarks.push(Benchmark { name, folder, n, expect, large_n, is_parallel: case.parallel });
    }
    benchmarks.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(benchmarks)
}
