//! Handlers with an error type of their own.

use std::fmt;

use super::function::{Finish, Function, Returns};
use crate::pipeline::task::{Context, TaskError};

/// Makes a handler of a function whose error is any `E: Into<TaskError>`, such as anyhow's.
///
/// It goes around an async function, or around [`blocking`](crate::pipeline::blocking), in a stage
/// of any form. Such errors are retried. A [`TaskError`] that has been turned into an
/// `anyhow::Error` keeps its meaning, such as [`permanent`](TaskError::permanent) or
/// [`snooze`](TaskError::snooze).
///
/// ```
/// use anyhow::Context as _;
/// use dittoq::pipeline::fallible;
/// use dittoq::{Config, Pipeline};
///
/// async fn parse(text: String) -> anyhow::Result<u32> {
///     text.parse().with_context(|| format!("{text:?} is no number"))
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> anyhow::Result<()> {
/// let pipeline = Pipeline::new(&Config::default()).stage("parse", fallible(parse)).start()?;
/// assert_eq!(pipeline.input().submit("7".to_owned()).await?, 7);
/// # Ok(())
/// # }
/// ```
pub fn fallible<F>(function: F) -> Fallible<F> {
    Fallible(function)
}

/// What [`fallible`] returns.
pub struct Fallible<F>(pub(super) F);

/// The error may be of any type that converts into a [`TaskError`].
#[derive(Debug)]
pub enum Lenient {}

impl<U, E: Into<TaskError> + 'static> Returns<Result<U, E>> for Lenient {
    type Value = U;

    fn into_result(returned: Result<U, E>) -> Result<U, TaskError> {
        returned.map_err(TaskError::keeping_kind)
    }
}

impl<F: Function<Args>, Args> Function<Args> for Fallible<F> {
    type Returned = F::Returned;
    type Rule = Lenient;
    const IS_BLOCKING: bool = F::IS_BLOCKING;

    #[inline]
    fn call<'a, C, R: Send + 'static, Fin: Finish<F::Returned, R>>(
        &'a self,
        args: Args,
        cx: &Context<C>,
        finish: Fin,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, F, Args, C, R, Fin> {
        self.0.call(args, cx, finish)
    }
}

impl<F> fmt::Debug for Fallible<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fallible").finish_non_exhaustive()
    }
}
