//! First drafts, which nobody has tuned, beside their twins in LuaJIT and Node.

use crate::benchmark::Benchmark;
use crate::engine::{Engines, LUAJIT, NODE};
use crate::process::race;
use crate::programs::geometric_mean;
use crate::table::{self, ratio};
use anyhow::Result;

pub fn report(engines: &Engines, drafts: &[Benchmark], rounds: u32) -> Result<()> {
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for Benchmark { name, folder, n, expect, .. } in drafts {
        eprintln!("timing {name}");
        let commands = [
            engines.retrospect(folder, *n, 1)?,
            engines.script(LUAJIT, &folder.join("main.lua"), *n)?,
            engines.script(NODE, &folder.join("main.js"), *n)?,
        ];
        let costs = race(&commands.map(|command| (command, &expect[..])), rounds)?;
        let over_best_peer = costs[0].seconds / costs[1].seconds.min(costs[2].seconds);
        let times = costs.iter().map(|cost| format!("{:.3}", cost.seconds));
        rows.push([name.clone()].into_iter().chain(times).chain([ratio(over_best_peer)]).collect());
        ratios.push(over_best_peer);
    }
    let mean = geometric_mean(ratios.into_iter()).map(ratio).unwrap_or_default();
    rows.push(["**Geometric mean**", "", "", "", &mean].map(str::to_owned).to_vec());
    table::print("First drafts, in seconds", &["Program", "Retroframe", "LuaJIT", "Node", "÷ best peer"], rows);
    Ok(())
}
