//! A receiver as an iterator.

use std::iter::FusedIterator;

use super::receiver::Receiver;

impl<T> Receiver<T> {
    /// Returns an iterator over the tasks, which ends when the channel is closed and drained. It
    /// blocks this thread for each task, as [`recv_blocking`](Self::recv_blocking) does.
    ///
    /// ```
    /// let (tx, mut rx) = dittoq::bounded(1);
    /// std::thread::spawn(move || (1..=3).try_for_each(|task| tx.send_blocking(task)));
    /// assert_eq!(rx.iter().sum::<u32>(), 6);
    /// ```
    pub fn iter(&mut self) -> Iter<'_, T> {
        Iter(self)
    }

    /// Returns an iterator over the tasks, which ends when it finds the channel empty. It receives
    /// each task only when that task is asked for.
    ///
    /// ```
    /// let (tx, mut rx) = dittoq::unbounded();
    /// (1..=3).try_for_each(|task| tx.try_send(task))?;
    /// assert_eq!(rx.try_iter().next(), Some(1));
    /// assert_eq!(rx.len(), 2);
    /// # Ok::<(), dittoq::TrySendError<u8>>(())
    /// ```
    pub fn try_iter(&mut self) -> impl Iterator<Item = T> {
        std::iter::from_fn(|| self.try_recv().ok())
    }

    /// Receives as many tasks as the channel holds now, and returns an iterator over them. Unlike
    /// [`try_iter`](Self::try_iter), it ends even if senders keep adding tasks.
    ///
    /// ```
    /// let (tx, mut rx) = dittoq::unbounded();
    /// (1..=3).try_for_each(|task| tx.try_send(task))?;
    /// let drained = rx.drain();
    /// tx.try_send(4)?;
    /// assert_eq!(Vec::from_iter(drained), [1, 2, 3]);
    /// # Ok::<(), dittoq::TrySendError<u8>>(())
    /// ```
    #[must_use = "the tasks are dropped with the iterator"]
    pub fn drain(&mut self) -> impl ExactSizeIterator<Item = T> + use<T> {
        let count = self.len();
        Vec::from_iter(self.try_iter().take(count)).into_iter()
    }
}

/// An iterator over a receiver's tasks, from [`iter`](Receiver::iter). It blocks this thread for
/// each task.
#[derive(Debug)]
#[must_use]
pub struct Iter<'a, T>(&'a mut Receiver<T>);

/// An iterator like [`Iter`] that owns its receiver.
#[derive(Debug)]
#[must_use]
pub struct IntoIter<T>(Receiver<T>);

impl<T> Iterator for Iter<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.0.recv_blocking()
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.0.recv_blocking()
    }
}

impl<T> FusedIterator for Iter<'_, T> {}

impl<T> FusedIterator for IntoIter<T> {}

impl<'a, T> IntoIterator for &'a mut Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}
