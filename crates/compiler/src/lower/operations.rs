//! Applies an operator or function to its operands, directly or distributed over them with `^`.

use super::Lowerer;
use super::closures::{ARGUMENT, CLOSURE, Callee};
use crate::bytecode::{BinaryOp, Dest, Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::NONE;
use crate::program::{FunctionId, Shape, ShapeId, TypeId};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{ExprKind, Item, Operator};
use smallvec::SmallVec;

/// Anything that makes one value from its operands.
#[derive(Clone, Copy)]
pub(super) enum Operation {
    Call(FunctionId),
    Binary { op: BinaryOp, function: FunctionId, written: Operator, negated: bool },
    Is { ty: TypeId, negated: bool },
    Make(ShapeId),
    Not,
    Unwrap,
}

/// Evaluated operands, and the positions of those marked `^`.
#[derive(Default)]
pub(super) struct Inputs {
    pub operands: SmallVec<[Operand; 4]>,
    pub distributed: SmallVec<[usize; 2]>,
}

impl Inputs {
    pub fn push(&mut self, operand: Operand, distributed: bool) {
        if distributed {
            self.distributed.push(self.operands.len());
        }
        self.operands.push(operand);
    }
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn core_operation(&mut self, name: &'static str, arity: usize) -> Result<Operation> {
        self.core_function(name, arity).map(Operation::Call)
    }

    /// A struct that is written after a pipe may be one of collectors. Only a program that has one pays for finding out.
    pub(super) fn binary_operation(&mut self, operator: Operator, right: Item<'a>) -> Result<Operation> {
        match (operator, right.expr.kind) {
            (Operator::Pipe, ExprKind::Struct(_)) if !right.distributed => self.core_operation("pipeToStruct", 2),
            _ => self.operation_for(operator),
        }
    }

    pub(super) fn operation_for(&mut self, operator: Operator) -> Result<Operation> {
        let (op, name) = match operator {
            Operator::RangeWithSize => return self.core_operation("rangeWithSize", 2),
            Operator::Concat => return self.core_operation("concat", 2),
            Operator::Pipe => return self.core_operation("pipe", 2),
            Operator::Exponent => (BinaryOp::Exponent, "exponent"),
            Operator::Multiply => (BinaryOp::Multiply, "multiply"),
            Operator::Divide => (BinaryOp::Divide, "divide"),
            Operator::Modulo => (BinaryOp::Modulo, "modulo"),
            Operator::Add => (BinaryOp::Add, "add"),
            Operator::Subtract => (BinaryOp::Subtract, "subtract"),
            Operator::Equal | Operator::NotEqual => (BinaryOp::Equal, "equal"),
            Operator::Less | Operator::LessOrEqual | Operator::Greater | Operator::GreaterOrEqual => {
                (BinaryOp::LessThan, "lessThan")
            }
        };
        Ok(Operation::Binary {
            op,
            function: self.core_function(name, 2)?,
            written: operator,
            negated: matches!(operator, Operator::NotEqual | Operator::LessOrEqual | Operator::GreaterOrEqual),
        })
    }

    pub(super) fn push_item(&mut self, inputs: &mut Inputs, item: Item<'a>) -> Result<()> {
        inputs.push(self.operand(item.expr)?, item.distributed);
        Ok(())
    }

    /// Evaluates from left to right. The temporaries are free again, so the result may go to one of them.
    pub(super) fn inputs(&mut self, items: impl IntoIterator<Item = Item<'a>>) -> Result<Inputs> {
        self.with_temporaries(|this| {
            let mut inputs = Inputs::default();
            items.into_iter().try_for_each(|item| this.push_item(&mut inputs, item))?;
            Ok(inputs)
        })
    }

    pub(super) fn apply_to_items(
        &mut self,
        operation: Operation,
        items: impl IntoIterator<Item = Item<'a>>,
        dest: Dest,
        span: Span,
    ) -> Result<Operand> {
        let inputs = self.inputs(items)?;
        self.apply(operation, inputs, dest, span)
    }

    /// Writes `dest` only after reading every input.
    pub(super) fn apply(&mut self, operation: Operation, inputs: Inputs, dest: Dest, span: Span) -> Result<Operand> {
        let dest = self.or_temporary(dest);
        if inputs.distributed.is_empty() {
            self.emit_operation(operation, &inputs.operands, dest, span);
        } else {
            self.distribute(operation, inputs, dest, span)?;
        }
        Ok(Operand::Keep(dest))
    }

    fn emit_operation(&mut self, operation: Operation, operands: &[Operand], result: Reg, span: Span) {
        let dest = Some(result);
        let op = match operation {
            Operation::Call(function) => Op::Call { function, args: operands.into(), results: [dest].into() },
            Operation::Binary { op, function, written, .. } => {
                if op == BinaryOp::LessThan {
                    self.draft().comparisons.push((span, written));
                }
                let swapped = matches!(written, Operator::Greater | Operator::LessOrEqual);
                let operands = if swapped { [operands[1], operands[0]] } else { [operands[0], operands[1]] };
                Op::Binary { op, function, dest, operands }
            }
            Operation::Is { ty, .. } => Op::Is { dest, source: operands[0], ty },
            Operation::Make(shape) => Op::Make { dest, shape, fields: operands.into() },
            Operation::Not => Op::Not { dest, source: operands[0] },
            Operation::Unwrap => Op::Unwrap { dest, source: operands[0] },
        };
        self.emit(op, span);
        if let Operation::Binary { negated: true, .. } | Operation::Is { negated: true, .. } = operation {
            self.emit(Op::Not { dest, source: Operand::Keep(result) }, span);
        }
    }

    /// Pipes the marked operand, or the join of two, through a lambda that holds the others.
    fn distribute(&mut self, operation: Operation, inputs: Inputs, dest: Reg, span: Span) -> Result<()> {
        let Inputs { mut operands, distributed } = inputs;
        if distributed.len() > 2 {
            return Err(self.error(span, "'^' cannot distribute over more than two operands"));
        }
        let (first, last) = (distributed[0], distributed[distributed.len() - 1]);
        let mut collection = operands[first];
        // A collection paired with itself needs no join.
        let is_joined = collection != operands[last];
        if is_joined {
            if let Operation::Make(shape) = operation
                && self.compiler.pools.shapes[shape.index()] == (Shape::Array { length: 2 })
            {
                return self.call_core("join", &operands, &[dest], span);
            }
            // Not a temporary, since the free ones still hold the other operands.
            let joined = self.draft().register(None);
            self.call_core("join", &[collection, operands[last]], &[joined], span)?;
            collection = Operand::Keep(joined);
        }

        let outer_draft = self.current_draft;
        let crossing = self.start_closure(Callee::Lambda, span)?;
        self.unpack(crossing, CLOSURE, span);
        // The collections themselves are not captured.
        (operands[first], operands[last]) = (NONE, NONE);
        self.capture_operands(crossing, &mut operands);
        let mut elements = [ARGUMENT; 2];
        if is_joined {
            elements[1] = self.draft().register(None);
            self.unpack_array(ARGUMENT, elements, span);
        }
        [operands[first], operands[last]] = elements.map(Operand::Keep);
        self.emit_operation(operation, &operands, ARGUMENT, span);
        self.emit(Op::Return { values: [Operand::Keep(ARGUMENT)].into() }, span);
        self.current_draft = outer_draft;

        let closure = self.draft().register(None);
        let lambda = self.closure_value(crossing, Some(closure), span);
        self.call_core("pipe", &[collection, lambda], &[dest], span)
    }
}
