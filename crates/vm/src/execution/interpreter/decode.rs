//! The form of bytecode that the [fast path](super::fast_path) runs.
//!
//! Invariant: a code has one [`Instruction`] for each of its ops, at the same pc, so a frame means the same in both
//! forms. An instruction that stands for several ops is followed by the later ones, decoded as usual.

use crate::primitives::Intrinsic;
use crate::runtime::{Decision, Runtime};
use retroframe_compiler::bytecode::{BinaryOp, Code, Dest, Op, Operand, Pc, Reg};
use retroframe_compiler::program::{ClassId, ClassKind, CodeId, Constant, FunctionId, Program, SourceId, TypeId};
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, OnceLock};

/// An op with more operands or results is [`Action::General`].
pub const MAX_OPERANDS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Left to [`execute`](super::execute).
    General,
    Copy,
    Drop,
    CheckSet,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Exponent,
    LessThan,
    Equal,
    /// A comparison, and the branch on its result.
    BranchLessThan,
    BranchEqual,
    Not,
    Call,
    /// These are calls, for which dispatch gives a known primitive if the first operand is an Array.
    Length,
    Element,
    SetElement,
    /// The same, if it is a Struct. The key is a constant.
    Field,
    SetField,
    /// `a[i] += x` and its kin: a call that takes the element out, an operator, and a call that puts it back.
    UpdateElement,
    UpdateField,
    /// The call that gives a `for` its next value, and the tests of whether there is one.
    NextElement,
    Make,
    Unpack,
    Unwrap,
    Is,
    Branch,
    BranchIs,
    BranchIsNumber,
    BranchIsSingleton,
    Jump,
    LoopHead,
    CountedLoopHead,
    Return,
    ReturnOne,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Keep,
    Last,
    Const,
}

/// A compact [`Operand`].
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub index: u16,
    pub access: Access,
}

/// A compact [`Dest`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(pub u16);

impl Slot {
    pub const NOWHERE: Slot = Slot(u16::MAX);

    fn of(dest: Dest) -> Option<Slot> {
        let Some(register) = dest else { return Some(Slot::NOWHERE) };
        u16::try_from(register.0).ok().map(Slot).filter(|&slot| slot != Slot::NOWHERE)
    }
}

impl Source {
    fn of(operand: Operand) -> Option<Source> {
        let (index, access) = match operand {
            Operand::Keep(register) => (Slot::of(Some(register))?.0, Access::Keep),
            Operand::Last(register) => (Slot::of(Some(register))?.0, Access::Last),
            Operand::Const(constant) => (constant.0.try_into().ok()?, Access::Const),
        };
        Some(Source { index, access })
    }
}

pub struct Instruction {
    pub action: Action,
    pub is_loop_head: bool,
    /// Whether the next instruction is a [`Action::Field`] that makes the only use of this one's result.
    pub feeds_field: bool,
    /// The outcome on which a branch jumps.
    pub when: bool,
    /// The operator of an update.
    pub operator: BinaryOp,
    operand_count: u8,
    dest_count: u8,
    pub pc: Pc,
    /// How many instructions further on a jump lands.
    pub distance: i32,
    /// A shape, a type or a singleton's class.
    pub id: u32,
    /// What the instruction last found out about a shape or a class; zero at first.
    pub memo: AtomicU32,
    /// An update has its right side third.
    pub operands: [Source; MAX_OPERANDS],
    /// An update has its final destination third.
    pub dests: [Slot; MAX_OPERANDS],
    /// For an operator, the register that each operand vacates, or else the destination: emptying both needs no test.
    pub vacated: [Slot; 2],
}

impl Instruction {
    #[inline(always)]
    pub fn operands(&self) -> &[Source] {
        &self.operands[..usize::from(self.operand_count).min(MAX_OPERANDS)]
    }

    #[inline(always)]
    pub fn dests(&self) -> &[Slot] {
        &self.dests[..usize::from(self.dest_count).min(MAX_OPERANDS)]
    }

    fn general(pc: Pc) -> Instruction {
        Instruction {
            action: Action::General,
            is_loop_head: false,
            feeds_field: false,
            when: false,
            operator: BinaryOp::Add,
            operand_count: 0,
            dest_count: 0,
            pc,
            distance: 0,
            id: 0,
            memo: AtomicU32::new(0),
            operands: [Source { index: 0, access: Access::Const }; MAX_OPERANDS],
            dests: [Slot::NOWHERE; MAX_OPERANDS],
            vacated: [Slot::NOWHERE; 2],
        }
    }

    /// `None` if the operands or the results do not fit.
    fn new(action: Action, pc: Pc, operands: &[Operand], dests: &[Dest]) -> Option<Instruction> {
        let mut instruction = Instruction { action, ..Instruction::general(pc) };
        for (index, &operand) in operands.iter().enumerate() {
            *instruction.operands.get_mut(index)? = Source::of(operand)?;
        }
        for (index, &dest) in dests.iter().enumerate() {
            *instruction.dests.get_mut(index)? = Slot::of(dest)?;
        }
        Some(Instruction { operand_count: operands.len() as u8, dest_count: dests.len() as u8, ..instruction })
    }

    fn jumping(self, when: bool, target: Pc) -> Option<Instruction> {
        Some(Instruction { when, distance: (i64::from(target) - i64::from(self.pc)).try_into().ok()?, ..self })
    }
}

/// Decodes each code when it is first called.
pub struct Decoder {
    codes: Box<[OnceLock<Arc<[Instruction]>>]>,
    /// What a call of each function is, if its operands suit.
    calls: Box<[OnceLock<Action>]>,
}

impl Decoder {
    pub fn new(program: &Program) -> Decoder {
        Decoder {
            codes: program.codes.iter().map(|_| OnceLock::new()).collect(),
            calls: program.functions.iter().map(|_| OnceLock::new()).collect(),
        }
    }

    pub fn instructions(&self, runtime: &Runtime, id: CodeId) -> Arc<[Instruction]> {
        let code = runtime.code(id);
        let instruction = |pc: Pc| Instruction {
            is_loop_head: matches!(code.ops[pc as usize], Op::LoopHead { .. }),
            ..self.decode(runtime, code, pc).unwrap_or_else(|| Instruction::general(pc))
        };
        self.codes[id.index()].get_or_init(|| chained((0..code.ops.len() as Pc).map(instruction).collect())).clone()
    }

    fn decode(&self, runtime: &Runtime, code: &Code, pc: Pc) -> Option<Instruction> {
        let (op, later) = code.ops[pc as usize..].split_first()?;
        let new = |action, dests: &[Dest]| Instruction::new(action, pc, op.operands(), dests);
        let keeping = |action, registers: &[Reg]| {
            let operands: Vec<Operand> = registers.iter().copied().map(Operand::Keep).collect();
            Instruction::new(action, pc, &operands, &[registers.first().copied()])
        };
        match *op {
            Op::Copy { dest, .. } => new(Action::Copy, &[dest]),
            Op::Drop { ref registers } => keeping(Action::Drop, registers),
            Op::CheckSet { register } => keeping(Action::CheckSet, &[register]),
            Op::Binary { op, dest: Some(dest), .. } => operator(new(Action::General, &[Some(dest)])?, op, dest, later),
            Op::Binary { dest: None, .. } => None,
            Op::Not { dest, .. } => new(Action::Not, &[dest]),
            Op::Call { function, ref args, ref results } => {
                let action = *self.calls[function.index()].get_or_init(|| action_for(runtime, function));
                let call = || new(Action::Call, results);
                special_call(&runtime.program, Instruction { action, ..call()? }, args, results, later).or_else(call)
            }
            Op::Make { dest, shape, .. } => {
                runtime.record_shape(shape).and(Some(Instruction { id: shape.0, ..new(Action::Make, &[dest])? }))
            }
            Op::Unpack { shape, ref fields, .. } => Some(Instruction { id: shape.0, ..new(Action::Unpack, fields)? }),
            Op::Unwrap { dest, .. } => new(Action::Unwrap, &[dest]),
            Op::Is { dest, ty, .. } => Some(Instruction { id: ty.0, ..new(Action::Is, &[dest])? }),
            Op::Branch { when, target, .. } => new(Action::Branch, &[])?.jumping(when, target),
            Op::BranchIs { ty, when, target, .. } => {
                let (action, id) = type_test(&runtime.program, ty);
                Instruction { id, ..new(action, &[])? }.jumping(when, target)
            }
            Op::Jump { target } => new(Action::Jump, &[])?.jumping(true, target),
            Op::LoopHead { counter: None, .. } => Instruction::new(Action::LoopHead, pc, &[], &[]),
            Op::LoopHead { counter: Some(counter), .. } => {
                keeping(Action::CountedLoopHead, &[counter.position, counter.last])?.jumping(true, counter.done)
            }
            Op::Return { ref values } => new(if values.len() == 1 { Action::ReturnOne } else { Action::Return }, &[]),
            Op::Open { .. }
            | Op::Close { .. }
            | Op::Raise { .. }
            | Op::Trace { .. }
            | Op::Attempt { .. }
            | Op::Commit => None,
        }
    }
}

fn chained(mut instructions: Vec<Instruction>) -> Arc<[Instruction]> {
    for pc in 1..instructions.len() {
        let (action, Source { index, access }) = (instructions[pc].action, instructions[pc].operands[0]);
        let feeder = &mut instructions[pc - 1];
        feeder.feeds_field = (action, access) == (Action::Field, Access::Last) && feeder.dests[0] == Slot(index);
    }
    instructions.into()
}

fn operator(mut instruction: Instruction, op: BinaryOp, dest: Reg, later: &[Op]) -> Option<Instruction> {
    let vacated =
        |source: Source| if source.access == Access::Last { Slot(source.index) } else { instruction.dests[0] };
    instruction.vacated = [vacated(instruction.operands[0]), vacated(instruction.operands[1])];
    if let (BinaryOp::LessThan | BinaryOp::Equal, Some(&Op::Branch { condition, when, target })) = (op, later.first())
        && condition == Operand::Last(dest)
    {
        let action = if op == BinaryOp::Equal { Action::BranchEqual } else { Action::BranchLessThan };
        return Instruction { action, ..instruction }.jumping(when, target);
    }
    let action = match op {
        BinaryOp::Add => Action::Add,
        BinaryOp::Subtract => Action::Subtract,
        BinaryOp::Multiply => Action::Multiply,
        BinaryOp::Divide => Action::Divide,
        BinaryOp::Modulo => Action::Modulo,
        BinaryOp::Exponent => Action::Exponent,
        BinaryOp::LessThan => Action::LessThan,
        BinaryOp::Equal => Action::Equal,
    };
    Some(Instruction { action, ..instruction })
}

/// Asks dispatch what the function does with an Array and a Number, and with a Struct and a String.
fn action_for(runtime: &Runtime, id: FunctionId) -> Action {
    let function = &runtime.program.functions[id.index()];
    if function.source != SourceId::CORE || function.arity > 3 {
        return Action::Call;
    }
    let decide = |classes: [ClassId; 2]| match runtime.decide(id, &|argument| classes.get(argument).copied()) {
        Decision::Primitive(primitive) => (primitive.intrinsic, ""),
        Decision::Method(code) if runtime.code(code).source == SourceId::CORE => (None, &*function.name),
        _ => (None, ""),
    };
    match (decide([ClassId::ARRAY, ClassId::NUMBER]), decide([ClassId::STRUCT, ClassId::STRING])) {
        ((Some(Intrinsic::ArraySize), _), _) => Action::Length,
        ((Some(Intrinsic::ArrayGet), _), _) => Action::Element,
        ((Some(Intrinsic::ArraySet), _), _) => Action::SetElement,
        ((_, "startUpdateIndex"), _) => Action::UpdateElement,
        ((_, "loopItem"), _) => Action::NextElement,
        (_, (Some(Intrinsic::StructGet), _)) => Action::Field,
        (_, (Some(Intrinsic::StructSet), _)) => Action::SetField,
        (_, (_, "startUpdate")) => Action::UpdateField,
        _ => Action::Call,
    }
}

/// Completes a call that has an action of its own, if its operands and the ops after it suit that.
fn special_call(
    program: &Program,
    mut call: Instruction,
    args: &[Operand],
    results: &[Dest],
    later: &[Op],
) -> Option<Instruction> {
    let constant = |position: usize| match *args.get(position)? {
        Operand::Const(constant) => Some(&program.constants[constant.index()]),
        _ => None,
    };
    let &[Operand::Keep(container) | Operand::Last(container), ..] = args else { return None };
    let is_read = matches!(call.action, Action::Length | Action::Element | Action::Field);
    let needs_name = matches!(call.action, Action::Field | Action::SetField | Action::UpdateField);
    if (!is_read && args[0] != Operand::Last(container)) || (needs_name && !matches!(constant(1)?, Constant::String(_)))
    {
        return None;
    }
    match (call.action, results, later) {
        (Action::UpdateElement | Action::UpdateField, &[Some(old), Some(rest)], [change, put_back, ..]) => {
            let (
                &Op::Binary { op, dest: Some(new), operands: [left, right], .. },
                Op::Call { function, args, results },
            ) = (change, put_back)
            else {
                return None;
            };
            let function = &program.functions[function.index()];
            let is_update = left == Operand::Last(old)
                && right.register() != Some(rest)
                && (function.source, &*function.name) == (SourceId::CORE, "at")
                && **args == [Operand::Last(rest), Operand::Last(new)];
            (call.operator, call.operands[2], call.dests[2]) = (op, Source::of(right)?, Slot::of(*results.first()?)?);
            is_update.then_some(call)
        }
        (Action::UpdateElement | Action::UpdateField, ..) => None,
        (Action::NextElement, &[item, cursor], _) => {
            let is_skipped = |op: &&Op| match **op {
                Op::BranchIs { source: Operand::Keep(tested), ty, when: true, .. } => {
                    Some(tested) == item && type_test(program, ty).0 == Action::BranchIsSingleton
                }
                _ => false,
            };
            call.distance = 1 + later.iter().take(2).take_while(is_skipped).count() as i32;
            let gives_values = *constant(2)? == Constant::Singleton(program.core_class("EnumerateValues")?);
            (gives_values && cursor == Some(container) && matches!(args[1], Operand::Keep(_))).then_some(call)
        }
        (Action::NextElement, ..) => None,
        _ => Some(call),
    }
}

/// The action that branches on a type, and its id.
fn type_test(program: &Program, ty: TypeId) -> (Action, u32) {
    let members = &program.types[ty.index()].members;
    let is_one_class = members.iter().map(|word| word.count_ones()).sum::<u32>() == 1 && ty != TypeId::INTEGER;
    let first = (0..).zip(members).find(|(_, word)| **word != 0).map(|(at, word)| 64 * at + word.trailing_zeros());
    match first.filter(|_| is_one_class).map(ClassId) {
        Some(ClassId::NUMBER) => (Action::BranchIsNumber, 0),
        Some(class) if program.classes[class.index()].kind == ClassKind::Singleton => {
            (Action::BranchIsSingleton, class.0)
        }
        _ => (Action::BranchIs, ty.0),
    }
}
