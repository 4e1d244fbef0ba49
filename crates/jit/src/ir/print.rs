//! A unit as text. Variables, blocks and exits are numbered afresh, and no address appears, so that it can be compared.

use super::{Block, Cfg, End, ExitId, Fact, Inst, Op, Ownership, Reason, Recipe, Type, Unit, Var};
use retroframe_heap::raw::{Layout, Slot};
use retroframe_vm::Runtime;
use std::fmt::Write;

struct Printer<'a, 'r> {
    unit: &'a Unit<'r>,
    runtime: &'a Runtime,
    vars: Vec<Var>,
    blocks: &'a [Block],
    exits: Vec<ExitId>,
}

/// The code that a unit comes from, and the line of the program that it works for.
pub fn title(runtime: &Runtime, start: crate::signature::Site) -> String {
    let instance = runtime.instance(start.instance);
    let line =
        runtime.program_site(instance, start.pc as usize).map_or(0, |(source, span)| runtime.line_of(source, span));
    format!("{}{} at line {line}", if start.pc == 0 { "" } else { "loop in " }, runtime.code(instance.code).name)
}

pub fn print(unit: &Unit<'_>, runtime: &Runtime) -> String {
    let cfg = Cfg::of(unit);
    let blocks = cfg.order().iter().map(|&block| &unit.blocks[block]);
    let vars = blocks.flat_map(|block| block.params.iter().chain(block.insts.iter().flat_map(|inst| &inst.results)));
    let mut printer = Printer { unit, runtime, vars: vars.copied().collect(), blocks: cfg.order(), exits: Vec::new() };
    let mut text = String::new();
    for &block in cfg.order() {
        let data = &unit.blocks[block];
        _ = writeln!(text, "{}({}):", printer.block(block), printer.definitions(&data.params));
        data.insts.iter().for_each(|inst| _ = writeln!(text, "  {}", printer.inst(inst)));
        _ = writeln!(text, "  {}", printer.end(&data.end));
    }
    printer
        .exits
        .iter()
        .enumerate()
        .for_each(|(number, &exit)| _ = writeln!(text, "exit{number}: {}", printer.state(exit)));
    text
}

fn list<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(", ")
}

/// `ShiftLeft` as `shift_left`.
fn snake(name: impl std::fmt::Debug) -> String {
    let word_start = |(index, letter): (usize, char)| (index > 0 && letter.is_uppercase()).then_some('_');
    let name = format!("{name:?}");
    name.char_indices().flat_map(|it| word_start(it).into_iter().chain(it.1.to_lowercase())).collect()
}

fn slots(slots: &[Slot]) -> String {
    list(slots, |slot| format!("{}@{}", snake(slot.storage), slot.at()))
}

impl Printer<'_, '_> {
    fn block(&self, block: Block) -> String {
        format!("b{}", self.blocks.iter().position(|&it| it == block).unwrap_or_default())
    }

    fn var(&self, var: Var) -> String {
        match (self.unit.constant_of(var), self.unit.ty(var)) {
            (None, _) => self.vars.iter().position(|&it| it == var).map_or("?".to_owned(), |at| format!("v{at}")),
            (Some(bits), Type::Float | Type::Lanes) => format!("{:?}", f64::from_bits(bits)),
            (Some(bits), Type::Bool) => (bits != 0).to_string(),
            (Some(bits), Type::Word(_)) => self.runtime.describe_constant(bits),
            (Some(bits), _) => (bits as i64).to_string(),
        }
    }

    fn vars(&self, vars: &[Var]) -> String {
        list(vars, |&var| self.var(var))
    }

    fn definitions(&self, vars: &[Var]) -> String {
        let ty = |var| match self.unit.ty(var) {
            Type::Word(Ownership::Borrowed(lender)) => format!("borrowed({})", self.var(lender)),
            Type::Word(ownership) => snake(ownership),
            ty => snake(ty),
        };
        list(vars, |&var| format!("{}: {}", self.var(var), ty(var)))
    }

    fn layout(&self, layout: &Layout) -> String {
        self.runtime.describe_briefly(layout)
    }

    fn op(&self, op: &Op<'_>) -> String {
        let division = |it: &super::Division| if it.gives_remainder { "remainder" } else { "quotient" };
        match op {
            Op::Int(op) => snake(op),
            Op::MultiplyOverflows => "multiply_overflows".into(),
            Op::UnsignedDivide => "unsigned_divide".into(),
            Op::Divide(it) => division(it).into(),
            Op::Reciprocal => "reciprocal".into(),
            Op::DivideByReciprocal(it) => format!("{}_by_reciprocal", division(it)),
            Op::Compare(condition) => snake(condition),
            Op::Not => "not".into(),
            Op::Float(op) => format!("float_{}", snake(op)),
            Op::FloatCompare(condition) => format!("float_{}", snake(condition)),
            Op::Math(name, _) => format!("math {name}"),
            Op::Select => "select".into(),
            Op::Convert(conversion) => snake(conversion),
            Op::Box(tag) => format!("box_{}", snake(tag)),
            Op::Unbox(tag) => format!("unbox_{}", snake(tag)),
            Op::Is(tag) => format!("is_{}", snake(tag)),
            Op::Identical => "identical".into(),
            Op::Character => "character".into(),
            Op::Pick(table) => format!("pick <{} entries>", table.len()),
            Op::InSet(_) => "in_set".into(),
            Op::LayoutOf { .. } => "layout_of".into(),
            Op::IsLayout(layout) => format!("is_layout <{}>", self.layout(layout)),
            Op::ClassOf => "class_of".into(),
            Op::Refresh(_) => "refresh".into(),
            Op::Length(_) => "length".into(),
            Op::Capacity(_) => "capacity".into(),
            Op::Column(_, number) => format!("column <{number}>"),
            Op::Load(_, slot) => format!("load <{}>", slots(&[*slot])),
            Op::LoadField(_) => "load_field".into(),
            Op::LoadEntry(_) => "load_entry".into(),
            Op::LoadRow(_, slot) => format!("load_row <{}>", snake(slot.storage)),
            Op::Text(super::TextOp::Is(bytes)) => format!("text_is <{:?}>", String::from_utf8_lossy(bytes)),
            Op::Text(op) => format!("text_{}", snake(op)),
            Op::Guard { .. } => "guard".into(),
            Op::CheckRow { .. } => "check_row".into(),
            Op::Assume(Fact::Immediate) => "assume <immediate>".into(),
            Op::Assume(Fact::Object) => "assume <object>".into(),
            Op::Assume(Fact::Layout(layout)) => format!("assume <{}>", self.layout(layout)),
            Op::Poll => "poll".into(),
            Op::Step => "step".into(),
            Op::CheckStack => "check_stack".into(),
            Op::AuditRange(low, high) => format!("audit_range <{low}..{high}>"),
            Op::Allocate(layout, _) => format!("allocate <{}>", self.layout(layout)),
            Op::MakeRecord(_) => "make_record".into(),
            Op::Buffer(_) => "buffer".into(),
            Op::NewArray(layout) => format!("new_array <{}>", self.layout(layout)),
            Op::Claim { .. } => "claim".into(),
            Op::Unshare(_) => "unshare".into(),
            Op::Reserve(_) => "reserve".into(),
            Op::Store(_, written, super::Previous::Appended) => format!("append <{}>", slots(written)),
            Op::Store(_, written, _) => format!("store <{}>", slots(written)),
            Op::Take(_, taken) => format!("take <{}>", slots(taken)),
            Op::Truncate(_) => "truncate".into(),
            Op::Cell(access, _) => format!("cell_{access:?}").to_lowercase(),
            Op::Concatenate => "concatenate".into(),
            Op::Retain(_) => "retain".into(),
            Op::Release(_) => "release".into(),
            Op::Dismantle(..) => "dismantle".into(),
            Op::Primitive(primitive) => format!("primitive <{}>", primitive.name),
            Op::Call { callee, catches } => {
                let name = &self.runtime.code(self.runtime.instance(callee.start.instance).code).name;
                format!("{} <{name}>", if *catches { "call_and_catch" } else { "call" })
            }
            Op::Choicepoint => "choicepoint".into(),
            Op::Cut => "cut".into(),
            Op::RollBack => "roll_back".into(),
            Op::Fail => "fail".into(),
        }
    }

    fn exit(&mut self, exit: ExitId) -> String {
        if !self.exits.contains(&exit) {
            self.exits.push(exit);
        }
        format!("exit{}", self.exits.iter().position(|&it| it == exit).unwrap_or_default())
    }

    fn inst(&mut self, inst: &Inst<'_>) -> String {
        let results = if inst.results.is_empty() { String::new() } else { self.definitions(&inst.results) + " = " };
        let exit = inst.exit.map_or(String::new(), |exit| format!(" else {}", self.exit(exit)));
        format!("{results}{} {}", self.op(&inst.op), self.vars(&inst.args)).trim_end().to_owned() + &exit
    }

    fn end(&mut self, end: &End) -> String {
        match end {
            End::Open => "...".into(),
            End::Jump(target, args) => format!("jump {}({})", self.block(*target), self.vars(args)),
            End::Branch(condition, [yes, no]) => {
                format!("branch {} ? {} : {}", self.var(*condition), self.block(*yes), self.block(*no))
            }
            End::Exit(exit, _) => self.exit(*exit),
            End::Return(values) => format!("return {}", self.vars(values)).trim_end().to_owned(),
        }
    }

    fn recipe(&self, recipes: &mut impl Iterator<Item = Recipe>, vars: &mut impl Iterator<Item = Var>) -> String {
        let mut next = || vars.next().map_or(String::new(), |var| self.var(var));
        match recipes.next() {
            Some(Recipe::Constant(bits)) => self.runtime.describe_constant(bits),
            Some(Recipe::Stored(_)) => format!("{}[{}]", next(), next()),
            Some(Recipe::Record(shape, count)) => {
                self.runtime.describe_record(shape, (0..count).map(|_| self.recipe(recipes, vars)).collect())
            }
            _ => next(),
        }
    }

    fn state(&self, exit: ExitId) -> String {
        let exit = &self.unit.exits[exit];
        let frames = list(&exit.frames, |&frame| {
            let frame = &self.unit.frames[frame];
            let code = self.runtime.code(self.runtime.instance(frame.site.instance).code);
            let (mut recipes, mut vars) = (frame.recipes.iter().copied(), frame.vars.iter().copied());
            let registers = list(&frame.registers, |register| {
                let name = code.register_names[register.0 as usize].as_deref().unwrap_or("_");
                format!("{name} = {}", self.recipe(&mut recipes, &mut vars))
            });
            format!("{}@{} {{{registers}}}", code.name, frame.site.pc)
        });
        let reason = if exit.reason == Reason::Guard { String::new() } else { snake(exit.reason) + " " };
        let held = if exit.held.is_empty() { String::new() } else { format!("; release {}", self.vars(&exit.held)) };
        format!("{reason}{frames}{held}")
    }
}
