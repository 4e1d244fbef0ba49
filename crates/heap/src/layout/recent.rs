//! A mutator's memory of the layouts it last made records with.

use super::{Form, Layout, Layouts, Shape};
use std::cell::Cell;
use std::ptr::NonNull;

/// A direct-mapped cache. It spares each new record the chain of dependent loads through the heap's shared tables.
#[derive(Default)]
pub struct RecentLayouts([Cell<Option<NonNull<Layout>>>; 32]);

impl RecentLayouts {
    /// The latest layout of `shape`, if it is one of the heap's.
    ///
    /// # Safety
    /// Every call on this cache passes the same `layouts`.
    #[inline]
    pub unsafe fn latest<'a>(&self, shape: Shape, layouts: &'a Layouts) -> Option<&'a Layout> {
        let entry = &self.0[shape.0 as usize % self.0.len()];
        // SAFETY: the entry came from `layouts`, which neither moves nor frees a layout.
        let recent = entry.get().map(|layout| unsafe { layout.as_ref() });
        recent
            .filter(|layout| layout.form == Form::Record(shape) && !layout.is_obsolete())
            .or_else(|| refill(entry, shape, layouts))
    }
}

#[cold]
fn refill<'a>(entry: &Cell<Option<NonNull<Layout>>>, shape: Shape, layouts: &'a Layouts) -> Option<&'a Layout> {
    let layout = layouts.shape(shape)?.layout();
    entry.set(Some(NonNull::from(layout)));
    Some(layout)
}
