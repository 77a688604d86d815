//! JetStream's refusals: their codes, which of them pass, and what to do about the others.

use serde::Deserialize;

use crate::error::Outlook;
use crate::{Error, ErrorKind};

const ACCOUNT_FULL: u32 = 10002;
const NO_SUITABLE_PEERS: u32 = 10005;
const CLUSTER_UNAVAILABLE: u32 = 10008;
const NOT_LEADER: u32 = 10009;
const CONSUMER_NAME_IN_USE: u32 = 10013;
pub(crate) const CONSUMER_NOT_FOUND: u32 = 10014;
const SERVER_FULL: u32 = 10023;
pub(crate) const NO_MESSAGE_FOUND: u32 = 10037;
const NO_STORAGE_TO_RESERVE: u32 = 10047;
pub(crate) const MESSAGE_TOO_LARGE: u32 = 10054;
pub(crate) const STREAM_NAME_IN_USE: u32 = 10058;
pub(crate) const STREAM_NOT_FOUND: u32 = 10059;
/// Of two processes that make one stream at the same moment, the later may be told this.
pub(crate) const SUBJECTS_OVERLAP: u32 = 10065;
const STORE_FAILED: u32 = 10077;
const MAX_BYTES_REQUIRED: u32 = 10113;
const STREAM_OFFLINE: u32 = 10118;
const CONSUMER_OFFLINE: u32 = 10119;
const CONSUMER_EXISTS: u32 = 10148;
pub(crate) const ID_IN_PROCESS: u32 = 10158;

/// What to do about a stream that is at one of its own limits.
pub(crate) const STREAM_FULL: &str = "the channel's stream is full: run a worker or `dittoq queue \
                                      take` on the channel, or raise the stream's limit";

/// JetStream's answer to a request that it refuses.
#[derive(Debug, Deserialize)]
pub(crate) struct Refusal {
    #[serde(default)]
    pub err_code: u32,
    #[serde(default)]
    description: String,
}

impl Refusal {
    fn advice(&self) -> Option<&'static str> {
        Some(match self.err_code {
            STORE_FAILED if self.description.starts_with("maximum ") => STREAM_FULL,
            SERVER_FULL => {
                "the server's storage is full: raise its max_file_store, or make room with \
                 `dittoq queue take`, since a task leaves only once its outputs are stored"
            }
            ACCOUNT_FULL => {
                "the account's storage is full: raise its limit, or make room with `dittoq queue \
                 take`, since a task leaves only once its outputs are stored"
            }
            NO_STORAGE_TO_RESERVE => {
                "there is no room for another stream: raise the storage limit of the server or \
                 the account, or lower max_bytes in [nats]"
            }
            MAX_BYTES_REQUIRED => "set max_bytes in [nats], such as \"1GiB\"",
            CLUSTER_UNAVAILABLE => {
                "the cluster has no leader, which takes a majority of its servers"
            }
            NO_SUITABLE_PEERS => {
                "the cluster needs as many servers with room as replicas in [nats]"
            }
            _ => return None,
        })
    }

    fn outlook(&self) -> Outlook {
        match self.err_code {
            NO_SUITABLE_PEERS | CLUSTER_UNAVAILABLE | NOT_LEADER | STREAM_OFFLINE
            | CONSUMER_OFFLINE | CONSUMER_NAME_IN_USE | CONSUMER_EXISTS => Outlook::Passing,
            _ => Outlook::Lasting,
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let (description, code) = (&refusal.description, refusal.err_code);
        let mut message = format!("the NATS server says: {description} (error {code})");
        if let Some(advice) = refusal.advice() {
            message = format!("{message}; {advice}");
        }
        (ErrorKind::Server.because(message)).with_outlook(refusal.outlook())
    }
}
