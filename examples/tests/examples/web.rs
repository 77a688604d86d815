//! The axum example, over HTTP.

use std::thread;

use crate::support::*;

/// Far too many primes to count while a test runs.
const ENDLESS: u64 = 1_000_000_000;

fn start(settings: &[(&str, &str)]) -> (Daemon, String) {
    let mut command = example("web");
    for (key, value) in settings {
        command.env(format!("DITTOQ__CHANNELS__PRIMES__{key}"), value);
    }
    let server = Daemon::start(command.args(["--listen", "127.0.0.1:0"]));
    let url = server.url();
    (server, url)
}

fn await_stage_metric(url: &str, name: &str, labels: &str, least: f64) {
    let series = format!("dittoq_{name}{{channel=\"primes\",strategy=\"set-array\"{labels}}}");
    await_metric(&format!("{url}/metrics"), &series, least);
}

#[test]
fn jobs_are_answered_or_queued_and_counted_on_its_own_router() {
    let (mut server, url) = start(&[]);
    let primes = |limit: &str| format!("{url}/primes/{limit}");
    assert_eq!(
        get(&primes("10000")),
        (200, "1229 primes below 10000\n".into())
    );
    let refusal = "the limit can be at most 1000000000\n";
    assert_eq!(get(&primes("1000000001")), (422, refusal.into()));
    assert_eq!(get(&primes("many")).0, 400);

    assert_eq!(post(&primes("100"), &[]).0, 202);
    assert_eq!(server.line_with("primes below"), "25 primes below 100");
    await_stage_metric(&url, "tasks_total", ",outcome=\"completed\"", 2.0);
    await_stage_metric(&url, "tasks_total", ",outcome=\"dead\"", 1.0);
    server.terminate();
}

#[test]
fn a_job_that_times_out_is_an_error_and_its_thread_stops() {
    let (mut server, url) = start(&[("TIMEOUT", "20ms")]);
    let answer = get(&format!("{url}/primes/{ENDLESS}"));
    assert_eq!(answer, (504, "timed out after 20ms\n".into()));
    server.terminate();
}

#[test]
fn a_full_queue_sheds_load_and_sigterm_hands_back_what_was_accepted() {
    let (mut server, url) = start(&[("WORKERS", "1"), ("CAPACITY", "1")]);
    let awaited = format!("{url}/primes/{ENDLESS}");
    let caller = thread::spawn(move || get(&awaited).0);
    await_stage_metric(&url, "tasks_in_flight", "", 1.0);
    assert_eq!(post(&format!("{url}/primes/5"), &[]).0, 202);
    assert_eq!(post(&format!("{url}/primes/6"), &[]).0, 503);

    server.terminate();
    assert_eq!(caller.join().unwrap(), 503);
    let mut lines = [(); 2].map(|()| server.line_with("handed back"));
    lines.sort();
    assert_eq!(lines, [ENDLESS, 5].map(|it| format!("handed back: {it}")));
}
