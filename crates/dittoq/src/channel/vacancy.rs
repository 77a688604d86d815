//! What a stage needs from its channel beyond the public calls.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Context;

use super::Sender;

impl<T> Sender<T> {
    /// Whether a send would find room now. Unlike a permit it takes no lock and promises nothing,
    /// and it may say no to a channel that is being changed.
    #[inline]
    pub(crate) fn has_vacancy(&self) -> bool {
        self.shared.current_lane().has_room()
    }

    /// Yields to tokio as often as a send does.
    #[inline]
    pub(crate) fn pace(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| self.policy.poll(cx))
    }
}

/// Blocks this thread on a future that needs no runtime.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    // A yield would park the thread, with nobody to wake it.
    let mut future = pin!(tokio::task::coop::unconstrained(future));
    super::waiting::block_on(|waker| future.as_mut().poll(&mut Context::from_waker(waker)))
}
