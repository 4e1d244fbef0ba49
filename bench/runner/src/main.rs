//! Reruns the measurements behind `docs/performance.md`, and prints them as Markdown.

mod attempts;
mod benchmark;
mod chart;
mod drafts;
mod engine;
mod heap;
mod printed;
mod process;
mod programs;
mod scaling;
mod startup;
mod table;
mod tables;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};
use engine::Engines;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Section {
    /// Time and peak memory of each benchmark, beside LuaJIT, Node and Rust
    Programs,
    /// Time of each first draft, beside LuaJIT and Node
    Drafts,
    /// Time and peak memory of whole jobs on files, beside DuckDB and Polars
    Tables,
    /// Start-up time, beside Node
    Startup,
    /// Rolling back two writes, beside SWI-Prolog
    Attempts,
    /// The heap on its own, beside Rc, RefCell, gc-arena and Vec
    Heap,
    /// Growth of time and memory at ten times the work (slow)
    Scaling,
    /// All of the above
    All,
}

/// Measures Retroframe beside its peers. Tables go to standard output, and progress to standard error.
#[derive(Parser)]
struct Options {
    /// What to measure
    #[arg(default_values = ["programs", "drafts", "tables", "startup", "attempts", "heap"])]
    sections: Vec<Section>,
    /// How many turns each engine gets; the fastest counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Run only these benchmarks
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    only: Vec<String>,
    /// Use small sizes, to check that everything runs; the figures mean nothing
    #[arg(long)]
    small: bool,
    /// Draw the programs' times in docs/performance.svg, or in FILE
    #[arg(long, value_name = "FILE", require_equals = true)]
    chart: Option<Option<PathBuf>>,
    /// Measure this command, instead of building one
    #[arg(long, value_name = "PATH", env = "RETROFRAME")]
    retroframe: Option<PathBuf>,
}

/// The project's root folder.
fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("this crate is in bench/runner")
}

fn main() -> Result<()> {
    let options = Options::parse();
    let wants = |section| options.sections.iter().any(|&chosen| chosen == section || chosen == Section::All);
    ensure!(options.chart.is_none() || wants(Section::Programs), "--chart needs the `programs` section");
    let [benchmarks, drafts] = benchmark::load(&options.only, options.small)?;
    let engines = Engines::new(options.retroframe.clone())?;

    if wants(Section::Programs) {
        let results = programs::measure(&engines, &benchmarks, options.rounds)?;
        programs::report(&results);
        if let Some(path) = &options.chart {
            chart::write(&results, path.as_deref().unwrap_or(&root().join("docs/performance.svg")))?;
        }
    }
    if wants(Section::Drafts) {
        drafts::report(&engines, &drafts, options.rounds)?;
    }
    if wants(Section::Tables) {
        tables::report(&engines, options.rounds, options.small)?;
    }
    if wants(Section::Startup) {
        startup::report(&engines, options.rounds)?;
    }
    if wants(Section::Attempts) {
        attempts::report(&engines, options.rounds, options.small)?;
    }
    if wants(Section::Heap) {
        heap::report(options.rounds, options.small)?;
    }
    if wants(Section::Scaling) {
        scaling::report(&engines, &benchmarks, options.rounds)?;
    }
    engines.report_versions();
    Ok(())
}
