//! ISO 8601 dates as days, and times as seconds, since the start of 1970 in UTC.

use super::{Call, Outcome, Primitive, reads};
use crate::runtime::Fault;
use crate::values::{self, NONE};
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Utc};
use retroframe_heap::Value;

const SECONDS_PER_DAY: i64 = 24 * 60 * 60;
/// No date is spelled at greater length, so a longer text is refused unread.
const MAX_TEXT_BYTES: usize = 64;

pub const PRIMITIVES: &[Primitive] = &[
    reads("dateFromText", |call, args| Ok(parse(call.string(&args[0])?).map(days).map_or(NONE, values::number))),
    reads("dateTimeFromText", |call, args| Ok(parse(call.string(&args[0])?).map(seconds).map_or(NONE, values::number))),
    reads("dateToText", |call, args| call.text(&date(call, &args[0])?.to_string())),
    reads("dateTimeToText", date_time_to_text),
    reads("dateField", field),
];

/// A date with an optional time and zone: the time as written, and how many seconds it is ahead of UTC.
fn parse(text: &str) -> Option<(NaiveDateTime, i32)> {
    let text = Some(text).filter(|text| text.len() <= MAX_TEXT_BYTES)?.trim();
    // Otherwise 01-02-03 would be read as a day in the year 1.
    text.as_bytes().get(1..4).filter(|year| year.iter().all(u8::is_ascii_digit))?;
    let Some((date, time)) = text.split_once(['T', ' ']) else {
        return Some((text.parse::<NaiveDate>().ok()?.into(), 0));
    };
    let (time, zone) = time.split_at(time.find(['Z', '+', '-']).unwrap_or(time.len()));
    let offset = match zone {
        "" | "Z" => 0,
        _ => DateTime::parse_from_str(&format!("0 {zone}"), "%s %#z").ok()?.offset().local_minus_utc(),
    };
    Some((date.parse::<NaiveDate>().ok()?.and_time(time.parse::<NaiveTime>().ok()?), offset))
}

pub(super) fn days((local, _): (NaiveDateTime, i32)) -> f64 {
    local.and_utc().timestamp().div_euclid(SECONDS_PER_DAY) as f64
}

pub(super) fn seconds((local, offset): (NaiveDateTime, i32)) -> f64 {
    let local = local.and_utc();
    (local.timestamp() - i64::from(offset)) as f64 + f64::from(local.timestamp_subsec_nanos()) / 1e9
}

pub(super) fn date(call: &Call<'_>, days: &Value) -> Result<NaiveDate, Fault> {
    let seconds = (call.number(days)?.floor() as i64).saturating_mul(SECONDS_PER_DAY);
    let time = DateTime::from_timestamp(seconds, 0).ok_or_else(|| call.expected("a count of days since 1970", days))?;
    Ok(time.date_naive())
}

/// To the microsecond, which is as fine as a double can tell present-day times apart.
pub(super) fn date_time(call: &Call<'_>, seconds: &Value) -> Result<DateTime<Utc>, Fault> {
    let time = DateTime::from_timestamp_micros((call.number(seconds)? * 1e6).round() as i64);
    time.ok_or_else(|| call.expected("a count of seconds since 1970", seconds))
}

fn date_time_to_text(call: &Call<'_>, args: &[Value]) -> Outcome {
    call.text(&date_time(call, &args[0])?.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

/// `[days, position]`: the year, month, day or weekday.
fn field(call: &Call<'_>, args: &[Value]) -> Outcome {
    let date = date(call, &args[0])?;
    Ok(Value::int(match call.count(&args[1])? {
        1 => date.year(),
        2 => date.month() as i32,
        3 => date.day() as i32,
        _ => date.weekday().number_from_monday() as i32,
    }))
}
