//! `dittoq check` decides whether a queue or a stack could have produced a recorded history.

mod report;

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, anyhow, ensure};
use dittoq_check::format::{self, Value};
use dittoq_check::{Access, Model};

use crate::stderr;
use report::Report;

const READ_BUFFER: usize = 64 * 1024;

/// Check a recorded history of a queue or a stack
///
/// The history is in JSON Lines, with one operation on each line, in any order:
///
///   {"process":0,"op":"put","value":7,"start":10,"end":14}
///   {"process":1,"op":"take","value":7,"start":12,"end":20}
///
/// A take whose value is null found nothing. An operation whose end is null never returned. A
/// violation is printed with its witness: a few operations that violate the model by themselves.
#[derive(Debug, clap::Args)]
#[command(verbatim_doc_comment)]
#[command(after_help = "Examples:
  dittoq check history.jsonl --model queue
  dittoq check history.jsonl --model stack --exact --timeline witness.svg
  zcat history.jsonl.gz | dittoq check - --model queue --json

Exit status: 0 if the history holds, 1 if it is violated, 2 for bad input, 3 if undecided.")]
pub struct Args {
    /// The file with the history, or - for standard input
    file: PathBuf,

    /// The order in which take operations must return values
    #[arg(long, ignore_case = true)]
    model: Order,

    /// Forbid duplicates; without this, overlapping take operations may return the same value
    #[arg(long)]
    exact: bool,

    /// Print the verdict as one JSON object
    #[arg(long)]
    json: bool,

    /// Draw an SVG timeline of the witness, or of the start of the history if there is no witness,
    /// with a row for each process
    #[arg(long, value_name = "OUT.svg")]
    timeline: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Order {
    /// First in, first out
    Queue,
    /// Last in, first out
    Stack,
    /// A take may return any value that is present
    Pool,
}

impl Args {
    fn model(&self) -> Model {
        let model = match self.model {
            Order::Queue => Model::QUEUE,
            Order::Stack => Model::STACK,
            Order::Pool => Model::POOL,
        };
        if self.exact { model.exact() } else { model }
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let history = read(&args.file, args.timeline.as_deref())?;
    let report = Report::of(args.model(), &history)?;
    crate::stdout::print(match args.json {
        true => report.json(),
        false => report.text(),
    })?;
    if let Some(path) = &args.timeline {
        fs::write(path, report.timeline())
            .with_context(|| format!("{}: cannot write the timeline", path.display()))?;
    }
    Ok(report.status())
}

/// Reads the history at `path`, unless writing to `output` would destroy it.
fn read(path: &Path, output: Option<&Path>) -> anyhow::Result<Vec<Access<Value>>> {
    let (name, file) = if path == Path::new("-") {
        let input = io::stdin().as_fd().try_clone_to_owned();
        ("standard input".to_owned(), input.map(File::from))
    } else {
        (path.display().to_string(), File::open(path))
    };
    let cannot_open = || format!("{name}: cannot open the history");
    let file = file.with_context(cannot_open)?;
    let metadata = file.metadata().with_context(cannot_open)?;
    ensure!(
        !metadata.is_dir(),
        "{name}: this is a folder, not a history"
    );
    if let Some(Ok(output)) = output.map(Path::metadata) {
        ensure!(
            !metadata.is_file() || (metadata.dev(), metadata.ino()) != (output.dev(), output.ino()),
            "{name}: the timeline would overwrite the history; give --timeline another file"
        );
    }
    let history = format::read(BufReader::with_capacity(READ_BUFFER, file));
    let history = history.map_err(|error| anyhow!("{name}: {error}"))?;
    if history.is_empty() {
        let warning = "there are no operations, so this check shows nothing";
        stderr::report(&format!("{name}: {warning}"));
    }
    Ok(history)
}
