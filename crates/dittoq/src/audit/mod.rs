//! Channels that check their own contract.
