//! An axum service that hands jobs to a pipeline, and serves `/metrics` from its own router.
//!
//! ```sh
//! cargo run --release --example web
//! curl 127.0.0.1:3000/primes/1000000          # waits for the count of primes below a million
//! curl -X POST 127.0.0.1:3000/primes/1000000  # queues the job; the server prints the result
//! curl 127.0.0.1:3000/metrics
//! ```

mod signal;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context as _;
use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use clap::Parser;
use dittoq::pipeline::{Context, ErrorKind, Input, SubmitError, TaskError, blocking};
use dittoq::{Config, Pipeline};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

const LARGEST_LIMIT: u64 = 1_000_000_000;
const GRACE: Duration = Duration::from_secs(2);

/// Counts primes over HTTP.
#[derive(Parser)]
#[command(name = "web")]
struct Options {
    /// Settings for the channel primes [default: built in]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// The address to serve
    #[arg(long, default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
}

/// A limit goes in, and a sentence comes out.
type Jobs = Input<u64, String>;

fn count_primes(limit: u64, cx: Context<u64>) -> Result<String, TaskError> {
    if limit > LARGEST_LIMIT {
        let complaint = format!("the limit can be at most {LARGEST_LIMIT}");
        return Err(TaskError::permanent(complaint));
    }
    let mut count = 0;
    for number in 2..limit {
        // The thread would otherwise go on after a timeout or a shutdown.
        if number % 4096 == 0 && cx.is_cancelled() {
            return Err("cancelled".into());
        }
        count += u64::from((2..=number.isqrt()).all(|divisor| number % divisor != 0));
    }
    Ok(format!("{count} primes below {limit}"))
}

async fn await_job(State(jobs): State<Jobs>, Path(limit): Path<u64>) -> (StatusCode, String) {
    match jobs.submit(limit).await {
        Ok(answer) => (StatusCode::OK, format!("{answer}\n")),
        Err(SubmitError::Dead(letter)) => {
            let status = match letter.error().kind() {
                ErrorKind::Permanent => StatusCode::UNPROCESSABLE_ENTITY,
                ErrorKind::TimedOut => StatusCode::GATEWAY_TIMEOUT,
                _ => StatusCode::INTERNAL_SERVER_ERROR,
            };
            (status, format!("{}\n", letter.error()))
        }
        Err(error) => (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")),
    }
}

/// Sheds load where [`await_job`] waits for room.
async fn queue_job(State(jobs): State<Jobs>, Path(limit): Path<u64>) -> (StatusCode, String) {
    match jobs.try_send(limit) {
        Ok(()) => (StatusCode::ACCEPTED, "queued\n".to_owned()),
        Err(error) => (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")),
    }
}

async fn metrics() -> impl IntoResponse {
    let headers = [(CONTENT_TYPE, dittoq::metrics::CONTENT_TYPE)];
    (headers, dittoq::metrics::render())
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let config = options.config.map_or_else(Config::from_env, Config::load)?;
    let termination = signal::termination()?;
    let listener = (TcpListener::bind(options.listen).await)
        .with_context(|| format!("cannot listen at {}", options.listen))?;

    let (jobs, mut answers, control) = Pipeline::<u64>::new(&config)
        // Requests for one limit share one run.
        .key(|limit| *limit)
        .stage("primes", blocking(count_primes))
        .start()?
        .split();
    let router = Router::new()
        .route("/primes/{limit}", get(await_job).post(queue_job))
        .route("/metrics", get(metrics))
        .with_state(jobs);
    println!("serving http://{}", listener.local_addr()?);

    // The server stops when the pipeline has, so /metrics answers throughout the drain.
    let drained = CancellationToken::new();
    let server = axum::serve(listener, router);
    let server = server.with_graceful_shutdown(drained.clone().cancelled_owned());
    let server = tokio::spawn(server.into_future());

    // Only jobs that nobody awaits reach the streams.
    let mut letters = control.dead_letters();
    let print_answers = async {
        while let Some(answer) = answers.recv().await {
            println!("{answer}");
        }
    };
    let print_failures = async {
        while let Some(letter) = letters.recv().await {
            println!("{letter}");
        }
    };
    let shutdown = control.shutdown_on(termination, GRACE);
    let (unfinished, (), ()) = tokio::join!(shutdown, print_answers, print_failures);
    for limit in unfinished.iter().filter_map(|it| it.task::<u64>()) {
        println!("handed back: {limit}");
    }

    drained.cancel();
    // A client that never finishes its request must not keep the process alive.
    if let Ok(served) = tokio::time::timeout(GRACE, server).await {
        served??;
    }
    Ok(())
}
