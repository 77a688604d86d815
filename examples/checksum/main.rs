//! Prints the line that `sha256sum` would for every regular file under some paths.
//!
//! ```sh
//! cargo run --release --example checksum -- [--config FILE] PATH...
//! ```
//!
//! The stages are `walk`, `hash` and `report`. None of them prints, since a handler may run twice
//! for a task. A pipeline gives each output once, so the printing is done where they come out.

mod console;
mod hash;
mod report;
mod walk;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use clap::Parser;
use dittoq::config::ConfigError;
use dittoq::pipeline::{Control, DeadLetter, DeadLetters, Outputs, blocking};
use dittoq::{Config, Pipeline};

use console::{Console, say};
use hash::Hashed;
use report::Line;
use walk::{Entry, Roots};

/// What a shell reports for a process that a closed pipe ended.
const CLOSED_PIPE: u8 = 141;

/// Prints the SHA-256 of every regular file, once each and in no fixed order.
///
/// The exit status is 1 if something could not be read or written, and 2 if the job could not
/// start.
#[derive(Parser)]
#[command(name = "checksum")]
struct Options {
    /// Settings for the channels walk, hash and report [default: built in]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Files and directories. Symbolic links are not followed
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

#[tokio::main]
async fn main() -> ExitCode {
    run(Options::parse()).await.unwrap_or_else(|error| {
        say(format_args!("{error:#}"));
        ExitCode::from(2)
    })
}

/// The library's defaults, but with more workers than cores, since each spends much of its time
/// waiting for the disk or for a thread to wake.
fn built_in() -> Result<Config, ConfigError> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let workers = (8 * cores).min(128);
    (Config::default().with_setting("defaults.workers", workers)?).with_env()
}

async fn run(options: Options) -> anyhow::Result<ExitCode> {
    let config = options.config.map_or_else(built_in, Config::load)?;
    let exporter = dittoq::metrics::install(&config)?;

    let (roots, entries) = Roots::of(options.paths);
    let (input, outputs, control) = Pipeline::<Entry>::new(&config)
        .stage_many("walk", blocking(move |entry, cx| roots.visit(entry, &cx)))
        .stage("hash", blocking(hash::hash))
        .stage("report", |file| async move { Ok(Line::of(&file)) })
        .start()?
        .split();
    for section in config.unused_sections() {
        say(format_args!(
            "no channel is named {section:?}; the channels are walk, hash and report"
        ));
    }

    let (mut console, letters) = (Console::new(), control.dead_letters());
    let send = async move {
        for entry in entries {
            if input.send(entry).await.is_err() {
                break;
            }
        }
    };
    let print = async {
        let printed = print(outputs, letters, &control, &mut console).await;
        // Work is left only if nothing more can be printed.
        _ = control.shutdown(Duration::ZERO).await;
        printed
    };
    let ((), printed) = tokio::join!(send, print);

    if matches!(&printed, Err(error) if error.kind() == ErrorKind::BrokenPipe) {
        return Ok(CLOSED_PIPE.into());
    }
    let stats = control.stats();
    console.summarise(&stats);
    let written = printed
        .context("cannot write to standard output")
        .and_then(|()| Ok(exporter.finish()?))
        .inspect_err(|error| say(format_args!("{error:#}")));
    Ok(u8::from(stats.dead > 0 || written.is_err()).into())
}

/// Prints outputs and failures until the pipeline has ended.
async fn print(
    mut outputs: Outputs<Line>,
    mut letters: DeadLetters,
    control: &Control,
    console: &mut Console,
) -> std::io::Result<()> {
    let mut ticks = tokio::time::interval(Duration::from_millis(100));
    loop {
        tokio::select! {
            line = outputs.recv() => match line {
                Some(line) => console.print(&line)?,
                None => break,
            },
            Some(letter) = letters.recv() => complain(console, &letter),
            _ = ticks.tick() => console.refresh(&control.stats())?,
        }
    }
    while let Some(letter) = letters.recv().await {
        complain(console, &letter);
    }
    console.flush()
}

fn complain(console: &Console, letter: &DeadLetter) {
    let path = (letter.task::<Entry>().map(Entry::path))
        .or(letter.task::<PathBuf>().map(PathBuf::as_path))
        .or(letter.task::<Hashed>().map(|file| file.path.as_path()))
        .expect("these are the tasks of the three stages");
    console.say(format_args!("{path:?}: {}", letter.error()));
}
