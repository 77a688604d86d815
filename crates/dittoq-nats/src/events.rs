//! What the client reports about its connection: breaks, failures to mend them, and protests.

use std::future::ready;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_nats::{ConnectOptions, Event, Server};
use tokio::sync::watch;

pub(crate) struct Events {
    /// The servers, for messages.
    places: String,
    is_broken: AtomicBool,
    /// Its receivers wake when the connection breaks or is made again.
    pub breaks: watch::Sender<()>,
    /// The server's last protest, or why it cannot be reached. A protest is all that the server
    /// says to a request that permissions forbid.
    pub complaint: watch::Sender<Option<String>>,
}

impl Events {
    pub fn new(places: &str) -> Arc<Self> {
        Arc::new(Self {
            places: places.to_owned(),
            is_broken: AtomicBool::new(false),
            breaks: watch::Sender::new(()),
            complaint: watch::Sender::new(None),
        })
    }

    /// `options` for a client that reports here.
    pub fn listen(self: &Arc<Self>, options: ConnectOptions) -> ConnectOptions {
        let (for_events, for_attempts) = (Arc::clone(self), Arc::clone(self));
        options
            .event_callback(move |event| {
                for_events.hear(event);
                ready(())
            })
            // Only the list of servers has the reason for a failed attempt. The client still
            // chooses where to connect.
            .reconnect_to_server_callback(move |servers, _| {
                for_attempts.hear_of_attempts(&servers);
                ready(None)
            })
    }

    fn hear(&self, event: Event) {
        let server = self.places.as_str();
        match event {
            Event::Disconnected => {
                tracing::warn!(target: "dittoq", server, "lost the NATS server; reconnecting");
                self.is_broken.store(true, Ordering::Relaxed);
                self.breaks.send_replace(());
            }
            // The first connection is reported late, and would cut short a sound request.
            Event::Connected if self.is_broken.swap(false, Ordering::Relaxed) => {
                tracing::info!(target: "dittoq", server, "reconnected to the NATS server");
                self.complaint.send_replace(None);
                self.breaks.send_replace(());
            }
            Event::ServerError(error) => {
                tracing::warn!(target: "dittoq", server, %error, "the NATS server protests");
                self.complaint.send_replace(Some(error.to_string()));
            }
            _ => {}
        }
    }

    fn hear_of_attempts(&self, servers: &[Server]) {
        let mut reasons = Vec::from_iter(servers.iter().filter_map(|it| it.last_error.as_deref()));
        reasons.sort_unstable();
        reasons.dedup();
        if reasons.is_empty() || !self.is_broken.load(Ordering::Relaxed) {
            return;
        }
        // A reason can quote the server.
        let reason = reasons.join("; ").replace(char::is_control, " ");
        if self.complaint.send_replace(Some(reason.clone())).as_ref() != Some(&reason) {
            let server = self.places.as_str();
            tracing::warn!(target: "dittoq", server, %reason,
                "cannot reconnect to the NATS server; trying again");
        }
    }
}
