//! The interpreter is the JIT's oracle: generated programs must give the same value, or the same error, in every tier
//! and on any number of threads, and leak nothing. A program that fails is shrunk, and written to a file.
//!
//! ```sh
//! SEEDS=1000..101000 JOBS=2 cargo test --release -p retroframe-jit --test differential -- --nocapture
//! ```
//!
//! | variable | says | by default |
//! |---|---|---|
//! | `SEEDS` | which programs to run | a short batch |
//! | `JOBS` | how many run at once | one for each core |
//! | `SHRINK_SECONDS` | how long to spend on shrinking each failure | 60 |
//! | `SHOW` | if set, to print each program and its verdict | |

mod compare;
mod generate;
mod grammar;
mod library;
mod scope;
mod shrink;
mod swarm;
mod tree;
mod types;
mod worker;

use compare::{Finding, Setting, Verdict};
use library::link;
use std::sync::Mutex;
use std::time::{Duration, Instant};
use tree::Node;
use worker::Worker;

/// How long a program may take before it counts as hung.
const PATIENCE: Duration = Duration::from_secs(60);
const PATIENCE_WHILE_SHRINKING: Duration = Duration::from_secs(5);

#[test]
fn every_tier_agrees_with_the_interpreter() {
    worker::serve_if_child();
    let seeds: String = variable("SEEDS", "0..1000".to_owned());
    let range = seeds.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    let seeds = Mutex::new(range.expect("SEEDS is a range, such as 0..1000"));
    let next_seed = || seeds.lock().unwrap().next();
    let job = || {
        let mut worker = Worker::new("every_tier_agrees_with_the_interpreter");
        std::iter::from_fn(next_seed).map(|seed| (seed, check(seed, &mut worker))).collect::<Vec<_>>()
    };
    let jobs = variable("JOBS", std::thread::available_parallelism().map_or(1, usize::from));
    let started = Instant::now();
    let verdicts: Vec<(u64, Verdict)> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..jobs.max(1)).map(|_| scope.spawn(job)).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });

    let count = |wanted| verdicts.iter().filter(|(_, verdict)| *verdict == wanted).count();
    let counts = Verdict::ALL.map(|verdict| format!("{} {verdict:?}", count(verdict)));
    println!("{} programs in {:.0?}: {}", verdicts.len(), started.elapsed(), counts.join(", "));
    let failures: Vec<_> = verdicts.iter().filter(|(_, verdict)| verdict.is_failure()).collect();
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
    let cut_short = verdicts.len() - count(Verdict::SameValue);
    assert!(cut_short <= 5 + verdicts.len() / 20, "{cut_short} programs did not run to their end");
}

fn variable<T: std::str::FromStr>(name: &str, default: T) -> T {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} cannot be {text:?}")))
}

fn check(seed: u64, worker: &mut Worker) -> Verdict {
    let program = generate::program(seed, Setting::of(seed).turns());
    let text = link(&program);
    let finding = worker.compare(seed, &text, PATIENCE);
    let verdict = finding.0;
    if std::env::var_os("SHOW").is_some() {
        println!("{}{text}", heading(seed, &finding));
    }
    if verdict.is_failure() {
        let (program, finding) = minimise(seed, program, finding, worker);
        let path = format!("{}/differential-{seed}.r8t", env!("CARGO_TARGET_TMPDIR"));
        let heading = heading(seed, &finding);
        // The heading goes last, so that the lines of errors stay as they were.
        std::fs::write(&path, format!("{}\n{heading}", link(&program))).unwrap();
        println!("{heading}// {path}");
    }
    verdict
}

/// The smallest program found that fails in the same way, and how it does.
fn minimise(seed: u64, program: Node, mut finding: Finding, worker: &mut Worker) -> (Node, Finding) {
    // Nearly any edit makes a program invalid, so that would shrink to nothing of interest.
    let seconds = if finding.0 == Verdict::Invalid { 0 } else { variable("SHRINK_SECONDS", 60) };
    let deadline = Instant::now() + Duration::from_secs(seconds);
    let program = shrink::shrink(program, |candidate| {
        let seen =
            (Instant::now() < deadline).then(|| worker.compare(seed, &link(candidate), PATIENCE_WHILE_SHRINKING));
        seen.filter(|seen| seen.0 == finding.0).map(|seen| finding = seen).is_some()
    });
    (program, finding)
}

fn heading(seed: u64, (verdict, detail): &Finding) -> String {
    format!("// Seed {seed}, {:?}\n// {verdict:?}: {detail}\n", Setting::of(seed))
}
