//! A [`Code`] under construction. Until it is finished, its jumps name labels rather than pcs.

use crate::Diagnostic;
use crate::bitset::BitSet;
use crate::bytecode::{Code, Op, Pc, Reg};
use crate::diagnostic::Result;
use crate::driver::Compiler;
use crate::passes::drops::insert_drops;
use crate::passes::liveness::{Liveness, TooLarge};
use crate::passes::pipelines::mark_last_stages;
use crate::passes::releases::{self, Write};
use crate::passes::simplify::simplify;
use crate::program::{CodeId, FunctionId, Method, Predicate, SourceId};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Name, Operator};

/// Keeps the reports of many assertions among many variables from growing quadratically.
const MAX_SHOWN: usize = 32;

pub(super) struct Draft<'a> {
    name: &'a str,
    span: Span,
    parameter_count: u32,
    /// `None` for the main program.
    pub method: Option<MethodHead>,
    pub ops: Vec<Op>,
    spans: Vec<Span>,
    pub comparisons: Vec<(Span, Operator)>,
    label_pcs: Vec<Pc>,
    pub register_names: Vec<Option<&'a str>>,
    /// Taken and freed like a stack.
    temporaries: Vec<Reg>,
    pub taken_temporaries: usize,
    pub open_attempts: u32,
    /// Where a part of a variable is changed.
    pub writes: Vec<Write>,
    /// In pc order.
    notes: Vec<(Pc, Note<'a>)>,
}

pub(super) struct MethodHead {
    pub function: FunctionId,
    pub predicate: Predicate,
    pub is_default: bool,
}

/// A question about what is live just before some instruction.
pub(super) enum Note<'a> {
    /// A variable has just been assigned, and deserves a warning if it is dead.
    Assigned(Reg, Name<'a>),
    /// An assertion has just held. Its `Raise`, the instruction before, can show what is live here at no cost.
    AssertionHeld,
}

impl<'a> Draft<'a> {
    pub fn new(name: &'a str, span: Span, parameter_count: usize) -> Self {
        Draft {
            name,
            span,
            parameter_count: parameter_count as u32,
            method: None,
            ops: Vec::with_capacity(16),
            spans: Vec::with_capacity(16),
            comparisons: Vec::new(),
            label_pcs: Vec::new(),
            register_names: vec![None; parameter_count],
            temporaries: Vec::new(),
            taken_temporaries: 0,
            open_attempts: 0,
            writes: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub fn pc(&self) -> Pc {
        self.ops.len() as Pc
    }

    pub fn push(&mut self, op: Op, span: Span) {
        self.ops.push(op);
        self.spans.push(span);
    }

    pub fn note(&mut self, note: Note<'a>) {
        self.notes.push((self.pc(), note));
    }

    /// A register that nothing else will use.
    pub fn register(&mut self, name: Option<&'a str>) -> Reg {
        self.register_names.push(name);
        Reg(self.register_names.len() as u32 - 1)
    }

    pub fn temporary(&mut self) -> Reg {
        if self.taken_temporaries == self.temporaries.len() {
            let register = self.register(None);
            self.temporaries.push(register);
        }
        self.taken_temporaries += 1;
        self.temporaries[self.taken_temporaries - 1]
    }

    pub fn new_label(&mut self) -> u32 {
        self.label_pcs.push(Pc::MAX);
        self.label_pcs.len() as u32 - 1
    }

    pub fn place_label(&mut self, label: u32) {
        self.label_pcs[label as usize] = self.pc();
    }

    pub fn finish(mut self, compiler: &mut Compiler<'a>, source: SourceId) -> Result<CodeId> {
        let span = self.span;
        let too_large = |TooLarge| {
            Diagnostic::new(source, span, "this function has too many variables and branches to compile")
                .with_help("split it into smaller functions")
        };
        self.resolve_labels();
        // Before the notes, since the variables that a report merely can show must not keep an element from being moved.
        let releases =
            (source != SourceId::CORE).then(|| releases::plan(&self.ops, &self.writes, &self.register_names, compiler));
        if compiler.wants_warnings(source) {
            self.answer_notes(source, &mut compiler.warnings).map_err(too_large)?;
        }
        let mut code = Code {
            name: self.name.into(),
            source,
            parameter_count: self.parameter_count,
            ops: self.ops.into(),
            spans: self.spans.into(),
            comparisons: self.comparisons.into(),
            register_names: self.register_names.iter().map(|name| name.map(Box::from)).collect(),
        };
        if let Some(releases) = releases.flatten() {
            releases.insert(&mut code, compiler)?;
        }
        if !self.label_pcs.is_empty() || code.ops.iter().rev().skip(1).any(|op| !op.falls_through()) {
            simplify(&mut code.ops);
        }
        let draft = code.ops.iter().any(|op| matches!(op, Op::Attempt { .. })).then(|| code.clone());
        insert_drops(&mut code).map_err(too_large)?;
        if source != SourceId::CORE {
            mark_last_stages(compiler, &mut code.ops);
        }
        let code = compiler.add_code(code);
        compiler.drafts_with_attempts.extend(draft.map(|draft| (code, draft)));
        if let Some(MethodHead { function, predicate, is_default }) = self.method {
            compiler.add_method(function, Method { predicate, is_default, code });
        }
        Ok(code)
    }

    fn resolve_labels(&mut self) {
        for op in &mut self.ops {
            op.targets_mut().for_each(|target| *target = self.label_pcs[*target as usize]);
            if let Op::LoopHead { end, .. } = op {
                *end = self.label_pcs[*end as usize];
            }
        }
    }

    /// Runs before simplification, so that a read in code that can never run still counts as a use.
    fn answer_notes(&mut self, source: SourceId, warnings: &mut Vec<Diagnostic>) -> std::result::Result<(), TooLarge> {
        let liveness = Liveness::of(&self.ops, self.register_names.len())?;
        let mut live = BitSet::default();
        let mut extended_reports = Vec::new();
        for (pc, op) in self.ops.iter().enumerate().rev() {
            liveness.step_back(op, &mut live);
            while let Some((_, note)) = self.notes.pop_if(|(at, _)| *at as usize >= pc) {
                match note {
                    Note::Assigned(register, name) if !live.contains(register.0) => warnings.push(unused(source, name)),
                    Note::Assigned(..) => {}
                    Note::AssertionHeld => {
                        let named = live.iter().filter(|&register| self.register_names[register as usize].is_some());
                        extended_reports.push((pc - 1, named.take(MAX_SHOWN).map(Reg).collect::<Vec<_>>()));
                    }
                }
            }
        }
        for (pc, live_after) in extended_reports {
            if let Op::Raise { shown, .. } = &mut self.ops[pc] {
                let others = live_after.into_iter().filter(|register| !shown.contains(register));
                *shown = shown.iter().copied().chain(others).collect();
            }
        }
        Ok(())
    }
}

fn unused(source: SourceId, name: Name) -> Diagnostic {
    *Diagnostic::new(source, name.span, format!("the value given to '{}' is never used", name.text))
        .with_help("write '_' for a value that is not needed")
}
