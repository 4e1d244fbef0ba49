//! The fixed declarations that the grammar's rules call.

use crate::tree::{Node, words};

const LIBRARY: &str = include_str!("grammar/library.r8t");

/// The text of `program`, and then each paragraph of the library that declares a name which is used.
pub fn link(program: &Node) -> String {
    let mut text = program.text();
    let mut unused: Vec<&str> = LIBRARY.split("\n\n").collect();
    while let Some(index) = unused.iter().position(|it| declared(it).any(|name| words(&text).any(|word| word == name)))
    {
        text += &format!("\n{}\n", unused.remove(index).trim_end());
    }
    text
}

fn declared(paragraph: &str) -> impl Iterator<Item = &str> {
    paragraph.lines().filter_map(|line| {
        let mut words = words(line);
        matches!(words.next()?, "function" | "procedure" | "compound" | "singleton" | "type").then(|| words.next())?
    })
}
