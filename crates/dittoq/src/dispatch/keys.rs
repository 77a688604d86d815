//! Keeping a task out of a stage while another with its key is in flight there.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use super::lineage::Lineage;
use super::lock;

/// The keys in flight in one stage, whatever their type.
pub(crate) trait Keys<T>: Send + Sync {
    /// Takes the key of `task`. If another task holds it, `lineage` is left with that one instead.
    fn take(&self, task: &T, lineage: &mut Lineage) -> Option<Arc<dyn Hold>>;
}

/// A key that a task holds.
pub(crate) trait Hold: Send + Sync {
    /// Frees the key, and gives the lineage of the tasks that it kept out.
    fn release(&self) -> Option<Lineage>;
}

type InFlight<K> = Arc<Mutex<HashMap<Arc<K>, Option<Lineage>>>>;

pub(crate) struct KeyTable<K, F> {
    key_of: F,
    in_flight: InFlight<K>,
}

impl<K, F> KeyTable<K, F> {
    pub fn new(key_of: F) -> Self {
        let in_flight = InFlight::default();
        Self { key_of, in_flight }
    }
}

impl<T, K, F> Keys<T> for KeyTable<K, F>
where
    K: Hash + Eq + Send + Sync + 'static,
    F: Fn(&T) -> K + Send + Sync,
{
    fn take(&self, task: &T, lineage: &mut Lineage) -> Option<Arc<dyn Hold>> {
        let key = Arc::new((self.key_of)(task));
        match lock(&self.in_flight).entry(Arc::clone(&key)) {
            Entry::Vacant(free) => {
                free.insert(None);
                let in_flight = Arc::clone(&self.in_flight);
                Some(Arc::new(Held { key, in_flight }))
            }
            Entry::Occupied(held) => {
                let follower = std::mem::take(lineage);
                match held.into_mut() {
                    Some(followers) => followers.merge(follower),
                    none => *none = Some(follower),
                }
                None
            }
        }
    }
}

struct Held<K> {
    key: Arc<K>,
    in_flight: InFlight<K>,
}

impl<K: Hash + Eq + Send + Sync> Hold for Held<K> {
    fn release(&self) -> Option<Lineage> {
        lock(&self.in_flight).remove(&self.key).flatten()
    }
}
