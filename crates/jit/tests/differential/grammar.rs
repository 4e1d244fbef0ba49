//! Reads the rules in `grammar/`, whose README gives the notation.

use crate::types::Type;
use std::sync::LazyLock;

pub struct Rule {
    /// What a seed turns on or off. Every seed has `always`.
    pub feature: &'static str,
    pub result: Type,
    pub weight: u32,
    /// A leaf needs only smaller types, so it ends an expression. No seed is without it.
    pub is_leaf: bool,
    /// Text, with holes between backquotes.
    pub template: &'static str,
}

const FILES: [&str; 6] = ["types", "scalars", "collections", "statements", "declarations", "programs"];

pub static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| FILES.into_iter().flat_map(read).collect());

fn read(name: &str) -> Vec<Rule> {
    let path = format!("{}/tests/differential/grammar/{name}.txt", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let (mut rules, mut feature) = (Vec::new(), "always");
    for line in text.replace("\n  ", " ").leak().lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some(header) = line.strip_prefix('[') {
            feature = header.trim_end_matches(']');
            continue;
        }
        let leaf = line.split_once(" :- ");
        let (head, template) = leaf.or(line.split_once(" := ")).unwrap_or_else(|| panic!("{path}: no rule: {line}"));
        let (result, weight) = head.split_once(" x").unwrap_or((head, "1"));
        rules.push(Rule {
            feature,
            result: Type::parse(result),
            weight: weight.parse().unwrap_or_else(|_| panic!("{path}: bad weight: {line}")),
            is_leaf: leaf.is_some(),
            template: template.replace("; ", "\n").leak(),
        });
    }
    rules
}
