//! Keeping a task out of a stage while another with its key is in flight there.
//!
//! A key is hashed once, and is found again by a number. So freeing it runs none of the user's
//! code, and cannot fail.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex};

use hashbrown::HashTable;

use crate::pipeline::task::{Completion, Extras, HeldKey, Tracker, contain, discard, lock};

/// The keys in flight in one stage, whatever their type.
pub(crate) trait Keys<T>: Send + Sync {
    /// Tries to take the key of `task`. If another task holds it, that one takes over the task's
    /// completion token.
    fn take(&self, task: &T, extras: &mut Extras) -> Keyed;
}

/// What came of asking for a task's key.
pub(crate) enum Keyed {
    Held(Arc<dyn HeldKey>),
    /// Another task holds the key, and now stands for this one too.
    Joined,
    /// The user's code panicked. Such a task is safer run than dropped.
    Unknown,
}

struct InFlight<K> {
    hash: u64,
    key: K,
    /// Tells this entry from others with its hash.
    number: u64,
    tracker: Option<Arc<Tracker>>,
    followers: Option<Completion>,
}

struct Table<K> {
    in_flight: HashTable<InFlight<K>>,
    issued: u64,
}

impl<K: Eq> Table<K> {
    /// Leaves `completion` with the task that holds `key`, and says whether there is one.
    fn join(&mut self, hash: u64, key: &K, completion: &mut Completion) -> bool {
        // A holder that has been cancelled stands for nobody, so the key goes to the next task.
        let holds =
            |it: &InFlight<K>| it.key == *key && it.tracker.as_ref().is_none_or(|it| it.share());
        let Some(holder) = self.in_flight.find_mut(hash, holds) else {
            return false;
        };
        let follower = std::mem::take(completion);
        match &mut holder.followers {
            Some(followers) => followers.merge(follower),
            none => *none = Some(follower),
        }
        true
    }

    /// Adds a key that is not in flight, and gives its number.
    fn insert(&mut self, hash: u64, key: K, tracker: Option<Arc<Tracker>>) -> u64 {
        self.issued += 1;
        let entry = InFlight {
            hash,
            key,
            number: self.issued,
            tracker,
            followers: None,
        };
        self.in_flight.insert_unique(hash, entry, |it| it.hash);
        self.issued
    }
}

pub(crate) struct KeyTable<K, F> {
    key_of: F,
    hasher: RandomState,
    table: Arc<Mutex<Table<K>>>,
}

impl<K, F> KeyTable<K, F> {
    pub fn new(key_of: F) -> Self {
        let table = Table {
            in_flight: HashTable::new(),
            issued: 0,
        };
        Self {
            key_of,
            hasher: RandomState::new(),
            table: Arc::new(Mutex::new(table)),
        }
    }
}

impl<T, K, F> Keys<T> for KeyTable<K, F>
where
    K: Hash + Eq + Send + Sync + 'static,
    F: Fn(&T) -> K + Send + Sync,
{
    fn take(&self, task: &T, extras: &mut Extras) -> Keyed {
        let Ok(key) = contain(|| (self.key_of)(task)) else {
            return Keyed::Unknown;
        };
        let Ok(hash) = contain(|| self.hasher.hash_one(&key)) else {
            discard(key);
            return Keyed::Unknown;
        };
        let mut table = lock(&self.table);
        let keyed = match contain(|| table.join(hash, &key, &mut extras.completion)) {
            Ok(true) => Keyed::Joined,
            Ok(false) => {
                return Keyed::Held(Arc::new(Held {
                    hash,
                    number: table.insert(hash, key, extras.tracker.clone()),
                    table: Arc::clone(&self.table),
                }));
            }
            Err(_) => Keyed::Unknown,
        };
        drop(table);
        discard(key);
        keyed
    }
}

struct Held<K> {
    hash: u64,
    number: u64,
    table: Arc<Mutex<Table<K>>>,
}

impl<K: Send> HeldKey for Held<K> {
    fn release(&self) -> Option<Completion> {
        let mut table = lock(&self.table);
        let entry = (table.in_flight).find_entry(self.hash, |it| it.number == self.number);
        let (InFlight { key, followers, .. }, _) = entry.ok()?.remove();
        drop(table);
        discard(key);
        followers
    }
}
