//! Signals to `dittoq run`.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;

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

#[test]
fn a_signal_lets_the_running_jobs_finish_and_starts_no_more() {
    for (signal, options, status) in [(Signal::INT, "", 130), (Signal::TERM, "-k", 143)] {
        let folder = Folder::new();
        let running = two_running(&folder, options);
        running.signal_group(signal);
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
fn a_second_signal_ends_the_jobs_with_their_children() {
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
        running.signal_group(signal);
        assert_eq!(running.wait().signal, Some(signal));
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
        // That is the capacity, and an output for each worker.
        folder.wait_for_lines("ran", 4);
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

#[test]
fn after_a_drain_it_ends_by_the_signal_so_that_an_enclosing_script_stops() {
    for signal in [Signal::INT, Signal::TERM] {
        let folder = Folder::new();
        let running = two_running(&folder, "");
        running.signal(signal);
        running.wait_for_stderr(DRAINING);
        folder.write("go", "");
        assert_eq!(running.wait().signal, Some(signal));
    }

    let folder = Folder::new();
    folder.job("echo >> started; await go; echo $1");
    let call = folder.shell("exec bash -c 'dittoq run sh job; echo went on'");
    let script = call.with(|it| it.process_group(0)).start("x");
    folder.wait_for_lines("started", 1);
    script.signal_group(Signal::INT);
    script.wait_for_stderr(DRAINING);
    folder.write("go", "");
    assert_eq!(script.wait().stdout, "x\n");
}

#[test]
fn a_signal_that_a_wrapper_repeats_counts_once() {
    loop {
        let folder = Folder::new();
        let running = two_running(&folder, "");
        let began = Instant::now();
        running.signal_group(Signal::INT);
        thread::sleep(Duration::from_millis(30));
        running.signal(Signal::INT);
        // A busy machine may have made two requests of it.
        if began.elapsed() < Duration::from_millis(100) {
            running.wait_for_stderr(DRAINING);
            folder.write("go", "");
            running.wait().saying(130, "2 jobs succeeded");
            return;
        }
    }
}

#[test]
fn jobs_that_a_supervisor_signals_too_have_not_failed() {
    for trap in ["", "trap 'exit 1' TERM"] {
        let folder = Folder::new();
        folder.job(&format!("{trap}\necho $$ >> pids; await never"));
        let running = folder.dittoq("run -j2 sh job").start(numbers(2));
        folder.wait_for_lines("pids", 2);
        running.signal(Signal::TERM);
        running.wait_for_stderr(DRAINING);
        folder.signal_jobs("pids", Signal::TERM);
        let ended = running.wait();
        ended.saying(143, "interrupted: 0 jobs succeeded\n");
    }

    let folder = Folder::new();
    let alone = folder.job("kill $$").dittoq("run sh job").run("x");
    alone.saying(1, "killed by signal 15");
}

#[test]
fn jobs_may_clean_up_after_a_second_signal_or_a_hangup_until_another_comes() {
    for signals in [&[Signal::INT, Signal::INT][..], &[Signal::HUP]] {
        let folder = Folder::new();
        folder.job("trap 'echo >> cleaning; await never' TERM; echo $$ > pids; await never");
        let running = folder.dittoq("run --kill-after 1h sh job").start("x");
        folder.wait_for_lines("pids", 1);
        if let [first, _] = signals {
            running.signal(*first);
            running.wait_for_stderr(DRAINING);
        }
        running.signal(signals[0]);
        folder.wait_for_lines("cleaning", 1);
        running.wait_for_stderr("Ctrl-C again kills them");
        running.signal(Signal::TERM);
        assert_eq!(running.wait().signal, Some(signals[0]));
        folder.wait_for_deaths("pids");
    }
}
