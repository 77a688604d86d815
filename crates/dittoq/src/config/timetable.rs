//! The times at which a schedule ticks: a cron line in a time zone.

use std::fmt;
use std::time::SystemTime;

use croner::Cron;
use croner::errors::CronError;
use croner::parser::{CronParser, FixedTimeRule, Year};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

use super::settings::{Missed, ScheduleSettings};

/// The settings in effect for one schedule, from [`Config::schedule`](super::Config::schedule).
///
/// ```
/// use std::time::{Duration, SystemTime};
///
/// let config: dittoq::Config =
///     "[schedules.nightly]\ncron = '0 3 * * *'\nzone = 'Europe/Berlin'".parse()?;
/// let nightly = config.schedule("nightly").expect("it has a cron line");
/// let noon = SystemTime::UNIX_EPOCH + Duration::from_secs(12 * 3600);
/// let tick = nightly.ticks_after(noon).next().expect("it ticks every day");
/// assert_eq!(tick.to_string(), "1970-01-02T03:00:00+01:00");
/// # Ok::<(), dittoq::config::ConfigError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// This field and `cron` are both `None` if the schedule is "off".
    line: Option<String>,
    cron: Option<Cron>,
    zone: TimeZone,
    missed: Missed,
}

impl Schedule {
    /// Returns `None` if the settings have no `cron`.
    pub(super) fn new(settings: ScheduleSettings) -> Option<Self> {
        let checked = "the value was checked when it was read";
        let line = settings.cron?;
        Some(Self {
            cron: line.as_deref().map(|line| parse(line).expect(checked)),
            line,
            // The zone may have been removed from the system's database since the config was read.
            zone: zone(settings.zone.as_deref().unwrap_or("UTC")).ok()?,
            missed: settings.missed,
        })
    }

    /// The cron line, or `None` if that is `"off"`.
    pub fn cron(&self) -> Option<&str> {
        self.line.as_deref()
    }

    /// The name of the time zone.
    pub fn zone(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    /// What becomes of ticks that could not be sent in time.
    pub fn missed(&self) -> Missed {
        self.missed
    }

    /// The ticks after `time`, in order. There are none if `cron` is `"off"`.
    pub fn ticks_after(&self, time: SystemTime) -> impl Iterator<Item = Tick> {
        let cron = self.cron.iter().zip(self.in_zone(time));
        cron.flat_map(|(cron, time)| cron.iter_after(time))
            .map(Tick)
    }

    /// The last tick at or before `time`.
    pub(crate) fn latest_tick(&self, time: SystemTime) -> Option<Tick> {
        let (cron, time) = self.cron.as_ref().zip(self.in_zone(time))?;
        cron.find_previous_occurrence(&time, true).ok().map(Tick)
    }

    /// Converts `time` to the schedule's zone. Ticks fall on whole seconds, so the fraction of a
    /// second is dropped.
    fn in_zone(&self, time: SystemTime) -> Option<ZonedDateTime> {
        let second = Timestamp::try_from(time).ok()?.as_second();
        let time = Timestamp::from_second(second).ok()?;
        Some(time.to_zoned_datetime(self.zone.clone()))
    }
}

/// One of the times of a [`Schedule`]. `Display` gives it in RFC 3339, in the schedule's zone.
#[derive(Clone, PartialEq, Eq)]
pub struct Tick(ZonedDateTime);

impl Tick {
    /// When the tick was due, however late it is sent.
    pub fn time(&self) -> SystemTime {
        SystemTime::try_from(&self.0).expect("it follows a time of the system's clock")
    }
}

impl fmt::Display for Tick {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0.timestamp().display_with_offset(self.0.offset())).fmt(f)
    }
}

impl fmt::Debug for Tick {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tick({self})")
    }
}

fn parse(line: &str) -> Result<Cron, CronError> {
    let parser = CronParser::builder().year(Year::Disallowed);
    (parser.fixed_time_rule(FixedTimeRule::NoWildcard).build()).parse(line)
}

/// Checks a cron line. The error says what is wrong with it.
pub(super) fn check_cron(line: &str) -> Result<(), String> {
    let fields = line.split_whitespace().count();
    let cron = parse(line).map_err(|error| match error {
        _ if !(5..=6).contains(&fields) && !line.contains('@') => format!("it has {fields} fields"),
        CronError::InvalidPattern(cause)
        | CronError::IllegalCharacters(cause)
        | CronError::ComponentError(cause) => cause.trim_end_matches('.').to_owned(),
        other => other.to_string(),
    })?;
    let start = Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC);
    let first = cron.find_next_occurrence(&start, true);
    first.map(drop).map_err(|_| "that day never comes".into())
}

/// Looks up a zone in the IANA database. If there is no such zone, the error holds a similar name,
/// if there is one.
pub(super) fn zone(name: &str) -> Result<TimeZone, Option<String>> {
    let zone = TimeZone::get(name).ok().filter(|it| !it.is_unknown());
    zone.ok_or_else(|| {
        let given = name.to_lowercase().replace(' ', "_");
        let distance = |known: &str| {
            let known = known.to_lowercase();
            let city = known.rsplit('/').next().unwrap_or_default();
            let distances = [&known, city].map(|it| strsim::damerau_levenshtein(&given, it));
            distances[0].min(distances[1])
        };
        let known = jiff::tz::db().available().map(|it| it.as_str().to_owned());
        let nearest = known.min_by_key(|it| distance(it));
        nearest.filter(|it| distance(it) <= given.len() / 4)
    })
}
