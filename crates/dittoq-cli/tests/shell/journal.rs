//! `dittoq run --journal`, through kills, torn files and full disks.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::{Folder, numbers, sorted};

const ECHO: &str = "run --journal j echo";
/// The bytes of one record.
const RECORD: usize = 42;

fn records(folder: &Folder) -> usize {
    folder.read("j").lines().skip(2).count()
}

#[test]
fn the_same_command_runs_only_what_had_not_finished() {
    let folder = Folder::new();
    folder.job("echo $1 >> ran; [ $1 != 2 ] || exit 1; [ $1 != 4 ] || await go; echo $1");
    let call = || folder.dittoq("run -j1 --journal j sh job");
    let running = call().start(numbers(5));
    folder.wait_for_lines("ran", 4);
    folder.wait_for_lines("j", 4);
    running.signal(Signal::KILL);
    assert_eq!(running.wait().stdout, "1\n3\n");

    folder.job("echo $1");
    let dry = folder.dittoq("run --dry-run --journal j sh job");
    let left = dry.run(numbers(5)).quietly();
    assert_eq!(left, "sh job 2\nsh job 4\nsh job 5\n");
    let ended = call().run(numbers(5));
    let printed = ended.saying(0, "3 jobs succeeded, 2 had finished earlier");
    assert_eq!(printed, "2\n4\n5\n");
}

/// `DITTOQ_CASES` multiplies the number of kills.
#[test]
fn a_kill_at_any_moment_loses_no_job_and_repeats_one_output_at_most() {
    let times = std::env::var("DITTOQ_CASES").map_or(1, |it| it.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..times {
        let (folder, list) = (Folder::new(), numbers(600));
        let call = || folder.shell("exec dittoq run -j4 --journal j echo >> out");
        let mut kills = 0;
        for round in 0..30 {
            let before = records(&folder);
            let running = call().start(&list);
            // Every other kill may come while the journal is being made or read.
            if round % 2 == 1 {
                folder.wait_for_lines("j", 2 + (before + 1).min(600));
            }
            thread::sleep(Duration::from_micros(random.u64(..8000)));
            running.signal(Signal::KILL);
            kills += usize::from(running.wait().signal.is_some());
            assert!(records(&folder) >= before);
        }
        assert_eq!(call().run(&list).status, 0);
        let printed = folder.read("out");
        let distinct = String::from_iter(BTreeSet::from_iter(printed.split_inclusive('\n')));
        assert_eq!(sorted(&distinct), list);
        assert!(kills > 0 && printed.lines().count() <= 600 + kills);
        assert_eq!(records(&folder), 600);
    }
}

#[test]
fn a_journal_torn_at_any_byte_is_mended() {
    let folder = Folder::new();
    let call = || folder.dittoq("run -j1 --journal j echo").run("1\n2\n");
    call().quietly();
    let whole = folder.read("j");
    for length in 0..=whole.len() {
        folder.write("j", &whole[..length]);
        let ended = call();
        // A record that lacks only its newline counts.
        let lost = (whole.len() - length).saturating_sub(1).div_ceil(RECORD);
        let expected = ["", "2\n", "1\n2\n"][lost.min(2)];
        assert_eq!(
            (ended.status, ended.stdout.as_str()),
            (0, expected),
            "{length}"
        );
        assert!(!ended.stderr.contains("damaged"));
        assert_eq!(folder.read("j"), whole, "{length}");
    }
}

#[test]
fn a_damaged_record_is_named_and_only_its_job_runs_again() {
    let folder = Folder::new();
    folder
        .dittoq("run -k --journal j echo")
        .run(numbers(3))
        .quietly();
    let mut journal = folder.read("j").into_bytes();
    let second = journal.len() - 2 * RECORD;
    journal[second] = if journal[second] == b'0' { b'1' } else { b'0' };
    // What a power cut leaves of blocks that were never written.
    journal.extend([0; 5000]);
    folder.write("j", journal);
    let ended = folder.dittoq(ECHO).run(numbers(3));
    assert_eq!(ended.saying(0, "j:4: this record is damaged"), "2\n");
    assert_eq!(folder.dittoq(ECHO).run(numbers(3)).stdout, "");
}

#[test]
fn the_list_may_change_between_runs_and_repeats_count() {
    let folder = Folder::new();
    folder.dittoq(ECHO).run("a\nb\na\n").quietly();
    let ended = folder.dittoq(ECHO).run("c\r\na\r\na\r\na\r\nb");
    assert_eq!(sorted(&ended.saying(0, "3 had finished")), "a\nc\n");
}

#[test]
fn a_file_that_is_not_this_command_s_journal_is_refused_and_left_alone() {
    let folder = Folder::new();
    folder
        .dittoq("run --journal j echo 'a b'")
        .run("x")
        .quietly();
    let own = folder.read("j");
    for (contents, cause) in [
        (own.as_str(), r#"its command:  "echo" "a b" "{}""#),
        ("my notes\n", "not a dittoq journal"),
        ("my notes", "not a dittoq journal"),
        ("dittoq journal 2\nanything", "version 2"),
        ("dittoq journal 1\nanything\n", "line 2"),
    ] {
        folder.write("j", contents);
        let call = folder.dittoq("run --journal j echo a b");
        call.run("y").refusing(cause);
        assert_eq!(folder.read("j"), contents);
    }
    for (path, cause) in [(".", "regular file"), ("gone/j", "gone/j: cannot open")] {
        let call = folder.dittoq(&format!("run --journal {path} echo"));
        call.run("y").refusing(cause);
    }
    let call = folder.shell("dittoq run --journal same echo > same");
    call.run("y").refusing("standard output");
}

#[test]
fn two_runs_cannot_share_a_journal() {
    let folder = Folder::new();
    folder.job("echo $1 >> ran; await go");
    let call = || folder.dittoq("run --journal j sh job");
    let first = call().start("a");
    folder.wait_for_lines("ran", 1);
    call().run("b").refusing("in use by another run");
    folder.write("go", "");
    first.wait().quietly();
    assert_eq!(folder.read("ran"), "a\n");
}

#[test]
fn a_journal_that_cannot_grow_stops_the_run_and_resumes() {
    let folder = Folder::new();
    let call = folder.shell("ulimit -f 1; dittoq run -k --journal j echo");
    let first = call
        .run(numbers(60))
        .saying(2, "j: cannot write the journal");
    let second = folder.dittoq("run -k --journal j echo").run(numbers(60));
    let second = second.saying(0, "had finished earlier");
    // The job whose record did not fit had been printed.
    let (once, twice) = first.trim_end().rsplit_once('\n').unwrap();
    assert!(second.starts_with(twice));
    assert_eq!(format!("{once}\n{second}"), numbers(60));
}

#[test]
fn output_that_does_not_fit_is_taken_back_and_not_recorded() {
    let folder = Folder::new();
    let line = "dittoq run -k --journal j printf '%0300d\\n'";
    let full = folder.shell(&format!("{line} > /dev/full")).run(numbers(9));
    full.refusing("cannot write to standard output: No space left on device");
    assert_eq!(records(&folder), 0);

    let limited = folder.shell(&format!("ulimit -f 2; {line} >> out"));
    limited
        .run(numbers(9))
        .refusing("cannot write to standard output");
    let resumed = folder.shell(&format!("{line} >> out")).run(numbers(9));
    resumed.saying(0, "had finished earlier");
    let expected = String::from_iter((1..=9).map(|number| format!("{number:0300}\n")));
    assert_eq!(folder.read("out"), expected);
}

#[test]
fn emptying_the_earlier_output_is_pointed_out() {
    let folder = Folder::new();
    let run = |redirect| {
        let call = folder.shell(&format!("dittoq {ECHO} {redirect} out"));
        call.run("x").stderr
    };
    assert_eq!(run(">"), "");
    assert!(!run(">>").contains("redirect with >>"));
    assert!(run(">").contains("redirect with >>"));
}

#[test]
fn version_1_is_read() {
    let folder = Folder::new();
    folder.write("j", include_str!("fixtures/chain-v1.journal"));
    let config = r#"run.stages = ["split", "show"]
        channels.split.command = ["printf", '%s-1\n%s-2\n', "{}", "{}"]
        channels.show.command = ["echo", "é"]"#;
    folder.write("my.toml", config);
    let call = folder.dittoq("run -k --config my.toml --journal j");
    let printed = call.run("a\na\nb\n").saying(0, "3 had finished earlier");
    assert_eq!(printed, "é a-1\né b-2\n");
}
