//! Coded layouts, in which a column of repeated texts is small codes and a dictionary.
//!
//! A coded layout is a *plain* one with some of its words coded, and has the same columns in the same order. It belongs
//! to no site and never has a successor. An array leaves it on its own, so that costs other arrays nothing.
//!
//! Invariant: a coded node is inside no union, so each of an array's rows has a code, and that is in its dictionary.

use super::{Form, Layout, Layouts, Place, Slot, Storage, Template};
use std::sync::PoisonError;
use std::sync::atomic::Ordering::{Acquire, Release};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coded {
    pub codes: Slot,
    /// Where the array's table has the address of the entries, which are words. It comes after every column.
    pub dictionary: usize,
}

/// Each function is safe to call on a row, below the capacity, of an array that has this node.
impl Coded {
    /// # Safety
    /// The row is also initialised.
    #[inline(always)]
    pub(crate) unsafe fn code(self, place: Place) -> u16 {
        // SAFETY: the slot is the place's.
        unsafe { place.read_int(self.codes) as u16 }
    }

    /// # Safety
    /// The array is also unshared, and the code fits the column.
    #[inline(always)]
    pub(crate) unsafe fn set_code(self, place: Place, code: u16) {
        // SAFETY: the slot is the place's.
        unsafe { place.write_int(self.codes, code.into()) }
    }

    /// The word that a row stands for, which the array keeps alive.
    ///
    /// # Safety
    /// The row is also initialised.
    #[inline(always)]
    pub(crate) unsafe fn entry(self, place: Place) -> u64 {
        let Place::Row { columns, .. } = place else { unreachable!("only arrays have coded columns") };
        // SAFETY: the table has the dictionary, and that has the code.
        unsafe { *(*columns.add(self.dictionary)).cast::<u64>().add(self.code(place).into()) }
    }
}

impl Template {
    /// The same, with what `change` gives for each coded column in turn.
    pub(crate) fn recoded(&self, change: &mut impl FnMut(Storage) -> Template) -> Template {
        match self {
            Template::Coded(storage) => change(*storage),
            Template::Compound(shape, fields) => {
                Template::Compound(*shape, fields.iter().map(|field| field.recoded(change)).collect())
            }
            other => other.clone(),
        }
    }
}

impl Layout {
    #[inline]
    pub fn is_coded(&self) -> bool {
        !self.coded.is_empty()
    }

    /// The layout that has a word for each of this one's codes; for most, itself.
    #[inline]
    pub fn plain(&self) -> &Layout {
        // SAFETY: it belongs to the same heap, and so lives as long as this layout.
        unsafe { self.plain.load(Acquire).as_ref() }.unwrap_or(self)
    }
}

impl Layouts {
    /// The layout for `template`, which is that of `plain` with any number of its words coded.
    pub fn coded<'a>(&'a self, plain: &'a Layout, template: Template) -> &'a Layout {
        if template == plain.template {
            return plain;
        }
        let mut coded = self.coded.lock().unwrap_or_else(PoisonError::into_inner);
        let ids = coded.entry(plain.id).or_default();
        let known = ids.iter().filter_map(|&id| self.by_id(id)).find(|known| known.template == template);
        known.unwrap_or_else(|| {
            let layout = self.add(Form::Array, plain.class, template, plain.cause.clone());
            layout.plain.store(std::ptr::from_ref(plain).cast_mut(), Release);
            ids.push(layout.id);
            layout
        })
    }
}
