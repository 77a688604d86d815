//! Where the partitions of a stage are kept, by their keys and by their ids.
//!
//! Only the first and the last task of a key look at the hash table. All else goes by index, which
//! is what keeps a million keys from costing a cache miss at every step.

use hashbrown::HashTable;
use slab::Slab;

use super::partition::Partition;
use super::partition_key::PartitionKey;
use crate::pipeline::task::PartitionId;

/// The map keeps room for this many partitions when it has emptied.
const ROOM_KEPT: usize = 4096;

pub(super) struct PartitionMap<T> {
    /// They are boxed, so that the slab stays small if one in its last place keeps it from shrinking.
    partitions: Slab<Box<Partition<T>>>,
    /// The hash of each key, and the id of its partition.
    ids: HashTable<(u64, PartitionId)>,
    issued: u64,
}

impl<T> PartitionMap<T> {
    pub fn new() -> Self {
        Self {
            partitions: Slab::new(),
            ids: HashTable::new(),
            issued: 0,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Partition<T>> {
        self.partitions.iter().map(|(_, partition)| &**partition)
    }

    pub fn find(&self, key: &PartitionKey) -> Option<PartitionId> {
        let is_it = |(hash, id): &(u64, PartitionId)| {
            *hash == key.hash && self.partitions[id.index].key == *key
        };
        self.ids.find(key.hash, is_it).map(|it| it.1)
    }

    /// Adds a partition for a key that has none.
    pub fn insert(&mut self, key: PartitionKey) -> PartitionId {
        self.issued += 1;
        let (index, number) = (self.partitions.vacant_key(), self.issued);
        let id = PartitionId { index, number };
        self.ids.insert_unique(key.hash, (key.hash, id), |it| it.0);
        self.partitions.insert(Box::new(Partition::new(key, id)));
        id
    }

    pub fn get_mut(&mut self, id: PartitionId) -> Option<&mut Partition<T>> {
        let partition = self.partitions.get_mut(id.index)?;
        (partition.id == id).then_some(partition)
    }

    pub fn remove(&mut self, id: PartitionId) {
        let partition = self.partitions.remove(id.index);
        if let Ok(entry) = self.ids.find_entry(partition.key.hash, |it| it.1 == id) {
            entry.remove();
        }
        let (len, room) = (self.ids.len(), self.ids.num_buckets());
        if room > ROOM_KEPT && len < room / 8 {
            self.ids.shrink_to(2 * len, |it| it.0);
            self.partitions.shrink_to_fit();
        } else if len == 0 && self.partitions.capacity() > ROOM_KEPT {
            self.partitions = Slab::new();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::partition_key::partitioner;
    use super::*;

    #[test]
    fn an_id_outlives_neither_its_partition_nor_the_memory_of_many() {
        let (mut map, key_of) = (PartitionMap::<()>::new(), partitioner(|key: &u32| *key));
        let ids = Vec::from_iter((0..50_000).map(|key| map.insert(key_of(&key))));
        assert_eq!(map.find(&key_of(&7)), Some(ids[7]));
        ids.iter().for_each(|id| map.remove(*id));
        assert!(map.ids.num_buckets().max(map.partitions.capacity()) <= ROOM_KEPT);

        let successor = map.insert(key_of(&0));
        assert!(successor.index == ids[0].index && map.get_mut(ids[0]).is_none());
    }
}
