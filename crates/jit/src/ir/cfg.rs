//! The control-flow graph of a unit's reachable blocks: their order, dominators and natural loops.

use super::{Block, Unit};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

pub struct Loop {
    pub header: Block,
    /// In reverse postorder, those of inner loops included.
    pub blocks: Vec<Block>,
    /// The blocks that jump back to the header.
    pub latches: Vec<Block>,
    pub is_innermost: bool,
}

#[derive(Clone, Default)]
struct Node {
    /// Its place in reverse postorder.
    number: usize,
    predecessors: SmallVec<[Block; 2]>,
    dominator: Option<Block>,
    /// The blocks that it dominates are numbered from here in a walk of the dominator tree, and there are this many.
    subtree: (usize, usize),
    innermost_loop: Option<usize>,
}

pub struct Cfg {
    order: Vec<Block>,
    nodes: SecondaryMap<Block, Node>,
    loops: Vec<Loop>,
}

impl Cfg {
    pub fn of(unit: &Unit<'_>) -> Cfg {
        let mut cfg = Cfg { order: reverse_postorder(unit), nodes: SecondaryMap::new(), loops: Vec::new() };
        for (number, &block) in cfg.order.iter().enumerate() {
            cfg.nodes[block].number = number;
            unit.blocks[block].end.successors().iter().for_each(|&next| cfg.nodes[next].predecessors.push(block));
        }
        cfg.find_dominators();
        cfg.number_dominator_tree();
        cfg.find_loops();
        cfg
    }

    /// Reverse postorder, in which a block follows those that dominate it.
    pub fn order(&self) -> &[Block] {
        &self.order
    }

    pub fn precedes(&self, a: Block, b: Block) -> bool {
        self.nodes[a].number < self.nodes[b].number
    }

    pub fn predecessors(&self, block: Block) -> &[Block] {
        &self.nodes[block].predecessors
    }

    pub fn dominator(&self, block: Block) -> Option<Block> {
        self.nodes[block].dominator.filter(|_| block != Unit::ENTRY)
    }

    /// A block dominates itself.
    pub fn dominates(&self, a: Block, b: Block) -> bool {
        let (first, count) = self.nodes[a].subtree;
        self.nodes[b].subtree.0.wrapping_sub(first) < count
    }

    /// Inner loops come before those around them.
    pub fn loops(&self) -> &[Loop] {
        &self.loops
    }

    /// The place among [`Cfg::loops`] of the innermost one that has this block.
    pub fn loop_of(&self, block: Block) -> Option<usize> {
        self.nodes[block].innermost_loop
    }

    /// The blocks that jump into a loop.
    pub fn entries<'a>(&'a self, of: &'a Loop) -> impl Iterator<Item = Block> + 'a {
        self.predecessors(of.header).iter().copied().filter(|block| !of.latches.contains(block))
    }

    /// The iterative method of Cooper, Harvey and Kennedy.
    fn find_dominators(&mut self) {
        self.nodes[Unit::ENTRY].dominator = Some(Unit::ENTRY);
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &block in &self.order[1..] {
                let nodes = &self.nodes;
                let meet = |mut a: Block, mut b: Block| {
                    while a != b {
                        let later = if nodes[a].number > nodes[b].number { &mut a } else { &mut b };
                        *later = nodes[*later].dominator.unwrap_or(Unit::ENTRY);
                    }
                    a
                };
                let reached = nodes[block].predecessors.iter().copied().filter(|&it| nodes[it].dominator.is_some());
                let dominator = reached.reduce(meet);
                has_changed |= std::mem::replace(&mut self.nodes[block].dominator, dominator) != dominator;
            }
        }
    }

    fn number_dominator_tree(&mut self) {
        for &block in self.order.iter().rev() {
            self.nodes[block].subtree.1 += 1;
            if let Some(dominator) = self.dominator(block) {
                self.nodes[dominator].subtree.1 += self.nodes[block].subtree.1;
            }
        }
        let mut taken = SecondaryMap::<Block, usize>::new();
        for &block in &self.order {
            if let Some(dominator) = self.dominator(block) {
                self.nodes[block].subtree.0 = self.nodes[dominator].subtree.0 + 1 + taken[dominator];
                taken[dominator] += self.nodes[block].subtree.1;
            }
        }
    }

    fn find_loops(&mut self) {
        let mut last_seen_from = SecondaryMap::<Block, Option<Block>>::new();
        for &header in self.order.iter().rev() {
            let is_latch = |&block: &Block| self.dominates(header, block);
            let latches: Vec<Block> = self.predecessors(header).iter().copied().filter(is_latch).collect();
            if latches.is_empty() {
                continue;
            }
            last_seen_from[header] = Some(header);
            let (mut blocks, mut pending) = (vec![header], latches.clone());
            while let Some(block) = pending.pop() {
                if last_seen_from[block].replace(header) != Some(header) {
                    blocks.push(block);
                    pending.extend(self.predecessors(block));
                }
            }
            blocks.sort_unstable_by_key(|&block| self.nodes[block].number);
            let is_innermost = blocks.iter().all(|&block| self.loop_of(block).is_none());
            blocks.iter().for_each(|&block| _ = self.nodes[block].innermost_loop.get_or_insert(self.loops.len()));
            self.loops.push(Loop { header, blocks, latches, is_innermost });
        }
    }
}

/// The false side of a branch comes first.
fn reverse_postorder(unit: &Unit<'_>) -> Vec<Block> {
    let (mut order, mut is_seen) = (Vec::new(), SecondaryMap::<Block, bool>::new());
    let mut stack = vec![(Unit::ENTRY, 0)];
    while let Some((block, visited)) = stack.pop() {
        let Some(&next) = unit.blocks[block].end.successors().get(visited) else {
            order.push(block);
            continue;
        };
        stack.push((block, visited + 1));
        if !std::mem::replace(&mut is_seen[next], true) {
            stack.push((next, 0));
        }
    }
    order.reverse();
    order
}
