//! The start and end of a method or of the main program: parameters, and what `return` gives back.

use super::Lowerer;
use super::collectors::Collector;
use super::draft::{Draft, MethodHead};
use super::flow::Reach;
use super::predicates::numbered;
use super::scopes::{ScopeId, VariableId};
use crate::Request;
use crate::bytecode::{Op, Operand, Reg};
use crate::diagnostic::Result;
use crate::driver::Compiler;
use crate::pools::NONE;
use crate::program::{CodeId, FunctionId, Shape, ShapeId, SourceId, TypeId};
use retroframe_syntax::ast::{Block, Body, Expr, Method, Name, Parameter, Passing, Pattern};
use retroframe_syntax::{Mode, Span};

#[derive(Default)]
pub(super) struct Results<'a> {
    is_procedure: bool,
    /// Whether this is an entry of a transcript.
    returns_variables: bool,
    /// The pieces of each inout parameter, in the order that they are put back together.
    inout: Vec<Piece<'a>>,
}

/// Postfix code that leaves one value for each inout parameter. One that is a pattern is rebuilt from its parts.
#[derive(Clone, Copy)]
enum Piece<'a> {
    Variable(VariableId, Name<'a>),
    Unnamed(Reg),
    Make { shape: ShapeId, fields: usize },
}

pub(crate) fn main<'a>(
    compiler: &mut Compiler<'a>,
    source: SourceId,
    body: &Block<'a>,
    request: &Request<'a>,
    returns_variables: bool,
) -> Result<CodeId> {
    let span = body.statements.first().map_or(body.end, |first| first.span);
    let mut lowerer = Lowerer::new(compiler, source, Draft::new("main", span, request.inputs.len()));
    lowerer.mode = request.mode;
    lowerer.results.returns_variables = returns_variables;
    for (register, &text) in (0..).map(Reg).zip(request.inputs) {
        lowerer.declare_set(Name { text, span: Span::default() }, register, false)?;
    }
    lowerer.body(body)?;
    let names: Vec<&str> = lowerer.outermost_variables().into_iter().map(|it| lowerer.variable(it).name).collect();
    lowerer.compiler.main_variables.extend(names);
    lowerer.finish()
}

pub(crate) fn method<'a>(
    compiler: &mut Compiler<'a>,
    source: SourceId,
    function: FunctionId,
    method: &'a Method<'a>,
) -> Result<()> {
    let name = method.function.name;
    let arity = compiler.symbols.functions[function.index()].inout.len();
    let mut lowerer = Lowerer::new(compiler, source, Draft::new(name.text, name.span, arity));
    lowerer.results.is_procedure = lowerer.is_procedure(function);
    for (argument, parameter) in numbered(method.parameters) {
        lowerer.parameter(parameter, Reg(argument))?;
    }
    let predicate = lowerer.method_predicate(function, method)?;
    lowerer.draft().method = Some(MethodHead { function, predicate, is_default: method.is_default });
    lowerer.method_body(method.body)?;
    lowerer.finish().map(drop)
}

impl<'a> Lowerer<'_, 'a> {
    fn parameter(&mut self, parameter: &Parameter<'a>, register: Reg) -> Result<()> {
        let span = parameter.pattern.span();
        if parameter.passing == Passing::Collector {
            let state = Reg(register.0 + 1);
            let piece = match (parameter.ty, parameter.pattern) {
                (None, Pattern::Discard(_)) => Piece::Unnamed(state),
                (None, Pattern::Variable(name)) => {
                    Piece::Variable(self.declare_collector(name, Collector { setup: register, state })?, name)
                }
                _ => return Err(self.error(span, "a '<<' parameter cannot have a type or be a pattern")),
            };
            self.results.inout.push(piece);
            return Ok(());
        }
        self.receive(&parameter.pattern, register, parameter.passing == Passing::InOut)?;
        if let Some(path) = parameter.ty.filter(|path| path.name.text == "Integer")
            && self.compiler.symbols.resolve_type(self.source, path)? == TypeId::INTEGER
        {
            let mut is_integer = self.label();
            let span = path.name.span.to(span);
            self.branch_is(Operand::Keep(register), TypeId::INTEGER, true, &mut is_integer, span);
            let message = match parameter.pattern {
                // The user does not see Core's source, so the message has to say which argument is meant.
                Pattern::Variable(Name { text, .. }) if self.source == SourceId::CORE => {
                    format!("the argument `{text}` must be an integer, not {{{text}}}").into()
                }
                _ => "this argument must be an integer".into(),
            };
            self.emit_last(Op::Raise { message, shown: [register].into() }, span);
            self.place(is_integer);
        }
        Ok(())
    }

    /// Declares the variables of a parameter whose argument is in `register`.
    fn receive(&mut self, pattern: &Pattern<'a>, register: Reg, is_inout: bool) -> Result<()> {
        let piece = if let Some((shape, parts)) = self.parts_of(pattern)? {
            let registers: Vec<Reg> = parts.iter().map(|_| self.draft().register(None)).collect();
            let fields = registers.iter().copied().map(Some).collect();
            self.emit(Op::Unpack { source: Operand::Keep(register), shape, fields }, pattern.span());
            for (part, register) in parts.iter().zip(registers) {
                self.nested(pattern.span(), |this| this.receive(part, register, is_inout))?;
            }
            Piece::Make { shape, fields: parts.len() }
        } else if let Pattern::Variable(name) = *pattern {
            Piece::Variable(self.declare_set(name, register, false)?, name)
        } else {
            Piece::Unnamed(register)
        };
        self.results.inout.extend(is_inout.then_some(piece));
        Ok(())
    }

    fn method_body(&mut self, body: Body<'a>) -> Result<()> {
        match body {
            Body::Block(block) => self.body(&block),
            Body::Expression(value) => self.return_statement(Some(value), value.span),
            Body::Skipped(span) => self.method_body(self.compiler.parse_body(self.source, span)?),
        }
    }

    fn body(&mut self, body: &Block<'a>) -> Result<()> {
        self.declare_assigned(body)?;
        self.block(body)?;
        match self.flow.reach {
            Reach::Never => Ok(()),
            _ if self.results.is_procedure || self.results.returns_variables => self.return_with(None, body.end),
            _ if self.mode == Mode::Eval => self.return_with(Some(NONE), body.end),
            Reach::Doubtful => {
                let message = "reached the end without a 'return'".into();
                self.emit_last(Op::Raise { message, shown: Box::default() }, body.end);
                Ok(())
            }
            Reach::Expected => Err(self.error(body.end, "missing 'return': this can end without a result")),
        }
    }

    pub(super) fn return_statement(&mut self, value: Option<&'a Expr<'a>>, span: Span) -> Result<()> {
        if !self.open_loops.is_empty() {
            return Err(self
                .error(span, "'return' cannot be used in a loop")
                .with_help("write 'break { return ... }'"));
        }
        match (value, self.results.is_procedure) {
            (Some(_), true) => Err(self.error(span, "a procedure cannot return a result")),
            (None, false) => Err(self.error(span, "'return' needs a value here")),
            _ => {
                let value = value.map(|value| self.operand(value)).transpose()?;
                self.return_with(value, span)
            }
        }
    }

    fn return_with(&mut self, value: Option<Operand>, span: Span) -> Result<()> {
        let mut values: Vec<Operand> = value.into_iter().collect();
        let scope = std::mem::replace(&mut self.current_scope, ScopeId::OUTERMOST);
        for index in 0..self.results.inout.len() {
            let register = match self.results.inout[index] {
                Piece::Variable(variable, name) => self.checked_register(variable, Name { span, ..name })?,
                Piece::Unnamed(register) => register,
                Piece::Make { shape, fields } => {
                    let dest = self.draft().temporary();
                    let fields = values.split_off(values.len() - fields).into();
                    self.emit(Op::Make { dest: Some(dest), shape, fields }, span);
                    dest
                }
            };
            values.push(Operand::Keep(register));
        }
        if self.results.returns_variables {
            values = vec![self.struct_of_variables(value, span)];
        }
        self.current_scope = scope;
        self.commit_attempts(0, span);
        self.emit_last(Op::Return { values: values.into() }, span);
        Ok(())
    }

    /// A variable that only some paths set is left out.
    fn struct_of_variables(&mut self, result: Option<Operand>, span: Span) -> Operand {
        let mut fields: Vec<(&str, Operand)> = result.map(|result| (crate::RESULT_KEY, result)).into_iter().collect();
        for id in self.outermost_variables() {
            if !self.variable(id).is_hidden && !self.flow.maybe_unset.contains(id.0) {
                fields.push((self.variable(id).name, Operand::Keep(self.register_of(id))));
            }
        }
        fields.sort_by(|(a, _), (b, _)| a.encode_utf16().cmp(b.encode_utf16()));
        let shape =
            self.compiler.pools.shape(Shape::Struct { keys: fields.iter().map(|&(key, _)| key.into()).collect() });
        let dest = self.draft().temporary();
        self.emit(Op::Make { dest: Some(dest), shape, fields: fields.iter().map(|&(_, field)| field).collect() }, span);
        Operand::Keep(dest)
    }

    /// Returns the code of the method itself.
    fn finish(mut self) -> Result<CodeId> {
        self.fill_in_crossings();
        let closures = self.drafts.split_off(1);
        let code = self.drafts.swap_remove(0).finish(self.compiler, self.source)?;
        closures.into_iter().try_for_each(|draft| draft.finish(self.compiler, self.source).map(drop))?;
        Ok(code)
    }
}
