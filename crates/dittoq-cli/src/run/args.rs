//! The arguments of `dittoq run`.

use std::ffi::OsString;
use std::path::PathBuf;

use super::halt::Halt;
use crate::job_options::JobOptions;

/// Run a command for each line of standard input
///
/// No shell is involved. The line replaces each {} in the command, or is its last argument if there
/// is no {}. A job's output is printed whole and once, when the job has succeeded. The lines whose
/// jobs failed are listed on standard error. Ctrl-C lets the running jobs finish, and a second
/// Ctrl-C terminates them.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  find . -type f -print0 | dittoq run -0 -- sha256sum
  dittoq run -j 16 --retries 3 --timeout 30s -- curl -fsSO {} < urls.txt
  dittoq run -k -- sh -c 'gzip < \"$1\" | wc -c' sh {} < files.txt
  ls *.txt | dittoq run --expand -- mv {} {.}.md
  dittoq run -j 50% -n 100 --halt now,fail=1 -- gzip -- < files.txt
  dittoq run --colsep '\\t' --joblog fetch.log -- curl -fsS -o {2} -- {1} < pairs.tsv
  dittoq run --tag --line-buffer -- ping -c 3 < hosts.txt
  dittoq run --journal sums.journal -- sha256sum < files.txt >> sums.txt
  dittoq run --config stages.toml < folders.txt

Exit status: 0 if every job succeeded, 1 if any failed, 2 for bad input or a failed write.")]
pub struct Args {
    /// Read lines that end with a NUL, as `find -print0` writes them
    #[arg(short = '0', long)]
    pub(super) null: bool,

    /// Give up to this many lines to one command
    ///
    /// A word with {} in it is repeated for each line. A job gets fewer lines if they would add
    /// over 128 KiB to the command. With --expand, {1} is the job's first line, and {-1} is its
    /// last.
    #[arg(
        short = 'n',
        short_alias = 'N',
        long,
        value_name = "N",
        allow_negative_numbers = true
    )]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) max_args: Option<u32>,

    /// Print outputs in the order of the input
    #[arg(short, long)]
    pub(super) keep_order: bool,

    /// Start each line of output with the job's input and a tab
    #[arg(long)]
    pub(super) tag: bool,

    /// Print each line as soon as a job has written it
    ///
    /// A printed line cannot be taken back. So the lines of a failed attempt remain, and its retry
    /// prints them again. This option cannot be combined with hedging or with --keep-order.
    #[arg(long, visible_alias = "lb")]
    pub(super) line_buffer: bool,

    /// Start no more jobs after one has failed; "soon" lets the running jobs finish, and "now"
    /// terminates them
    ///
    /// A job counts as failed once it has no retry left. "soon,fail=3" and "now,fail=3" halt at the
    /// third failure. --halt without a value means "soon". After a halt the exit status is 1.
    #[arg(long, value_name = "WHEN", default_value = "never")]
    #[arg(num_args = 0..=1, default_missing_value = "soon")]
    pub(super) halt: Halt,

    #[command(flatten)]
    pub(super) job_options: JobOptions,

    /// Record finished jobs in this file, and skip the jobs that are already recorded there
    #[arg(long, value_name = "FILE")]
    pub(super) journal: Option<PathBuf>,

    /// Write each job's times, exit status and command to this file, in GNU parallel's columns
    ///
    /// The file is emptied first, unless it is given as +FILE or there is a --journal.
    #[arg(long, value_name = "FILE")]
    pub(super) joblog: Option<PathBuf>,

    /// Print the commands instead of running them
    #[arg(long)]
    pub(super) dry_run: bool,

    /// Draw no progress bar, even on a terminal
    #[arg(long)]
    pub(super) no_progress: bool,

    /// The program and its arguments [default: the stages of the config]
    #[arg(trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    pub(super) command: Vec<OsString>,
}
