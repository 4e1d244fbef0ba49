//! When two copies of a value are one object, and when that shows them to be equal.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, pure};
use crate::runtime::{Decision, Runtime};
use crate::values::{boolean, class_of};
use retroframe_compiler::program::{ClassId, SourceId};
use retroframe_heap::raw::{self, Template};
use retroframe_heap::{Kind, Value};
use rustc_hash::FxHashSet;

pub const PRIMITIVES: &[Primitive] = &[
    pure("isIdentical", Gives::Boolean, |_, args| Ok(boolean(args[0].is_identical(&args[1]))))
        .known_as(Intrinsic::IsIdentical),
    pure("equalsItself", Gives::Boolean, equals_itself).known_as(Intrinsic::EqualsItself),
];

/// The classes whose values `==` compares part by part, running none of the program's code.
pub struct ReflexiveClasses(Box<[bool]>);

impl ReflexiveClasses {
    fn of(runtime: &Runtime) -> ReflexiveClasses {
        let program = &runtime.program;
        let matrix = program.types.iter().find(|ty| &*ty.name == "Matrix");
        let is_reflexive = |class: ClassId| {
            let is_stored = matches!(runtime.class_name(class), "Array" | "ReshapedArray" | "Range")
                && program.classes[class.index()].source == SourceId::CORE;
            let is_cores = match program.core_function("equal", 2).map(|it| runtime.decide(it, &|_| Some(class))) {
                Some(Decision::Method(code)) => runtime.code(code).source == SourceId::CORE,
                decision => matches!(decision, Some(Decision::Primitive(_))),
            };
            is_cores && (is_stored || !matrix.is_some_and(|matrix| matrix.contains(class)))
        };
        ReflexiveClasses((0..program.classes.len() as u32).map(ClassId).map(is_reflexive).collect())
    }

    fn contains(&self, class: ClassId) -> bool {
        self.0.get(class.index()) == Some(&true)
    }

    /// Whether everything that an array stored in this way can hold is of these classes.
    fn covers(&self, runtime: &Runtime, template: &Template) -> bool {
        let all = |parts: &[Template]| parts.iter().all(|part| self.covers(runtime, part));
        match template {
            Template::Empty => true,
            Template::Word | Template::Coded(_) => false,
            Template::Scalar(scalar) => {
                !scalar.holds_every_symbol() && scalar.symbols.iter().all(|it| self.contains(ClassId(it.0.into())))
            }
            Template::Compound(shape, fields) => self.contains(runtime.shapes.info(*shape).class()) && all(fields),
            Template::Union(choices) => all(choices),
        }
    }
}

/// Whether comparing a value with itself part by part would surely give True, and do nothing else. A part that is
/// shared is looked at once.
fn equals_itself(call: &Call<'_>, args: &[Value]) -> Outcome {
    let runtime = call.runtime();
    let classes = runtime.reflexive_classes.get_or_init(|| ReflexiveClasses::of(runtime));
    // The frames being walked, each with the fields that are still to come.
    let (mut open, mut part) = (Vec::new(), args[0].clone());
    let (mut seen, mut held) = (FxHashSet::default(), Vec::new());
    loop {
        if !classes.contains(class_of(&part)) {
            return Ok(boolean(false));
        }
        let is_covered = |part: &Value| raw::layout(part).is_some_and(|(it, _)| classes.covers(runtime, &it.template));
        if matches!(part.kind(), Kind::Array | Kind::Record(_)) && !is_covered(&part) {
            call.worker.check_limits()?;
            // One count is its parent's and one is ours. A shared part is held, so that its address stays its own.
            let is_shared = raw::holders(&part) > Some(2);
            if !is_shared || seen.insert(raw::bits(&part)) {
                held.extend(is_shared.then(|| part.clone()));
                open.push((0..call.mutator().len(&part)?, part));
            }
        }
        let Some((fields, frame)) = open.last_mut() else { return Ok(boolean(true)) };
        part = fields.next().map_or(Ok(Value::int(0)), |index| call.mutator().get(frame, index))?;
        if fields.start == fields.end {
            open.pop();
        }
    }
}
