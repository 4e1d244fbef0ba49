//! Inserts releases into a draft.

use super::Step;
use super::points::Point;
use super::terms::{Term, TermId, Terms};
use crate::bytecode::{Code, Op, Operand, Pc, Reg};
use crate::diagnostic::Result;
use crate::driver::Compiler;
use retroframe_syntax::Span;
use std::collections::BTreeMap;

pub(crate) struct Releases {
    points: Vec<Point>,
    terms: Terms,
}

/// What goes ahead of an instruction. Each run's jumps count from its own start.
#[derive(Default)]
struct Inserted {
    /// Only for control that comes from the instruction before.
    after_previous: Vec<Vec<Op>>,
    /// Also for jumps forward.
    on_arrival: Vec<Vec<Op>>,
}

impl Releases {
    pub(super) fn new(points: Vec<Point>, terms: Terms) -> Releases {
        Releases { points, terms }
    }

    pub fn insert(self, code: &mut Code, compiler: &mut Compiler) -> Result<()> {
        let (mut inserted, mut register_count) = (BTreeMap::<Pc, Inserted>::new(), code.register_names.len());
        let ty = compiler.symbols.core_type("Immediate")?;
        for point in &self.points {
            let mut run = Run { compiler, terms: &self.terms, register_count, ops: Vec::new(), exits: Vec::new() };
            let (source, after_read) = (Operand::Keep(point.element), inserted.entry(point.read + 1).or_default());
            let follows_read = point.pc == point.read + 1;
            if follows_read {
                run.exit(Op::BranchIs { source, ty, when: true, target: 0 });
            } else {
                let is_immediate = run.register();
                after_read.after_previous.push(vec![Op::Is { dest: Some(is_immediate), source, ty }]);
                run.exit(Op::Branch { condition: Operand::Keep(is_immediate), when: true, target: 0 });
            }
            run.release(point)?;
            register_count = run.register_count;
            let here = inserted.entry(point.pc).or_default();
            if follows_read { &mut here.after_previous } else { &mut here.on_arrival }.push(run.ops);
        }
        let unnamed = std::iter::repeat(None);
        code.register_names =
            std::mem::take(&mut code.register_names).into_iter().chain(unnamed).take(register_count).collect();
        splice(code, inserted);
        Ok(())
    }
}

/// The instructions of one release.
struct Run<'r, 'a> {
    compiler: &'r mut Compiler<'a>,
    terms: &'r Terms,
    register_count: usize,
    ops: Vec<Op>,
    /// The branches that go to the end.
    exits: Vec<usize>,
}

impl Run<'_, '_> {
    fn register(&mut self) -> Reg {
        self.register_count += 1;
        Reg(self.register_count as u32 - 1)
    }

    fn exit(&mut self, branch: Op) {
        self.exits.push(self.ops.len());
        self.ops.push(branch);
    }

    fn land(&mut self, branch: usize) {
        let here = self.ops.len() as Pc;
        self.ops[branch].targets_mut().for_each(|target| *target = here);
    }

    fn require(&mut self, source: Operand, ty: &str) -> Result<()> {
        let ty = self.compiler.symbols.core_type(ty)?;
        self.exit(Op::BranchIs { source, ty, when: false, target: 0 });
        Ok(())
    }

    fn call(&mut self, name: &'static str, args: &[Operand], results: &[Reg]) -> Result<()> {
        let function = self.compiler.symbols.core_function(name, args.len())?;
        let results = results.iter().copied().map(Some).collect();
        self.ops.push(Op::Call { function: self.compiler.reach(function), args: args.into(), results });
        Ok(())
    }

    fn release(&mut self, point: &Point) -> Result<()> {
        for &key in &point.other_keys {
            let key = self.compute(key)?;
            self.require(key, "PlainScalar")?;
        }
        let mut path = Vec::new();
        for step in &point.place.path {
            let key = step.key().map(|key| self.compute(key)).transpose()?;
            path.push(key.map_or(Step::Unwrap, |key| step.map(|_| key)));
        }
        self.descend(point.place.variable, &path, "releaseElement")?;
        std::mem::take(&mut self.exits).into_iter().for_each(|branch| self.land(branch));
        Ok(())
    }

    fn compute(&mut self, term: TermId) -> Result<Operand> {
        let (recipe, operands) = match *self.terms.get(term) {
            Term::Const(constant) => return Ok(Operand::Const(constant)),
            Term::Held(register, _) => return Ok(Operand::Keep(register)),
            Term::Computed(recipe, ref operands) => (recipe, operands),
        };
        let mut args = Vec::new();
        for (position, &operand) in operands.iter().enumerate() {
            args.push(self.compute(operand)?);
            recipe.guard(position).map(|ty| self.require(args[position], ty)).transpose()?;
        }
        let dest = self.register();
        self.ops.push(recipe.op(args.into(), dest));
        Ok(Operand::Keep(dest))
    }

    /// Moves an element out of its container, and unless it ends the path, releases what it holds and puts it back.
    fn descend(&mut self, container: Reg, path: &[Step<Operand>], last_release: &'static str) -> Result<()> {
        let Some((step, rest)) = path.split_first() else { return Ok(()) };
        let element = self.register();
        let [whole, part] = [container, element].map(Operand::Keep);
        let Some(key) = step.key() else {
            self.ops.push(Op::Open { content: Some(element), shell: Some(container), source: whole });
            self.descend(element, rest, "releaseInner")?;
            self.ops.extend((!rest.is_empty()).then_some(Op::Close { dest: Some(container), operands: [whole, part] }));
            return Ok(());
        };
        self.call(if rest.is_empty() { last_release } else { "releaseElement" }, &[whole, key], &[element, container])?;
        if !rest.is_empty() {
            let (ty, declined) = (self.compiler.symbols.core_type("Absent")?, self.ops.len());
            self.ops.push(Op::BranchIs { source: part, ty, when: true, target: 0 });
            self.descend(element, rest, "releaseInner")?;
            let replace = if let Step::Index(_) = step { "replaceIndex" } else { "replaceElement" };
            self.call(replace, &[whole, key, part], &[container])?;
            self.land(declined);
        }
        Ok(())
    }
}

fn splice(code: &mut Code, mut inserted: BTreeMap<Pc, Inserted>) {
    let (mut ops, mut spans) = (Vec::<Op>::new(), Vec::<Span>::new());
    // For each old instruction, where a jump forward to it lands, and where it is.
    let mut moved = Vec::<(Pc, Pc)>::new();
    for ((pc, op), &span) in (0..).zip(std::mem::take(&mut code.ops)).zip(&code.spans) {
        let Inserted { after_previous, on_arrival } = inserted.remove(&pc).unwrap_or_default();
        let [arrival, itself] = [after_previous, on_arrival].map(|runs| {
            for mut run in runs {
                run.iter_mut().flat_map(Op::targets_mut).for_each(|target| *target += ops.len() as Pc);
                ops.append(&mut run);
            }
            ops.len() as Pc
        });
        moved.push((arrival, itself));
        ops.push(op);
        spans.resize(ops.len(), span);
    }
    moved.push((ops.len() as Pc, ops.len() as Pc));
    for (pc, &(_, itself)) in (0..).zip(&moved[..moved.len() - 1]) {
        let op = &mut ops[itself as usize];
        for target in op.targets_mut() {
            *target = if *target > pc { moved[*target as usize].0 } else { moved[*target as usize].1 };
        }
        if let Op::LoopHead { end, .. } = op {
            *end = moved[*end as usize].0;
        }
    }
    (code.ops, code.spans) = (ops.into(), spans.into());
}
