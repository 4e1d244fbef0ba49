//! What sequential and parallel loops share.
//!
//! The code that finishes a loop and the blocks of its `break`s are laid out after it, so they are not part of it.

use super::Lowerer;
use super::closures::CrossingId;
use super::collectors::Collected;
use super::flow::{Label, Reach};
use super::scopes::ScopeId;
use crate::bytecode::{Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::ABSENT;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Block, Each, Loop, Pattern};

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

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn for_loop(&mut self, for_loop: &'a Loop<'a>) -> Result<()> {
        let has_key = for_loop.each.is_some_and(|each| each.key.is_some());
        let mut kind = self.core_singleton(if has_key { "EnumerateWithKeys" } else { "EnumerateValues" })?;
        let counter = self.begin_counting(for_loop)?;
        let source = match for_loop.each {
            Some(each) if counter.is_none() => self.operand(each.source)?,
            _ => ABSENT,
        };
        let collected = self.begin_collectors(for_loop, source, &mut kind)?;
        let begun = Begun { source, kind, collected };
        match for_loop.sequential {
            Some(carried) => self.sequential_loop(for_loop, carried, &begun, counter),
            None => self.parallel_loop(for_loop, &begun),
        }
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
                    self.bind(&Pattern::Array(pair, span), Operand::Keep(item))?;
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
                for (result, each) in collected.iter().filter_map(|each| each.result().zip(Some(each))) {
                    self.mark_assigned(result, each.name);
                }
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
