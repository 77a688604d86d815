//! The times that a schedule's section gives, and the errors in one.

use std::time::SystemTime;

use dittoq::Config;

use crate::config;

/// The first `count` ticks after `start`, each without its year.
fn ticks(cron: &str, zone: &str, start: &str, count: usize) -> Vec<String> {
    let config = config(&format!("[schedules.it]\ncron = '{cron}'\nzone = '{zone}'"));
    let (schedule, start) = (config.schedule("it").unwrap(), time(start));
    let ticks = schedule.ticks_after(start).take(count);
    ticks.map(|it| it.to_string()[5..].to_owned()).collect()
}

fn time(text: &str) -> SystemTime {
    humantime::parse_rfc3339(text).unwrap()
}

fn error(keys: &str) -> String {
    let text = format!("[schedules.nightly]\n{keys}");
    text.parse::<Config>().unwrap_err().to_string()
}

#[test]
fn a_fixed_time_that_spring_skips_ticks_when_the_gap_ends() {
    assert_eq!(
        ticks("30 2 * * *", "Europe/Berlin", "2027-03-27T00:00:00Z", 3),
        [
            "03-27T02:30:00+01:00",
            "03-28T03:00:00+02:00",
            "03-29T02:30:00+02:00"
        ]
    );
}

#[test]
fn a_fixed_time_that_autumn_repeats_ticks_once() {
    assert_eq!(
        ticks("30 2,14 * * *", "Europe/Berlin", "2027-10-30T23:00:00Z", 3),
        [
            "10-31T02:30:00+02:00",
            "10-31T14:30:00+01:00",
            "11-01T02:30:00+01:00"
        ]
    );
}

#[test]
fn a_wildcard_keeps_its_pace_through_both_changes() {
    assert_eq!(
        ticks("30 * * * *", "Europe/Berlin", "2027-03-28T00:00:00Z", 2),
        ["03-28T01:30:00+01:00", "03-28T03:30:00+02:00"]
    );
    assert_eq!(
        ticks("30 * * * *", "Europe/Berlin", "2027-10-31T00:00:00Z", 3),
        [
            "10-31T02:30:00+02:00",
            "10-31T02:30:00+01:00",
            "10-31T03:30:00+01:00"
        ]
    );
}

#[test]
fn seconds_names_and_nicknames_are_understood() {
    let start = "2027-01-01T00:00:00.5Z";
    for (cron, first) in [
        ("*/20 * * * * *", "01-01T00:00:20+00:00"),
        ("0 9 * * mon-tue", "01-04T09:00:00+00:00"),
        ("0 0 13 * 0", "01-03T00:00:00+00:00"),
        ("0 0 L feb *", "02-28T00:00:00+00:00"),
        ("@daily", "01-02T00:00:00+00:00"),
    ] {
        assert_eq!(ticks(cron, "UTC", start, 1), [first], "{cron}");
    }
    assert!(ticks("off", "UTC", start, 1).is_empty());
}

#[test]
fn an_error_has_the_line_the_cause_and_the_cure() {
    for (keys, wanted) in [
        (
            "cron = '0 3 * *'",
            "it has 4 fields; expected minute, hour, day, month and weekday",
        ),
        ("cron = '0 25 * * *'", "; expected minute, hour"),
        ("cron = '0 0 30 2 *'", "that day never comes"),
        ("cron = '@reboot'", "@reboot is not supported"),
        ("cron = 3", "invalid cron 3 in [schedules.nightly]"),
        ("zone = 'Europe/Berln'", r#"did you mean "Europe/Berlin"?"#),
        ("zone = 'new york'", r#"did you mean "America/New_York"?"#),
        (
            "zone = '../../etc/passwd'",
            "expected a name from the IANA database",
        ),
        ("missed = 'all'", "the choices are: once, skip"),
        ("corn = 'x'", r#"did you mean "cron"?"#),
    ] {
        let error = error(keys);
        assert!(
            error.starts_with("line 2: ") && error.contains(wanted),
            "{error}"
        );
    }
    let stray = "[schedules]\ncron = '@daily'"
        .parse::<Config>()
        .unwrap_err();
    assert_eq!(
        stray.to_string(),
        r#"line 2: the key "cron" belongs in [schedules.NAME]"#
    );
}
