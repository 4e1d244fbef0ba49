//! Makes a failing program smaller, one edit of its tree at a time. An edit may leave it invalid; the test rejects those.

use crate::generate::simplest;
use crate::tree::{Node, words};
use std::collections::BTreeSet;

/// Edits `program` until no edit leaves one that `still_fails`.
pub fn shrink(mut program: Node, mut still_fails: impl FnMut(&Node) -> bool) -> Node {
    let mut tried = BTreeSet::from([program.text()]);
    // Each step is shorter, or has a smaller count, so this ends.
    let mut accepts = |old: &Node, new: &Node| {
        let text = new.text();
        text.len() <= old.text().len() && tried.insert(text) && still_fails(new)
    };
    loop {
        let before = program.text();
        for name in words(&before).filter(|word| word.ends_with(char::is_numeric)).collect::<BTreeSet<_>>() {
            let mut edited = program.clone();
            forget(&mut edited, name);
            if accepts(&program, &edited) {
                program = edited;
            }
        }
        shrink_at(&mut program, &mut Vec::new(), &mut accepts);
        if program.text() == before {
            return program;
        }
    }
}

/// Shrinks the node at `path`, and then its children.
fn shrink_at(program: &mut Node, path: &mut Vec<usize>, accepts: &mut impl FnMut(&Node, &Node) -> bool) {
    while let Some(edited) = replacements(node_at(program, path)).into_iter().find_map(|replacement| {
        let mut edited = program.clone();
        *node_at(&mut edited, path) = replacement;
        accepts(program, &edited).then_some(edited)
    }) {
        *program = edited;
    }
    for child in 0..node_at(program, path).children().len() {
        path.push(child);
        shrink_at(program, path, accepts);
        path.pop();
    }
}

fn node_at<'a>(root: &'a mut Node, path: &[usize]) -> &'a mut Node {
    path.iter().fold(root, |node, &child| &mut node.children_mut()[child])
}

fn replacements(node: &Node) -> Vec<Node> {
    let without_each = |items: &[Node], list: fn(Vec<Node>) -> Node| {
        (0..items.len()).rev().map(|index| list([&items[..index], &items[index + 1..]].concat())).collect()
    };
    match node {
        Node::Text(_) => Vec::new(),
        Node::Count(count) => [count / 8, count / 2, count * 7 / 8].map(|count| Node::Count(count.max(1))).into(),
        Node::Lines(lines) => without_each(lines, Node::Lines),
        Node::Names(names) => without_each(names, Node::Names),
        Node::Phrase(ty, _) => {
            let mut found = Vec::from_iter(simplest(ty));
            collect_nearest(node, &mut found, &|inner| match inner {
                Node::Phrase(inner, _) => inner == ty,
                Node::Lines(_) => matches!(ty.name, "Do" | "Hot"),
                _ => false,
            });
            found
        }
    }
}

/// Adds the descendants that fit, but not theirs.
fn collect_nearest(node: &Node, found: &mut Vec<Node>, fits: &impl Fn(&Node) -> bool) {
    for child in node.children() {
        if fits(child) { found.push(child.clone()) } else { collect_nearest(child, found, fits) }
    }
}

/// Takes out the innermost lines and list items that mention `name`.
fn forget(node: &mut Node, name: &str) {
    node.children_mut().iter_mut().for_each(|child| forget(child, name));
    if let Node::Lines(items) | Node::Names(items) = node {
        items.retain(|item| words(&item.text()).all(|word| word != name));
    }
}
