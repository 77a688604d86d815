//! A stack in software transactional memory (González, 2018).
//!
//! The head of an immutable list is one transactional variable, and a put or a take is one
//! transaction on it. Nodes are reference counted, and a transaction that will fail may still hold
//! one, so the take that commits moves the task out of its node. No user code runs in a transaction.

use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, mem};

use fast_stm::{TVar, atomically};

use super::ExactStack;
use crate::Collection;
use crate::collection::reclaim;

type Link<T> = Option<Arc<Node<T>>>;

struct Node<T> {
    task: Mutex<Option<T>>,
    /// Set by each attempt of the put, and fixed once one commits.
    next: Mutex<Link<T>>,
}

fn locked<V>(cell: &Mutex<V>) -> std::sync::MutexGuard<'_, V> {
    cell.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<T> Drop for Node<T> {
    /// Drops the nodes below in a loop, where the default would recurse.
    fn drop(&mut self) {
        let mut rest = mem::take(&mut *locked(&self.next));
        reclaim::drop_all(|| {
            let Some(node) = rest.take().and_then(Arc::into_inner) else {
                return false;
            };
            rest = locked(&node.next).take();
            true
        });
    }
}

/// An exact stack whose puts and takes are transactions of the `fast-stm` crate.
///
/// It is not lock-free: a commit locks the head. Like any transaction of that crate, a call must
/// not be made from inside another.
///
/// ```
/// use dittoq_core::{Collection, stack::StmStack};
///
/// let stack = StmStack::new();
/// stack.put(1);
/// stack.put(2);
/// assert_eq!(stack.take(), Some(2));
/// ```
pub struct StmStack<T> {
    head: TVar<Link<T>>,
}

impl<T: Send + 'static> StmStack<T> {
    /// Makes an empty stack.
    pub fn new() -> Self {
        let head = TVar::new(None);
        Self { head }
    }
}

impl<T: Send + 'static> Collection<T> for StmStack<T> {
    fn put(&self, task: T) {
        let node = Arc::new(Node {
            task: Mutex::new(Some(task)),
            next: Mutex::new(None),
        });
        atomically(|transaction| {
            *locked(&node.next) = self.head.read(transaction)?;
            self.head.write(transaction, Some(Arc::clone(&node)))
        });
    }

    fn take(&self) -> Option<T> {
        let node = atomically(|transaction| {
            let head = self.head.read(transaction)?;
            if let Some(node) = &head {
                self.head.write(transaction, locked(&node.next).clone())?;
            }
            Ok(head)
        })?;
        locked(&node.task).take()
    }
}

impl<T: Send + 'static> ExactStack<T> for StmStack<T> {}

impl<T: Send + 'static> Default for StmStack<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for StmStack<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StmStack").finish_non_exhaustive()
    }
}
