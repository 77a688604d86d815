//! `install` serves and saves what the config asks, and nothing else.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use dittoq::Config;
use dittoq::metrics::{CONTENT_TYPE, Exporter, ExporterError};
use dittoq_testkit::isolation::isolated;

use crate::{assert_promtool_accepts, labels, value};

fn install(key: &str, value: impl std::fmt::Display) -> Result<Exporter, ExporterError> {
    let config = Config::default().with_setting(&format!("metrics.{key}"), value);
    dittoq::metrics::install(&config.unwrap())
}

fn serve() -> (Exporter, SocketAddr) {
    let exporter = install("listen", "127.0.0.1:0").unwrap();
    let address = exporter.local_addr().unwrap();
    (exporter, address)
}

/// Returns the headers and the body of the response to `request`.
fn ask(address: SocketAddr, request: &str) -> (String, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    let request = format!("{request} HTTP/1.1\r\nHost: localhost\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    (head.to_owned(), body.to_owned())
}

#[test]
fn a_scrape_is_current_has_the_applications_series_and_passes_promtool() {
    isolated(&[], || {
        let (tx, _rx) = dittoq::channel("jobs").build().unwrap();
        let (_exporter, address) = serve();
        metrics::describe_counter!("logins_total", "Logins.");
        metrics::counter!("logins_total", "by" => "key").increment(7);
        crate::run_stage("stage", 10);
        for sent in 1..=2 {
            tx.try_send(sent).unwrap();
            dittoq::metrics::publish();
            let (head, body) = ask(address, "GET /metrics?any=query");
            assert!(
                head.starts_with("HTTP/1.1 200") && head.contains(CONTENT_TYPE),
                "{head}"
            );
            let found = value(&body, "dittoq_sent_total", &labels("jobs", "set-array"));
            assert_eq!(found, f64::from(sent));
            assert_eq!(value(&body, "logins_total", r#"by="key""#), 7.0);
            crate::assert_ten_tasks_counted(&body, "stage");
            assert_promtool_accepts(&body);
        }
    });
}

#[tokio::test]
async fn it_answers_while_the_applications_runtime_is_blocked() {
    let (_exporter, address) = serve();
    assert!(ask(address, "GET /metrics").0.starts_with("HTTP/1.1 200"));
}

#[test]
fn silent_and_mistaken_clients_do_not_disturb_a_scrape() {
    let (_exporter, address) = serve();
    let _silent = TcpStream::connect(address).unwrap();
    for (request, status) in [
        ("GET /", 404),
        ("POST /metrics", 405),
        ("not http at all", 400),
        ("GET /metrics", 200),
    ] {
        let (head, _) = ask(address, request);
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{head}");
    }
}

/// The server keeps 64 connections. The scrape gets one of them, and the newest idle clients keep
/// the rest.
#[test]
fn a_scrape_takes_the_place_of_the_longest_idle_client() {
    for said in ["", "GET /metr"] {
        let (_exporter, address) = serve();
        let connect = |_| {
            let mut stream = TcpStream::connect(address).unwrap();
            stream.write_all(said.as_bytes()).unwrap();
            stream
        };
        let idle: Vec<_> = (0..128).map(connect).collect();
        assert!(ask(address, "GET /metrics").0.starts_with("HTTP/1.1 200"));
        let is_open = |mut stream: &TcpStream| {
            stream.set_nonblocking(true).unwrap();
            (stream.read(&mut [0])).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        };
        let open: Vec<_> = (0..128).filter(|&index| is_open(&idle[index])).collect();
        assert_eq!(open, Vec::from_iter(65..128), "after {said:?}");
    }
}

#[test]
fn a_port_in_use_is_named_and_is_free_once_the_guard_is_dropped() {
    isolated(&[], || {
        let (first, address) = serve();
        let error = install("listen", address).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::AddrInUse);
        let start = format!("cannot serve metrics at {address}: ");
        assert!(error.to_string().starts_with(&start), "{error}");
        drop(first);
        TcpListener::bind(address).unwrap();
    });
}

#[test]
fn nothing_listens_unless_asked() {
    let exporter = dittoq::metrics::install(&Config::default()).unwrap();
    assert_eq!(exporter.local_addr(), None);
}

#[test]
fn the_file_has_the_final_counts_of_channels_that_are_gone() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("dittoq.prom");
    fs::write(&path, "an earlier run").unwrap();
    let exporter = install("file", path.display()).unwrap();
    crate::run_stage("saved", 10);
    assert_eq!(fs::read_to_string(&path).unwrap(), "an earlier run");
    drop(exporter);
    let text = fs::read_to_string(&path).unwrap();
    crate::assert_ten_tasks_counted(&text, "saved");
    assert_promtool_accepts(&text);
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn a_symlink_is_written_through() {
    let directory = tempfile::tempdir().unwrap();
    let [link, target] = ["link", "target"].map(|name| directory.path().join(name));
    std::os::unix::fs::symlink(&target, &link).unwrap();
    let _channel = dittoq::channel("linked").build::<u8>().unwrap();
    install("file", link.display()).unwrap().finish().unwrap();
    assert!(link.is_symlink());
    assert!(fs::read_to_string(target).unwrap().contains("linked"));
}

#[test]
fn a_file_that_cannot_be_written_is_named_before_the_job_and_after_it() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("dittoq.prom");
    let error = install("file", directory.path().display()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::IsADirectory);

    let exporter = install("file", path.display()).unwrap();
    directory.close().unwrap();
    let start = format!("cannot write metrics to {}: ", path.display());
    let (late, early) = (exporter.finish(), install("file", path.display()));
    for error in [late.unwrap_err(), early.unwrap_err()] {
        assert!(error.to_string().starts_with(&start), "{error}");
    }
}
