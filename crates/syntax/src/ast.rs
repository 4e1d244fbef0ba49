//! The syntax tree. Parentheses leave no node, and lists such as `else if` chains are flat.

use crate::{Span, SyntaxError};

/// A source text: imports, the main program's statements, if any, and then declarations.
#[derive(Clone, Debug)]
pub struct Unit<'a> {
    pub imports: Vec<Import<'a>>,
    pub main: Block<'a>,
    pub types: Vec<TypeDeclaration<'a>>,
    pub functions: Vec<FunctionDeclaration<'a>>,
    /// Includes the bodies given with function declarations.
    pub methods: Vec<Method<'a>>,
    /// Expressions that probably do not group as their writer meant.
    pub warnings: Vec<SyntaxError>,
}

/// `import "path" as Alias`
#[derive(Clone, Copy, Debug)]
pub struct Import<'a> {
    pub path: Name<'a>,
    pub alias: Option<Name<'a>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: Span,
}

/// The name of a type or function, which may say what module to look in.
#[derive(Clone, Copy, Debug)]
pub struct Path<'a> {
    pub module: Option<&'a Name<'a>>,
    pub name: Name<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visibility {
    Private,
    /// Other modules may use it, but not add methods or subtypes.
    Closed,
    Open,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeKind {
    Singleton,
    Compound,
    Union,
}

#[derive(Clone, Copy, Debug)]
pub struct TypeDeclaration<'a> {
    pub visibility: Visibility,
    pub kind: TypeKind,
    pub name: Name<'a>,
    /// At most one of these two lists has entries.
    pub supertypes: &'a [Path<'a>],
    pub subtypes: &'a [Path<'a>],
}

#[derive(Clone, Copy, Debug)]
pub struct FunctionDeclaration<'a> {
    pub visibility: Visibility,
    pub is_procedure: bool,
    pub name: Name<'a>,
    pub parameters: &'a [Parameter<'a>],
}

#[derive(Clone, Copy, Debug)]
pub struct Method<'a> {
    pub function: Path<'a>,
    pub parameters: &'a [Parameter<'a>],
    pub predicate: Option<&'a Predicate<'a>>,
    pub is_default: bool,
    pub body: Body<'a>,
}

#[derive(Clone, Copy, Debug)]
pub enum Body<'a> {
    Block(Block<'a>),
    Expression(&'a Expr<'a>),
    /// Left by [`parse_outline`](crate::parse_outline) for [`parse_body`](crate::parse_body).
    Skipped(Span),
}

#[derive(Clone, Copy, Debug)]
pub struct Parameter<'a> {
    pub ty: Option<&'a Path<'a>>,
    pub pattern: Pattern<'a>,
    pub passing: Passing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passing {
    Value,
    /// `x=`
    InOut,
    /// `x<<`
    Collector,
}

#[derive(Clone, Copy, Debug)]
pub enum Predicate<'a> {
    Is { parameter: Name<'a>, ty: Path<'a>, negated: bool },
    Not(&'a Predicate<'a>),
    All(&'a [Predicate<'a>]),
    Any(&'a [Predicate<'a>]),
}

#[derive(Clone, Copy, Debug)]
pub enum Pattern<'a> {
    Variable(Name<'a>),
    Discard(Span),
    Array(&'a [Pattern<'a>], Span),
    Struct(&'a [Field<'a, Pattern<'a>>], Span),
    /// Only within the pattern of an assignment.
    Element(&'a Element<'a>),
}

/// A part of a variable, such as `a[i].x`.
#[derive(Clone, Copy, Debug)]
pub struct Element<'a> {
    pub variable: Name<'a>,
    pub indices: &'a [Index<'a>],
    pub span: Span,
}

impl Pattern<'_> {
    pub fn span(&self) -> Span {
        match *self {
            Pattern::Variable(Name { span, .. })
            | Pattern::Element(&Element { span, .. })
            | Pattern::Discard(span)
            | Pattern::Array(_, span)
            | Pattern::Struct(_, span) => span,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Field<'a, T> {
    pub key: Name<'a>,
    pub value: T,
}

#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub statements: &'a [Statement<'a>],
    /// The closing brace, or the main program's last token.
    pub end: Span,
}

#[derive(Clone, Copy, Debug)]
pub struct Statement<'a> {
    pub kind: StatementKind<'a>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub enum StatementKind<'a> {
    /// `pattern = value`
    Extract {
        pattern: Pattern<'a>,
        value: &'a Expr<'a>,
    },
    /// An assignment that starts from the variable's old value: it has indices, an operator, or both.
    Update {
        variable: Name<'a>,
        indices: &'a [Index<'a>],
        op: Option<UpdateOp>,
        value: &'a Expr<'a>,
    },
    Call(&'a Call<'a>),
    Emit {
        collector: Name<'a>,
        value: Item<'a>,
    },
    Return(Option<&'a Expr<'a>>),
    /// The bare expression that ends a text parsed in [`Mode::Eval`](crate::Mode::Eval).
    Result(&'a Expr<'a>),
    Assert {
        condition: &'a Expr<'a>,
        message: Option<&'a str>,
        variables: &'a [Name<'a>],
    },
    Trace {
        message: Option<&'a str>,
        variables: &'a [Name<'a>],
    },
    If {
        arms: &'a [(&'a Expr<'a>, Block<'a>)],
        otherwise: Option<Block<'a>>,
    },
    For(&'a Loop<'a>),
    Break(Option<Block<'a>>),
    Continue,
    Attempt {
        body: Block<'a>,
        failed: Option<&'a Handler<'a>>,
        caught: Option<&'a Handler<'a>>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UpdateOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Concat,
    Pipe,
}

#[derive(Clone, Copy, Debug)]
pub struct Handler<'a> {
    pub variable: Option<Name<'a>>,
    pub block: Block<'a>,
}

#[derive(Clone, Copy, Debug)]
pub struct Loop<'a> {
    /// From `for` up to the body.
    pub header: Span,
    pub each: Option<Each<'a>>,
    /// `None` for a parallel loop, which always has an `each`.
    pub sequential: Option<&'a [Name<'a>]>,
    pub body: Block<'a>,
    pub collects: &'a [Collect<'a>],
}

/// `key: value in source`
#[derive(Clone, Copy, Debug)]
pub struct Each<'a> {
    pub key: Option<Pattern<'a>>,
    pub value: Pattern<'a>,
    pub source: &'a Expr<'a>,
}

#[derive(Clone, Copy, Debug)]
pub struct Collect<'a> {
    pub variables: &'a [Name<'a>],
    /// `None` inherits collectors from outside the loop.
    pub collector: Option<&'a Expr<'a>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Expr<'a> {
    pub kind: ExprKind<'a>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub enum ExprKind<'a> {
    Number(f64),
    String(&'a str),
    /// A variable, or else a function with no parameters.
    Name(&'a str),
    /// The shorthand `{x}`, which can only mean a variable.
    Variable(&'a str),
    Hash,
    Singleton(Path<'a>),
    Compound {
        ty: &'a Path<'a>,
        content: &'a Expr<'a>,
    },
    Array(&'a [Item<'a>]),
    Struct(&'a [Field<'a, Item<'a>>]),
    Call(&'a Call<'a>),
    Index {
        base: Item<'a>,
        index: &'a Index<'a>,
    },
    Negate(Item<'a>),
    Not(Item<'a>),
    Binary {
        op: Operator,
        left: Item<'a>,
        right: Item<'a>,
    },
    Range {
        low: Option<Item<'a>>,
        high: Option<Item<'a>>,
    },
    Is {
        value: Item<'a>,
        ty: &'a Path<'a>,
        negated: bool,
    },
    And(&'a Expr<'a>, &'a Expr<'a>),
    Or(&'a Expr<'a>, &'a Expr<'a>),
    Conditional {
        condition: &'a Expr<'a>,
        then: &'a Expr<'a>,
        otherwise: &'a Expr<'a>,
    },
    /// `value ?: fallback`
    OrElse {
        value: &'a Expr<'a>,
        fallback: &'a Expr<'a>,
    },
    /// With no parameter, the body calls its argument `#`.
    Lambda {
        parameter: Option<&'a Pattern<'a>>,
        body: &'a Expr<'a>,
    },
}

/// An expression in a position where `^` may mark it.
#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    pub expr: &'a Expr<'a>,
    pub distributed: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Index<'a> {
    /// `[i, j]`
    Brackets(&'a [Item<'a>]),
    /// `@ key`
    At(Item<'a>),
    /// `.name`
    Field(&'a str),
    /// `_`
    Unwrap,
}

#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    pub function: Path<'a>,
    pub arguments: &'a [Argument<'a>],
}

#[derive(Clone, Copy, Debug)]
pub struct Argument<'a> {
    pub value: Item<'a>,
    pub passing: Passing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Exponent,
    Multiply,
    Divide,
    Modulo,
    Add,
    Subtract,
    RangeWithSize,
    Concat,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    Pipe,
}
