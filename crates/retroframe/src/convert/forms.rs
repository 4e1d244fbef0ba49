//! What a replica remembers about the host's data, so that each conversion finds the layouts of the last.

use super::Bridge;
use crate::{Error, ErrorKind, Result, lock};
use retroframe_heap::{Shape, Site};
use retroframe_vm::{Runtime, key_order};
use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

/// Paths that collide merely share a layout.
const SITE_COUNT: usize = 127;
/// Roughly what a struct's shape and layouts take for each key. They stay for as long as the replica does.
const BYTES_PER_KEY: usize = 256;

pub type Key = Cow<'static, str>;

/// A struct's shape, and for each of its fields the position at which the host gives it.
pub struct StructForm {
    pub shape: Shape,
    pub order: Box<[usize]>,
}

#[derive(Default)]
struct Structs {
    by_keys: HashMap<Box<[Key]>, Arc<StructForm>>,
    bytes: usize,
}

#[derive(Default)]
pub struct Forms {
    sites: OnceLock<Box<[Site]>>,
    structs: Mutex<Structs>,
    object_class: OnceLock<u16>,
}

impl Forms {
    pub fn site(&self, path: u64) -> &Site {
        &self.sites.get_or_init(|| (0..SITE_COUNT).map(|_| Site::new()).collect())[path as usize % SITE_COUNT]
    }

    pub fn object_class(&self, runtime: &Runtime) -> u16 {
        *self.object_class.get_or_init(|| runtime.program.core_class("HostObject").expect("Core declares it").0 as u16)
    }

    pub fn bytes(&self) -> usize {
        lock(&self.structs).bytes
    }

    pub fn for_struct(&self, keys: &[Key], bridge: &Bridge<'_>) -> Result<Arc<StructForm>> {
        let structs = &mut *lock(&self.structs);
        if let Some(known) = structs.by_keys.get(keys) {
            return Ok(known.clone());
        }
        let bytes = structs.bytes + keys.iter().map(|key| BYTES_PER_KEY + 3 * key.len()).sum::<usize>();
        let mut order: Box<[usize]> = (0..keys.len()).collect();
        order.sort_by(|&a, &b| key_order(&keys[a], &keys[b]));
        if let Some(twins) = order.windows(2).find(|pair| keys[pair[0]] == keys[pair[1]]) {
            return Err(Error::new(ErrorKind::Conversion, format!("the key {:?} occurs twice", keys[twins[0]])));
        }
        let shape = bridge.check(bridge.worker().runtime().shapes.for_struct(order.iter().map(|&at| &*keys[at])))?;
        structs.bytes = bytes;
        Ok(structs.by_keys.entry(keys.into()).or_insert(Arc::new(StructForm { shape, order })).clone())
    }
}
