//! A queue in which a higher priority goes first, and waiting raises it.
//!
//! Each priority has a line of its own, oldest first. An item ranks as if it had come earlier by
//! `aging` for each level of its priority, and the lowest rank among the heads of the lines goes.

use std::collections::VecDeque;
use std::time::Duration;

use crate::pipeline::task::Time;

/// A line keeps room for this many items when it has drained.
const ROOM_KEPT: usize = 2048;

pub(crate) struct Item<T> {
    /// When it began to wait.
    pub since: Time,
    /// Its order among the items of its priority, and its name for a removal.
    pub number: u64,
    pub value: T,
}

pub(crate) struct PriorityQueue<T> {
    /// The line of priority 0, which costs no allocation of its own.
    lowest: VecDeque<Item<T>>,
    /// The other lines that have been used, highest first.
    raised: Vec<(u8, VecDeque<Item<T>>)>,
    len: usize,
}

impl<T> Default for PriorityQueue<T> {
    fn default() -> Self {
        Self {
            lowest: VecDeque::new(),
            raised: Vec::new(),
            len: 0,
        }
    }
}

/// The longest `aging` is a month, so this cannot overflow for centuries.
fn rank(priority: u8, since: Time, aging: Duration) -> i64 {
    since.0 as i64 - i64::from(priority) * aging.as_nanos() as i64
}

impl<T> PriorityQueue<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn push(&mut self, priority: u8, item: Item<T>) {
        self.len += 1;
        let line = self.line(priority);
        // Most partitions never hold a second task.
        line.reserve_exact(usize::from(line.capacity() == 0));
        match line.back().is_some_and(|last| last.number > item.number) {
            true => line.insert(line.partition_point(|it| it.number < item.number), item),
            false => line.push_back(item),
        }
    }

    pub fn pop(&mut self, aging: Duration) -> Option<Item<T>> {
        let priority = match self.raised.is_empty() {
            true => 0,
            false => self.first(aging)?.1,
        };
        self.take(priority, |_| Some(0))
    }

    pub fn remove(&mut self, priority: u8, number: u64) -> Option<Item<T>> {
        self.take(priority, |line| {
            line.binary_search_by_key(&number, |it| it.number).ok()
        })
    }

    /// Whether an item here goes before one of priority 0 that has waited `since` then.
    pub fn outranks(&self, since: Time, aging: Duration) -> bool {
        (self.first(aging)).is_some_and(|(first, _)| first <= rank(0, since, aging))
    }

    pub fn highest_priority(&self) -> Option<u8> {
        self.heads().next().map(|(priority, _)| priority)
    }

    /// Since when the longest-waiting of the lines' heads has waited.
    pub fn oldest(&self) -> Option<Time> {
        self.heads().map(|(_, item)| item.since).min()
    }

    fn heads(&self) -> impl Iterator<Item = (u8, &Item<T>)> {
        let raised = self.raised.iter().map(|(priority, line)| (*priority, line));
        let lines = raised.chain([(0, &self.lowest)]);
        lines.filter_map(|(priority, line)| Some((priority, line.front()?)))
    }

    /// The rank and the priority of the item that goes next.
    fn first(&self, aging: Duration) -> Option<(i64, u8)> {
        let ranks = self.heads();
        (ranks.map(|(priority, item)| (rank(priority, item.since, aging), priority))).min()
    }

    fn take(
        &mut self,
        priority: u8,
        find: impl FnOnce(&VecDeque<Item<T>>) -> Option<usize>,
    ) -> Option<Item<T>> {
        let line = self.line(priority);
        let item = line.remove(find(line)?)?;
        if line.capacity() > ROOM_KEPT && line.len() < line.capacity() / 4 {
            line.shrink_to(line.capacity() / 2);
        }
        self.len -= 1;
        Some(item)
    }

    fn line(&mut self, priority: u8) -> &mut VecDeque<Item<T>> {
        if priority == 0 {
            return &mut self.lowest;
        }
        let index = self.raised.partition_point(|it| it.0 > priority);
        if self.raised.get(index).is_none_or(|it| it.0 != priority) {
            self.raised.insert(index, (priority, VecDeque::new()));
        }
        &mut self.raised[index].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AGING: Duration = Duration::from_nanos(100);

    fn queue_of(items: &[(u8, u64, u64)]) -> PriorityQueue<()> {
        let mut queue = PriorityQueue::default();
        for &(priority, since, number) in items {
            let (since, value) = (Time(since), ());
            queue.push(
                priority,
                Item {
                    since,
                    number,
                    value,
                },
            );
        }
        queue
    }

    fn drain(mut queue: PriorityQueue<()>) -> Vec<u64> {
        Vec::from_iter(std::iter::from_fn(|| queue.pop(AGING)).map(|it| it.number))
    }

    #[test]
    fn a_higher_priority_goes_first_until_waiting_has_made_up_the_difference() {
        let queue = queue_of(&[(0, 0, 1), (2, 199, 2), (2, 201, 3), (9, 500, 4), (0, 5, 5)]);
        assert_eq!(drain(queue), [4, 2, 1, 3, 5]);
    }

    #[test]
    fn an_item_that_returns_takes_its_old_place_and_any_can_be_removed() {
        let mut queue = queue_of(&[(0, 0, 2), (0, 0, 4), (0, 0, 5), (0, 9, 1), (0, 9, 3)]);
        assert!(queue.remove(0, 4).is_some() && queue.remove(1, 5).is_none());
        assert_eq!(drain(queue), [1, 2, 3, 5]);
    }

    #[test]
    fn a_drained_line_gives_its_memory_back() {
        let mut queue = queue_of(&Vec::from_iter((0..50_000).map(|it| (0, 0, it))));
        while queue.pop(AGING).is_some() {}
        assert!(queue.lowest.capacity() <= ROOM_KEPT);
    }
}
