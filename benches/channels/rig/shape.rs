//! The numbers of senders and receivers.

use std::fmt;
use std::str::FromStr;

/// How many senders and receivers share a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub senders: usize,
    pub receivers: usize,
}

impl Shape {
    pub const fn new(senders: usize, receivers: usize) -> Self {
        Self { senders, receivers }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}×{}", self.senders, self.receivers)
    }
}

impl FromStr for Shape {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
        text.split_once(['x', '×'])
            .and_then(|(senders, receivers)| Some(Self::new(count(senders)?, count(receivers)?)))
            .ok_or("expected senders and receivers, such as 4x1")
    }
}
