//! One history, and the two ways to time its check. Each fails on a wrong verdict.

use std::collections::HashSet;
use std::env;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use dittoq_benches::Cost;
use dittoq_check::{Access, Model, Verdict, check};

use crate::threads;

pub const MODELS: [Model; 2] = [Model::QUEUE, Model::STACK];

pub struct Case {
    index: usize,
    model: Model,
    size: usize,
    seed: u64,
    holds: bool,
}

impl Case {
    /// For each model: a history of a tenth of `size`, one of `size`, and that one with a fault.
    pub fn all(size: usize, seed: u64) -> Vec<Self> {
        let kinds = [(size / 10, true), (size, true), (size, false)];
        let cases = MODELS
            .into_iter()
            .flat_map(|model| kinds.map(|kind| (model, kind)));
        let case = |(index, (model, (size, holds)))| Self {
            index,
            model,
            size,
            seed,
            holds,
        };
        cases.enumerate().map(case).collect()
    }

    pub fn history(&self) -> Vec<Access<u64>> {
        let mut history = threads::history(self.model, self.size, self.seed);
        if !self.holds {
            threads::damage(&mut history);
        }
        history
    }

    /// The model, the verdict, and the operations, duplicates, empty answers and pending operations.
    pub fn describe(&self, history: &[Access<u64>]) -> Vec<String> {
        let takes = history.iter().filter(|it| !it.is_put());
        let replies = Vec::from_iter(takes.filter_map(|it| it.reply().copied()));
        let values = Vec::from_iter(replies.iter().flatten());
        let counts = [
            history.len(),
            values.len() - values.iter().collect::<HashSet<_>>().len(),
            replies.len() - values.len(),
            history.iter().filter(|it| it.end().is_none()).count(),
        ];
        let verdict = if self.holds { "holds" } else { "violated" };
        let names = [self.model.name(), verdict].map(str::to_owned).into_iter();
        names.chain(counts.map(|it| it.to_string())).collect()
    }

    /// The seconds that the library takes in a new process. In a used one the allocator would have
    /// pages ready for a short history and none for a long one, which would pass for growth.
    pub fn time_library(&self) -> Result<f64> {
        let output = Command::new(env::current_exe()?)
            .args(env::args_os().skip(1))
            .args(["--case", &self.index.to_string()])
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(output.status.success(), "the library's check has failed");
        Ok(str::from_utf8(&output.stdout)?.trim().parse()?)
    }

    pub fn time_here(&self) -> Result<f64> {
        let history = self.history();
        let started = Instant::now();
        let verdict = check(self.model, &history)?;
        let seconds = started.elapsed().as_secs_f64();
        let is_right = !matches!(verdict, Verdict::Undecided(_)) && verdict.holds() == self.holds;
        ensure!(is_right, "wrong verdict for a {}: {verdict:?}", self.model);
        Ok(seconds)
    }

    pub fn run_command(&self, dittoq: &Path, file: &Path) -> Result<Cost> {
        let (mut command, model) = (Command::new(dittoq), self.model);
        command.args(["check", "--model", model.name()]).arg(file);
        let cost = Cost::of(command.stdout(Stdio::null()).spawn()?)?;
        let is_right = cost.status.code() == Some(i32::from(!self.holds));
        ensure!(is_right, "wrong verdict for a {model}: {}", cost.status);
        Ok(cost)
    }
}
