//! The exit statuses that several subcommands share.

/// The status for bad input. It is the one that clap uses for bad arguments.
pub const BAD_INPUT: u8 = 2;

/// The status that a shell reports for a process that SIGPIPE ended.
pub const CLOSED_PIPE: u8 = 141;
