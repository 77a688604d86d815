//! Indexes a directory into SQLite: a row for each file, and one for each line of a text file.
//!
//! ```text
//!          ┌─▶ hash ──┐   ┌─ text ───▶ lines ────┐
//! walk ─▶ fork       join ┤                      ├─▶ insert
//!          └─▶ count ─┘   └─ binary ─▶ describe ─┘
//! ```
//!
//! ```sh
//! cargo run --release --example index -- crates index.db
//! sqlite3 index.db "SELECT path, number FROM lines WHERE text LIKE '%SAFETY%'"
//! ```

mod database;
mod files;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context as _;
use clap::Parser;
use dittoq::pipeline::{DeadLetter, Emitter, StageOptions, TaskError, blocking, fallible};
use dittoq::{Config, Pipeline, Strategy};

use database::{Database, Row};
use files::{Counts, Hashed};

/// Indexes the files of a directory and their lines into SQLite
#[derive(Parser)]
#[command(name = "index")]
struct Args {
    directory: PathBuf,
    /// Its tables `files` and `lines` are made anew
    database: PathBuf,
}

type File = (Hashed, Counts);

fn describe((hashed, counts): File) -> Row {
    Row::File {
        path: hashed.path,
        sha256: hashed.sha256,
        bytes: counts.bytes,
        lines: counts.is_text.then_some(counts.lines),
    }
}

/// However large the file is, only the lines that the channels hold are in memory.
fn lines(file: File, mut out: Emitter<Row>) -> Result<(), TaskError> {
    let path = file.0.path.clone();
    for (text, number) in files::lines(&path)?.zip(1..) {
        let (path, text) = (path.clone(), text?);
        out.send_blocking(Row::Line { path, number, text })?;
    }
    out.send_blocking(describe(file))
}

#[tokio::main]
async fn main() -> anyhow::Result<ExitCode> {
    let args = Args::parse();
    let directory = args.directory;
    (directory.read_dir()).with_context(|| format!("cannot read {directory:?}"))?;
    let database = Database::create(&args.database)?;
    let insert = move |rows: Vec<Row>| database.insert(&rows);
    let new_buffer = || async { Ok(vec![0; 128 << 10]) };

    let pipeline = Pipeline::<PathBuf>::new(&Config::from_env()?)
        .stage_many("walk", blocking(files::list))
        .options(StageOptions::new().strategy(Strategy::SetStack))
        .fork(
            |left| left.stage_with("hash", new_buffer, blocking(files::hash)),
            |right| right.stage("count", blocking(files::count)),
        )
        .branch(
            |(_, counts)| counts.is_text,
            |text| text.stage_stream("lines", blocking(lines)),
            |binary| binary.stage("describe", |file| async { Ok(describe(file)) }),
        )
        .sink_batch(
            "insert",
            500,
            Duration::from_millis(100),
            fallible(blocking(insert)),
        )
        .options(StageOptions::new().workers(1).retries(3))
        .start()?;

    let mut letters = pipeline.dead_letters();
    let (input, _, control) = pipeline.split();
    input.send(directory).await?;
    drop(input);
    while let Some(letter) = letters.recv().await {
        let (stage, error) = (letter.stage(), letter.error());
        eprintln!("index: {:?}: {stage}: {error}", path_of(&letter));
    }

    let stats = control.join().await;
    let rows = stats.stages.last().map_or(0, |insert| insert.completed);
    eprintln!("index: {rows} rows inserted, {} failed", stats.dead);
    Ok(u8::from(stats.dead > 0).into())
}

/// A letter from either side of the fork has the path that went into the fork.
fn path_of(letter: &DeadLetter) -> PathBuf {
    let of_file = || letter.task::<File>().map(|file| file.0.path.to_path_buf());
    let of_row = || letter.task::<Row>().map(|row| row.path().to_owned());
    let path = letter.task::<PathBuf>().cloned();
    path.or_else(of_file).or_else(of_row).unwrap_or_default()
}
