//! Tasks, keys and errors, any of whose code may panic when the pipeline calls it.

use std::error::Error;
use std::fmt;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The number of an input, and then a step for each time that it was split or fed.
pub type Id = Vec<u32>;

/// Inputs from here up come from a schedule.
pub const FIRST_TICK: u32 = 1000;

/// Steps from here up are those of fed tasks.
pub const FED: u32 = 100;

tokio::task_local!(static SPARED: ());

/// Runs the test's own code, which is not fenced against panics.
pub fn spared<F: Future>(future: F) -> impl Future<Output = F::Output> {
    SPARED.scope((), future)
}

/// Unlike `panic!`, this prints nothing.
pub fn explode() -> ! {
    std::panic::resume_unwind(Box::new("planned"))
}

fn may_explode(is_volatile: bool) {
    if is_volatile && !std::thread::panicking() && fastrand::u8(..32) == 0 {
        explode();
    }
}

#[derive(Debug)]
pub struct Task {
    pub id: Id,
    pub is_volatile: bool,
}

impl Task {
    fn may_explode(&self) {
        may_explode(self.is_volatile && SPARED.try_with(|()| ()).is_err());
    }
}

impl Clone for Task {
    fn clone(&self) -> Self {
        self.may_explode();
        Self {
            id: self.id.clone(),
            is_volatile: self.is_volatile,
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.may_explode();
    }
}

impl Serialize for Task {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // An input that cannot be stored is refused, which other tests cover.
        may_explode(self.is_volatile && self.id.len() > 1);
        (&self.id, self.is_volatile).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Task {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (id, is_volatile) = Deserialize::deserialize(deserializer)?;
        may_explode(is_volatile);
        Ok(Self { id, is_volatile })
    }
}

/// One of so few keys that tasks often share it.
pub struct Key(u32, bool);

impl Key {
    pub fn of(task: &Task) -> Self {
        may_explode(task.is_volatile);
        Self(task.id.iter().sum::<u32>() % 16, task.is_volatile)
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        may_explode(self.1);
        self.0.hash(state);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        may_explode(self.1);
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Drop for Key {
    fn drop(&mut self) {
        may_explode(self.1);
    }
}

/// A handler's error. It holds a task, so as to panic as one does.
#[derive(Debug)]
pub struct Failure(pub Task);

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.may_explode();
        f.write_str("planned")
    }
}

impl Error for Failure {}
