//! Slots in segments.
