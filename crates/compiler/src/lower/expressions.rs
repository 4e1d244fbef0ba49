//! Expressions that are lowered for their value.
//!
//! A destination register is only ever written by the last step on each path, so it may be a variable that the
//! expression reads.

use super::Lowerer;
use super::operations::{Inputs, Operation};
use crate::bytecode::{Dest, Operand, Reg};
use crate::diagnostic::Result;
use crate::pools::{FALSE, NONE, TRUE};
use crate::program::{ClassId, ClassKind, Shape, ShapeId, TypeId};
use retroframe_syntax::ast::{Call, Expr, ExprKind, Field, Index, Item, Name, Path};
use retroframe_syntax::{Mode, Span};

impl<'a> Lowerer<'_, 'a> {
    /// A constant, a variable's own register, or a new temporary.
    pub(super) fn operand(&mut self, expr: &'a Expr<'a>) -> Result<Operand> {
        self.nested(expr.span, |this| this.value(expr, None))
    }

    pub(super) fn evaluate_into(&mut self, expr: &'a Expr<'a>, dest: Reg) -> Result<()> {
        let value = self.with_temporaries(|this| this.nested(expr.span, |this| this.value(expr, Some(dest))))?;
        self.copy(dest, value, expr.span);
        Ok(())
    }

    /// `dest` is only a suggestion; the result says where the value is.
    fn value(&mut self, expr: &'a Expr<'a>, dest: Dest) -> Result<Operand> {
        let span = expr.span;
        match expr.kind {
            ExprKind::Number(number) => Ok(self.compiler.pools.number(number)),
            ExprKind::String(text) => Ok(self.compiler.pools.string(text)),
            ExprKind::Name(text) => self.variable_or_call(Name { text, span }, dest),
            ExprKind::Variable(text) => {
                let name = Name { text, span };
                self.read(self.resolve_variable(name)?, name).map(Operand::Keep)
            }
            ExprKind::Hash => match self.assignable("#") {
                Some(argument) => Ok(Operand::Keep(self.variable(argument).register)),
                None => Err(self.error(span, "'#' can only be used in a lambda without a parameter, as in '-> # + 1'")),
            },
            ExprKind::Singleton(ref path) => self.singleton(path),
            ExprKind::Compound { ty, content } => {
                let shape = self.compound_shape(ty)?;
                self.apply_to_items(Operation::Make(shape), [Item { expr: content, distributed: false }], dest, span)
            }
            ExprKind::Array(items) => self.array(items, dest, span),
            ExprKind::Struct(fields) => self.structure(fields, dest, span),
            ExprKind::Call(call) => self.call_for_value(call, dest, span),
            ExprKind::Index { base, index } => self.index(base, index, dest, span),
            ExprKind::Negate(item) => self.negation(item, dest, span),
            ExprKind::Not(item) => self.apply_to_items(Operation::Not, [item], dest, span),
            ExprKind::Binary { op, left, right } => {
                self.check_operands(op, [left, right], span)?;
                let operation = self.binary_operation(op, right)?;
                self.apply_to_items(operation, [left, right], dest, span)
            }
            ExprKind::Range { low, high } => self.range([low, high], dest, span),
            ExprKind::Is { value, ty, negated } => {
                let ty = self.tested_type(value, ty)?;
                self.apply_to_items(Operation::Is { ty, negated }, [value], dest, span)
            }
            ExprKind::And(..) | ExprKind::Or(..) => self.truth_value(expr, dest),
            ExprKind::Conditional { condition, then, otherwise } => {
                self.conditional(condition, [then, otherwise], dest)
            }
            ExprKind::OrElse { value, fallback } => self.or_else(value, fallback, dest),
            ExprKind::Lambda { parameter, body } => self.lambda(parameter, body, dest, span),
        }
    }

    fn variable_or_call(&mut self, name: Name<'a>, dest: Dest) -> Result<Operand> {
        if let Some(variable) = self.find_variable(name)? {
            return self.read(variable, name).map(Operand::Keep);
        }
        let function = Path { module: None, name };
        if self.compiler.symbols.find_function(self.source, &function, 0)?.is_none() {
            let unknown = || self.compiler.symbols.unknown_name(self.source, name, self.variable_names());
            return Err(self.out_of_reach(name).unwrap_or_else(unknown));
        }
        self.call_for_value(&Call { function, arguments: &[] }, dest, name.span)
    }

    /// The class of a value that is being made, if its type is of this kind.
    fn class_to_make(&mut self, ty: TypeId, kind: ClassKind) -> Option<ClassId> {
        self.compiler.inhabit(ty);
        let symbols = &self.compiler.symbols;
        symbols.types[ty.index()].class.filter(|class| symbols.classes[class.index()].kind == kind)
    }

    fn singleton(&mut self, path: &Path<'a>) -> Result<Operand> {
        let ty = self.compiler.symbols.resolve_type(self.source, path)?;
        match self.class_to_make(ty, ClassKind::Singleton) {
            Some(class) => Ok(self.compiler.pools.singleton(class)),
            None => {
                Err(self
                    .error(path.name.span, format!("'{}' is not a singleton, so it is not a value", path.name.text)))
            }
        }
    }

    pub(super) fn core_singleton(&mut self, name: &'static str) -> Result<Operand> {
        let class = self.class_to_make(self.compiler.symbols.core_type(name)?, ClassKind::Singleton);
        let class = class.ok_or_else(|| self.error(Span::default(), format!("Core's {name} is not a singleton")))?;
        Ok(self.compiler.pools.singleton(class))
    }

    fn compound_shape(&mut self, path: &Path<'a>) -> Result<ShapeId> {
        let ty = self.compiler.symbols.resolve_type(self.source, path)?;
        match self.class_to_make(ty, ClassKind::Compound) {
            Some(class) if self.compiler.symbols.types[ty.index()].source == self.source => {
                Ok(self.compiler.pools.shape(Shape::Compound { class }))
            }
            _ => {
                Err(self
                    .error(path.name.span, format!("'{}' is not a compound declared in this module", path.name.text)))
            }
        }
    }

    /// Testing a literal is a slip in a program, but a fair question to `eval`.
    pub(super) fn tested_type(&self, value: Item<'a>, ty: &Path<'a>) -> Result<TypeId> {
        if self.mode == Mode::Program && !value.distributed && is_literal(value.expr) {
            return Err(self.error(value.expr.span, "the type of this value is already known, so it cannot be tested"));
        }
        self.compiler.symbols.resolve_type(self.source, ty)
    }

    pub(super) fn array(&mut self, items: &[Item<'a>], dest: Dest, span: Span) -> Result<Operand> {
        let shape = self.compiler.pools.array_shape(items.len());
        self.apply_to_items(Operation::Make(shape), items.iter().copied(), dest, span)
    }

    /// The shape with these keys, and the index in `fields` of each of its fields.
    pub(super) fn struct_shape<T>(&mut self, fields: &[Field<'a, T>]) -> Result<(ShapeId, Vec<usize>)> {
        let key = |index: usize| fields[index].key;
        let mut order: Vec<usize> = (0..fields.len()).collect();
        order.sort_by(|&a, &b| key(a).text.encode_utf16().cmp(key(b).text.encode_utf16()));
        if let Some(pair) = order.windows(2).find(|pair| key(pair[0]).text == key(pair[1]).text) {
            return Err(self.error(key(pair[1]).span, format!("the key '{}' appears twice", key(pair[1]).text)));
        }
        let keys = order.iter().map(|&index| key(index).text.into()).collect();
        Ok((self.compiler.pools.shape(Shape::Struct { keys }), order))
    }

    fn structure(&mut self, fields: &[Field<'a, Item<'a>>], dest: Dest, span: Span) -> Result<Operand> {
        let (shape, order) = self.struct_shape(fields)?;
        let written = self.inputs(fields.iter().map(|field| field.value))?;
        let mut sorted = Inputs::default();
        order.into_iter().for_each(|index| sorted.push(written.operands[index], fields[index].value.distributed));
        self.apply(Operation::Make(shape), sorted, dest, span)
    }

    fn negation(&mut self, item: Item<'a>, dest: Dest, span: Span) -> Result<Operand> {
        match item.expr.kind {
            ExprKind::Number(_) if item.distributed => Err(self.error(span, "'^' cannot distribute over a number")),
            ExprKind::Number(number) => Ok(self.compiler.pools.number(-number)),
            _ => {
                let operation = self.core_operation("negative", 1)?;
                self.apply_to_items(operation, [item], dest, span)
            }
        }
    }

    pub(super) fn range_bounds(&mut self, bounds: [Option<Item<'a>>; 2]) -> Result<Inputs> {
        self.check_bounds(bounds);
        self.with_temporaries(|this| {
            let mut inputs = Inputs::default();
            for bound in bounds {
                match bound {
                    Some(item) => this.push_item(&mut inputs, item)?,
                    None => inputs.push(NONE, false),
                }
            }
            Ok(inputs)
        })
    }

    fn range(&mut self, bounds: [Option<Item<'a>>; 2], dest: Dest, span: Span) -> Result<Operand> {
        let inputs = self.range_bounds(bounds)?;
        let operation = self.core_operation("range", 2)?;
        self.apply(operation, inputs, dest, span)
    }

    fn index(&mut self, base: Item<'a>, index: &Index<'a>, dest: Dest, span: Span) -> Result<Operand> {
        if let Some(function) = self.as_qualified_function(base, index, span)? {
            return self.call_for_value(&Call { function, arguments: &[] }, dest, span);
        }
        let (function, inputs) = match *index {
            Index::Unwrap => return self.apply_to_items(Operation::Unwrap, [base], dest, span),
            Index::Brackets(&[only]) => ("atIndex", self.inputs([base, only])?),
            Index::At(key) => ("at", self.inputs([base, key])?),
            Index::Field(name) => {
                let mut inputs = self.inputs([base])?;
                inputs.push(self.compiler.pools.string(name), false);
                ("at", inputs)
            }
            Index::Brackets(items) => self.with_temporaries(|this| {
                let mut inputs = Inputs::default();
                this.push_item(&mut inputs, base)?;
                inputs.push(this.array(items, None, span)?, items.iter().any(|item| item.distributed));
                Ok(("at", inputs))
            })?,
        };
        let operation = self.core_operation(function, 2)?;
        self.apply(operation, inputs, dest, span)
    }

    /// The parser reads `Core.pi` as a field of a singleton. It is a call if `Core` names a module and no singleton.
    fn as_qualified_function(&self, base: Item<'a>, index: &Index<'a>, span: Span) -> Result<Option<Path<'a>>> {
        let (ExprKind::Singleton(path @ Path { module: None, name: module }), &Index::Field(text)) =
            (&base.expr.kind, index)
        else {
            return Ok(None);
        };
        let symbols = &self.compiler.symbols;
        let class = symbols.find_type(self.source, path)?.and_then(|ty| symbols.types[ty.index()].class);
        let is_module = !base.distributed
            && class.is_none_or(|class| symbols.classes[class.index()].kind != ClassKind::Singleton)
            && symbols.imported_module(self.source, module.text).is_some();
        Ok(is_module.then_some(Path { module: Some(module), name: Name { text, span } }))
    }

    fn truth_value(&mut self, expr: &'a Expr<'a>, dest: Dest) -> Result<Operand> {
        let (mut is_false, mut done) = (self.label(), self.label());
        self.test(expr, false, &mut is_false)?;
        let dest = self.or_temporary(dest);
        self.copy(dest, TRUE, expr.span);
        self.jump(&mut done, expr.span);
        self.place(is_false);
        self.copy(dest, FALSE, expr.span);
        self.place(done);
        Ok(Operand::Keep(dest))
    }

    fn conditional(&mut self, condition: &'a Expr<'a>, arms: [&'a Expr<'a>; 2], dest: Dest) -> Result<Operand> {
        let (mut is_false, mut done) = (self.label(), self.label());
        let start = self.accesses.mark();
        self.test(condition, false, &mut is_false)?;
        let dest = self.or_temporary(dest);
        self.ordered_after(start, |this| this.evaluate_into(arms[0], dest))?;
        self.jump(&mut done, arms[0].span);
        self.place(is_false);
        self.ordered_after(start, |this| this.evaluate_into(arms[1], dest))?;
        self.place(done);
        Ok(Operand::Keep(dest))
    }

    fn or_else(&mut self, value: &'a Expr<'a>, fallback: &'a Expr<'a>, dest: Dest) -> Result<Operand> {
        let (mut is_absent, mut done) = (self.label(), self.label());
        let start = self.accesses.mark();
        let present = self.unless_absent(value, &mut is_absent)?;
        let dest = self.or_temporary(dest);
        self.copy(dest, present, value.span);
        self.jump(&mut done, value.span);
        self.place(is_absent);
        self.ordered_after(start, |this| this.evaluate_into(fallback, dest))?;
        self.place(done);
        Ok(Operand::Keep(dest))
    }
}

/// Whether the expression's form alone gives its type.
pub(super) fn is_literal(expr: &Expr) -> bool {
    match expr.kind {
        ExprKind::Number(_) | ExprKind::String(_) | ExprKind::Singleton(_) => true,
        ExprKind::Compound { .. } | ExprKind::Lambda { .. } => true,
        ExprKind::Negate(item) => matches!(item.expr.kind, ExprKind::Number(_)),
        ExprKind::Array(items) => items.iter().all(|item| !item.distributed),
        ExprKind::Struct(fields) => fields.iter().all(|field| !field.value.distributed),
        _ => false,
    }
}
