//! Checks that a program's tables agree with one another.

use crate::bitset::BitSet;
use crate::bytecode::{Code, Pc};
use crate::program::{ClassId, ClassKind, CodeId, Constant, Function, Predicate, Program, Shape, SourceId};

type Checked<T = ()> = Result<T, &'static str>;

fn require(holds: bool, problem: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(problem) }
}

/// Gives the number of results that each code must return.
pub(super) fn check(program: &Program) -> Checked<Vec<u32>> {
    check_classes(program)?;
    check_shapes(program)?;
    for constant in &program.constants {
        if let Constant::Singleton(class) = *constant {
            let may_have_no_fields = matches!(kind_of(program, class)?, ClassKind::Singleton | ClassKind::Closure);
            require(may_have_no_fields && class != ClassId::UNSET, "a constant's class is no singleton")?;
        }
    }
    program.codes.iter().try_for_each(|code| check_code(program, code))?;

    let mut result_counts = vec![None; program.codes.len()];
    let mut returns = |code: CodeId, count: u32| {
        let known = result_counts.get_mut(code.index()).ok_or("no such code")?;
        require(*known.get_or_insert(count) == count, "a code has two numbers of results")
    };
    program.main.map_or(Ok(()), |main| returns(main, 1))?;
    for function in &program.functions {
        check_source(program, function.source)?;
        for method in &function.methods {
            returns(method.code, function.result_count)?;
            let parameter_count = program.codes[method.code.index()].parameter_count;
            require(parameter_count == function.arity, "a method has the wrong number of parameters")?;
            check_predicate(program, function, &method.predicate)?;
        }
    }
    Ok(result_counts.into_iter().map(|count| count.unwrap_or(1)).collect())
}

fn check_source(program: &Program, source: SourceId) -> Checked {
    require(source.index() < program.sources.len(), "no such source")
}

fn kind_of(program: &Program, class: ClassId) -> Checked<ClassKind> {
    program.classes.get(class.index()).map(|class| class.kind).ok_or("no such class")
}

fn check_classes(program: &Program) -> Checked {
    require((ClassId::FIXED_NAMES.len()..=1 << 16).contains(&program.classes.len()), "wrong number of classes")?;
    for (id, class) in (0..).map(ClassId).zip(&program.classes) {
        check_source(program, class.source)?;
        let has_right_kind = match id {
            ClassId::UNSET => true,
            _ if id <= ClassId::ABSENT => class.kind == ClassKind::Singleton,
            _ => (id <= ClassId::CELL) == (class.kind == ClassKind::Builtin),
        };
        require(has_right_kind, "a class that the VM knows has the wrong kind")?;
    }
    Ok(())
}

fn check_shapes(program: &Program) -> Checked {
    let mut shaped = BitSet::default();
    for shape in &program.shapes {
        let (class, kind) = match *shape {
            Shape::Array { .. } => continue,
            Shape::Struct { ref keys } => {
                require(keys.is_sorted_by(|a, b| a.encode_utf16().lt(b.encode_utf16())), "keys are out of order")?;
                continue;
            }
            Shape::Compound { class } => (class, ClassKind::Compound),
            Shape::Closure { class, .. } => (class, ClassKind::Closure),
        };
        require(kind_of(program, class)? == kind && class != ClassId::UNSET, "a shape's class is of another kind")?;
        require(shaped.insert(class.0), "a class has two shapes")?;
    }
    Ok(())
}

fn check_code(program: &Program, code: &Code) -> Checked {
    check_source(program, code.source)?;
    require(code.ops.len().max(code.register_names.len()) < Pc::MAX as usize, "a code is too large")?;
    require(code.spans.len() == code.ops.len(), "spans do not match instructions")?;
    require(code.parameter_count as usize <= code.register_names.len(), "a code has more parameters than registers")
}

fn check_predicate(program: &Program, function: &Function, predicate: &Predicate) -> Checked {
    let mut pending = smallvec::SmallVec::<[_; 8]>::from_elem(predicate, 1);
    while let Some(predicate) = pending.pop() {
        match predicate {
            Predicate::All(parts) | Predicate::Any(parts) => pending.extend(parts),
            Predicate::Is { argument, ty, .. } => {
                require(*argument < function.arity, "no such argument")?;
                require(ty.index() < program.types.len(), "no such type")?;
            }
        }
    }
    Ok(())
}
