//! Warns of expressions that group differently from how they read.
//!
//! Brackets always silence a warning. They leave no node, but an operand's span leaves them out and its parent's takes
//! them in, so the spans tell where they were.

use crate::ast::Operator::{self, *};
use crate::ast::{Expr, ExprKind, Index, Item, Pattern};
use crate::{Span, SyntaxError};

/// A longer piece of source is quoted by its two ends.
const MAX_QUOTED_BYTES: usize = 60;
/// Bounds the search down a chain, so that a long one is not walked again for each of its links.
const MAX_STEPS: usize = 32;

/// Core's parsers and collectors that are recognised by name. A program that reuses one risks only a warning.
const PARSERS: &[&str] =
    &["digit", "alpha", "blank", "anyChar", "newLine", "lineEnd", "oneOf", "noneOf", "oneOfRange", "matched", "group"];
const PICKERS: &[&str] = &["minAt", "maxAt", "top", "topN", "take", "groupBy"];

type Node<'a> = &'a Expr<'a>;

struct Trap {
    cause: &'static str,
    /// What is grouped, although no brackets say so.
    grouped: Span,
    /// What was probably meant to be.
    meant: Span,
}

/// Looks at an expression whose outermost operator follows an operand.
pub(super) fn warning(expr: Node, text: &str) -> Option<SyntaxError> {
    let Trap { cause, grouped, meant } = long_key(expr)
        .or_else(|| short_lambda(expr))
        .or_else(|| choice(expr))
        .or_else(|| pipe(expr))
        .or_else(|| repetition(expr))
        .or_else(|| operators(expr))?;
    let with_brackets = |part: Span| {
        let pieces = [expr.span.start..part.start, part.start..part.end, part.end..expr.span.end];
        let [before, inside, after] = pieces.map(|piece| quoted(&text[piece.start as usize..piece.end as usize]));
        format!("{before}({inside}){after}")
    };
    let (read, meant) = (with_brackets(grouped), with_brackets(meant));
    Some(SyntaxError {
        span: expr.span,
        message: format!("{cause}, so this is read as `{read}`"),
        help: Some(format!("write `{meant}`, or add the brackets above if that is what you mean")),
    })
}

/// On one line, and not too long.
fn quoted(piece: &str) -> String {
    if piece.len() > MAX_QUOTED_BYTES {
        let (head, tail) = (MAX_QUOTED_BYTES / 2 - 2, piece.len() - (MAX_QUOTED_BYTES / 2 - 2));
        let (head, tail) = (&piece[..piece.floor_char_boundary(head)], &piece[piece.ceil_char_boundary(tail)..]);
        return format!("{} ... {}", quoted(head).trim_end(), quoted(tail).trim_start());
    }
    let mut line = String::new();
    for char in piece.chars() {
        if !char.is_whitespace() {
            line.push(char);
        } else if !line.ends_with(' ') {
            line.push(' ');
        }
    }
    line
}

/// The operand that an expression starts with, unless it is in brackets.
fn first<'a>(expr: Node<'a>) -> Option<Node<'a>> {
    left_of(expr).filter(|operand| operand.span.start == expr.span.start)
}

/// The operand that an expression ends with, unless it is in brackets.
fn last<'a>(expr: Node<'a>) -> Option<Node<'a>> {
    right_of(expr).filter(|operand| operand.span.end == expr.span.end)
}

fn left_of<'a>(expr: Node<'a>) -> Option<Node<'a>> {
    Some(match expr.kind {
        ExprKind::Binary { left: item, .. }
        | ExprKind::Index { base: item, .. }
        | ExprKind::Is { value: item, .. }
        | ExprKind::Range { low: Some(item), .. } => item.expr,
        ExprKind::And(left, _) | ExprKind::Or(left, _) => left,
        ExprKind::Conditional { condition: left, .. } | ExprKind::OrElse { value: left, .. } => left,
        _ => return None,
    })
}

fn right_of<'a>(expr: Node<'a>) -> Option<Node<'a>> {
    Some(match expr.kind {
        ExprKind::Binary { right: item, .. }
        | ExprKind::Index { index: &Index::At(item), .. }
        | ExprKind::Negate(item)
        | ExprKind::Not(item)
        | ExprKind::Range { high: Some(item), .. } => item.expr,
        ExprKind::And(_, right) | ExprKind::Or(_, right) | ExprKind::Lambda { body: right, .. } => right,
        ExprKind::Conditional { otherwise: right, .. } | ExprKind::OrElse { fallback: right, .. } => right,
        _ => return None,
    })
}

/// An expression, its `first` or `last` operand, that one's, and so on.
fn edge<'a>(expr: Node<'a>, operand: fn(Node<'a>) -> Option<Node<'a>>) -> impl Iterator<Item = Node<'a>> {
    std::iter::successors(Some(expr), move |&expr| operand(expr)).take(MAX_STEPS)
}

/// The operator of a binary operation that has no `^`.
fn operator(expr: Node) -> Option<Operator> {
    match expr.kind {
        ExprKind::Binary { op, left, right } if !left.distributed && !right.distributed => Some(op),
        _ => None,
    }
}

fn is_arithmetic(expr: Node) -> bool {
    matches!(operator(expr), Some(Add | Subtract | Multiply | Divide | Modulo | Exponent | Concat))
}

fn is_ordering(expr: Node) -> bool {
    matches!(operator(expr), Some(Less | LessOrEqual | Greater | GreaterOrEqual))
}

fn is_test(expr: Node) -> bool {
    is_ordering(expr)
        || matches!(operator(expr), Some(Equal | NotEqual))
        || matches!(expr.kind, ExprKind::Is { value: Item { distributed: false, .. }, .. })
}

fn is_not(expr: Node) -> bool {
    matches!(expr.kind, ExprKind::Not(Item { distributed: false, .. }))
}

fn is_choice(expr: Node) -> bool {
    matches!(expr.kind, ExprKind::And(..) | ExprKind::Or(..) | ExprKind::Conditional { .. } | ExprKind::OrElse { .. })
}

fn is_lookup(expr: Node) -> bool {
    matches!(expr.kind, ExprKind::Index { index: Index::At(_), .. })
}

fn is_named(expr: Node, names: &[&str]) -> bool {
    match expr.kind {
        ExprKind::Name(name) => names.contains(&name),
        ExprKind::Call(call) => names.contains(&call.function.name.text),
        _ => false,
    }
}

/// `# @ "unit price" | sum`, `f @ x ? a : b`, `f @ x + f @ y`. A key such as `i + 1` or `"q" & n` means what it says.
fn long_key(expr: Node) -> Option<Trap> {
    let key = last(expr).filter(|_| is_lookup(expr))?;
    let is_cut_here = |&part: &Node| {
        let starts_with_text = first(part).is_some_and(|it| matches!(it.kind, ExprKind::String(_)));
        let ends_in_lookup = is_arithmetic(part) && edge(part, last).any(is_lookup);
        let is_loose = is_choice(part) || is_test(part) || operator(part) == Some(Pipe);
        is_loose || ends_in_lookup || (starts_with_text && operator(part) != Some(Concat))
    };
    let ExprKind::Index { index: Index::At(Item { distributed: false, .. }), .. } = expr.kind else { return None };
    let cut = edge(key, first).filter(is_cut_here).last()?;
    // The text of a column's name is the whole key, whatever follows it.
    let name = edge(cut, first).last().filter(|it| matches!(it.kind, ExprKind::String(_)) && is_arithmetic(cut));
    let end = name.or_else(|| left_of(cut))?.span;
    Some(Trap { cause: "everything to the right of '@' is the key", grouped: key.span, meant: expr.span.to(end) })
}

/// `xs | -> #.q ?: 0 | sum`: a lambda, or a pipeline that ends in one, is never Absent, True or False.
fn short_lambda(expr: Node) -> Option<Trap> {
    let left = first(expr).filter(|_| is_choice(expr))?;
    let lambda = edge(left, last).find(|it| matches!(it.kind, ExprKind::Lambda { .. }))?;
    // What follows the next pipe is the rest of the pipeline.
    let stages = last(expr).into_iter().flat_map(|right| edge(right, first));
    let end = stages.filter(|&it| operator(it) == Some(Pipe)).last().and_then(left_of).unwrap_or(expr);
    Some(Trap {
        cause: "a lambda ends before '?', '?:', 'and' and 'or'",
        grouped: left.span,
        meant: right_of(lambda).unwrap_or(lambda).span.to(end.span),
    })
}

fn choice(expr: Node) -> Option<Trap> {
    let (left, right) = (first(expr), last(expr));
    let of_left =
        |cause, left: Node| Some(Trap { cause, grouped: left.span, meant: right_of(left)?.span.to(expr.span) });
    match (expr.kind, left.map(|left| (left, left.kind))) {
        (ExprKind::And(..), Some((left, ExprKind::Or(..)))) => of_left("'and' binds no tighter than 'or'", left),
        (ExprKind::Conditional { .. }, Some((left, ExprKind::Conditional { .. }))) => {
            of_left("a chain of conditionals groups to the left", left)
        }
        (ExprKind::Conditional { .. }, Some((left, _))) if is_arithmetic(left) => {
            of_left("everything to the left of '?' is the condition", left)
        }
        (ExprKind::OrElse { .. }, Some((left, _))) if is_arithmetic(left) || is_test(left) => {
            of_left("'?:' tests everything to its left", left)
        }
        (ExprKind::OrElse { .. } | ExprKind::Conditional { .. }, _) => {
            let is_fallback = matches!(expr.kind, ExprKind::OrElse { .. });
            let constant = first(edge(right?, first).find(|&it| is_pointless(it, is_fallback))?)?;
            let cause =
                if is_fallback { "'?:' takes everything to its right" } else { "':' takes everything to its right" };
            Some(Trap { cause, grouped: right?.span, meant: expr.span.to(constant.span) })
        }
        _ => None,
    }
}

/// An operation on a constant that nobody would write for its own sake: `0 | sum`, `0 + n`, `[] & more`.
fn is_pointless(expr: Node, is_fallback: bool) -> bool {
    match (first(expr).map(|operand| operand.kind), operator(expr)) {
        (Some(ExprKind::Number(_) | ExprKind::Array([])), Some(Pipe)) => true,
        (Some(ExprKind::Number(0.0)), Some(Add | Multiply | Divide)) => true,
        (Some(ExprKind::String("") | ExprKind::Array([])), Some(Concat)) => true,
        (Some(ExprKind::Number(0.0)), Some(Subtract)) | (Some(ExprKind::Number(1.0)), Some(Multiply)) => is_fallback,
        (Some(ExprKind::Number(_) | ExprKind::String(_)), _) => is_fallback && is_test(expr),
        _ => false,
    }
}

/// `xs | sum / n`, `n == xs | count`, `row -> row | sum`.
fn pipe(expr: Node) -> Option<Trap> {
    operator(expr).filter(|&op| op == Pipe)?;
    let is_picked = |it: Node| matches!(it.kind, ExprKind::Index { base, .. } if matches!(base.expr.kind, ExprKind::Call(_)) && is_named(base.expr, PICKERS));
    if let Some(right) = last(expr).filter(|&it| is_arithmetic(it) || is_test(it) || is_picked(it)) {
        let innermost = edge(right, first).last()?;
        let stage = left_of(innermost).unwrap_or(innermost);
        let cause = "'|' binds more loosely than arithmetic, comparisons and indices";
        return Some(Trap { cause, grouped: right.span, meant: expr.span.to(stage.span) });
    }
    let left = first(expr)?;
    if is_test(left) || is_not(left) {
        let cause = "'|' binds more loosely than comparisons and 'not'";
        return Some(Trap { cause, grouped: left.span, meant: right_of(left)?.span.to(expr.span) });
    }
    let lambda = if operator(left) == Some(Pipe) { last(left)? } else { left };
    let ExprKind::Lambda { parameter, .. } = lambda.kind else { return None };
    let body = last(lambda)?;
    let changes_nothing = match (parameter, body.kind) {
        (Some(Pattern::Variable(parameter)), ExprKind::Name(name)) => parameter.text == name,
        (_, body) => matches!(body, ExprKind::Hash),
    };
    changes_nothing.then(|| Trap {
        cause: "a lambda ends before '|'",
        grouped: lambda.span,
        meant: body.span.to(expr.span),
    })
}

/// `"#" + 0.. * p` and `2..4 * digit`.
fn repetition(expr: Node) -> Option<Trap> {
    const CAUSE: &str = "'..' binds more loosely than '+' and '*'";
    if let ExprKind::Range { .. } = expr.kind {
        let high = last(expr)?;
        let product = edge(high, first).find(|&it| operator(it) == Some(Multiply))?;
        let (count, repeated) = (first(product)?, last(product)?);
        let low = first(expr).map_or(expr, |low| last(low).filter(|_| operator(low) == Some(Add)).unwrap_or(low));
        let is_parser = matches!(repeated.kind, ExprKind::String(_)) || is_named(repeated, PARSERS);
        return is_parser.then(|| Trap { cause: CAUSE, grouped: high.span, meant: low.span.to(count.span) });
    }
    let range = first(expr).filter(|_| operator(expr) == Some(Multiply))?;
    let ExprKind::Range { high: None, .. } = range.kind else { return None };
    let low = first(range).filter(|&low| matches!(operator(low), Some(Add)))?;
    Some(Trap { cause: CAUSE, grouped: low.span, meant: right_of(low)?.span.to(expr.span) })
}

/// `not a == b`, `-x ** 2` and `a ** b ** c`. A literal such as `-1` is one number.
fn operators(expr: Node) -> Option<Trap> {
    let left = first(expr)?;
    let is_power = operator(expr) == Some(Exponent);
    let cause = match left.kind {
        _ if is_not(left) && is_test(expr) => "'not' binds tighter than a comparison",
        ExprKind::Negate(item) if is_power && !matches!(item.expr.kind, ExprKind::Number(_)) => {
            "'-' binds tighter than '**'"
        }
        _ if is_power && operator(left) == Some(Exponent) => "'**' groups to the left",
        _ => return None,
    };
    Some(Trap { cause, grouped: left.span, meant: right_of(left)?.span.to(expr.span) })
}
