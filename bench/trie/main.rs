// Adds n words of five letters to a tree in which each node has a map of its children.
fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

#[derive(Default)]
struct Node {
    words: usize,
    children: std::collections::HashMap<char, Node>,
}

fn insert(node: &mut Node, mut letters: std::str::Chars) {
    node.words += 1;
    if let Some(letter) = letters.next() {
        insert(node.children.entry(letter).or_default(), letters);
    }
}

fn nodes(node: &Node) -> usize {
    1 + node.children.values().map(nodes).sum::<usize>()
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let (mut seed, mut root) = (20240229, Node::default());
    for _ in 0..n {
        let word: String = (0..5).map(|_| char::from(b"abcdefgh"[(uniform(&mut seed) * 8.0) as usize])).collect();
        insert(&mut root, word.chars());
    }
    println!("[{}, {}]", nodes(&root), root.children.values().map(|child| child.words).max().unwrap());
}
