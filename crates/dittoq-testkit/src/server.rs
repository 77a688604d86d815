//! A real nats-server on a loopback port of its own, which can be stopped, killed and restarted.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

const TIME_TO_START: Duration = Duration::from_secs(60);
const TIME_TO_ANSWER: Duration = Duration::from_secs(3);

/// The version of the nats-server on `PATH`, such as `[2, 10, 27]`.
pub fn version() -> [u32; 3] {
    let printed = Command::new("nats-server")
        .arg("--version")
        .output()
        .unwrap();
    let printed = String::from_utf8(printed.stdout).unwrap();
    let mut numbers = (printed.split(|it: char| !it.is_ascii_digit())).flat_map(str::parse);
    [(); 3].map(|()| numbers.next().expect(&printed))
}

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
        let mut server = Self {
            process: None,
            port: ClosedPort::reserve(),
            folder: tempfile::tempdir().unwrap(),
        };
        server.configure(lines);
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

    /// Whether it has been started, and not stopped since.
    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    /// Replaces its config file, for the next [`resume`](Self::resume).
    pub fn configure(&self, lines: &str) {
        let config = match lines.contains("jetstream") {
            true => lines.to_owned(),
            false => format!("jetstream: true\n{lines}"),
        };
        fs::write(self.folder().join("server.conf"), config).unwrap();
    }

    /// Makes one request as another program would, with any bytes as its block of headers. `None`
    /// if no answer comes.
    pub fn request(&self, subject: &str, headers: &[u8], body: &str) -> Option<Value> {
        let mut link = TcpStream::connect(self.address()).ok()?;
        link.set_read_timeout(Some(TIME_TO_ANSWER)).ok()?;
        let inbox = format!("_INBOX.{}", link.local_addr().ok()?.port());
        let options = json!({ "verbose": false, "headers": true, "no_responders": true });
        let (head, whole) = (headers.len(), headers.len() + body.len());
        let start = format!(
            "CONNECT {options}\r\nSUB {inbox} 1\r\nHPUB {subject} {inbox} {head} {whole}\r\n"
        );
        let request = [start.as_bytes(), headers, body.as_bytes(), b"\r\n"];
        link.write_all(&request.concat()).ok()?;
        let mut lines = BufReader::new(link).lines().map_while(Result::ok);
        lines.find(|it| it.starts_with("MSG") || it.starts_with("HMSG"))?;
        serde_json::from_str(&lines.next()?).ok()
    }

    /// Calls JetStream's API. The answer is null if none comes.
    pub fn call(&self, call: &str, body: &Value) -> Value {
        let body = Some(body).filter(|it| !it.is_null()).map(Value::to_string);
        let answer = self.request(&format!("$JS.API.{call}"), b"", &body.unwrap_or_default());
        answer.unwrap_or_default()
    }

    /// Makes the stream of a channel as an operator would: as dittoq does, but for `changes`.
    pub fn make_stream(&self, channel: &str, changes: Value) {
        let mut stream = json!({
            "name": format!("dittoq-{channel}"),
            "subjects": [format!("dittoq.{channel}")],
            "retention": "workqueue",
            "discard": "new",
            "duplicate_window": Duration::from_secs(2 * 60 * 60).as_nanos() as u64,
        });
        for (key, value) in changes.as_object().unwrap() {
            stream[key] = value.clone();
        }
        self.insist(&format!("STREAM.CREATE.dittoq-{channel}"), &stream);
    }

    /// Changes one setting of a channel's stream.
    pub fn tune(&self, channel: &str, key: &str, value: i64) {
        let mut stream = self.insist(&format!("STREAM.INFO.dittoq-{channel}"), &Value::Null);
        stream["config"][key] = value.into();
        self.insist(
            &format!("STREAM.UPDATE.dittoq-{channel}"),
            &stream["config"],
        );
    }

    /// Repeats a call until it succeeds, as it may not while a cluster has no leader.
    pub fn insist(&self, call: &str, body: &Value) -> Value {
        let began = Instant::now();
        loop {
            let answer = self.call(call, body);
            if answer.is_object() && answer["error"].is_null() {
                return answer;
            }
            assert!(began.elapsed() < TIME_TO_START, "{call}: {answer}");
            sleep(Duration::from_millis(100));
        }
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
