//! Converting an unshared array to its latest layout, in place.
//!
//! Invariant: only the columns that change are rewritten, and all of their replacements exist, and are charged,
//! before the array changes. A conversion that fails leaves it as it was.

use super::{ArrayBody, Dictionary, Frame};
use crate::allocator::Recycler;
use crate::layout::part::Part;
use crate::layout::scalar::encode_symbol;
use crate::layout::{Coded, Layout, Node, Payload, Place, Scalar, Storage, Template};
use crate::sync::Ordering::Relaxed;
use crate::{Error, Mutator, Value};
use std::mem::MaybeUninit;
use std::ops::Range;

#[derive(Default)]
struct Plan<'a> {
    /// Old and new numbers of the columns and dictionaries that stay as they are.
    kept: Vec<(usize, usize)>,
    /// Old and new nodes of what must be rewritten.
    changed: Vec<(&'a Node, &'a Node)>,
}

impl<'a> Plan<'a> {
    fn add(&mut self, old: (&Template, &'a Node), new: (&Template, &'a Node)) {
        match (old, new) {
            (
                (Template::Compound(_, old_templates), Node::Compound(_, old_nodes)),
                (Template::Compound(_, new_templates), Node::Compound(_, new_nodes)),
            ) => {
                let olds = old_templates.iter().zip(old_nodes);
                olds.zip(new_templates.iter().zip(new_nodes)).for_each(|(old, new)| self.add(old, new));
            }
            ((_, Node::Coded(from)), (_, Node::Coded(to))) => {
                self.kept.push((from.dictionary, to.dictionary));
                if from.codes.storage == to.codes.storage {
                    self.kept.push((from.codes.at(), to.codes.at()));
                } else {
                    self.changed.push((old.1, new.1));
                }
            }
            _ if old.0 == new.0 => {
                let mut slots = Vec::new();
                old.1.each_slot(&mut |slot| slots.push(slot.at()));
                let mut slots = slots.into_iter();
                new.1.each_slot(&mut |slot| self.kept.extend(slots.next().map(|old| (old, slot.at()))));
            }
            // Rows that are all records have no code to write.
            ((Template::Compound(..), _), (Template::Union(templates), Node::Union { selector, choices, .. }))
                if selector.code(choices.len() - 1).is_none() =>
            {
                self.add(old, (&templates[templates.len() - 1], &choices[choices.len() - 1]));
            }
            ((_, Node::Scalar(from, before)), (_, Node::Scalar(to, after)))
                if from.storage == to.storage && keeps_symbols(before, after) =>
            {
                self.kept.push((from.at(), to.at()));
            }
            _ => self.changed.push((old.1, new.1)),
        }
    }
}

/// Whether `after` writes each of `before`'s symbols just as `before` does.
fn keeps_symbols(before: &Scalar, after: &Scalar) -> bool {
    before.symbols.iter().all(|&symbol| encode_symbol(before, symbol) == encode_symbol(after, symbol))
}

/// New columns that belong to no array yet.
struct Pending<'a> {
    body: ArrayBody,
    layout: &'a Layout,
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        // SAFETY: the columns that are not null are ours, and their words are valid below the length.
        unsafe {
            let columns = ArrayBody::columns(&raw mut self.body, self.layout);
            for slot in self.layout.words.iter().filter(|slot| !(*columns.add(slot.at())).is_null()) {
                let words = (*columns.add(slot.at())).cast::<Value>();
                std::ptr::slice_from_raw_parts_mut(words, self.body.length as usize).drop_in_place();
            }
            let entries = Dictionary::all(&raw mut self.body, self.layout).flat_map(Dictionary::words);
            entries.for_each(|word| word.cast::<Value>().drop_in_place());
            ArrayBody::free_columns(&raw mut self.body, self.layout, Recycler::current());
        }
    }
}

impl Mutator {
    /// Brings an array that the caller has made writable up to its latest layout.
    #[inline]
    pub(crate) fn convert_array(&self, array: &mut Value) -> Result<(), Error> {
        let frame = self.array_frame(array)?;
        // SAFETY: the array is unshared, and `&mut` keeps it so.
        if frame.layout.is_obsolete() { unsafe { self.convert(frame, frame.layout.latest()) } } else { Ok(()) }
    }

    /// # Safety
    /// `array` is unshared, and the plain form of `layout` is or succeeds that of its own. Where `layout` has codes, the
    /// array has codes that fit, or one symbol, or no rows.
    #[cold]
    pub(super) unsafe fn convert(&self, array: Frame<'_>, layout: &Layout) -> Result<(), Error> {
        let mut plan = Plan::default();
        plan.add((&array.layout.template, &array.layout.root), (&layout.template, &layout.root));
        let mut is_new = vec![true; layout.columns.len() + layout.coded.len()];
        plan.kept.iter().for_each(|&(_, new)| is_new[new] = false);
        let (body, length) = (array.object.body::<ArrayBody>(), array.len());
        // SAFETY: old nodes are read only through the old columns and new nodes written only through the new ones,
        // which have the same capacity and zeroed words. Each new node holds whatever its old one does.
        unsafe {
            let new_body =
                ArrayBody::allocate_some(self.local(), layout, (*body).capacity as usize, |index| is_new[index])?;
            let mut pending = Pending { body: new_body, layout };
            let columns = ArrayBody::columns(&raw mut pending.body, layout);
            for word in layout.words.iter().filter(|word| is_new[word.at()]) {
                let words = (*columns.add(word.at())).cast::<u64>();
                self.in_pieces(0..length, 8, |rows| words.add(rows.start).write_bytes(0, rows.len()))?;
            }
            pending.body.length = length as u32;
            let old_columns = ArrayBody::columns(body, array.layout);
            for (old, new) in plan.changed {
                if let Node::Coded(coded) = *new {
                    self.write_codes(array, old, coded, &raw mut pending.body, layout)?;
                    continue;
                } else if widen_numbers(old, new, old_columns, columns, 0..0) {
                    self.in_pieces(0..length, 8, |rows| _ = widen_numbers(old, new, old_columns, columns, rows))?;
                    continue;
                }
                for row in 0..length {
                    Part::read(old, array.row(row)).write(new, Place::Row { columns, row }, self);
                    if row % 1024 == 1023 && (self.budget().is_overdrawn() || self.check_halt().is_err()) {
                        return Err(Error::OutOfMemory);
                    }
                }
            }
            // A union's shared slot is listed once for each use, so columns move by address, not by swapping.
            plan.kept.iter().for_each(|&(old, new)| *columns.add(new) = *old_columns.add(old));
            plan.kept.iter().for_each(|&(old, _)| *old_columns.add(old) = std::ptr::null_mut());
            std::ptr::swap(body, &raw mut pending.body);
            pending.layout = array.layout;
            array.object.header().layout.store(std::ptr::from_ref(layout).cast_mut(), Relaxed);
        }
        self.core().replacements.fetch_add(u64::from(length > 0), Relaxed);
        Ok(())
    }

    /// Fills a new column of codes, for rows that have narrower codes or are all one symbol.
    ///
    /// # Safety
    /// `old` is such a node of `array`. `coded` is of `layout`, and `body` is an unshared one for that, with room.
    unsafe fn write_codes(
        &self,
        array: Frame<'_>,
        old: &Node,
        coded: Coded,
        body: *mut ArrayBody,
        layout: &Layout,
    ) -> Result<(), Error> {
        // SAFETY: as the caller says. A new dictionary's first code is zero.
        unsafe {
            if let Node::Constant(symbol) = old {
                Dictionary::of(body, layout, coded).intern(&Value::symbol(*symbol), self.local())?;
            }
            let columns = ArrayBody::columns(body, layout);
            let code = |row| if let Node::Coded(old) = old { old.code(array.row(row)) } else { 0 };
            let write =
                |rows: Range<usize>| rows.for_each(|row| coded.set_code(Place::Row { columns, row }, code(row)));
            self.in_pieces(0..array.len(), 8, write)
        }
    }
}

/// The common conversion, a column of plain whole numbers to a wider kind, as a loop that vectorises. Says whether
/// the nodes are such columns.
///
/// # Safety
/// The nodes belong to those columns, which have room for the rows.
unsafe fn widen_numbers(old: &Node, new: &Node, from: *mut *mut u8, to: *mut *mut u8, rows: Range<usize>) -> bool {
    let (Node::Scalar(source, scalar), Node::Scalar(target, _)) = (old, new) else { return false };
    if !scalar.symbols.is_empty() || !matches!(scalar.payload, Some(Payload::Int(_))) {
        return false;
    }
    macro_rules! widen {
        ($($source:ident $from:ty => [$($target:ident $to:ty),*];)*) => {
            match (source.storage, target.storage) {
                $($((Storage::$source, Storage::$target) => {
                    // SAFETY: the columns are distinct, aligned, and have these types; the old one is initialised.
                    let (from, to) = unsafe {(
                        std::slice::from_raw_parts((*from.add(source.at())).cast::<$from>().add(rows.start), rows.len()),
                        std::slice::from_raw_parts_mut((*to.add(target.at())).cast::<MaybeUninit<$to>>().add(rows.start), rows.len()),
                    )};
                    to.iter_mut().zip(from).for_each(|(to, &from)| _ = to.write(from as $to));
                })*)*
                _ => return false,
            }
        };
    }
    widen! {
        I8 i8 => [U8 u8, I16 i16, I32 i32, I64 i64, F64 f64];
        U8 u8 => [I16 i16, I32 i32, I64 i64, F64 f64];
        I16 i16 => [I32 i32, I64 i64, F64 f64];
        I32 i32 => [I64 i64, F64 f64];
        I64 i64 => [F64 f64];
    }
    true
}
