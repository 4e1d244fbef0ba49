//! Parallel loops. The body is a closure that Core's `parallelLoop` calls as `loopBody(body, setups, states, kind,
//! item)`; it returns its collectors' new states, or a `LoopExit`.
//!
//! Variables cross in and out unchecked, so one that only some paths set fails only where it is really read.

use super::Lowerer;
use super::closures::{CLOSURE, Callee, CrossingId};
use super::collectors::{Collected, Collector};
use super::flow::Label;
use super::loops::{Begun, Break};
use crate::bytecode::{Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::ABSENT;
use retroframe_syntax::Span;
use retroframe_syntax::ast::Loop;

const SETUPS: Reg = Reg(1);
const STATES: Reg = Reg(2);
const KIND: Reg = Reg(3);
const ITEM: Reg = Reg(4);

fn setups(collected: &[Collected]) -> impl Iterator<Item = Reg> {
    collected.iter().map(|each| each.collector.setup)
}

fn states(collected: &[Collected]) -> impl Iterator<Item = Reg> {
    collected.iter().map(|each| each.collector.state)
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn parallel_loop(&mut self, for_loop: &'a Loop<'a>, begun: &Begun<'a>) -> Result<()> {
        let span = for_loop.header;
        let (crossing, breaks) = self.parallel_body(for_loop, begun)?;
        let body = self.closure_value(crossing, None, span);
        let [setups_array, states_array] = [(); 2].map(|()| self.draft().temporary());
        let setups_array = self.make_array(setups_array, setups(&begun.collected), span);
        let states_array = self.make_array(states_array, states(&begun.collected), span);
        let result = self.draft().register(None);
        self.call_core("parallelLoop", &[begun.source, begun.kind, body, setups_array, states_array], &[result], span)?;

        if let Some((last, others)) = breaks.split_last() {
            let mut finished = self.label();
            let loop_exit = self.compiler.symbols.core_type("LoopExit")?;
            let source = Operand::Keep(result);
            self.branch_is(source, loop_exit, false, &mut finished, span);
            self.call_core("loopExitState", &[source], &[result], span)?;
            for other in others {
                let Some(crossing) = other.crossing else { continue };
                let ty = self.crossings[crossing.0].ty;
                self.emit(Op::BranchIs { source, ty, when: true, target: other.label.target() }, span);
            }
            self.emit_last(Op::Jump { target: last.label.target() }, span);
            self.place(finished);
        }
        self.unpack_array(result, states(&begun.collected), span);
        self.after_loop(&begun.collected, breaks, Operand::Keep(result))
    }

    fn parallel_body(&mut self, for_loop: &'a Loop<'a>, begun: &Begun<'a>) -> Result<(CrossingId, Vec<Break<'a>>)> {
        let span = for_loop.header;
        let (outer_flow, outer_draft) = (self.flow.clone(), self.current_draft);
        let crossing = self.start_closure(Callee::LoopBody, span)?;
        let outer_scope = self.enter_scope(None, Some(crossing));
        self.unpack(crossing, CLOSURE, span);
        let (mut skipped, mut end_of_turn) = (self.label(), self.label());
        self.branch_if_core(ITEM, "Absent", &mut skipped, span)?;

        let mut collected = begun.collected.clone();
        for each in &mut collected {
            each.collector = Collector { setup: self.draft().register(None), state: self.draft().register(None) };
            self.declare_collector(each.name, each.collector)?;
        }
        self.unpack_array(SETUPS, setups(&collected), span);
        self.unpack_array(STATES, states(&collected), span);
        let mut key = ABSENT;
        if let Some(each) = &for_loop.each {
            self.declare_each(each)?;
            let kind = if begun.kind.register().is_some() { Operand::Keep(KIND) } else { begun.kind };
            key = self.bind_item(each, ITEM, kind, &mut end_of_turn, span)?;
        }
        let breaks = self.loop_body(for_loop, end_of_turn, outer_draft)?;
        if self.is_reachable() && !collected.is_empty() {
            self.emit_keys(&collected, key)?;
            self.make_array(STATES, states(&collected), span);
        }
        self.place(skipped);
        self.emit(Op::Return { values: [Operand::Keep(STATES)].into() }, for_loop.body.end);
        self.return_to_scope(outer_scope);
        self.flow = outer_flow;
        Ok((crossing, breaks))
    }

    /// Leaves the body for the `break` block at `label`.
    pub(super) fn return_loop_exit(&mut self, label: &mut Label, span: Span) -> Result<CrossingId> {
        let name = self.compiler.name_by_position("break", self.source, span);
        let crossing = self.new_crossing(name, span, None)?;
        let exit = self.draft().temporary();
        self.pack(crossing, exit, span);
        self.call_core("loopExit", &[Operand::Keep(exit)], &[exit], span)?;
        label.reached_from(&self.flow);
        self.emit_last(Op::Return { values: [Operand::Keep(exit)].into() }, span);
        Ok(crossing)
    }
}
