//! The heap's example runtime, a Lisp with mutable tables, beside the same interpreter on `Rc<RefCell>`.

#[path = "../../../../../crates/heap/examples/tables/lisp.rs"]
mod lisp;
#[path = "../../../../../crates/heap/examples/tables/memory.rs"]
mod memory;
mod on_rc;
#[path = "../../../../../crates/heap/examples/tables/syntax.rs"]
mod syntax;
#[path = "../../../../../crates/heap/examples/tables/table.rs"]
mod table;

use super::{Contests, timed};
use anyhow::{Result, anyhow, ensure};
use memory::{Memory, OnHeap};
use on_rc::OnRc;
use retroframe_heap::Heap;
use std::time::Duration;

const DISTINCT_WORDS: usize = 5_000;

pub fn count_words(contests: &mut Contests, words: usize) -> Result<()> {
    // The stride is prime, so every word comes equally often.
    let input: String = (0..words).map(|index| format!("w{} ", index * 7919 % DISTINCT_WORDS)).collect();
    let task = (lisp::WORDS, &input[..], words.div_ceil(DISTINCT_WORDS));
    hold(contests, &format!("Count {words} words in a Lisp"), words, task)
}

pub fn link(contests: &mut Contests, nodes: usize) -> Result<()> {
    let work = format!("Build and unlink a doubly linked list of {nodes} nodes in a Lisp");
    hold(contests, &work, nodes, (lisp::LIST, &nodes.to_string(), nodes))
}

/// A program, its input, and what it must give.
type Task<'a> = (&'a str, &'a str, usize);

fn hold(contests: &mut Contests, work: &str, items: usize, task: Task<'_>) -> Result<()> {
    let ours = &mut || run(OnHeap::new(Heap::new().enter()), task);
    contests.hold(work, items, ours, &mut [("`Rc<RefCell>`", &mut || run(OnRc, task))])
}

fn run(mut memory: impl Memory, (source, input, expected): Task<'_>) -> Result<Duration> {
    let (time, result) = timed(|| lisp::run(&mut memory, source, input));
    let result = result.map_err(|error| anyhow!("{error}"))?;
    ensure!(usize::try_from(result) == Ok(expected), "the Lisp gave {result}, not {expected}");
    Ok(time)
}
