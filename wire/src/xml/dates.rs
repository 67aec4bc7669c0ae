//! Dates, durations and seconds, as senders write them.

use jiff::{
    Span, Timestamp,
    civil::{Date, Time},
    fmt::{rfc2822, temporal::Pieces},
    tz::Offset,
};

use super::values::Parsed;

/// Plain seconds this close to now are a Unix time: nobody means a delay of half a century.
const UNIX_TIME_WINDOW_SECONDS: u64 = 20 * 365 * 86_400;
const EARLIEST_UNIX_TIME: u64 = 1_000_000_000;
/// Those that RFC 2822 defines. Its parser would take any other name, such as CET, for UTC.
const ZONE_NAMES: [&str; 12] = [
    "Z", "UT", "UTC", "GMT", "EST", "EDT", "CST", "CDT", "MST", "MDT", "PST", "PDT",
];

/// Unix seconds, and never 0, which the model keeps for "not given".
pub(crate) fn date(text: &str, now: u64) -> Parsed<u64> {
    let time = match text.parse::<u64>() {
        Ok(_) if is_run_together(text, now) => {
            return Err(
                "a date with its dashes, such as 2030-01-31T12:00:00Z, or seconds \
                 that cannot be taken for a date"
                    .into(),
            );
        }
        Ok(seconds) => plain_seconds(seconds, now),
        Err(_) if text.trim_start_matches(['-', '+']).starts_with(['P', 'p']) => {
            duration(text, now)
        }
        Err(_) => absolute(text),
    };
    time.map(|time| time.as_second().max(1).unsigned_abs())
        .ok_or(
            "a date such as 2030-01-31T12:00:00Z, a duration such as P1DT12H, or seconds, \
         before the year 10000"
                .into(),
        )
}

/// As `20300131` and `203001311200` are: they would count as seconds. Ten digits are a Unix time.
fn is_run_together(digits: &str, now: u64) -> bool {
    if !matches!(digits.len(), 8 | 12 | 14) {
        return false;
    }
    let this_year = Offset::UTC.to_datetime(time_stamp(now)).year();
    let day = digits.get(..8).and_then(|day| day.parse::<Date>().ok());
    day.is_some_and(|day| (this_year - 1..=this_year + 10).contains(&day.year()))
}

fn timestamp(unix_seconds: u64) -> Option<Timestamp> {
    Timestamp::from_second(unix_seconds.try_into().ok()?).ok()
}

/// A time as it is written. One past the year 9999 is cut back to that.
pub(crate) fn time_stamp(unix_seconds: u64) -> Timestamp {
    timestamp(unix_seconds).unwrap_or(Timestamp::MAX)
}

fn plain_seconds(seconds: u64, now: u64) -> Option<Timestamp> {
    if seconds > EARLIEST_UNIX_TIME && seconds.abs_diff(now) < UNIX_TIME_WINDOW_SECONDS {
        return timestamp(seconds);
    }
    timestamp(now.checked_add(seconds)?)
}

/// Months and years have the length that the calendar gives them from now.
fn duration(text: &str, now: u64) -> Option<Timestamp> {
    let span: Span = text.parse().ok()?;
    let then = Offset::UTC.to_datetime(timestamp(now)?).checked_add(span);
    Offset::UTC.to_timestamp(then.ok()?).ok()
}

fn absolute(text: &str) -> Option<Timestamp> {
    let Ok(pieces) = Pieces::parse(text) else {
        // XML Schema writes the end of a day as 24:00:00.
        if let Some((day, zone)) = text.split_once("T24:00:00") {
            let last_second = iso_8601(&Pieces::parse(&format!("{day}T23:59:59{zone}")).ok()?)?;
            return Timestamp::from_second(last_second.as_second() + 1).ok();
        }
        return rfc_2822(text);
    };
    iso_8601(&pieces)
}

fn rfc_2822(text: &str) -> Option<Timestamp> {
    let zone = text.split('(').next()?.split_whitespace().next_back()?;
    let is_known = |name: &&str| name.eq_ignore_ascii_case(zone);
    if !zone.starts_with(['+', '-']) && !ZONE_NAMES.iter().any(is_known) {
        return None;
    }
    rfc2822::DateTimeParser::new().parse_timestamp(text).ok()
}

fn iso_8601(pieces: &Pieces<'_>) -> Option<Timestamp> {
    let civil = pieces
        .date()
        .to_datetime(pieces.time().unwrap_or(Time::MIN));
    match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
        (Some(offset), _) => offset.to_timestamp(civil).ok(),
        (None, None) => Offset::UTC.to_timestamp(civil).ok(),
        // A zone such as `[Europe/Paris]` alone is not looked up.
        (None, Some(_)) => None,
    }
}
