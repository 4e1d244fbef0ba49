//! Prints bytecode for people. A variable shows as its name, a temporary as `%3`, and a last use ends in `!`.

use crate::bytecode::{Code, Counter, Dest, Handler, Op, Operand, Reg};
use crate::program::{CodeId, Constant, Program, Shape, ShapeId, TypeId};
use rustc_hash::FxHashSet;

pub fn disassemble(program: &Program, code: CodeId) -> String {
    let code = &program.codes[code.index()];
    let printer = Printer { program, registers: register_labels(code) };
    let parameters = joined(printer.registers[..code.parameter_count as usize].iter().cloned());
    let lines = code.ops.iter().enumerate().map(|(pc, op)| format!("{pc:4}  {}\n", printer.op(op)));
    std::iter::once(format!("{}({parameters})\n", code.name)).chain(lines).collect()
}

/// Variables of different scopes may share a name; all but the first then show their number too.
fn register_labels(code: &Code) -> Vec<String> {
    let mut taken = FxHashSet::default();
    let names = code.register_names.iter().map(Option::as_deref).enumerate();
    names
        .map(|(number, name)| match name {
            Some(name) if taken.insert(name) => name.to_owned(),
            _ => format!("{}%{number}", name.unwrap_or_default()),
        })
        .collect()
}

fn joined(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join(", ")
}

struct Printer<'a> {
    program: &'a Program,
    registers: Vec<String>,
}

impl Printer<'_> {
    fn op(&self, op: &Op) -> String {
        let dests = joined(op.dests().map(|&dest| self.dest(dest)));
        let action = self.action(op, &joined(op.operands().iter().map(|&operand| self.operand(operand))));
        if dests.is_empty() { action.trim_end().to_owned() } else { format!("{dests} = {action}") }
    }

    fn action(&self, op: &Op, operands: &str) -> String {
        let sense = |when: bool| if when { "if" } else { "unless" };
        match op {
            Op::Copy { .. } => operands.to_owned(),
            Op::Drop { registers } => format!("drop {}", self.list(registers)),
            Op::CheckSet { register } => format!("check {}", self.register(*register)),
            Op::Binary { function, .. } => format!("{} {operands}", self.program.functions[function.index()].name),
            Op::Not { .. } => format!("not {operands}"),
            Op::Call { function, .. } => format!("{}({operands})", self.program.functions[function.index()].name),
            Op::Make { shape, .. } => format!("make {} {operands}", self.shape(*shape)).trim_end().to_owned(),
            Op::Unpack { shape, .. } => format!("unpack {} {operands}", self.shape(*shape)),
            Op::Unwrap { .. } => format!("unwrap {operands}"),
            Op::Open { .. } => format!("open {operands}"),
            Op::Close { .. } => format!("close {operands}"),
            Op::Is { ty, .. } => format!("{operands} is {}", self.ty(*ty)),
            Op::Branch { when, target, .. } => format!("jump {target} {} {operands}", sense(*when)),
            Op::BranchIs { ty, when, target, .. } => {
                format!("jump {target} {} {operands} is {}", sense(*when), self.ty(*ty))
            }
            Op::Jump { target } => format!("jump {target}"),
            Op::LoopHead { end, counter: None } => format!("loop until {end}"),
            Op::LoopHead { end, counter: Some(Counter { position, last, done }) } => {
                format!("loop until {end}, count {} to {}, then {done}", self.register(*position), self.register(*last))
            }
            Op::Return { .. } => format!("return {operands}"),
            Op::Raise { message, shown } => format!("raise {message:?} [{}]", self.list(shown)),
            Op::Trace { message, shown } => {
                format!("trace {:?} [{}]", message.as_deref().unwrap_or_default(), self.list(shown))
            }
            Op::Attempt { saved, failed, caught } => {
                let caught = caught.map(|caught| format!(" catch {}", self.handler(caught))).unwrap_or_default();
                format!("attempt [{}] else {}{caught}", self.list(saved), self.handler(*failed))
            }
            Op::Commit => "commit".to_owned(),
        }
    }

    fn register(&self, register: Reg) -> &str {
        &self.registers[register.0 as usize]
    }

    fn list(&self, registers: &[Reg]) -> String {
        joined(registers.iter().map(|&register| self.register(register).to_owned()))
    }

    fn dest(&self, dest: Dest) -> String {
        dest.map_or("_", |register| self.register(register)).to_owned()
    }

    fn handler(&self, handler: Handler) -> String {
        format!("{} ({})", handler.target, self.dest(handler.value))
    }

    fn operand(&self, operand: Operand) -> String {
        match operand {
            Operand::Keep(register) => self.register(register).to_owned(),
            Operand::Last(register) => format!("{}!", self.register(register)),
            Operand::Const(constant) => match &self.program.constants[constant.index()] {
                Constant::Number(number) => number.to_string(),
                Constant::String(text) => format!("{text:?}"),
                Constant::Singleton(class) => self.program.classes[class.index()].name.to_string(),
            },
        }
    }

    fn ty(&self, ty: TypeId) -> &str {
        &self.program.types[ty.index()].name
    }

    fn shape(&self, shape: ShapeId) -> String {
        match &self.program.shapes[shape.index()] {
            Shape::Array { length } => format!("[{length}]"),
            Shape::Struct { keys } => format!("{{{}}}", keys.join(", ")),
            Shape::Compound { class } | Shape::Closure { class, .. } => {
                self.program.classes[class.index()].name.to_string()
            }
        }
    }
}
