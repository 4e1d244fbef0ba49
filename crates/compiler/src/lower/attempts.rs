//! The `attempt` statement. A handler starts from what was known before the attempt, since everything is rolled back.

use super::Lowerer;
use crate::bytecode::{Handler, Op, Operand};
use crate::diagnostic::Result;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{self, Block, Pattern};

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn attempt(
        &mut self,
        body: &Block<'a>,
        failed: Option<&ast::Handler<'a>>,
        caught: Option<&ast::Handler<'a>>,
        span: Span,
    ) -> Result<()> {
        let (mut on_failure, mut on_error, mut done) = (self.label(), self.label(), self.label());
        // Not the handler's variable, whose old value the other handler may need restored.
        let value = self.draft().register(None);
        let op = Op::Attempt {
            saved: Box::default(),
            failed: Handler { target: on_failure.reached_from(&self.flow), value: Some(value) },
            caught: caught.map(|_| Handler { target: on_error.reached_from(&self.flow), value: Some(value) }),
        };
        self.emit(op, span);
        self.draft().open_attempts += 1;
        self.block(body)?;
        self.draft().open_attempts -= 1;
        if self.is_reachable() {
            self.emit(Op::Commit, body.end);
        }
        for (label, handler) in [(on_failure, failed), (on_error, caught)] {
            self.jump(&mut done, body.end);
            self.place(label);
            let Some(handler) = handler else { continue };
            if let Some(name) = handler.variable {
                self.bind(&Pattern::Variable(name), Operand::Keep(value))?;
            }
            self.block(&handler.block)?;
        }
        self.place(done);
        Ok(())
    }

    /// Precedes a jump to a place where only `still_open` of this draft's attempts are.
    pub(super) fn commit_attempts(&mut self, still_open: u32, span: Span) {
        for _ in still_open..self.draft().open_attempts {
            self.emit(Op::Commit, span);
        }
    }
}
