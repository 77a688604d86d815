//! The name by which the command refers to a channel's dead letters.

use anyhow::bail;
use dittoq::config::Transport;

/// A channel's name with this suffix refers to the channel's dead letters.
pub const DEAD_SUFFIX: &str = ".dead";

/// Returns the channel whose dead letters `name` refers to. On NATS it returns `None`, since dead
/// letters are a channel of their own there.
pub fn owner_of_dead_letters(name: &str, transport: Transport) -> Option<&str> {
    name.strip_suffix(DEAD_SUFFIX)
        .filter(|_| transport != Transport::Nats)
}

/// Fails if `name` refers to dead letters, in a store where those are not a channel.
pub fn refuse_dead_letters(name: &str, transport: Transport) -> anyhow::Result<()> {
    let Some(owner) = owner_of_dead_letters(name, transport) else {
        return Ok(());
    };
    bail!(
        "{name:?} stands for the dead letters of {owner:?}, which on {:?} are no channel; show \
         them with `dittoq queue list`, and move or remove them with `dittoq queue retry` or \
         `discard` on {owner:?}",
        transport.name()
    )
}
