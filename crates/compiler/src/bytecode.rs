//! The register bytecode that both tiers run.
//!
//! Invariants, established by liveness and checked by the verifier:
//!
//! - **A dead register is empty.** A value leaves its register at its last use ([`Operand::Last`]) or by an
//!   [`Op::Drop`] on the edge where it dies, and a result that nobody reads has no register. So the non-empty
//!   registers are exactly the roots, an instruction only ever writes an empty register (once its operands are
//!   taken), and a frame is empty when it returns.
//! - **Control flow is structured.** Every jump goes forward, except a [`Op::Jump`] to the [`Op::LoopHead`] of a
//!   loop that contains it, and a loop is entered only through its head.

use crate::program::{ConstId, FunctionId, ShapeId, SourceId, TypeId};
use retroframe_syntax::Span;
use retroframe_syntax::ast::Operator;

/// A register of the current frame. Parameters come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reg(pub u32);

/// The index of an instruction in its [`Code`].
pub type Pc = u32;

/// Where a result goes; `None` drops it.
pub type Dest = Option<Reg>;

/// An input of an instruction. Operands are read from left to right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// The register keeps its value.
    Keep(Reg),
    /// The value moves out. When a register appears twice in one instruction, only the later mention is `Last`.
    Last(Reg),
    Const(ConstId),
}

/// An operator that both tiers compute directly when its operands are numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Exponent,
    LessThan,
    Equal,
}

/// The registers that drive a counted loop. Both hold whole numbers, except that `last` may be infinite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    pub position: Reg,
    pub last: Reg,
    /// Where to go once `position >= last`. Both registers are still full there.
    pub done: Pc,
}

/// Where a rolled-back attempt resumes, and the register that receives the reason or the error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handler {
    pub target: Pc,
    pub value: Dest,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    Copy {
        dest: Dest,
        source: Operand,
    },
    /// Empties registers, which may already be empty if only some paths set them.
    Drop {
        registers: Box<[Reg]>,
    },
    /// Fails if the register is empty. Precedes reads of a variable that only some paths set.
    CheckSet {
        register: Reg,
    },
    /// Computes `op` on two numbers; on anything else calls `function`, which has one result.
    Binary {
        op: BinaryOp,
        function: FunctionId,
        dest: Dest,
        operands: [Operand; 2],
    },
    /// Boolean negation.
    Not {
        dest: Dest,
        source: Operand,
    },
    /// Results are the function's value, if it has one, and then its inout parameters in order.
    Call {
        function: FunctionId,
        args: Box<[Operand]>,
        results: Box<[Dest]>,
    },
    /// Builds an array, struct, compound or closure.
    Make {
        dest: Dest,
        shape: ShapeId,
        fields: Box<[Operand]>,
    },
    /// Takes apart a value of exactly this shape, or fails.
    Unpack {
        source: Operand,
        shape: ShapeId,
        fields: Box<[Dest]>,
    },
    /// `x_`. Fails unless `source` is a compound declared in this code's module.
    Unwrap {
        dest: Dest,
        source: Operand,
    },
    /// Like `Unwrap`, but moves the content out so that it can be updated in place, leaving a shell for `Close`.
    Open {
        content: Dest,
        shell: Dest,
        source: Operand,
    },
    /// Puts content into a shell that `Open` made. The operands are `[shell, content]`.
    Close {
        dest: Dest,
        operands: [Operand; 2],
    },
    /// `source is ty`.
    Is {
        dest: Dest,
        source: Operand,
        ty: TypeId,
    },
    /// Jumps if `condition` equals `when`. Fails unless it is a Boolean.
    Branch {
        condition: Operand,
        when: bool,
        target: Pc,
    },
    /// Jumps if `source is ty` equals `when`.
    BranchIs {
        source: Operand,
        ty: TypeId,
        when: bool,
        target: Pc,
    },
    Jump {
        target: Pc,
    },
    /// Starts each turn of the loop that spans `this..end`. A counter either leaves or adds one to its position.
    LoopHead {
        end: Pc,
        counter: Option<Counter>,
    },
    /// Results in the order that [`Op::Call`] gives.
    Return {
        values: Box<[Operand]>,
    },
    /// A failed assertion. `shown` keeps the registers that the report should list alive until here.
    Raise {
        message: Box<str>,
        shown: Box<[Reg]>,
    },
    /// Records the live variables. `shown` are read, and stay in their registers.
    Trace {
        message: Option<Box<str>>,
        shown: Box<[Reg]>,
    },
    /// Pushes a choicepoint that keeps `saved`: exactly the registers that are live at a handler, which may be empty
    /// if only some paths set them. They stay in their registers too. A rollback empties the frame and restores them.
    Attempt {
        saved: Box<[Reg]>,
        failed: Handler,
        caught: Option<Handler>,
    },
    /// Cuts this frame's innermost choicepoint. Every path out of an attempt's block passes one.
    Commit,
}

/// The body of a method, a lambda, a parallel loop or the main program.
#[derive(Clone, Debug)]
pub struct Code {
    /// What a stack trace calls it.
    pub name: Box<str>,
    pub source: SourceId,
    pub parameter_count: u32,
    pub ops: Box<[Op]>,
    /// One for each instruction.
    pub spans: Box<[Span]>,
    /// How each `LessThan` was written, by its span.
    pub comparisons: Box<[(Span, Operator)]>,
    /// One for each register: the variable that it holds, or `None` for a temporary.
    pub register_names: Box<[Option<Box<str>>]>,
}

impl Code {
    /// The symbol of the comparison at `pc`, and whether the instruction has its operands the other way round.
    pub fn comparison_at(&self, pc: Pc) -> Option<(&'static str, bool)> {
        let span = self.spans[pc as usize];
        Some(match self.comparisons.iter().find(|(at, _)| *at == span)?.1 {
            Operator::LessOrEqual => ("<=", true),
            Operator::Greater => (">", true),
            Operator::GreaterOrEqual => (">=", false),
            _ => ("<", false),
        })
    }

    /// Whether it is a lambda or a loop's body, which are named after their place.
    pub fn is_anonymous(&self) -> bool {
        self.name.contains('@')
    }
}
