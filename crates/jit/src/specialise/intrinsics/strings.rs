//! Strings. A single ASCII character is kept as its code, and lent from the runtime's table if it needs a word.

use super::scalars::whole_argument;
use crate::ir::{Condition, IntOp, Op, TextOp, Type, Var};
use crate::specialise::classes::{class_of, classify, learn_class, resolve};
use crate::specialise::eval::{Eval, Step, Stop};
use crate::specialise::frames::{check_row, load_orphans};
use crate::specialise::value::{Abs, Bounds, Int};
use crate::specialise::words::{box_scalar, narrow};
use retroframe_compiler::bytecode::Operand;
use retroframe_compiler::program::ClassId;
use retroframe_vm::feedback::{Kinds, NOT_ASCII, RESULT};
use retroframe_vm::primitives::StringOp;

const ASCII: Bounds = Bounds::new(0, 127);
/// A longer constant is compared by a call.
const MAX_INLINE_BYTES: usize = 32;

pub fn evaluate<'r>(ev: &mut Eval<'_, 'r>, op: StringOp, values: &[Abs<'r>]) -> Step<Abs<'r>> {
    let is_ascii = !ev.seen().has(NOT_ASCII);
    match (op, values) {
        (StringOp::Size, [string]) => size(ev, string, TextOp::Chars).map(Abs::whole),
        (StringOp::ByteCount, [string]) => size(ev, string, TextOp::Bytes).map(Abs::whole),
        (StringOp::CodeAt, [string, offset]) if ev.seen().kinds(RESULT) == Kinds::INT32 => code_at(ev, string, offset),
        (StringOp::At, [string, index]) if is_ascii && !ev.is_cautious() => {
            let (bytes, chars) = (size(ev, string, TextOp::Bytes)?, size(ev, string, TextOp::Chars)?);
            let (index, is_ascii) =
                (whole_argument(ev, index, 1)?, ev.ir().compare(Condition::Equal, bytes.var, chars.var));
            ev.guard(is_ascii);
            read(ev, TextOp::ByteAt, string, index).map(Abs::Character)
        }
        (StringOp::OfCode, [code]) if is_ascii => {
            whole_argument(ev, code, 0).map(|code| Abs::Character(narrow(ev, code, ASCII).var))
        }
        (StringOp::Equal, [a, b]) => compare(ev, TextOp::Equal, a, b),
        (StringOp::Less, [a, b]) => compare(ev, TextOp::Less, a, b),
        (StringOp::Hash, [string]) => {
            text(ev, string).map(|it| Abs::Bits32(ev.ir().value(Op::Text(TextOp::Hash), &[it], Type::Int)))
        }
        _ => Err(Stop::Unsupported),
    }
}

pub fn concatenate<'r>(ev: &mut Eval<'_, 'r>, a: &Abs<'r>, b: &Abs<'r>, args: &[Operand]) -> Step<Abs<'r>> {
    let texts = [text(ev, a)?, text(ev, b)?];
    if let Some(empty) = [a, b].iter().position(|string| constant_text(ev, string) == Some("")) {
        return Ok([b, a][empty].clone());
    }
    load_orphans(ev, args);
    ev.end_bets();
    let joined = ev.bet(Op::Concatenate, &texts, &[Type::OWNED])[0];
    ev.before_effect();
    learn_class(ev, joined, ClassId::STRING, None);
    Ok(Abs::Word(joined))
}

/// Bets that a value is a string.
fn text<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>) -> Step<Var> {
    classify(ev, value, &[ClassId::STRING])?;
    let value = resolve(ev, value)?;
    if class_of(ev, &value) == Some(ClassId::STRING) { Ok(box_scalar(ev, &value)) } else { ev.give_up() }
}

fn constant_text<'r>(ev: &Eval<'_, 'r>, value: &Abs<'r>) -> Option<&'r str> {
    if let Abs::Const(bits) = ev.known(value) { ev.runtime().constant_text(bits) } else { None }
}

fn size<'r>(ev: &mut Eval<'_, 'r>, string: &Abs<'r>, unit: TextOp) -> Step<Int> {
    let text = text(ev, string)?;
    let known = match (ev.known(string), constant_text(ev, string)) {
        (Abs::Character(_), _) => 1,
        (_, Some(constant)) => (if unit == TextOp::Bytes { constant.len() } else { constant.chars().count() }) as i64,
        _ => {
            return Ok(Int::new(ev.ir().value(Op::Text(unit), &[text], Type::Int), Bounds::new(0, Bounds::INT32.high)));
        }
    };
    Ok(Int::new(ev.ir().int(known), Bounds::new(known, known)))
}

/// Bets that a string has a byte at this position, and reads there.
fn read<'r>(ev: &mut Eval<'_, 'r>, op: TextOp, string: &Abs<'r>, position: Int) -> Step<Var> {
    let (text, bytes) = (text(ev, string)?, size(ev, string, TextOp::Bytes)?);
    let row = check_row(ev, position, bytes);
    if let Abs::Character(code) = ev.known(string) {
        return Ok(code);
    }
    let content = ev.ir().value(Op::Text(TextOp::Content), &[text], Type::Address);
    Ok(ev.ir().value(Op::Text(op), &[text, content, row], Type::Int))
}

fn code_at<'r>(ev: &mut Eval<'_, 'r>, string: &Abs<'r>, offset: &Abs<'r>) -> Step<Abs<'r>> {
    let offset = whole_argument(ev, offset, 1)?;
    let position = Int::new(
        ev.ir().with_constant(IntOp::Add, offset.var, 1),
        Bounds::new(offset.bounds.low + 1, offset.bounds.high + 1),
    );
    let code = read(ev, TextOp::CodeAt, string, position)?;
    let bounds = if ev.known(string) == Abs::Character(code) { ASCII } else { Bounds::new(-1, char::MAX as i64) };
    Ok(Abs::Int(narrow(ev, Int::new(code, bounds), Bounds::new(0, char::MAX as i64))))
}

/// The code of a string that is known to be one ASCII character.
fn code_of<'r>(ev: &mut Eval<'_, 'r>, string: &Abs<'r>) -> Option<Var> {
    match (ev.known(string), constant_text(ev, string).map(str::as_bytes)) {
        (Abs::Character(code), _) => Some(code),
        (_, Some(&[code])) => Some(ev.ir().int(code.into())),
        _ => None,
    }
}

fn compare<'r>(ev: &mut Eval<'_, 'r>, op: TextOp, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
    let (texts, is_less) = ([text(ev, a)?, text(ev, b)?], op == TextOp::Less);
    let constants = [a, b].map(|string| constant_text(ev, string));
    Ok(Abs::Boolean(match ([code_of(ev, a), code_of(ev, b)], constants, texts) {
        (_, [Some(a), Some(b)], _) => return Ok(Abs::boolean(if is_less { a < b } else { a == b })),
        ([Some(a), Some(b)], ..) => ev.ir().compare(if is_less { Condition::Less } else { Condition::Equal }, a, b),
        (_, [Some(constant), _], [_, text]) | (_, [_, Some(constant)], [text, _])
            if !is_less && constant.len() <= MAX_INLINE_BYTES =>
        {
            ev.ir().value(Op::Text(TextOp::Is(constant.as_bytes().into())), &[text], Type::Bool)
        }
        _ => ev.ir().value(Op::Text(op), &texts, Type::Bool),
    }))
}
