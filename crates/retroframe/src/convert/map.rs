//! The host's way to ask for a Map where its data would otherwise become a Struct or an Array.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// What a [`Map`] calls itself to serde. No Rust type has such a name.
pub const MAP: &str = "$retroframe::Map";
/// The same, for the pair of a [`Map`] and its initial value.
pub const MAP_WITH_INITIAL: &str = "$retroframe::Map::initial";

/// Passes a map, or a sequence of pairs, to a script as a Map: its keys may be of any kind, it keeps their order, and
/// the script can add to it. It can be a field of another type.
///
/// ```
/// use retroframe::{Engine, Limits, Map, Source};
/// use std::collections::BTreeMap;
///
/// let source = Source::new("count.r8t", "procedure bump(counts=, key) { counts[key] += 1 }");
/// let mut machine = Engine::new().compile(source)?.machine(Limits::new())?;
/// let counts = Map::new([("tea", 4)]).initial(0);
/// let counts: BTreeMap<String, u32> = machine.call("bump", (counts, "jam"))?;
/// assert_eq!((counts["tea"], counts["jam"]), (4, 1));
/// # Ok::<(), retroframe::Error>(())
/// ```
///
/// To any other serializer it is just its entries; or, if it has an initial value, the pair of its entries and that.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Map<E, I = ()> {
    entries: E,
    initial: Option<I>,
}

impl<E> Map<E> {
    /// A Map with no initial value, as `newMap()` makes.
    pub fn new(entries: E) -> Map<E> {
        Map { entries, initial: None }
    }

    /// Says what an update such as `m[key] += 1` finds at a new key, as `newMap(initial)` does.
    pub fn initial<I>(self, initial: I) -> Map<E, I> {
        Map { entries: self.entries, initial: Some(initial) }
    }

    /// What it was made of, or what was read into it.
    pub fn into_entries(self) -> E {
        self.entries
    }
}

struct Entries<'a, E>(&'a E);

impl<E: Serialize> Serialize for Entries<'_, E> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(MAP, self.0)
    }
}

impl<E: Serialize, I: Serialize> Serialize for Map<E, I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.initial {
            None => Entries(&self.entries).serialize(serializer),
            Some(initial) => serializer.serialize_newtype_struct(MAP_WITH_INITIAL, &(Entries(&self.entries), initial)),
        }
    }
}

impl<'de, E: Deserialize<'de>> Deserialize<'de> for Map<E> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Map<E>, D::Error> {
        E::deserialize(deserializer).map(Map::new)
    }
}
