//! The `[admin]` section.

use super::secret::Secret;

/// How the admin page is served, from [`Config::admin`](super::Config::admin).
///
/// Each field has the name of its key. The `dittoq-admin` crate acts on them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AdminSettings {
    /// The host and port to listen on. If this is not set, nothing listens.
    pub listen: Option<String>,
    /// The token that a client must send to use the API.
    pub token: Option<Secret>,
    /// The host names, besides those of loopback, by which clients may reach the page, for example
    /// through a proxy.
    pub hosts: Vec<String>,
    /// Whether every request that would change something is refused.
    pub read_only: bool,
    /// Whether the bodies of tasks are left out.
    pub hide_bodies: bool,
}
