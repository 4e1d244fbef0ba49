//! Records: a header and then every field, nested ones melted, in one block.

use super::Frame;
use crate::layout::part::Part;
use crate::layout::{Form, Layout, Node, Place};
use crate::object::{HEADER_BYTES, Object};
use crate::{Error, Mutator, Shape, Value};
use smallvec::SmallVec;
use std::sync::atomic::{AtomicU64, Ordering::Acquire};

impl Mutator {
    /// A new record. Its fields are moved out of `fields`, which are left unset.
    #[inline]
    pub fn record(&self, shape: Shape, fields: &mut [Value]) -> Result<Value, Error> {
        // SAFETY: a mutator has one heap.
        let layout = unsafe { self.recent_layouts.latest(shape, &self.core().layouts) }.ok_or(Error::WrongKind)?;
        if layout.fields().len() != fields.len() {
            return Err(Error::OutOfRange);
        }
        if layout.is_boxed {
            return Ok(self.boxed_record(layout, fields));
        }
        Ok(self.shallow_record(layout, fields).unwrap_or_else(|| self.record_in_general(shape, fields)))
    }

    #[inline]
    fn boxed_record(&self, layout: &Layout, fields: &mut [Value]) -> Value {
        // SAFETY: a boxed record is one word for each field, and all are written before the handle exists.
        unsafe {
            let object = self.allocate_object(layout);
            for (index, field) in fields.iter_mut().enumerate() {
                object.body::<Value>().add(index).write(std::mem::take(field));
            }
            Value::from_bits(object.bits())
        }
    }

    /// The common record, whose fields are words, small whole numbers and doubles that fit as they are. It needs no
    /// walk over the layout's nodes, and its words take over the counts that `fields` held.
    #[inline(always)]
    fn shallow_record(&self, layout: &Layout, fields: &mut [Value]) -> Option<Value> {
        let slots = layout.shallow_fields.as_deref().filter(|slots| slots.len() == fields.len())?;
        if !slots.iter().zip(&*fields).all(|(slot, field)| slot.holds(field)) {
            return None;
        }
        // SAFETY: the slots are the whole of this layout. Each holds its field, and is written before the handle exists.
        unsafe {
            let object = self.allocate_object(layout);
            slots.iter().zip(fields).for_each(|(slot, field)| slot.initialise(object.base(), std::mem::take(field)));
            Some(Value::from_bits(object.bits()))
        }
    }

    #[inline(never)]
    fn record_in_general(&self, shape: Shape, fields: &mut [Value]) -> Value {
        let record = self.buffer(shape, Part::Fields(shape, fields));
        fields.fill_with(Value::default);
        record
    }

    /// Gives a record that is stored flat, or not yet stored, a block of its own.
    pub(crate) fn buffer(&self, shape: Shape, part: Part<'_>) -> Value {
        let info = self.core().layouts.shape(shape).expect("parts come from this heap's shapes");
        let layout = self.layout_holding(info.layout(), part);
        // SAFETY: the part fits, and the new record is ours alone with zeroed words.
        unsafe {
            let (record, object) = self.zeroed_record(layout);
            part.write(&layout.root, Place::Block(object.base()), self);
            record
        }
    }

    /// Like `buffer`, but a small record whose own layout melts nothing is simply made from its fields' values.
    ///
    /// # Safety
    /// `place` is initialised for each of `nodes`.
    pub(crate) unsafe fn buffer_stored(&self, shape: Shape, nodes: &[Node], place: Place) -> Value {
        // SAFETY: a mutator has one heap.
        let layout = unsafe { self.recent_layouts.latest(shape, &self.core().layouts) };
        let is_simple = |layout: &&Layout| layout.is_boxed || layout.shallow_fields.is_some();
        let mut values = std::mem::ManuallyDrop::new(<[Value; 8]>::default());
        let (Some(layout), Some(fields)) = (layout.filter(is_simple), values.get_mut(..nodes.len())) else {
            return self.buffer(shape, Part::Stored(shape, nodes, place));
        };
        for (field, node) in fields.iter_mut().zip(nodes) {
            // SAFETY: as the caller says.
            *field = unsafe { Part::load(node, place, self) };
        }
        // Each of these moves the fields out.
        if layout.is_boxed && layout.words.len() == fields.len() {
            return self.boxed_record(layout, fields);
        }
        self.shallow_record(layout, fields).unwrap_or_else(|| self.record_in_general(shape, fields))
    }

    unsafe fn zeroed_record<'a>(&self, layout: &Layout) -> (Value, Object<'a>) {
        // SAFETY: zero is a valid word, which is all that dropping the handle needs.
        unsafe {
            let object = self.allocate_object(layout);
            object.body::<u8>().write_bytes(0, layout.block_bytes as usize - HEADER_BYTES);
            (Value::from_bits(object.bits()), object)
        }
    }

    pub(super) fn copy_record(&self, frame: Frame<'_>) -> Value {
        let (words, size) = (frame.layout.words.len(), (frame.layout.block_bytes as usize - HEADER_BYTES) / 8);
        // SAFETY: both blocks have this layout, whose words come first; the original keeps what they hold alive.
        unsafe {
            let copy = self.allocate_object(frame.layout);
            let (from, to) = (frame.object.body::<u64>(), copy.body::<u64>());
            for index in 0..words {
                *to.add(index) = Value::retain_bits(AtomicU64::from_ptr(from.add(index)).load(Acquire)).into_bits();
            }
            to.add(words).copy_from_nonoverlapping(from.add(words), size - words);
            Value::from_bits(copy.bits())
        }
    }

    /// Builds the record again in its shape's latest layout, perhaps with one field changed.
    #[cold]
    pub(crate) fn rebuild_record(&self, record: &mut Value, change: Option<(usize, Value)>) -> Result<(), Error> {
        let frame = self.frame(record)?;
        let Form::Record(shape) = frame.layout.form else { return Err(Error::WrongKind) };
        let mut fields: SmallVec<[Value; 8]> =
            (0..frame.len()).map(|i| self.get(record, i)).collect::<Result<_, _>>()?;
        if let Some((index, value)) = change {
            fields[index] = value;
        }
        *record = self.record(shape, &mut fields)?;
        Ok(())
    }

    /// Hands each of a frame's fields or elements to `receive`, with its index. If this was the frame's only
    /// handle, what it held is unshared by the time this returns.
    #[inline]
    pub fn unpack(&self, frame: Value, mut receive: impl FnMut(usize, Value)) -> Result<(), Error> {
        let open = self.frame(&frame)?;
        if open.layout.is_boxed
            && !open.is_array()
            && open.object.bits() == frame.bits()
            && open.object.claim_if_unshared()
        {
            for index in 0..open.layout.words.len() {
                // SAFETY: the record is ours alone and is one word for each field; a zeroed word holds nothing.
                receive(index, unsafe { open.object.body::<Value>().add(index).replace(Value::default()) });
            }
            return Ok(());
        }
        (0..open.len()).try_for_each(|index| self.get(&frame, index).map(|value| receive(index, value)))
    }
}
