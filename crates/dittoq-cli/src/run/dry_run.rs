//! `--dry-run`, which prints the commands instead of running them.

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use anyhow::Context;

use super::job_factory::JobFactory;
use super::journal::Journal;
use super::plan::Plan;
use crate::console::Console;
use crate::lines::Lines;
use crate::stdout::CANNOT_WRITE;

/// Prints each command that the first stage would run, quoted for a shell. Returns a failure
/// status if no command can be made from some job's lines.
pub fn print_commands(
    plan: &Plan,
    journal: Option<&Journal>,
    console: &Console,
) -> anyhow::Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    let (first, mut status) = (&plan.stages[0], ExitCode::SUCCESS);
    let (lines, template) = (
        Lines::new(io::stdin().lock(), plan.separator),
        &first.command.template,
    );
    for job in JobFactory::new(journal, None, first.key_scheme).jobs(lines, template) {
        let Some(job) = job.context("standard input")? else {
            continue;
        };
        match template.values(&job.lines) {
            Ok(values) => {
                let words = template.fill(&values, job.number, 1);
                let mut command =
                    shlex::bytes::try_join(words.iter().map(|it| it.as_encoded_bytes()))?;
                command.push(b'\n');
                out.write_all(&command).context(CANNOT_WRITE)?;
            }
            Err(error) => {
                out.flush().context(CANNOT_WRITE)?;
                console.report(&format!("would fail: {}: {error}", job.describe()));
                status = ExitCode::FAILURE;
            }
        }
    }
    out.flush().context(CANNOT_WRITE)?;
    Ok(status)
}
