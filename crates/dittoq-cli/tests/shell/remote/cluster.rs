//! Three servers and `replicas = 3`: elections, a lost quorum and full streams.

use std::io::Write;
use std::process::Stdio;
use std::sync::mpsc;
use std::thread::{self, sleep};
use std::time::Duration;

use dittoq_testkit::cluster::Cluster;
use rustix::process::Signal;
use serde_json::json;

use super::{Site, TASKS};
use crate::support::{Ended, Running, numbers, sorted, wait_until};

fn site() -> Site<Cluster> {
    let cluster = Cluster::start();
    Site::at(cluster.url(), cluster).with_key("REPLICAS", "3")
}

impl Site<Cluster> {
    fn make_stream(&self, channel: &str, max_msgs: i64) {
        let changes = json!({ "num_replicas": 3, "max_msgs": max_msgs });
        self.server.any().make_stream(channel, changes);
        self.server.leader(channel);
    }

    /// Waits until `channel` holds `tasks`, and gives the index of its leader.
    fn reach(&self, channel: &str, tasks: usize) -> usize {
        wait_until(&format!("{tasks} tasks are stored"), || {
            self.server.leader(channel).1 >= tasks as u64
        });
        self.server.leader(channel).0
    }

    /// A cluster may lose a connection or a leader at any time, and say so.
    fn listed(&self, channel: &str) -> String {
        let listing = self.dittoq(&format!("queue list {channel}"));
        ended(listing.start("")).saying(0, "")
    }
}

/// Waits for a command that gives up by itself, however long its work takes.
fn ended(mut command: Running) -> Ended {
    command.child.wait().unwrap();
    command.wait()
}

/// Kills the leader with lines under way, and then the next leader too. Gives that one's index.
fn submit_until_quorum_is_lost(site: &mut Site<Cluster>, lines: usize) -> (Running, usize) {
    site.make_stream("jobs", -1);
    let submit = site.dittoq("submit jobs");
    let mut submit = submit.with(|it| it.stdin(Stdio::piped())).start("");
    let (mut pipe, (feed, parts)) = (
        submit.child.stdin.take().unwrap(),
        mpsc::channel::<String>(),
    );
    thread::spawn(move || {
        parts
            .iter()
            .try_for_each(|it| pipe.write_all(it.as_bytes()))
    });
    // The input comes in parts, so that `submit` cannot end before the servers do.
    let tenths = |from, to| numbers(lines * to / 10).split_off(numbers(lines * from / 10).len());
    let mut leader = 0;
    for (from, kill_at, to) in [(0, 1, 4), (4, 5, 8)] {
        feed.send(tenths(from, to)).unwrap();
        leader = site.reach("jobs", lines * kill_at / 10);
        site.server.servers[leader].kill();
    }
    feed.send(tenths(8, 10)).unwrap();
    (submit, leader)
}

fn lines() -> usize {
    std::env::var(TASKS).map_or(10_000, |it| it.parse().expect(TASKS))
}

#[test]
fn what_submit_reports_is_stored_in_order_when_a_leader_and_then_the_quorum_are_lost() {
    let (mut site, lines) = (site(), lines());
    let (submit, _) = submit_until_quorum_is_lost(&mut site, lines);
    let ended = ended(submit);
    let (_, reported) = ended.stderr.split_once("up to line ").expect(&ended.stderr);
    let reported = reported.split([',', '\n']).next().unwrap();
    let reported: usize = reported.parse().unwrap();
    assert_eq!(ended.status, 2);
    assert!((lines * 3 / 10..lines).contains(&reported), "{reported}");

    let stopped = site.server.servers.iter_mut().filter(|it| !it.is_running());
    stopped.for_each(|it| it.resume());
    site.reach("jobs", reported);
    let listed = site.listed("jobs");
    let stored = listed.lines().count();
    eprintln!("of {lines} lines, {reported} were reported and {stored} are stored");
    assert!(listed.starts_with(&numbers(reported)));
    assert!(stored == reported || ended.stderr.contains("perhaps some later ones"));
}

#[test]
fn submit_stores_every_line_once_and_in_order_when_the_quorum_comes_back() {
    let (mut site, lines) = (site(), lines());
    let (submit, last_killed) = submit_until_quorum_is_lost(&mut site, lines);
    sleep(Duration::from_secs(1));
    site.server.servers[last_killed].resume();
    ended(submit).saying(0, "");
    let listed = site.listed("jobs");
    let wrong = listed.lines().zip(1..).find(|(it, n)| *it != n.to_string());
    assert_eq!((listed.lines().count(), wrong), (lines, None));
}

#[test]
fn a_full_replicated_stream_loses_no_line_output_or_dead_letter() {
    let site = site();
    for channel in ["jobs", "out", "jobs~2edead"] {
        site.make_stream(channel, 5);
    }
    let submit = site.dittoq("submit jobs").start(numbers(20));
    submit.wait_for_stderr("the channel's stream is full");
    // By now each refused line has been sent again.
    sleep(Duration::from_millis(500));
    site.server.any().tune("jobs", "max_msgs", -1);
    submit.wait().saying(0, "");
    assert_eq!(site.listed("jobs"), numbers(20));

    site.folder.job("[ $1 -le 10 ] && echo $1");
    let worker = site.dittoq("worker jobs --until-empty --output-to out -- sh job");
    let worker = worker.start("");
    for channel in ["out", "jobs.dead"] {
        worker.wait_for_stderr(&format!("trying again; channel: {channel:?}"));
    }
    sleep(Duration::from_millis(500));
    for channel in ["out", "jobs~2edead"] {
        site.server.any().tune(channel, "max_msgs", -1);
    }
    worker.wait().saying(1, "10 jobs failed");
    let kept = site.listed("out") + &site.listed("jobs.dead");
    assert_eq!(sorted(&kept), numbers(20));
}

/// The first of them start before the cluster has a leader.
#[test]
fn workers_that_start_together_with_their_cluster_all_start() {
    let mut site = site();
    site.server.restart();
    for channel in ["a", "b", "c"] {
        let worker = format!("worker {channel} --until-empty -- echo");
        for worker in [(); 8].map(|()| site.dittoq(&worker).start("")) {
            worker.wait().saying(0, "");
        }
    }
}

#[test]
fn workers_finish_every_task_though_the_leader_is_killed() {
    let mut site = site();
    site.make_stream("jobs", -1);
    site.make_stream("out", -1);
    site.dittoq("submit jobs").run(numbers(200)).saying(0, "");
    site.folder.job("[ $1 -le 100 ] || await go; echo $1");
    let workers = [(); 2].map(|()| site.hasty_worker("jobs --output-to out -- sh job", "2s"));
    site.reach("out", 90);
    let (leader, _) = site.server.leader("jobs");
    site.server.servers[leader].kill();
    site.folder.write("go", "");
    site.reach("out", 200);
    for worker in workers {
        worker.signal(Signal::TERM);
        worker.wait().saying(0, "");
    }
    assert_eq!(sorted(&site.listed("out")), numbers(200));
}
