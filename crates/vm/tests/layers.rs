//! Imports between the groups of `src/` run one way.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Lowest first. A group may import from itself and from those before it.
const GROUPS: &[&str] = &[
    "values",
    "threads",
    "program",
    "runtime",
    "diagnostics",
    "primitives",
    "execution",
    "scheduling",
    "host",
    "snapshot",
];

/// The imports that point up: the start of a file's path, and the start of what it imports.
const EXCEPTIONS: &[(&str, &str)] = &[
    // Dispatch caches point at primitives, which take a `Call`, as the host's functions do.
    ("runtime/dispatch.rs", "primitives"),
    ("runtime/run.rs", "primitives::host::Host"),
    ("runtime/speculation.rs", "primitives::Call"),
    // The runtime stores what primitives and the interpreter have worked out about a program.
    ("runtime/mod.rs", "primitives"),
    ("runtime/feedback.rs", "primitives::LazySite"),
    ("runtime/", "execution::interpreter"),
    // `Runtime::no_target` and `Machine::stream` are defined beside their subjects.
    ("runtime/dispatch.rs", "diagnostics::mismatch::no_method"),
    ("primitives/streams.rs", "host::Machine"),
];

fn sources(directory: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The paths of the `use` tree, or the one path, that `text` starts with.
fn paths_at(text: &str) -> Vec<String> {
    let (mut paths, mut prefixes, mut path) = (Vec::new(), Vec::new(), String::new());
    for char in text.chars() {
        match (char, prefixes.last()) {
            _ if char.is_alphanumeric() || "_:*".contains(char) => path.push(char),
            ('{', _) if path.is_empty() || path.ends_with("::") => prefixes.push(path.clone()),
            (_, None) => break,
            (',', Some(prefix)) => paths.push(std::mem::replace(&mut path, prefix.clone())),
            ('}', _) => _ = prefixes.pop(),
            _ => {}
        }
    }
    paths.push(path);
    paths.retain(|path| !path.is_empty() && !path.ends_with("::"));
    paths
}

/// What a file names from the crate's root, outside its comments and its unit tests.
fn imports(file: &str, source: &str) -> Vec<String> {
    let source = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code = source.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
    let up_to_root = "super::".repeat(file.trim_end_matches("/mod.rs").split('/').count());
    ["crate::", &up_to_root].iter().flat_map(|root| code.split(root).skip(1)).flat_map(paths_at).collect()
}

fn level(path: &str) -> Option<usize> {
    GROUPS.iter().position(|&group| path.split(['/', ':']).next() == Some(group))
}

#[test]
fn no_group_imports_from_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut wrong, mut unused) = (Vec::new(), BTreeSet::from_iter(EXCEPTIONS));
    for path in sources(&root) {
        let file = path.strip_prefix(&root).unwrap().to_string_lossy().replace('\\', "/");
        if file == "lib.rs" || file.ends_with("/tests.rs") || !file.ends_with(".rs") {
            continue;
        }
        let own = level(&file).unwrap_or_else(|| panic!("{file} is in no group"));
        for import in imports(&file, &fs::read_to_string(&path).unwrap()) {
            match EXCEPTIONS.iter().find(|(from, to)| file.starts_with(from) && import.starts_with(to)) {
                Some(exception) => _ = unused.remove(exception),
                None if level(&import).is_some_and(|level| level <= own) => {}
                None => wrong.push(format!("{file}: crate::{import}")),
            }
        }
    }
    assert!(wrong.is_empty(), "these come from a higher group, or through the root: {wrong:#?}");
    assert!(unused.is_empty(), "these exceptions are no longer needed: {unused:#?}");
}

#[test]
fn every_form_of_import_is_seen() {
    let source =
        "use crate::{A, b::{\n C,\n d::E,\n}};\n// crate::F\nfn f() { crate::g::h(super::super::i::J, super::K) }";
    assert_eq!(imports("values/number.rs", source), ["A", "b::C", "b::d::E", "g::h", "i::J"]);
}
