//! The takers that a receiver keeps for the arrays of its channel.

use dittoq_core::array::{Array, Taker};
use dittoq_core::sync::Arc;

/// A receiver's taker of the primary array, and of the secondary array that it last took from.
pub(super) struct ArrayTakers<T> {
    pub primary: Taker<T>,
    secondary: Option<Box<Taker<T>>>,
}

impl<T> ArrayTakers<T> {
    pub fn new(primary: Taker<T>) -> Self {
        Self {
            primary,
            secondary: None,
        }
    }

    /// Returns the taker of `array`. For a secondary array, that may replace the one that was kept.
    pub fn for_array(&mut self, array: &Arc<Array<T>>) -> &mut Taker<T> {
        if self.primary.belongs_to(array) {
            return &mut self.primary;
        }
        self.secondary
            .take_if(|secondary| !secondary.belongs_to(array));
        (self.secondary).get_or_insert_with(|| Box::new(Taker::new(Arc::clone(array))))
    }

    /// Unpins the long segments, whose memory an idle receiver should not hold on to.
    pub fn unpin(&mut self) {
        self.primary.unpin_if_long();
        if let Some(secondary) = &mut self.secondary {
            secondary.unpin_if_long();
        }
    }
}
