//! What a replica remembers about the host's types, so that each conversion finds the shapes and layouts of the last.
//!
//! Serde names a struct and its fields with static strings, so their addresses identify them, with no hashing of text
//! and no lock. The same text at another address only makes another entry.

use retroframe_heap::{Error, Shape, Site};
use retroframe_vm::{Runtime, key_order};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Paths that collide merely share a layout.
const SITE_COUNT: usize = 127;
const BUCKET_COUNT: usize = 61;
/// Fields that may be skipped give one type any number of forms, so only so many in a bucket get an entry.
const MAX_CHAIN: usize = 16;
/// Roughly what a struct's shape and layouts take for each key. They stay for as long as the replica does.
const BYTES_PER_KEY: usize = 256;

type Link = OnceLock<Box<StructForm>>;

pub struct StructForm {
    /// In the order in which the host gives them.
    keys: Box<[&'static str]>,
    pub shape: Shape,
    /// For each of the shape's fields, the position at which the host gives it.
    pub order: Box<[usize]>,
    next: Link,
}

#[derive(Default)]
pub struct Forms {
    sites: OnceLock<Box<[Site]>>,
    buckets: OnceLock<Box<[Link]>>,
    bytes: AtomicUsize,
    object_class: OnceLock<u16>,
}

impl Forms {
    #[inline]
    pub fn site(&self, path: u64) -> &Site {
        &self.sites.get_or_init(|| (0..SITE_COUNT).map(|_| Site::new()).collect())[path as usize % SITE_COUNT]
    }

    pub fn object_class(&self, runtime: &Runtime) -> u16 {
        *self.object_class.get_or_init(|| runtime.program.core_class("HostObject").expect("Core declares it").0 as u16)
    }

    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// `None` if a key occurs twice, or there is no room for another form.
    pub fn for_struct(&self, runtime: &Runtime, keys: &[&'static str]) -> Result<Option<&StructForm>, Error> {
        let buckets = self.buckets.get_or_init(|| (0..BUCKET_COUNT).map(|_| Link::new()).collect());
        let hash = keys.iter().fold(0, |hash: usize, key| hash.rotate_left(7) ^ key.as_ptr().addr());
        let mut link = &buckets[hash % BUCKET_COUNT];
        for _ in 0..MAX_CHAIN {
            let form = match link.get() {
                Some(known) => known,
                None => match self.new_form(runtime, keys)? {
                    Some(new) => link.get_or_init(|| new),
                    None => break,
                },
            };
            if form.keys.len() == keys.len() && form.keys.iter().zip(keys).all(|(a, b)| std::ptr::eq(*a, *b)) {
                return Ok(Some(form));
            }
            link = &form.next;
        }
        Ok(None)
    }

    #[cold]
    fn new_form(&self, runtime: &Runtime, keys: &[&'static str]) -> Result<Option<Box<StructForm>>, Error> {
        let mut order: Box<[usize]> = (0..keys.len()).collect();
        order.sort_by(|&a, &b| key_order(keys[a], keys[b]));
        if order.windows(2).any(|pair| keys[pair[0]] == keys[pair[1]]) {
            return Ok(None);
        }
        let shape = runtime.shapes.for_struct(order.iter().map(|&at| keys[at]))?;
        self.bytes.fetch_add(keys.iter().map(|key| BYTES_PER_KEY + 2 * key.len()).sum(), Relaxed);
        Ok(Some(Box::new(StructForm { keys: keys.into(), shape, order, next: Link::new() })))
    }
}
