//! The server's record of how often each message's worker has died while running it.
//!
//! A process that dies writes nothing. So it counts a crash just before the task starts, and takes
//! that back if it gives the task back. The count of a task that ends is never read again, and
//! expires. The server's own count of deliveries cannot serve, since it rises just the same for a
//! task that was given back, or that only queued in a process that died.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Request;
use serde::de::IgnoredAny;
use serde_json::json;

use crate::connection::Connection;
use crate::delivery::Key;
use crate::name::Name;
use crate::queue::{Queue, nanoseconds};
use crate::{Error, stored, stream};

/// It holds about 10,000 counts, and then forgets the oldest.
const MOST_BYTES: u64 = 1 << 20;
const LONGEST_LIFE: Duration = Duration::from_secs(7 * 24 * 60 * 60);

pub(crate) struct CrashLog {
    connection: Arc<Connection>,
    name: Name,
}

impl CrashLog {
    pub fn of(queue: &Queue) -> Self {
        Self {
            connection: Arc::clone(&queue.connection),
            name: queue.name.of_crashes(),
        }
    }

    /// Makes the stream unless it exists.
    pub async fn prepare(&self) -> Result<(), Error> {
        let settings = &self.connection.settings;
        let config = json!({
            "name": self.name.stream,
            "subjects": [format!("{}.*", self.name.subject)],
            "storage": "file",
            "discard": "old",
            "max_msgs_per_subject": 1,
            "max_age": nanoseconds(LONGEST_LIFE),
            "max_bytes": settings.max_bytes.unwrap_or(MOST_BYTES).min(MOST_BYTES),
            "num_replicas": settings.replicas,
        });
        stream::create::<IgnoredAny>(&self.connection, &self.name.stream, config).await?;
        Ok(())
    }

    fn subject(&self, key: Key) -> String {
        format!("{}.{}-{}", self.name.subject, key.sequence, key.stored_at)
    }

    pub async fn read(&self, key: Key) -> Result<u32, Error> {
        let query = json!({ "last_by_subj": self.subject(key) });
        match stored::get(&self.connection, &self.name.stream, query).await? {
            Some(count) => serde_json::from_slice(&count.body).map_err(Error::garbled),
            None => Ok(0),
        }
    }

    pub async fn write(&self, key: Key, crashes: u32) -> Result<(), Error> {
        let request = Request::new().payload(crashes.to_string().into());
        let written = (self.connection).ask_briefly::<IgnoredAny>(self.subject(key), request);
        written.await??;
        Ok(())
    }
}
