//! Signals to `dittoq run`.

use std::os::unix::process::CommandExt;
use std::process::Stdio;

use rustix::process::{Pid, Signal};

use crate::support::{Folder, Running, numbers, sorted};

const DRAINING: &str = "Ctrl-C again";

/// A run of many lines, with two jobs that wait for the file `go`, each with a child.
fn two_running(folder: &Folder, options: &str) -> Running {
    // More than a pipe holds: once it is through, the start of the job is wholly over.
    let chatter = "head -c 70000 /dev/zero >&2";
    folder.job(&format!(
        "{chatter}; await go & echo $$ $! >> pids; wait; echo $1"
    ));
    let call = folder.dittoq(&format!("run -j2 {options} sh job"));
    let running = call.with(|it| it.process_group(0)).start(numbers(5000));
    folder.wait_for_lines("pids", 2);
    running
}

/// As a terminal sends it.
fn signal_group(running: &Running, signal: Signal) {
    rustix::process::kill_process_group(Pid::from_child(&running.child), signal).unwrap();
}

#[test]
fn a_signal_lets_the_running_jobs_finish_and_starts_no_more() {
    for (signal, options, status) in [(Signal::INT, "", 130), (Signal::TERM, "-k", 143)] {
        let folder = Folder::new();
        let running = two_running(&folder, options);
        signal_group(&running, signal);
        running.wait_for_stderr(DRAINING);
        folder.write("go", "");
        let printed = running
            .wait()
            .saying(status, "interrupted: 2 jobs succeeded\n");
        assert_eq!(sorted(&printed), numbers(2));
        assert_eq!(folder.read("pids").lines().count(), 2);
    }
}

#[test]
fn a_second_signal_kills_the_jobs_with_their_children() {
    let folder = Folder::new();
    let running = two_running(&folder, "");
    running.signal(Signal::INT);
    running.wait_for_stderr(DRAINING);
    running.signal(Signal::INT);
    assert_eq!(running.wait().saying(130, "0 jobs succeeded\n"), "");
    folder.wait_for_deaths("pids");
}

#[test]
fn no_job_outlives_a_kill_or_a_hangup() {
    for signal in [Signal::KILL, Signal::HUP] {
        let folder = Folder::new();
        let running = two_running(&folder, "");
        signal_group(&running, signal);
        assert_eq!(running.wait().status, -signal.as_raw());
        folder.wait_for_deaths("pids");
    }
}

#[test]
fn a_signal_ends_it_while_it_waits_for_input_or_for_a_retry() {
    let folder = Folder::new();
    folder.write("my.toml", "[defaults]\nretries = 1\nbackoff_min = '1h'");
    folder.job("echo >> ran; false");
    let call = folder.dittoq("run --config my.toml sh job");
    let mut running = call.with(|it| it.stdin(Stdio::piped())).start("");
    std::io::Write::write_all(running.child.stdin.as_mut().unwrap(), b"x\n").unwrap();
    folder.wait_for_lines("ran", 1);
    running.signal(Signal::INT);
    running.wait().saying(130, "interrupted");
}

#[test]
fn a_second_signal_ends_it_though_nobody_reads_its_output() {
    let folder = Folder::new();
    folder.job("head -c 1000000 /dev/zero; echo >> ran");
    let call = folder.dittoq("run -j1 sh job");
    let running = call.with(|it| it.stdout(Stdio::piped())).start(numbers(2));
    folder.wait_for_lines("ran", 2);
    running.signal(Signal::INT);
    running.wait_for_stderr(DRAINING);
    running.signal(Signal::INT);
    running.wait().saying(130, "interrupted");
}

#[test]
fn a_drain_prints_every_job_that_finished_though_the_reader_lags() {
    let folder = Folder::new();
    folder.write("my.toml", "defaults.capacity = 2");
    folder.job("head -c 100000 /dev/zero; echo >> ran");
    for options in ["", "-k"] {
        folder.write("ran", "");
        let call = folder.dittoq(&format!("run --config my.toml -j2 {options} sh job"));
        let mut running = call
            .with(|it| it.stdout(Stdio::piped()))
            .start(numbers(5000));
        folder.wait_for_lines("ran", 5);
        running.signal(Signal::INT);
        running.wait_for_stderr(DRAINING);
        let stdout = running.child.stdout.as_mut().unwrap();
        let printed = std::io::copy(stdout, &mut std::io::sink()).unwrap();
        assert_eq!(
            printed,
            folder.read("ran").len() as u64 * 100_000,
            "{options}"
        );
        running.wait().saying(130, "interrupted");
    }
}
