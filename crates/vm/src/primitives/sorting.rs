//! Sorting and selecting, for keys that can be compared without running the program.
//!
//! The standard library's sorts cannot be interrupted, so they only ever get a piece that takes a few milliseconds.

use super::scratch::Scratch;
use super::{Call, Outcome, Primitive, reads};
use crate::runtime::Fault;
use crate::values::shapes::{MAX_SHORT_LENGTH, shape_of};
use crate::values::{self, ABSENT, NONE, as_boolean, boolean, class_of};
use retroframe_compiler::program::{ClassId, SourceId};
use retroframe_heap::{Value, raw};
use std::cmp::Ordering;

/// How many numbers are sorted, or selected among, without a check of the limits.
const PIECE: usize = 1 << 18;

pub const PRIMITIVES: &[Primitive] = &[
    reads("primitiveOrder", order),
    reads("sortedNumbers", sorted_numbers),
    reads("quantileOf", quantile),
    reads("hasAbsent", has_absent),
];

#[derive(Clone, Copy)]
struct Entry {
    /// Orders as the key does, except that long texts with the same first seven bytes have the same rank.
    rank: u64,
    position: u32,
}

/// The rank of None, above that of any number or text.
const LAST: u64 = u64::MAX;
const SIGN: u64 = 1 << 63;

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Number,
    Boolean,
    Text,
    DescendingText,
}

fn has_absent(call: &Call<'_>, args: &[Value]) -> Outcome {
    // Reading a table's rows would give each one a block.
    if let Some((raw::Layout { root: raw::Node::Compound(..), form: raw::Form::Array, .. }, true)) =
        raw::layout(&args[0])
    {
        return Ok(boolean(false));
    }
    for element in call.elements(&args[0])? {
        if element?.is_identical(&ABSENT) {
            return Ok(boolean(true));
        }
    }
    Ok(boolean(false))
}

/// Equal numbers cannot be told apart, so these need neither positions nor a stable sort.
fn sorted_numbers(call: &Call<'_>, args: &[Value]) -> Outcome {
    let mut ranks = call.scratch(call.mutator().len(&args[0])?)?;
    for element in call.elements(&args[0])? {
        let Some(number) = element?.as_number() else { return Ok(NONE) };
        ranks.push(rank_of_number(number));
    }
    for run in ranks.chunks_mut(PIECE) {
        call.worker.check_limits()?;
        run.sort_unstable();
    }
    merge_runs(call, &mut ranks, PIECE, u64::cmp)?;
    call.array_of(ranks.iter().map(|&rank| values::number(number_of_rank(rank))))
}

fn rank_of_number(number: f64) -> u64 {
    if number < 0.0 { !number.to_bits() } else { number.to_bits() | SIGN }
}

fn number_of_rank(rank: u64) -> f64 {
    f64::from_bits(if rank & SIGN == 0 { !rank } else { rank & !SIGN })
}

/// Core's `sortedOrder`, for keys that are all scalars or all short arrays of them; None for any others.
fn order(call: &Call<'_>, args: &[Value]) -> Outcome {
    let (keys, count) = (&args[0], call.mutator().len(&args[0])?);
    let mut entries = call.scratch(count)?;
    entries.extend((0..count as u32).map(|position| Entry { rank: 0, position }));
    let width = |key: &Value| call.mutator().len(key).ok().filter(|_| class_of(key) == ClassId::ARRAY);
    let is_sorted = match call.mutator().get(keys, 0).ok().as_ref().and_then(width) {
        None => sort_by_column(call, &mut entries, |position| Ok(Some(call.mutator().get(keys, position)?)))?,
        Some(columns @ 1..=MAX_SHORT_LENGTH) => {
            // Each sort is stable, so sorting by the last column first leaves it to break the ties of those before.
            (0..columns).rev().try_fold(true, |is_sorted, column| {
                let field = |position| match raw::melted_field(call.mutator(), keys, position, column) {
                    Some((shape, field)) if Some(shape) == call.runtime().shapes.short_array(columns) => {
                        Ok(Some(field))
                    }
                    _ => {
                        let key = call.mutator().get(keys, position)?;
                        Ok((width(&key) == Some(columns)).then(|| call.mutator().get(&key, column)).transpose()?)
                    }
                };
                Ok::<_, Fault>(is_sorted && sort_by_column(call, &mut entries, field)?)
            })?
        }
        Some(_) => false,
    };
    if is_sorted {
        call.array_of(entries.iter().map(|entry| values::count(entry.position as usize + 1)))
    } else {
        Ok(NONE)
    }
}

/// Sorts stably by the scalar at each position, and says whether they were all of one family.
fn sort_by_column<'a>(
    call: &Call<'a>,
    entries: &mut Scratch<'a, Entry>,
    scalar_at: impl Fn(usize) -> Result<Option<Value>, Fault>,
) -> Result<bool, Fault> {
    let count = entries.len();
    // The keys are read in their own order, which is kinder to the cache than the order that they have come to.
    let (mut family, mut ranks, mut texts, mut longest_text) =
        (None, call.scratch(count)?, call.scratch::<Value>(0)?, 0);
    for position in 0..count {
        call.worker.check_limits()?;
        let Some(mut scalar) = scalar_at(position)? else { return Ok(false) };
        let is_descending = is_descending(call, &scalar);
        if is_descending {
            scalar = call.mutator().get(&scalar, 0)?;
        }
        let ranked = match rank_of(&scalar) {
            Some((Family::Text, rank)) if is_descending => Some((Family::DescendingText, LAST - 1 - rank)),
            _ if is_descending => return Ok(false),
            ranked => ranked,
        };
        ranks.push(match ranked {
            Some((own, rank)) if *family.get_or_insert(own) == own => rank,
            None if scalar.is_identical(&NONE) => LAST,
            _ => return Ok(false),
        });
        if let Some(text) = scalar.as_str() {
            if texts.is_empty() {
                texts = call.scratch(count)?;
                texts.resize(count, NONE);
            }
            longest_text = longest_text.max(text.len());
            texts[position] = scalar;
        }
    }
    for piece in entries.chunks_mut(PIECE) {
        call.worker.check_limits()?;
        piece.iter_mut().for_each(|entry| entry.rank = ranks[entry.position as usize]);
    }
    drop(ranks);
    if longest_text < size_of::<u64>() {
        sort(call, entries, PIECE, |a, b| a.rank.cmp(&b.rank))?;
    } else {
        let text = |entry: &Entry| texts[entry.position as usize].as_str();
        let piece = (PIECE / (4 + longest_text / 64)).max(1);
        let directed = |order: Ordering| if family == Some(Family::Text) { order } else { order.reverse() };
        sort(call, entries, piece, |a, b| a.rank.cmp(&b.rank).then_with(|| directed(text(a).cmp(&text(b)))))?;
    }
    Ok(true)
}

/// Whether a key is Core's wrapper for one that sorts the other way.
fn is_descending(call: &Call<'_>, key: &Value) -> bool {
    let class = || &call.runtime().program.classes[class_of(key).index()];
    shape_of(key).is_some() && class().source == SourceId::CORE && &*class().name == "Descending"
}

fn rank_of(scalar: &Value) -> Option<(Family, u64)> {
    if let Some(number) = scalar.as_number().or_else(|| scalar.as_bits32().map(f64::from)) {
        Some((Family::Number, rank_of_number(number)))
    } else if let Some(text) = scalar.as_str() {
        let (mut first, length) = ([0; 8], text.len().min(7));
        first[..length].copy_from_slice(&text.as_bytes()[..length]);
        first[7] = text.len().min(8) as u8;
        Some((Family::Text, u64::from_be_bytes(first)))
    } else {
        as_boolean(scalar).map(|truth| (Family::Boolean, truth.into()))
    }
}

/// A stable sort: each piece by the standard library, and then merges.
fn sort<'a>(
    call: &Call<'a>,
    entries: &mut Scratch<'a, Entry>,
    piece: usize,
    compare: impl Fn(&Entry, &Entry) -> Ordering,
) -> Result<(), Fault> {
    for run in entries.chunks_mut(piece) {
        call.worker.check_limits()?;
        run.sort_by(&compare);
    }
    merge_runs(call, entries, piece, compare)
}

/// Makes one sorted run of runs that are `width` long.
fn merge_runs<'a, T: Copy>(
    call: &Call<'a>,
    entries: &mut Scratch<'a, T>,
    mut width: usize,
    compare: impl Fn(&T, &T) -> Ordering,
) -> Result<(), Fault> {
    let mut merged = call.scratch(if width < entries.len() { entries.len() } else { 0 })?;
    while width < entries.len() {
        for pair in entries.chunks(2 * width) {
            let (left, right) = pair.split_at(width.min(pair.len()));
            let (mut i, mut j) = (0, 0);
            while i < left.len() && j < right.len() {
                call.worker.check_limits()?;
                let takes_right = compare(&right[j], &left[i]).is_lt();
                merged.push(*std::hint::select_unpredictable(takes_right, &right[j], &left[i]));
                (i, j) = (i + usize::from(!takes_right), j + usize::from(takes_right));
            }
            for rest in left[i..].chunks(PIECE).chain(right[j..].chunks(PIECE)) {
                call.worker.check_limits()?;
                merged.extend_from_slice(rest);
            }
        }
        std::mem::swap(entries, &mut merged);
        merged.clear();
        width *= 2;
    }
    Ok(())
}

/// `[numbers, q]`. Interpolates linearly between the two nearest ranks.
fn quantile(call: &Call<'_>, args: &[Value]) -> Outcome {
    let mut numbers = call.scratch(call.mutator().len(&args[0])?)?;
    match call.mutator().column(&args[0], &[]).ok().filter(|column| column.as_numbers().is_some()) {
        Some(column) => {
            let mut rest = column.iter().flatten();
            while numbers.len() < column.iter().len() {
                call.worker.check_limits()?;
                numbers.extend(rest.by_ref().take(PIECE));
            }
        }
        None => call.elements(&args[0])?.try_for_each(|it| call.number(&it?).map(|number| numbers.push(number)))?,
    }
    let Some(last) = numbers.len().checked_sub(1) else { return Ok(NONE) };
    let place = call.number(&args[1])?.clamp(0.0, 1.0) * last as f64;
    let (below, fraction) = (place as usize, place.fract());
    let low = select(call, &mut numbers, below)?;
    if fraction == 0.0 {
        return Ok(values::number(low));
    }
    let high = select(call, &mut numbers[below + 1..], 0)?;
    let gap = high - low;
    Ok(values::number(if gap.is_finite() { low + gap * fraction } else { low * (1.0 - fraction) + high * fraction }))
}

/// The number that sorting would put at `rank`. Leaves it there, with no smaller one after it.
fn select(call: &Call<'_>, mut numbers: &mut [f64], mut rank: usize) -> Result<f64, Fault> {
    while numbers.len() > PIECE {
        let pivot = numbers[fastrand::usize(..numbers.len())];
        let less = partition(call, numbers, |number| number < pivot)?;
        if rank < less {
            numbers = &mut numbers[..less];
            continue;
        }
        let settled = less + partition(call, &mut numbers[less..], |number| number == pivot)?;
        if rank < settled {
            return Ok(pivot);
        }
        (numbers, rank) = (&mut numbers[settled..], rank - settled);
    }
    Ok(*numbers.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// Moves the numbers that pass the test to the front, and counts them.
fn partition(call: &Call<'_>, numbers: &mut [f64], passes: impl Fn(f64) -> bool) -> Result<usize, Fault> {
    let mut passed = 0;
    for start in (0..numbers.len()).step_by(PIECE) {
        call.worker.check_limits()?;
        for index in start..numbers.len().min(start + PIECE) {
            let number = numbers[index];
            numbers.swap(passed, index);
            passed += usize::from(passes(number));
        }
    }
    Ok(passed)
}
