//! Records and checks histories of concurrent queues and stacks.
