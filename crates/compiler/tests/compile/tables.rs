//! The classes, types, constants and methods of a compiled program.

use crate::{compiled, request};
use retroframe_compiler::program::{ClassId, ClassKind, Constant, Program, Shape, TypeId};
use retroframe_compiler::{Mode, compile_all};

fn method_count(program: &Program, name: &str, arity: u32) -> usize {
    program.functions[program.core_function(name, arity).unwrap().index()].methods.len()
}

#[test]
fn fixed_classes_have_their_ids() {
    let program = compiled("singleton None").program;
    assert_eq!(program.main, None);
    assert_eq!(program.core_class("None"), Some(ClassId::NONE));
    assert_eq!(program.classes[ClassId::TRUE.index()].kind, ClassKind::Singleton);
    assert_eq!(program.classes[ClassId::ARRAY.index()].kind, ClassKind::Builtin);
    assert!(program.types[TypeId::INTEGER.index()].contains(ClassId::NUMBER));
    assert!(program.core_class("LoopDone").is_some());
}

#[test]
fn a_union_has_every_class_below_it() {
    let program = compiled("return -> #; type Wide contains Lambda, None; compound Bag is Collection").program;
    let wide = program.types.iter().find(|ty| &*ty.name == "Wide").unwrap();
    let members = (0..).map(ClassId).zip(&program.classes).filter(|&(class, _)| wide.contains(class));
    let names: Vec<&str> = members.map(|(_, class)| &*class.name).collect();
    assert_eq!(names, ["None", "Array", "Struct", "Range", "Reversed", "Bag", "lambda@1:8"]);
}

#[test]
fn only_reachable_core_methods_are_lowered() {
    let counts = |program: &Program| {
        [("calledByVm", 0), ("reverse", 1), ("size", 1)].map(|(name, arity)| method_count(program, name, arity))
    };
    assert_eq!(counts(&compiled("return 1").program), [1, 0, 0]);
    assert_eq!(counts(&compiled("return size(xs)").program), [1, 0, 0]);
    assert_eq!(counts(&compiled("return size(1..n)").program), [1, 0, 1]);
    assert_eq!(counts(&compiled("return [size(1..n), reverse(xs)]").program), [1, 1, 2]);
    assert_eq!(counts(&compiled("return [reverse(xs), size(1..n)]").program), [1, 1, 2]);
    assert_eq!(counts(&compile_all(&request("", Mode::Program)).unwrap().program), [1, 1, 2]);
}

#[test]
fn there_is_no_negative_zero() {
    let constants = compiled("return [-0, -0.0, 0]").program.constants;
    assert!(constants.iter().all(|constant| !matches!(constant, Constant::Number(n) if n.is_sign_negative())));
}

#[test]
fn struct_keys_sort_by_utf16_code_unit() {
    let shapes = compiled("return {b: 1, \"\u{ff01}\": 2, \"\u{1f600}\": 3, \"Z\": 4}").program.shapes;
    assert!(shapes.contains(&Shape::Struct { keys: ["Z", "b", "\u{1f600}", "\u{ff01}"].map(Box::from).into() }));
}
