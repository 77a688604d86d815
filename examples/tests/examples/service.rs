//! The service example: live change, and the end on SIGTERM.

use std::fs;
use std::net::TcpListener;

use crate::support::*;

#[test]
fn it_follows_its_config_and_accounts_for_every_task_on_sigterm() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("service.toml");
    let shipped = fs::read_to_string(in_workspace("examples/service.toml")).unwrap();
    let choose = |strategy| fs::write(&path, shipped.replace("set-queue", strategy)).unwrap();
    choose("set-queue");
    let mut command = example("service");
    command.env("DITTOQ__METRICS__LISTEN", "127.0.0.1:0");
    let mut service = Daemon::start(command.args(["--load", "500", "--config"]).arg(&path));
    let url = service.url();
    let await_tasks_on = |strategy| {
        let series = format!("dittoq_sent_total{{channel=\"fetch\",strategy=\"{strategy}\"}}");
        await_metric(&url, &series, 20.0);
    };

    await_tasks_on("set-queue");
    choose("lock-fre");
    assert!(service.line_with("keeping the old").contains("lock-fre"));
    choose("lock-free");
    await_tasks_on("lock-free");

    service.terminate();
    let line = service.line_with(" accepted: ");
    let counts: Vec<u64> = line.split(' ').filter_map(|it| it.parse().ok()).collect();
    let [accepted, stored, dead, handed_back] = counts[..] else {
        panic!("{line}");
    };
    assert_eq!(accepted, stored + dead + handed_back);
    assert!(stored > 0, "{line}");
}

#[test]
fn a_port_in_use_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    Run::of(example("service").env("DITTOQ__METRICS__LISTEN", &address))
        .assert_says(1, &[&address, "in use"]);
    Run::of(example("web").args(["--listen", &address])).assert_says(1, &[&address, "in use"]);
}
