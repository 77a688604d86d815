//! The checksum example against the real `sha256sum`.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::process::Command;

use dittoq::Strategy;
use tempfile::TempDir;

use crate::support::*;

const ODD_NAMES: [&[u8]; 10] = [
    b"back\\slash",
    b"new\nline",
    b"carriage\rreturn",
    b"all\\n\n\r\\",
    b"latin-\xe9\xff",
    b" spaces  and\ttab ",
    b"*star",
    b"--config",
    b"\"quotes' $(and) `more`",
    "файл-文件".as_bytes(),
];

/// A scratch directory, where the commands run.
struct Folder(TempDir);

impl Folder {
    /// One that holds `tree`, with all that a walk may meet.
    fn with_tree() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let at = |path: &str| folder.0.path().join(path);
        let mut rng = fastrand::Rng::with_seed(2);
        for number in 0..120 {
            let name = format!("tree/{}/{}/{number}", number % 3, number % 7);
            let bytes: Vec<_> = (0..rng.usize(..300)).map(|_| rng.u8(..)).collect();
            folder.write(name, bytes);
        }
        for name in ODD_NAMES.map(OsStr::from_bytes) {
            folder.write(at("tree/odd").join(name), name.as_bytes());
            folder.write(at("tree/odd folders").join(name).join("file"), "inside");
        }
        folder.write("tree/.hidden", "");
        folder.write("tree/several buffers", vec![7; (256 << 10) + 1]);
        folder.write("outside/file", "no link leads here");
        fs::create_dir(at("tree/empty")).unwrap();
        fs::hard_link(at("tree/0/0/0"), at("tree/hard link")).unwrap();
        symlink("../outside", at("tree/to folder")).unwrap();
        symlink("../outside/file", at("tree/to file")).unwrap();
        symlink("nowhere", at("tree/dangling")).unwrap();
        symlink(".", at("tree/loop")).unwrap();
        UnixListener::bind(at("tree/socket")).unwrap();
        (folder.run(Command::new("mkfifo"), &["tree/fifo"])).assert_says(0, &[]);
        folder
    }

    fn write(&self, path: impl AsRef<OsStr>, content: impl AsRef<[u8]>) {
        let path = self.0.path().join(path.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn run(&self, mut command: Command, arguments: &[&str]) -> Run {
        Run::of(command.current_dir(&self.0).args(arguments))
    }

    fn checksum(&self, arguments: &[&str]) -> Run {
        self.run(example("checksum"), arguments)
    }

    fn sha256sum(&self, paths: &[&str]) -> Vec<String> {
        let arguments = [paths, &["-type", "f", "-exec", "sha256sum", "{}", "+"]].concat();
        let run = self.run(Command::new("find"), &arguments);
        run.assert_says(0, &[]);
        run.lines()
    }
}

#[test]
fn with_no_config_it_prints_what_sha256sum_does_and_sums_up_each_channel() {
    let folder = Folder::with_tree();
    let run = folder.checksum(&["tree"]);
    assert_eq!(run.lines(), folder.sha256sum(&["tree"]));
    run.assert_says(0, &["143 files"]);
    let rows = run.stderr.lines().skip(2);
    let rows: Vec<Vec<_>> = rows
        .map(|it| it.split_whitespace().take(4).collect())
        .collect();
    let row = |name, completed| [name, "set-array", completed, "0"];
    assert_eq!(
        rows,
        [row("walk", "38"), row("hash", "143"), row("report", "143")]
    );
}

#[test]
fn every_strategy_prints_each_file_once_however_often_handlers_run() {
    let folder = Folder::with_tree();
    let expected = folder.sha256sum(&["tree"]);
    for strategy in Strategy::ALL {
        let config = format!(
            "[defaults]\nstrategy = '{strategy}'\ncapacity = 2\nworkers = 8\n\
             duplicates = 'run'\nhedge = '1us'\nhedge_budget = '100%'"
        );
        folder.write("dittoq.toml", config);
        let run = folder.checksum(&["--config", "dittoq.toml", "tree"]);
        run.assert_says(0, &[&format!("hash     {strategy} ")]);
        assert_eq!(run.lines(), expected, "{strategy}");
    }
}

#[test]
fn paths_are_printed_as_they_were_written() {
    let folder = Folder::with_tree();
    let absolute = folder.0.path().join("tree/odd");
    let paths = [
        "./tree/0/",
        "tree//1/../2",
        "outside/file",
        absolute.to_str().unwrap(),
    ];
    assert_eq!(folder.checksum(&paths).lines(), folder.sha256sum(&paths));
}

#[test]
fn paths_that_overlap_or_repeat_give_each_file_once() {
    let folder = Folder::with_tree();
    let expected = folder.sha256sum(&["tree"]);
    for paths in [
        &["tree", "tree"][..],
        &["tree", "./tree/", "outside/../tree", "tree/loop/"],
        &["tree", "tree/0", "tree/0/0/0", "tree/hard link"],
        &["tree/0/0/0", "tree/0/0/0", "tree/0", "tree"],
    ] {
        assert_eq!(folder.checksum(paths).lines(), expected, "{paths:?}");
    }
}

#[test]
fn a_link_or_a_pipe_that_is_an_argument_is_skipped_and_named() {
    let folder = Folder::with_tree();
    let skipped = [
        "tree/to file",
        "tree/to folder",
        "tree/dangling",
        "tree/fifo",
    ];
    let run = folder.checksum(&[&skipped[..], &["outside"]].concat());
    run.assert_says(0, &skipped);
    assert_eq!(run.lines(), folder.sha256sum(&["outside"]));
}

#[test]
fn what_cannot_be_read_is_reported_and_the_rest_finish() {
    let folder = Folder::with_tree();
    let mut expected = folder.sha256sum(&["tree"]);
    folder.write("tree/secret", "");
    folder.write("tree/shut/file", "");
    folder.write("tree/names only/file", "");
    folder.write("tree/no names/known", "");
    expected.extend(folder.sha256sum(&["tree/no names/known"]));
    expected.sort();

    // Permissions do not bind root, so then another user runs a copy that is within reach.
    let copy = [executable("checksum").to_str().unwrap(), "checksum"];
    folder.run(Command::new("cp"), &copy).assert_says(0, &[]);
    (folder.run(Command::new("chmod"), &["-R", "a+rX", "."])).assert_says(0, &[]);
    let mut command = Command::new(folder.0.path().join("checksum"));
    if rustix::process::geteuid().is_root() {
        command.uid(65534).gid(65534);
    }
    let set_modes = |modes: [u32; 4]| {
        for (name, mode) in ["secret", "shut", "names only", "no names"]
            .iter()
            .zip(modes)
        {
            let path = folder.0.path().join("tree").join(name);
            fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
        }
    };
    set_modes([0, 0, 0o444, 0o111]);
    let run = folder.run(command, &["absent", "tree", "tree/no names/known"]);
    set_modes([0o700; 4]);

    assert_eq!(run.lines(), expected);
    run.assert_says(
        1,
        &[
            "\"absent\": No such file",
            "\"tree/secret\": Permission denied",
            "\"tree/shut\": Permission denied",
            "\"tree/names only/file\": Permission denied",
            "\"tree/no names\": Permission denied",
        ],
    );
}

#[test]
fn every_failure_is_reported_however_many_there_are() {
    let paths: Vec<_> = (0..1500).map(|it| format!("absent-{it}")).collect();
    let folder = tempfile::tempdir().unwrap();
    let run = Run::of(example("checksum").current_dir(&folder).args(paths));
    assert_eq!(
        (run.status, run.stderr.matches("No such").count()),
        (1, 1500)
    );
}

#[test]
fn a_closed_pipe_ends_it_quietly_without_finishing_the_work() {
    let folder = Folder::with_tree();
    // It takes no space, and hours to hash.
    let endless = File::create(folder.0.path().join("endless")).unwrap();
    endless.set_len(1 << 40).unwrap();
    // The shell gives the reader time to go. A pipe made here could leak into another test's fork.
    let script = r#"(until ! (echo) 2>/dev/null; do :; done; "$0" "$@"; echo "status $?" >&2) | :"#;
    let mut shell = Command::new("sh");
    shell.args(["-c", script]).arg(executable("checksum"));
    shell.env("DITTOQ__CHANNELS__HASH__WORKERS", "2");
    assert_eq!(
        folder.run(shell, &["endless", "tree"]).stderr,
        "status 141\n"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_an_error() {
    let mut command = example("checksum");
    command.stdout(File::options().write(true).open("/dev/full").unwrap());
    let run = Folder::with_tree().run(command, &["tree"]);
    run.assert_says(1, &["cannot write to standard output: No space left"]);
}

#[test]
fn a_bad_config_is_named_and_nothing_runs() {
    let folder = Folder::with_tree();
    folder.write("typo.toml", "[channels.hash]\nstrategy = 'set-qeue'");
    folder.write("zero.toml", "[defaults]\n\ncapacity = 0");
    for (file, words) in [
        ("typo.toml", ["typo.toml:2", "did you mean \"set-queue\""]),
        ("zero.toml", ["zero.toml:3", "capacity"]),
        ("absent.toml", ["absent.toml", "No such file"]),
    ] {
        let run = folder.checksum(&["--config", file, "tree"]);
        run.assert_says(2, &words);
        assert_eq!(run.stdout, b"");
    }
}

#[test]
fn a_misspelt_channel_is_warned_of_and_the_metrics_are_saved() {
    let folder = Folder::with_tree();
    folder.write("dittoq.toml", "[metrics]\nfile = 'saved'\n[channels.hsah]");
    let run = folder.checksum(&["--config", "dittoq.toml", "tree"]);
    run.assert_says(0, &["no channel is named \"hsah\""]);
    let saved = fs::read_to_string(folder.0.path().join("saved")).unwrap();
    assert!(saved.contains("dittoq_sent_total{channel=\"hash\",strategy=\"set-array\"} 143\n"));
}

#[test]
fn the_shipped_config_serves() {
    let (folder, config) = (Folder::with_tree(), in_workspace("config/dittoq.toml"));
    let run = folder.checksum(&["--config", config.to_str().unwrap(), "tree"]);
    assert_eq!(run.lines(), folder.sha256sum(&["tree"]));
    assert!(!run.stderr.contains("no channel"), "{}", run.stderr);
}
