//! Calls of named functions.

use super::Lowerer;
use super::assignments::{Opened, Step};
use super::flow::Reach;
use super::operations::Operation;
use crate::bytecode::{Dest, Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::program::{FunctionId, SourceId};
use crate::symbols::inout_flags;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Argument, Call, ExprKind, Item, Name, Passing};

/// An argument whose expressions have been evaluated.
enum Ready {
    Value(Operand),
    InOut { variable: Reg, path: Vec<Step> },
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn callee(&mut self, call: &Call<'a>) -> Result<FunctionId> {
        let inout = inout_flags(call.arguments.iter().map(|argument| argument.passing));
        let function = self.compiler.symbols.resolve_function(self.source, &call.function, &inout);
        let function = function.map_err(|error| self.unless_variable_is_called(error, call.function.name))?;
        Ok(self.compiler.reach(function))
    }

    pub(super) fn is_procedure(&self, function: FunctionId) -> bool {
        self.compiler.symbols.functions[function.index()].declaration.is_procedure
    }

    pub(super) fn call_for_value(&mut self, call: &Call<'a>, dest: Dest, span: Span) -> Result<Operand> {
        let function = self.callee(call)?;
        if self.is_procedure(function) {
            return Err(self.error(span, format!("'{}' is a procedure, so it has no result", call.function.name.text)));
        }
        if call.arguments.iter().all(|argument| argument.passing == Passing::Value) {
            let items = call.arguments.iter().map(|argument| argument.value);
            return self.apply_to_items(Operation::Call(function), items, dest, span);
        }
        let dest = self.or_temporary(dest);
        self.with_temporaries(|this| this.call_in_place(function, call.arguments, Some(dest), span))?;
        Ok(Operand::Keep(dest))
    }

    pub(super) fn call_statement(&mut self, call: &Call<'a>, span: Span) -> Result<()> {
        let function = self.callee(call)?;
        if !self.is_procedure(function) {
            let name = call.function.name.text;
            let error = self.error(span, format!("the result of '{name}' is not used"));
            return Err(error.with_help(format!("write '_ = {name}(...)' to discard it")));
        }
        self.call_in_place(function, call.arguments, None, span)?;
        let signature = &self.compiler.symbols.functions[function.index()];
        if signature.source == SourceId::CORE && signature.name() == "fail" {
            // It never returns, so a function may end with it.
            self.flow.reach = Reach::Doubtful;
        }
        Ok(())
    }

    /// Evaluates every argument before taking any container apart, so that nothing else holds it meanwhile.
    fn call_in_place(
        &mut self,
        function: FunctionId,
        arguments: &[Argument<'a>],
        dest: Dest,
        span: Span,
    ) -> Result<()> {
        let mut ready = Vec::with_capacity(arguments.len());
        for argument in arguments {
            self.prepare_argument(argument, &mut ready)?;
        }
        let mut args = Vec::with_capacity(ready.len());
        let mut results: Vec<Dest> = dest.into_iter().map(Some).collect();
        let mut opened: Vec<Opened> = Vec::new();
        for argument in ready {
            match argument {
                Ready::Value(operand) => args.push(operand),
                Ready::InOut { variable, path } => {
                    let place = self.open(variable, &path, span)?;
                    args.push(Operand::Keep(place.element));
                    results.push(Some(place.element));
                    opened.push(place);
                }
            }
        }
        self.emit(Op::Call { function, args: args.into(), results: results.into() }, span);
        opened.into_iter().rev().try_for_each(|place| self.close(place, span))
    }

    fn prepare_argument(&mut self, argument: &Argument<'a>, ready: &mut Vec<Ready>) -> Result<()> {
        let Item { expr, distributed } = argument.value;
        if distributed {
            return Err(
                self.error(expr.span, "'^' cannot distribute a procedure, or a function with an inout argument")
            );
        }
        if let Some(context) = self.accesses.read_only_context.filter(|_| argument.passing != Passing::Value) {
            return Err(self.error(expr.span, format!("an argument cannot be passed inout in {context}")));
        }
        match (argument.passing, expr.kind) {
            (Passing::Value, _) => ready.push(Ready::Value(self.operand(expr)?)),
            (Passing::InOut, _) => ready.push(self.inout_argument(argument.value)?),
            (Passing::Collector, ExprKind::Name(text)) => {
                let name = Name { text, span: expr.span };
                let (collector, state) = self.resolve_collector(name)?;
                self.record_update(state, name)?;
                ready.push(Ready::Value(Operand::Keep(collector.setup)));
                ready.push(Ready::InOut { variable: collector.state, path: Vec::new() });
            }
            (Passing::Collector, _) => {
                return Err(self.error(expr.span, "only the name of a collector can precede '<<'"));
            }
        }
        Ok(())
    }

    fn inout_argument(&mut self, mut item: Item<'a>) -> Result<Ready> {
        let span = item.expr.span;
        let mut indices = Vec::new();
        while let (ExprKind::Index { base, index }, false) = (item.expr.kind, item.distributed) {
            indices.push(*index);
            item = base;
        }
        let (ExprKind::Name(text), false) = (item.expr.kind, item.distributed) else {
            return Err(self.error(span, "only a variable, or a part of one, can be passed inout"));
        };
        indices.reverse();
        let name = Name { text, span: item.expr.span };
        let path = self.path(&indices, span)?;
        let variable = self.resolve_assignable(name)?;
        self.record_update(variable, name)?;
        Ok(Ready::InOut { variable: self.checked_register(variable, name)?, path })
    }
}
