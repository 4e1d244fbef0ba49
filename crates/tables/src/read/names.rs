//! Names for columns that lack one of their own.

use hashbrown::{HashMap, HashSet};

/// The name of a column that has none, by its position from 0.
pub fn positional_name(index: usize) -> String {
    format!("column{}", index + 1)
}

/// Keeps the first use of each name. A repeat gets the first suffix, from `_2`, that makes it unlike any other.
pub fn distinct<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let names: Vec<&str> = names.into_iter().collect();
    let given: HashSet<&str> = names.iter().copied().collect();
    let mut last_suffixes = HashMap::<&str, usize>::new();
    let mut rename = |name: &'a str| {
        let suffix = last_suffixes.entry(name).or_default();
        loop {
            *suffix += 1;
            if *suffix == 1 {
                return name.to_owned();
            }
            let candidate = format!("{name}_{suffix}");
            if !given.contains(candidate.as_str()) {
                return candidate;
            }
        }
    };
    names.iter().map(|name| rename(name)).collect()
}

/// Whether [`distinct`] could give `name` to a repeat of `original`.
pub fn may_be_repeat_of(name: &str, original: &str) -> bool {
    name.rsplit_once('_').is_some_and(|(stem, suffix)| stem == original && suffix.parse::<usize>().is_ok())
}
