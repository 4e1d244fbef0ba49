//! Lowering exits: where their variables are kept, their code, and their table.
//!
//! A variable that many exits need, or that they need inside a loop that does not change it, is stored once, when it is
//! defined, in a *spill slot* of the native frame. It then takes no register and no code on their account. Any other is
//! stored by the exit's own code.

use super::assembler::Assembler;
use crate::ir::{Block, Cfg, ExitId, FrameId, Unit, Var};
use crate::runtime::{Cause, CodeId, ExitTable, FrameRecipe, Location, SLOT_COUNT, Stub, UNWINDING, helpers, offset};
use crate::signature::Site;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self as clif, InstBuilder, StackSlot, StackSlotData, StackSlotKind};
use cranelift_entity::SecondaryMap;
use std::ops::Range;

/// How many exits may each store a variable themselves: one of an innermost loop's, and any other.
const MAX_STORING_EXITS: [u32; 2] = [6, 2];

#[derive(Clone)]
struct Lowered {
    /// Takes the stub's number.
    block: clif::Block,
    stack: Range<usize>,
    held: Range<usize>,
}

pub struct Exits {
    locations: SecondaryMap<Var, Option<Location>>,
    spills: StackSlot,
    /// Takes the stub's number, and calls the runtime.
    leave: Option<clif::Block>,
    lowered: SecondaryMap<ExitId, Option<Lowered>>,
    /// One instruction's guards come together, and share this.
    last_stub: Option<((ExitId, Site, Cause), clif::Block)>,
    frames: SecondaryMap<FrameId, Option<u32>>,
    table: ExitTable,
}

fn vars_of<'a>(unit: &'a Unit<'_>, exit: ExitId) -> impl Iterator<Item = Var> + 'a {
    unit.exit_vars(Some(exit))
        .chain(unit.exits[exit].held.iter().copied())
        .filter(|&var| unit.constant_of(var).is_none())
}

/// How many exits need each variable, and whether one of them is in a loop that it comes from outside of.
fn count_uses(unit: &Unit<'_>, cfg: &Cfg, defined_in: &SecondaryMap<Var, Option<Block>>) -> Vec<(Var, u32, bool)> {
    let (mut uses, mut seen) = (Vec::new(), SecondaryMap::<ExitId, bool>::new());
    let mut places = SecondaryMap::<Var, Option<(usize, ExitId)>>::new();
    for &block in cfg.order() {
        let data = &unit.blocks[block];
        for exit in data.insts.iter().filter_map(|inst| inst.exit).chain(data.end.exit()) {
            let is_new = !std::mem::replace(&mut seen[exit], true);
            for var in vars_of(unit, exit).filter(|_| is_new) {
                let (place, last) = places[var].map_or((uses.len(), None), |(place, last)| (place, Some(last)));
                uses.extend(last.is_none().then_some((var, 0, false)));
                places[var] = Some((place, exit));
                let is_inside =
                    |each: usize| defined_in[var].is_some_and(|it| !cfg.dominates(cfg.loops()[each].header, it));
                uses[place].1 += u32::from(last != Some(exit));
                uses[place].2 |= cfg.loop_of(block).is_some_and(is_inside);
            }
        }
    }
    uses
}

impl Exits {
    pub fn plan(asm: &mut Assembler, unit: &Unit<'_>, cfg: &Cfg, code: CodeId, is_loop: bool) -> Exits {
        let mut defined_in = SecondaryMap::new();
        for &block in cfg.order() {
            let results = unit.blocks[block].insts.iter().flat_map(|inst| &inst.results);
            unit.blocks[block].params.iter().chain(results).for_each(|&var| defined_in[var] = Some(block));
        }
        let (mut locations, mut slots, mut spills) = (SecondaryMap::new(), 0, 0);
        for (var, exits, is_invariant) in count_uses(unit, cfg, &defined_in) {
            let is_hot = defined_in[var].and_then(|it| cfg.loop_of(it)).is_some_and(|it| cfg.loops()[it].is_innermost);
            let is_spilled =
                is_invariant || exits > MAX_STORING_EXITS[usize::from(!is_hot)] || slots == SLOT_COUNT as u32;
            locations[var] = Some(if is_spilled { Location::Spill(spills) } else { Location::Slot(slots) });
            *(if is_spilled { &mut spills } else { &mut slots }) += 1;
        }
        let spills =
            asm.function().create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8 * spills, 3));
        let table =
            ExitTable { code, is_loop, stubs: Vec::new(), stacks: Vec::new(), frames: Vec::new(), held: Vec::new() };
        Exits {
            locations,
            spills,
            leave: None,
            last_stub: None,
            lowered: SecondaryMap::new(),
            frames: SecondaryMap::new(),
            table,
        }
    }

    /// Call when a variable has been given its value.
    pub fn spill(&self, asm: &mut Assembler, var: Var, value: clif::Value) {
        if let Some(Location::Spill(index)) = self.locations[var] {
            let address = asm.ins().stack_addr(I64, self.spills, 8 * index as i32);
            asm.store(value, address, 0);
        }
    }

    fn location(&self, unit: &Unit<'_>, var: Var) -> Location {
        unit.constant_of(var).map(Location::Constant).or(self.locations[var]).expect("every exit was planned for")
    }

    fn frame(&mut self, unit: &Unit<'_>, id: FrameId) -> u32 {
        if self.frames[id].is_none() {
            let frame = &unit.frames[id];
            self.frames[id] = Some(self.table.frames.len() as u32);
            self.table.frames.push(FrameRecipe {
                site: frame.site,
                registers: frame.registers.clone(),
                attempts: frame.attempts.clone(),
                recipes: frame.recipes.clone(),
                locations: frame.vars.iter().map(|&var| self.location(unit, var)).collect(),
            });
        }
        self.frames[id].unwrap_or_default()
    }

    fn lower(
        &mut self,
        asm: &mut Assembler,
        unit: &Unit<'_>,
        exit: ExitId,
        value_of: impl Fn(Var) -> clif::Value,
    ) -> Lowered {
        let starts = (self.table.stacks.len(), self.table.held.len());
        for &frame in &unit.exits[exit].frames {
            let place = self.frame(unit, frame);
            self.table.stacks.push(place);
        }
        let held: Vec<Location> = unit.exits[exit].held.iter().map(|&word| self.location(unit, word)).collect();
        self.table.held.extend(held);
        let numbered_block = |asm: &mut Assembler| {
            let block = asm.cold_block();
            (block, asm.param(block, I64))
        };
        let mut block = *self.leave.get_or_insert_with(|| numbered_block(asm).0);
        let slot =
            |var: Var| if let Some(Location::Slot(slot)) = self.locations[var] { Some((slot, var)) } else { None };
        let mut stored: Vec<(u32, Var)> = vars_of(unit, exit).filter_map(slot).collect();
        stored.sort_unstable();
        stored.dedup();
        if !stored.is_empty() {
            let (storing, number) = numbered_block(asm);
            asm.switch_to(storing);
            let context = asm.context();
            stored.into_iter().for_each(|(slot, var)| asm.store(value_of(var), context, offset::slot(slot as usize)));
            asm.jump(std::mem::replace(&mut block, storing), &[number]);
        }
        Lowered { block, stack: starts.0..self.table.stacks.len(), held: starts.1..self.table.held.len() }
    }

    /// A cold block that takes an exit on behalf of one instruction.
    pub fn stub(
        &mut self,
        asm: &mut Assembler,
        unit: &Unit<'_>,
        (exit, site, cause): (ExitId, Site, Cause),
        value_of: impl Fn(Var) -> clif::Value,
    ) -> clif::Block {
        if let Some((_, stub)) = self.last_stub.filter(|(key, _)| *key == (exit, site, cause)) {
            return stub;
        }
        let (here, stub) = (asm.current_block(), asm.cold_block());
        self.last_stub = Some(((exit, site, cause), stub));
        let Lowered { block, stack, held } =
            self.lowered[exit].clone().unwrap_or_else(|| self.lower(asm, unit, exit, value_of));
        self.lowered[exit] = Some(Lowered { block, stack: stack.clone(), held: held.clone() });
        asm.switch_to(stub);
        let number = asm.int(self.table.stubs.len() as i64);
        asm.jump(block, &[number]);
        asm.switch_to(here);
        self.table.stubs.push(Stub { site, cause, stack, held });
        stub
    }

    pub fn finish(self, asm: &mut Assembler) {
        let Some(leave) = self.leave else { return };
        asm.switch_to(leave);
        asm.set_among_calls(true);
        let (number, spills) = (asm.function().dfg.block_params(leave)[0], asm.ins().stack_addr(I64, self.spills, 0));
        let table = asm.embed(self.table);
        asm.call_helper(helpers::leave as _, &[table, number, spills]);
        let unwinding = asm.int(UNWINDING as i64);
        asm.ins().return_(&[unwinding, unwinding]);
    }
}
