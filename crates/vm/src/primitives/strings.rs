//! Strings. Indices count code points from 1, and offsets count bytes from 0.

use super::{Call, Gives, Intrinsic, Outcome, Primitive, StringOp, pure, reads, takes};
use crate::runtime::Fault;
use crate::runtime::feedback::NOT_ASCII;
use crate::values::{self, NONE, boolean, number};
use retroframe_heap::Value;
use std::ops::Range;

pub const PRIMITIVES: &[Primitive] = &[
    pure("stringSize", Gives::Immediate, |call, args| {
        args[0].char_count().map(values::count).ok_or_else(|| call.expected("a String", &args[0]))
    })
    .known_as(Intrinsic::String(StringOp::Size)),
    pure("stringByteCount", Gives::Immediate, |call, args| Ok(values::count(call.string(&args[0])?.len())))
        .known_as(Intrinsic::String(StringOp::ByteCount)),
    pure("stringEqual", Gives::Boolean, |call, args| Ok(boolean(call.string(&args[0])? == call.string(&args[1])?)))
        .known_as(Intrinsic::String(StringOp::Equal)),
    pure("stringLess", Gives::Boolean, |call, args| Ok(boolean(call.string(&args[0])? < call.string(&args[1])?)))
        .known_as(Intrinsic::String(StringOp::Less)),
    takes("stringConcat", concat).giving(Gives::String).known_as(Intrinsic::Concatenate),
    pure("stringAt", Gives::String, at).known_as(Intrinsic::String(StringOp::At)),
    reads("stringSlice", |call, args| Ok(call.mutator().slice_text(&args[0], bytes_of(call, args)?)?))
        .giving(Gives::String),
    takes("stringSplice", splice).giving(Gives::String),
    reads("stringBetween", between).giving(Gives::String),
    reads("stringBytesBefore", |call, args| Ok(values::count(bytes_before(call, &args[0], call.count(&args[1])?)?))),
    pure("stringOffset", Gives::Immediate, |call, args| rest(call, args).map(|_| args[1].clone())),
    pure("stringCodeAt", Gives::Immediate, |call, args| Ok(rest(call, args)?.chars().next().map_or(NONE, code)))
        .known_as(Intrinsic::String(StringOp::CodeAt)),
    pure("stringHasAt", Gives::Boolean, |call, args| {
        Ok(boolean(rest(call, args)?.starts_with(call.string(&args[2])?)))
    }),
    reads("stringCodePoints", |call, args| call.array_of(call.string(&args[0])?.chars().map(code))),
    pure("stringOfCode", Gives::String, of_code).known_as(Intrinsic::String(StringOp::OfCode)),
    reads("stringFromCodes", from_codes).giving(Gives::String),
    reads("stringToBytes", |call, args| {
        call.array_of(call.string(&args[0])?.bytes().map(|byte| Value::int(byte.into())))
    }),
    reads("stringFromBytes", from_bytes),
    reads("stringToInt", to_int),
    pure("stringToNumber", Gives::Immediate, |call, args| {
        Ok(number::parse(call.string(&args[0])?).map_or(NONE, values::number))
    }),
];

fn code(char: char) -> Value {
    Value::int(char as i32)
}

fn char_of(call: &Call<'_>, code: &Value) -> Result<char, Fault> {
    code.as_int()
        .and_then(|code| char::from_u32(code as u32))
        .ok_or_else(|| call.expected("a Unicode code point", code))
}

fn concat(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let mut text = std::mem::take(&mut args[0]);
    call.string(&args[1])?;
    retroframe_heap::raw::concatenate(call.mutator(), &mut text, &args[1])?;
    Ok(text)
}

/// What follows the offset in `[string, offset, ..]`.
#[inline]
fn rest<'a>(call: &Call<'_>, args: &'a [Value]) -> Result<&'a str, Fault> {
    call.string(&args[0])?
        .get(call.count(&args[1])?..)
        .ok_or_else(|| call.expected("a position in the string", &args[1]))
}

fn between(call: &Call<'_>, args: &[Value]) -> Outcome {
    let bytes = call.count(&args[1])?..call.count(&args[2])?;
    call.string(&args[0])?
        .get(bytes.clone())
        .ok_or_else(|| call.expected("a later position in the string", &args[2]))?;
    Ok(call.mutator().slice_text(&args[0], bytes)?)
}

fn of_code(call: &Call<'_>, args: &[Value]) -> Outcome {
    let char = char_of(call, &args[0])?;
    call.feedback().note(if char.is_ascii() { 0 } else { NOT_ASCII });
    call.text(char.encode_utf8(&mut [0; 4]))
}

fn at(call: &Call<'_>, args: &[Value]) -> Outcome {
    let text = call.string(&args[0])?;
    call.feedback().note(if args[0].char_count() == Some(text.len()) { 0 } else { NOT_ASCII });
    let rest = &text[bytes_before(call, &args[0], call.count(&args[1])?.saturating_sub(1))?..];
    call.text(&rest[..rest.chars().next().map_or(0, char::len_utf8)])
}

#[inline]
pub(super) fn bytes_before(call: &Call<'_>, string: &Value, chars: usize) -> Result<usize, Fault> {
    string.bytes_before(chars).ok_or_else(|| call.expected("a String", string))
}

/// The bytes that `[string, first, last, ..]` names.
#[inline]
fn bytes_of(call: &Call<'_>, args: &[Value]) -> Result<Range<usize>, Fault> {
    let (skipped, last) = (call.count(&args[1])?.saturating_sub(1), call.count(&args[2])?);
    Ok(bytes_before(call, &args[0], skipped)?..bytes_before(call, &args[0], last.max(skipped))?)
}

/// `[string, first, last, part]`.
fn splice(call: &Call<'_>, args: &mut [Value]) -> Outcome {
    let (bytes, mut text) = (bytes_of(call, args)?, std::mem::take(&mut args[0]));
    call.mutator().splice_text(&mut text, bytes, call.string(&args[3])?)?;
    Ok(text)
}

fn from_codes(call: &Call<'_>, args: &[Value]) -> Outcome {
    let mut text = call.text("")?;
    for code in call.elements(&args[0])? {
        call.mutator().append_text(&mut text, char_of(call, &code?)?.encode_utf8(&mut [0; 4]))?;
    }
    Ok(text)
}

fn from_bytes(call: &Call<'_>, args: &[Value]) -> Outcome {
    let byte = |value: Value| {
        value
            .as_int()
            .and_then(|int| u8::try_from(int).ok())
            .ok_or_else(|| call.expected("a whole number from 0 to 255", &value))
    };
    let mut bytes = call.scratch(call.mutator().len(&args[0])?)?;
    for value in call.elements(&args[0])? {
        bytes.push(byte(value?)?);
    }
    let invalid = |error: std::str::Utf8Error| {
        Fault::error(format!("the bytes are not UTF-8 from byte {}", error.valid_up_to() + 1))
    };
    call.text(std::str::from_utf8(&bytes).map_err(invalid)?)
}

fn to_int(call: &Call<'_>, args: &[Value]) -> Outcome {
    let text = call.string(&args[0])?;
    let is_whole = text.strip_prefix(['+', '-']).unwrap_or(text).bytes().all(|byte| byte.is_ascii_digit());
    let number = number::parse(text).filter(|_| is_whole);
    number.map(values::number).ok_or_else(|| call.expected("digits with an optional sign", &args[0]))
}
