//! Imports, and declarations of types, functions and methods.

use super::{Mode, PARENS, Parser};
use crate::ast::{
    Body, FunctionDeclaration, Import, Method, Parameter, Path, Pattern, Predicate, TypeDeclaration, TypeKind, Unit,
    Visibility,
};
use crate::token::Kind;
use crate::{Result, SyntaxError};

impl<'a> Parser<'a> {
    pub(super) fn unit(&mut self, mode: Mode) -> Result<Unit<'a>> {
        let mut imports = Vec::new();
        while self.at_import() {
            imports.push(self.import()?);
        }
        let main = self.main_program(mode)?;
        let mut unit =
            Unit { imports, main, types: Vec::new(), functions: Vec::new(), methods: Vec::new(), warnings: Vec::new() };
        while !self.at(Kind::End) {
            self.declaration(&mut unit)?;
            self.separator()?;
        }
        unit.warnings = std::mem::take(&mut self.warnings);
        Ok(unit)
    }

    fn import(&mut self) -> Result<Import<'a>> {
        self.advance();
        let (path, mut alias) = (self.string()?, None);
        if self.at_word("as") && !self.token().starts_line {
            self.advance();
            alias = Some(self.name_of_kind(Kind::UpperName)?);
        }
        self.separator()?;
        Ok(Import { path, alias })
    }

    pub(super) fn reject_import(&self) -> Result<()> {
        if self.at_import() {
            return Err(SyntaxError::new(self.token().span, "imports must come first in a file"));
        }
        Ok(())
    }

    fn declaration(&mut self, unit: &mut Unit<'a>) -> Result<()> {
        self.reject_import()?;
        self.start_statement();
        let visibility = if self.eat(Kind::Open) {
            Visibility::Open
        } else if self.eat(Kind::Private) {
            Visibility::Private
        } else {
            Visibility::Closed
        };
        match (visibility, self.peek(0)) {
            (_, Kind::Function | Kind::Procedure) => self.function(visibility, unit)?,
            (_, Kind::Type) => unit.types.push(self.type_declaration(visibility, TypeKind::Union)?),
            (Visibility::Open, _) => return Err(self.expected("'function', 'procedure' or 'type'")),
            (_, Kind::Singleton) => unit.types.push(self.type_declaration(visibility, TypeKind::Singleton)?),
            (_, Kind::Compound) => unit.types.push(self.type_declaration(visibility, TypeKind::Compound)?),
            (Visibility::Private, _) => return Err(self.expected("the declaration of a function or a type")),
            (_, Kind::Method) => unit.methods.push(self.method()?),
            _ => {
                let help = "the main program's statements must come before all declarations";
                return Err(self.expected("a declaration").with_help(help));
            }
        }
        Ok(())
    }

    fn type_declaration(&mut self, visibility: Visibility, kind: TypeKind) -> Result<TypeDeclaration<'a>> {
        self.advance();
        let name = self.name_of_kind(Kind::UpperName)?;
        let mut declaration = TypeDeclaration { visibility, kind, name, supertypes: &[], subtypes: &[] };
        if self.eat(Kind::Is) {
            declaration.supertypes = self.list(Self::type_path)?;
        } else if kind == TypeKind::Union && self.eat(Kind::Contains) {
            declaration.subtypes = self.list(Self::type_path)?;
        }
        if kind == TypeKind::Union && matches!(self.peek(0), Kind::Is | Kind::Contains) {
            return Err(SyntaxError::new(self.token().span, "a type can have 'is' or 'contains', but not both"));
        }
        Ok(declaration)
    }

    fn function(&mut self, visibility: Visibility, unit: &mut Unit<'a>) -> Result<()> {
        let is_procedure = self.at(Kind::Procedure);
        self.advance();
        let name = self.function_name()?;
        let parameters = self.bracketed(PARENS, Self::parameter)?;
        unit.functions.push(FunctionDeclaration { visibility, is_procedure, name, parameters });
        if matches!(self.peek(0), Kind::LeftBrace | Kind::Assign | Kind::SkippedBody) {
            let function = Path { module: None, name };
            unit.methods.push(Method { function, parameters, predicate: None, is_default: false, body: self.body()? });
        } else if let Some(ty) = parameters.iter().find_map(|parameter| parameter.ty) {
            return Err(SyntaxError::new(
                ty.name.span,
                "a function declared without a body cannot have parameter types",
            )
            .with_help("put the types on its methods"));
        }
        Ok(())
    }

    fn method(&mut self) -> Result<Method<'a>> {
        self.advance();
        let function = self.function_path()?;
        let parameters = self.bracketed(PARENS, Self::parameter)?;
        let predicate = self.at(Kind::LeftParen).then(|| self.parenthesized_predicate()).transpose()?;
        let is_default = self.eat(Kind::Default);
        Ok(Method { function, parameters, predicate, is_default, body: self.body()? })
    }

    pub(super) fn body(&mut self) -> Result<Body<'a>> {
        match self.peek(0) {
            Kind::SkippedBody => Ok(Body::Skipped(self.advance())),
            Kind::LeftBrace => Ok(Body::Block(self.block()?)),
            _ if self.eat(Kind::Assign) => Ok(Body::Expression(self.expression()?)),
            _ => Err(self.expected("'{' or '='")),
        }
    }

    fn parameter(&mut self) -> Result<Parameter<'a>> {
        let ty = if self.at(Kind::UpperName) { Some(&*self.arena.alloc(self.type_path()?)) } else { None };
        let pattern = match ty {
            Some(ty) if !self.at(Kind::LowerName) => Pattern::Discard(ty.name.span),
            _ => self.pattern()?,
        };
        Ok(Parameter { ty, pattern, passing: self.passing() })
    }

    fn parenthesized_predicate(&mut self) -> Result<&'a Predicate<'a>> {
        self.expect(Kind::LeftParen)?;
        let mut parts = vec![self.nested(Self::predicate_part)?];
        let connective = self.peek(0);
        while matches!(self.peek(0), Kind::And | Kind::Or) {
            if !self.eat(connective) {
                let message = "a method predicate needs parentheses to mix 'and' with 'or'";
                return Err(SyntaxError::new(self.token().span, message));
            }
            parts.push(self.nested(Self::predicate_part)?);
        }
        self.expect(Kind::RightParen)?;
        Ok(self.arena.alloc(match connective {
            Kind::And => Predicate::All(self.arena.alloc_slice_copy(&parts)),
            Kind::Or => Predicate::Any(self.arena.alloc_slice_copy(&parts)),
            _ => parts[0],
        }))
    }

    fn predicate_part(&mut self) -> Result<Predicate<'a>> {
        if self.eat(Kind::Not) {
            return Ok(Predicate::Not(self.parenthesized_predicate()?));
        }
        if self.at(Kind::LeftParen) {
            return self.parenthesized_predicate().copied();
        }
        let parameter = self.name()?;
        self.expect(Kind::Is)?;
        let negated = self.eat(Kind::Not);
        Ok(Predicate::Is { parameter, ty: self.type_path()?, negated })
    }
}
