//! Where the arrays that reading makes come from.
//!
//! A layout lasts as long as its heap. So inputs of the same form share sites, or else a host that reads one for each
//! request would gather layouts without end, and generated code would meet a new one each time.

use super::lock;
use hashbrown::{HashMap, HashSet};
use retroframe_heap::{Shape, Site};
use std::sync::{Arc, Mutex};

/// Roughly what the layouts of one site take.
const SITE_BYTES: usize = 1 << 10;
/// Once the inputs of a heap have made this much of shapes, later ones avoid making more.
const FULL_SHAPE_BYTES: usize = 1 << 20;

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
pub struct Sites(Arc<Mutex<Gathered>>);

#[derive(Debug, Default)]
struct Gathered {
    sites: HashMap<Place, Arc<Site>>,
    shapes: HashSet<Shape>,
    shape_bytes: usize,
}

impl Sites {
    pub(super) fn at(&self, place: Place) -> Arc<Site> {
        lock(&self.0).sites.entry(place).or_default().clone()
    }

    /// Notes that an input has a shape, which takes `bytes`.
    pub(super) fn note_shape(&self, shape: Shape, bytes: usize) {
        let mut gathered = lock(&self.0);
        if gathered.shapes.insert(shape) {
            gathered.shape_bytes += bytes;
        }
    }

    /// Whether the keys of this heap's inputs keep changing, so that a shape for each set would gather without end.
    pub(super) fn is_full(&self) -> bool {
        lock(&self.0).shape_bytes >= FULL_SHAPE_BYTES
    }

    /// Roughly what their layouts take.
    pub fn bytes(&self) -> usize {
        lock(&self.0).sites.len() * SITE_BYTES
    }
}
