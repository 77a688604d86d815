//! The thread that tells idle workers when a lease would bring something.
//!
//! It goes by what the store holds, not by events, so no wake-up can be lost. It looks at a waiter's
//! channel when the waiter comes, when a writer of this process reports a change to it, when its
//! next time comes, and when `PRAGMA data_version` shows a commit by anybody. SQLite has no way to
//! wait for another process, so that pragma is polled, but only while there are waiters.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use dittoq::pipeline::backend::LeaseRequest;
use rusqlite::{Connection, OpenFlags};
use tokio::sync::oneshot;

use super::connection::{self, number};
use super::problem::Problem;
use crate::lock::{ignore_poison, lock};
use crate::tables::ChannelId;
use crate::tables::{lease, sql};

/// The time between polls, just after a commit and long after one.
const SHORTEST_POLL: Duration = Duration::from_millis(1);
const LONGEST_POLL: Duration = Duration::from_millis(5);
/// A channel is looked at this often in any case, since the wall clock may jump.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How soon waiters are woken if the store cannot be read. Their leases then report why.
const WAIT_AFTER_ERROR: Duration = Duration::from_millis(100);

/// The watchers of this process, each with the real path and the `uid` of its file.
static WATCHERS: Mutex<Vec<(PathBuf, i64, Weak<Watcher>)>> = Mutex::new(Vec::new());

pub struct Watcher {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    inbox: Mutex<Inbox>,
    has_news: Condvar,
}

#[derive(Default)]
struct Inbox {
    arrived: Vec<Waiter>,
    /// The channels that the thread has waiters for.
    watched: Vec<ChannelId>,
    /// Those of them that have changed.
    changed: Vec<ChannelId>,
    is_closed: bool,
}

struct Waiter {
    channel: ChannelId,
    request: LeaseRequest,
    look_at: Instant,
    /// Dropping it wakes the waiter.
    wake: oneshot::Sender<()>,
}

impl Watcher {
    /// The watcher of a file, which all stores that this process has on it share.
    pub fn shared(path: &Path, open: &Connection) -> Result<Arc<Self>, Problem> {
        let (path, uid) = (path.canonicalize()?, number(open, sql::STORE_UID)?);
        let mut watchers = lock(&WATCHERS);
        watchers.retain(|(.., watcher)| watcher.strong_count() > 0);
        let mut same = watchers.iter().filter(|it| it.0 == path && it.1 == uid);
        if let Some(watcher) = same.find_map(|it| it.2.upgrade()) {
            return Ok(watcher);
        }
        let connection = connection::open(&path, OpenFlags::empty())?;
        let shared = Arc::<Shared>::default();
        let thread = std::thread::Builder::new().name("dittoq-watcher".into());
        let theirs = Arc::clone(&shared);
        let thread = Some(thread.spawn(move || watch(&connection, &theirs))?);
        let watcher = Arc::new(Self { shared, thread });
        watchers.push((path, uid, Arc::downgrade(&watcher)));
        Ok(watcher)
    }

    /// Waits until a lease has something to do for `request`. Cancelling it loses nothing.
    pub async fn wait(&self, channel: ChannelId, request: LeaseRequest) {
        let (wake, woken) = oneshot::channel();
        let look_at = Instant::now();
        lock(&self.shared.inbox).arrived.push(Waiter {
            channel,
            request,
            look_at,
            wake,
        });
        self.shared.has_news.notify_one();
        _ = woken.await;
    }

    /// Reports the channels that a commit has changed.
    pub fn report(&self, channels: &[ChannelId]) {
        let mut inbox = lock(&self.shared.inbox);
        for channel in channels {
            if inbox.watched.contains(channel) && !inbox.changed.contains(channel) {
                inbox.changed.push(*channel);
                self.shared.has_news.notify_one();
            }
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        lock(&self.shared.inbox).is_closed = true;
        self.shared.has_news.notify_one();
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    /// Sleeps until there is news or it is time, and then brings `waiters` up to date. Gives false
    /// once the watcher is closed.
    fn receive(&self, waiters: &mut Vec<Waiter>, poll_at: Instant) -> bool {
        let is_empty =
            |it: &mut Inbox| it.arrived.is_empty() && it.changed.is_empty() && !it.is_closed;
        let inbox = lock(&self.inbox);
        let mut inbox = match waiters.iter().map(|it| it.look_at.min(poll_at)).min() {
            None => ignore_poison(self.has_news.wait_while(inbox, is_empty)),
            Some(time) => {
                let span = time.saturating_duration_since(Instant::now());
                ignore_poison(self.has_news.wait_timeout_while(inbox, span, is_empty)).0
            }
        };
        waiters.append(&mut inbox.arrived);
        waiters.retain(|it| !it.wake.is_closed());
        let now = Instant::now();
        for waiter in waiters
            .iter_mut()
            .filter(|it| inbox.changed.contains(&it.channel))
        {
            waiter.look_at = now;
        }
        inbox.changed.clear();
        inbox.watched.clear();
        inbox.watched.extend(waiters.iter().map(|it| it.channel));
        !inbox.is_closed
    }
}

fn watch(connection: &Connection, shared: &Shared) {
    let mut waiters = Vec::new();
    let (mut version, mut changed_at, mut poll_at) = (None, Instant::now(), Instant::now());
    while shared.receive(&mut waiters, poll_at) {
        let now = Instant::now();
        let is_poll = poll_at <= now;
        if is_poll {
            let found = number(connection, "PRAGMA data_version").ok();
            if found != version {
                (version, changed_at) = (found, now);
                waiters.iter_mut().for_each(|it| it.look_at = now);
            }
        }
        if waiters.iter().any(|it| it.look_at <= now)
            && look(connection, &mut waiters, now).is_err()
        {
            std::thread::sleep(WAIT_AFTER_ERROR);
            waiters.clear();
        }
        if is_poll {
            // Looking at many idle channels beside a busy one takes only a share of the time.
            let pause = (changed_at.elapsed() / 64).max(now.elapsed() * 16);
            poll_at = Instant::now() + pause.clamp(SHORTEST_POLL, LONGEST_POLL);
        }
    }
}

/// Looks at the channels of the waiters whose time has come, and wakes those that can lease.
fn look(connection: &Connection, waiters: &mut Vec<Waiter>, now: Instant) -> rusqlite::Result<()> {
    connection::read(connection, |store| {
        for waiter in waiters.iter_mut().filter(|it| it.look_at <= now) {
            let wait = lease::wait(store, waiter.channel, &waiter.request)?;
            waiter.look_at = now + wait.min(LONGEST_WAIT);
        }
        Ok(())
    })?;
    waiters.retain(|it| it.look_at > now);
    Ok(())
}
