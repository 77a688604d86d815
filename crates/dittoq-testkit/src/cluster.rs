//! Three real nats-servers on loopback, which form one JetStream cluster.

use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::server::{ClosedPort, Server};

const TIME_TO_ELECT: Duration = Duration::from_secs(60);
const TIME_TO_FORM: Duration = Duration::from_secs(20);
const MOST_TRIES: usize = 5;

/// A cluster whose servers can each be killed and resumed. Dropping it kills them.
#[derive(Debug)]
pub struct Cluster {
    /// The server at index `n` is named `n0`, `n1` or `n2`.
    pub servers: [Server; 3],
    _routes: [ClosedPort; 3],
}

impl Cluster {
    /// Starts one, and waits until it can keep a stream on all three servers.
    ///
    /// Now and then, the first leader of server 2.10 leaves the third server out of its group for
    /// good. Such a cluster is thrown away.
    pub fn start() -> Self {
        let mut tries = std::iter::repeat_with(Self::launch).take(MOST_TRIES);
        tries.find(Self::forms).expect("no cluster has formed")
    }

    fn forms(&self) -> bool {
        let (probe, began) = (
            json!({ "name": "probe", "num_replicas": 3 }),
            Instant::now(),
        );
        while began.elapsed() < TIME_TO_FORM {
            if self.any().call("STREAM.CREATE.probe", &probe)["config"].is_object() {
                return true;
            }
            sleep(Duration::from_millis(100));
        }
        false
    }

    /// Kills every server and starts it again, so that they take clients and have no leader yet.
    pub fn restart(&mut self) {
        self.servers.iter_mut().for_each(Server::kill);
        self.servers.iter_mut().for_each(Server::resume);
    }

    fn launch() -> Self {
        let routes = [(); 3].map(|()| ClosedPort::reserve());
        let urls = (routes.each_ref()).map(|it| format!("'nats://{}'", it.address()));
        let servers = [0, 1, 2].map(|index| {
            Server::with_config(&format!(
                "server_name: n{index}\ncluster {{ name: test, listen: '{}', routes: [{}] }}",
                routes[index].address(),
                urls.join(", ")
            ))
        });
        Self {
            servers,
            _routes: routes,
        }
    }

    /// What `[nats] url` should be.
    pub fn url(&self) -> String {
        self.servers.each_ref().map(Server::url).join(",")
    }

    /// Any server that runs.
    pub fn any(&self) -> &Server {
        let mut running = self.servers.iter().filter(|it| it.is_running());
        running.next().expect("every server is stopped")
    }

    /// Waits until a running server leads the stream of `channel`. Gives its index, and how many
    /// messages the stream holds.
    pub fn leader(&self, channel: &str) -> (usize, u64) {
        let (call, began) = (format!("STREAM.INFO.dittoq-{channel}"), Instant::now());
        loop {
            let info = self.any().call(&call, &Value::Null);
            let name = info["cluster"]["leader"].as_str().unwrap_or_default();
            let index = name
                .strip_prefix('n')
                .and_then(|it| it.parse::<usize>().ok());
            if let Some(index) = index.filter(|&it| self.servers[it].is_running()) {
                return (index, info["state"]["messages"].as_u64().unwrap());
            }
            assert!(began.elapsed() < TIME_TO_ELECT, "no leader: {info}");
            sleep(Duration::from_millis(50));
        }
    }
}
