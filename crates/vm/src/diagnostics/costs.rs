//! The places where a program keeps paying for a copy or a recomputation, and what to write instead.

use crate::execution::speculation::Obstacle;
use crate::runtime::Runtime;
use retroframe_compiler::Span;
use retroframe_compiler::program::SourceId;
use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const MIN_REPORTED_COPIES: u32 = 100;
const MIN_REPORTED_LAYERS: u32 = 4;
/// A place stops speculating once it has run out of steps or memory this often.
const MAX_WASTED_RUNS: u32 = 4;

/// What one instruction has failed to compute early.
#[derive(Default)]
pub(crate) struct LazyCosts {
    /// The first that was met.
    obstacle: OnceLock<Obstacle>,
    /// Lazy steps that were added to a value that could not be stored.
    layers: AtomicU32,
    wasted_runs: AtomicU32,
}

impl LazyCosts {
    /// Notes that a speculation was run, and dropped.
    pub fn note_failure(&self, obstacle: Obstacle) {
        if matches!(obstacle, Obstacle::Steps | Obstacle::Size) {
            self.wasted_runs.fetch_add(1, Relaxed);
        }
        self.note_layer(Some(obstacle));
    }

    /// There is no obstacle if the value had met one before.
    pub fn note_layer(&self, obstacle: Option<Obstacle>) {
        obstacle.inspect(|&obstacle| _ = self.obstacle.set(obstacle));
        self.layers.fetch_add(1, Relaxed);
    }

    pub fn has_given_up(&self) -> bool {
        self.wasted_runs.load(Relaxed) >= MAX_WASTED_RUNS
    }
}

/// One line of the program that is slow for a reason that its author can remove.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cost {
    pub site: (SourceId, Span),
    /// The cause, and the cure.
    pub advice: String,
}

struct Line {
    site: (SourceId, Span),
    copies: u32,
    layers: u32,
    obstacle: Option<Obstacle>,
}

impl Runtime {
    /// At most one for each line, in source order.
    pub fn costs(&self) -> Vec<Cost> {
        let mut lines = BTreeMap::new();
        for instance in self.instances.iter() {
            for (pc, feedback) in instance.feedback.iter().enumerate() {
                let (copies, lazy) = (feedback.copies.load(Relaxed), feedback.lazy.get().map(|site| &site.costs));
                let layers = lazy.map_or(0, |lazy| lazy.layers.load(Relaxed));
                let Some(site) = self.program_site(instance, pc).filter(|_| copies > 0 || layers > 0) else { continue };
                let new = Line { site, copies: 0, layers: 0, obstacle: None };
                let line = lines.entry((site.0, self.line_of(site.0, site.1))).or_insert(new);
                (line.copies, line.layers) = (line.copies.saturating_add(copies), line.layers.saturating_add(layers));
                line.obstacle = line.obstacle.or_else(|| lazy?.obstacle.get().copied());
            }
        }
        lines.into_values().filter_map(|line| Some(Cost { site: line.site, advice: advice(&line)? })).collect()
    }
}

fn advice(&Line { copies, layers, obstacle, .. }: &Line) -> Option<String> {
    if copies >= MIN_REPORTED_COPIES {
        return Some(format!(
            "copied a long array {copies} times to update it, because something else still held it; instead, finish \
             with the old value before the update, pass it inout as in `f(a=)`, or keep only a saved part of it, as \
             in `a[i..j] | save`"
        ));
    }
    let reason = match obstacle.filter(|_| layers >= MIN_REPORTED_LAYERS)? {
        Obstacle::Effect => "a lambda in it has effects",
        Obstacle::Error => "one of its elements is an error",
        Obstacle::Steps => "its elements take long to compute",
        Obstacle::Size => "it is too large",
        Obstacle::Kind => "it is not a matrix, a struct or a Map",
    };
    Some(format!(
        "left a value lazy {layers} times, because {reason}, so it keeps all that it is made from and every read \
         recomputes it; instead, end the expression with `| save`"
    ))
}
