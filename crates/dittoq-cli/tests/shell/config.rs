//! `dittoq config check`.

use crate::support::{Ended, Folder};

fn check(text: &str) -> Ended {
    let folder = Folder::new();
    folder.write("my.toml", text);
    let call = folder.dittoq("config check my.toml");
    (call.with(|it| it.env("DITTOQ__CHANNELS__HASH__RETRIES", "9"))).run("")
}

#[test]
fn it_prints_the_settings_in_effect_for_each_channel() {
    let stdout = check("defaults.capacity = 7\n[channels.hash]\nstrategy = 'LOCK_FREE'").quietly();
    let (_, hash) = stdout.split_once("[channels.hash]\n").unwrap();
    for setting in [r#"strategy = "lock-free""#, "capacity = 7", "retries = 9"] {
        assert!(hash.lines().any(|line| line == setting), "{stdout}");
    }
    assert_eq!(check(&stdout).quietly(), stdout);
}

#[test]
fn it_prints_every_error_and_no_settings() {
    let ended = check("[channels.hash]\ncapacity = 0\nwokers = 1");
    assert!(ended.stderr.contains("my.toml:2: invalid capacity 0"));
    ended.refusing("my.toml:3: unknown key");
    let missing = Folder::new().dittoq("config check gone.toml").run("");
    missing.refusing("gone.toml");
}

#[test]
fn it_prints_no_secret() {
    let stdout = check("[nats]\nurl = 'nats://me:hunter2@127.0.0.1:4222'").quietly();
    assert!(stdout.contains("127.0.0.1:4222") && !stdout.contains("hunter2"));
}

#[test]
fn it_prints_the_next_three_ticks_of_each_schedule() {
    let sections = "[schedules.yearly]\ncron = '0 9 1 1 *'\nzone = 'Asia/Tokyo'\n[schedules.idle]\ncron = 'off'";
    let stdout = check(sections).quietly();
    let (_, ticks) = stdout
        .split_once("# The next ticks of the schedule \"yearly\":\n")
        .unwrap();
    let year = |line: &str| {
        line.strip_prefix("#   ")?
            .strip_suffix("-01-01T09:00:00+09:00")?
            .parse()
            .ok()
    };
    let years: Vec<u32> = ticks.lines().map(|line| year(line).expect(line)).collect();
    assert_eq!(years, [years[0], years[0] + 1, years[0] + 2]);
    assert!(
        stdout.contains("# The schedule \"idle\" is off."),
        "{stdout}"
    );
    check("[schedules.it]\nzone = 'Asia/Tokio'")
        .refusing(r#"my.toml:2: unknown zone "Asia/Tokio""#);
}
