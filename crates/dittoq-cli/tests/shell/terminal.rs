//! `dittoq run` on a terminal.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex};
use std::thread;

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};

use crate::support::{Folder, numbers, wait_until};

/// The user's end of a new terminal, and the program's.
fn open_terminal() -> (File, File) {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let near = pty::openpt(flags).unwrap();
    pty::grantpt(&near)
        .and_then(|()| pty::unlockpt(&near))
        .unwrap();
    let name = pty::ptsname(&near, []).unwrap();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let far = rustix::fs::open(OsStr::from_bytes(name.as_bytes()), flags, Mode::empty()).unwrap();
    (near.into(), far.into())
}

/// Runs three jobs on a terminal. The last one ends once `is_ready` accepts what has been written.
fn written(options: &str, is_ready: impl Fn(&str) -> bool) -> String {
    let (mut near, far) = open_terminal();
    let folder = Folder::new();
    folder.job("[ $1 != 3 ] || { await go; sleep 0.3; }; echo out $1");
    let call = folder.dittoq(&format!("run -k {options} sh job"));
    let call = call.with(|it| {
        it.stdout(far.try_clone().unwrap())
            .stderr(far)
            .env("TERM", "xterm")
    });
    let running = call.start(numbers(3));

    let bytes = Arc::new(Mutex::new(Vec::new()));
    let text = || String::from_utf8_lossy(&bytes.lock().unwrap()).into_owned();
    let sink = Arc::clone(&bytes);
    let reader = thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(read @ 1..) = near.read(&mut buffer) {
            sink.lock().unwrap().extend(&buffer[..read]);
        }
    });
    wait_until("the terminal shows it", || is_ready(&text()));
    folder.write("go", "");
    assert_eq!(running.wait().status, 0);
    reader.join().unwrap();
    text()
}

#[test]
fn the_bar_counts_jobs_and_leaves_only_their_output() {
    let written = written("", |text| text.contains("2/3 jobs"));
    let erase_line = "\r\x1b[2K";
    let lines = written
        .split("\r\n")
        .map(|it| it.rsplit(erase_line).next().unwrap());
    assert_eq!(
        Vec::from_iter(lines),
        ["out 1", "out 2", "out 3", ""],
        "{written:?}"
    );
}

#[test]
fn the_bar_can_be_turned_off() {
    let written = written("--no-progress", |text| text.contains("out 2"));
    assert_eq!(written, "out 1\r\nout 2\r\nout 3\r\n");
}

#[test]
fn a_job_that_asks_for_the_terminal_fails_and_does_not_hang() {
    let folder = Folder::new();
    // What the system does to a group in the background when one of it reads the terminal.
    folder.job("echo $$ > pids; kill -s TTIN 0");
    let ended = folder.dittoq("run --retries 3 sh job").run("x");
    ended.saying(
        1,
        "asked for the terminal, as for a password, and jobs have none\n",
    );
    folder.wait_for_deaths("pids");
}

#[test]
fn text_that_looks_like_a_placeholder_runs_only_if_the_user_agrees() {
    for (answer, status) in [("y\n", 0), ("n\n", 2), ("\n", 2), ("\x04", 2)] {
        let (folder, (mut near, far)) = (Folder::new(), open_terminal());
        folder.write("a.txt", "");
        folder.write("list", "a.txt");
        let call = folder.shell("exec setsid -wc sh -c 'dittoq run mv {} {.}.md < list'");
        let call = call.with(|it| it.stdin(far.try_clone().unwrap()).stderr(far));
        let running = call.start("");
        let (mut shown, mut byte) = (Vec::new(), [0]);
        while !shown.ends_with(b"[y/N] ") {
            near.read_exact(&mut byte).expect("it should ask");
            shown.extend(byte);
        }
        assert!(folder.path("a.txt").exists());
        near.write_all(answer.as_bytes()).unwrap();
        assert_eq!(running.wait().status, status);
        assert_eq!(folder.path("{.}.md").exists(), status == 0);
    }
}
