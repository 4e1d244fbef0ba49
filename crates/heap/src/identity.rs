//! Identity, and weak references to the objects that have one.
//!
//! Invariant: an object that is in the [`WeakTable`] is published and allocated. It leaves when it loses its last count,
//! before that word becomes a link, or when a collection finds it to be garbage.

use crate::allocator::Recycler;
use crate::heap::HeapCore;
use crate::layout::Form;
use crate::object::Object;
use crate::sync::{Mutex, Ordering::Relaxed, lock};
use crate::{Error, Mutator, Value};
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// What an object's entry in the table is charged.
const ENTRY_BYTES: usize = 32;
/// One sequence for all heaps, so that a reference means nothing in another.
static SERIALS: AtomicU64 = AtomicU64::new(0);

/// What a value is compared and hashed by, from [`Value::identity`].
///
/// It does not keep an object alive, and a later object may have the identity of one that has gone. So keep the
/// value beside it, or use a [`Weak`] as the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity(u64);

/// A reference that does not keep its cell or foreign object alive, from [`Mutator::downgrade`].
///
/// Two are equal if they were made for the same object, even after it has gone. Any thread may hold one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Weak {
    address: u64,
    serial: u64,
}

fn has_identity(object: Object<'_>) -> bool {
    matches!(object.own_layout().form, Form::Cell | Form::Foreign)
}

impl Value {
    /// The identity of a cell or a foreign object, which never changes, or of a number, a symbol or a 32-bit pattern.
    ///
    /// Texts, frames and 64-bit patterns have none, because the heap copies them at will. Compare their content.
    #[inline]
    pub fn identity(&self) -> Option<Identity> {
        self.object().is_none_or(has_identity).then_some(Identity(self.bits()))
    }
}

/// The objects that weak references name.
#[derive(Default)]
pub struct WeakTable {
    serials: Mutex<FxHashMap<u64, u64>>,
    /// Lets objects die without the lock while the table is empty.
    length: AtomicUsize,
}

impl WeakTable {
    /// Ends the weak references to an object that is dead or is garbage.
    #[inline]
    pub fn forget(object: Object<'_>) {
        // SAFETY: an object keeps its heap alive.
        let heap = unsafe { &*object.own_layout().heap };
        if has_identity(object) && heap.weak_table.length.load(Relaxed) > 0 {
            heap.weak_table.remove(object);
        }
    }

    fn remove(&self, object: Object<'_>) {
        let mut serials = lock(&self.serials);
        if serials.remove(&object.bits()).is_none() {
            return;
        }
        self.length.store(serials.len(), Relaxed);
        if serials.capacity() > 8 * serials.len().max(64) {
            serials.shrink_to_fit();
        }
        drop(serials);
        // SAFETY: the entry was charged, and the object's own block keeps the heap alive past this refund.
        unsafe { Recycler::current().refund(object.own_layout().heap, ENTRY_BYTES) };
    }

    fn upgrade(&self, weak: Weak) -> Option<Value> {
        let serials = lock(&self.serials);
        serials.get(&weak.address).filter(|&&serial| serial == weak.serial)?;
        // SAFETY: the table is locked, so the object is allocated. The handle takes over the new count.
        unsafe { Object::from_bits(weak.address)?.try_retain().then(|| Value::from_bits(weak.address)) }
    }
}

impl Mutator {
    /// A weak reference to a cell or a foreign object of this heap, which is [shared](Self::share) from then on.
    pub fn downgrade(&self, value: &Value) -> Result<Weak, Error> {
        let is_ours = |object: Object<'_>| std::ptr::eq::<HeapCore>(object.own_layout().heap, self.core());
        let address = value.object().filter(|&it| has_identity(it) && is_ours(it)).ok_or(Error::WrongKind)?.bits();
        // Whichever thread has the reference may upgrade it.
        self.share(value.clone());
        let (table, fresh) = (&self.core().weak_table, SERIALS.fetch_add(1, Relaxed));
        let mut serials = lock(&table.serials);
        let serial = *serials.entry(address).or_insert(fresh);
        table.length.store(serials.len(), Relaxed);
        // Charging may collect, which takes the lock.
        drop(serials);
        if serial == fresh {
            self.local().charge_or_overdraw(ENTRY_BYTES);
        }
        Ok(Weak { address, serial })
    }

    /// The object, unless it has been freed or collected, or belongs to another heap.
    ///
    /// An object that a store to a shared cell has displaced lasts until every thread has synchronised, and one in a cycle until the
    /// next collection. This waits for a collection that is running.
    pub fn upgrade(&self, weak: Weak) -> Option<Value> {
        // A collection assumes that handles come only from other handles.
        self.core().collector.between_collections(|| self.core().weak_table.upgrade(weak))
    }
}
