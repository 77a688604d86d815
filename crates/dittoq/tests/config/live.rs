//! Channels follow a config that changes while they run.

use std::collections::BTreeSet;
use std::sync::{Arc, mpsc};
use std::{fs, thread};

use dittoq::{Capacity, Config, Strategy};
use dittoq_testkit::isolation::{eventually, isolated};

use crate::config;

#[test]
fn a_channel_is_built_as_its_section_says() {
    for strategy in Strategy::ALL {
        let config = config(&format!(
            "[channels.a]\nstrategy = '{strategy}'\ncapacity = 1"
        ));
        let (tx, _rx) = config.channel("a").build().unwrap();
        assert_eq!((tx.name(), tx.strategy()), ("a", *strategy));
        assert!(tx.try_send(1).is_ok() && tx.try_send(2).is_err());
    }
}

#[test]
fn one_key_turns_the_audit_on() {
    let config = config("[channels.checked]\naudit = 'full'");
    let is_audited = |name| {
        config
            .channel(name)
            .build::<u8>()
            .unwrap()
            .0
            .audit()
            .is_some()
    };
    assert_eq!(["checked", "other"].map(is_audited), [true, false]);
}

#[test]
fn a_key_that_is_removed_goes_back_to_its_default() {
    let first = config("[channels.a]\nstrategy = 'crossbeam'\ncapacity = 'unbounded'");
    let (tx, rx) = first.channel("a").build::<u8>().unwrap();
    assert_eq!(tx.max_capacity(), Capacity::Unbounded);
    rx.reload(&Config::default());
    assert_eq!(tx.strategy(), Strategy::default());
    assert_eq!(tx.max_capacity(), Capacity::default());
}

#[test]
fn a_channel_keeps_what_was_set_in_code_whichever_end_reloads() {
    let first = Config::default().with_setting("channels.a.capacity", 7);
    let builder = first.unwrap().channel("a");
    let (tx, rx) = builder.clone().build::<u8>().unwrap();
    let (twin, _rx) = builder.build::<u8>().unwrap();
    let second = Config::default().with_setting("defaults.strategy", "lock-free");
    tx.reload(&second.unwrap());

    let file = config("defaults.strategy = 'crossbeam'\nchannels.a.capacity = 9");
    rx.reload(&file);
    twin.reload(&file);
    let found = [tx, twin].map(|it| (it.max_capacity().limit(), it.strategy()));
    let strategies = [Strategy::LockFree, Strategy::Crossbeam];
    assert_eq!(found, strategies.map(|strategy| (Some(7), strategy)));
}

#[test]
fn reloads_under_load_lose_nothing() {
    const TASKS: usize = 20_000;
    let (tx, rx) = Config::default().channel("a").build().unwrap();
    let receivers = [rx.clone(), rx].map(|mut rx| {
        thread::spawn(move || std::iter::from_fn(|| rx.recv_blocking()).collect::<Vec<usize>>())
    });
    let mut strategies = Strategy::ALL.iter().cycle();
    for task in 0..TASKS {
        if task % 500 == 0 {
            let (strategy, capacity) = (strategies.next().unwrap(), 8 + task % 7 * 100);
            tx.reload(&config(&format!(
                "[defaults]\nstrategy = '{strategy}'\ncapacity = {capacity}"
            )));
        }
        tx.send_blocking(task).unwrap();
    }
    drop(tx);
    let received: BTreeSet<_> = receivers
        .into_iter()
        .flat_map(|it| it.join().unwrap())
        .collect();
    assert_eq!(received.len(), TASKS);
}

#[test]
fn a_watch_applies_good_files_and_reports_bad_ones() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("dittoq.toml");
    let save = |strategy: &str| {
        let draft = directory.path().join("draft");
        fs::write(&draft, format!("[channels.a]\nstrategy = '{strategy}'")).unwrap();
        fs::rename(draft, &path).unwrap();
    };
    save("set-queue");
    let (tx, rx) = Config::default().channel("a").build::<u8>().unwrap();
    let watch = Config::watch(&path, move |config| tx.reload(config)).unwrap();
    let reports = |part| {
        watch
            .error()
            .is_some_and(|it| it.to_string().contains(part))
    };
    assert_eq!(rx.strategy(), Strategy::SetQueue);

    save("lock-fre");
    eventually(|| reports("dittoq.toml:2: unknown strategy"));
    fs::remove_file(&path).unwrap();
    eventually(|| reports("dittoq.toml: cannot read"));
    assert_eq!(rx.strategy(), Strategy::SetQueue);

    for nothing in ["", "\u{feff} \r\n"] {
        fs::write(&path, nothing).unwrap();
        eventually(|| reports("dittoq.toml: the config is empty"));
        assert_eq!(rx.strategy(), Strategy::SetQueue);
        fs::remove_file(&path).unwrap();
        eventually(|| reports("dittoq.toml: cannot read"));
    }

    fs::write(&path, "# Every key is at its default.").unwrap();
    eventually(|| rx.strategy() == Strategy::default());

    save("lock-free");
    eventually(|| rx.strategy() == Strategy::LockFree);
    assert_eq!(watch.error(), None);

    drop(watch);
    assert!(rx.is_closed(), "the watch still holds the sender");
}

#[test]
fn a_watch_warns_of_each_change_that_needs_a_restart() {
    // The watch logs from its own thread, so the subscriber must be the process's.
    isolated(&[], || {
        let directory = tempfile::tempdir().unwrap();
        let [path, log] = ["dittoq.toml", "log"].map(|name| directory.path().join(name));
        let subscriber =
            tracing_subscriber::fmt().with_writer(Arc::new(fs::File::create(&log).unwrap()));
        subscriber.init();
        fs::write(&path, "metrics.file = 'old'").unwrap();
        let (applied, was_applied) = mpsc::channel();
        let _watch = Config::watch(&path, move |_| applied.send(()).unwrap()).unwrap();
        was_applied.recv().unwrap();
        let warnings_after = |text: &str| {
            fs::write(&path, text).unwrap();
            was_applied.recv().unwrap();
            let log = fs::read_to_string(&log).unwrap();
            let warned = log.split("a change of [").skip(1);
            Vec::from_iter(warned.map(|rest| rest.split(']').next().unwrap().to_owned()))
        };

        assert_eq!(
            warnings_after("metrics.file = 'old'\ndefaults.workers = 3"),
            [""; 0]
        );
        let changed = "metrics.file = 'new'\nadmin.listen = '127.0.0.1:1'\nsqlite.path = 'new'
            postgres.url = 'postgres://localhost/new'\nnats.url = 'nats://localhost:1'
            run.stages = ['a']\nchannels.a.command = ['true']";
        let sections = ["metrics", "admin", "sqlite", "postgres", "nats", "run"];
        assert_eq!(warnings_after(changed), sections);
    });
}

#[test]
fn a_watch_does_not_start_on_a_bad_file() {
    let directory = tempfile::tempdir().unwrap();
    let start = |path: &std::path::Path| Config::watch(path, |_| panic!("applied")).unwrap_err();
    assert!(
        start(directory.path())
            .to_string()
            .contains("only a regular file")
    );
    assert!(
        start(&directory.path().join("gone"))
            .to_string()
            .contains("gone: cannot read")
    );
}
