//! Accounting for buffers that lie outside the heap.

use retroframe_heap::{Budget, Error};

/// What a [`Charge`] is made to.
pub trait Payer: Clone {
    fn charge(&self, bytes: usize) -> Result<(), Error>;
    fn refund(&self, bytes: usize);
}

impl Payer for Budget {
    fn charge(&self, bytes: usize) -> Result<(), Error> {
        Budget::charge(self, bytes)
    }

    fn refund(&self, bytes: usize) {
        Budget::refund(self, bytes);
    }
}

/// Bytes that count against a run's memory limit until this is dropped.
pub struct Charge<P: Payer = Budget> {
    payer: P,
    bytes: usize,
}

impl<P: Payer> Charge<P> {
    pub fn new(payer: &P) -> Charge<P> {
        Charge { payer: payer.clone(), bytes: 0 }
    }

    pub fn of(payer: &P, bytes: usize) -> Result<Charge<P>, Error> {
        let mut charge = Charge::new(payer);
        charge.set(bytes).map(|()| charge)
    }

    pub fn payer(&self) -> &P {
        &self.payer
    }

    /// Changes the amount, unless that would pass the limit.
    pub fn set(&mut self, bytes: usize) -> Result<(), Error> {
        match bytes.checked_sub(self.bytes) {
            Some(more) => self.payer.charge(more)?,
            None => self.payer.refund(self.bytes - bytes),
        }
        self.bytes = bytes;
        Ok(())
    }

    pub fn add(&mut self, bytes: usize) -> Result<(), Error> {
        self.set(self.bytes.saturating_add(bytes))
    }

    /// Takes over the whole of another charge to the same payer.
    #[cfg(feature = "arrow")]
    pub fn take_over(&mut self, other: &mut Charge<P>) {
        self.bytes += std::mem::take(&mut other.bytes);
    }
}

impl<P: Payer> Drop for Charge<P> {
    fn drop(&mut self) {
        self.payer.refund(self.bytes);
    }
}
