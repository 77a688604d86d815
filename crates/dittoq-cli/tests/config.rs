//! `dittoq config check`.

use std::process::Command;

/// The exit status, standard output and standard error for a file that holds `text`.
fn check(text: &str) -> (i32, String, String) {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("my.toml"), text).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_dittoq"))
        .args(["config", "check", "my.toml"])
        .env("DITTOQ__CHANNELS__HASH__RETRIES", "9")
        .current_dir(&directory)
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    (output.status.code().unwrap(), stdout, stderr)
}

#[test]
fn it_prints_the_settings_in_effect_for_each_channel() {
    let (status, stdout, _) =
        check("defaults.capacity = 7\n[channels.hash]\nstrategy = 'LOCK_FREE'");
    assert_eq!(status, 0);
    let (_, hash) = stdout.split_once("[channels.hash]\n").unwrap();
    for setting in [r#"strategy = "lock-free""#, "capacity = 7", "retries = 9"] {
        assert!(hash.lines().any(|line| line == setting), "{stdout}");
    }
}

#[test]
fn it_prints_every_error_and_no_settings() {
    let (status, stdout, stderr) = check("[channels.hash]\ncapacity = 0\nwokers = 1");
    assert_eq!((status, stdout.as_str()), (2, ""));
    assert!(stderr.contains("my.toml:2: invalid capacity 0"), "{stderr}");
    assert!(stderr.contains("my.toml:3: unknown key"), "{stderr}");
}
