//! Structs that are made from the fields of others. What goes where depends only on shapes, so it is worked out once.
//!
//! A *name list* is a struct that is there only for its keys. Its shape is a twin of the usual one for those keys, and
//! never evolves, so code that has checked a list's layout stays valid whatever becomes of rows with the same names.

use super::shapes::{ShapeInfo, Shapes, key_order};
use foldhash::fast::RandomState;
use retroframe_heap::{Error, Shape};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{HashMap, HashSet};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Names may come from data, and so be new each time. Plans and lists are kept until they take this much and are this many.
const KEPT_BYTES: usize = 1 << 20;
const KEPT_COUNT: usize = 32;

/// How a struct is made from two others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arrangement {
    /// The fields of both; the second's replace the first's.
    Merge,
    /// The fields of both; the second's get a suffix where the names clash.
    Join,
    /// The first's fields that the second has too.
    Only,
    /// Those that it does not have.
    Without,
    /// The first's fields, under the names that the second's [rename keys](rename_key) give.
    Rename,
}

pub struct Plan {
    pub shape: Shape,
    /// Where each field comes from, counting the first struct's fields and then the second's.
    pub sources: Box<[usize]>,
}

/// Why two shapes have no plan.
pub enum Misfit {
    /// The first has no field of this name.
    Missing(String),
    /// Two fields would have this name.
    Repeated(String),
}

/// One key that stands for both names.
pub fn rename_key(old: &str, new: &str) -> String {
    format!("{}:{old}{new}", old.len())
}

fn renaming(key: &str) -> Option<(&str, &str)> {
    let (length, names) = key.split_once(':')?;
    names.split_at_checked(length.parse().ok()?)
}

/// Puts names in the order of a struct's keys, each once.
pub fn sort_names(names: &mut Vec<String>) {
    names.sort_unstable_by(|a, b| key_order(a, b));
    names.dedup();
}

impl Arrangement {
    /// The result's names in order, each with its [source](Plan::sources), given the names of the two structs.
    pub(crate) fn fields(self, a: &[String], b: &[String]) -> Result<Vec<(String, usize)>, Misfit> {
        let numbered = |names: &[String], first: usize| Vec::from_iter(names.iter().cloned().zip(first..));
        let (mut fields, mut others) = (numbered(a, 0), numbered(b, a.len()));
        let find = |names: &[String], name: &str| names.binary_search_by(|it| key_order(it, name)).ok();
        let position = |name: &str| find(a, name).ok_or_else(|| Misfit::Missing(name.to_owned()));
        match self {
            Arrangement::Merge => {
                fields.retain(|(name, _)| find(b, name).is_none());
                fields.append(&mut others);
            }
            Arrangement::Join => {
                let mut taken: HashSet<String> = fields.iter().chain(&others).map(|(name, _)| name.clone()).collect();
                for (name, _) in others.iter_mut().filter(|(name, _)| find(a, name).is_some()) {
                    let mut suffixed = (2_usize..).map(|number| format!("{name}_{number}"));
                    *name = suffixed.find(|it| taken.insert(it.clone())).unwrap_or_default();
                }
                fields.append(&mut others);
            }
            Arrangement::Only | Arrangement::Without => {
                others.iter().try_for_each(|(name, _)| position(name).map(drop))?;
                fields.retain(|(name, _)| find(b, name).is_some() == (self == Arrangement::Only));
            }
            Arrangement::Rename => {
                for (old, new) in others.iter().filter_map(|(key, _)| renaming(key)) {
                    fields[position(old)?].0 = new.to_owned();
                }
            }
        }
        fields.sort_unstable_by(|a, b| key_order(&a.0, &b.0));
        match fields.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => Err(Misfit::Repeated(pair[0].0.clone())),
            None => Ok(fields),
        }
    }
}

#[derive(Default)]
struct Index {
    plans: FxHashMap<(Arrangement, Shape, Shape), usize>,
    second_shapes: FxHashSet<(Arrangement, Shape)>,
    /// Input files choose these, so the hash is seeded.
    name_lists: HashMap<Vec<String>, Shape, RandomState>,
    bytes: usize,
}

/// The plans and the name lists that a program has needed. They last as long as its shapes do.
#[derive(Default)]
pub struct Arrangements {
    plans: boxcar::Vec<Plan>,
    index: RwLock<Index>,
}

impl Arrangements {
    fn read(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Index> {
        self.index.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn plan(&self, how: Arrangement, a: Shape, b: Shape) -> Option<&Plan> {
        self.read().plans.get(&(how, a, b)).map(|&at| &self.plans[at])
    }

    /// Whether some plan has this for its second shape.
    pub fn is_second(&self, how: Arrangement, b: Shape) -> bool {
        self.read().second_shapes.contains(&(how, b))
    }

    /// The shape of the list of these [sorted](sort_names) names.
    pub fn name_list(&self, names: &[String]) -> Option<Shape> {
        self.read().name_lists.get(names).copied()
    }

    /// Whether another plan or list may be kept. If not, the struct is made without one.
    pub(crate) fn has_room(&self) -> bool {
        let index = self.read();
        index.bytes < KEPT_BYTES || index.plans.len() + index.name_lists.len() < KEPT_COUNT
    }

    /// Counts bytes that are about to be kept.
    pub(crate) fn note_kept(&self, bytes: usize) {
        self.write().bytes += bytes;
    }

    pub(crate) fn add_plan(&self, how: Arrangement, a: Shape, b: Shape, plan: Plan) -> &Plan {
        let mut index = self.write();
        index.second_shapes.insert((how, b));
        &self.plans[*index.plans.entry((how, a, b)).or_insert_with(|| self.plans.push(plan))]
    }

    pub(crate) fn add_name_list(&self, shapes: &Shapes, names: Vec<String>) -> Result<Shape, Error> {
        let keys = shapes.info(shapes.for_struct(names.iter().map(String::as_str))?).keys();
        let twin = || shapes.define(ShapeInfo::Struct(keys.into()), keys.len(), false);
        Ok(*self.write().name_lists.entry(names).or_insert_with(twin))
    }
}
