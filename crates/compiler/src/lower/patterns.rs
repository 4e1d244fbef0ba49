//! Assignments to a variable or a pattern.

use super::Lowerer;
use super::elements::Elements;
use super::variables::bound_names;
use crate::bytecode::{Dest, Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::program::ShapeId;
use retroframe_syntax::Span;
use retroframe_syntax::ast::{Expr, ExprKind, Item, Pattern};
use rustc_hash::FxHashSet;

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn extraction(&mut self, pattern: &Pattern<'a>, value: &'a Expr<'a>) -> Result<()> {
        match (*pattern, value.kind) {
            (Pattern::Variable(name), _) => {
                let variable = self.resolve_assignable(name)?;
                self.record_assignment(variable);
                self.evaluate_into(value, self.variable(variable).register)?;
                self.mark_assigned(variable, name);
                Ok(())
            }
            (Pattern::Array(patterns, _), ExprKind::Array(items))
                if patterns.len() == items.len() && items.iter().all(|item| !item.distributed) =>
            {
                self.simultaneous_assignment(pattern, patterns, items)
            }
            _ => {
                let mut elements = self.locate_elements(pattern)?;
                let value = self.operand(value)?;
                self.assigned_registers(pattern, &mut elements)?;
                self.bind_parts(pattern, value, &mut elements)?;
                self.store_elements(elements)
            }
        }
    }

    /// `[a, b] = [b, a]`, without making the array.
    fn simultaneous_assignment(
        &mut self,
        whole: &Pattern<'a>,
        parts: &[Pattern<'a>],
        items: &[Item<'a>],
    ) -> Result<()> {
        let mut elements = self.locate_elements(whole)?;
        let mut values = items.iter().map(|item| self.operand(item.expr)).collect::<Result<Vec<_>>>()?;
        let assigned = self.assigned_registers(whole, &mut elements)?;
        // The first value is read before anything is assigned, unless it has to wait for an element.
        for value in values.iter_mut().skip(elements.is_empty().into()) {
            *value = self.old_value(*value, &assigned, whole.span());
        }
        parts.iter().zip(values).try_for_each(|(part, value)| self.bind_parts(part, value, &mut elements))?;
        self.store_elements(elements)
    }

    /// An operand that keeps its value while the `assigned` registers change.
    pub(super) fn old_value(&mut self, value: Operand, assigned: &FxHashSet<Reg>, span: Span) -> Operand {
        if !value.register().is_some_and(|register| assigned.contains(&register)) {
            return value;
        }
        let old_value = self.draft().temporary();
        self.copy(old_value, value, span);
        Operand::Keep(old_value)
    }

    /// Also checks, once the right side is lowered, that the statement assigns to each variable only once.
    fn assigned_registers(&mut self, pattern: &Pattern<'a>, elements: &mut Elements<'a>) -> Result<FxHashSet<Reg>> {
        let mut names = Vec::new();
        bound_names(pattern, self.depth, &mut names);
        let mut registers = FxHashSet::default();
        for name in names {
            let variable = self.resolve_assignable(name)?;
            self.reject_clash(self.accesses.is_updated(variable), name)?;
            if !registers.insert(self.variable(variable).register) {
                return Err(self.error(name.span, format!("this pattern assigns to '{}' twice", name.text)));
            }
        }
        self.reserve_elements(elements, &mut registers)?;
        Ok(registers)
    }

    /// The shape that an array or struct pattern matches, and the pattern for each of its fields.
    pub(super) fn parts_of(&mut self, pattern: &Pattern<'a>) -> Result<Option<(ShapeId, Vec<Pattern<'a>>)>> {
        Ok(match *pattern {
            Pattern::Variable(_) | Pattern::Discard(_) | Pattern::Element(_) => None,
            Pattern::Array(elements, _) => Some((self.compiler.pools.array_shape(elements.len()), elements.to_vec())),
            Pattern::Struct(fields, _) => {
                let (shape, order) = self.struct_shape(fields)?;
                Some((shape, order.into_iter().map(|index| fields[index].value).collect()))
            }
        })
    }

    /// Where a value should be put so that binding it to `pattern` needs no copy.
    pub(super) fn landing_for(&mut self, pattern: &Pattern<'a>) -> Result<Reg> {
        Ok(match *pattern {
            Pattern::Variable(name) => self.variable(self.resolve_assignable(name)?).register,
            _ => self.draft().temporary(),
        })
    }

    /// Assigns to the pattern's variables, which are already declared.
    pub(super) fn bind(&mut self, pattern: &Pattern<'a>, source: Operand) -> Result<()> {
        self.bind_parts(pattern, source, &mut Elements::default())
    }

    /// Like [`Self::bind`], and notes the values for the pattern's elements.
    fn bind_parts(&mut self, pattern: &Pattern<'a>, source: Operand, elements: &mut Elements<'a>) -> Result<()> {
        let span = pattern.span();
        if let Some((shape, parts)) = self.parts_of(pattern)? {
            let landings = parts.iter().map(|part| self.landing_for(part)).collect::<Result<Vec<Reg>>>()?;
            let fields: Box<[Dest]> = landings.iter().copied().map(Some).collect();
            self.emit(Op::Unpack { source, shape, fields }, span);
            for (part, landing) in parts.iter().zip(landings) {
                self.nested(span, |this| this.bind_parts(part, Operand::Keep(landing), elements))?;
            }
        } else if let Pattern::Variable(name) = *pattern {
            let variable = self.resolve_assignable(name)?;
            self.copy(self.variable(variable).register, source, span);
            self.mark_assigned(variable, name);
        } else if let Pattern::Element(_) = pattern {
            elements.give(span, source);
        } else if source.register().is_some_and(|register| self.draft().register_names[register.0 as usize].is_some()) {
            // `_ = x` counts as a use of `x`.
            self.emit(Op::Copy { dest: None, source }, span);
        }
        Ok(())
    }
}
