//! Searching, cutting and making strings. Work on a long string goes a piece at a time, with checks of the limits.

use super::strings::bytes_before;
use super::{Call, Gives, Outcome, Primitive, pure, reads};
use crate::diagnostics::print::{Printer, Step};
use crate::runtime::Fault;
use crate::values::{self, NONE, as_boolean, boolean, number};
use retroframe_heap::Value;

const PIECE_BYTES: usize = 1 << 20;

pub const PRIMITIVES: &[Primitive] = &[
    reads("stringFind", index_of),
    pure("stringEndsWith", Gives::Boolean, |call, args| {
        Ok(boolean(call.string(&args[0])?.ends_with(call.string(&args[1])?)))
    }),
    reads("stringSplit", split),
    reads("stringWords", words),
    reads("stringTrim", trim).giving(Gives::String),
    reads("stringUpperCase", |call, args| convert(call, &args[0], str::to_uppercase)).giving(Gives::String),
    reads("stringLowerCase", |call, args| convert(call, &args[0], str::to_lowercase)).giving(Gives::String),
    reads("stringReplace", replace).giving(Gives::String),
    reads("stringSpaces", spaces),
    reads("printForm", print_form),
    reads("isLazy", |call, args| Ok(boolean(call.runtime().is_lazy(&args[0])))),
];

const SHORT_BYTES: usize = 512;

/// The offset of the first occurrence of `part`.
fn find(call: &Call<'_>, text: &str, part: &str) -> Result<Option<usize>, Fault> {
    // A searcher takes longer to build than a short text does to search.
    if let (&[first, ..], ..SHORT_BYTES) = (part.as_bytes(), text.len()) {
        let mut places = memchr::memchr_iter(first, text.as_bytes());
        return Ok(places.find(|&place| text.as_bytes()[place..].starts_with(part.as_bytes())));
    }
    let mut start = 0;
    loop {
        call.worker.check_limits()?;
        // Windows overlap by the length of the part, so that none of its occurrences is cut in two.
        let next = text.ceil_char_boundary(start + PIECE_BYTES.max(part.len()));
        let end = text.ceil_char_boundary(next + part.len());
        match memchr::memmem::find(&text.as_bytes()[start..end], part.as_bytes()) {
            Some(offset) => return Ok(Some(start + offset)),
            None if end == text.len() => return Ok(None),
            None => start = next,
        }
    }
}

/// The offset of the first character that passes the test, or else the length.
fn skip_until(call: &Call<'_>, text: &str, passes: impl Fn(char) -> bool) -> Result<usize, Fault> {
    for (offset, char) in text.char_indices() {
        call.worker.check_limits()?;
        if passes(char) {
            return Ok(offset);
        }
    }
    Ok(text.len())
}

/// `[string, part, from]`, where Core has checked that `from` is at most one past the end.
fn index_of(call: &Call<'_>, args: &[Value]) -> Outcome {
    let start = bytes_before(call, &args[0], call.count(&args[2])?.saturating_sub(1))?;
    let offset = find(call, &call.string(&args[0])?[start..], call.string(&args[1])?)?;
    let chars = offset.and_then(|offset| args[0].chars_before(start + offset));
    Ok(chars.map_or(NONE, |chars| values::count(chars + 1)))
}

/// Visits what lies before, between and after the separators in `[string, separator, ..]`, and says which is last.
fn each_part(
    call: &Call<'_>,
    args: &[Value],
    mut visit: impl FnMut(&str, bool) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let (mut rest, separator) = (call.string(&args[0])?, call.string(&args[1])?);
    while let Some(offset) = find(call, rest, separator)?.filter(|_| !separator.is_empty()) {
        visit(&rest[..offset], false)?;
        rest = &rest[offset + separator.len()..];
    }
    visit(rest, true)
}

fn split(call: &Call<'_>, args: &[Value]) -> Outcome {
    let mut parts = call.array_of([])?;
    each_part(call, args, |part, _| Ok(call.mutator().push(&mut parts, call.text(part)?)?))?;
    Ok(parts)
}

fn replace(call: &Call<'_>, args: &[Value]) -> Outcome {
    let new = call.string(&args[2])?;
    if find(call, call.string(&args[0])?, call.string(&args[1])?)?.is_none() {
        return Ok(args[0].clone());
    }
    let mut result = call.text("")?;
    each_part(call, args, |part, is_last| {
        call.mutator().append_text(&mut result, part)?;
        Ok(call.mutator().append_text(&mut result, if is_last { "" } else { new })?)
    })?;
    Ok(result)
}

fn words(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (mut rest, mut words) = (call.string(&args[0])?, call.array_of([])?);
    loop {
        rest = &rest[skip_until(call, rest, |char| !char.is_whitespace())?..];
        if rest.is_empty() {
            return Ok(words);
        }
        let word;
        (word, rest) = rest.split_at(skip_until(call, rest, char::is_whitespace)?);
        call.mutator().push(&mut words, call.text(word)?)?;
    }
}

fn trim(call: &Call<'_>, args: &[Value]) -> Outcome {
    let whole = call.string(&args[0])?;
    let start = skip_until(call, whole, |char| !char.is_whitespace())?;
    let mut text = &whole[start..];
    while let Some(shorter) = text.strip_suffix(char::is_whitespace) {
        call.worker.check_limits()?;
        text = shorter;
    }
    Ok(call.mutator().slice_text(&args[0], start..start + text.len())?)
}

/// Changes case. Pieces end after a space where there is one, since the lower case of a sigma depends on its word.
fn convert(call: &Call<'_>, text: &Value, change: fn(&str) -> String) -> Outcome {
    let (mut rest, mut result) = (call.string(text)?, call.text("")?);
    while !rest.is_empty() {
        call.worker.check_limits()?;
        let most = rest.floor_char_boundary(PIECE_BYTES);
        let end = if most == rest.len() { most } else { rest[..most].rfind(' ').map_or(most, |space| space + 1) };
        call.mutator().append_text(&mut result, &change(&rest[..end]))?;
        rest = &rest[end..];
    }
    Ok(result)
}

fn spaces(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (count, mut result) = (call.count(&args[0])?, call.text("")?);
    let piece = " ".repeat(count.min(PIECE_BYTES));
    for start in (0..count).step_by(PIECE_BYTES) {
        call.worker.check_limits()?;
        call.mutator().append_text(&mut result, &piece[..piece.len().min(count - start)])?;
    }
    Ok(result)
}

/// `[value, isFinal]`.
fn print_form(call: &Call<'_>, args: &[Value]) -> Outcome {
    if let Some(int) = args[0].as_int() {
        return call.text(itoa::Buffer::new().format(int));
    } else if let Some(number) = args[0].as_number() {
        return call.text(&number::format(number));
    }
    let (mut printer, mut piece, mut result) = (Printer::new(args[0].clone()), String::new(), call.text("")?);
    loop {
        call.worker.check_limits()?;
        let step = printer.print(call.worker, &mut piece, 1 << 16);
        call.mutator().append_text(&mut result, &piece)?;
        piece.clear();
        printer.misuse.map_or(Ok(()), |cause| Err(Fault::error(cause)))?;
        match step {
            Step::Done => return Ok(result),
            Step::Full => {}
            Step::Lazy(lazy) if as_boolean(&args[1]) == Some(true) => printer.resume_with(lazy),
            Step::Lazy(_) => return Ok(NONE),
        }
    }
}
