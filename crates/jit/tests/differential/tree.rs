//! A generated program's syntax tree, and its text.

use crate::types::Type;

#[derive(Clone)]
pub enum Node {
    Text(String),
    /// A number of turns, or the turn at which something happens. Any smaller one is as valid.
    Count(u32),
    /// What a rule made. Anything else of its type can stand in its place.
    Phrase(Type, Vec<Node>),
    /// Statements or declarations, each on its own lines. Any may be left out.
    Lines(Vec<Node>),
    /// Variables, with commas between. Any may be left out.
    Names(Vec<Node>),
}

impl Node {
    pub fn children(&self) -> &[Node] {
        match self {
            Node::Text(_) | Node::Count(_) => &[],
            Node::Phrase(_, children) | Node::Lines(children) | Node::Names(children) => children,
        }
    }

    pub fn children_mut(&mut self) -> &mut [Node] {
        match self {
            Node::Text(_) | Node::Count(_) => &mut [],
            Node::Phrase(_, children) | Node::Lines(children) | Node::Names(children) => children,
        }
    }

    /// Its text, indented by its braces.
    pub fn text(&self) -> String {
        let (mut flat, mut text, mut depth) = (String::new(), String::new(), 0);
        self.write(&mut flat);
        for line in flat.lines().map(str::trim).filter(|line| !line.is_empty()) {
            text += &"  ".repeat(depth - usize::from(depth > 0 && line.starts_with('}')));
            text += line;
            text.push('\n');
            depth = (depth + line.matches('{').count()).saturating_sub(line.matches('}').count());
        }
        text
    }

    fn write(&self, out: &mut String) {
        match self {
            Node::Text(text) => out.push_str(text),
            Node::Count(count) => out.push_str(&count.to_string()),
            Node::Phrase(_, parts) => parts.iter().for_each(|part| part.write(out)),
            Node::Lines(lines) => {
                for line in lines {
                    out.push('\n');
                    line.write(out);
                }
                out.push('\n');
            }
            Node::Names(names) => {
                for (index, name) in names.iter().enumerate() {
                    out.push_str(if index == 0 { "" } else { ", " });
                    name.write(out);
                }
            }
        }
    }
}

/// The identifiers in `text`. The `_` that wraps or unwraps a compound is no part of one.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| word.starts_with(|c: char| c.is_ascii_alphabetic()))
}
