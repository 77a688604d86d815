//! The connection to the server, which mends itself, and requests that know when it broke.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{
    Client, ConnectError, ConnectErrorKind, ConnectOptions, Event, Request, RequestErrorKind,
    Subject,
};
use dittoq::Config;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::task::coop::unconstrained;

use crate::address::Servers;
use crate::id::FreshIds;
use crate::security::{with_login, with_tls};
use crate::{Error, ErrorKind};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// The client gives a silent server up after three of these.
const PING_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Connection {
    pub client: Client,
    pub places: String,
    pub ids: FreshIds,
    pub replicas: usize,
    pub duplicate_window: Duration,
    news: watch::Receiver<News>,
}

/// Its receivers wake when the connection breaks or is made.
#[derive(Default)]
pub(crate) struct News {
    /// The server's last protest. That is all it says to a request that permissions forbid.
    complaint: Option<String>,
}

/// JetStream's answer to a request that it refuses.
#[derive(Debug, Deserialize)]
pub(crate) struct Refusal {
    #[serde(default)]
    pub err_code: u32,
    #[serde(default)]
    description: String,
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let (description, code) = (refusal.description, refusal.err_code);
        ErrorKind::Server.because(format!(
            "the NATS server says: {description} (error {code})"
        ))
    }
}

impl Connection {
    pub async fn open(config: &Config) -> Result<Arc<Self>, Error> {
        let settings = config.nats();
        let url = settings.url.as_ref().ok_or_else(|| {
            ErrorKind::Config
                .because("no NATS server is named; set url in [nats], or DITTOQ__NATS__URL")
        })?;
        let mut servers = Servers::parse(url.expose())?;
        let places = servers.places();
        let (options, news) = with_news(ConnectOptions::new(), &places);
        let options = with_login(options, &settings, servers.login.take()).await?;
        let client = with_tls(options, &settings, &servers)
            .await?
            .name("dittoq")
            // Each subject is made of an escaped name, or is the server's own.
            .skip_subject_validation(true)
            .ping_interval(PING_INTERVAL)
            .request_timeout(Some(REQUEST_TIMEOUT))
            .connect(servers.addresses)
            .await
            .map_err(|error| cannot_connect(&places, &error))?;
        if !client.is_server_compatible(2, 9, 0) {
            let version = client.server_info().version;
            return Err(ErrorKind::Server.because(format!(
                "the NATS server at {places} is version {version}, and dittoq needs 2.9 or later"
            )));
        }
        Ok(Arc::new(Self {
            client,
            places,
            ids: FreshIds::new()?,
            replicas: settings.replicas,
            duplicate_window: settings.duplicate_window,
            news,
        }))
    }

    pub fn is_up(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Differs after each reconnection.
    pub fn epoch(&self) -> u64 {
        self.client.statistics().connects.load(Ordering::Relaxed)
    }

    /// Tells of each break and each reconnection from now on.
    pub fn news(&self) -> watch::Receiver<News> {
        let mut news = self.news.clone();
        news.mark_unchanged();
        news
    }

    /// Makes one request of JetStream. It fails at once if the connection is down or breaks, since
    /// the answer would never come.
    pub async fn ask<T: DeserializeOwned>(
        &self,
        subject: Subject,
        request: Request,
    ) -> Result<Result<T, Refusal>, Error> {
        #[derive(Deserialize)]
        struct Verdict {
            error: Option<Refusal>,
        }

        let mut news = self.news();
        if !self.is_up() {
            return Err(self.unreachable("cannot be reached"));
        }
        // A request that yielded to other tasks before it was queued could be overtaken.
        let answer = unconstrained(async {
            tokio::select! {
                biased;
                answer = self.client.send_request(subject, request) => {
                    answer.map_err(|it| self.unanswered(it.kind()))
                }
                _ = news.changed() => Err(self.unreachable("dropped the connection")),
            }
        });
        let body = answer.await?.payload;
        let answer = match serde_json::from_slice(&body) {
            Ok(Verdict { error: Some(error) }) => Ok(Err(error)),
            _ => serde_json::from_slice(&body).map(Ok),
        };
        answer.map_err(Error::garbled)
    }

    fn unanswered(&self, kind: RequestErrorKind) -> Error {
        match kind {
            RequestErrorKind::NoResponders => ErrorKind::Server.because(format!(
                "JetStream does not answer at {}; was the server started with -js?",
                self.places
            )),
            _ => self.unreachable("does not answer"),
        }
    }

    fn unreachable(&self, what: &str) -> Error {
        let mut message = format!("the NATS server at {} {what}", self.places);
        if let Some(complaint) = &self.news.borrow().complaint {
            message = format!("{message}; it last said: {complaint}");
        }
        ErrorKind::Unreachable.because(message)
    }
}

fn with_news(options: ConnectOptions, places: &str) -> (ConnectOptions, watch::Receiver<News>) {
    let (tell, news) = watch::channel(News::default());
    let server = places.to_owned();
    let has_broken = AtomicBool::new(false);
    let options = options.event_callback(move |event| {
        match event {
            Event::Disconnected => {
                tracing::warn!(target: "dittoq", server, "lost the NATS server; reconnecting");
                has_broken.store(true, Ordering::Relaxed);
                tell.send_modify(|_| ());
            }
            // The first connection is reported late, and would cut short a sound request.
            Event::Connected if has_broken.load(Ordering::Relaxed) => {
                tracing::info!(target: "dittoq", server, "reconnected to the NATS server");
                tell.send_modify(|news| news.complaint = None);
            }
            Event::ServerError(error) => {
                tracing::warn!(target: "dittoq", server, %error, "the NATS server protests");
                tell.send_if_modified(|news| {
                    news.complaint = Some(error.to_string());
                    false
                });
            }
            _ => {}
        }
        std::future::ready(())
    });
    (options, news)
}

fn cannot_connect(places: &str, error: &ConnectError) -> Error {
    match error.kind() {
        ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
            ErrorKind::Unauthorized.because(format!(
                "the NATS server at {places} refused the login; check the credentials in [nats]"
            ))
        }
        _ => ErrorKind::Unreachable.because(format!(
            "cannot connect to the NATS server at {places}: {error}"
        )),
    }
}
