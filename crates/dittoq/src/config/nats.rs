//! The `[nats]` section.

use std::path::PathBuf;
use std::time::Duration;

use super::secret::Secret;

/// How to reach a NATS server, from [`Config::nats`](super::Config::nats).
/// Each field has the name of its key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NatsSettings {
    /// The URL of one server, or several URLs separated by commas. They may hold credentials.
    pub url: Option<Secret>,
    /// The user to log in as.
    pub user: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
    /// A token to log in with.
    pub token: Option<Secret>,
    /// A `.creds` file to log in with.
    pub credentials: Option<PathBuf>,
    /// The certificates of the authorities that the server's certificate is verified against.
    pub tls_ca: Option<PathBuf>,
    /// The client's certificate.
    pub tls_cert: Option<PathBuf>,
    /// The key of that certificate.
    pub tls_key: Option<PathBuf>,
    /// Whether the TLS handshake comes before the server's greeting.
    pub tls_first: bool,
    /// The JetStream domain that holds the streams, if it is not the server's own.
    pub domain: Option<String>,
    /// The most bytes that each new stream may hold.
    pub max_bytes: Option<u64>,
    /// How many servers keep a copy of each stream.
    pub replicas: usize,
    /// How long the server remembers a message's id.
    pub duplicate_window: Duration,
}

impl Default for NatsSettings {
    fn default() -> Self {
        Self {
            url: None,
            user: None,
            password: None,
            token: None,
            credentials: None,
            tls_ca: None,
            tls_cert: None,
            tls_key: None,
            tls_first: false,
            domain: None,
            max_bytes: None,
            replicas: 1,
            duplicate_window: Duration::from_secs(120),
        }
    }
}
