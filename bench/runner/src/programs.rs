//! Each benchmark's time and peak memory, beside its twins in LuaJIT, Node and Rust.

use crate::benchmark::Benchmark;
use crate::engine::{Engines, LUAJIT, NODE};
use crate::process::{Cost, race};
use crate::table::{self, ratio};
use anyhow::Result;

pub struct Measured<'a> {
    pub name: &'a str,
    pub ours: Cost,
    pub luajit: Cost,
    pub node: Cost,
    pub rust: Cost,
    two_threads: Option<Cost>,
}

impl Measured<'_> {
    /// The time of the faster of LuaJIT and Node.
    pub fn best_peer(&self) -> f64 {
        self.luajit.seconds.min(self.node.seconds)
    }

    fn over_best_peer(&self) -> f64 {
        self.ours.seconds / self.best_peer()
    }

    fn over_rust(&self) -> f64 {
        self.ours.seconds / self.rust.seconds
    }

    fn speedup(&self) -> Option<f64> {
        self.two_threads.map(|two| self.ours.seconds / two.seconds)
    }

    fn row(&self, figure: impl Fn(Cost) -> String) -> Vec<String> {
        let figures = [self.ours, self.luajit, self.node, self.rust].map(figure);
        [self.name.to_owned()].into_iter().chain(figures).collect()
    }
}

pub fn measure<'a>(engines: &Engines, benchmarks: &'a [Benchmark], rounds: u32) -> Result<Vec<Measured<'a>>> {
    let measure_one = |benchmark: &'a Benchmark| {
        let Benchmark { name, folder, n, expect, is_parallel, .. } = benchmark;
        eprintln!("timing {name}");
        let mut commands = vec![
            engines.script(LUAJIT, &folder.join("main.lua"), *n)?,
            engines.script(NODE, &folder.join("main.js"), *n)?,
            engines.rust_twin(benchmark, *n)?,
            engines.retrospect(folder, *n, 1)?,
        ];
        if *is_parallel {
            commands.push(engines.retrospect(folder, *n, 2)?);
        }
        let costs = race(&commands.into_iter().map(|command| (command, &expect[..])).collect::<Vec<_>>(), rounds)?;
        let two_threads = costs.get(4).copied();
        Ok(Measured { name, luajit: costs[0], node: costs[1], rust: costs[2], ours: costs[3], two_threads })
    };
    benchmarks.iter().map(measure_one).collect()
}

pub fn report(results: &[Measured]) {
    const ENGINES: [&str; 5] = ["Benchmark", "Retroframe", "LuaJIT", "Node", "Rust"];
    let cell = |figure: Option<f64>| figure.map(ratio).unwrap_or_default();
    let ratios: [fn(&Measured) -> Option<f64>; 3] =
        [|result| Some(result.over_best_peer()), |result| Some(result.over_rust()), |result| result.speedup()];

    let rows = results.iter().map(|result| {
        let mut row = result.row(|cost| format!("{:.3}", cost.seconds));
        row.extend(ratios.map(|figure| cell(figure(result))));
        row
    });
    let mut means = vec!["**Geometric mean**".to_owned()];
    means.resize(ENGINES.len(), String::new());
    means.extend(ratios.map(|figure| cell(geometric_mean(results.iter().filter_map(figure)))));
    let header = [&ENGINES[..], &["÷ best peer", "÷ Rust", "Gain from two threads"]].concat();
    table::print("Time on one thread, in seconds", &header, rows.chain([means]));
    if let Some(worst) = results.iter().max_by(|a, b| a.over_best_peer().total_cmp(&b.over_best_peer())) {
        let (name, figure) = (worst.name, ratio(worst.over_best_peer()));
        println!("The best peer is the faster of LuaJIT and Node. The worst case is {name}, at {figure} its time.\n");
    }

    let rows = results.iter().map(|result| result.row(|cost| format!("{:.0}", cost.peak_mb)));
    table::print("Peak memory on one thread, in MB", &ENGINES, rows);
}

pub fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let (logs, count) = ratios.fold((0.0, 0), |(logs, count), ratio| (logs + ratio.ln(), count + 1));
    (count > 0).then(|| (logs / f64::from(count)).exp())
}
