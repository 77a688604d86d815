//! The checkers and recorders, against the definitions, real collections and broken ones.

mod fast;
mod format;
mod generate;
mod online;
mod record;
mod shared;
