//! How much each experiment does.

#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Multiplies the size of every run.
    pub scale: f64,
    pub rounds: usize,
}

impl Effort {
    pub fn scaled(self, count: u64) -> u64 {
        (count as f64 * self.scale).ceil() as u64
    }
}
