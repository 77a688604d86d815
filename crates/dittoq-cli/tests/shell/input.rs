//! How `dittoq run` turns its input and its arguments into commands.

use std::io::Write;
use std::process::Stdio;

use crate::support::{Folder, numbers, sorted, wait_until};

const BRACKETS: &str = "run -k -- printf '[%s]'";

#[test]
fn hashing_a_folder_matches_sha256sum() {
    let folder = Folder::new();
    let names = ["a b", "new\nline", "$(x)", "-n", "é'\"", "tail\r", " "];
    names.iter().for_each(|name| folder.write(name, name));
    let hash = |tool| {
        let line = format!("find . -type f -print0 | {tool} sha256sum");
        sorted(&folder.shell(&line).run("").quietly())
    };
    assert_eq!(hash("dittoq run -0 --"), hash("xargs -0"));
    assert_eq!(hash("dittoq run -0 --").lines().count(), names.len());
}

#[test]
fn what_editors_add_gives_the_same_jobs() {
    for list in [
        "a\nb c\n",
        "a\nb c",
        "a\r\nb c\r\n",
        "\u{feff}a\r\n\r\nb c\r",
        "\u{feff}\n\na\n \t\nb c\n\n",
    ] {
        let printed = Folder::new().dittoq(BRACKETS).run(list).quietly();
        assert_eq!(printed, "[a][b c]", "{list:?}");
    }
    assert_eq!(Folder::new().dittoq(BRACKETS).run("").quietly(), "");
}

#[test]
fn a_line_is_one_argument_whatever_it_holds() {
    let lines: [&[u8]; 6] = [
        b"  two  words ",
        b"'single' \"double\" back\\slash",
        b"$(touch ran) `touch ran`; touch ran",
        b"* ~ $HOME {}",
        b"\xff\xfe not UTF-8 \xc3",
        b"--help",
    ];
    let folder = Folder::new();
    let ended = folder.dittoq(BRACKETS).run(lines.join(&b'\n'));
    let expected = [b"[", &lines.join(&b"]["[..])[..], b"]"].concat();
    assert_eq!(ended.bytes, expected);
    assert!(!folder.path("ran").exists());
}

#[test]
fn with_nuls_every_other_byte_belongs_to_the_line() {
    let call = Folder::new();
    let ended = call
        .dittoq("run -0k printf [%s]")
        .run("\u{feff}a\r\n\0 \0\0b");
    assert_eq!(ended.quietly(), "[\u{feff}a\r\n][ ][b]");
}

#[test]
fn the_line_takes_the_place_of_every_placeholder() {
    let folder = Folder::new();
    let ended = folder.dittoq("run -- echo {}.in x {}-{}").run("a{}");
    assert_eq!(ended.quietly(), "a{}.in x a{}-a{}\n");
    assert_eq!(folder.dittoq("run -- {} hi").run("echo").quietly(), "hi\n");
}

#[test]
fn jobs_cannot_eat_the_list() {
    let folder = Folder::new();
    let list = numbers(3) + &"\n".repeat(100_000) + "4\n";
    let call = folder.job("cat; echo $1").dittoq("run -k sh job");
    assert_eq!(call.run(list).quietly(), numbers(4));
}

#[test]
fn a_missing_command_is_refused_before_any_line_is_read() {
    let folder = Folder::new();
    folder.write("plain", "");
    for (arguments, cause) in [
        ("run", "no command to run"),
        (
            "run -- no-such-tool",
            r#"not found in PATH: "no-such-tool""#,
        ),
        ("run -- ./gone", r#"command not found: "./gone""#),
        ("run -- 'echo hi'", "no shell splits it"),
        ("run -- ./plain", "is not an executable file"),
        ("run -- /", "is not an executable file"),
    ] {
        folder.dittoq(arguments).run("").refusing(cause);
    }
}

#[test]
fn a_bad_line_ends_the_list_and_the_lines_before_it_run() {
    let longest = "x".repeat(128 * 1024 - 1);
    let folder = Folder::new();
    let run = |list: &[u8]| folder.job("echo ${#1}").dittoq("run -k sh job").run(list);
    let ended = run(format!("a\n{longest}\n\n{longest}x\nb\n").as_bytes());
    assert_eq!(ended.saying(2, "line 4 is too long"), "1\n131071\n");
    assert_eq!(run(b"a\nb\0c\0").saying(2, "pass -0"), "1\n");
    run(b"a\rb\r").refusing("CR alone");
    assert_eq!(run(b"a\rb\r\n").quietly(), "3\n");
    run(b"\xff\xfea\0\n\0").refusing("UTF-16");
    (folder.shell("dittoq run echo < .").run("")).refusing("cannot read line 1");
}

#[test]
fn a_line_runs_as_soon_as_it_comes() {
    let folder = Folder::new();
    let call = folder.dittoq("run -k echo");
    let mut running = call.with(|it| it.stdin(Stdio::piped())).start("");
    let mut list = running.child.stdin.take().unwrap();
    for count in 1..=3 {
        writeln!(list, "{count}").unwrap();
        wait_until("it is printed", || running.stdout() == numbers(count));
    }
    drop(list);
    assert_eq!(running.wait().quietly(), numbers(3));
}

#[test]
fn input_is_read_only_a_little_ahead_of_the_jobs() {
    let folder = Folder::new();
    let list = "a line\n".repeat(1_000_000);
    let running = folder.dittoq("run -j2 echo").start(list);
    wait_until("some jobs have run", || running.stdout().len() > 700);
    let ahead = running
        .input_read()
        .saturating_sub(running.stdout().len() as u64);
    assert!(ahead < 100_000, "{ahead} bytes");
}

#[test]
fn a_dry_run_prints_commands_that_a_shell_would_read_back() {
    let folder = Folder::new();
    let list = b"a b\n$(touch ran)'\"\n\xff\n";
    let dry = folder.dittoq("run --dry-run -- printf '[%s]'").run(list);
    let real = folder.dittoq(BRACKETS).run(list);
    assert_eq!(folder.shell("sh").run(dry.bytes).bytes, real.bytes);

    let dry = folder.dittoq("run --dry-run --journal j touch").run("ran");
    assert_eq!(dry.quietly(), "touch ran\n");
    assert!(!folder.path("ran").exists() && !folder.path("j").exists());
}
