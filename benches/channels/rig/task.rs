//! The three kinds of task, each carrying an id.

use std::fmt;
use std::hint::black_box;

/// A task that can be made from an id below 2²⁸, and gives it back.
pub trait Task: Clone + Send + Sync + Unpin + 'static {
    fn new(id: u64) -> Self;
    fn id(&self) -> u64;
}

/// The types that implement [`Task`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TaskKind {
    U64,
    String,
    #[value(name = "256b")]
    Block,
}

impl fmt::Display for TaskKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::U64 => "u64",
            Self::String => "String",
            Self::Block => "256 B",
        })
    }
}

impl Task for u64 {
    #[inline]
    fn new(id: u64) -> Self {
        id
    }

    #[inline]
    fn id(&self) -> u64 {
        *self
    }
}

/// 256 bytes of plain data.
#[derive(Clone)]
pub struct Block([u64; 32]);

impl Task for Block {
    #[inline]
    fn new(id: u64) -> Self {
        Self([id; 32])
    }

    #[inline]
    fn id(&self) -> u64 {
        // Without this, a channel that inlines well could copy only the words that are read.
        let [first, .., last] = black_box(&self.0);
        assert!(first == last, "a task arrived torn");
        *first
    }
}

const PREFIX: &str = "thumbnails/incoming/";
/// The id follows the prefix as four ASCII characters, which costs far less than decimal digits.
const SHIFTS: [u32; 4] = [21, 14, 7, 0];

impl Task for String {
    #[inline]
    fn new(id: u64) -> Self {
        let mut text = Self::with_capacity(PREFIX.len() + SHIFTS.len());
        text.push_str(PREFIX);
        for shift in SHIFTS {
            text.push(char::from((id >> shift) as u8 & 0x7f));
        }
        text
    }

    #[inline]
    fn id(&self) -> u64 {
        let digits = &self.as_bytes()[PREFIX.len()..][..SHIFTS.len()];
        digits.iter().fold(0, |id, &bits| id << 7 | u64::from(bits))
    }
}
