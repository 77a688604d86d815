//! The commands that need no server, run as a user runs them: the real binary, on real programs.

mod chains;
mod check;
mod config;
mod help;
mod input;
mod journal;
mod output;
mod policies;
mod remote;
mod stopping;
mod support;
mod terminal;
