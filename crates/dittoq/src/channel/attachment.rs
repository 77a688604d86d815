//! A value that other modules keep with a channel.

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;

/// A value that the code which configures a channel keeps with it. The channel never reads it.
pub(crate) trait Attachment: Any + Debug + Send + Sync + RefUnwindSafe {}
