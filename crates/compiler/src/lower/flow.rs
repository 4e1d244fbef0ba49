//! What is known at the current instruction, and the jumps that carry that knowledge to labels.
//!
//! Nothing needs to flow back to the head of a loop: its own variables start each turn unset, and the `sequential`
//! ones stay as set as they were.

use super::Lowerer;
use crate::bitset::BitSet;
use crate::bytecode::{Op, Operand, Pc, Reg};
use crate::diagnostic::Result;
use crate::program::TypeId;
use retroframe_syntax::Span;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    /// A statement here is an error.
    #[default]
    Never,
    /// A statement may stand here, but so may the end of a function: after a search that is meant to `break`, say.
    Doubtful,
    Expected,
}

/// The sets hold variable ids, so they mean the same inside a closure as around it.
#[derive(Clone, Default)]
pub(super) struct Flow {
    pub reach: Reach,
    pub maybe_set: BitSet,
    pub maybe_unset: BitSet,
}

impl Flow {
    pub fn start() -> Flow {
        Flow { reach: Reach::Expected, ..Flow::default() }
    }

    fn merge(&mut self, other: &Flow) {
        self.reach = self.reach.max(other.reach);
        self.maybe_set.insert_all(&other.maybe_set);
        self.maybe_unset.insert_all(&other.maybe_unset);
    }
}

/// A place further on, and what is known on the jumps to it so far.
pub(super) struct Label {
    id: u32,
    flow: Flow,
}

impl Label {
    /// The target for a jump that adds nothing to what is known here.
    pub fn target(&self) -> Pc {
        self.id
    }

    /// The target for an instruction that jumps here from `flow`.
    pub fn reached_from(&mut self, flow: &Flow) -> Pc {
        self.flow.merge(flow);
        self.id
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn label(&mut self) -> Label {
        self.label_in(self.current_draft)
    }

    pub(super) fn label_in(&mut self, draft: usize) -> Label {
        Label { id: self.drafts[draft].new_label(), flow: Flow::default() }
    }

    pub(super) fn place(&mut self, label: Label) {
        self.draft().place_label(label.id);
        self.flow.merge(&label.flow);
    }

    pub(super) fn is_reachable(&self) -> bool {
        self.flow.reach != Reach::Never
    }

    /// Emits an instruction that control does not pass.
    pub(super) fn emit_last(&mut self, op: Op, span: Span) {
        self.emit(op, span);
        self.flow = Flow::default();
    }

    pub(super) fn jump(&mut self, label: &mut Label, span: Span) {
        if self.is_reachable() {
            let target = label.reached_from(&self.flow);
            self.emit_last(Op::Jump { target }, span);
        }
    }

    pub(super) fn branch(&mut self, condition: Operand, when: bool, label: &mut Label, span: Span) {
        let target = label.reached_from(&self.flow);
        self.emit(Op::Branch { condition, when, target }, span);
    }

    pub(super) fn branch_is(&mut self, source: Operand, ty: TypeId, when: bool, label: &mut Label, span: Span) {
        let target = label.reached_from(&self.flow);
        self.emit(Op::BranchIs { source, ty, when, target }, span);
    }

    /// Jumps if the register holds a value of the Core type with this name.
    pub(super) fn branch_if_core(&mut self, register: Reg, ty: &str, label: &mut Label, span: Span) -> Result<()> {
        let ty = self.compiler.symbols.core_type(ty)?;
        self.branch_is(Operand::Keep(register), ty, true, label, span);
        Ok(())
    }
}
