//! Timing whole processes.

use crate::printed::same_value;
use anyhow::{Context, Result, ensure};
use std::process::Command;
use std::time::Instant;

/// A process that succeeded.
pub struct Finished {
    pub seconds: f64,
    pub stdout: String,
    stderr: String,
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    pub peak_mb: f64,
}

pub fn output(command: &mut Command) -> Result<Finished> {
    let start = Instant::now();
    let output = command.output().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    let seconds = start.elapsed().as_secs_f64();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).trim().into());
    ensure!(output.status.success(), "{command:?} ended with {}\n{stderr}", output.status);
    Ok(Finished { seconds, stdout, stderr })
}

/// Each command's fastest run. They take turns, so that a spell of noise falls on all alike.
pub fn race(commands: &[(Command, &str)], rounds: u32) -> Result<Vec<Cost>> {
    output(Command::new("time").args(["-f", "%M", "true"])).context("peak memory needs GNU `time` on the PATH")?;
    let mut best = vec![Cost { seconds: f64::INFINITY, peak_mb: 0.0 }; commands.len()];
    for _ in 0..rounds {
        for ((command, expected), best) in commands.iter().zip(&mut best) {
            let cost = run_checked(command, expected)?;
            *best = Cost { seconds: best.seconds.min(cost.seconds), peak_mb: best.peak_mb.max(cost.peak_mb) };
        }
    }
    Ok(best)
}

/// Goes through GNU time, because a child of ours would start with our own peak memory to its name.
fn run_checked(command: &Command, expected: &str) -> Result<Cost> {
    let Finished { seconds, stdout, stderr } =
        output(Command::new("time").args(["-f", "%M"]).arg(command.get_program()).args(command.get_args()))?;
    ensure!(same_value(&stdout, expected), "{command:?} printed {stdout}, not {expected}");
    let peak_kb: f64 = stderr.lines().last().unwrap_or_default().parse().context("`time` gave no peak memory")?;
    Ok(Cost { seconds, peak_mb: peak_kb / 1024.0 })
}
