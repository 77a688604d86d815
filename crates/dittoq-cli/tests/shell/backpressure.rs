//! The bound on output that has finished and waits for its reader.

use std::io::{self, Read};
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::{Folder, Running, numbers};

const JOBS: usize = 40;
const BYTES: u64 = 4 << 20;
/// How many such outputs the bound holds.
const HELD: usize = 8;
const PRINT: &str = "head -c 4194304 /dev/zero; echo >> ran";

/// Checks that the jobs come to a halt, with one more output for each of two workers at most.
fn assert_workers_wait(folder: &Folder) {
    folder.wait_for_lines("ran", HELD);
    // A slow machine can only make this pass.
    thread::sleep(Duration::from_secs(2));
    let ran = folder.read("ran").len();
    assert!(ran <= HELD + 2, "{ran} jobs ran");
}

fn start(folder: &Folder, options: &str) -> Running {
    let call = folder.dittoq(&format!("run -j2 {options}"));
    let call = call.with(|it| it.stdout(Stdio::piped()));
    call.start(numbers(JOBS))
}

fn length(mut stream: impl Read) -> u64 {
    io::copy(&mut stream, &mut io::sink()).unwrap()
}

#[test]
fn workers_wait_for_a_slow_reader() {
    let folder = Folder::new();
    let mut running = start(folder.job(PRINT), "sh job");
    assert_workers_wait(&folder);
    let printed = length(running.child.stdout.take().unwrap());
    running.wait().quietly();
    assert_eq!(printed, JOBS as u64 * BYTES);
}

#[test]
fn workers_wait_for_a_slow_reader_of_failures() {
    let folder = Folder::new();
    folder.job(&format!("{PRINT}; false"));
    let call = folder.dittoq("run -j2 sh job");
    let mut running = call
        .with(|it| it.stderr(Stdio::piped()))
        .start(numbers(JOBS));
    assert_workers_wait(&folder);
    assert!(length(running.child.stderr.take().unwrap()) > JOBS as u64 * BYTES);
    assert_eq!(running.wait().status, 1);
}

#[test]
fn workers_wait_behind_a_slow_job_and_let_its_retry_through() {
    let folder = Folder::new();
    folder.job(&format!(
        "[ $1 != 1 ] || [ -e go ] || {{ await go; exit 1; }}; {PRINT}"
    ));
    let mut running = start(&folder, "-k --retries 1 sh job");
    assert_workers_wait(&folder);
    folder.write("go", "");
    let printed = length(running.child.stdout.take().unwrap());
    running.wait().quietly();
    assert_eq!(printed, JOBS as u64 * BYTES);
}

#[test]
fn a_job_that_awaits_a_retry_keeps_no_output() {
    let folder = Folder::new();
    folder.write("my.toml", "[defaults]\nretries = 1\nbackoff_min = '1h'");
    folder.job(&format!("{PRINT}; false"));
    let call = folder.dittoq("run -j2 --config my.toml sh job");
    let running = call.start(numbers(JOBS));
    folder.wait_for_lines("ran", JOBS);
    let files = std::fs::read_dir(format!("/proc/{}/fd", running.child.id())).unwrap();
    let sizes = files.filter_map(|it| Some(it.ok()?.path().metadata().ok()?.len()));
    assert!(sizes.max().unwrap() <= 3 * BYTES);
}

#[test]
fn a_stage_waits_for_the_next_and_a_drain_still_ends() {
    let folder = Folder::new();
    folder.job("yes $(printf %01023d $1) | head -c 4194304; echo >> ran");
    let config = "run.stages = ['a', 'b']
        channels.a.command = ['sh', 'job']
        channels.b = { command = ['true'], rate = '1/h' }";
    folder.write("my.toml", config);
    let running = start(&folder, "--config my.toml");
    assert_workers_wait(&folder);
    running.signal(Signal::TERM);
    running.wait().saying(143, "interrupted");
}
