//! The admin page of `run` and `worker`, and `dittoq ui`.

use dittoq_testkit::server::Server;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Folder, Running, numbers, sorted, wait_until};

struct Page(String);

impl Page {
    fn of(running: &Running) -> Self {
        running.wait_for_stderr("/\n");
        let said = running.stderr();
        let line = said.lines().find(|it| it.contains("the admin page at"));
        Self(line.unwrap().rsplit(' ').next().unwrap().to_owned())
    }

    /// It is a `POST` if it has a body.
    fn ask(&self, path: &str, body: Option<Value>) -> (u16, Value) {
        let config = ureq::Agent::config_builder().proxy(None);
        let agent = ureq::Agent::from(config.http_status_as_error(false).build());
        let url = format!("{}api/{path}", self.0);
        let mut answer = match body {
            Some(body) => agent.post(url).send(body.to_string()).unwrap(),
            None => agent.get(url).call().unwrap(),
        };
        let body = serde_json::from_slice(&answer.body_mut().read_to_vec().unwrap());
        (answer.status().as_u16(), body.unwrap())
    }

    #[track_caller]
    fn order(&self, path: &str, body: Value) {
        let (status, answer) = self.ask(path, Some(body));
        assert_eq!(status, 200, "{answer}");
    }

    /// Waits until `count` tasks are in `state`, and gives them.
    fn tasks(&self, state: &str, count: usize) -> Vec<Value> {
        let mut tasks = Vec::new();
        wait_until(&format!("{count} tasks are {state}"), || {
            let answer = self.ask(&format!("tasks?state={state}"), None).1;
            tasks = answer["tasks"].as_array().unwrap().clone();
            tasks.len() == count
        });
        tasks
    }
}

#[test]
fn a_run_shows_its_stuck_and_failed_lines_and_takes_more_jobs_at_once() {
    let folder = Folder::new();
    folder.job("[ $1 != 1 ] || exit 7; echo $2 >> slots; await go; echo $1");
    let call = folder.dittoq("run -j 1 --admin 127.0.0.1:0 --expand sh job {} {%}");
    let running = call.start(numbers(4));
    let page = Page::of(&running);
    // The page offers to retry or discard a dead letter until the command has taken it to print.
    wait_until("the dead letter has no actions", || {
        page.tasks("dead", 1)[0]["actions"] == json!([])
    });
    let failed = page.tasks("dead", 1).remove(0);
    assert_eq!(failed["body"]["text"], "1");
    assert!(
        failed["error"].as_str().unwrap().contains("exit status 7"),
        "{failed}"
    );
    folder.wait_for_lines("slots", 1);
    assert_eq!(page.tasks("running", 1)[0]["body"]["text"], "2");

    page.order("stages/run/settings", json!({ "workers": 3 }));
    folder.wait_for_lines("slots", 3);
    assert_eq!(sorted(&folder.read("slots")), numbers(3));
    folder.write("go", "");
    assert_eq!(sorted(&running.wait().saying(1, "1 failed")), "2\n3\n4\n");
}

#[test]
fn a_bad_address_is_refused_before_any_job_runs() {
    let folder = Folder::new();
    folder
        .dittoq("submit jobs --server sqlite:jobs.db")
        .run("x")
        .quietly();
    for command in [
        "run --admin ADDRESS touch ran",
        "worker jobs --server sqlite:jobs.db --admin ADDRESS -- touch ran",
        "ui --server sqlite:jobs.db --listen ADDRESS",
    ] {
        for (address, words) in [("0.0.0.0:0", "needs a token"), ("9465", "a host and port")] {
            let call = folder.dittoq(&command.replace("ADDRESS", address));
            call.run("x").refusing(words);
        }
    }
    assert!(!folder.path("ran").exists());
}

#[test]
fn a_worker_retries_a_letter_from_its_page_and_stops_although_its_stages_are_paused() {
    let folder = Folder::new();
    folder.job("[ -e mended ] && echo $1");
    folder
        .dittoq("submit jobs --server sqlite:jobs.db")
        .run("x")
        .quietly();
    let call = folder.dittoq("worker jobs --server sqlite:jobs.db --admin 127.0.0.1:0 -- sh job");
    let running = call.start("");
    let page = Page::of(&running);
    let letter = page.tasks("dead", 1).remove(0);
    let refused = page.ask("stages/jobs.output/settings", Some(json!({ "workers": 2 })));
    assert_eq!(refused.0, 409, "{}", refused.1);

    folder.write("mended", "");
    page.order("stages/jobs.output/pause", json!({}));
    page.order("tasks/retry", json!({ "ids": [letter["id"]] }));
    wait_until("the output waits", || {
        page.ask("stages", None).1["stages"][1]["backlog"] == 1
    });
    page.order("stages/jobs/pause", json!({}));
    running.signal(Signal::TERM);
    let ended = running.wait();
    assert_eq!(
        (ended.status, &*ended.stdout),
        (0, "x\n"),
        "{}",
        ended.stderr
    );
}

#[test]
fn a_worker_on_nats_says_that_only_its_page_can_end_a_pause() {
    let (folder, server) = (Folder::new(), Server::start());
    let url = server.url();
    let arguments = format!("worker jobs --server {url} --admin 127.0.0.1:0 -- echo");
    let running = folder.dittoq(&arguments).start("");
    Page::of(&running).order("stages/jobs/pause", json!({}));
    running.wait_for_stderr("resume it on the admin page");
    running.signal(Signal::TERM);
    assert_eq!(running.wait().status, 0);
}

#[test]
fn ui_makes_no_file_shows_one_that_appears_and_keeps_to_its_options() {
    let folder = Folder::new();
    let running = folder
        .dittoq("ui --listen 127.0.0.1:0 --read-only --hide-bodies")
        .start("");
    let page = Page::of(&running);
    assert!(running.stderr().contains("dittoq.db does not exist"));
    assert!(page.tasks("queued", 0).is_empty() && !folder.path("dittoq.db").exists());

    folder
        .dittoq("submit jobs --server sqlite:dittoq.db")
        .run("a\nb")
        .quietly();
    assert!(page.tasks("queued", 2)[0]["body"].is_null());
    assert_eq!(page.ask("stages/jobs/pause", Some(json!({}))).0, 403);
    running.signal(Signal::TERM);
    assert_eq!(running.wait().status, 0);
}
