//! When a method applies: its parameters' types, and the predicate after them.

use super::Lowerer;
use crate::diagnostic::Result;
use crate::program::{FunctionId, Predicate, TypeId};
use retroframe_syntax::ast::{self, Method, Parameter, Passing, Pattern};
use retroframe_syntax::with_headroom;

/// Each parameter with the index of its first argument.
pub(super) fn numbered<'a>(parameters: &'a [Parameter<'a>]) -> impl Iterator<Item = (u32, &'a Parameter<'a>)> {
    parameters.iter().scan(0, |next, parameter| {
        let argument = *next;
        *next += if parameter.passing == Passing::Collector { 2 } else { 1 };
        Some((argument, parameter))
    })
}

impl<'a> Lowerer<'_, 'a> {
    pub(super) fn method_predicate(&mut self, function: FunctionId, method: &'a Method<'a>) -> Result<Predicate> {
        let mut parts = Vec::new();
        for (argument, parameter) in numbered(method.parameters) {
            parts.extend(self.dispatch_type(parameter)?.map(|ty| Predicate::Is { argument, ty, negated: false }));
        }
        if let Some(predicate) = method.predicate {
            parts.push(self.written_predicate(predicate, false, method.parameters)?);
        }
        let predicate = if parts.len() == 1 { parts.swap_remove(0) } else { Predicate::All(parts.into()) };

        let signature = &self.compiler.symbols.functions[function.index()];
        if signature.source != self.source && !self.requires_own_type(&predicate, self.depth) {
            let name = method.function.name;
            let message = format!(
                "'{}' belongs to another module, so this method must require an argument of a type from this one",
                name.text
            );
            return Err(self.error(name.span, message).with_help("or use 'function' to declare a separate function"));
        }
        Ok(predicate)
    }

    fn dispatch_type(&self, parameter: &Parameter<'a>) -> Result<Option<TypeId>> {
        let symbols = &self.compiler.symbols;
        let core_name = match (parameter.ty, parameter.pattern) {
            (Some(path), _) => match symbols.resolve_type(self.source, path)? {
                TypeId::INTEGER => "Number",
                ty => return Ok(Some(ty)),
            },
            (None, Pattern::Array(..)) => "Array",
            (None, Pattern::Struct(..)) => "Struct",
            (None, _) => return Ok(None),
        };
        symbols.core_type(core_name).map(Some)
    }

    /// Pushes negation down to the leaves.
    fn written_predicate(
        &mut self,
        predicate: &ast::Predicate<'a>,
        inverted: bool,
        parameters: &'a [Parameter<'a>],
    ) -> Result<Predicate> {
        self.nested(Default::default(), |this| match *predicate {
            ast::Predicate::Not(inner) => this.written_predicate(inner, !inverted, parameters),
            ast::Predicate::All(parts) | ast::Predicate::Any(parts) => {
                let parts = parts.iter().map(|part| this.written_predicate(part, inverted, parameters));
                let parts = parts.collect::<Result<_>>()?;
                let is_all = matches!(predicate, ast::Predicate::All(_)) != inverted;
                Ok(if is_all { Predicate::All(parts) } else { Predicate::Any(parts) })
            }
            ast::Predicate::Is { parameter: name, ty: path, negated } => {
                let is_named = |(_, parameter): &(u32, &Parameter)| {
                    parameter.passing != Passing::Collector
                        && matches!(parameter.pattern, Pattern::Variable(own) if own.text == name.text)
                };
                let Some((argument, _)) = numbered(parameters).find(is_named) else {
                    return Err(this.error(name.span, format!("'{}' is not a parameter of this method", name.text)));
                };
                match this.compiler.symbols.resolve_type(this.source, &path)? {
                    TypeId::INTEGER => Err(this.error(path.name.span, "a method predicate cannot test for Integer")),
                    ty => Ok(Predicate::Is { argument, ty, negated: negated != inverted }),
                }
            }
        })
    }

    fn requires_own_type(&self, predicate: &Predicate, depth: u32) -> bool {
        let holds = |part| with_headroom(depth, || self.requires_own_type(part, depth + 1));
        match predicate {
            Predicate::All(parts) => parts.iter().any(holds),
            Predicate::Any(parts) => parts.iter().all(holds),
            Predicate::Is { ty, negated, .. } => {
                !negated && self.compiler.symbols.types[ty.index()].belongs_to(self.source)
            }
        }
    }
}
