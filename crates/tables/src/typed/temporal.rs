//! Dates, times and timestamps as ISO 8601 text. Every count has a spelling, however far from today it is.

use arrow_schema::{DataType, TimeUnit};
use chrono::{Datelike, NaiveDate};
use std::fmt::Write;

const SECONDS_PER_DAY: i64 = 24 * 60 * 60;
const NANOSECONDS_PER_SECOND: i64 = 1_000_000_000;
/// The calendar repeats after an era.
const ERA_YEARS: i64 = 400;
const ERA_DAYS: i64 = 146_097;
/// No count is spelled at greater length.
const MAX_BYTES: usize = 48;

/// What a count stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Temporal {
    Date {
        per_day: i64,
    },
    Time {
        per_second: i64,
    },
    /// One that has a time zone is an instant, and is spelled in UTC.
    Timestamp {
        per_second: i64,
        has_zone: bool,
    },
}

pub fn per_second(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => NANOSECONDS_PER_SECOND,
    }
}

impl Temporal {
    pub fn of(data_type: &DataType) -> Option<Temporal> {
        Some(match data_type {
            DataType::Date32 => Temporal::Date { per_day: 1 },
            DataType::Date64 => Temporal::Date { per_day: SECONDS_PER_DAY * 1000 },
            DataType::Time32(unit) | DataType::Time64(unit) => Temporal::Time { per_second: per_second(unit) },
            DataType::Timestamp(unit, zone) => {
                Temporal::Timestamp { per_second: per_second(unit), has_zone: zone.is_some() }
            }
            _ => return None,
        })
    }

    pub fn spell(self, count: i64, out: &mut String) {
        match self {
            Temporal::Date { per_day } => spell_date(count.div_euclid(per_day), out),
            Temporal::Time { per_second } => {
                out.extend((count < 0).then_some('-'));
                let (count, per_second) = (count.unsigned_abs(), per_second as u64);
                spell_time(count / per_second, count % per_second * (NANOSECONDS_PER_SECOND as u64 / per_second), out);
            }
            Temporal::Timestamp { per_second, has_zone } => {
                let nanoseconds = count.rem_euclid(per_second) * (NANOSECONDS_PER_SECOND / per_second);
                spell_timestamp(count.div_euclid(per_second), nanoseconds as u64, out);
                out.extend(has_zone.then_some('Z'));
            }
        }
    }

    /// The count that is spelled as this very text.
    pub fn parse(self, text: &str) -> Option<i64> {
        let text = Some(text).filter(|text| text.len() <= MAX_BYTES)?;
        let count = match self {
            Temporal::Date { per_day } => i128::from(parse_date(text)?) * i128::from(per_day),
            Temporal::Time { per_second } => parse_time(text, per_second)?,
            Temporal::Timestamp { per_second, .. } => {
                let (date, time) = text.trim_end_matches('Z').split_once('T')?;
                i128::from(parse_date(date)?) * i128::from(SECONDS_PER_DAY * per_second) + parse_time(time, per_second)?
            }
        };
        let (count, mut spelled) = (i64::try_from(count).ok()?, String::with_capacity(MAX_BYTES));
        self.spell(count, &mut spelled);
        (spelled == text).then_some(count)
    }
}

/// Seconds since the start of 1970, and less than a second more.
pub fn spell_timestamp(seconds: i64, nanoseconds: u64, out: &mut String) {
    spell_date(seconds.div_euclid(SECONDS_PER_DAY), out);
    out.push('T');
    spell_time(seconds.rem_euclid(SECONDS_PER_DAY) as u64, nanoseconds, out);
}

fn spell_date(days: i64, out: &mut String) {
    let date = NaiveDate::from_epoch_days(days.rem_euclid(ERA_DAYS) as i32).unwrap_or_default();
    match i64::from(date.year()) + days.div_euclid(ERA_DAYS) * ERA_YEARS {
        year @ 0..=9999 => push_digits::<4>(year as u64, out),
        year => _ = write!(out, "{year:+05}"),
    }
    for part in [date.month(), date.day()] {
        out.push('-');
        push_digits::<2>(part.into(), out);
    }
}

fn spell_time(seconds: u64, nanoseconds: u64, out: &mut String) {
    match seconds / 3600 {
        hours @ ..100 => push_digits::<2>(hours, out),
        hours => _ = write!(out, "{hours}"),
    }
    for part in [seconds / 60 % 60, seconds % 60] {
        out.push(':');
        push_digits::<2>(part, out);
    }
    out.extend((nanoseconds > 0).then_some('.'));
    let mut rest = nanoseconds;
    while rest > 0 {
        push_digits::<3>(rest / 1_000_000, out);
        rest = rest % 1_000_000 * 1000;
    }
}

#[inline]
fn push_digits<const COUNT: u32>(number: u64, out: &mut String) {
    (0..COUNT).rev().for_each(|place| out.push(char::from(b'0' + (number / 10_u64.pow(place) % 10) as u8)));
}

fn parse_date(text: &str) -> Option<i64> {
    let mut parts = text.rsplitn(3, '-');
    let (day, month) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let year: i64 = parts.next()?.parse().ok()?;
    let date = NaiveDate::from_ymd_opt(year.rem_euclid(ERA_YEARS) as i32, month, day)?;
    year.div_euclid(ERA_YEARS).checked_mul(ERA_DAYS)?.checked_add(date.to_epoch_days().into())
}

fn parse_time(text: &str, per_second: i64) -> Option<i128> {
    let (clock, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let add = |total: u64, part: &str| total.checked_mul(60)?.checked_add(part.parse().ok()?);
    let seconds = clock.split(':').try_fold(0, add)?;
    let places = 9_u32.checked_sub(fraction.len() as u32)?;
    let nanoseconds = i64::from(fraction.parse::<u32>().ok()?) * 10_i64.pow(places);
    Some(i128::from(seconds) * i128::from(per_second) + i128::from(nanoseconds / (NANOSECONDS_PER_SECOND / per_second)))
}
