//! The VM relies on the verifier, so these break each of its rules.

use crate::compiled;
use retroframe_compiler::bytecode::{Code, Counter, Op, Operand, Reg};
use retroframe_compiler::program::*;
use retroframe_compiler::verify;

/// Applies `damage` to each instruction of the main program.
#[track_caller]
fn assert_noticed(text: &str, expected: &str, damage: impl Fn(&mut Op)) {
    let mut program = compiled(text).program;
    let main = program.main.unwrap();
    program.codes[main.index()].ops.iter_mut().for_each(damage);
    let problem = verify(&program).expect_err(text);
    assert!(problem.contains(expected), "{problem}");
}

fn set_operands(op: &mut Op, kind: fn(Reg) -> Operand) {
    op.operands_mut().iter_mut().for_each(|operand| *operand = operand.register().map_or(*operand, kind));
}

#[test]
fn wrong_ownership() {
    assert_noticed("return n", "returns with a full register", |op| set_operands(op, Operand::Keep));
    assert_noticed("n += 1; return n", "may be full", |op| set_operands(op, Operand::Keep));
    assert_noticed("return n + n", "may be empty", |op| set_operands(op, Operand::Last));
}

#[test]
fn missing_instructions() {
    let remove = |op: &mut Op| {
        if matches!(op, Op::CheckSet { .. } | Op::Commit) {
            *op = Op::Drop { registers: Box::default() };
        }
    };
    assert_noticed("if n { a = 1 }; return a", "may be empty", remove);
    assert_noticed("attempt { return n }; return xs", "inside an attempt", remove);
}

#[test]
fn unstructured_jumps() {
    assert_noticed("if n { return 1 }; return 2", "backward", |op| op.targets_mut().for_each(|target| *target = 0));
}

/// Has every kind of instruction and of shape.
const SAMPLE: &str = "
    if n { a = 1 }
    b = Box_([a, {p: xs, q: not n}])
    b_[1] = n is Box
    [c, d] = b_
    for i in 1..n sequential c { if i is None { break }; c += i }
    attempt { assert c, d; trace c } else why { c = why } catch error { d = error }
    return [x -> x + c, f(d)]
    compound Box
    function f(Box b) = b";

/// Damages the sample at each place in turn, until `damage` finds no more.
#[track_caller]
fn assert_each_noticed(expected: &str, damage: impl Fn(&mut Program, usize) -> Option<()>) {
    let sample = compiled(SAMPLE).program;
    let damaged = (0..).map_while(|place| {
        let mut program = sample.clone();
        damage(&mut program, place).map(|()| program)
    });
    let problems: Vec<String> = damaged.map(|program| verify(&program).expect_err(expected)).collect();
    assert!(!problems.is_empty() && problems.iter().all(|problem| problem.contains(expected)), "{problems:?}");
}

#[track_caller]
fn assert_change_noticed(expected: &str, damage: impl Fn(&mut Program)) {
    assert_each_noticed(expected, |program, place| (place == 0).then(|| damage(program)));
}

fn main_of(program: &mut Program) -> &mut Code {
    &mut program.codes[program.main.unwrap().index()]
}

fn ops(program: &mut Program) -> impl Iterator<Item = &mut Op> {
    program.codes.iter_mut().flat_map(|code| &mut code.ops)
}

fn last_method(program: &mut Program) -> &mut Method {
    &mut program.functions.last_mut().unwrap().methods[0]
}

/// Picks the fields that patterns bind, from every instruction.
macro_rules! fields {
    ($program:expr, $($pattern:pat => $field:expr),+) => {
        ops($program).filter_map(|op| match op { $($pattern => Some($field),)+ _ => None })
    };
}

#[test]
fn the_sample_has_every_instruction() {
    let kinds = ops(&mut compiled(SAMPLE).program).map(|op| std::mem::discriminant(op)).collect::<Vec<_>>();
    assert_eq!(kinds.into_iter().collect::<std::collections::HashSet<_>>().len(), 21);
}

#[test]
fn registers_that_do_not_exist() {
    const FAR: Reg = Reg(1000);
    let noticed = |damage: fn(&mut Program, usize) -> Option<()>| assert_each_noticed("no such register", damage);
    noticed(|it, n| ops(it).flat_map(Op::operands_mut).nth(n).map(|operand| *operand = Operand::Keep(FAR)));
    noticed(|it, n| ops(it).flat_map(Op::operands_mut).nth(n).map(|operand| *operand = Operand::Last(FAR)));
    noticed(|it, n| ops(it).flat_map(Op::dests_mut).nth(n).map(|dest| *dest = Some(FAR)));
    noticed(|it, n| {
        let lists = fields!(it, Op::Drop { registers } => registers, Op::Attempt { saved, .. } => saved,
            Op::Raise { shown, .. } | Op::Trace { shown, .. } => shown);
        lists.flat_map(|list| list.iter_mut()).nth(n).map(|register| *register = FAR)
    });
    noticed(|it, n| fields!(it, Op::CheckSet { register } => register).nth(n).map(|register| *register = FAR));
    noticed(|it, n| {
        let counters =
            fields!(it, Op::LoopHead { counter: Some(Counter { position, last, .. }), .. } => [position, last]);
        counters.flatten().nth(n).map(|register| *register = FAR)
    });
    noticed(|it, n| {
        let handlers = fields!(it, Op::Attempt { failed, caught: Some(caught), .. } => [failed, caught]);
        handlers.flatten().nth(n).map(|handler| handler.value = Some(FAR))
    });
    assert_change_noticed("no such register", |program| {
        let code = main_of(program);
        code.register_names = code.register_names[..code.register_names.len() - 1].into();
    });
}

#[test]
fn entries_that_do_not_exist() {
    assert_each_noticed("no such constant", |it, n| {
        let past = Operand::Const(ConstId(it.constants.len() as u32));
        ops(it).flat_map(Op::operands_mut).nth(n).map(|operand| *operand = past)
    });
    assert_each_noticed("no such function", |it, n| {
        let past = FunctionId(it.functions.len() as u32);
        fields!(it, Op::Call { function, .. } | Op::Binary { function, .. } => function).nth(n).map(|id| *id = past)
    });
    assert_each_noticed("no such shape", |it, n| {
        let past = ShapeId(it.shapes.len() as u32);
        fields!(it, Op::Make { shape, .. } | Op::Unpack { shape, .. } => shape).nth(n).map(|id| *id = past)
    });
    assert_each_noticed("no such type", |it, n| {
        let past = TypeId(it.types.len() as u32);
        fields!(it, Op::Is { ty, .. } | Op::BranchIs { ty, .. } => ty).nth(n).map(|id| *id = past)
    });
    let test = |argument, ty| Predicate::Any([Predicate::Is { argument, ty: TypeId(ty), negated: false }].into());
    assert_change_noticed("no such argument", |it| last_method(it).predicate = test(1, 0));
    assert_change_noticed("no such type", |it| last_method(it).predicate = test(0, 1000));
    assert_change_noticed("no such code", |it| last_method(it).code = CodeId(1000));
    assert_change_noticed("no such code", |it| it.main = Some(CodeId(1000)));
    assert_change_noticed("no such class", |it| it.constants.push(Constant::Singleton(ClassId(1000))));
    assert_change_noticed("no such class", |it| it.shapes.push(Shape::Compound { class: ClassId(1000) }));
    assert_change_noticed("no such source", |it| it.codes[0].source = SourceId(2));
    assert_change_noticed("no such source", |it| it.classes[0].source = SourceId(2));
    assert_change_noticed("no such source", |it| it.functions[0].source = SourceId(2));
}

#[test]
fn wrong_counts() {
    assert_each_noticed("wrong number of operands", |it, n| {
        let mut lists = fields!(it, Op::Call { args: list, .. } | Op::Make { fields: list, .. } | Op::Return { values: list } => list);
        lists.nth(n).map(|list| *list = [list, &[Operand::Const(ConstId(0))][..]].concat().into())
    });
    assert_each_noticed("wrong number of results", |it, n| {
        let mut lists = fields!(it, Op::Call { results: list, .. } | Op::Unpack { fields: list, .. } => list);
        lists.nth(n).map(|list| *list = [list, &[None][..]].concat().into())
    });
    assert_each_noticed("wrong number of operands", |it, n| {
        let unary = it.core_function("negative", 1).unwrap();
        fields!(it, Op::Binary { function, .. } => function).nth(n).map(|function| *function = unary)
    });
    assert_change_noticed("wrong number of parameters", |it| it.functions.last_mut().unwrap().arity = 2);
    assert_change_noticed("more parameters than registers", |it| main_of(it).parameter_count = 1000);
    assert_change_noticed("spans do not match", |it| main_of(it).spans = Box::default());
    assert_change_noticed("two numbers of results", |it| {
        let twin = Function { result_count: 2, ..it.functions.last().unwrap().clone() };
        it.functions.push(twin);
    });
}

#[test]
fn classes_and_shapes_that_disagree() {
    assert_change_noticed("wrong number of classes", |it| it.classes.truncate(3));
    assert_change_noticed("wrong number of classes", |it| it.classes.resize(70_000, it.classes[12].clone()));
    assert_change_noticed("wrong kind", |it| it.classes[ClassId::ARRAY.index()].kind = ClassKind::Compound);
    assert_change_noticed("no singleton", |it| it.constants.push(Constant::Singleton(ClassId::ARRAY)));
    assert_change_noticed("no singleton", |it| it.constants.push(Constant::Singleton(ClassId::UNSET)));
    assert_change_noticed("another kind", |it| it.shapes.push(Shape::Compound { class: ClassId::STRING }));
    assert_change_noticed("out of order", |it| it.shapes.push(Shape::Struct { keys: ["a".into(), "a".into()].into() }));
    assert_change_noticed("two shapes", |it| it.shapes.extend(it.shapes.clone()));
}

#[test]
fn control_that_leaves_the_code() {
    assert_each_noticed("a jump leaves the code", |it, n| {
        let code = main_of(it);
        let past = code.ops.len() as u32;
        code.ops.iter_mut().flat_map(Op::targets_mut).nth(n).map(|target| *target = past)
    });
    assert_each_noticed("runs off the end", |it, n| it.codes.get_mut(n)?.ops.last_mut().map(|op| *op = Op::Commit));
    assert_change_noticed("runs off the end", |it| (main_of(it).ops, main_of(it).spans) = Default::default());
    assert_each_noticed("loops overlap", |it, n| {
        fields!(it, Op::LoopHead { end, .. } => end).nth(n).map(|end| *end = 1000)
    });
}
