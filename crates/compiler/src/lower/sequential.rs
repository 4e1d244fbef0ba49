//! Sequential loops, which run inline.

use super::Lowerer;
use super::collectors::{Collected, Origin};
use super::loops::Begun;
use super::scopes::{ScopeId, VariableId};
use crate::bytecode::{Counter, Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::ABSENT;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Each, ExprKind, Item, Loop, Name};

/// What each turn of a sequential loop starts from.
#[derive(Clone, Copy)]
pub(super) enum Turns {
    Unbounded,
    Range { position: Reg, last: Reg },
    Items { cursor: Reg, position: Reg, last: Reg },
}

impl<'a> Lowerer<'_, 'a> {
    /// Starts a loop that can simply count, if this is one.
    pub(super) fn begin_counting(&mut self, for_loop: &Loop<'a>) -> Result<Option<Turns>> {
        let (Some(each), Some(bounds)) = (for_loop.each, counted_bounds(for_loop)) else { return Ok(None) };
        let bounds = self.range_bounds(bounds)?;
        let [position, last] = [(); 2].map(|()| self.draft().register(None));
        self.call_core("rangeBegin", &bounds.operands, &[position, last], each.source.span)?;
        Ok(Some(Turns::Range { position, last }))
    }

    fn begin_items(&mut self, begun: &Begun<'a>, span: Span) -> Result<Turns> {
        let [cursor, position, last] = [(); 3].map(|()| self.draft().register(None));
        self.call_core("loopBegin", &[begun.source, begun.kind], &[cursor], span)?;
        self.unpack_array(cursor, [cursor, last], span);
        let zero = self.compiler.pools.number(0.0);
        self.copy(position, zero, span);
        Ok(Turns::Items { cursor, position, last })
    }

    pub(super) fn sequential_loop(
        &mut self,
        for_loop: &'a Loop<'a>,
        carried: &[Name<'a>],
        begun: &Begun<'a>,
        counting: Option<Turns>,
    ) -> Result<()> {
        let span = for_loop.header;
        let turns = match (counting, for_loop.each) {
            (Some(turns), _) => turns,
            (None, Some(each)) => self.begin_items(begun, each.source.span)?,
            (None, None) => Turns::Unbounded,
        };
        let (outer_scope, always_set) = self.enter_sequential_scope(carried, &begun.collected)?;
        let (head, end) = (self.draft().new_label(), self.draft().new_label());
        let (mut exhausted, mut repeat, mut end_of_turn) = (self.label(), self.label(), self.label());
        let counter = match turns {
            Turns::Unbounded => None,
            Turns::Range { position, last } | Turns::Items { position, last, .. } => {
                Some(Counter { position, last, done: exhausted.reached_from(&self.flow) })
            }
        };
        self.draft().place_label(head);
        self.emit(Op::LoopHead { end, counter }, span);

        let mut key = ABSENT;
        if let Some(each) = &for_loop.each {
            self.declare_each(each)?;
            if let Turns::Items { cursor, position, .. } = turns {
                let item = if each.key.is_none() { self.landing_for(&each.value)? } else { self.draft().temporary() };
                let args = [Operand::Keep(cursor), Operand::Keep(position), begun.kind];
                self.call_core("loopItem", &args, &[item, cursor], span)?;
                self.branch_if_core(item, "LoopDone", &mut exhausted, span)?;
                self.branch_if_core(item, "Absent", &mut repeat, span)?;
                key = self.bind_item(each, item, begun.kind, &mut end_of_turn, span)?;
            } else if let Turns::Range { position, .. } = turns {
                self.bind(&each.value, Operand::Keep(position))?;
            }
        }
        let breaks = self.loop_body(for_loop, end_of_turn, self.current_draft)?;
        if self.is_reachable() {
            self.emit_keys(&begun.collected, key)?;
        }
        self.place(repeat);
        if self.is_reachable() {
            // Only the `break` of a parallel loop inside can unset one, and the head was lowered without knowing.
            for (variable, name) in always_set {
                if self.flow.maybe_unset.contains(variable.0) {
                    self.emit(Op::CheckSet { register: self.variable(variable).register }, name.span);
                }
            }
            self.emit_last(Op::Jump { target: head }, for_loop.body.end);
        }
        self.draft().place_label(end);
        self.return_to_scope(outer_scope);

        if breaks.is_empty() && for_loop.each.is_none() {
            return Err(self.error(span, "this loop has no collection and no 'break', so it can never end"));
        }
        self.place(exhausted);
        self.after_loop(&begun.collected, breaks, key)
    }

    /// Also returns those of the `sequential` variables that every path has set.
    fn enter_sequential_scope(
        &mut self,
        carried: &[Name<'a>],
        collected: &[Collected<'a>],
    ) -> Result<(ScopeId, Vec<(VariableId, Name<'a>)>)> {
        let mut shared = Vec::with_capacity(carried.len());
        for &name in carried {
            let variable = self.resolve_assignable(name)?;
            self.require_maybe_set(variable, name)?;
            if collected.iter().any(|each| each.result() == Some(variable)) {
                return Err(self.error(name.span, format!("'{}' cannot be both sequential and collected", name.text)));
            }
            shared.push((variable, name));
        }
        let outer_scope = self.enter_scope(None, None);
        for &(variable, name) in &shared {
            self.add_to_scope(name, variable)?;
        }
        for each in collected {
            match each.origin {
                Origin::Own { .. } => _ = self.declare_collector(each.name, each.collector)?,
                Origin::Inherited { state } => self.add_to_scope(self.state_half(each.name), state)?,
            }
        }
        shared.retain(|(variable, _)| !self.flow.maybe_unset.contains(variable.0));
        Ok((outer_scope, shared))
    }
}

/// The bounds of a loop over a range that nothing needs as a value.
fn counted_bounds<'a>(for_loop: &Loop<'a>) -> Option<[Option<Item<'a>>; 2]> {
    let Each { key: None, source, .. } = for_loop.each? else { return None };
    let ExprKind::Range { low: low @ Some(_), high } = source.kind else { return None };
    let can_count = for_loop.sequential.is_some()
        && [low, high].iter().flatten().all(|bound| !bound.distributed)
        && for_loop.collects.iter().all(|collect| collect.collector.is_none());
    can_count.then_some([low, high])
}
