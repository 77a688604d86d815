//! What jobs inherit, which program runs, and what becomes of child processes.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;

use rustix::process::Signal;

use crate::support::{Folder, numbers, state_of, wait_until};

fn executable(folder: &Folder, name: &str, contents: &str) {
    // A shell writes it, since a file cannot run while a child of another test has it open.
    let line = format!("mkdir -p $(dirname {name}) && cat > {name}");
    folder.shell(&line).run(contents).quietly();
    fs::set_permissions(folder.path(name), Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn it_runs_the_program_that_xargs_would() {
    let folder = Folder::new();
    executable(&folder, "bare/tool", "echo bare $0 $1");
    executable(&folder, "broken/tool", "#!/no/such/interpreter\n");
    executable(&folder, "good/tool", "#!/bin/sh\necho good $0 $1");
    executable(&folder, "tool", "#!/bin/sh\necho here $0 $1");
    fs::create_dir_all(folder.path("folder/tool")).unwrap();
    for (path, program) in [
        ("bare", "tool"),
        ("good", "bare/tool"),
        ("broken:good", "tool"),
        ("folder:gone:good", "tool"),
        (":good", "tool"),
    ] {
        let run = |runner| folder.shell(&format!("PATH={path}:$PATH {runner} {program}"));
        let expected = run("xargs").run("x").quietly();
        assert_eq!(run("dittoq run").run("x").quietly(), expected, "{path}");
    }
    let named = folder.dittoq("run {} x").run("bare/tool");
    assert_eq!(named.quietly(), "bare bare/tool x\n");
    let broken = folder.dittoq("run broken/tool").run("x");
    broken.saying(1, r#"the interpreter that "broken/tool" names"#);
}

#[test]
fn a_program_that_moves_along_the_path_is_found_again() {
    let folder = Folder::new();
    executable(
        &folder,
        "old/tool",
        "#!/bin/sh\necho $0; [ ! -e old ] || mv old new",
    );
    let call = folder.shell("PATH=old:new:$PATH dittoq run -j1 tool");
    assert_eq!(call.run(numbers(2)).quietly(), "old/tool\nnew/tool\n");
}

#[test]
fn jobs_inherit_ignored_and_blocked_signals_as_under_xargs() {
    let folder = Folder::new();
    for inherited in [
        "",
        "--ignore-signal=INT,QUIT",
        "--ignore-signal=HUP,TERM,TSTP,XFSZ",
        "--ignore-signal=CHLD",
        "--block-signal=CHLD,USR1",
    ] {
        let masks = |runner| {
            let line = format!("env {inherited} {runner} grep -E '^Sig(Ign|Blk)'");
            let printed = folder.shell(&line).run("/proc/self/status").quietly();
            // The signals from 32 on include the C library's own.
            let mask = |line: &str| u64::from_str_radix(&line[8..], 16).unwrap() & 0x7fff_ffff;
            Vec::from_iter(printed.lines().map(mask))
        };
        assert_eq!(masks("dittoq run"), masks("xargs"), "{inherited}");
    }
}

#[test]
fn a_signal_that_was_ignored_stays_ignored() {
    let folder = Folder::new();
    folder.job("kill -s INT $PPID; kill -s HUP $PPID; sleep 0.1; echo $1");
    let call = folder.shell("trap '' INT HUP; exec dittoq run -j1 sh job");
    assert_eq!(call.run(numbers(3)).quietly(), numbers(3));
}

#[test]
fn ctrl_z_stops_the_jobs_too_and_they_continue_with_it() {
    let folder = Folder::new();
    let call = folder.shell("mkfifo go; exec dittoq run sh -c 'echo $$ > pids; exec cat $1' sh");
    let running = call.with(|it| it.process_group(0)).start("go");
    folder.wait_for_lines("pids", 1);
    let ids = [running.child.id().to_string(), folder.read("pids")];
    let stopped = || {
        ids.iter()
            .filter(|it| state_of(it.trim()) == Some('T'))
            .count()
    };
    for _ in 0..2 {
        running.signal_group(Signal::TSTP);
        wait_until("both stop", || stopped() == 2);
        running.signal_group(Signal::CONT);
        wait_until("both continue", || stopped() == 0);
    }
    folder.write("go", "done");
    assert_eq!(running.wait().quietly(), "done");
}

#[test]
fn ctrl_z_does_not_stop_it_where_no_shell_could_continue_it() {
    let folder = Folder::new();
    folder.job("kill -s TSTP $PPID; sleep 0.1; echo $1");
    let call = folder.shell("exec setsid dittoq run -j1 sh job");
    assert_eq!(call.run(numbers(3)).quietly(), numbers(3));
}

#[test]
fn as_a_container_s_first_process_it_reaps_orphans_and_exits_on_sigterm() {
    const CONTAINER: &str = "unshare --map-root-user --pid --fork --kill-child --mount-proc";
    let folder = Folder::new();
    if folder.shell(&format!("{CONTAINER} true")).run("").status != 0 {
        return eprintln!("skipped: this machine allows no process namespace");
    }
    folder.job(
        "orphan=$(sleep 0.1 > /dev/null 2>&1 & echo $!)
        while [ -e /proc/$orphan ]; do sleep 0.02; done
        echo reaped by $PPID; kill $PPID; sleep 0.1",
    );
    let call = folder.shell(&format!("exec {CONTAINER} dittoq run sh job"));
    let ended = call.run("x");
    assert_eq!(ended.signal, None);
    assert_eq!(ended.saying(143, "interrupted"), "reaped by 1\n");
}
