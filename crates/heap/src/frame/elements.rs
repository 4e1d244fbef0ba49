//! Iteration over a frame, whatever its layout.

use crate::{Error, Mutator, Value};

impl Mutator {
    /// An array's elements or a record's fields, as [`get`](Self::get) gives them.
    ///
    /// It borrows the mutator, so a loop that must synchronise should count and call `get` instead.
    pub fn iter<'a>(
        &'a self,
        frame: &'a Value,
    ) -> Result<impl DoubleEndedIterator<Item = Value> + ExactSizeIterator + use<'a>, Error> {
        let frame = self.frame(frame)?;
        Ok((0..frame.len()).map(move |index| self.element(frame, index).expect("a borrowed frame keeps its length")))
    }
}
