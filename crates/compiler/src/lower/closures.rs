//! Lambdas, and the closure values that carry variables from one draft into another.

use super::Lowerer;
use super::draft::{Draft, MethodHead};
use super::scopes::VariableId;
use crate::bytecode::{Dest, Op, Operand, Pc, Reg};
use crate::diagnostic::Result;
use crate::program::{ClassId, Predicate, Shape, ShapeId, TypeId};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Expr, Name, Pattern};
use rustc_hash::FxHashMap;

/// The parameters of a lambda's method.
pub(super) const CLOSURE: Reg = Reg(0);
pub(super) const ARGUMENT: Reg = Reg(1);

#[derive(Clone, Copy)]
pub(super) struct CrossingId(pub usize);

/// A closure class and the variables in it, which are only found as the code that reads them is lowered.
pub(super) struct Crossing {
    class: ClassId,
    pub ty: TypeId,
    /// Each variable, the register it leaves and the register it arrives in.
    cargo: Vec<(VariableId, Reg, Reg)>,
    arrivals: FxHashMap<VariableId, Reg>,
    /// Instructions to fill in once the cargo is known.
    packed_at: Option<Placeholder>,
    unpacked_at: Option<Placeholder>,
}

#[derive(Clone, Copy)]
struct Placeholder {
    draft: usize,
    pc: Pc,
    closure: Reg,
}

impl Crossing {
    /// The register that `variable` arrives in.
    pub fn carry(&mut self, variable: VariableId, from: Reg, new_register: impl FnOnce() -> Reg) -> Reg {
        *self.arrivals.entry(variable).or_insert_with(|| {
            let to = new_register();
            self.cargo.push((variable, from, to));
            to
        })
    }
}

/// What kind of closure a draft is the body of.
#[derive(Clone, Copy)]
pub(super) enum Callee {
    Lambda,
    LoopBody,
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn new_crossing(&mut self, name: &'a str, span: Span, supertype: Option<TypeId>) -> Result<CrossingId> {
        let (class, ty) = self.compiler.symbols.add_closure(name, self.source, span, supertype)?;
        self.compiler.inhabit(ty);
        let (cargo, arrivals) = Default::default();
        self.crossings.push(Crossing { class, ty, cargo, arrivals, packed_at: None, unpacked_at: None });
        Ok(CrossingId(self.crossings.len() - 1))
    }

    /// Starts the method of a new closure class, and makes it the current draft.
    pub(super) fn start_closure(&mut self, callee: Callee, span: Span) -> Result<CrossingId> {
        let (kind, function, arity, supertype) = match callee {
            Callee::Lambda => ("lambda", "at", 2, Some(self.compiler.symbols.core_type("Lambda")?)),
            Callee::LoopBody => ("loop", "loopBody", 5, None),
        };
        let name = self.compiler.name_by_position(kind, self.source, span);
        let crossing = self.new_crossing(name, span, supertype)?;
        let predicate = Predicate::Is { argument: 0, ty: self.crossings[crossing.0].ty, negated: false };
        let mut draft = Draft::new(name, span, arity);
        draft.method =
            Some(MethodHead { function: self.core_function(function, arity)?, predicate, is_default: false });
        self.current_draft = self.drafts.len();
        self.drafts.push(draft);
        Ok(crossing)
    }

    fn placeholder(&mut self, closure: Reg, span: Span) -> Option<Placeholder> {
        let placeholder = Placeholder { draft: self.current_draft, pc: self.draft().pc(), closure };
        self.emit(Op::nothing(), span);
        Some(placeholder)
    }

    pub(super) fn pack(&mut self, crossing: CrossingId, dest: Reg, span: Span) {
        self.crossings[crossing.0].packed_at = self.placeholder(dest, span);
    }

    pub(super) fn unpack(&mut self, crossing: CrossingId, closure: Reg, span: Span) {
        self.crossings[crossing.0].unpacked_at = self.placeholder(closure, span);
    }

    /// The closure for a crossing that will carry nothing more.
    pub(super) fn closure_value(&mut self, crossing: CrossingId, dest: Dest, span: Span) -> Operand {
        let Crossing { class, cargo, .. } = &self.crossings[crossing.0];
        if cargo.is_empty() {
            return self.compiler.pools.singleton(*class);
        }
        let dest = self.or_temporary(dest);
        self.pack(crossing, dest, span);
        Operand::Keep(dest)
    }

    /// For a closure that has no scope: carries in the registers among `operands`, and replaces each with its arrival.
    pub(super) fn capture_operands(&mut self, crossing: CrossingId, operands: &mut [Operand]) {
        let draft = &mut self.drafts[self.current_draft];
        for operand in operands {
            if let Some(register) = operand.register() {
                // With no variables to go by, the register serves to tell captures apart.
                let arrival =
                    self.crossings[crossing.0].carry(VariableId(register.0), register, || draft.register(None));
                *operand = Operand::Keep(arrival);
            }
        }
    }

    pub(super) fn fill_in_crossings(&mut self) {
        for Crossing { class, cargo, packed_at, unpacked_at, .. } in std::mem::take(&mut self.crossings) {
            let pools = &mut self.compiler.pools;
            let shape: Option<ShapeId> =
                (!cargo.is_empty()).then(|| pools.shape(Shape::Closure { class, captures: cargo.len() as u32 }));
            if let Some(Placeholder { draft, pc, closure }) = packed_at {
                let fields = cargo.iter().map(|&(_, from, _)| Operand::Keep(from)).collect();
                self.drafts[draft].ops[pc as usize] = match shape {
                    Some(shape) => Op::Make { dest: Some(closure), shape, fields },
                    None => Op::Copy { dest: Some(closure), source: pools.singleton(class) },
                };
            }
            if let (Some(Placeholder { draft, pc, closure }), Some(shape)) = (unpacked_at, shape) {
                let fields = cargo.iter().map(|&(_, _, to)| Some(to)).collect();
                self.drafts[draft].ops[pc as usize] = Op::Unpack { source: Operand::Keep(closure), shape, fields };
            }
        }
    }

    pub(super) fn lambda(
        &mut self,
        parameter: Option<&Pattern<'a>>,
        body: &'a Expr<'a>,
        dest: Dest,
        span: Span,
    ) -> Result<Operand> {
        if self.assignable("#").is_some() {
            return Err(self
                .error(span, "a lambda without a parameter cannot contain another lambda")
                .with_help("name the outer lambda's parameter, as in 'x -> ...'"));
        }
        let outer_flow = self.flow.clone();
        // Captures are checked as the lambda is made.
        self.flow.maybe_unset.clear();
        let crossing = self.start_closure(Callee::Lambda, span)?;
        let outer_scope = self.enter_scope(None, Some(crossing));
        self.unpack(crossing, CLOSURE, span);
        match parameter {
            None => _ = self.declare_set(Name { text: "#", span }, ARGUMENT, false)?,
            Some(&Pattern::Variable(name)) => {
                let variable = self.declare_in(name, ARGUMENT, false)?;
                self.mark_assigned(variable, name);
            }
            Some(pattern) => {
                self.declare_pattern(pattern)?;
                self.bind(pattern, Operand::Keep(ARGUMENT))?;
            }
        }
        let result = self.read_only("a lambda", |this| this.operand(body))?;
        self.emit(Op::Return { values: [result].into() }, body.span);
        self.return_to_scope(outer_scope);
        self.flow = outer_flow;

        for index in 0..self.crossings[crossing.0].cargo.len() {
            let (variable, register, _) = self.crossings[crossing.0].cargo[index];
            if self.flow.maybe_unset.remove(variable.0) {
                self.emit(Op::CheckSet { register }, span);
            }
        }
        Ok(self.closure_value(crossing, dest, span))
    }
}
