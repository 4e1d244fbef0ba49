//! What all loops share, and sequential loops, which run inline.
//!
//! The code that finishes a loop and the blocks of its `break`s are laid out after it, so they are not part of it.

use super::Lowerer;
use super::closures::CrossingId;
use super::collectors::{Collected, Origin};
use super::flow::{Label, Reach};
use super::scopes::{ScopeId, VariableId};
use crate::bytecode::{Counter, Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::ABSENT;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Block, Each, ExprKind, Item, Loop, Name};

pub(super) struct OpenLoop<'a> {
    is_parallel: bool,
    /// The draft that the loop is in, which is not that of a parallel loop's body.
    outer_draft: usize,
    end_of_turn: Label,
    /// How many attempts of the body's draft were open when the loop began.
    outer_attempts: u32,
    breaks: Vec<Break<'a>>,
}

/// A `break` whose block has yet to be lowered.
pub(super) struct Break<'a> {
    pub block: Option<&'a Block<'a>>,
    pub span: Span,
    pub scope: ScopeId,
    /// Where the block will be, in the draft that the loop is in.
    pub label: Label,
    /// For a parallel loop: what brings the block the variables that it reads from the body.
    pub crossing: Option<CrossingId>,
}

/// A loop whose collectors have begun.
pub(super) struct Begun<'a> {
    pub source: Operand,
    /// The enumeration kind; a register only if a collector has a say in it.
    pub kind: Operand,
    pub collected: Vec<Collected<'a>>,
}

/// What each turn of a sequential loop starts from.
#[derive(Clone, Copy)]
enum Turns {
    Unbounded,
    Range { position: Reg, last: Reg },
    Items { cursor: Reg, position: Reg, last: Reg },
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn for_loop(&mut self, for_loop: &'a Loop<'a>) -> Result<()> {
        let span = for_loop.header;
        let has_key = for_loop.each.is_some_and(|each| each.key.is_some());
        let mut kind = self.core_singleton(if has_key { "EnumerateWithKeys" } else { "EnumerateValues" })?;
        let mut turns = Turns::Unbounded;
        let source = match (for_loop.each, counted_bounds(for_loop)) {
            (None, _) => ABSENT,
            (Some(each), None) => self.operand(each.source)?,
            (Some(each), Some(bounds)) => {
                let bounds = self.range_bounds(bounds)?;
                let [position, last] = [(); 2].map(|()| self.draft().register(None));
                self.call_core("rangeBegin", &bounds.operands, &[position, last], each.source.span)?;
                turns = Turns::Range { position, last };
                ABSENT
            }
        };
        let collected = self.begin_collectors(for_loop, source, &mut kind)?;
        let begun = Begun { source, kind, collected };
        let Some(carried) = for_loop.sequential else {
            return self.parallel_loop(for_loop, &begun);
        };
        if let (Some(each), Turns::Unbounded) = (for_loop.each, turns) {
            let [cursor, position, last] = [(); 3].map(|()| self.draft().register(None));
            self.call_core("loopBegin", &[source, kind], &[cursor], each.source.span)?;
            self.unpack_array(cursor, [cursor, last], span);
            let zero = self.compiler.pools.number(0.0);
            self.copy(position, zero, span);
            turns = Turns::Items { cursor, position, last };
        }
        self.sequential_loop(for_loop, carried, &begun, turns)
    }

    fn sequential_loop(
        &mut self,
        for_loop: &'a Loop<'a>,
        carried: &[Name<'a>],
        begun: &Begun<'a>,
        turns: Turns,
    ) -> Result<()> {
        let span = for_loop.header;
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
            for (variable, name) in always_set
                .into_iter()
                .filter(|(variable, _)| self.flow.maybe_unset.contains(variable.0))
                .collect::<Vec<_>>()
            {
                self.emit(Op::CheckSet { register: self.variable(variable).register }, name.span);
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

    pub(super) fn declare_each(&mut self, each: &Each<'a>) -> Result<()> {
        each.key.iter().chain([&each.value]).try_for_each(|pattern| self.declare_pattern(pattern))
    }

    /// Binds the loop's variables to an item, which is a value or a `[key, value]` pair as `kind` says. Returns the key
    /// for the loop's own collectors, which exist just when `kind` is a register.
    pub(super) fn bind_item(
        &mut self,
        each: &Each<'a>,
        item: Reg,
        kind: Operand,
        skip: &mut Label,
        span: Span,
    ) -> Result<Operand> {
        let Some(kind) = kind.register() else {
            match &each.key {
                None => self.bind(&each.value, Operand::Keep(item))?,
                Some(key) => {
                    let pair = self.compiler.arena.alloc([*key, each.value]);
                    self.bind(&retroframe_syntax::ast::Pattern::Array(pair, span), Operand::Keep(item))?;
                }
            }
            return Ok(ABSENT);
        };
        let key = self.draft().register(None);
        let mut is_plain = self.label();
        let value = if each.key.is_none() { item } else { self.landing_for(&each.value)? };
        if each.key.is_none() {
            self.copy(key, ABSENT, span);
            self.branch_if_core(kind, "EnumerateValues", &mut is_plain, span)?;
        }
        self.unpack_array(item, [key, value], span);
        self.branch_if_core(value, "Absent", skip, span)?;
        self.place(is_plain);
        each.key.iter().try_for_each(|pattern| self.bind(pattern, Operand::Keep(key)))?;
        self.bind(&each.value, Operand::Keep(value))?;
        Ok(Operand::Keep(key))
    }

    /// Lowers the body in the current scope, and ends at `end_of_turn`.
    pub(super) fn loop_body(
        &mut self,
        for_loop: &'a Loop<'a>,
        end_of_turn: Label,
        outer_draft: usize,
    ) -> Result<Vec<Break<'a>>> {
        let registers = self.declare_assigned(&for_loop.body)?.into();
        // A turn must not see what the one before left in a variable that only some paths set.
        self.emit(Op::Drop { registers }, for_loop.header);
        let (is_parallel, outer_attempts) = (for_loop.sequential.is_none(), self.draft().open_attempts);
        self.open_loops.push(OpenLoop { is_parallel, outer_draft, end_of_turn, outer_attempts, breaks: Vec::new() });
        self.block(&for_loop.body)?;
        let OpenLoop { end_of_turn, breaks, .. } = self.open_loops.pop().expect("pushed above");
        self.place(end_of_turn);
        Ok(breaks)
    }

    /// Finishes a loop that ran to its end, which is where control is, and then one that was left by each `break`.
    /// A `break` leaves a sequential loop with the turn's key, and a parallel one with a closure of its variables.
    pub(super) fn after_loop(
        &mut self,
        collected: &[Collected<'a>],
        breaks: Vec<Break<'a>>,
        left_with: Operand,
    ) -> Result<()> {
        if self.is_reachable() {
            self.finish_collectors(collected, None)?;
            if breaks.is_empty() {
                collected
                    .iter()
                    .for_each(|each| each.result().into_iter().for_each(|it| self.mark_assigned(it, each.name)));
            } else {
                self.flow.reach = Reach::Doubtful;
            }
        }
        let mut done = self.label();
        for Break { block, span, scope, label, crossing } in breaks {
            self.jump(&mut done, span);
            self.place(label);
            match (crossing, left_with.register()) {
                (Some(crossing), Some(locals)) => {
                    self.unpack(crossing, locals, span);
                    collected.iter().filter_map(Collected::result).for_each(|result| self.unset(result, span));
                }
                _ => self.finish_collectors(collected, Some(left_with))?,
            }
            let outer_scope = self.enter_scope(Some(scope), crossing);
            block.map_or(Ok(()), |block| self.block(block))?;
            self.return_to_scope(outer_scope);
        }
        self.place(done);
        Ok(())
    }

    fn innermost_loop(&mut self, keyword: &str, span: Span) -> Result<OpenLoop<'a>> {
        self.open_loops.pop().ok_or_else(|| self.error(span, format!("'{keyword}' is not inside a loop")))
    }

    pub(super) fn continue_statement(&mut self, span: Span) -> Result<()> {
        let mut open_loop = self.innermost_loop("continue", span)?;
        self.commit_attempts(open_loop.outer_attempts, span);
        self.jump(&mut open_loop.end_of_turn, span);
        self.open_loops.push(open_loop);
        Ok(())
    }

    pub(super) fn break_statement(&mut self, block: Option<&'a Block<'a>>, span: Span) -> Result<()> {
        let mut open_loop = self.innermost_loop("break", span)?;
        self.commit_attempts(open_loop.outer_attempts, span);
        let mut label = self.label_in(open_loop.outer_draft);
        let crossing = if open_loop.is_parallel {
            Some(self.return_loop_exit(&mut label, span)?)
        } else {
            self.jump(&mut label, span);
            None
        };
        open_loop.breaks.push(Break { block, span, scope: self.current_scope, label, crossing });
        self.open_loops.push(open_loop);
        Ok(())
    }
}

/// The bounds of a loop that can simply count, because nothing needs its range as a value.
fn counted_bounds<'a>(for_loop: &Loop<'a>) -> Option<[Option<Item<'a>>; 2]> {
    let Each { key: None, source, .. } = for_loop.each? else { return None };
    let ExprKind::Range { low: low @ Some(_), high } = source.kind else { return None };
    let can_count = for_loop.sequential.is_some()
        && [low, high].iter().flatten().all(|bound| !bound.distributed)
        && for_loop.collects.iter().all(|collect| collect.collector.is_none());
    can_count.then_some([low, high])
}
