//! A small Lisp with mutable hash tables and closures, in safe code: `cargo run --example tables`.
//!
//! A scope is a table and a closure holds its scope, so a recursive function is a cycle, which the heap collects. Only
//! [`memory`] knows of the heap, which lets the benchmark runner put the same interpreter on `Rc<RefCell>`.
#![forbid(unsafe_code)]

mod lisp;
mod memory;
mod syntax;
mod table;

use memory::{OnHeap, Result};
use retroframe_heap::Heap;

/// Each call leaves a closure and its scope, which refer to each other.
const CLOSURES: &str = "
    (let counter (fn (n) (let next (fn () (set n (+ n 1)) n)) next))
    (let i 0)
    (while (< i 10000) (let next (counter i)) (set i (next)))
    i";

/// Each with its input.
const PROGRAMS: [(&str, &str); 3] = [(lisp::WORDS, "to be or not to be"), (lisp::LIST, "1000"), (CLOSURES, "")];

fn main() -> Result<()> {
    let heap = Heap::new();
    for (source, input) in PROGRAMS {
        println!("{}", lisp::run(&mut OnHeap::new(heap.enter()), source, input)?);
    }
    println!("{} cells collected, {} bytes left", heap.statistics().cells_collected, heap.live_bytes());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use retroframe_heap::Budget;

    #[test]
    fn programs_give_their_results_in_bounded_memory_and_leave_nothing() {
        let by_identity = "(let t (table)) (let a (table)) (put t a 1) (put t (table) 2) (put a 'x t) (get t a)";
        for ((source, input), expected) in PROGRAMS.into_iter().chain([(by_identity, "")]).zip([2, 1000, 10_000, 1]) {
            let heap = Heap::new();
            let result = lisp::run(&mut OnHeap::new(heap.enter_with(&Budget::new(2 << 20))), source, input);
            assert_eq!((result.unwrap(), heap.live_bytes()), (expected, 0));
        }
    }

    #[test]
    fn errors_leave_nothing_either() {
        let heap = Heap::new();
        heap.set_stress(true);
        let error = lisp::run(&mut OnHeap::new(heap.enter()), "(let f (fn (n) (+ n 'one))) (f 1)", "").unwrap_err();
        assert_eq!((error.to_string().as_str(), heap.live_bytes()), ("expected a number", 0));
    }
}
