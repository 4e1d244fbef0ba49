//! Building and dropping complete binary trees with a label in each node.

use super::{Contests, NIL, timed};
use anyhow::{Result, ensure};
use gc_arena::{Arena, Collect, Gc, Mutation, Rootable};
use retroframe_heap::{Error, Heap, Mutator, Shape, Value};
use std::hint::black_box;
use std::rc::Rc;
use std::time::Duration;

pub fn build_and_drop(contests: &mut Contests, depth: u32, trees: usize) -> Result<()> {
    let nodes = (1 << depth) - 1;
    contests.hold(
        &format!("Build and drop trees of {nodes} nodes"),
        nodes * trees,
        &mut || on_our_heap(depth, trees),
        &mut [("`Rc`", &mut || Ok(with_rc(depth, trees))), ("gc-arena", &mut || Ok(with_gc_arena(depth, trees)))],
    )
}

fn on_our_heap(depth: u32, trees: usize) -> Result<Duration> {
    fn build(mutator: &Mutator, node: Shape, depth: u32, label: i32) -> Result<Value, Error> {
        let child = |label| if depth > 1 { build(mutator, node, depth - 1, label) } else { Ok(NIL) };
        mutator.record(node, &mut [Value::int(label), child(2 * label)?, child(2 * label + 1)?])
    }

    let heap = Heap::new();
    let (mut mutator, node) = (heap.enter(), heap.shape(0, 3));
    let (time, outcome) = timed(|| {
        (0..trees).try_for_each(|_| {
            drop(black_box(build(&mutator, node, depth, 1)?));
            if mutator.needs_attention() { mutator.synchronise() } else { Ok(()) }
        })
    });
    outcome?;
    ensure!(mutator.live_bytes() == 0, "the trees were not freed");
    Ok(time)
}

fn with_rc(depth: u32, trees: usize) -> Duration {
    #[expect(dead_code, reason = "the trees are never walked")]
    struct Node(i32, Option<Rc<Node>>, Option<Rc<Node>>);

    fn build(depth: u32, label: i32) -> Rc<Node> {
        let child = |label| (depth > 1).then(|| build(depth - 1, label));
        Rc::new(Node(label, child(2 * label), child(2 * label + 1)))
    }

    timed(|| (0..trees).for_each(|_| drop(black_box(build(depth, 1))))).0
}

/// No tree is ever rooted, so the collector has nothing to mark: its best case.
fn with_gc_arena(depth: u32, trees: usize) -> Duration {
    #[derive(Collect)]
    #[collect(no_drop)]
    struct Node<'gc>(i32, Option<Gc<'gc, Node<'gc>>>, Option<Gc<'gc, Node<'gc>>>);

    fn build<'gc>(arena: &Mutation<'gc>, depth: u32, label: i32) -> Gc<'gc, Node<'gc>> {
        let child = |label| (depth > 1).then(|| build(arena, depth - 1, label));
        Gc::new(arena, Node(label, child(2 * label), child(2 * label + 1)))
    }

    let work = || {
        let mut arena = Arena::<Rootable![()]>::new(|_| ());
        for _ in 0..trees {
            arena.mutate(|arena, _| _ = black_box(build(arena, depth, 1)));
            arena.collect_debt();
        }
    };
    timed(work).0
}
