//! The `is` operator.

use super::value::{Abs, Bounds, Ir};
use super::{Specialiser, Step, Stop};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I32};
use retroframe_compiler::program::{ClassId, TypeId};

impl<'r> Specialiser<'r> {
    /// `value is ty`, as a constant or a bit.
    pub fn test_type(&mut self, value: &Abs<'r>, ty: TypeId) -> Step<Abs<'r>> {
        let members = &self.runtime.program.types[ty.index()];
        if let Abs::View(view) = self.state.known(value)
            && let Some(classes) = self.classes_in(view.node)
            && ty != TypeId::INTEGER
            && classes.iter().all(|&class| members.contains(class) == members.contains(classes[0]))
        {
            return Ok(Abs::boolean(members.contains(classes[0])));
        }
        let value = self.resolve(value)?;
        if ty == TypeId::INTEGER {
            return Ok(self.test_integer(&value));
        }
        match (self.class_of(&value), &value) {
            (Some(class), _) => Ok(Abs::boolean(members.contains(class))),
            (_, &Abs::Boolean(truth)) => {
                Ok(match (members.contains(ClassId::FALSE), members.contains(ClassId::TRUE)) {
                    (false, true) => value,
                    (true, false) => Abs::Boolean(self.compare(IntCC::Equal, truth, 0)),
                    (both, _) => Abs::boolean(both),
                })
            }
            (_, &Abs::Word(word)) => Ok(self.test_word(word, ty)),
            _ => Err(Stop::Unsupported),
        }
    }

    /// The members of a type that a word could still be.
    fn possible_members(&self, word: Ir, ty: TypeId) -> Vec<ClassId> {
        let (program, facts) = (&self.runtime.program, self.state.facts(word));
        let is_possible = |&class: &ClassId| {
            program.types[ty.index()].contains(class)
                && !facts.excludes(class)
                && facts.is_object != Some(self.is_immediate(class))
        };
        (0..program.classes.len() as u32).map(ClassId).filter(is_possible).collect()
    }

    fn test_word(&mut self, word: Ir, ty: TypeId) -> Abs<'r> {
        let members = self.possible_members(word, ty);
        if members.len() <= 3 && members.iter().all(|&class| self.is_immediate(class)) {
            let tests: Vec<Ir> = members.into_iter().map(|class| self.is_of_immediate_class(word, class)).collect();
            return tests.into_iter().reduce(|a, b| self.ins().bor(a, b)).map_or(Abs::boolean(false), Abs::Boolean);
        }
        let class = self.class_number(word);
        if let [only] = members[..] {
            return Abs::Boolean(self.compare(IntCC::Equal, class, only.0.into()));
        }
        let table: Box<[u8]> = (0..self.runtime.program.classes.len() as u32)
            .map(|class| members.contains(&ClassId(class)).into())
            .collect();
        let start = self.address(table.as_ptr());
        self.keepsakes.0.push(Box::new(table));
        let entry = self.ins().iadd(start, class);
        Abs::Boolean(self.load(I8, entry, 0))
    }

    fn test_integer(&mut self, value: &Abs<'r>) -> Abs<'r> {
        match *value {
            _ if value.bounds().is_some_and(|bounds| Bounds::INT32.contains(bounds)) => Abs::boolean(true),
            Abs::Int(int) => Abs::Boolean(self.is_within(int, Bounds::INT32)),
            Abs::Float(double) => {
                let whole = self.ins().fcvt_to_sint_sat(I32, double);
                let back = self.ins().fcvt_from_sint(F64, whole);
                Abs::Boolean(self.ins().fcmp(FloatCC::Equal, back, double))
            }
            Abs::Word(word) => Abs::Boolean(self.is_int32(word)),
            _ => Abs::boolean(false),
        }
    }

    /// Records the outcome of `value is ty`.
    pub fn learn_type(&mut self, value: &Abs<'r>, ty: TypeId, holds: bool) {
        match self.state.known(value) {
            Abs::Int(int) if ty == TypeId::INTEGER && holds => {
                self.state
                    .refine(&Abs::Int(int), Abs::Int(super::value::Int::new(int.ir, int.bounds.meet(Bounds::INT32))));
            }
            Abs::Word(word) if ty == TypeId::INTEGER && holds => _ = self.assume_int32(word),
            Abs::Word(word) if ty != TypeId::INTEGER => match (holds, &self.possible_members(word, ty)[..]) {
                (true, &[only]) => self.learn_class(word, only),
                (true, _) => {}
                (false, members) => members.iter().for_each(|&class| self.state.facts_mut(word).exclude(class)),
            },
            _ => {}
        }
    }
}
