//! `==` on plain values, and searching with it.

use super::{ANY, Context, Shortcut, reads};
use crate::values::shapes::shape_of;
use crate::values::{ABSENT, boolean, class_of};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;

/// Anything longer is left to Core's loops, which poll.
const MAX_LENGTH: usize = 1024;

pub(super) const SHORTCUTS: &[Shortcut] = &[reads("equal", 2, ANY, equal), reads("contains", 2, ANY, contains)];

/// An answer, and the steps that Core takes to reach it.
pub(super) type Verdict = (bool, usize);

fn equal(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    if let Some(is_equal) = equal_scalars(&args[0], &args[1]) {
        // Two symbols of the same classes are always, or never, identical; so `Coverage` tells the branches apart.
        return Some(boolean(is_equal));
    }
    context.unwatched()?;
    let (is_equal, steps) = equal_plain(context, &args[0], &args[1])?;
    context.take_steps(steps).map(|()| boolean(is_equal))
}

#[inline]
fn is_scalar(class: ClassId) -> bool {
    matches!(
        class,
        ClassId::NUMBER | ClassId::STRING | ClassId::TRUE | ClassId::FALSE | ClassId::NONE | ClassId::ABSENT
    )
}

/// Compares numbers, strings, Booleans, None and Absent.
#[inline]
fn equal_scalars(a: &Value, b: &Value) -> Option<bool> {
    if let (Some(a), Some(b)) = (a.as_str(), b.as_str()) {
        return Some(a == b);
    }
    (is_scalar(class_of(a)) && is_scalar(class_of(b))).then(|| a.is_identical(b))
}

/// Compares scalars, and short Arrays and Structs of them.
#[inline]
pub(super) fn equal_plain(context: &Context<'_>, a: &Value, b: &Value) -> Option<Verdict> {
    equal_scalars(a, b).map(|is_equal| (is_equal, 0)).or_else(|| equal_frames(context, a, b))
}

fn equal_frames(context: &Context<'_>, a: &Value, b: &Value) -> Option<Verdict> {
    let is_frame = |class| matches!(class, ClassId::ARRAY | ClassId::STRUCT);
    let classes = [class_of(a), class_of(b)];
    classes.iter().all(|&class| is_frame(class) || is_scalar(class)).then_some(())?;
    (!context.runtime().shapes.is_dictionary(a) && !context.runtime().shapes.is_dictionary(b)).then_some(())?;
    let (is_array, length) = (classes[0] == ClassId::ARRAY, |frame| context.mutator().len(frame).ok());
    if classes[0] != classes[1] || if is_array { length(a) != length(b) } else { shape_of(a) != shape_of(b) } {
        return Some((false, 0));
    }
    let length = length(a).filter(|length| (1..=MAX_LENGTH).contains(length))?;
    for index in 0..length {
        if !equal_scalars(&context.element(a, index)?, &context.element(b, index)?)? {
            return Some((false, index + 1));
        }
    }
    // A struct's last field is compared after the loop.
    Some((true, if a.is_identical(b) { 0 } else { length + usize::from(is_array) }))
}

fn contains(context: &Context<'_>, args: &[Value]) -> Option<Value> {
    context.unwatched()?;
    let (is_found, steps) = search(context, &args[0], &args[1])?;
    context.take_steps(steps).map(|()| boolean(is_found))
}

/// Looks for a scalar in an Array of scalars, or in the code points of an ASCII string.
pub(super) fn search(context: &Context<'_>, vector: &Value, wanted: &Value) -> Option<Verdict> {
    let verdict = |place: Option<usize>, length: usize| (place.is_some(), place.unwrap_or(length) + 1);
    if let Some(string) = context.content(vector, context.core().code_points) {
        let text =
            string.as_str().filter(|text| text.len() <= MAX_LENGTH && Some(text.len()) == string.char_count())?;
        let code = wanted.as_int()?;
        return Some(verdict(text.bytes().position(|byte| i32::from(byte) == code), text.len()));
    }
    let length = context.length(vector).filter(|&length| length <= MAX_LENGTH && !wanted.is_identical(&ABSENT))?;
    for index in 0..length {
        if equal_scalars(&context.element(vector, index)?, wanted)? {
            return Some(verdict(Some(index), length));
        }
    }
    Some(verdict(None, length))
}
