//! Dates and times as text in a format that the program gives, in the codes of `strftime`.

use super::dates::{date, date_time, days, seconds};
use super::{Call, Outcome, Primitive, reads};
use crate::runtime::Fault;
use crate::values::{self, NONE};
use chrono::format::{Item, ParseResult, Parsed, StrftimeItems};
use chrono::{DateTime, NaiveDateTime, NaiveTime, Utc, Weekday};
use retroframe_heap::Value;
use std::fmt::Write;

const MAX_FORMAT_BYTES: usize = 256;
/// No format spells a date at greater length, so a longer text is refused unread.
const MAX_TEXT_BYTES: usize = 4096;

pub const PRIMITIVES: &[Primitive] = &[
    reads("dateFromFormat", |call, args| read(call, args, days)),
    reads("dateTimeFromFormat", |call, args| read(call, args, seconds)),
    reads("dateToFormat", |call, args| write(call, date(call, &args[0])?.and_time(NaiveTime::MIN).and_utc(), &args[1])),
    reads("dateTimeToFormat", |call, args| write(call, date_time(call, &args[0])?, &args[1])),
];

fn items<'v>(call: &Call<'_>, format: &'v Value) -> Result<StrftimeItems<'v>, Fault> {
    let text = Some(call.string(format)?).filter(|text| text.len() <= MAX_FORMAT_BYTES);
    text.map(StrftimeItems::new).ok_or_else(|| call.expected("a format of at most 256 bytes", format))
}

fn unknown_code(call: &Call<'_>, format: &Value) -> Fault {
    call.expected("a format with known codes, such as \"%d/%m/%Y %H:%M\"", format)
}

/// `[text, format]`.
fn read(call: &Call<'_>, args: &[Value], count: fn((NaiveDateTime, i32)) -> f64) -> Outcome {
    let (text, mut items) = (call.string(&args[0])?, items(call, &args[1])?);
    match (text.len() <= MAX_TEXT_BYTES).then(|| parse(text.trim(), items.clone())) {
        Some(Ok(time)) => Ok(values::number(count(time))),
        _ if items.any(|item| item == Item::Error) => Err(unknown_code(call, &args[1])),
        _ => Ok(NONE),
    }
}

/// The time as written, and how many seconds it is ahead of UTC.
fn parse(text: &str, items: StrftimeItems<'_>) -> ParseResult<(NaiveDateTime, i32)> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, items)?;
    if parsed.timestamp().is_none() {
        complete(&mut parsed)?;
    }
    let offset = parsed.offset().unwrap_or(0);
    Ok((parsed.to_naive_datetime_with_offset(offset)?, offset))
}

/// Supplies the parts that the format left out.
fn complete(parsed: &mut Parsed) -> ParseResult<()> {
    if parsed.year().or(parsed.year_mod_100()).or(parsed.isoyear()).or(parsed.isoyear_mod_100()).is_none() {
        parsed.set_year(1970)?;
    }
    let has_week = parsed.isoweek().or(parsed.week_from_mon()).or(parsed.week_from_sun()).is_some();
    if has_week && parsed.day().is_none() {
        let first = if parsed.week_from_sun().is_some() { Weekday::Sun } else { Weekday::Mon };
        parsed.set_weekday(parsed.weekday().unwrap_or(first))?;
    } else if parsed.ordinal().is_none() {
        parsed.set_month(parsed.month().or(parsed.quarter().map(|quarter| 3 * quarter - 2)).unwrap_or(1).into())?;
        parsed.set_day(parsed.day().unwrap_or(1).into())?;
    }
    let hour = 12 * parsed.hour_div_12().unwrap_or(0) + parsed.hour_mod_12().unwrap_or(0);
    parsed.set_hour(hour.into())?;
    parsed.set_minute(parsed.minute().unwrap_or(0).into())?;
    parsed.set_second(parsed.second().unwrap_or(0).into())
}

fn write(call: &Call<'_>, time: DateTime<Utc>, format: &Value) -> Outcome {
    let mut text = String::new();
    write!(text, "{}", time.format_with_items(items(call, format)?)).map_err(|_| unknown_code(call, format))?;
    call.text(&text)
}
