//! Which of the words that may be objects are used later, an exit's uses included.

use super::{Block, Cfg, Inst, Op, Unit, Var};
use cranelift_entity::SecondaryMap;

/// A set of such words.
#[derive(Clone, Default, PartialEq)]
pub struct WordSet(Vec<u64>);

pub struct Liveness {
    /// Words are numbered densely, to keep sets short.
    numbers: SecondaryMap<Var, Option<u32>>,
    words: Vec<Var>,
    /// Without the block's own parameters.
    live_in: SecondaryMap<Block, WordSet>,
}

impl Liveness {
    pub fn of(unit: &Unit<'_>, cfg: &Cfg) -> Liveness {
        let mut liveness = Liveness { numbers: SecondaryMap::new(), words: Vec::new(), live_in: SecondaryMap::new() };
        for block in cfg.order().iter().map(|&block| &unit.blocks[block]) {
            for &var in block.params.iter().chain(block.insts.iter().flat_map(|inst| &inst.results)) {
                if unit.ty(var).is_counted() {
                    liveness.numbers[var] = Some(liveness.words.len() as u32);
                    liveness.words.push(var);
                }
            }
        }
        // What each block uses of what it does not define, and what it defines.
        let mut defined = SecondaryMap::<Block, WordSet>::new();
        for &block in cfg.order() {
            let (data, mut used) = (&unit.blocks[block], liveness.empty());
            liveness.add_end(unit, block, &mut used);
            data.insts.iter().rev().for_each(|inst| liveness.step_back(unit, inst, &mut used));
            data.params.iter().for_each(|&param| liveness.remove(&mut used, param));
            defined[block] = liveness.empty();
            for &var in data.params.iter().chain(data.insts.iter().flat_map(|inst| &inst.results)) {
                liveness.insert(&mut defined[block], var);
            }
            liveness.live_in[block] = used;
        }
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for &block in cfg.order().iter().rev() {
                let after = liveness.live_after(unit, block);
                for ((live, after), defined) in liveness.live_in[block].0.iter_mut().zip(after.0).zip(&defined[block].0)
                {
                    has_changed |= after & !defined & !*live != 0;
                    *live |= after & !defined;
                }
            }
        }
        liveness
    }

    fn empty(&self) -> WordSet {
        WordSet(vec![0; self.words.len().div_ceil(64)])
    }

    pub fn live_in(&self, block: Block) -> &WordSet {
        &self.live_in[block]
    }

    /// What a block's successors use.
    pub fn live_after(&self, unit: &Unit<'_>, block: Block) -> WordSet {
        let mut live = self.empty();
        for &next in unit.blocks[block].end.successors() {
            live.0.iter_mut().zip(&self.live_in[next].0).for_each(|(live, more)| *live |= more);
        }
        live
    }

    /// Adds what a block's end uses.
    pub fn add_end(&self, unit: &Unit<'_>, block: Block, live: &mut WordSet) {
        let end = &unit.blocks[block].end;
        end.args().iter().copied().chain(unit.exit_vars(end.exit())).for_each(|var| self.insert(live, var));
    }

    /// Turns what is live after an instruction into what is live before it.
    pub fn step_back(&self, unit: &Unit<'_>, inst: &Inst<'_>, live: &mut WordSet) {
        inst.results.iter().for_each(|&var| self.remove(live, var));
        if !matches!(inst.op, Op::Assume(_)) {
            inst.args.iter().copied().chain(unit.exit_vars(inst.exit)).for_each(|var| self.insert(live, var));
        }
    }

    /// Ignores any other kind of variable, as do `remove` and `contains`.
    pub fn insert(&self, set: &mut WordSet, var: Var) {
        if let Some(number) = self.numbers[var] {
            set.0[number as usize / 64] |= 1 << (number % 64);
        }
    }

    pub fn remove(&self, set: &mut WordSet, var: Var) {
        if let Some(number) = self.numbers[var] {
            set.0[number as usize / 64] &= !(1 << (number % 64));
        }
    }

    pub fn contains(&self, set: &WordSet, var: Var) -> bool {
        self.numbers[var].is_some_and(|number| set.0[number as usize / 64] >> (number % 64) & 1 == 1)
    }

    pub fn members<'a>(&'a self, set: &'a WordSet) -> impl Iterator<Item = Var> + 'a {
        set.0.iter().enumerate().flat_map(move |(index, &bits)| {
            let rests = std::iter::successors(Some(bits), |rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| self.words[64 * index + rest.trailing_zeros() as usize])
        })
    }
}
