//! The actions that change a channel, its tasks or its dead letters.

use anyhow::{Context, bail, ensure};
use dittoq::pipeline::backend::{Error, Feature, IdFormat, Scope};
use dittoq::pipeline::{TaskId, TaskState};

use super::pages::Pages;
use crate::stderr::report;
use crate::store::channel::Channel;
use crate::store::retry::with_retries;
use crate::text::count;

pub async fn set_paused(channel: &Channel, is_paused: bool) -> anyhow::Result<()> {
    let (action, done) = match is_paused {
        true => ("`pause`", "paused"),
        false => ("`resume`", "resumed"),
    };
    channel.require(Feature::Pause, action)?;
    with_retries(|| channel.queue.set_paused(is_paused)).await?;
    report(&format!("{done} {:?}", channel.name));
    Ok(())
}

/// Cancels each task. One that cannot be cancelled is reported, and the others are still cancelled.
pub async fn cancel(channel: &Channel, ids: &[String]) -> anyhow::Result<()> {
    channel.require(Feature::Status, "`cancel`")?;
    let summary = |tasks| format!("cancelled {} of {:?}", count(tasks, "task"), channel.name);
    let mut cancelled = 0;
    for id in parse_ids(&channel.ids(Scope::Open), ids, "list")? {
        match cancel_one(channel, id).await {
            Ok(None) => cancelled += 1,
            Ok(Some(reason)) => report(&reason),
            Err(error) => bail!("task {id}: {error}; {}", summary(cancelled)),
        }
    }
    report_summary(&summary(cancelled), ids.len() as u64 - cancelled)
}

/// Cancels one task, or returns the reason that it cannot be cancelled.
async fn cancel_one(channel: &Channel, id: TaskId) -> Result<Option<String>, Error> {
    let name = &channel.name;
    let before = match with_retries(|| channel.store.status(id)).await? {
        // The store would cancel a task of any channel, so the channel is checked here.
        Some(it) if it.stage != *name => {
            return Ok(Some(format!(
                "task {id} is in {:?}, not in {name:?}",
                it.stage
            )));
        }
        Some(it) if !it.state.has_ended() => match with_retries(|| channel.store.cancel(id)).await?
        {
            // An earlier attempt may have cancelled the task, although its answer was lost.
            Some(it) if !it.state.has_ended() || it.state == TaskState::Cancelled => {
                return Ok(None);
            }
            ended => ended,
        },
        ended => ended,
    };
    Ok(Some(match before.map(|it| it.state) {
        None => format!("{name:?} has no task {id}; it may have ended"),
        Some(TaskState::Dead) => {
            format!("task {id} has failed already; `dittoq queue discard` removes a dead letter")
        }
        Some(state) => format!("task {id} has already ended, as {state}"),
    }))
}

/// What to do with a dead letter.
#[derive(Clone, Copy)]
pub enum DeadLetterAction {
    Retry,
    Discard,
}

impl DeadLetterAction {
    /// Returns the number of dead letters that were affected. Those of other channels are left
    /// alone.
    async fn apply(self, channel: &Channel, ids: &[TaskId]) -> Result<u64, Error> {
        let attempt = || match self {
            Self::Retry => channel.queue.retry_dead(ids),
            Self::Discard => channel.queue.discard_dead(ids),
        };
        with_retries(attempt).await
    }

    fn summary(self, channel: &Channel, dead_letters: u64) -> String {
        let (dead_letters, name) = (count(dead_letters, "dead letter"), &channel.name);
        match self {
            Self::Retry => format!("moved {dead_letters} back to {name:?}"),
            Self::Discard => format!("discarded {dead_letters} of {name:?}"),
        }
    }
}

/// Applies `action` to the dead letters with these ids. An unknown id is reported, and the other
/// ids are still processed.
pub async fn dead_letters(
    channel: &Channel,
    texts: &[String],
    action: DeadLetterAction,
) -> anyhow::Result<()> {
    let (ids, mut done, mut missing) = (channel.ids(Scope::Dead), 0, 0);
    for id in parse_ids(&ids, texts, "failures")? {
        match action.apply(channel, &[id]).await {
            Ok(0) => {
                let (name, id) = (&channel.name, ids.show(id));
                report(&format!("{name:?} has no dead letter {id}"));
                missing += 1;
            }
            Ok(dead_letters) => done += dead_letters,
            Err(error) => bail!("{error}; {}", action.summary(channel, done)),
        }
    }
    report_summary(&action.summary(channel, done), missing)
}

pub async fn all_dead_letters(channel: &Channel, action: DeadLetterAction) -> anyhow::Result<()> {
    // Without transactions, a call that failed halfway would not say how many dead letters it had
    // changed.
    let max_per_call = match channel.has(Feature::Transactions) {
        true => usize::MAX,
        false => 1,
    };
    let (mut pages, mut done) = (Pages::new(&*channel.queue, Scope::Dead), 0);
    let outcome = async {
        while let Some(page) = pages.next().await? {
            let ids = Vec::from_iter(page.iter().map(|it| it.id));
            for ids in ids.chunks(max_per_call) {
                done += action.apply(channel, ids).await?;
            }
        }
        Ok::<_, Error>(())
    };
    match outcome.await {
        Ok(()) => report_summary(&action.summary(channel, done), 0),
        Err(error) => bail!("{error}; {}", action.summary(channel, done)),
    }
}

/// Parses `texts` as ids in `format`. An error names `source`, the action that prints such ids.
fn parse_ids(format: &IdFormat, texts: &[String], source: &str) -> anyhow::Result<Vec<TaskId>> {
    let parse = |text: &String| {
        format.parse(text).with_context(|| {
            format!("{text:?} is no id that `dittoq queue {source} --ids` shows for this channel")
        })
    };
    texts.iter().map(parse).collect()
}

/// Prints `summary`, or returns it as an error if any id was skipped.
fn report_summary(summary: &str, skipped: u64) -> anyhow::Result<()> {
    let ids = count(skipped, "id");
    ensure!(skipped == 0, "{summary}, and passed over {ids}");
    report(summary);
    Ok(())
}
