//! The places where a program keeps paying for a copy or a recomputation, and what to write instead.

use crate::runtime::Runtime;
use crate::runtime::speculation::Obstacle;
use retroframe_compiler::Span;
use retroframe_compiler::program::SourceId;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

const MIN_REPORTED_COPIES: u32 = 100;
const MIN_REPORTED_LAYERS: u32 = 4;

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

/// At most one for each line, in source order.
pub fn find(runtime: &Runtime) -> Vec<Cost> {
    let mut lines = BTreeMap::new();
    for instance in runtime.instances.iter() {
        for (pc, feedback) in instance.feedback.iter().enumerate() {
            let (copies, lazy) = (feedback.copies.load(Relaxed), feedback.lazy.get().map(|site| &site.costs));
            let layers = lazy.map_or(0, |lazy| lazy.layers());
            let Some(site) = runtime.program_site(instance, pc).filter(|_| copies > 0 || layers > 0) else { continue };
            let new = Line { site, copies: 0, layers: 0, obstacle: None };
            let line = lines.entry((site.0, runtime.line_of(site.0, site.1))).or_insert(new);
            (line.copies, line.layers) = (line.copies.saturating_add(copies), line.layers.saturating_add(layers));
            line.obstacle = line.obstacle.or_else(|| lazy?.obstacle());
        }
    }
    lines.into_values().filter_map(|line| Some(Cost { site: line.site, advice: advice(&line)? })).collect()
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
