//! What one path has learned about its variables.
//!
//! Variables never change, and a write gives a new one, so nothing here ever stops being true: a loop cannot outdate
//! it, and paths that meet keep what they have in common. Learning never rewrites a register, so paths that learned
//! different things can meet again without any code.

use super::value::{Abs, Bounds, Int, View};
use crate::ir::{Var, are_twins};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::Layout;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

const MAX_ROWS: usize = 12;

/// What a word is known to be.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Kind<'r> {
    pub class: Option<ClassId>,
    /// Its layout, or a twin of that.
    pub layout: Option<&'r Layout>,
    /// `Some(true)` if it is known to be an object, `Some(false)` if known not to be.
    pub is_object: Option<bool>,
}

impl<'r> Kind<'r> {
    pub const IMMEDIATE: Kind<'static> = Kind { class: None, layout: None, is_object: Some(false) };

    pub fn of(layout: &'r Layout) -> Kind<'r> {
        Kind { class: Some(ClassId(layout.class.into())), layout: Some(layout), is_object: Some(true) }
    }

    /// What is true of both.
    pub fn join(self, other: Kind<'r>) -> Kind<'r> {
        Kind {
            class: self.class.filter(|_| self.class == other.class),
            layout: self.layout.filter(|ours| other.layout.is_some_and(|theirs| are_twins(ours, theirs))),
            is_object: self.is_object.filter(|_| self.is_object == other.is_object),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Facts<'r> {
    pub kind: Kind<'r>,
    /// Bits for the first classes, which it is known not to have.
    excluded: u16,
    /// Whether it is a string that has been found not to be one of a struct's very keys.
    pub is_computed: bool,
    /// Whether it has just been brought up to date.
    pub is_refreshed: bool,
    pub length: Option<Int>,
    /// The row whose words have been taken.
    pub taken_row: Option<Var>,
    /// Where it was loaded from.
    pub source: Option<View<'r>>,
}

impl<'r> Facts<'r> {
    pub fn excludes(&self, class: ClassId) -> bool {
        class.0 < u16::BITS && self.excluded >> class.0 & 1 == 1
    }

    pub fn exclude(&mut self, class: ClassId) {
        self.excluded |= 1_u16.checked_shl(class.0).unwrap_or(0);
    }

    fn join(&self, other: &Facts<'r>) -> Facts<'r> {
        Facts {
            kind: self.kind.join(other.kind),
            excluded: self.excluded & other.excluded,
            is_computed: self.is_computed && other.is_computed,
            is_refreshed: self.is_refreshed && other.is_refreshed,
            length: self.length.filter(|_| self.length == other.length),
            taken_row: self.taken_row.filter(|_| self.taken_row == other.taken_row),
            source: self.source.filter(|_| self.source == other.source),
        }
    }
}

/// A variable; or a frame, a row and the address of a node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key(Var, Option<Var>, usize);

impl Key {
    fn of(value: &Abs<'_>) -> Option<Key> {
        match *value {
            Abs::Int(Int { var, .. }) | Abs::Float(var) | Abs::Boolean(var) | Abs::Word(var) => Some(Key(var, None, 0)),
            Abs::View(View { frame, row, node, .. }) => Some(Key(frame, row, std::ptr::from_ref(node).addr())),
            _ => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Knowledge<'r> {
    words: FxHashMap<Var, Facts<'r>>,
    /// Values that have turned out to be something more particular.
    refinements: FxHashMap<Key, Abs<'r>>,
    /// The latest indices that have been checked: each array, index and row.
    rows: SmallVec<[[Var; 3]; 4]>,
}

impl<'r> Knowledge<'r> {
    pub fn facts(&self, word: Var) -> Facts<'r> {
        self.words.get(&word).copied().unwrap_or_default()
    }

    pub fn facts_mut(&mut self, word: Var) -> &mut Facts<'r> {
        self.words.entry(word).or_default()
    }

    pub fn refine(&mut self, value: &Abs<'r>, to: Abs<'r>) {
        self.refinements.extend(Key::of(value).filter(|_| *value != to).map(|key| (key, to)));
    }

    /// What a view was loaded as, or which of its union's choices it is.
    pub fn loaded(&self, view: View<'r>) -> Option<&Abs<'r>> {
        self.refinements.get(&Key::of(&Abs::View(view))?)
    }

    /// The most particular form known of a value.
    pub fn known(&self, value: &Abs<'r>) -> Abs<'r> {
        let mut value = value;
        while let Some(refined) = Key::of(value).and_then(|key| self.refinements.get(&key)) {
            if let (Abs::Int(int), Abs::Int(narrower)) = (value, refined) {
                return Abs::whole(narrower.within(int.bounds));
            }
            value = refined;
        }
        value.clone()
    }

    pub fn learn_bounds(&mut self, int: Int, bounds: Bounds) {
        if let Abs::Int(known) = self.known(&Abs::Int(int))
            && !bounds.contains(known.bounds)
            && known.bounds.low != known.bounds.high
        {
            self.refine(&Abs::Int(int), Abs::Int(known.within(bounds)));
        }
    }

    pub fn row(&self, array: Var, index: Var) -> Option<Var> {
        self.rows.iter().find(|row| row[..2] == [array, index]).map(|row| row[2])
    }

    pub fn note_row(&mut self, array: Var, index: Var, row: Var) {
        self.rows.truncate(MAX_ROWS - 1);
        self.rows.insert(0, [array, index, row]);
    }

    /// Carries what is known of an array over to the result of a write that leaves its length alone.
    pub fn note_write(&mut self, old: Var, new: Var) {
        self.words.insert(new, Facts { source: None, taken_row: None, ..self.facts(old) });
        self.rows.iter_mut().filter(|row| row[0] == old).for_each(|row| row[0] = new);
    }

    pub fn forget_rows(&mut self) {
        self.rows.clear();
    }

    pub fn common(&self, other: &Knowledge<'r>) -> Knowledge<'r> {
        let word = |(&word, facts): (&Var, &Facts<'r>)| Some((word, facts.join(other.words.get(&word)?)));
        let refinement = |(&key, ours): (&Key, &Abs<'r>)| match (ours, other.refinements.get(&key)?) {
            (Abs::Int(a), Abs::Int(b)) if a.var == key.0 && b.var == key.0 => Some((
                key,
                Abs::Int(Int { var: a.var, bounds: a.bounds.hull(b.bounds), is_small: a.is_small && b.is_small }),
            )),
            (_, theirs) => (ours == theirs).then(|| (key, ours.clone())),
        };
        Knowledge {
            words: self.words.iter().filter_map(word).collect(),
            refinements: self.refinements.iter().filter_map(refinement).collect(),
            rows: self.rows.iter().filter(|row| other.rows.contains(row)).copied().collect(),
        }
    }

    pub fn size(&self) -> usize {
        self.words.len() + self.refinements.len()
    }

    /// Forgets the variables from `first` on, unless they can be reached from `roots` or from earlier ones.
    pub fn prune(&mut self, mut roots: FxHashSet<Var>, first: Var) {
        // A refinement is younger than what it refines, so one pass in order of age finds them all.
        let mut refinements: Vec<(&Key, &Abs<'r>)> = self.refinements.iter().collect();
        refinements.sort_unstable_by_key(|(key, _)| key.0);
        for (key, refined) in refinements {
            if key.0 < first || roots.contains(&key.0) {
                roots.extend(refined.vars());
            }
        }
        self.words.retain(|word, _| *word < first || roots.contains(word));
        self.refinements.retain(|key, _| key.0 < first || roots.contains(&key.0));
    }
}
