//! Checks everything that running a program takes on trust, in every build.
//!
//! The interpreter reads registers, constants and instructions without bounds checks, and generated code counts
//! references by the invariants of [`crate::bytecode`]. A [`Program`] is plain data that anyone can change, so the VM
//! runs only a [`Verified`] one. Each stage may index by what the stages before it have checked.

mod control;
mod operands;
mod registers;
mod tables;

use crate::SharedCode;
use crate::bytecode::{Op, Pc};
use crate::program::{Program, Shape};
use std::ops::Deref;
use std::sync::Arc;

/// A program that has passed [`verify`], and can no longer be changed.
#[derive(Clone, Debug)]
pub struct Verified(Arc<Program>);

impl Verified {
    pub fn new(program: impl Into<Arc<Program>>) -> Result<Verified, String> {
        let program = program.into();
        verify(&program).map(|()| Verified(program))
    }
}

impl Deref for Verified {
    type Target = Program;

    #[inline(always)]
    fn deref(&self) -> &Program {
        &self.0
    }
}

/// Describes the first rule that is broken. In a program straight from the compiler, that is the compiler's bug.
pub fn verify(program: &Program) -> Result<(), String> {
    for (code, result_count) in program.codes.iter().zip(tables::check(program)?) {
        operands::check(program, code, result_count)
            .and_then(|()| check_flow(program, code))
            .map_err(|(pc, problem)| format!("in `{}`, at instruction {pc}: {problem}", code.name))?;
    }
    Ok(())
}

/// A code that another program shares is not followed again.
fn check_flow(program: &Program, code: &SharedCode) -> Checked {
    let closures = code.ops.iter().filter_map(|op| match op {
        Op::Make { shape, .. } => Some(matches!(program.shapes[shape.index()], Shape::Closure { .. })),
        _ => None,
    });
    if !code.has_passed(closures.clone()) {
        control::check(code)?;
        registers::check(program, code)?;
        code.note_passed(closures);
    }
    Ok(())
}

type Checked = Result<(), (Pc, &'static str)>;

fn require(holds: bool, pc: Pc, problem: &'static str) -> Checked {
    if holds { Ok(()) } else { Err((pc, problem)) }
}
