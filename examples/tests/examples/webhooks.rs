//! The webhook service, over HTTP.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::*;

struct Service {
    process: Daemon,
    url: String,
}

impl Service {
    fn start(settings: &[(&str, &str)]) -> Self {
        let mut command = example("webhooks");
        for (key, value) in settings {
            command.env(format!("DITTOQ__{key}"), value);
        }
        let process = Daemon::start(command.args(["--listen", "127.0.0.1:0"]));
        let url = process.url();
        Self { process, url }
    }

    fn call(&self, method: &str, path: &str, body: &str) -> (u16, Value) {
        let (status, text) = request(method, &format!("{}{path}", self.url), body);
        (status, serde_json::from_str(&text).unwrap_or_default())
    }

    /// Gives the path of the hook's status.
    #[track_caller]
    fn send(&self, tenant: &str, query: &str, body: &str) -> String {
        let (status, answer) = self.call("POST", &format!("/tenants/{tenant}/hooks?{query}"), body);
        assert_eq!(status, 202, "{answer}");
        format!("/hooks/{}", answer["id"].as_str().unwrap())
    }

    #[track_caller]
    fn await_state(&self, hook: &str, state: &str) -> Value {
        eventually(|| {
            let status = self.call("GET", hook, "").1;
            if status["state"] == state {
                Ok(status)
            } else {
                Err(status)
            }
        })
    }

    /// The bodies of the next hooks that a tenant receives.
    fn received(&self, tenant: &str, count: usize) -> Vec<String> {
        let start = format!("{tenant:?} received ");
        let body = |_| {
            self.process.line_with(&start)[start.len()..]
                .trim_matches('"')
                .to_owned()
        };
        (0..count).map(body).collect()
    }
}

#[test]
fn a_flaky_tenant_gets_its_hooks_in_order_while_another_is_down_and_full() {
    let mut service = Service::start(&[
        ("CHANNELS__DELIVER__PARTITION_CAPACITY", "12"),
        ("CHANNELS__DELIVER__RETRIES", "1000"),
        ("CHANNELS__DELIVER__BACKOFF_MIN", "50ms"),
    ]);
    let stuck = service.send("down", "", "stuck");
    eventually(
        || match service.call("POST", "/tenants/down/hooks", "more") {
            (429, _) => Ok(()),
            (_, answer) => Err(answer),
        },
    );
    let bodies = Vec::from_iter((0..12).map(|number| number.to_string()));
    bodies
        .iter()
        .for_each(|body| _ = service.send("acme", "", body));
    assert_eq!(service.received("acme", 12), bodies);

    let status = service.await_state(&stuck, "retrying");
    assert_eq!(
        status["last_error"],
        "the endpoint answered 503 Service Unavailable"
    );
    service.process.terminate();
    service
        .process
        .line_with(r#"not delivered: "stuck" to "down""#);
}

#[test]
fn retry_after_and_the_rate_of_a_tenant_are_obeyed() {
    let service = Service::start(&[("CHANNELS__DELIVER__BACKOFF_MIN", "1h")]);
    let start = Instant::now();
    ["a", "b", "c"]
        .iter()
        .for_each(|body| _ = service.send("busy", "", body));
    assert_eq!(service.received("busy", 3), ["a", "b", "c"]);
    assert!(start.elapsed() >= Duration::from_secs(1));

    let service = Service::start(&[
        ("CHANNELS__DELIVER__PARTITION_RATE", "1/h"),
        ("CHANNELS__DELIVER__PARTITION_BURST", "2"),
    ]);
    let hooks = ["a", "b", "c"].map(|body| service.send("acme", "", body));
    service.await_state(&hooks[1], "completed");
    service.await_state(&service.send("other", "", "d"), "completed");
    assert_eq!(service.call("GET", &hooks[2], "").1["state"], "queued");
}

#[test]
fn hooks_are_delayed_put_first_kept_unique_and_cancelled() {
    let mut service = Service::start(&[]);
    assert_eq!(service.call("POST", "/pause", "").0, 200);
    let plain = service.send("acme", "unique=order-42", "plain");
    assert_eq!(service.send("acme", "unique=order-42", "repeated"), plain);
    service.send("acme", "priority=5", "urgent");
    let unwanted = service.send("acme", "priority=9", "unwanted");
    service.send("acme", "delay=300ms", "late");
    let tomorrow = service.send("acme", "delay=1day", "tomorrow");
    assert_eq!(service.call("DELETE", &unwanted, "").0, 200);
    assert_eq!(
        service.call("GET", "/stats", "").1["stages"][0]["paused"],
        true
    );
    assert_eq!(service.call("POST", "/resume", "").0, 200);

    assert_eq!(service.received("acme", 3), ["urgent", "plain", "late"]);
    service.await_state(&unwanted, "cancelled");
    service.await_state(&plain, "completed");
    assert_eq!(service.call("DELETE", &plain, "").0, 409);
    assert_eq!(service.call("GET", "/hooks/99", "").0, 404);
    assert_eq!(service.call("GET", "/hooks/nonsense", "").0, 400);
    assert_eq!(
        service.call("POST", "/tenants/acme/hooks?delay=soon", "").0,
        400
    );

    let due = service.await_state(&tomorrow, "scheduled")["due"].take();
    service.process.terminate();
    let line = service.process.line_with("not delivered");
    assert!(line.contains(&due.as_str().unwrap()[..10]), "{line}");
}

#[test]
fn a_dead_hook_is_listed_retried_and_discarded() {
    let service = Service::start(&[("CHANNELS__DELIVER__RETRIES", "0")]);
    let hooks = ["a", "b", "c", "d"].map(|body| service.send("acme", "", body));
    service.await_state(&hooks[3], "dead");
    service.await_state(&service.send("down", "", "e"), "dead");
    let letters = service.call("GET", "/dead", "").1;
    assert_eq!(
        (&letters[0]["id"], &letters[1]["tenant"]),
        (&"3".into(), &"down".into())
    );

    assert_eq!(service.call("POST", "/dead/3", "").0, 200);
    service.await_state(&hooks[3], "completed");
    assert_eq!(service.call("DELETE", "/dead/4", "").0, 200);
    assert_eq!(service.call("GET", "/dead", "").1, Value::Array(Vec::new()));
}

#[test]
fn the_digest_goes_out_on_its_schedule() {
    let service = Service::start(&[("SCHEDULES__DIGEST__CRON", "* * * * * *")]);
    let digests = service.received("operators", 2);
    assert!(digests[0].starts_with("the digest of 2") && digests[0] != digests[1]);
}
