//! `GET /metrics`, on a thread and a runtime of its own, so that a busy application still answers.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::metrics;

/// A further client takes the place of one of these, which spares the application's descriptors.
const MOST_CLIENTS: usize = 64;
/// No client loses its place sooner, so that in a burst of scrapes each has time to ask.
const LEAST_TIME_PER_CLIENT: Duration = Duration::from_millis(100);
const MOST_TIME_PER_CLIENT: Duration = Duration::from_secs(10);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct Server {
    address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Server {
    pub fn start(address: &str) -> io::Result<Self> {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let (stop, stopped) = oneshot::channel();
        let (report, started) = mpsc::channel();
        // The runtime is made on the thread, since the caller's may not be allowed to drop one.
        let run = move || match attach(listener) {
            Ok((runtime, listener)) => {
                _ = report.send(Ok(()));
                let serving = pin!(accept(listener));
                runtime.block_on(futures_util::future::select(serving, stopped));
            }
            Err(error) => _ = report.send(Err(error)),
        };
        let thread = thread::Builder::new().name("dittoq-exporter".into());
        let running = Some((stop, thread.spawn(run)?));
        started.recv().map_err(io::Error::other)??;
        Ok(Self { address, running })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Server {
    /// The port is free when this returns.
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

fn attach(listener: std::net::TcpListener) -> io::Result<(Runtime, TcpListener)> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
    Ok((runtime, listener))
}

async fn accept(listener: TcpListener) {
    // The oldest comes first.
    let mut clients: Vec<Client> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely, which passes.
            sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        clients.retain(|client| !client.task.is_finished());
        if clients.len() == MOST_CLIENTS {
            let silent = clients.iter().position(|it| !it.has_asked.load(Relaxed));
            clients.remove(silent.unwrap_or(0)).disconnect().await;
        }
        clients.push(Client::spawn(stream));
    }
}

struct Client {
    accepted: Instant,
    /// Whether the head of its request has arrived whole.
    has_asked: Arc<AtomicBool>,
    task: tokio::task::JoinHandle<()>,
}

impl Client {
    fn spawn(stream: TcpStream) -> Self {
        let has_asked = Arc::new(AtomicBool::new(false));
        let serving = timeout(MOST_TIME_PER_CLIENT, serve(stream, has_asked.clone()));
        Self {
            accepted: Instant::now(),
            has_asked,
            task: tokio::spawn(async { _ = serving.await }),
        }
    }

    /// Returns when the connection is closed.
    async fn disconnect(mut self) {
        let deadline = self.accepted + LEAST_TIME_PER_CLIENT;
        if timeout_at(deadline, &mut self.task).await.is_err() {
            self.task.abort();
            _ = self.task.await;
        }
    }
}

async fn serve(client: TcpStream, has_asked: Arc<AtomicBool>) -> hyper::Result<()> {
    let service = service_fn(|request| {
        has_asked.store(true, Relaxed);
        std::future::ready(Ok::<_, Infallible>(respond(&request)))
    });
    http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(client), service)
        .await
}

fn respond<B>(request: &Request<B>) -> Response<String> {
    let (status, body) = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics") => (StatusCode::OK, metrics::render()),
        (_, "/metrics") => (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into()),
        _ => (StatusCode::NOT_FOUND, "see /metrics\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(
        CONTENT_TYPE,
        HeaderValue::from_static(metrics::CONTENT_TYPE),
    );
    if status == StatusCode::METHOD_NOT_ALLOWED {
        headers.insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
    }
    response
}
