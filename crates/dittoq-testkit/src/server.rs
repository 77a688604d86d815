//! A real nats-server on a loopback port of its own, which can be stopped, killed and restarted.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

const TIME_TO_START: Duration = Duration::from_secs(60);

/// A loopback port that refuses connections, and that the system gives to nobody else.
#[derive(Debug)]
pub struct ClosedPort {
    address: SocketAddr,
    /// Bound, and not listening. A server that asks for this very port can still have it.
    _socket: Socket,
}

impl ClosedPort {
    /// Takes a free port, until it is dropped.
    pub fn reserve() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        socket.bind(&any_port.into()).unwrap();
        socket.set_reuse_address(true).unwrap();
        Self {
            address: socket.local_addr().unwrap().as_socket().unwrap(),
            _socket: socket,
        }
    }

    /// Its host and port.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

/// A server that keeps its port and its storage across restarts. Dropping it kills it.
#[derive(Debug)]
pub struct Server {
    process: Option<Child>,
    port: ClosedPort,
    folder: TempDir,
}

impl Server {
    /// Starts one with JetStream, and waits until it takes clients.
    pub fn start() -> Self {
        Self::with_config("")
    }

    /// The same, with more lines for its config file. `jetstream: false` turns JetStream off.
    pub fn with_config(lines: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = match lines.contains("jetstream") {
            true => lines.to_owned(),
            false => format!("jetstream: true\n{lines}"),
        };
        fs::write(folder.path().join("server.conf"), config).unwrap();
        let mut server = Self {
            process: None,
            port: ClosedPort::reserve(),
            folder,
        };
        server.resume();
        server
    }

    /// Its host and port.
    pub fn address(&self) -> SocketAddr {
        self.port.address()
    }

    /// What `[nats] url` should be.
    pub fn url(&self) -> String {
        format!("nats://{}", self.address())
    }

    /// Its process id, while it runs.
    pub fn id(&self) -> u32 {
        self.process.as_ref().expect("the server is stopped").id()
    }

    /// A folder for the test's own files, which goes when the server does.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Has it shut down in good order, and waits until it has.
    pub fn stop(&mut self) {
        self.end(Signal::INT);
    }

    /// Ends it as a crash would.
    pub fn kill(&mut self) {
        self.end(Signal::KILL);
    }

    /// Removes all that the stopped server has stored.
    pub fn wipe(&mut self) {
        assert!(self.process.is_none(), "the server is running");
        fs::remove_dir_all(self.folder().join("store")).unwrap();
    }

    /// Starts the stopped server again, and waits until it takes clients.
    pub fn resume(&mut self) {
        assert!(self.process.is_none(), "the server is running");
        let log = self.folder().join("server.log");
        let process = Command::new("nats-server")
            .current_dir(self.folder())
            .args(["--config", "server.conf", "--store_dir", "store"])
            .args(["--addr", "127.0.0.1", "--port"])
            .arg(self.address().port().to_string())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap_or_else(|error| {
                panic!("cannot run nats-server: {error}; scripts/test.sh fetches it")
            });
        let (process, began) = (self.process.insert(process), Instant::now());
        loop {
            let has_ended = process.try_wait().unwrap().is_some();
            let log = fs::read_to_string(&log).unwrap();
            if log.contains("Server is ready") {
                return;
            }
            let may_yet = !has_ended && began.elapsed() < TIME_TO_START;
            assert!(may_yet, "nats-server did not start:\n{log}");
            sleep(Duration::from_millis(5));
        }
    }

    fn end(&mut self, signal: Signal) {
        let mut process = self.process.take().expect("the server is stopped");
        kill_process(Pid::from_child(&process), signal).unwrap();
        process.wait().unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            _ = process.kill();
            _ = process.wait();
        }
    }
}
