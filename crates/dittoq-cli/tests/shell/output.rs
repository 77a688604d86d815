//! What `dittoq run` prints.

use std::fs;
use std::io::Read;
use std::process::Stdio;

use crate::support::{Folder, numbers, sorted, wait_until};

#[test]
fn outputs_of_jobs_that_overlap_are_not_mixed() {
    let folder = Folder::new();
    folder.job("echo $1; echo $1 >&2; touch $1; await 1; await 2; await 3; echo $1; echo $1 >&2");
    let ended = folder.dittoq("run -j3 sh job").run(numbers(3));
    assert_eq!(ended.stdout, ended.stderr);
    assert_eq!(sorted(&ended.stdout), "1\n1\n2\n2\n3\n3\n");
    let lines = Vec::from_iter(ended.stdout.lines());
    assert!(lines.chunks(2).all(|it| it[0] == it[1]), "{lines:?}");
}

#[test]
fn a_quick_job_is_printed_before_a_slow_one_unless_order_is_kept() {
    let folder = Folder::new();
    folder.job("[ $1 = slow ] && await go; echo $1; echo $1 >> ran");
    let running = folder.dittoq("run -j2 sh job").start("slow\nquick\n");
    wait_until("one is printed", || running.stdout() == "quick\n");
    folder.write("go", "");
    assert_eq!(running.wait().quietly(), "quick\nslow\n");

    let folder = Folder::new();
    folder.job("[ $1 = 1 ] && await 20; echo $1; touch $1; [ $1 != 7 ]");
    let ended = folder.dittoq("run -j2 -k sh job").run(numbers(20));
    assert_eq!(
        ended.saying(1, "line 7"),
        numbers(20).replace("\n7\n", "\n")
    );
}

#[test]
fn large_output_is_printed_whole_and_not_held_in_memory() {
    const MEBIBYTES: usize = 48;
    let folder = Folder::new();
    folder.job(&format!("yes $1 | head -c {}", MEBIBYTES << 20));
    let call = folder.dittoq("run -j2 -k sh job");
    let mut running = call.with(|it| it.stdout(Stdio::piped())).start("a\nb\n");
    let mut stdout = running.child.stdout.take().unwrap();
    let mut block = vec![0; 1 << 20];
    for (line, is_last) in [("a\n", false), ("b\n", true)] {
        let expected = line.repeat(block.len() / 2);
        for left in (0..MEBIBYTES).rev() {
            if is_last && left == 1 {
                let peak = peak_kibibytes(running.child.id());
                assert!(peak < MEBIBYTES << 10, "{peak} KiB");
            }
            stdout.read_exact(&mut block).unwrap();
            assert!(block == expected.as_bytes());
        }
    }
    assert_eq!(stdout.read(&mut block).unwrap(), 0);
    running.wait().quietly();
}

fn peak_kibibytes(process: u32) -> usize {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let peak = status.split_once("VmHWM:").unwrap().1;
    peak.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn output_that_cannot_be_kept_fails_its_job_alone() {
    let folder = Folder::new();
    let call = folder.dittoq("run -- head -c {} /dev/zero");
    let ended = call.with(|it| it.env("TMPDIR", "gone")).run("100000\n3\n");
    let cause = r#"line 1 "100000": cannot keep the output in gone"#;
    assert_eq!(ended.saying(1, cause), "\0\0\0");
}

#[test]
fn failed_lines_are_listed_with_what_they_printed() {
    let folder = Folder::new();
    folder.job("echo out $1; case $1 in bad) printf oops >&2; exit 3;; *shot) kill -9 $$;; esac");
    let ended = folder
        .dittoq("run -j1 sh job")
        .run("good\n\nbad\n\x1bshot\n");
    assert_eq!((ended.status, ended.stdout.as_str()), (1, "out good\n"));
    let expected = "out bad\noops\n\
        dittoq: failed: line 3 \"bad\": exit status 3\n\
        out \x1bshot\n\
        dittoq: failed: line 4 \"\\u{1b}shot\": killed by signal 9\n\
        dittoq: 1 job succeeded, 2 failed\n";
    assert_eq!(ended.stderr, expected);
}

#[test]
fn every_failure_is_listed_though_the_reader_lags() {
    let folder = Folder::new();
    let call = folder.shell("dittoq run -- ./{} 2>&1 | { sleep 1; grep -c 'cannot start'; }");
    assert_eq!(call.run(numbers(3000)).quietly(), "3000\n");
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let folder = Folder::new();
    for (options, first) in [("", "y\n"), ("-k", "y\n"), ("--dry-run", "echo y\n")] {
        let line = format!("yes | {{ dittoq run {options} echo; echo $? > status; }} | head -1");
        assert_eq!(folder.shell(&line).run("").quietly(), first);
        assert_eq!(folder.read("status"), "141\n", "{options}");
    }
}

#[test]
fn a_closed_pipe_kills_the_jobs_that_are_running() {
    let folder = Folder::new();
    folder.job("if [ $1 = hang ]; then echo $$ > pids; await never; else await go; seq 99999; fi");
    let call = folder.dittoq("run -j2 sh job");
    let mut running = call.with(|it| it.stdout(Stdio::piped())).start("hang\nx\n");
    folder.wait_for_lines("pids", 1);
    drop(running.child.stdout.take());
    folder.write("go", "");
    let ended = running.wait();
    assert_eq!((ended.status, ended.stderr.as_str()), (141, ""));
    folder.wait_for_deaths("pids");
}
