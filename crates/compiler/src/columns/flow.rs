//! Runs one code on abstract values. Both sides of a branch are taken, and a loop goes round until its head is stable.

use super::analysis::{Analysis, Receiver};
use super::rules;
use super::value::{Kind, Value};
use crate::bytecode::{Dest, Op, Operand, Pc};
use crate::program::{ClassId, ClassKind, CodeId, Constant, FunctionId, Program, Shape, SourceId};
use rustc_hash::FxHashMap;

type Registers<'p> = Vec<Value<'p>>;

/// Gives the code's results, or none if it never returns.
pub fn run<'p>(
    analysis: &mut Analysis<'p>,
    code: CodeId,
    mut registers: Registers<'p>,
    receiver: Receiver,
) -> Vec<Value<'p>> {
    let code = analysis.code(code);
    registers.resize(code.register_names.len(), Value::default());
    let mut states = States::default();
    let (mut current, mut results, mut pc) = (Some(registers), Vec::new(), 0);
    while let Some(op) = code.ops.get(pc as usize) {
        analysis.move_to(code.source, code.spans[pc as usize]);
        if !analysis.spend(1) {
            break;
        }
        let Some(mut registers) = states.enter(analysis, pc, current.take(), matches!(op, Op::LoopHead { .. })) else {
            pc += 1;
            continue;
        };
        let operands: Vec<Value> =
            op.operands().iter().map(|&it| read(analysis.program(), &mut registers, it)).collect();
        let mut falls_through = op.falls_through();
        match op {
            Op::Drop { registers: dead } => dead.iter().for_each(|it| registers[it.0 as usize] = Value::default()),
            Op::Jump { target } if *target <= pc => {
                if states.arrive(analysis, *target, &registers) {
                    pc = *target;
                    continue;
                }
            }
            // Only the test for EnumerateValues ever sees this kind.
            Op::BranchIs { when: true, target, .. } if operands[0] == Value::of(Kind::Unkeyed) => {
                states.arrive(analysis, *target, &registers);
                falls_through = false;
            }
            Op::LoopHead { counter: Some(counter), .. } => {
                registers[counter.position.0 as usize] = Value::data();
                states.arrive(analysis, counter.done, &registers);
            }
            Op::Attempt { failed, caught, .. } => {
                for (handler, kind) in [(Some(*failed), Kind::Unknown), (*caught, Kind::Error)] {
                    let Some(handler) = handler else { continue };
                    let mut restored = registers.clone();
                    write(&mut restored, handler.value, Value::of(kind));
                    states.arrive(analysis, handler.target, &restored);
                }
            }
            Op::Trace { .. } => {
                let variables = code.register_names.iter().zip(&registers).filter(|(name, _)| name.is_some());
                variables.for_each(|(_, value)| analysis.hand_over(value, Receiver::Output));
            }
            Op::Return { .. } => {
                operands.iter().for_each(|value| analysis.hand_over(value, receiver));
                merge(analysis, &mut results, &operands);
            }
            _ => {
                let values = evaluate(analysis, op, operands);
                op.dests().zip(values).for_each(|(&dest, value)| write(&mut registers, dest, value));
                op.targets().for_each(|&target| _ = states.arrive(analysis, target, &registers));
            }
        }
        current = falls_through.then_some(registers);
        pc += 1;
    }
    results
}

/// The registers at the places that are jumped to.
#[derive(Default)]
struct States<'p>(FxHashMap<Pc, Registers<'p>>);

impl<'p> States<'p> {
    /// Says whether that adds anything.
    fn arrive(&mut self, analysis: &mut Analysis<'p>, target: Pc, registers: &[Value<'p>]) -> bool {
        merge(analysis, self.0.entry(target).or_default(), registers)
    }

    /// The registers for an instruction, if anything reaches it. A loop's head remembers all that it has had.
    fn enter(
        &mut self,
        analysis: &mut Analysis<'p>,
        pc: Pc,
        from_previous: Option<Registers<'p>>,
        is_loop_head: bool,
    ) -> Option<Registers<'p>> {
        if !is_loop_head && !self.0.contains_key(&pc) {
            return from_previous;
        }
        from_previous.inspect(|registers| _ = self.arrive(analysis, pc, registers));
        if is_loop_head { self.0.get(&pc).cloned() } else { self.0.remove(&pc) }
    }
}

/// Widens `known` to cover `more`, and says whether it had to.
fn merge<'p>(analysis: &mut Analysis<'p>, known: &mut Vec<Value<'p>>, more: &[Value<'p>]) -> bool {
    analysis.spend(more.iter().map(|value| 1 + value.size() / 8).sum());
    known.resize(more.len(), Value::default());
    let mut has_grown = false;
    for (known, more) in known.iter_mut().zip(more).filter(|(known, more)| **known != **more) {
        let wider = known.or(more);
        has_grown |= wider != *known;
        *known = wider;
    }
    has_grown
}

fn read<'p>(program: &'p Program, registers: &mut Registers<'p>, operand: Operand) -> Value<'p> {
    match operand {
        Operand::Keep(register) => registers[register.0 as usize].clone(),
        Operand::Last(register) => std::mem::take(&mut registers[register.0 as usize]),
        Operand::Const(id) => constant(program, &program.constants[id.index()]).map(Value::of).unwrap_or_default(),
    }
}

fn write<'p>(registers: &mut Registers<'p>, dest: Dest, value: Value<'p>) {
    if let Some(register) = dest {
        registers[register.0 as usize] = value;
    }
}

fn constant<'p>(program: &'p Program, constant: &'p Constant) -> Option<Kind<'p>> {
    match *constant {
        Constant::String(ref text) => Some(Kind::Text(text)),
        Constant::Number(number) => (number >= 1.0 && number.fract() == 0.0).then_some(Kind::Index(number as u32)),
        Constant::Singleton(ClassId::FALSE | ClassId::TRUE | ClassId::NONE | ClassId::ABSENT) => None,
        Constant::Singleton(id) => {
            let class = &program.classes[id.index()];
            Some(match (class.kind, class.source, &*class.name) {
                (ClassKind::Closure, ..) => Kind::Closure(id),
                (_, SourceId::CORE, "EnumerateValues") => Kind::EnumerateValues,
                (_, SourceId::CORE, "EnumerateWithKeys") => Kind::EnumerateWithKeys,
                _ => Kind::Unknown,
            })
        }
    }
}

/// A value for each of the instruction's destinations.
fn evaluate<'p>(analysis: &mut Analysis<'p>, op: &Op, mut operands: Vec<Value<'p>>) -> Vec<Value<'p>> {
    let shapes = &analysis.program().shapes;
    match *op {
        Op::Copy { .. } => operands,
        Op::Call { function, .. } | Op::Binary { function, .. } => call(analysis, function, operands),
        Op::Make { shape, .. } => vec![make(analysis, &shapes[shape.index()], operands)],
        Op::Unpack { shape, ref fields, .. } => unpack(analysis, &shapes[shape.index()], &operands[0], fields.len()),
        Op::Unwrap { .. } | Op::Open { .. } => {
            vec![rules::content(analysis, Kind::Compound, &operands[0]), operands.remove(0)]
        }
        Op::Close { .. } => vec![analysis.make(Kind::Compound, operands.split_off(1))],
        // A test sees only a value's type.
        _ => vec![Value::default()],
    }
}

fn call<'p>(analysis: &mut Analysis<'p>, function: FunctionId, arguments: Vec<Value<'p>>) -> Vec<Value<'p>> {
    let function = &analysis.program().functions[function.index()];
    let result_count = function.result_count as usize;
    if function.source == SourceId::CORE {
        analysis.spend(arguments.iter().map(Value::size).sum());
        return rules::call(analysis, &function.name, &arguments, result_count);
    }
    let mut results = vec![Value::default(); result_count];
    for method in &function.methods {
        let more = analysis.call(method.code, arguments.clone(), result_count);
        merge(analysis, &mut results, &more);
    }
    results
}

fn make<'p>(analysis: &mut Analysis<'p>, shape: &'p Shape, fields: Vec<Value<'p>>) -> Value<'p> {
    match shape {
        Shape::Array { .. } => analysis.make(Kind::Tuple(fields.len()), fields),
        // It would have no form, and yet it equals a row that has no columns.
        Shape::Struct { keys } if keys.is_empty() => Value::unknown(),
        Shape::Struct { keys } => {
            keys.iter().zip(fields).map(|(key, field)| analysis.make(Kind::Field(key), vec![field])).collect()
        }
        Shape::Compound { .. } => analysis.make(Kind::Compound, fields),
        Shape::Closure { class, .. } => analysis.make(Kind::Closure(*class), fields),
    }
}

fn unpack<'p>(analysis: &mut Analysis<'p>, shape: &'p Shape, source: &Value<'p>, count: usize) -> Vec<Value<'p>> {
    let mut fields = vec![Value::default(); count];
    for form in source.forms() {
        let parts = match (shape, form.kind) {
            (Shape::Array { .. }, Kind::Tuple(length)) if length == count => form.parts.clone(),
            (Shape::Array { .. }, Kind::Vector) => vec![form.parts[0].clone(); count],
            (Shape::Closure { class, .. }, Kind::Closure(other)) if *class == other => form.parts.clone(),
            (Shape::Struct { keys }, Kind::Field(name)) => {
                keys.iter().map(|key| if **key == *name { form.parts[0].clone() } else { Value::default() }).collect()
            }
            // These never match.
            (Shape::Array { .. }, Kind::Tuple(_) | Kind::Exit) | (Shape::Closure { .. }, Kind::Closure(_)) => continue,
            _ => vec![analysis.escape(&form.into()); count],
        };
        merge(analysis, &mut fields, &parts);
    }
    fields
}
