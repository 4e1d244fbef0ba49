//! Sites for values that no instruction makes.
//!
//! A layout lasts as long as its heap. So values that come in the same form share a site, or else a host that restores
//! a snapshot for each request would gather layouts without end.

use retroframe_heap::Site;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

/// Once there are this many, further keys share [`SPARE_SITES`] among them, which only makes their layouts wider.
const MAX_SITES: usize = 1024;
const SPARE_SITES: u64 = 64;

#[derive(Default)]
pub struct KeyedSites(Mutex<HashMap<u64, Arc<Site>, foldhash::fast::RandomState>>);

impl KeyedSites {
    pub fn at(&self, key: u64) -> Arc<Site> {
        let sites = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let key = if sites.len() < MAX_SITES || sites.contains_key(&key) { key } else { key % SPARE_SITES };
        sites.entry(key).or_default().clone()
    }
}
