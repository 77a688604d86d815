//! Agreeing on one winner.
