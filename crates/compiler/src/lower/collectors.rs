//! Collected variables. Inside its loop, `x` is two hidden variables: a fixed setup `x_ro` and a changing state `x_rw`.

use super::Lowerer;
use super::scopes::VariableId;
use crate::bytecode::{Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::{FALSE, TRUE};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Item, Loop, Name};

#[derive(Clone, Copy)]
pub(super) struct Collector {
    pub setup: Reg,
    pub state: Reg,
}

/// One variable of a `collect` clause.
#[derive(Clone, Copy)]
pub(super) struct Collected<'a> {
    pub name: Name<'a>,
    pub collector: Collector,
    pub origin: Origin,
}

#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// This loop starts the collector, and gives its result to the variable.
    Own {
        result: VariableId,
    },
    Inherited {
        state: VariableId,
    },
}

impl Collected<'_> {
    pub fn result(&self) -> Option<VariableId> {
        match self.origin {
            Origin::Own { result } => Some(result),
            Origin::Inherited { .. } => None,
        }
    }
}

impl<'a> Lowerer<'_, 'a> {
    fn half(&self, name: Name<'a>, suffix: &str) -> Name<'a> {
        Name { text: self.compiler.arena.alloc_str(&[name.text, suffix].concat()), ..name }
    }

    pub(super) fn state_half(&self, name: Name<'a>) -> Name<'a> {
        self.half(name, "_rw")
    }

    /// Adds both halves to the current scope, and returns the state.
    pub(super) fn declare_collector(&mut self, name: Name<'a>, collector: Collector) -> Result<VariableId> {
        if self.assignable(self.state_half(name).text).is_some() {
            return Err(self.error(name.span, format!("'{}' is collected twice", name.text)));
        }
        self.declare_set(self.half(name, "_ro"), collector.setup, true)?;
        self.declare_set(self.state_half(name), collector.state, true)
    }

    /// Finds a collector that can be emitted to here, and the variable for its state.
    pub(super) fn resolve_collector(&mut self, name: Name<'a>) -> Result<(Collector, VariableId)> {
        let (setup_name, state_name) = (self.half(name, "_ro"), self.state_half(name));
        let setup = self.find_between(self.assigning_scope(), None, setup_name)?;
        let text = name.text;
        let (Some(setup), Some(state)) = (setup, self.assignable(state_name.text)) else {
            let help = match setup {
                Some(_) => format!("to emit to an outer collector, add 'collect {{ {text} }}' to each loop between"),
                None => format!("add a clause such as 'collect {{ {text} =| sum }}' to the loop"),
            };
            return Err(self.error(name.span, format!("'{text}' is not a collector here")).with_help(help));
        };
        // A `break` block may also see a collector of this name in the loop that it has left.
        let scope = self.current_scope;
        self.current_scope = self.assigning_scope();
        let registers = (self.checked_register(setup, setup_name), self.checked_register(state, state_name));
        self.current_scope = scope;
        Ok((Collector { setup: registers.0?, state: registers.1? }, state))
    }

    pub(super) fn emit_statement(&mut self, name: Name<'a>, value: Item<'a>, span: Span) -> Result<()> {
        let (collector, state) = self.resolve_collector(name)?;
        self.record_assignment(state);
        let operand = self.operand(value.expr)?;
        self.feed(if value.distributed { "emitAll" } else { "emitValue" }, collector, operand, span)
    }

    fn feed(&mut self, procedure: &'static str, collector: Collector, value: Operand, span: Span) -> Result<()> {
        let args = [Operand::Keep(collector.setup), Operand::Keep(collector.state), value];
        self.call_core(procedure, &args, &[collector.state], span)
    }

    /// Starts the loop's collectors, any of which may raise `kind` to an enumeration with keys.
    pub(super) fn begin_collectors(
        &mut self,
        for_loop: &Loop<'a>,
        source: Operand,
        kind: &mut Operand,
    ) -> Result<Vec<Collected<'a>>> {
        let is_parallel = if for_loop.sequential.is_none() { TRUE } else { FALSE };
        let mut collected = Vec::new();
        for collect in for_loop.collects {
            let Some(expr) = collect.collector else {
                for &name in collect.variables {
                    let (collector, state) = self.resolve_collector(name)?;
                    self.call_core("verifyEV", &[Operand::Keep(collector.setup)], &[], name.span)?;
                    collected.push(Collected { name, collector, origin: Origin::Inherited { state } });
                }
                continue;
            };
            let value = self.read_only("a collector", |this| this.operand(expr))?;
            for &name in collect.variables {
                let [setup, state] = [(); 2].map(|()| self.draft().register(None));
                let raised_kind = kind.register().unwrap_or_else(|| self.draft().register(None));
                self.call_core("collectBegin", &[value, source, *kind, is_parallel], &[state, raised_kind], expr.span)?;
                self.unpack_array(state, [setup, state], expr.span);
                *kind = Operand::Keep(raised_kind);
                let origin = Origin::Own { result: self.resolve_assignable(name)? };
                collected.push(Collected { name, collector: Collector { setup, state }, origin });
            }
        }
        Ok(collected)
    }

    /// Tells each of the loop's own collectors that a turn has ended.
    pub(super) fn emit_keys(&mut self, collected: &[Collected<'a>], key: Operand) -> Result<()> {
        let mut own = collected.iter().filter(|each| each.result().is_some());
        own.try_for_each(|each| self.feed("emitKey", each.collector, key, each.name.span))
    }

    /// Sets the collected variables. `break_key` is the key of a turn that was cut short.
    pub(super) fn finish_collectors(&mut self, collected: &[Collected<'a>], break_key: Option<Operand>) -> Result<()> {
        for each in collected {
            let Some(result) = each.result() else { continue };
            let halves = [each.collector.setup, each.collector.state].map(Operand::Keep);
            let args: Vec<Operand> = halves.into_iter().chain(break_key).collect();
            self.call_core("finalResultHelper", &args, &[self.variable(result).register], each.name.span)?;
            self.mark_set(result);
        }
        Ok(())
    }
}
