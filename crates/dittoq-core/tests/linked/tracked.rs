//! An owning task whose copies are counted.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub struct Census {
    alive: AtomicIsize,
    clones: AtomicUsize,
    /// Every clone with this ordinal, or a multiple of it, panics. Zero means none.
    failing_clone: usize,
}

impl Census {
    pub fn new() -> Arc<Self> {
        Self::with_failing_clone(0)
    }

    pub fn with_failing_clone(failing_clone: usize) -> Arc<Self> {
        Arc::new(Self {
            failing_clone,
            ..Self::default()
        })
    }

    pub fn task(self: &Arc<Self>, id: usize) -> Tracked {
        self.alive.fetch_add(1, Relaxed);
        Tracked {
            id: Box::new(id),
            census: Arc::clone(self),
            drop_panics: false,
        }
    }

    pub fn alive(&self) -> isize {
        self.alive.load(Relaxed)
    }

    pub fn clones(&self) -> usize {
        self.clones.load(Relaxed)
    }
}

pub struct Tracked {
    /// Boxed, so that a sanitizer sees any use after the drop.
    pub id: Box<usize>,
    pub drop_panics: bool,
    census: Arc<Census>,
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        let ordinal = self.census.clones.fetch_add(1, Relaxed) + 1;
        if ordinal.is_multiple_of(self.census.failing_clone) {
            resume_unwind(Box::new("this clone fails"));
        }
        self.census.task(*self.id)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.census.alive.fetch_sub(1, Relaxed);
        if self.drop_panics {
            resume_unwind(Box::new("this drop fails"));
        }
    }
}
