// Makes n insertions and n look-ups in a binary search tree of up to 30,000 keys, updated in place.
type Tree = Option<Box<Node>>;

struct Node {
    key: u32,
    copies: u64,
    left: Tree,
    right: Tree,
}

fn uniform(seed: &mut u64) -> f64 {
    *seed = *seed * 16807 % 2147483647;
    *seed as f64 / 2147483647.0
}

fn insert(tree: &mut Tree, key: u32) {
    match tree {
        None => *tree = Some(Box::new(Node { key, copies: 1, left: None, right: None })),
        Some(node) if key < node.key => insert(&mut node.left, key),
        Some(node) if key > node.key => insert(&mut node.right, key),
        Some(node) => node.copies += 1,
    }
}

fn occurrences(mut tree: &Tree, key: u32) -> u64 {
    while let Some(node) = tree {
        if key == node.key {
            return node.copies;
        }
        tree = if key < node.key { &node.left } else { &node.right };
    }
    0
}

fn height(tree: &Tree) -> u32 {
    tree.as_ref().map_or(0, |node| 1 + height(&node.left).max(height(&node.right)))
}

fn main() {
    let n: usize = std::env::args().nth(1).unwrap().parse().unwrap();
    let mut seed = 20240229;
    let (mut tree, mut hits) = (None, 0);
    for _ in 0..n {
        insert(&mut tree, (uniform(&mut seed) * 30000.0) as u32);
        hits += occurrences(&tree, (uniform(&mut seed) * 40000.0) as u32);
    }
    println!("[{hits}, {}]", height(&tree));
}
