//! The `[nats]` section, whose secrets are never shown.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

pub(super) const MASK: &str = "***";

/// How to reach a NATS server. Each field has the name of its key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NatsSettings {
    /// One server's URL, or several with commas. It may hold credentials.
    pub url: Option<Secret>,
    /// The user to log in as.
    pub user: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
    /// A token to log in with.
    pub token: Option<Secret>,
    /// A `.creds` file to log in with.
    pub credentials: Option<PathBuf>,
    /// The certificates that vouch for the server.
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

/// Text that `Display` and `Debug` show only masked.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret {
    text: String,
    shown: String,
}

impl Secret {
    pub(super) fn whole(text: String) -> Self {
        let shown = MASK.to_owned();
        Self { text, shown }
    }

    pub(super) fn url(text: String) -> Self {
        let shown = mask_credentials(&text);
        Self { text, shown }
    }

    /// The text itself, for the server alone.
    pub fn expose(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.shown, f)
    }
}

/// `text` without what may be a URL's credentials. A password can hold `@`, `,` or `://` itself, so
/// everything goes from a known scheme to the last `@`, even the earlier servers of a list.
pub(super) fn mask_credentials(text: &str) -> String {
    let Some((before, host)) = text.rsplit_once('@') else {
        return text.to_owned();
    };
    let mut schemes = ["nats://", "tls://", "ws://", "wss://"].into_iter();
    let scheme = schemes.find(|scheme| before.starts_with(scheme));
    format!("{}{MASK}@{host}", scheme.unwrap_or_default())
}
