//! Lowering a verified unit to Cranelift's IR, and that to machine code. Nothing is decided here but how.

mod assembler;
mod backend;
mod calls;
mod cells;
mod exits;
mod frames;
mod objects;
mod scalars;
mod trail;

pub use assembler::EmbeddedConstants;
pub use backend::Backend;

use crate::ir::{Block, Cfg, End, ExitId, Inst, IntOp, Op, Previous, Reason, Type, Unit, Var};
use crate::runtime::helpers::{self, Access, Audit, PrimitiveSite};
use crate::runtime::{Cause, CodeId, REGISTER_ARGS, SLOT_COUNT, offset};
use crate::signature::Site;
use assembler::Assembler;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, F64X2, I8, I32, I64};
use cranelift_codegen::ir::{self as clif, InstBuilder, Value};
use cranelift_entity::SecondaryMap;
use exits::Exits;
use frames::Place;
use retroframe_heap::raw::{Layout, Slot, Storage};
use retroframe_vm::Runtime;
use smallvec::{SmallVec, smallvec};

#[derive(Clone, Copy)]
pub struct Options<'r> {
    pub code: CodeId,
    pub runtime: &'r Runtime,
    /// Whether the unit takes over a frame part of the way through.
    pub is_loop: bool,
    /// Check what each access relies on.
    pub audits: bool,
    /// Make a guard fail every so often although it holds.
    pub sabotages: bool,
}

type Values = SmallVec<[Value; 4]>;

struct Lowering<'a, 'r> {
    unit: &'a Unit<'r>,
    options: Options<'a>,
    asm: Assembler,
    exits: Exits,
    values: SecondaryMap<Var, Option<Value>>,
    blocks: SecondaryMap<Block, Option<clif::Block>>,
}

/// A unit's machine code, and the data that it points to.
pub fn lower(unit: &Unit<'_>, backend: &Backend, options: Options<'_>) -> Result<(Vec<u8>, EmbeddedConstants), String> {
    let (cfg, params) = (Cfg::of(unit), &unit.blocks[Unit::ENTRY].params);
    let blocks = || cfg.order().iter().map(|&block| &unit.blocks[block]);
    let counts = blocks().flat_map(|it| {
        it.insts.iter().map(|inst| inst.args.len().max(inst.results.len())).chain([it.end.args().len()])
    });
    if counts.chain([params.len()]).any(|count| count > SLOT_COUNT) {
        return Err("it is too big".to_owned());
    }
    let (mut asm, registers) = backend.assembler(params.len().min(REGISTER_ARGS));
    let exits = Exits::plan(&mut asm, unit, &cfg, options.code, options.is_loop);
    let mut lowering = Lowering { unit, options, asm, exits, values: SecondaryMap::new(), blocks: SecondaryMap::new() };
    let types = lowering.types_of(params);
    let received = calls::receive(&mut lowering.asm, &registers, &types);
    lowering.define(params, &received);
    let has_call = |&block: &Block| unit.blocks[block].insts.iter().any(|inst| inst.op.is_call());
    let calling_loops: Vec<bool> =
        cfg.loops().iter().map(|it| !it.is_innermost || it.blocks.iter().any(has_call)).collect();
    for &block in cfg.order() {
        lowering.asm.set_among_calls(cfg.loop_of(block).is_none_or(|each| calling_loops[each]));
        lowering.lower_block(block);
    }
    let Lowering { mut asm, exits, .. } = lowering;
    exits.finish(&mut asm);
    let (function, embedded) = asm.finish();
    Ok((backend.compile(function)?, embedded))
}

impl<'r> Lowering<'_, 'r> {
    fn types_of(&self, vars: &[Var]) -> Vec<clif::Type> {
        let machine_type = |&var: &Var| match self.unit.ty(var) {
            Type::Float => F64,
            Type::Lanes => F64X2,
            Type::Bool => I8,
            Type::Int | Type::Address | Type::Word(_) => I64,
        };
        vars.iter().map(machine_type).collect()
    }

    fn define(&mut self, vars: &[Var], values: &[Value]) {
        for (&var, &value) in vars.iter().zip(values) {
            self.values[var] = Some(value);
            self.exits.spill(&mut self.asm, var, value);
        }
    }

    /// A constant is made afresh for each use, so that it takes no register in between.
    fn value(&mut self, var: Var) -> Value {
        match (self.unit.constant_of(var), self.unit.ty(var)) {
            (None, _) => self.values[var].expect("a verified unit defines what it uses"),
            (Some(0), Type::Float) => self.asm.ins().f64const(0.0),
            (Some(bits), Type::Float) => self.asm.double(bits),
            (Some(bits), Type::Lanes) => self.asm.lanes(bits),
            (Some(bits), ty) => self.asm.ins().iconst(if ty == Type::Bool { I8 } else { I64 }, bits as i64),
        }
    }

    fn values(&mut self, vars: &[Var]) -> Values {
        vars.iter().map(|&var| self.value(var)).collect()
    }

    fn constant(&self, var: Var) -> Option<i64> {
        self.unit.constant_of(var).map(|bits| bits as i64)
    }

    fn block(&mut self, block: Block) -> clif::Block {
        self.blocks[block].unwrap_or_else(|| {
            let lowered = self.asm.block();
            self.types_of(&self.unit.blocks[block].params).into_iter().for_each(|ty| _ = self.asm.param(lowered, ty));
            *self.blocks[block].insert(lowered)
        })
    }

    fn stub(&mut self, exit: ExitId, site: Site, is_routine: bool) -> clif::Block {
        let cause = match self.unit.exits[exit].reason {
            Reason::Guard if !is_routine => Cause::Failure,
            Reason::Guard => Cause::Routine,
            Reason::Leave => Cause::Finished,
            Reason::Interpret => Cause::Unsupported,
            Reason::Unwind => Cause::Unwinding,
        };
        let value_of = |var| self.values[var].expect("a verified unit defines what it uses");
        self.exits.stub(&mut self.asm, self.unit, (exit, site, cause), value_of)
    }

    fn lower_block(&mut self, block: Block) {
        let data = &self.unit.blocks[block];
        if let Some(lowered) = self.blocks[block] {
            self.asm.switch_to(lowered);
            let params = self.asm.function().dfg.block_params(lowered).to_vec();
            self.define(&data.params, &params);
        }
        for inst in &data.insts {
            let args = self.values(&inst.args);
            if self.options.audits {
                self.audit(inst, &args);
            }
            let results = match inst.exit {
                Some(exit) => self.lower_exiting(inst, &args, exit),
                None if inst.op.sees_counts() || inst.results.is_empty() => self.lower_action(inst, &args),
                None => smallvec![self.lower_computation(inst, &args)],
            };
            self.define(&inst.results, &results);
        }
        let args = self.values(data.end.args());
        match data.end {
            End::Jump(target, _) => {
                let target = self.block(target);
                self.asm.jump(target, &args);
            }
            End::Branch(_, targets) => {
                let [yes, no] = targets.map(|target| self.block(target));
                self.asm.branch(args[0], yes, no);
            }
            End::Exit(exit, site) => {
                let stub = self.stub(exit, site, false);
                self.asm.jump(stub, &[]);
            }
            End::Return(_) => calls::return_from_unit(&mut self.asm, &args),
            End::Open => unreachable!("a verified unit has no open block"),
        }
    }

    fn place_of_row(&mut self, column: Value, slot: Slot, row: Value, row_var: Var) -> Place {
        let constant = self.constant(row_var);
        frames::place_of_row(&mut self.asm, (column, 0), slot.storage.bytes(), row, constant)
    }

    fn lower_computation(&mut self, inst: &Inst<'r>, args: &[Value]) -> Value {
        let (constant, is_lanes) =
            (inst.args.last().and_then(|&it| self.constant(it)), self.unit.ty(inst.results[0]) == Type::Lanes);
        let asm = &mut self.asm;
        match inst.op {
            Op::Int(IntOp::And) if constant == Some(u32::MAX.into()) => scalars::low_bits(asm, args[0]),
            Op::Int(op) => scalars::int_op(asm, op, args),
            Op::MultiplyOverflows => asm.ins().smul_overflow(args[0], args[1]).1,
            Op::UnsignedDivide => asm.ins().udiv(args[0], args[1]),
            Op::Divide(division) => scalars::divide(asm, division, args[0], args[1], constant),
            Op::Reciprocal => scalars::reciprocal(asm, args[0]),
            Op::DivideByReciprocal(division) => scalars::divide_by_reciprocal(asm, division, args[0], args[1], args[2]),
            Op::Compare(condition) => scalars::compare(asm, condition, args[0], args[1]),
            Op::Not => asm.not(args[0]),
            Op::Float(op) => scalars::float_op(asm, op, args),
            Op::FloatCompare(condition) => scalars::float_compare(asm, condition, args[0], args[1]),
            Op::Math(_, address) => asm.call_math(address, args),
            Op::Select => asm.ins().select(args[0], args[1], args[2]),
            Op::Convert(conversion) => scalars::convert(asm, conversion, args[0]),
            Op::Box(tag) => scalars::box_scalar(asm, tag, args[0]),
            Op::Unbox(tag) => scalars::unbox(asm, tag, args[0]),
            Op::Is(tag) => scalars::is_tagged(asm, tag, args[0]),
            Op::Identical => asm.ins().icmp(IntCC::Equal, args[0], args[1]),
            Op::Character => {
                let (table, code) = (
                    asm.address(self.options.runtime.characters.as_ptr()),
                    asm.ins().band_imm_s(args[0], frames::LAST_ASCII),
                );
                let (base, offset) = frames::place_of_row(asm, (table, 8), 8, code, None);
                asm.load(I64, base, offset)
            }
            Op::Pick(ref constants) => {
                let table = asm.embed_table(constants);
                let (base, offset) = frames::place_of_row(asm, (table, 0), 8, args[0], constant);
                asm.load(if self.unit.ty(inst.results[0]) == Type::Float { F64 } else { I64 }, base, offset)
            }
            Op::InSet(ref members) => {
                let table = asm.embed_table(members);
                let entry = asm.ins().iadd(table, args[0]);
                asm.load(I8, entry, 0)
            }
            Op::LayoutOf { is_object } => frames::layout_of(asm, args[0], is_object),
            Op::IsLayout(layout) => asm.compare(IntCC::Equal, args[0], layout.address() as i64),
            Op::ClassOf => frames::class_of(asm, args[0]),
            Op::Refresh(slot) => frames::refresh(asm, args[0], args[1], |asm| match (slot?, &args[2..]) {
                (_, &[array, column, row]) => Some((array, frames::place_of_row(asm, (column, 0), 8, row, None))),
                (slot, rest) => Some((rest[0], (rest[0], slot.at() as i32))),
            }),
            Op::Length(_) => frames::length(asm, args[0]),
            Op::Capacity(_) => frames::capacity(asm, args[0]),
            Op::Column(layout, number) => frames::column(asm, args[0], &layout, number),
            Op::Load(_, slot) => frames::load(asm, slot.storage, (args[0], slot.at() as i32)),
            Op::LoadField(layout) => {
                let place = frames::place_of_row(asm, (args[0], layout.words[0].at() as i32), 8, args[1], constant);
                frames::load(asm, Storage::Word, place)
            }
            Op::LoadRow(_, slot) => {
                let place = frames::place_of_row(asm, (args[1], 0), slot.storage.bytes(), args[2], constant);
                if is_lanes { frames::load_lanes(asm, place) } else { frames::load(asm, slot.storage, place) }
            }
            Op::LoadEntry(_) => {
                let place = frames::place_of_row(asm, (args[1], 8), 8, args[2], None);
                frames::load(asm, Storage::Word, place)
            }
            Op::Text(ref op) => frames::text_op(asm, op, args),
            _ => unreachable!("this is no computation"),
        }
    }

    fn lower_action(&mut self, inst: &Inst<'r>, args: &[Value]) -> Values {
        let (asm, constant) = (&mut self.asm, inst.args.first().and_then(|&it| self.unit.constant_of(it)));
        match inst.op {
            Op::Assume(_) => {}
            Op::AuditRange(low, high) => {
                let bounds = [low, high].map(|bound| asm.int(bound));
                asm.call_helper(helpers::audit_range as _, &[args[0], bounds[0], bounds[1]]);
            }
            Op::Allocate(layout, ref slots) => {
                let record = objects::allocate(asm, &layout);
                slots
                    .iter()
                    .zip(args)
                    .for_each(|(slot, &it)| frames::store(asm, slot.storage, it, (record, slot.at() as i32)));
                return smallvec![record];
            }
            Op::MakeRecord(shape) => {
                let (shape, count) = (asm.embed(shape), asm.int(args.len() as i64));
                return smallvec![calls::call_with_slots(asm, helpers::make_record as _, args, &[shape, count])];
            }
            Op::Buffer(node) => {
                let node = asm.address(node.0);
                return smallvec![asm.call_helper(helpers::buffer as _, &[args[0], node, args[1]])];
            }
            Op::Store(_, ref slots, previous) => return smallvec![self.store(inst, args, slots, previous)],
            Op::Take(_, ref slots) => {
                let take = |(&slot, &column): (&Slot, &Value)| {
                    let (base, offset) = self.place_of_row(column, slot, args[1], inst.args[1]);
                    let (word, zero) = (self.asm.load(I64, base, offset), self.asm.int(0));
                    self.asm.store(zero, base, offset);
                    word
                };
                return [args[0]].into_iter().chain(slots.iter().zip(&args[2..]).map(take)).collect();
            }
            Op::Truncate(_) => {
                frames::set_length(asm, args[0], args[1]);
                return smallvec![args[0]];
            }
            // The key of a struct that came from a table is a constant too, but is counted.
            Op::Retain(_) if constant.is_some_and(|bits| self.options.runtime.is_permanent(bits)) => {
                objects::retain_permanent(asm)
            }
            Op::Retain(fact) => objects::retain(asm, args[0], fact),
            Op::Release(fact) => objects::release(asm, args[0], fact),
            Op::Dismantle(layout, ref slots) => objects::dismantle(asm, &layout, args[0], slots, &args[1..]),
            Op::Cut => _ = asm.call_helper(helpers::cut as _, &[]),
            Op::Fail => _ = asm.call_helper(helpers::fail as _, args),
            _ => unreachable!("this is no action, or has an exit"),
        }
        Values::new()
    }

    fn store(&mut self, inst: &Inst<'r>, args: &[Value], slots: &[Slot], previous: Previous) -> Value {
        let mut old = Values::new();
        for (&slot, pair) in slots.iter().zip(args[2..].chunks(2)) {
            let place = self.place_of_row(pair[0], slot, args[1], inst.args[1]);
            if slot.storage == Storage::Word && previous == Previous::Full {
                old.push(self.asm.load(I64, place.0, place.1));
            }
            frames::store(&mut self.asm, slot.storage, pair[1], place);
        }
        if previous == Previous::Appended {
            let is_lanes = inst.args.iter().any(|&arg| self.unit.ty(arg) == Type::Lanes);
            let length = if is_lanes { self.asm.ins().iadd_imm_s(args[1], 1) } else { args[1] };
            frames::set_length(&mut self.asm, args[0], length);
        }
        old.into_iter().for_each(|word| objects::release(&mut self.asm, word, None));
        args[0]
    }

    fn lower_exiting(&mut self, inst: &Inst<'r>, args: &[Value], exit: ExitId) -> Values {
        let stub = self.stub(exit, inst.site, matches!(inst.op, Op::Poll | Op::Step | Op::CheckStack));
        let (types, asm) = (self.types_of(&inst.results), &mut self.asm);
        if self.options.sabotages && self.unit.exits[exit].reason == Reason::Guard {
            let left = asm.context_field(I64, offset::SABOTAGE);
            let left = asm.ins().iadd_imm_s(left, -1);
            asm.set_context_fields(offset::SABOTAGE, &[left]);
            asm.unless(left, stub);
        }
        let holds = match inst.op {
            Op::Guard { .. } => args[0],
            Op::CheckRow { is_positive: true, .. } => asm.ins().icmp(IntCC::SignedLessThanOrEqual, args[0], args[1]),
            Op::CheckRow { has_moved, .. } => {
                if has_moved {
                    let is_negative = asm.compare(IntCC::SignedLessThan, args[1], 0);
                    asm.branch_off(is_negative, stub, &[]);
                }
                let from_zero = asm.ins().iadd_imm_s(args[0], -1);
                asm.ins().icmp(IntCC::UnsignedLessThan, from_zero, args[1])
            }
            Op::Poll => {
                let flag = asm.context_field(I64, offset::INTERRUPT_FLAG);
                let raised = asm.acquire(I32, flag, 0);
                asm.compare(IntCC::Equal, raised, 0)
            }
            Op::Step => {
                let fuel = asm.context_field(I64, offset::FUEL);
                let left = asm.load(I64, fuel, 0);
                let left = asm.ins().iadd_imm_s(left, -1);
                asm.store(left, fuel, 0);
                asm.compare(IntCC::SignedGreaterThanOrEqual, left, 0)
            }
            Op::CheckStack => {
                let (stack, limit) = (asm.ins().get_stack_pointer(I64), asm.context_field(I64, offset::STACK_LIMIT));
                asm.ins().icmp(IntCC::UnsignedGreaterThan, stack, limit)
            }
            _ => return lower_fallible(asm, self.options.runtime, inst, args, &types, stub),
        };
        asm.unless(holds, stub);
        args.iter().copied().take(inst.results.len()).collect()
    }

    /// Checks, for each column that an instruction reaches, what it relies on.
    fn audit(&mut self, inst: &Inst<'r>, args: &[Value]) {
        let Some(layout) = inst.op.frame_layout() else { return };
        let is_unique = self.unit.ty(inst.args[0]) == Type::UNIQUE;
        let access = match inst.op {
            Op::Store(.., Previous::Appended) => Access::Append(is_unique),
            ref op if op.writes() => Access::Write(is_unique),
            _ => Access::Read,
        };
        let columns: Vec<(Slot, Value, Value)> = match &inst.op {
            Op::LoadRow(_, slot) => vec![(*slot, args[2], args[1])],
            Op::Store(_, slots, _) => {
                slots.iter().zip(args[2..].chunks(2)).map(|(&it, pair)| (it, args[1], pair[0])).collect()
            }
            Op::Take(_, slots) => {
                slots.iter().zip(&args[2..]).map(|(&slot, &column)| (slot, args[1], column)).collect()
            }
            _ => Vec::new(),
        };
        let columns = columns.into_iter().map(|(slot, row, column)| (Some(slot.at()), row, column));
        for (column, row, address) in columns.chain([(None, args[0], args[0])]) {
            let audit = self.asm.embed(Audit { layout: std::ptr::from_ref::<Layout>(layout).addr(), column, access });
            self.asm.call_helper(helpers::audit as _, &[audit, args[0], row, address]);
        }
    }
}

/// An operation that does something, unless it goes to `stub`.
fn lower_fallible(
    asm: &mut Assembler,
    runtime: &Runtime,
    inst: &Inst<'_>,
    args: &[Value],
    types: &[clif::Type],
    stub: clif::Block,
) -> Values {
    let Site { instance, pc } = inst.site;
    match &inst.op {
        Op::NewArray(layout) => return smallvec![objects::new_array(asm, layout, args[0], stub)],
        Op::Claim { .. } => objects::claim(asm, args[0], stub),
        Op::Cell(access, layout) => {
            return cells::access(asm, &runtime.heap, (*access, layout.map(|it| it.0)), args, stub).into();
        }
        Op::Concatenate => {
            let joined = asm.call_helper(helpers::concatenate as _, args);
            asm.unless(joined, stub);
            return smallvec![joined];
        }
        Op::Reserve(_) => frames::reserve(asm, args[0], args[1], stub),
        Op::Unshare(plain) => {
            let ((done, writable), shared) = (asm.meeting(I64), asm.cold_block());
            objects::require_unique(asm, args[0], shared);
            asm.jump(done, &args[..1]);
            asm.switch_to(shared);
            if let Some(layout) = plain {
                let unlogged = asm.cold_block();
                trail::log_row(asm, args[0], layout.0, args[1], unlogged);
                asm.jump(done, &args[..1]);
                asm.switch_to(unlogged);
            }
            let site = asm.embed((instance, pc));
            let unshared = asm.call_helper(helpers::unshare as _, &[args[0], args[1], args[2], site]);
            asm.unless(unshared, stub);
            asm.arrive(done, &[unshared]);
            return smallvec![writable];
        }
        Op::Call { callee, catches } => return calls::call_unit(asm, callee, args, types, *catches, stub).into(),
        Op::Primitive(primitive) => {
            let (count, wants_second) = (args.len(), types.len() > 1);
            let site = asm.embed(PrimitiveSite { primitive: primitive.0, pc, count, wants_second });
            let instance = asm.address(runtime.instance(instance));
            let first = calls::call_with_slots(asm, helpers::call_primitive as _, args, &[site, instance]);
            calls::leave_if_unwinding(asm, first, stub);
            return [first].into_iter().chain(wants_second.then(|| asm.context_field(I64, offset::slot(0)))).collect();
        }
        Op::Choicepoint | Op::RollBack => {
            let count = asm.int(args.len() as i64);
            let helper = if inst.op == Op::RollBack { helpers::roll_back as _ } else { helpers::choicepoint as _ };
            let status = calls::call_with_slots(asm, helper, args, &[count]);
            calls::leave_if_unwinding(asm, status, stub);
            return calls::receive(asm, &[], types).into();
        }
        _ => unreachable!("this has no exit"),
    }
    smallvec![args[0]]
}
