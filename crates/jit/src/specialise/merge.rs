//! Merging paths: agreeing on patterns, and then bringing each path's values into that form.

use super::eval::{Eval, Step, Stop};
use super::frames::{load_orphans, loaded};
use super::knowledge::Knowledge;
use super::path::Path;
use super::pattern::{Meeting, Pattern, Price, Terms};
use super::stores::word_for;
use super::value::{Abs, Bounds, Int, View};
use super::words::{as_double, as_scalar, narrow, whole_int};
use crate::ir::{Block, End, ExitId, Type, Var};
use retroframe_compiler::bytecode::Op;
use retroframe_vm::Runtime;
use retroframe_vm::feedback::Kinds;
use std::rc::Rc;

/// What a group of paths agree on.
#[derive(Clone)]
pub struct Junction<'r> {
    /// One for each register of each frame.
    pub patterns: Vec<Pattern<'r>>,
    pub knowledge: Rc<Knowledge<'r>>,
}

impl<'r> Junction<'r> {
    pub fn of(path: &Path<'r>) -> Junction<'r> {
        Junction { patterns: path.values().cloned().map(Pattern::Same).collect(), knowledge: path.knowledge.clone() }
    }

    /// The patterns, widened to take another path, if the price allows.
    pub fn widened(
        &self,
        path: &Path<'r>,
        runtime: &'r Runtime,
        price: Price,
        meeting: Meeting,
    ) -> Option<Vec<Pattern<'r>>> {
        let terms = Terms { runtime, ours: &self.knowledge, theirs: &path.knowledge, price, meeting };
        self.patterns.iter().zip(path.values()).map(|(pattern, value)| pattern.widened(value, terms)).collect()
    }

    pub fn keep_only_what_is_known_to(&mut self, path: &Path<'r>) {
        if !Rc::ptr_eq(&self.knowledge, &path.knowledge) {
            self.knowledge = Rc::new(self.knowledge.common(&path.knowledge));
        }
    }

    /// Resumes a path like `model` in a new block, which has a parameter for each part of the patterns that can differ.
    pub fn begin(&self, ev: &mut Eval<'_, 'r>, model: &Path<'r>) -> Block {
        let block = ev.ir().unit_mut().new_block();
        ev.resume(Path::new(block, model.frames.clone(), self.knowledge.clone()));
        let values: Vec<Abs<'r>> = self.patterns.iter().map(|pattern| instantiate(ev, pattern, block)).collect();
        ev.set_values(values);
        block
    }

    /// Ends a path with a jump to the junction's block, and gives its checkpoint; or nothing, if it gave up on the way.
    pub fn arrive(&self, ev: &mut Eval<'_, 'r>, target: Block, path: Path<'r>) -> Option<Option<ExitId>> {
        let (values, mut args): (Vec<Abs<'r>>, _) = (path.values().cloned().collect(), Vec::new());
        ev.resume(path);
        match self.patterns.iter().zip(&values).try_for_each(|(pattern, value)| conform(ev, pattern, value, &mut args))
        {
            Ok(()) if ev.ir().has_deferred() => ev.before_effect(),
            Ok(()) => ev.check_doubles(),
            Err(Stop::Ended) => return None,
            Err(Stop::Unsupported) => return ev.give_up().ok(),
        }
        ev.ir().end(End::Jump(target, args));
        Some(ev.path().checkpoint)
    }
}

fn instantiate<'r>(ev: &mut Eval<'_, 'r>, pattern: &Pattern<'r>, block: Block) -> Abs<'r> {
    let mut param = |ty| ev.ir().unit_mut().new_param(block, ty);
    match *pattern {
        Pattern::Same(ref value) => value.clone(),
        Pattern::Int(bounds, is_small) => {
            let var = param(Type::Int);
            ev.bounded(Int { var, bounds, is_small })
        }
        Pattern::Float => Abs::Float(param(Type::Float)),
        Pattern::Bits32 => Abs::Bits32(param(Type::Int)),
        Pattern::Boolean => Abs::Boolean(param(Type::Bool)),
        Pattern::Character => Abs::Character(param(Type::Int)),
        Pattern::Row(view) => Abs::View(View { row: Some(param(Type::Int)), ..view }),
        Pattern::Record(shape, ref fields) => {
            Abs::Record(shape, fields.iter().map(|it| instantiate(ev, it, block)).collect())
        }
        Pattern::Word(kind) => {
            let word = param(if kind.is_object == Some(false) { Type::TRIVIAL } else { Type::OWNED });
            ev.learn_kind(word, kind, None);
            Abs::Word(word)
        }
    }
}

/// Appends the arguments that a value gives a pattern's parameters.
fn conform<'r>(ev: &mut Eval<'_, 'r>, pattern: &Pattern<'r>, value: &Abs<'r>, args: &mut Vec<Var>) -> Step {
    let arg = match (pattern, value) {
        (Pattern::Same(_), _) => return Ok(()),
        (Pattern::Row(_), Abs::View(View { row: Some(row), .. })) => *row,
        (Pattern::Row(_), _) => unreachable!("only views match a row's pattern"),
        (Pattern::Word(_), _) => word_for(ev, value)?,
        (Pattern::Record(_, patterns), _) => {
            let (_, fields) = ev.known(value).as_record().expect("only records match a record's pattern");
            return patterns
                .iter()
                .zip(fields.iter())
                .try_for_each(|(pattern, field)| conform(ev, pattern, field, args));
        }
        (&Pattern::Int(bounds, _), _) => {
            let int = whole_int(ev, value, Kinds::WHOLE)?;
            narrow(ev, int, if bounds.contains(int.bounds) { bounds } else { bounds.meet(Bounds::INT32) }).var
        }
        (scalar, _) => {
            let known = loaded(ev, value);
            if *scalar == Pattern::Float { as_double(ev, &known) } else { as_scalar(ev, &known) }
        }
    };
    args.push(arg);
    Ok(())
}

/// Makes a path ready to meet others.
pub fn prepared<'r>(ev: &mut Eval<'_, 'r>, path: Path<'r>) -> Path<'r> {
    ev.resume(path);
    load_orphans(ev, &[]);
    ev.suspend()
}

/// Merges the paths that have reached an instruction into at most `limit`, and into fewer where that is free.
pub fn merge<'r>(ev: &mut Eval<'_, 'r>, paths: Vec<Path<'r>>, limit: usize) -> Vec<Path<'r>> {
    let paths: Vec<Path<'r>> = paths.into_iter().map(|path| prepared(ev, path)).collect();
    let mut groupings =
        [Price::Free, Price::Boxing, Price::Allocation].into_iter().map(|it| group(ev.runtime(), &paths, it));
    let groups = groupings.find(|groups| groups.len() <= limit).expect("at the highest price everything merges");
    let (mut paths, mut merged): (Vec<Option<Path<'r>>>, _) = (paths.into_iter().map(Some).collect(), Vec::new());
    for (junction, members) in groups {
        let mut members: Vec<Path<'r>> = members.into_iter().filter_map(|index| paths[index].take()).collect();
        merged.extend(if members.len() == 1 { members.pop() } else { join(ev, &junction, members) });
    }
    merged
}

/// Each group's junction, and its members by index.
fn group<'r>(runtime: &'r Runtime, paths: &[Path<'r>], price: Price) -> Vec<(Junction<'r>, Vec<usize>)> {
    let mut groups: Vec<(Junction<'r>, Vec<usize>)> = Vec::new();
    for (index, path) in paths.iter().enumerate() {
        let is_compatible =
            |members: &[usize]| price > Price::Free || tested_truth(&paths[members[0]]) == tested_truth(path);
        let mut compatible = groups.iter_mut().filter(|(_, members)| is_compatible(members));
        match compatible.find_map(|group| Some((group.0.widened(path, runtime, price, Meeting::Merge)?, group))) {
            Some((patterns, (junction, members))) => {
                junction.patterns = patterns;
                junction.keep_only_what_is_known_to(path);
                members.push(index);
            }
            None => groups.push((Junction::of(path), vec![index])),
        }
    }
    groups
}

/// The Boolean that the next instruction tests, if the path knows it: merging would only test it again.
fn tested_truth(path: &Path<'_>) -> Option<bool> {
    let (Op::Branch { condition: tested, .. } | Op::Not { source: tested, .. }) = path.frame().op() else {
        return None;
    };
    path.frame().registers()[tested.register()?.0 as usize].const_boolean()
}

fn join<'r>(ev: &mut Eval<'_, 'r>, junction: &Junction<'r>, members: Vec<Path<'r>>) -> Option<Path<'r>> {
    let target = junction.begin(ev, &members[0]);
    let merged = ev.suspend();
    let checkpoints: Vec<Option<ExitId>> =
        members.into_iter().filter_map(|member| junction.arrive(ev, target, member)).collect();
    let first = *checkpoints.first()?;
    Some(Path { checkpoint: first.filter(|_| checkpoints.iter().all(|&other| other == first)), ..merged })
}
