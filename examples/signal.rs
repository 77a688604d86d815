//! What the long-running examples share.

use tokio::signal::unix::{SignalKind, signal};

/// Catches SIGTERM and SIGINT from now on, and gives a future that waits for either.
pub fn termination() -> std::io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
