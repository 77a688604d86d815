//! Last in, first out.
