//! Groups lines into jobs: one line each, or with `--max-args` as many lines as fit.

use std::iter::{self, Peekable};
use std::sync::LazyLock;

use nix::unistd::{SysconfVar, sysconf};

use super::exec::ENVIRONMENT;
use super::template::{Template, WORD_OVERHEAD};
use crate::lines::{Line, LineError};

/// The maximum number of bytes that the lines of a batch add to its command. It is a constant, so
/// that a resumed `dittoq run` makes the same batches. It also bounds the memory of queued jobs.
const MAX_BYTES: usize = 128 * 1024;
/// This many bytes are left free for the paths of the program and of its interpreter.
const MARGIN: usize = 8 * 1024;

/// The number of bytes that the system allows for arguments, once the environment is subtracted.
static ARGUMENT_SPACE: LazyLock<usize> = LazyLock::new(|| {
    let limit = sysconf(SysconfVar::ARG_MAX).ok().flatten();
    let variables = ENVIRONMENT
        .iter()
        .map(|it| it.count_bytes() + WORD_OVERHEAD);
    let taken = MARGIN + variables.sum::<usize>();
    limit.map_or(usize::MAX, |it| (it as usize).saturating_sub(taken))
});

/// Returns the lines of each job. No batch is empty, and the lines before an error also make a
/// batch.
pub fn batches(
    lines: impl Iterator<Item = Result<Line, LineError>>,
    template: &Template,
) -> impl Iterator<Item = Result<Vec<Line>, LineError>> {
    let mut lines = lines.peekable();
    iter::from_fn(move || Some(lines.next()?.map(|first| fill(first, &mut lines, template))))
}

fn fill(
    first: Line,
    rest: &mut Peekable<impl Iterator<Item = Result<Line, LineError>>>,
    template: &Template,
) -> Vec<Line> {
    let Some(max_lines) = template.syntax().max_args else {
        return vec![first];
    };
    let fixed = template.words().iter().map(|it| it.len() + WORD_OVERHEAD);
    let max_bytes = MAX_BYTES.min(ARGUMENT_SPACE.saturating_sub(fixed.sum()));
    let mut bytes = 0;
    let mut fits = |line: &Line| {
        // Cutting a batch short would shift the positions in all later batches.
        template.is_positional() || {
            bytes += template.bytes_for(&line.bytes).max(line.bytes.len());
            bytes <= max_bytes
        }
    };
    // The first line is counted, and is included whatever its size.
    fits(&first);
    let mut batch = vec![first];
    while batch.len() < max_lines
        && let Some(Ok(line)) = rest.next_if(|it| it.as_ref().is_ok_and(&mut fits))
    {
        batch.push(line);
    }
    batch
}
