//! Patterns that assign to parts of variables, such as `[a[i], a[j]] = [a[j], a[i]]`.
//!
//! Every index and the right side are evaluated first. Then the pattern's plain variables are assigned, and then its
//! elements from left to right, each in place as an assignment of its own would be.

use super::Lowerer;
use super::assignments::Step;
use crate::bytecode::{Operand, Reg};
use crate::diagnostic::Result;
use retroframe_syntax::ast::{Element, Pattern};
use retroframe_syntax::{Span, with_headroom};
use rustc_hash::FxHashSet;

/// The elements that one pattern assigns to, in source order.
#[derive(Default)]
pub(super) struct Elements<'a>(Vec<Target<'a>>);

struct Target<'a> {
    element: &'a Element<'a>,
    path: Vec<Step>,
    value: Option<Operand>,
}

impl Elements<'_> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Notes the value for the element that is written at `span`.
    pub fn give(&mut self, span: Span, value: Operand) {
        if let Ok(index) = self.0.binary_search_by_key(&span, |target| target.element.span) {
            self.0[index].value = Some(value);
        }
    }
}

impl<'a> Lowerer<'_, 'a> {
    /// Evaluates the indices of the pattern's elements.
    pub(super) fn locate_elements(&mut self, pattern: &Pattern<'a>) -> Result<Elements<'a>> {
        let mut found = Vec::new();
        elements_of(pattern, self.depth, &mut found);
        let locate = |element: &'a Element<'a>| {
            Ok(Target { element, path: self.path(element.indices, element.span)?, value: None })
        };
        found.into_iter().map(locate).collect::<Result<_>>().map(Elements)
    }

    /// Adds the elements' variables to the `assigned` plain ones, and keeps the indices safe from all of those.
    pub(super) fn reserve_elements(
        &mut self,
        elements: &mut Elements<'a>,
        assigned: &mut FxHashSet<Reg>,
    ) -> Result<()> {
        let mut containers = Vec::new();
        for name in elements.0.iter().map(|target| target.element.variable) {
            let variable = self.resolve_assignable(name)?;
            self.reject_clash(self.accesses.is_updated(variable), name)?;
            let register = self.checked_register(variable, name)?;
            if assigned.contains(&register) {
                let message = format!("this pattern assigns both to '{}' and to a part of it", name.text);
                return Err(self.error(name.span, message));
            }
            containers.push(register);
        }
        assigned.extend(containers);
        for Target { element, path, .. } in &mut elements.0 {
            for step in path {
                if let Step::Index(operand) | Step::Key(operand) = step {
                    *operand = self.old_value(*operand, assigned, element.span);
                }
            }
        }
        Ok(())
    }

    pub(super) fn store_elements(&mut self, elements: Elements<'a>) -> Result<()> {
        for Target { element: &Element { variable: name, span, .. }, path, value } in elements.0 {
            let (variable, value) = (self.resolve_assignable(name)?, value.expect("the whole pattern has been bound"));
            self.with_temporaries(|this| this.store(this.variable(variable).register, path, value, span))?;
            self.mark_assigned(variable, name);
        }
        Ok(())
    }
}

fn elements_of<'a>(pattern: &Pattern<'a>, depth: u32, found: &mut Vec<&'a Element<'a>>) {
    with_headroom(depth, || match *pattern {
        Pattern::Element(element) => found.push(element),
        Pattern::Variable(_) | Pattern::Discard(_) => {}
        Pattern::Array(parts, _) => parts.iter().for_each(|part| elements_of(part, depth + 1, found)),
        Pattern::Struct(fields, _) => fields.iter().for_each(|field| elements_of(&field.value, depth + 1, found)),
    });
}
