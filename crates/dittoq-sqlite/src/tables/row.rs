//! How the row of a task is keyed, and the states that it can have.
//!
//! A key begins with the channel, so the table itself lists a channel by id, with no second index.

use dittoq::pipeline::TaskId;

use super::ChannelId;

pub type Key = i64;
pub type State = i64;

pub const QUEUED: State = 0;
/// It is queued, and has a partition key.
pub const KEYED: State = 1;
pub const DELAYED: State = 2;
pub const RETRYING: State = 3;
pub const LEASED: State = 4;
pub const DEAD: State = 5;

const ID_BITS: u32 = 48;
pub const LAST_ID: i64 = (1 << ID_BITS) - 1;

pub fn key(channel: ChannelId, id: i64) -> Key {
    channel << ID_BITS | id
}

pub fn channel_of(key: Key) -> ChannelId {
    key >> ID_BITS
}

pub fn id_of(key: Key) -> i64 {
    key & LAST_ID
}

pub fn task_id(id: i64) -> TaskId {
    id.cast_unsigned().into()
}

/// The number of a task. An id that is too large gives 0, which no task has.
pub fn number(id: TaskId) -> i64 {
    let id = i64::try_from(u64::from(id)).ok();
    id.filter(|id| *id <= LAST_ID).unwrap_or(0)
}

/// The state of a task that is due.
pub fn queued(has_partition: bool) -> State {
    if has_partition { KEYED } else { QUEUED }
}
