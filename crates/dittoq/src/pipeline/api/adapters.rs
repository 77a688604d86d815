//! Handlers made from blocking functions and from tower services.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::Mutex;
use tokio_util::task::AbortOnDropHandle;
use tracing::Span;

use super::handler::{Handler, IntoHandler, via};
use crate::pipeline::task::{Context, TaskError};

/// Makes a handler of a function that blocks or computes, to run on tokio's blocking threads.
///
/// The function takes a task, or a task and its [`Context`]. A thread cannot be interrupted: when
/// a run times out or loses, its worker moves on and the function goes on until it returns. A long
/// one should check [`Context::is_cancelled`] now and then.
///
/// The stage's `timeout` and `hedge` count from when the function gets its thread. In
/// [`stage_many`](super::Pipeline::stage_many), the iterator that it gives runs on that thread too.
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
pub struct Blocking<F>(Arc<F>);

impl<T, U, F> IntoHandler<T, via::Function> for Blocking<F>
where
    T: Send + 'static,
    U: Send + 'static,
    F: Fn(T) -> Result<U, TaskError> + Send + Sync + 'static,
{
    type Output = U;

    fn call<'a>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<U, TaskError>> + Send + use<'a, T, U, F> {
        let function = Arc::clone(&self.0);
        on_a_thread(cx, move || function(task))
    }

    fn call_and_collect<'a, V: Send + 'static>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<Vec<V>, TaskError>> + Send + use<'a, T, U, F, V>
    where
        U: IntoIterator<Item = V>,
    {
        let function = Arc::clone(&self.0);
        collect_on_a_thread(cx, move || function(task))
    }
}

impl<T, U, F> IntoHandler<T, via::FunctionWithContext> for Blocking<F>
where
    T: Send + 'static,
    U: Send + 'static,
    F: Fn(T, Context<T>) -> Result<U, TaskError> + Send + Sync + 'static,
{
    type Output = U;

    fn call<'a>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<U, TaskError>> + Send + use<'a, T, U, F> {
        let (function, own_cx) = (Arc::clone(&self.0), cx.clone());
        on_a_thread(cx, move || function(task, own_cx))
    }

    fn call_and_collect<'a, V: Send + 'static>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<Vec<V>, TaskError>> + Send + use<'a, T, U, F, V>
    where
        U: IntoIterator<Item = V>,
    {
        let (function, own_cx) = (Arc::clone(&self.0), cx.clone());
        collect_on_a_thread(cx, move || function(task, own_cx))
    }
}

fn on_a_thread<T, U, W>(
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

/// Runs `work` and then its iterator, which is left unfinished if the run is cancelled.
fn collect_on_a_thread<T, U, W>(
    cx: &Context<T>,
    work: W,
) -> impl Future<Output = Result<Vec<U::Item>, TaskError>> + use<T, U, W>
where
    U: IntoIterator<Item: Send + 'static>,
    W: FnOnce() -> Result<U, TaskError> + Send + 'static,
{
    let run = cx.cancellation();
    on_a_thread(cx, move || {
        let outputs = work()?.into_iter();
        Ok(outputs.take_while(|_| !run.is_cancelled()).collect())
    })
}

/// Makes a handler of any `tower::Service`.
///
/// The workers share the one service, which need not be `Clone`. They take turns to wait for it to
/// be ready and to call it, and await their responses side by side. Its errors are retried, unless
/// its error type is [`TaskError`] and says otherwise.
///
/// ```
/// use dittoq::pipeline::service;
/// use dittoq::{Config, Pipeline};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let parse = tower::service_fn(|text: String| async move { text.parse::<u8>() });
/// let pipeline = Pipeline::new(&Config::default()).stage("parse", service(parse)).start()?;
/// assert_eq!(pipeline.input().submit("7".to_owned()).await?, 7);
/// # Ok(())
/// # }
/// ```
pub fn service<S>(service: S) -> Service<S> {
    Service(Mutex::new(service))
}

/// What [`service`] returns.
pub struct Service<S>(Mutex<S>);

#[async_trait]
impl<T, S> Handler<T> for Service<S>
where
    T: Send + 'static,
    S: tower_service::Service<T, Error: Into<TaskError>, Future: Send> + Send + 'static,
{
    type Output = S::Response;

    async fn handle(&self, task: T, _: Context<T>) -> Result<S::Response, TaskError> {
        let mut service = self.0.lock().await;
        poll_fn(|cx| service.poll_ready(cx).map_err(Into::into)).await?;
        let response = service.call(task);
        drop(service);
        response.await.map_err(Into::into)
    }
}

impl<F> fmt::Debug for Blocking<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blocking").finish_non_exhaustive()
    }
}

impl<S> fmt::Debug for Service<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service").finish_non_exhaustive()
    }
}
