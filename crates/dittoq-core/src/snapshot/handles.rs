//! The snapshot, and the handles that update and scan it.
//!
//! Taking or dropping a handle takes a short lock. Updates and scans never do.

use std::error::Error;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::sealed::{Choice, Protocol};
use super::{Algorithm, Value};

type Memory<V, A> = <<A as Choice>::Shared<V> as Protocol<V>>::Memory;

struct Inner<V: Value, A: Algorithm> {
    shared: A::Shared<V>,
    components: usize,
    updaters: usize,
    spare: Mutex<Spare<Memory<V, A>>>,
}

/// What no handle holds just now.
struct Spare<M> {
    /// No updater has ever had this id or a higher one.
    next_id: usize,
    ids: Vec<usize>,
    scanner: Option<M>,
}

impl<V: Value, A: Algorithm> Inner<V, A> {
    fn spare(&self) -> MutexGuard<'_, Spare<Memory<V, A>>> {
        // Nothing that can panic runs under the lock.
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn describe(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name)
            .field("algorithm", &A::NAME)
            .field("components", &self.components)
            .field("updaters", &self.updaters)
            .finish_non_exhaustive()
    }
}

/// A fixed number of components of type `V`, which algorithm `A` can read all at one instant.
///
/// It hands out [`Updater`]s and [`Scanner`]s, which keep it alive. A clone is the same snapshot.
///
/// ```
/// use std::sync::Arc;
/// use dittoq_core::snapshot::{CSnap, Snapshot};
///
/// let latest = Snapshot::<Option<Arc<String>>, CSnap>::new([None, None], 2);
/// latest.updater()?.update(1, Some(Arc::new("ready".to_owned())));
///
/// let (mut one, mut other) = (latest.scanner()?, latest.scanner()?);
/// assert_eq!(one.scan(), other.scan());
/// assert_eq!(one.scan()[1].as_deref().unwrap(), "ready");
/// # Ok::<(), dittoq_core::snapshot::HandleError>(())
/// ```
pub struct Snapshot<V: Value, A: Algorithm>(Arc<Inner<V, A>>);

impl<V: Value, A: Algorithm> Snapshot<V, A> {
    /// Makes a snapshot with a component for each `initial` value, and room for `updaters`
    /// updaters at a time.
    ///
    /// [`Rt`](super::Rt) and [`RtOpt`](super::RtOpt) allocate about 16 bytes for each pair of an
    /// updater and a component. The others allocate nothing for updaters, and accept `usize::MAX`.
    ///
    /// # Panics
    ///
    /// Like `Vec`, if that allocation would exceed `isize::MAX` bytes.
    pub fn new(initial: impl IntoIterator<Item = V>, updaters: usize) -> Self {
        let initial: Vec<V> = initial.into_iter().collect();
        let components = initial.len();
        let (shared, scanner) = A::Shared::new(initial, updaters);
        Self(Arc::new(Inner {
            shared,
            components,
            updaters,
            spare: Mutex::new(Spare {
                next_id: 0,
                ids: Vec::new(),
                scanner: Some(scanner),
            }),
        }))
    }

    /// How many components there are.
    pub fn components(&self) -> usize {
        self.0.components
    }

    /// Takes an updater, which may set any component. Dropping it makes room for another.
    ///
    /// # Errors
    ///
    /// If as many exist as [`new`](Self::new) made room for.
    pub fn updater(&self) -> Result<Updater<V, A>, HandleError> {
        let limit = self.0.updaters;
        let mut spare = self.0.spare();
        let id = match spare.ids.pop() {
            Some(id) => id,
            None if spare.next_id < limit => {
                spare.next_id += 1;
                spare.next_id - 1
            }
            None => return Err(HandleError::TooManyUpdaters { limit }),
        };
        let inner = Arc::clone(&self.0);
        Ok(Updater { inner, id })
    }

    /// Takes a scanner. Dropping it makes room for another.
    ///
    /// # Errors
    ///
    /// If one exists already, unless the algorithm is [`CSnap`](super::CSnap).
    pub fn scanner(&self) -> Result<Scanner<V, A>, HandleError> {
        let memory = A::Shared::<V>::further_scanner()
            .or_else(|| self.0.spare().scanner.take())
            .ok_or(HandleError::ScannerTaken { algorithm: A::NAME })?;
        Ok(Scanner {
            inner: Arc::clone(&self.0),
            memory: Some(memory),
            view: Vec::with_capacity(self.0.components),
        })
    }
}

impl<V: Value, A: Algorithm> Clone for Snapshot<V, A> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<V: Value, A: Algorithm> fmt::Debug for Snapshot<V, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe("Snapshot", f)
    }
}

/// Sets components of a [`Snapshot`].
pub struct Updater<V: Value, A: Algorithm> {
    inner: Arc<Inner<V, A>>,
    id: usize,
}

impl<V: Value, A: Algorithm> Updater<V, A> {
    /// Sets a component. Every scan that begins afterwards sees this value or a later one.
    ///
    /// # Panics
    ///
    /// If there is no such component.
    #[inline]
    #[track_caller]
    pub fn update(&mut self, component: usize, value: V) {
        let components = self.inner.components;
        assert!(
            component < components,
            "no component {component} in a snapshot of {components}"
        );
        self.inner.shared.update(self.id, component, value);
    }
}

impl<V: Value, A: Algorithm> Drop for Updater<V, A> {
    fn drop(&mut self) {
        self.inner.spare().ids.push(self.id);
    }
}

impl<V: Value, A: Algorithm> fmt::Debug for Updater<V, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.describe("Updater", f)
    }
}

/// Reads all components of a [`Snapshot`] at once.
pub struct Scanner<V: Value, A: Algorithm> {
    inner: Arc<Inner<V, A>>,
    /// Present until the drop hands it on to the next scanner.
    memory: Option<Memory<V, A>>,
    view: Vec<V>,
}

impl<V: Value, A: Algorithm> Scanner<V, A> {
    /// All components, as they stood at one instant during the call.
    ///
    /// The scanner keeps these values until its next scan.
    pub fn scan(&mut self) -> &[V] {
        self.view.clear();
        let memory = self.memory.as_mut().expect("present until dropped");
        self.inner.shared.scan(memory, &mut self.view);
        &self.view
    }
}

impl<V: Value, A: Algorithm> Drop for Scanner<V, A> {
    fn drop(&mut self) {
        self.inner.spare().scanner = self.memory.take();
    }
}

impl<V: Value, A: Algorithm> fmt::Debug for Scanner<V, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.describe("Scanner", f)
    }
}

/// Why a [`Snapshot`] refused a handle.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HandleError {
    /// Every updater that the snapshot has room for exists.
    TooManyUpdaters {
        /// How many it has room for.
        limit: usize,
    },
    /// The algorithm allows one scanner at a time, and it exists.
    ScannerTaken {
        /// The algorithm's [name](Algorithm::NAME).
        algorithm: &'static str,
    },
}

impl fmt::Display for HandleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooManyUpdaters { limit } => write!(
                f,
                "the snapshot is at its limit of updaters ({limit}); drop one, or make room for more"
            ),
            Self::ScannerTaken { algorithm } => write!(
                f,
                "{algorithm} allows one scanner at a time; drop the other, or use C-Snap"
            ),
        }
    }
}

impl Error for HandleError {}
