//! One collection: trial deletion over what the suspects reach, while other threads run.
//!
//! An object is a root if its count is more than the graph's edges explain. Counts keep changing, but a thread can
//! gain a handle in only two ways, and neither goes unseen:
//!
//! - From a frame that it holds. Frames form no cycles, so counts are read parents first: a thread that steps from
//!   a parent to its child counts on the child before it lets go of the parent, and is seen at one or the other.
//! - From a cell. Each is watched from before its edge is read, and a load that ends the watch makes it a root.
//!
//! A foreign object that holds a value counts as a frame here. A weak reference is not upgraded during a collection.
//!
//! A thread's unpublished objects are collected in the same way, with nobody to race against.
//!
//! Invariant: every edge in the graph is backed by a count until the collection ends. The graph holds each node, so
//! none is freed or written in place; and a word that is swapped, fixed or cleared gives up its count only after
//! the collecting mutator has synchronised.

use super::{WATCHED, empty};
use crate::Value;
use crate::cell::Cell;
use crate::heap::HeapCore;
use crate::identity::WeakTable;
use crate::layout::Form;
use crate::object::{Object, State};
use crate::sync::{Ordering::*, fence, interleave};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::atomic::AtomicU64;

/// What tracing an object costs, as the size of an array of words that costs the same.
const NODE_BYTES: usize = 64;
/// About what a collection's own records take for an object, besides its edges: a node, and a place in the hash table.
const RECORD_BYTES: usize = 2 * size_of::<Node>();

/// Which objects a collection looks at. The other kind is outside it.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Published,
    Unpublished,
}

#[inline]
pub fn may_lead_to_cell(object: Object<'_>) -> bool {
    match object.state() {
        State::Direct(layout) => layout.form == Form::Cell || !layout.words.is_empty(),
        State::Replaced(_) => true,
    }
}

#[derive(Default)]
struct Node {
    handle: Value,
    edges: Range<u32>,
    /// Edges that end here.
    explained: u32,
    /// Those of them that start at a frame whose count has yet to be read.
    unread_parents: u32,
    /// Words scanned.
    words: u32,
    is_garbage: bool,
}

pub struct Outcome {
    pub garbage_cells: usize,
    /// What the records of the objects that survived took.
    pub record_bytes: usize,
    /// A measure of the work spent on what survived.
    pub live_bytes: usize,
}

pub struct Graph<'a> {
    heap: &'a HeapCore,
    scope: Scope,
    /// The suspects come first, and are the only cells.
    nodes: Vec<Node>,
    cells: usize,
    edges: Vec<u32>,
    /// Unpublished cells know their own places, and an unpublished object with one holder is met only once.
    places: FxHashMap<u64, u32>,
}

impl Graph<'_> {
    /// Empties the suspects that are garbage.
    ///
    /// # Safety
    /// An active mutator of `heap` is calling, and no other collection of these suspects is running. Unpublished ones
    /// are its thread's whole list, in order.
    pub unsafe fn collect(suspects: Vec<Value>, heap: &HeapCore, scope: Scope) -> Outcome {
        let places = suspects.iter().filter(|_| scope == Scope::Published).map(Value::bits).zip(0..).collect();
        let nodes: Vec<Node> = suspects.into_iter().map(|handle| Node { handle, ..Node::default() }).collect();
        let mut graph = Graph { heap, scope, cells: nodes.len(), nodes, edges: Vec::new(), places };
        (0..graph.cells).for_each(|cell| graph.object(cell).header().stamp.store(WATCHED, Relaxed));
        fence(SeqCst);
        // SAFETY: the mutator is active.
        unsafe { graph.trace() };
        graph.read_counts();
        graph.rescue();

        // Garbage may linger in a backlog, and must not be found again once its cells are empty.
        graph
            .nodes
            .iter()
            .filter(|node| node.is_garbage)
            .flat_map(|node| node.handle.object())
            .for_each(WeakTable::forget);
        let garbage = graph.nodes[..graph.cells].iter().filter(|node| node.is_garbage);
        // SAFETY: no thread holds a garbage cell, or anything that leads to it.
        let garbage_cells = garbage.map(|node| unsafe { empty(&node.handle) }).count();
        let live = graph.nodes.iter().filter(|node| !node.is_garbage);
        Outcome {
            garbage_cells,
            record_bytes: live.clone().map(|node| RECORD_BYTES + size_of::<u32>() * node.edges.len()).sum(),
            live_bytes: live.map(|node| NODE_BYTES + 8 * node.words as usize).sum(),
        }
    }

    fn object(&self, node: usize) -> Object<'_> {
        self.nodes[node].handle.object().expect("nodes are objects")
    }

    fn edges(&self, node: usize) -> Range<usize> {
        self.nodes[node].edges.start as usize..self.nodes[node].edges.end as usize
    }

    /// Finds every node and edge.
    unsafe fn trace(&mut self) {
        let mut node = 0;
        while node < self.nodes.len() {
            let (handle, start) = (std::mem::take(&mut self.nodes[node].handle), self.edges.len() as u32);
            let object = handle.object().expect("nodes are objects");
            // SAFETY: what an object held when this mutator looked stays alive until it synchronises, and a frame
            // that it saw unreplaced is not cleared before then either.
            unsafe {
                match (Cell::of(object), object.state()) {
                    // Without its edge, what a locked cell holds is unexplained, which is safe.
                    (Some(cell), _) => {
                        if let Some((word, _held)) = cell.try_hold() {
                            self.add_edge(node, word);
                        }
                    }
                    // Its content may be being cleared. Until it is, those counts are unexplained, which is safe.
                    (_, State::Replaced(replacement)) => self.add_edge(node, replacement.target().bits()),
                    (_, State::Direct(layout)) => {
                        object.each_word(layout, |word| self.add_edge(node, AtomicU64::from_ptr(word).load(Acquire)));
                    }
                }
            }
            self.nodes[node].edges = start..u32::try_from(self.edges.len()).expect("fewer than 2^32 edges");
            self.nodes[node].handle = handle;
            node += 1;
        }
    }

    /// # Safety
    /// `bits` is alive, and is published or this thread's.
    unsafe fn add_edge(&mut self, from: usize, bits: u64) {
        self.nodes[from].words = self.nodes[from].words.saturating_add(1);
        // SAFETY: as the caller says.
        let Some(child) = unsafe { Object::from_bits(bits) }.filter(|&child| may_lead_to_cell(child)) else { return };
        let is_unpublished = self.scope == Scope::Unpublished;
        if !std::ptr::eq(child.own_layout().heap, self.heap) || (is_unpublished && child.is_published()) {
            return;
        }
        let (cell, is_met_once) = (Cell::of(child), is_unpublished && child.holders() == 1);
        let known = match cell {
            Some(cell) if is_unpublished => cell.body().suspect.load(Relaxed).checked_sub(1),
            _ if is_met_once => None,
            _ => self.places.get(&bits).copied(),
        };
        let to = match known {
            Some(known) => known,
            None if cell.is_some() => return,
            None => {
                let place = self.nodes.len() as u32;
                // SAFETY: as above.
                self.nodes.push(Node { handle: unsafe { Value::retain_bits(bits) }, ..Node::default() });
                self.places.extend((!is_met_once).then_some((bits, place)));
                place
            }
        };
        self.edges.push(to);
        self.nodes[to as usize].explained += 1;
        self.nodes[to as usize].unread_parents += u32::from(from >= self.cells);
    }

    /// Presumes garbage whatever is not a root.
    fn read_counts(&mut self) {
        let mut ready: Vec<usize> = (0..self.nodes.len()).filter(|&n| self.nodes[n].unread_parents == 0).collect();
        while let Some(node) = ready.pop() {
            interleave();
            let (object, is_cell) = (self.object(node), node < self.cells);
            let is_explained = object.holders() == self.nodes[node].explained + 1;
            self.nodes[node].is_garbage = is_explained && (!is_cell || object.header().stamp.load(Relaxed) == WATCHED);
            for edge in self.edges(node).filter(|_| !is_cell) {
                let child = self.edges[edge] as usize;
                self.nodes[child].unread_parents -= 1;
                ready.extend((self.nodes[child].unread_parents == 0).then_some(child));
            }
        }
    }

    /// Takes that back for whatever a root reaches.
    fn rescue(&mut self) {
        let mut live: Vec<usize> = (0..self.nodes.len()).filter(|&node| !self.nodes[node].is_garbage).collect();
        while let Some(node) = live.pop() {
            for edge in self.edges(node) {
                let child = self.edges[edge] as usize;
                live.extend(std::mem::take(&mut self.nodes[child].is_garbage).then_some(child));
            }
        }
    }
}
