//! The life of a task in a stage.
