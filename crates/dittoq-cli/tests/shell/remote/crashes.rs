//! A task that kills its worker becomes a dead letter, and no other task does.

use dittoq_testkit::server::Server;
use rustix::process::Signal;

use super::Site;
use crate::support::{numbers, sorted};

/// Starts workers one after another until one lives to the end, and says how many died.
fn deaths(site: &Site, options: &str) -> usize {
    let worker = format!("jobs {options} --until-empty -- sh job");
    let lives = |_: &usize| site.hasty_worker(&worker, "500ms").wait().signal.is_none();
    (0..20).find(lives).expect("the task comes back for ever")
}

/// The lines of a file, each once.
fn distinct(site: &Site, file: &str) -> String {
    let lines = sorted(&site.folder.read(file));
    let mut lines = Vec::from_iter(lines.split_inclusive('\n'));
    lines.dedup();
    lines.concat()
}

#[test]
fn a_task_is_a_dead_letter_after_ten_crashes_and_starts_afresh_when_retried() {
    let site = Site::new();
    site.folder.job("[ -e fixed ] || kill -9 $PPID; echo $1");
    site.submit("1\n");
    // Server 2.9 miscounts a delivery that meets the open pull of a dead worker, so none is left.
    assert_eq!(deaths(&site, "-j 1"), 10);
    assert_eq!(site.status("jobs"), [0, 0, 1]);
    assert!(site.ask("queue failures jobs").contains("max_crashes = 10"));

    site.folder.write("fixed", "");
    site.dittoq("queue retry jobs").run("").saying(0, "moved 1");
    assert_eq!(site.ask("worker jobs --until-empty -- sh job"), "1\n");
}

/// The other tasks outlast the poison one, so each dies with it whenever they run together.
#[test]
fn tasks_that_queue_or_run_beside_a_poison_one_are_not_blamed() {
    let site = Site::new();
    site.folder.write("dittoq.toml", "defaults.max_crashes = 5");
    site.folder.job(
        "[ $1 = 0 ] && { sleep 0.1; kill -9 $PPID; exit; }\n\
         [ $1 -le 40 ] || [ $1 -gt 43 ] || sleep 0.4\necho $1 >> done",
    );
    site.submit(numbers(60).replace("\n41\n", "\n0\n41\n"));
    assert!(deaths(&site, "-j 3 --config dittoq.toml") >= 5);
    assert_eq!(site.ask("queue list jobs.dead"), "0\n");
    assert_eq!(distinct(&site, "done"), numbers(60));
}

/// Starts a worker, and has it give its running task back.
fn give_back(site: &Site, round: usize) -> String {
    let worker = site.dittoq("worker jobs --config dittoq.toml -- sh job");
    let worker = worker.start("");
    site.folder.wait_for_lines("started", round);
    worker.signal(Signal::INT);
    worker.wait_for_stderr("waiting for the jobs");
    // A second signal within half a second is taken for a wrapper's copy of the first.
    std::thread::sleep(std::time::Duration::from_millis(700));
    worker.signal(Signal::INT);
    worker.wait().stderr
}

fn site_with_one_endless_task(server: Server) -> Site {
    let site = Site::with(server);
    site.folder.write("dittoq.toml", "defaults.max_crashes = 2");
    site.folder.job("echo >> started; await never");
    site.submit("1\n");
    site
}

#[test]
fn a_task_that_is_given_back_has_not_crashed() {
    let site = site_with_one_endless_task(Server::start());
    for round in 1..=4 {
        give_back(&site, round);
    }
    let worker = "worker jobs --config dittoq.toml --until-empty -- echo";
    assert_eq!(site.ask(worker), "1\n");
}

#[test]
fn a_worker_that_may_not_count_crashes_says_so_and_runs_the_task() {
    let site = site_with_one_endless_task(Server::with_config(
        r#"no_auth_user: u
        authorization { users: [{ user: u, password: p, permissions: {
            publish: ["dittoq.*", "$JS.ACK.>", "$JS.API.STREAM.INFO.*", "$JS.API.STREAM.CREATE.*",
                      "$JS.API.CONSUMER.>"]
            subscribe: ["_INBOX.>"]
        } }] }"#,
    ));
    give_back(&site, 1);
    let said = give_back(&site, 2);
    assert!(said.contains("max_crashes does not hold"), "{said}");
    assert!(said.contains("forbids a request"), "{said}");
}
