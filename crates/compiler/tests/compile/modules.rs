//! Programs of several files. The first file is the main program; `«»` marks where an error must point.

use retroframe_compiler::program::Source;
use retroframe_compiler::{Compiled, Mode, Rejected, compile_with_modules, verify};

const SHAPES: (&str, &str) = (
    "shapes.r8t",
    "open type Shape
     type Sealed
     private singleton Secret
     compound Square is Shape
     open function area(shape)
     function square(side) = Square_(side)
     function unit() = square(helper())
     private function helper() = 1",
);

fn try_compile(files: &[(&str, &str)]) -> Result<Compiled, Rejected> {
    let unmarked = |text: &str| text.replace(['«', '»'], "");
    let mut resolver = |_: &str, path: &str| {
        let (name, text) = files.iter().find(|(name, _)| *name == path).ok_or("no such file")?;
        Ok(Source { name: (*name).into(), text: unmarked(text).into() })
    };
    compile_with_modules(&super::request(&unmarked(files[0].1), Mode::Program), &mut resolver)
}

#[track_caller]
fn accepts(files: &[(&str, &str)]) -> Compiled {
    let compiled = try_compile(files).unwrap_or_else(|rejected| panic!("{:?}", rejected.diagnostic));
    assert_eq!(verify(&compiled.program), Ok(()));
    compiled
}

#[track_caller]
fn rejects(files: &[(&str, &str)], message: &str) {
    let Err(Rejected { diagnostic, sources }) = try_compile(files) else { panic!("it compiled") };
    assert!(diagnostic.message.contains(message), "{diagnostic:?}");
    let (name, marked) = files.iter().find_map(|(name, text)| Some((*name, text.split(['«', '»']).nth(1)?))).unwrap();
    let source = &sources[diagnostic.source.index()];
    assert_eq!((&*source.name, &source.text[diagnostic.span.range()]), (name, marked));
}

#[test]
fn imported_names_can_be_bare_or_qualified() {
    let main = r#"import "shapes.r8t"
        return [area(unit), Shapes.unit, Shapes.square(2) is Shapes.Square]
        singleton Dot is Shape
        method area(Dot) = 0"#;
    accepts(&[("test", main), SHAPES]);
    accepts(&[("test", r#"import "shapes.r8t" as S; return S.unit()"#), SHAPES]);
    let point = ("lib/flat_point.r8t", "compound FlatPoint\nfunction origin() = FlatPoint_(0)");
    accepts(&[("test", r#"import "lib/flat_point.r8t"; return FlatPoint.origin"#), point]);
}

#[test]
fn a_file_that_is_imported_twice_is_one_module() {
    let main = r#"import "a"; import "shapes.r8t"; import "shapes.r8t" as Again; return [a, unit]"#;
    let compiled = accepts(&[("test", main), ("a", r#"import "shapes.r8t"; function a() = unit"#), SHAPES]);
    assert_eq!(compiled.program.sources.len(), 4);
}

#[test]
fn what_is_private_or_closed_stays_so() {
    let with_shapes = |rest: &str, message| {
        rejects(&[("test", &format!("import \"shapes.r8t\"\n{rest}")), SHAPES], message);
    };
    with_shapes("return «helper»()", "'helper' is private to the module Shapes");
    with_shapes("return «helper»", "'helper' is private to the module Shapes");
    with_shapes("return Shapes.«Secret»", "'Secret' is private to the module Shapes");
    with_shapes("return «Square»_(1)", "not a compound declared in this module");
    with_shapes("singleton Dot is «Sealed»", "is not open");
    with_shapes("singleton Dot\nmethod «square»(Dot) = 0", "is not open");
    with_shapes("method «area»(Square) = 0", "belongs to another module");
}

#[test]
fn imports_are_not_passed_on() {
    let a = ("a", r#"import "shapes.r8t""#);
    rejects(&[("test", r#"import "a"; return «unit»()"#), a, SHAPES], "unknown function");
}

#[test]
fn a_name_from_two_imports_must_be_qualified_or_hidden() {
    let files = |main| [("test", main), ("a", "singleton T\nfunction f() = 1"), ("b", "singleton T\nfunction f() = 2")];
    rejects(&files(r#"import "a"; import "b"; return «f»"#), "'f' is declared in both A and B");
    rejects(&files(r#"import "a"; import "b"; return «T»"#), "'T' is declared in both A and B");
    accepts(&files(r#"import "a"; import "b"; return [A.f, B.T, f]; function f() = 3"#));
}

#[test]
fn bad_imports_are_explained() {
    rejects(&[("test", r#"import «"gone"»"#)], r#"cannot import "gone": no such file"#);
    let cycle = [("test", r#"import "a""#), ("a", r#"import "b""#), ("b", r#"import «"a"»"#)];
    rejects(&cycle, "a imports b imports a");
    rejects(&[("test", r#"import «"test"»"#)], "test imports test");
    rejects(&[("test", r#"import "a""#), ("a", "«return 1»")], "can only have declarations");
    rejects(&[("test", r#"import "a""#), ("a", "function f() = «missing»")], "unknown variable");
    rejects(&[("test", r#"import "a""#), ("a", "function «1»")], "expected");
    rejects(&[("test", r#"import «"3d.r8t"»"#)], "does not make a name");
    rejects(&[("test", r#"import "a"; import "b" as «A»"#), ("a", "")], "already a module named 'A'");
    rejects(&[("test", r#"x = 1; «import» "a"; return x"#)], "imports must come first");
    rejects(&[("test", r#"singleton T; «import» "a""#)], "imports must come first");
}

#[test]
fn a_long_chain_of_imports_takes_no_stack() {
    let mut resolver = |_: &str, path: &str| {
        let rest = path[1..].parse::<u32>().unwrap().checked_sub(1).map(|next| format!("import \"m{next}\""));
        Ok(Source { name: path.into(), text: rest.unwrap_or_default().into() })
    };
    assert!(compile_with_modules(&super::request(r#"import "m20000""#, Mode::Program), &mut resolver).is_ok());
}
