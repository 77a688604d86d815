//! The HTTP server for `GET /metrics`. It has its own thread and runtime, so it answers even while
//! the application is busy.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::metrics::render::{CONTENT_TYPE, render};

/// How many clients may be connected at once. A further client replaces one of them, so that the
/// server cannot use up the application's file descriptors.
const MAX_CLIENTS: usize = 64;
/// No client is replaced sooner than this, so that each scrape in a burst has time to send its
/// request.
const MIN_TIME_PER_CLIENT: Duration = Duration::from_millis(100);
const MAX_TIME_PER_CLIENT: Duration = Duration::from_secs(10);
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
        let (started_sender, started) = mpsc::channel();
        // The runtime is built on the new thread, because an async caller is not allowed to drop
        // one.
        let run = move || match build_runtime(listener) {
            Ok((runtime, listener)) => {
                _ = started_sender.send(Ok(()));
                let serving = pin!(accept_clients(listener));
                runtime.block_on(futures_util::future::select(serving, stopped));
            }
            Err(error) => _ = started_sender.send(Err(error)),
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
    /// Stops the server. The port is free when this returns.
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

fn build_runtime(listener: std::net::TcpListener) -> io::Result<(Runtime, TcpListener)> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
    Ok((runtime, listener))
}

async fn accept_clients(listener: TcpListener) {
    // The clients are in the order in which they connected.
    let mut clients: Vec<Client> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // The likeliest cause is a lack of file descriptors, which is temporary.
            sleep(PAUSE_AFTER_ERROR).await;
            continue;
        };
        clients.retain(|client| !client.task.is_finished());
        if clients.len() == MAX_CLIENTS {
            let silent = clients
                .iter()
                .position(|it| !it.has_sent_request.load(Relaxed));
            clients.remove(silent.unwrap_or(0)).disconnect().await;
        }
        clients.push(Client::spawn(stream));
    }
}

struct Client {
    accepted: Instant,
    /// Whether all the headers of its request have arrived.
    has_sent_request: Arc<AtomicBool>,
    task: tokio::task::JoinHandle<()>,
}

impl Client {
    fn spawn(stream: TcpStream) -> Self {
        let has_sent_request = Arc::new(AtomicBool::new(false));
        let serving = timeout(MAX_TIME_PER_CLIENT, serve(stream, has_sent_request.clone()));
        Self {
            accepted: Instant::now(),
            has_sent_request,
            task: tokio::spawn(async { _ = serving.await }),
        }
    }

    /// Closes the connection once the client has had its minimum time, and returns when it is
    /// closed.
    async fn disconnect(mut self) {
        let deadline = self.accepted + MIN_TIME_PER_CLIENT;
        if timeout_at(deadline, &mut self.task).await.is_err() {
            self.task.abort();
            _ = self.task.await;
        }
    }
}

async fn serve(client: TcpStream, has_sent_request: Arc<AtomicBool>) -> hyper::Result<()> {
    let service = service_fn(|request| {
        has_sent_request.store(true, Relaxed);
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
        (&Method::GET | &Method::HEAD, "/metrics") => (StatusCode::OK, render()),
        (_, "/metrics") => (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into()),
        _ => (StatusCode::NOT_FOUND, "see /metrics\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(CONTENT_TYPE));
    if status == StatusCode::METHOD_NOT_ALLOWED {
        headers.insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
    }
    response
}
