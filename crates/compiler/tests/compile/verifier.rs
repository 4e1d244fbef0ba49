//! The other tests rely on the verifier, so these check that it notices damage.

use crate::compiled;
use retroframe_compiler::bytecode::{Op, Operand};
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

fn set_operands(op: &mut Op, kind: fn(retroframe_compiler::bytecode::Reg) -> Operand) {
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
