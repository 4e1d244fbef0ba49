//! Where the arrays that reading makes come from.
//!
//! A layout lasts as long as its heap. So inputs of the same form share sites, or else a host that reads one for each
//! request would gather layouts without end, and generated code would meet a new one each time.

use super::lock;
use hashbrown::HashMap;
use retroframe_heap::{Shape, Site};
use std::sync::{Arc, Mutex};

/// Roughly what the layouts of one site take.
const SITE_BYTES: usize = 1 << 10;

/// Where an array is within an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    /// It holds the rows, of which those that are objects have this shape.
    Rows(Option<Shape>),
    List(ListPlace),
}

/// In which field of which struct a list is, and within how many other lists there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct ListPlace {
    pub field: Option<(Shape, usize)>,
    pub lists: usize,
}

/// The sites of the inputs that one heap has read. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Sites(Arc<Mutex<HashMap<Place, Arc<Site>>>>);

impl Sites {
    pub(super) fn at(&self, place: Place) -> Arc<Site> {
        lock(&self.0).entry(place).or_default().clone()
    }

    /// Roughly what their layouts take.
    pub fn bytes(&self) -> usize {
        lock(&self.0).len() * SITE_BYTES
    }
}
