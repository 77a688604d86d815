//! First in, first out.
