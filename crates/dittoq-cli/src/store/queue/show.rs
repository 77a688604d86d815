//! The actions that print what a channel holds.

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use anyhow::Context;
use dittoq::Config;
use dittoq::pipeline::backend::{Feature, Scope, StoredTask, decode};

use super::pages::Pages;
use crate::overrides::set_sequential;
use crate::stdout::CANNOT_WRITE;
use crate::store::channel::{Channel, durable_pipeline};
use crate::store::retry::with_retries;
use crate::store::service::Service;
use crate::store::task::Task;

pub async fn status(channel: &Channel) -> anyhow::Result<()> {
    let counts = with_retries(|| channel.queue.counts()).await?;
    let (waiting, taken, dead) = (counts.queued, counts.leased, counts.dead);
    let mut text = format!("waiting {waiting}\ntaken {taken}\ndead {dead}\n");
    if channel.has(Feature::Status) {
        text += &format!("scheduled {}\n", counts.scheduled);
    }
    if channel.has(Feature::Pause) {
        text += match with_retries(|| channel.queue.survey()).await?.is_paused {
            true => "paused yes\n",
            false => "paused no\n",
        };
    }
    crate::stdout::print(text)
}

pub async fn list(
    channel: &Channel,
    scope: Scope,
    with_ids: bool,
    null: bool,
) -> anyhow::Result<()> {
    print(channel, scope, with_ids, |it| line(it).into_line(null)).await
}

pub async fn failures(channel: &Channel, with_ids: bool) -> anyhow::Result<()> {
    print(channel, Scope::Dead, with_ids, failure).await
}

async fn print(
    channel: &Channel,
    scope: Scope,
    with_ids: bool,
    show: impl Fn(&StoredTask) -> Vec<u8>,
) -> anyhow::Result<()> {
    let (mut pages, mut out) = (
        Pages::new(&*channel.queue, scope),
        BufWriter::new(io::stdout()),
    );
    let ids = with_ids.then(|| channel.ids(scope));
    while let Some(page) = pages.next().await? {
        for task in page {
            if let Some(ids) = &ids {
                write!(out, "{}\t", ids.show(task.id)).context(CANNOT_WRITE)?;
            }
            out.write_all(&show(&task)).context(CANNOT_WRITE)?;
        }
    }
    out.flush().context(CANNOT_WRITE)
}

/// Decodes a task's line. A body that cannot be decoded is returned as it is.
fn line(task: &StoredTask) -> Task {
    decode(&task.body).unwrap_or_else(|_| Task(task.body.to_vec()))
}

fn failure(dead_letter: &StoredTask) -> Vec<u8> {
    let reason = match &dead_letter.failure {
        Some(it) if it.attempts > 1 => format!("{} ({} attempts)", it.error, it.attempts),
        Some(it) => it.error.clone(),
        None => "no reason was kept".to_owned(),
    };
    // A dittoq worker stores no control characters, but another program's dead letter may have
    // some.
    let reason = reason.replace(char::is_control, " ");
    format!("{}: {reason}\n", line(dead_letter)).into()
}

/// Prints and removes every task. A task completes only once its line has been written.
pub async fn take(channel: &Channel, config: Config, null: bool) -> anyhow::Result<ExitCode> {
    channel.report_scheduled_tasks().await?;
    let (config, service) = (set_sequential(config, &channel.name)?, Service::new(true)?);
    let printer = service.printer.clone();
    let pipeline = durable_pipeline(&config).stage(&channel.name, move |task: Task| {
        printer.clone().write(move |_| {
            let mut out = io::stdout().lock();
            let written = out
                .write_all(&task.into_line(null))
                .and_then(|()| out.flush());
            written.context(CANNOT_WRITE)
        })
    });
    service.run(pipeline, None).await
}
