//! Finding Core's parallel loop in the bytecode, so that the scheduler can split a running one.

use retroframe_compiler::bytecode::{Op, Pc, Reg};
use retroframe_compiler::program::{ClassId, CodeId, Program};
use std::ops::Range;

/// Where things are in Core's `foldShared`.
pub struct SharedFold {
    pub code: CodeId,
    /// The code that collects the parts.
    pub joiner: CodeId,
    pub spreader: ClassId,
    pub turns: Range<Pc>,
    /// `c`, `kind` and `loop`.
    pub subject: [Reg; 3],
    pub position: Reg,
    pub last: Reg,
    pub rest: Reg,
}

impl SharedFold {
    /// `None` if the program has no parallel loop.
    pub fn find(program: &Program) -> Option<SharedFold> {
        let code_of =
            |name, arity| Some(program.functions[program.core_function(name, arity)?.index()].methods.first()?.code);
        let id = code_of("foldShared", 6)?;
        let code = &program.codes[id.index()];
        let named = |name| {
            code.register_names.iter().position(|found| found.as_deref() == Some(name)).map(|index| Reg(index as u32))
        };
        let (turns, counter) = code.ops.iter().zip(0..).find_map(|(op, head)| match *op {
            Op::LoopHead { end, counter } => Some((head..end, counter?)),
            _ => None,
        })?;
        Some(SharedFold {
            code: id,
            joiner: code_of("joinParts", 4)?,
            spreader: program.core_class("Spreader")?,
            turns,
            subject: [named("c")?, named("kind")?, named("loop")?],
            position: counter.position,
            last: counter.last,
            rest: named("rest")?,
        })
    }
}
