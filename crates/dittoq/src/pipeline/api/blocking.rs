//! Handlers made from functions that block.

use std::fmt;
use std::sync::Arc;

use tokio_util::task::AbortOnDropHandle;
use tracing::Span;

use super::function::{Finish, Function, Strict};
use crate::pipeline::task::{Context, TaskError};

/// Makes a handler of a function that blocks or computes, to run on tokio's blocking threads.
///
/// It takes what an async handler of its stage would. A thread cannot be interrupted: when
/// a run times out or loses, its worker moves on and the function goes on until it returns. A long
/// one should check [`Context::is_cancelled`] now and then.
///
/// The stage's `timeout` and `hedge` count from when the function gets its thread. In
/// [`stage_many`](crate::Pipeline::stage_many), the iterator that it gives runs on that thread too.
///
/// ```
/// use std::path::PathBuf;
///
/// use dittoq::pipeline::blocking;
/// use dittoq::{Config, Pipeline};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pipeline = Pipeline::new(&Config::default())
///     .stage("inspect", blocking(|path: PathBuf| Ok(path.metadata()?.is_dir())))
///     .start()?;
/// assert!(pipeline.input().submit(".".into()).await?);
/// # Ok(())
/// # }
/// ```
pub fn blocking<F>(function: F) -> Blocking<F> {
    Blocking(Arc::new(function))
}

/// What [`blocking`] returns.
pub struct Blocking<F>(pub(super) Arc<F>);

macro_rules! blocking_function {
    ($($arg:ident: $Arg:ident),*) => {
        impl<F, Returned, $($Arg: Send + 'static),*> Function<($($Arg,)*)> for Blocking<F>
        where
            F: Fn($($Arg),*) -> Returned + Send + Sync + 'static,
        {
            type Returned = Returned;
            type Rule = Strict;
            const IS_BLOCKING: bool = true;

            fn call<'a, C, R: Send + 'static, Fin: Finish<Returned, R>>(
                &'a self,
                ($($arg,)*): ($($Arg,)*),
                cx: &Context<C>,
                finish: Fin,
            ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, F, Returned, $($Arg,)* C, R, Fin> {
                let function = Arc::clone(&self.0);
                on_a_thread(cx, move || finish(function($($arg),*)))
            }
        }
    };
}

blocking_function!();
blocking_function!(first: A);
blocking_function!(first: A, second: B);
blocking_function!(first: A, second: B, third: D);

pub(super) fn on_a_thread<T, U, W>(
    cx: &Context<T>,
    work: W,
) -> impl Future<Output = Result<U, TaskError>> + use<T, U, W>
where
    U: Send + 'static,
    W: FnOnce() -> Result<U, TaskError> + Send + 'static,
{
    let wait_for_thread = cx.share_pauses().begin();
    async move {
        let span = Span::current();
        let thread = tokio::task::spawn_blocking(move || {
            drop(wait_for_thread);
            span.in_scope(work)
        });
        // Aborting keeps work that is still waiting for a thread from ever starting.
        let ended = AbortOnDropHandle::new(thread).await;
        ended.map_err(|error| match error.try_into_panic() {
            Ok(panic) => TaskError::panicked(panic),
            Err(cancelled) => cancelled.into(),
        })?
    }
}

impl<F> fmt::Debug for Blocking<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blocking").finish_non_exhaustive()
    }
}
