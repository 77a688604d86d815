//! Streams with limits, streams that an operator has made, and other programs' messages.

use dittoq_testkit::server::Server;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::Site;
use crate::support::{Running, numbers, sorted, wait_until, wait_with_progress};

/// Lines of very different lengths, so that a later one fits where an earlier one does not.
fn uneven(count: usize) -> String {
    let line = |n: usize| {
        format!(
            "{n}{}\n",
            "x".repeat(if n.is_multiple_of(3) { 3000 } else { n % 61 })
        )
    };
    (1..=count).map(line).collect()
}

/// Waits until the stream has `tasks` messages. Their number also falls: after a restart, `submit`
/// removes the messages that overtook an earlier one, one at a time.
fn wait_for_messages(site: &Site, submit: &mut Running, tasks: u64) {
    wait_with_progress("more lines are stored", || {
        let has_failed = submit
            .child
            .try_wait()
            .unwrap()
            .is_some_and(|it| !it.success());
        assert!(!has_failed, "{}", submit.stderr());
        let stream = site.server.call("STREAM.INFO.dittoq-jobs", &Value::Null);
        let messages = stream["state"]["messages"].as_u64();
        (messages >= Some(tasks), messages)
    });
}

#[test]
fn submit_keeps_the_order_across_restarts() {
    let mut site = Site::new();
    site.submit("");
    let mut submit = site.dittoq("submit jobs").start(numbers(12_000));
    for tasks in [1000, 4000, 7000] {
        wait_for_messages(&site, &mut submit, tasks);
        site.server.stop();
        site.server.resume();
    }
    wait_for_messages(&site, &mut submit, 12_000);
    submit.wait().saying(0, "");
    assert!(site.ask("queue list jobs") == numbers(12_000));
}

/// The account's limit cannot be seen coming, so short lines usually get in ahead of a long one.
#[test]
fn a_full_account_leaves_an_exact_place_to_resume() {
    let account = |size| {
        format!(
            "jetstream: true\nno_auth_user: u\naccounts {{ A {{ jetstream {{ max_file: {size} }}, \
             users: [{{ user: u, password: p }}] }} }}"
        )
    };
    let mut site = Site::with(Server::with_config(&account(100_000)));
    let lines = uneven(300);
    let submit = site.dittoq("submit jobs").start(&lines);
    submit.wait_for_stderr("the account's storage is full");
    let ended = submit.wait();
    let (_, line) = ended.stderr.rsplit_once("up to line ").unwrap();
    let stored = uneven(line.trim().parse().expect(&ended.stderr));
    assert_eq!(ended.status, 2);
    assert!(site.ask("queue list jobs") == stored);

    site.server.stop();
    site.server.configure(&account(10_000_000));
    site.server.resume();
    site.submit(&lines[stored.len()..]);
    assert!(site.ask("queue list jobs") == lines);
}

/// Servers before 2.10.10 drop the oldest task when a new one very nearly fits.
#[test]
fn lines_pass_through_a_small_stream_in_order_and_none_is_lost() {
    let site = Site::new();
    site.server
        .make_stream("jobs", json!({ "max_bytes": 8140 }));
    // Each takes 199 bytes, or 154 without its subject and framing, and 180 are left after 40.
    let lines: String = (1..=200).map(|n| format!("{n:073}\n")).collect();
    let submit = site.dittoq("submit jobs").start(&lines);
    submit.wait_for_stderr("the channel's stream is full");
    let worker = site.dittoq("worker jobs -j 1 -- echo").start("");
    submit.wait().saying(0, "");
    wait_until("no task is left", || site.status("jobs") == [0, 0, 0]);
    assert!(worker.stdout() == lines);
}

/// It would give up by itself, but with another status.
#[test]
fn one_signal_ends_a_submit_to_a_full_stream() {
    let site = Site::new();
    site.server.make_stream("jobs", json!({ "max_msgs": 2 }));
    let submit = site.dittoq("submit jobs").start(numbers(5));
    submit.wait_for_stderr("the channel's stream is full");
    submit.signal(Signal::TERM);
    let said = "interrupted; stored 2 tasks, up to line 2";
    submit.wait().saying(143, said);
}

#[test]
fn a_line_that_the_stream_can_never_hold_is_refused_with_the_limit() {
    let site = Site::new();
    for key in ["max_msg_size", "max_bytes"] {
        site.server.make_stream(key, json!({ key: 2000 }));
        let ended = site.dittoq(&format!("submit {key}")).run(uneven(6));
        assert!(ended.stderr.contains(&format!("the {key} of stream")));
        ended.refusing("; stored 2 tasks, up to line 2\n");
        assert_eq!(site.ask(&format!("queue list {key}")), uneven(2));
    }
}

#[test]
fn a_limit_per_subject_is_used_only_if_it_refuses_new_tasks() {
    let site = Site::new();
    let mut limit = json!({ "max_msgs_per_subject": 2 });
    site.server.make_stream("drops", limit.clone());
    let ended = site.dittoq("submit drops").run(numbers(5));
    ended.refusing("exists with max_msgs_per_subject 2");

    limit["discard_new_per_subject"] = true.into();
    site.server.make_stream("jobs", limit);
    let submit = site.dittoq("submit jobs").start(numbers(4));
    submit.wait_for_stderr("the channel's stream is full");
    // A task that is stored at the moment when the first one stops comes again after `ack_wait`.
    let take = || {
        let take = site.dittoq("queue take jobs");
        (take
            .with(|it| it.env("DITTOQ__DEFAULTS__ACK_WAIT", "5s"))
            .run(""))
        .quietly()
    };
    let mut taken = take();
    submit.wait().saying(0, "");
    taken += &take();
    assert_eq!(sorted(&taken), numbers(4));
}

#[test]
fn a_risky_stream_is_used_with_a_warning() {
    let site = Site::new();
    site.server
        .make_stream("jobs", json!({ "storage": "memory" }));
    let ended = site.dittoq("submit jobs").run("1\n");
    ended.saying(0, "the stream is kept in memory");

    let forgetful = json!({ "discard": "old", "max_msgs": 1 });
    site.server.make_stream("jobs~2edead", forgetful);
    let ended = site.dittoq("worker jobs --until-empty -- echo").run("");
    assert_eq!(ended.saying(0, "dead letters can be lost"), "1\n");
}

#[test]
fn an_account_that_requires_a_size_works_with_max_bytes() {
    let site = Site::with(Server::with_config(
        "jetstream: true\nno_auth_user: u\naccounts { A { users: [{ user: u, password: p }]\n\
         jetstream { max_file: 1G, max_bytes_required: true } } }",
    ));
    let ended = site.dittoq("submit jobs").run("1\n");
    ended.refusing("set max_bytes in [nats]");

    let site = site.with_key("MAX_BYTES", "10MiB");
    site.submit("1\n");
    let ended = site.dittoq("worker jobs --until-empty -- false").run("");
    ended.saying(1, "1 job failed");
    assert_eq!(site.status("jobs"), [0, 0, 1]);
    let dead = (site.server).insist("STREAM.INFO.dittoq-jobs~2edead", &Value::Null);
    assert_eq!(dead["config"]["max_bytes"], 10 << 20);
}

#[test]
fn a_worker_on_a_full_server_says_so_and_one_signal_ends_it() {
    let mut site = Site::with(Server::with_config("jetstream { max_file_store: 100KB }"));
    site.folder.job("printf '%30000s\\n' $1");
    site.submit(numbers(10));
    let worker = site
        .dittoq("worker jobs --output-to out -- sh job")
        .start("");
    worker.wait_for_stderr("the server's storage is full: raise its max_file_store");
    worker.signal(Signal::TERM);
    worker.wait().saying(0, "are given back");

    site.server.stop();
    site.server.configure("");
    site.server.resume();
    let worker = site.hasty_worker("jobs --until-empty --output-to out -- sh job", "1s");
    worker.wait().saying(0, "");
    let outputs = site.ask("queue take out").replace(' ', "");
    assert_eq!(sorted(&outputs), numbers(10));
}

#[test]
fn a_message_with_invalid_headers_is_a_dead_letter_and_its_neighbours_run() {
    let site = Site::new();
    let blocks: [&[u8]; 5] = [
        b"NATS/1.0\r\nName: caf\xe9\r\n\r\n",
        b"NATS/1.0\r\nno colon\r\n\r\n",
        b"NATS/1.0\r\nTwo words: x\r\n\r\n",
        b"HTTP/1.1\r\n\r\n",
        b"NATS/1.0\r\nFolded: and\r\n  valid\r\n\r\n",
    ];
    for (block, number) in blocks.into_iter().zip(1..) {
        site.submit(format!("{number}\n"));
        let body = json!({ "dittoq": 1, "task": 5 + number }).to_string();
        let answer = site.server.request("dittoq.jobs", block, &body).unwrap();
        assert_eq!(answer["seq"], 2 * number);
    }
    let worker = site.hasty_worker("jobs -j 16 --until-empty -- echo", "1s");
    let printed = worker.wait().saying(1, "4 jobs failed");
    // An acknowledgement can be lost with the connection.
    let mut printed = Vec::from_iter(sorted(&printed).lines().map(str::to_owned));
    printed.dedup();
    assert_eq!(printed, ["1", "2", "3", "4", "5", "10"]);
    assert_eq!(site.ask("queue list jobs.dead"), "6\n7\n8\n9\n");
    assert!(
        site.ask("queue failures jobs")
            .contains("headers are not valid")
    );
}
