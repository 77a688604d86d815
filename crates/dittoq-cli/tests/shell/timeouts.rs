//! What a timeout counts, and how a job that is cut short ends.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::{Folder, state_of, wait_until};

#[test]
fn time_spent_suspended_does_not_count() {
    let suspend = |signal, finishes_meanwhile| {
        let folder = Folder::new();
        folder.job("echo >> started; await go; echo $1");
        let call = folder.dittoq("run --timeout 5s sh job");
        let running = call.with(|it| it.process_group(0)).start("x");
        folder.wait_for_lines("started", 1);
        running.signal_group(signal);
        wait_until("it stops", || state_of(running.child.id()) == Some('T'));
        if finishes_meanwhile {
            folder.write("go", "");
        }
        thread::sleep(Duration::from_secs(6));
        running.signal_group(Signal::CONT);
        thread::sleep(Duration::from_millis(200));
        folder.write("go", "");
        assert_eq!(running.wait().quietly(), "x\n");
    };
    thread::scope(|scope| {
        scope.spawn(|| suspend(Signal::TSTP, false));
        scope.spawn(|| suspend(Signal::STOP, false));
        suspend(Signal::STOP, true);
    });
}

#[test]
fn a_job_that_never_stops_printing_times_out() {
    let folder = Folder::new();
    let call = folder.dittoq("run --timeout 100ms yes");
    let ended = call.with(|it| it.stderr(Stdio::null())).run("x");
    assert_eq!(ended.status, 1);
}

#[test]
fn a_retry_starts_only_when_every_process_of_the_job_has_cleaned_up() {
    let folder = Folder::new();
    // The job's own shell dies at once, and the lock belongs to its child.
    folder.job(
        "[ -e tried ] && exec mkdir lock
        (trap 'sleep 1; rmdir lock; exit' TERM; mkdir lock tried; await never) > /dev/null 2>&1",
    );
    let call = folder.dittoq("run --timeout 3s --kill-after 1h --retries 1 sh job");
    call.run("x").quietly();
}

#[test]
fn a_job_that_exits_with_0_on_sigterm_has_still_timed_out() {
    let folder = Folder::new();
    folder.job("trap 'echo cleaned up; exit 0' TERM; await never 2> /dev/null");
    let ended = folder.dittoq("run --timeout 3s sh job").run("x");
    let said = "cleaned up\ndittoq: failed: line 1 \"x\": timed out after 3s";
    assert_eq!(ended.saying(1, said), "");
}

#[test]
fn the_loser_of_a_race_cleans_up_before_the_run_ends() {
    let folder = Folder::new();
    folder.job(
        "if mkdir first 2> /dev/null; then
            trap 'echo a line; sleep 0.3; touch cleaned; exit' TERM; touch ready; await never
        else
            await ready; echo winner
        fi",
    );
    let ended = folder.dittoq("run -j2 --hedge 50ms sh job").run("x");
    assert_eq!(ended.quietly(), "winner\n");
    assert!(folder.path("cleaned").exists());
}

#[test]
fn a_loser_keeps_its_slot_while_it_cleans_up() {
    let folder = Folder::new();
    folder.job(
        "if mkdir first 2> /dev/null; then
            trap 'echo $1 > cleaning; await a; await b; exit' TERM; touch ready; await never
        else
            await ready; sleep 0.1; touch $2; echo $1
        fi",
    );
    let call = folder.dittoq("run -j2 --hedge 50ms --kill-after 1h --expand sh job {%} {}");
    let mut running = call.with(|it| it.stdin(Stdio::piped())).start("");
    let mut list = running.child.stdin.take().unwrap();
    list.write_all(b"x\n").unwrap();
    folder.wait_for_lines("cleaning", 1);
    list.write_all(b"a\nb\n").unwrap();
    drop(list);
    let slots = running.wait().quietly();
    assert_eq!(slots.lines().count(), 3);
    assert!(!slots.contains(&folder.read("cleaning")), "{slots}");
}

#[test]
fn the_exit_status_counts_though_a_background_process_holds_the_output() {
    for (options, background, notice) in [
        ("", "(exec > /dev/null; await never)", ""),
        (
            "",
            "setsid sh -c 'while [ -d \"$PWD\" ]; do sleep 0.1; done'",
            "",
        ),
        ("--timeout 3s", "await never", "ended at the timeout"),
    ] {
        let folder = Folder::new();
        folder.job(&format!("echo out $1; {background} & exit $1"));
        let call = folder.dittoq(&format!("run -j2 {options} sh job"));
        let ended = call.run("0\n3\n");
        assert!(ended.stderr.contains(notice), "{}", ended.stderr);
        assert!(ended.stderr.contains("1 job succeeded, 1 failed"));
        assert_eq!(ended.saying(1, "exit status 3"), "out 0\n");
    }
}

#[test]
fn late_standard_output_is_waited_for_with_a_notice() {
    let folder = Folder::new();
    folder.job("{ await go; echo late; } &");
    let running = folder.dittoq("run sh job").start("x");
    running.wait_for_stderr("a process that a job left running");
    folder.write("go", "");
    assert_eq!(running.wait().saying(0, ""), "late\n");
}

#[test]
fn a_process_that_a_job_leaves_behind_survives_writing_to_standard_error() {
    let folder = Folder::new();
    folder.job(
        "[ $1 = first ] || { touch go; await survived; exit; }
        { await go; seq 99999 >&2 && touch survived; } > /dev/null &",
    );
    folder
        .dittoq("run -j1 sh job")
        .run("first\nsecond\n")
        .quietly();
}
