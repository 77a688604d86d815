//! The kinds of value that keys take: how each is read, and what an error says of it.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use super::settings::{Hedge, Rate};
#[cfg(feature = "pipeline")]
use super::timetable;
use super::tree::{Value, quote};
use crate::{Capacity, spelling};

/// The limit is under a month, so that "5M" (months) is refused where "5m" (minutes) was meant.
const MAX_DURATION: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const DURATION: &str = r#"a duration such as "250ms" or "30s", above zero and at most 30 days"#;

/// The reason why a key does not accept a value. The text becomes the end of the error message.
pub(super) enum ValueError {
    /// The value is a name that is not among the key's choices.
    Unknown(String),
    Invalid(String),
}

pub(super) type Parsed<T> = Result<T, ValueError>;

fn expected(what: &str) -> ValueError {
    ValueError::Invalid(format!("expected {what}"))
}

/// Parses the name of one of `all`, in any letter case and with `_` accepted for `-`.
pub(super) fn named<T: Copy>(value: &Value, all: &[T], name: fn(T) -> &'static str) -> Parsed<T> {
    let names: Vec<_> = all.iter().copied().map(name).collect();
    let Some(given) = value.text() else {
        let choices = names.join(", ");
        return Err(ValueError::Invalid(format!("the choices are: {choices}")));
    };
    let given = given.to_ascii_lowercase().replace('_', "-");
    let found = all.iter().copied().find(|choice| name(*choice) == given);
    found.ok_or_else(|| ValueError::Unknown(spelling::hint(&given, &names)))
}

pub(super) fn capacity(value: &Value) -> Parsed<Capacity> {
    if value.is("unbounded") {
        return Ok(Capacity::Unbounded);
    }
    let tasks = value.integer().and_then(|tasks| tasks.try_into().ok());
    tasks
        .and_then(Capacity::bounded)
        .ok_or_else(|| expected(r#"a whole number from 1 (without quotes), or "unbounded""#))
}

pub(super) fn show_capacity(capacity: Capacity) -> String {
    (capacity.limit()).map_or_else(|| quote("unbounded"), |tasks| tasks.to_string())
}

pub(super) fn count(value: &Value, range: RangeInclusive<u32>) -> Parsed<u32> {
    let number = value.integer().and_then(|number| number.try_into().ok());
    number
        .filter(|number| range.contains(number))
        .ok_or_else(|| {
            let (least, most) = range.into_inner();
            expected(&format!(
                "a whole number from {least} to {most} (without quotes)"
            ))
        })
}

pub(super) fn boolean(value: &Value) -> Parsed<bool> {
    match value {
        Value::Boolean(flag) => Ok(*flag),
        Value::Untyped(_) if value.is("true") || value.is("false") => Ok(value.is("true")),
        _ => Err(expected("true or false (without quotes)")),
    }
}

/// The units of a size, largest first.
const SIZE_UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("TB", 1_000_000_000_000),
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("kB", 1_000),
    ("B", 1),
];

/// Parses a number of bytes that is above zero and fits in an `i64`.
pub(super) fn size(value: &Value) -> Parsed<u64> {
    let with_unit = |text: &str| {
        let (digits, unit) = text.split_at(text.find(char::is_alphabetic)?);
        let is_given = |it: &(&str, u64)| it.0.eq_ignore_ascii_case(unit.trim_end());
        let (_, bytes) = SIZE_UNITS.into_iter().find(is_given)?;
        digits
            .trim()
            .parse::<i128>()
            .ok()?
            .checked_mul(bytes.into())
    };
    let bytes = value.integer().or_else(|| with_unit(value.text()?));
    let bytes = bytes.filter(|it| (1..=i64::MAX.into()).contains(it));
    bytes.map(|it| it as u64).ok_or_else(|| {
        expected(r#"a whole number of bytes above zero, or a size such as "500MB" or "10GiB""#)
    })
}

pub(super) fn show_size(bytes: u64) -> String {
    let exact = SIZE_UNITS.into_iter().find(|it| bytes.is_multiple_of(it.1));
    let (name, unit) = exact.unwrap_or(("B", 1));
    format!("\"{}{name}\"", bytes / unit)
}

/// Parses one token of a NATS subject.
pub(super) fn subject_token(value: &Value) -> Parsed<String> {
    let is_barred = |it: char| it.is_whitespace() || it.is_control() || ".*>".contains(it);
    let token = text(value).ok().filter(|it| !it.contains(is_barred));
    token.ok_or_else(|| expected("a name without spaces and without any of . * >"))
}

fn parse_duration(text: &str) -> Option<Duration> {
    let duration = humantime::parse_duration(text.trim()).ok()?;
    (!duration.is_zero() && duration <= MAX_DURATION).then_some(duration)
}

pub(super) fn duration(value: &Value) -> Parsed<Duration> {
    value
        .text()
        .and_then(parse_duration)
        .ok_or_else(|| expected(DURATION))
}

pub(super) fn duration_within(value: &Value, least: Duration, most: Duration) -> Parsed<Duration> {
    let duration = value.text().and_then(parse_duration);
    duration
        .filter(|duration| (least..=most).contains(duration))
        .ok_or_else(|| {
            let [least, most] = [least, most].map(show_duration);
            expected(&format!("a duration from {least} to {most}"))
        })
}

pub(super) fn show_duration(duration: Duration) -> String {
    quote(&humantime::format_duration(duration).to_string())
}

/// Returns `None` for "off", and otherwise parses the value with `parse`.
pub(super) fn or_off<T>(value: &Value, parse: fn(&Value) -> Parsed<T>) -> Parsed<Option<T>> {
    match parse(value) {
        _ if value.is("off") => Ok(None),
        Ok(parsed) => Ok(Some(parsed)),
        Err(ValueError::Invalid(help) | ValueError::Unknown(help)) => {
            Err(ValueError::Invalid(format!(r#"{help}, or "off""#)))
        }
    }
}

pub(super) fn show_or_off<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| quote("off"), show)
}

/// Parses a number of hundredths as a fraction. The decimal point is moved in the text, so that
/// 99.9 becomes the float nearest to 0.999. A division by 100 would not give that float.
fn hundredths(digits: &str) -> Option<f64> {
    let fraction: f64 = format!("{}e-2", digits.trim()).parse().ok()?;
    fraction.is_sign_positive().then_some(fraction)
}

fn show_hundredths(fraction: f64) -> f64 {
    (fraction * 1e12).round() / 1e10
}

pub(super) fn hedge(value: &Value) -> Parsed<Hedge> {
    let text = value.text().unwrap_or_default();
    let hedge = match text.strip_prefix(['p', 'P']) {
        Some(digits) => hundredths(digits)
            .filter(|share| *share > 0.0 && *share < 1.0)
            .map(Hedge::Percentile),
        None => parse_duration(text).map(Hedge::After),
    };
    hedge.ok_or_else(|| {
        expected(&format!(
            r#"a percentile such as "p95" or "p99.9", or {DURATION}"#
        ))
    })
}

pub(super) fn show_hedge(hedge: Hedge) -> String {
    match hedge {
        Hedge::Off => quote("off"),
        Hedge::After(delay) => show_duration(delay),
        Hedge::Percentile(share) => format!("\"p{}\"", show_hundredths(share)),
    }
}

pub(super) fn percentage(value: &Value) -> Parsed<f64> {
    let digits = value.text().and_then(|text| text.strip_suffix('%'));
    digits
        .and_then(hundredths)
        .filter(|share| *share <= 1.0)
        .ok_or_else(|| expected(r#"a percentage from "0%" to "100%""#))
}

pub(super) fn show_percentage(share: f64) -> String {
    format!("\"{}%\"", show_hundredths(share))
}

pub(super) fn rate(value: &Value) -> Parsed<Rate> {
    let parse = |text: &str| {
        let (tasks, per) = text.split_once('/')?;
        let tasks: NonZeroU32 = tasks.trim().parse().ok()?;
        let per = per.trim();
        let per = match per.starts_with(char::is_alphabetic) {
            true => parse_duration(&format!("1{per}"))?,
            false => parse_duration(per)?,
        };
        Some(Rate { tasks, per }).filter(|rate| !rate.interval().is_zero())
    };
    value.text().and_then(parse).ok_or_else(|| {
        expected(r#"a whole number of tasks per time, such as "100/s", "5/m" or "1/250ms""#)
    })
}

pub(super) fn show_rate(rate: Rate) -> String {
    let per = humantime::format_duration(rate.per).to_string();
    let unit = per
        .strip_prefix('1')
        .filter(|unit| unit.chars().all(char::is_alphabetic));
    format!("\"{}/{}\"", rate.tasks, unit.unwrap_or(&per))
}

/// Parses a cron line. A build without pipelines has no use for schedules, and accepts any text.
pub(super) fn cron(value: &Value) -> Parsed<String> {
    const FORM: &str = r#"minute, hour, day, month and weekday, such as "0 3 * * *""#;
    let line = text(value).map_err(|_| expected(FORM))?;
    #[cfg(feature = "pipeline")]
    timetable::check_cron(&line)
        .map_err(|cause| ValueError::Invalid(format!("{cause}; expected {FORM}")))?;
    Ok(line)
}

pub(super) fn zone(value: &Value) -> Parsed<String> {
    const FORM: &str = r#"a name from the IANA database, such as "Europe/Berlin" or "UTC""#;
    let name = text(value).map_err(|_| expected(FORM))?;
    #[cfg(feature = "pipeline")]
    timetable::zone(&name).map_err(|nearest| match nearest {
        Some(nearest) => ValueError::Unknown(format!("did you mean {nearest:?}?")),
        None => ValueError::Unknown(format!("expected {FORM}")),
    })?;
    Ok(name)
}

/// Parses a host and a port. The host is not looked up until the address is bound.
pub(super) fn address(value: &Value) -> Parsed<String> {
    let valid = |text: &&str| {
        text.parse::<std::net::SocketAddr>().is_ok()
            || text
                .split_once(':')
                .is_some_and(|(host, port)| is_host_name(host) && port.parse::<u16>().is_ok())
    };
    let address = value.text().filter(valid).map(str::to_owned);
    address.ok_or_else(|| expected(r#"a host and port such as "127.0.0.1:9464""#))
}

fn is_host_name(host: &str) -> bool {
    let allowed = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    host.chars().all(allowed) && host.contains(char::is_alphabetic)
}

pub(super) fn hosts(value: &Value) -> Parsed<Vec<String>> {
    let is_host = |host: &String| is_host_name(host) || host.parse::<std::net::IpAddr>().is_ok();
    let hosts = list(value).filter(|hosts| hosts.iter().all(is_host));
    hosts.ok_or_else(|| {
        expected(r#"a list of hosts in the file, with no scheme or port, such as ["jobs.example"]"#)
    })
}

/// Parses a secret, which must be too long to guess, and valid in an HTTP header.
pub(super) fn token(value: &Value) -> Parsed<String> {
    let is_fit = |text: &&str| {
        (16..=1024).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_graphic())
    };
    (value.text().filter(is_fit).map(str::to_owned)).ok_or_else(|| {
        expected("a string of 16 to 1,024 ASCII letters, digits or marks, with no space")
    })
}

pub(super) fn text(value: &Value) -> Parsed<String> {
    let text = value.text().filter(|text| !text.is_empty());
    text.map(str::to_owned)
        .ok_or_else(|| expected("a string that is not empty"))
}

pub(super) fn show_text(text: Option<impl Display>) -> String {
    text.map_or_else(String::new, |text| quote(&text.to_string()))
}

pub(super) fn path(value: &Value) -> Parsed<PathBuf> {
    text(value)
        .map(PathBuf::from)
        .map_err(|_| expected("a path"))
}

/// Parses a list of at least one string.
fn list(value: &Value) -> Option<Vec<String>> {
    match value {
        Value::List(items) if !items.is_empty() => items
            .iter()
            .map(|item| item.text().map(str::to_owned))
            .collect(),
        _ => None,
    }
}

pub(super) fn show_list(items: &[String]) -> String {
    let items: Vec<_> = items.iter().map(|item| quote(item)).collect();
    match items.is_empty() {
        true => String::new(),
        false => format!("[{}]", items.join(", ")),
    }
}

pub(super) fn command(value: &Value) -> Parsed<Vec<String>> {
    let runnable = |words: &Vec<String>| !words[0].is_empty() && !words.concat().contains('\0');
    list(value).filter(runnable).ok_or_else(|| {
        expected(r#"a list in the file, such as ["gzip", "-k", "{}"], since no shell splits it"#)
    })
}

pub(super) fn names(value: &Value) -> Parsed<Vec<String>> {
    let distinct = |names: &Vec<String>| BTreeSet::from_iter(names).len() == names.len();
    list(value).filter(distinct).ok_or_else(|| {
        expected(r#"a list of different names in the file, such as ["fetch", "hash"]"#)
    })
}
