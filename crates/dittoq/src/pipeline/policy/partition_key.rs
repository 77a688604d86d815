//! The key of a partition, whatever its type. The user's code runs here, behind a fence.

use std::any::Any;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

use crate::pipeline::task::{contain, discard};

/// Gives each task of a stage its key.
pub(crate) type Partitioner<T> = Box<dyn Fn(&T) -> PartitionKey + Send + Sync>;

trait AnyKey: Any + Send + Sync {
    fn equals(&self, other: &dyn AnyKey) -> bool;
}

impl<K: Eq + Send + Sync + 'static> AnyKey for K {
    fn equals(&self, other: &dyn AnyKey) -> bool {
        (other as &dyn Any).downcast_ref() == Some(self)
    }
}

#[derive(Clone)]
pub(crate) struct PartitionKey {
    pub hash: u64,
    /// It is absent for the one partition of all the tasks whose key could not be made.
    value: Option<Arc<dyn AnyKey>>,
}

pub(crate) fn partitioner<T, K>(key_of: impl Fn(&T) -> K + Send + Sync + 'static) -> Partitioner<T>
where
    K: Hash + Eq + Send + Sync + 'static,
{
    let hasher = RandomState::new();
    Box::new(move |task| {
        let key = contain(|| Arc::new(key_of(task))).ok();
        match (
            key.as_ref()
                .and_then(|it| contain(|| hasher.hash_one(&**it)).ok()),
            key,
        ) {
            (Some(hash), Some(key)) => PartitionKey {
                hash,
                value: Some(key),
            },
            (_, key) => {
                discard(key);
                PartitionKey {
                    hash: 0,
                    value: None,
                }
            }
        }
    })
}

impl PartialEq for PartitionKey {
    /// If the user's `Eq` panics, the hashes decide.
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
            && match (&self.value, &other.value) {
                (Some(one), Some(other)) => contain(|| one.equals(&**other)).unwrap_or(true),
                (one, other) => one.is_none() && other.is_none(),
            }
    }
}

impl Drop for PartitionKey {
    fn drop(&mut self) {
        discard(self.value.take());
    }
}
