//! `dittoq soak` and `dittoq bench`, and a saved witness in `dittoq check`.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};

use dittoq::audit::{Audited, Collection, Model, Recorder, Verdict};
use dittoq::{Config, Strategy};
use dittoq_testkit::mutants::Swaps;
use rustix::process::{Pid, Signal, kill_process};

fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dittoq"));
    command.args(line.split(' '));
    command
}

/// The exit status, and all that it printed.
fn dittoq(line: &str) -> (i32, String) {
    let output = command(line).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), text)
}

/// The words of each row of the table.
fn rows(text: &str) -> Vec<Vec<&str>> {
    let rows = text
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()));
    let names_one = |word: &&str| word.parse::<Strategy>().is_ok();
    rows.filter(|row| row.first().is_some_and(names_one))
        .collect()
}

fn number(cell: &str) -> u64 {
    cell.replace(',', "").parse().unwrap()
}

#[test]
fn soak_checks_every_strategy_with_every_recorder_and_cancels_calls() {
    let (status, text) = dittoq("soak --duration 3s --threads 8");
    assert_eq!(status, 0, "{text}");
    let rows = rows(&text);
    assert_eq!(rows.len(), Strategy::ALL.len() * Recorder::ALL.len());
    assert!(rows.iter().all(|row| number(row[2]) > 0), "{text}");
    assert!(rows.iter().any(|row| number(row[5]) > 0), "{text}");
    let total = text.split("No violation in ").nth(1).unwrap();
    let total = number(total.split(' ').next().unwrap());
    assert_eq!(total, rows.iter().map(|row| number(row[2])).sum::<u64>());
}

#[test]
fn soak_keeps_to_what_was_chosen_however_short_the_time() {
    let (status, text) = dittoq("soak -d 1ns -s SET_STACK,lock-free,set-stack --recorder counter");
    let chosen = Vec::from_iter(rows(&text).iter().map(|row| (row[0], row[1])));
    assert_eq!(status, 0, "{text}");
    assert_eq!(chosen, [("set-stack", "counter"), ("lock-free", "counter")]);
}

#[test]
fn an_interrupted_soak_reports_what_it_has() {
    let mut soak = command("soak -d 1h")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdout, mut text) = (BufReader::new(soak.stdout.take().unwrap()), String::new());
    stdout.read_line(&mut text).unwrap();
    kill_process(Pid::from_child(&soak), Signal::TERM).unwrap();
    stdout.read_to_string(&mut text).unwrap();
    assert_eq!(soak.wait().unwrap().signal(), Some(Signal::TERM.as_raw()));
    assert!(text.contains("not checked"), "{text}");
}

#[test]
fn bench_ranks_every_strategy_and_prints_a_config_for_the_winner() {
    let (status, text) = dittoq("bench -d 5ms --rounds 2 --capacity 64");
    assert_eq!(status, 0, "{text}");
    let rows = rows(&text);
    assert_eq!(rows.len(), Strategy::ALL.len());
    assert!(rows.iter().rev().is_sorted_by_key(|row| number(row[1])));
    let config: Config = text[text.find("[defaults]").unwrap()..].parse().unwrap();
    let settings = config.settings("any");
    assert_eq!(settings.strategy().name(), rows[0][0]);
    assert_eq!(settings.capacity().limit(), Some(64));
}

#[test]
fn bench_runs_the_shape_that_it_is_given() {
    for (shape, echo) in [
        ("--senders 3 --receivers 1 --threads", "3×1 on threads"),
        (
            "--task-size 100 --batch 7",
            "256-byte plain tasks, 7 a call",
        ),
        ("--task-size 5000 --threads --batch 2", "5000-byte heap"),
        ("--heap --capacity Unbounded", "unbounded, 8-byte heap"),
    ] {
        let (status, text) = dittoq(&format!("bench -d 5ms --rounds 1 -s set-array {shape}"));
        assert!(status == 0 && text.contains(echo), "{text}");
    }
    let (_, text) = dittoq("bench -d 5ms --rounds 1 --receivers 1 --work 1ms --order fifo --exact");
    let mut rows = rows(&text);
    rows.sort();
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row[0])),
        ["array", "crossbeam", "lock-free"]
    );
    // The work is calibrated first, and a busy machine makes that inexact.
    assert!(rows.iter().all(|row| number(row[1]) <= 3000), "{text}");
}

#[test]
fn bad_options_are_refused_by_name() {
    for (line, complaint) in [
        ("soak -s set-qeue", "did you mean \"set-queue\""),
        ("soak --recorder w", "algorithm-w"),
        ("soak -d 0s", "more than zero"),
        ("soak -d 5", "--duration"),
        ("soak -d 999years", "a year at most"),
        ("soak --threads 1", "--threads"),
        ("soak --witness no/such/folder", "its folder does not exist"),
        ("soak --witness .", "this is a folder"),
        ("bench --senders 0", "--senders"),
        ("bench --capacity 0", "unbounded"),
        ("bench --task-size 9999999", "--task-size"),
        ("bench -s set-stack --exact", "rule out every strategy"),
    ] {
        let (status, text) = dittoq(line);
        assert!(status == 2 && text.contains(complaint), "{line}: {text}");
    }
}

#[test]
fn check_confirms_and_draws_a_saved_witness() {
    let queue = Audited::builder("swaps", Model::QUEUE).build(Swaps::nth(1));
    (0..2).for_each(|task| queue.put(task));
    while queue.take().is_some() {}
    let Verdict::Violated(violation) = queue.audit().verdict() else {
        panic!("the swap went unnoticed");
    };
    let folder = tempfile::tempdir().unwrap();
    violation.save(folder.path().join("witness.jsonl")).unwrap();

    let mut check = command("check --model queue --timeline witness.svg -- witness.jsonl");
    let output = check.current_dir(&folder).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stdout).contains(violation.reason()));
    let drawing = std::fs::read_to_string(folder.path().join("witness.svg")).unwrap();
    assert!(drawing.contains("<svg") && drawing.contains("put 0"));
}
