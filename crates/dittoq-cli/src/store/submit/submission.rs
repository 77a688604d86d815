//! Turns lines into tasks, stores them, and keeps track of the last line that is stored.

use std::io;
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use dittoq::config::Settings;
use dittoq::pipeline::backend::NewTask;
use futures::stream::{Stream, StreamExt};
use tokio::io::AsyncWriteExt;
use tokio_util::sync::CancellationToken;

use super::sender::Sender;
use crate::lines::{Line, LineError};
use crate::stdout::CANNOT_WRITE;
use crate::store::task::Task;
use crate::text::count;

/// The values of `--delay`, `--priority` and `--ids`.
pub struct SubmitOptions {
    pub delay: Option<Duration>,
    pub priority: u8,
    pub prints_ids: bool,
}

/// Sends the lines to the store, and remembers which line each task came from.
pub struct Submission {
    options: SubmitOptions,
    settings: Settings,
    sender: Sender,
    /// The numbers of the lines that are being stored.
    batch: Vec<u64>,
    /// The number of the last line that was stored before this batch.
    last_line: u64,
    /// How many tasks were stored before this batch.
    stored_before: u64,
}

impl Submission {
    pub fn new(sender: Sender, settings: Settings, options: SubmitOptions) -> Self {
        Self {
            options,
            settings,
            sender,
            batch: Vec::new(),
            last_line: 0,
            stored_before: 0,
        }
    }

    /// Returns how many tasks are stored.
    pub fn stored(&self) -> u64 {
        self.sender.stored()
    }

    /// Stores every batch. The caller must end `batches` no later than `deadline`.
    pub async fn store_all(
        &mut self,
        batches: impl Stream<Item = Vec<Result<Line, LineError>>>,
        deadline: &CancellationToken,
    ) -> anyhow::Result<()> {
        let mut batches = pin!(batches);
        while let Some(lines) = batches.next().await {
            self.last_line = self.batch.last().copied().unwrap_or(self.last_line);
            self.stored_before = self.sender.stored();
            self.batch.clear();
            // The lines before an invalid line are stored, and those after it are not.
            let pushed = lines.into_iter().try_for_each(|line| {
                let Line { number, bytes } = line.context("standard input")?;
                self.push(bytes).with_context(|| format!("line {number}"))?;
                self.batch.push(number);
                anyhow::Ok(())
            });
            let stored = self.sender.flush(deadline).await;
            let printed = self.print_ids().await;
            stored.with_context(|| format!("line {}", self.batch[self.stored_of_batch()]))?;
            printed.context(CANNOT_WRITE)?;
            pushed?;
        }
        Ok(())
    }

    fn push(&mut self, line: Vec<u8>) -> anyhow::Result<()> {
        let task = NewTask::json(&Task(line))?.delay(self.options.delay.unwrap_or_default());
        (self.sender).push(task.priority_under(self.options.priority, &self.settings))
    }

    async fn print_ids(&mut self) -> io::Result<()> {
        let ids = self.sender.take_ids();
        if !self.options.prints_ids {
            return Ok(());
        }
        let text = String::from_iter(ids.iter().map(|id| format!("{id}\n")));
        let mut out = tokio::io::stdout();
        out.write_all(text.as_bytes()).await?;
        out.flush().await
    }

    fn stored_of_batch(&self) -> usize {
        (self.sender.stored() - self.stored_before) as usize
    }

    /// Describes up to which line everything is stored, and whether later lines may be stored too.
    pub fn progress(&self) -> String {
        let stored = &self.batch[..self.stored_of_batch()];
        let line = stored.last().unwrap_or(&self.last_line);
        let known = match self.sender.stored() {
            0 => "stored no task".to_owned(),
            tasks => format!("stored {}, up to line {line}", count(tasks, "task")),
        };
        match self.sender.is_exact() {
            true => known,
            false => format!("{known}, and perhaps some later ones"),
        }
    }
}
