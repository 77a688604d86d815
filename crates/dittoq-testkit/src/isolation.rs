//! Tests that need a process of their own, for its environment, its recorder or its memory.

use std::ffi::OsStr;
use std::process::Command;

const INSIDE: &str = "DITTOQ_TEST_ISOLATED";

/// Runs the calling test again, alone in a new process that has `variables`, and `body` there.
pub fn isolated(variables: &[(&str, &OsStr)], body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let thread = std::thread::current();
    let test = thread.name().expect("a thread named after the test");
    let output = Command::new(std::env::current_exe().unwrap())
        .args([test, "--exact"])
        .env(INSIDE, "1")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(stdout.contains("ok. 1 passed"), "{stdout}{stderr}");
}

/// Waits for something that another thread brings about.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    for _ in 0..3000 {
        if holds() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    panic!("it did not happen in 30 s");
}
