//! What a stage does with a task.

use std::sync::Arc;

use async_trait::async_trait;
use futures_util::TryFutureExt;

use crate::pipeline::task::{Context, TaskError};

/// What a stage does with a task of type `T`.
///
/// A handler must be idempotent: it may run more than once for a task, even at the same time. Its
/// future is dropped if the run times out, loses to another, or meets a shutdown's deadline.
///
/// ```
/// use dittoq::pipeline::{Context, TaskError, async_trait};
/// use dittoq::{Config, Handler, Pipeline};
///
/// struct Greet {
///     greeting: String,
/// }
///
/// #[async_trait]
/// impl Handler<String> for Greet {
///     type Output = String;
///
///     async fn handle(&self, name: String, _: Context<String>) -> Result<String, TaskError> {
///         Ok(format!("{}, {name}", self.greeting))
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let greet = Greet { greeting: "Hello".into() };
/// let pipeline = Pipeline::new(&Config::default()).stage("greet", greet).start()?;
/// assert_eq!(pipeline.input().submit("world".into()).await?, "Hello, world");
/// # Ok(())
/// # }
/// ```
#[async_trait]
pub trait Handler<T>: Send + Sync + 'static {
    /// What goes on to the next stage.
    type Output;

    /// Runs once for `task`.
    async fn handle(&self, task: T, cx: Context<T>) -> Result<Self::Output, TaskError>;
}

#[async_trait]
impl<T: Send + 'static, H: Handler<T> + ?Sized> Handler<T> for Arc<H> {
    type Output = H::Output;

    async fn handle(&self, task: T, cx: Context<T>) -> Result<H::Output, TaskError> {
        H::handle(self, task, cx).await
    }
}

/// Anything that a stage can run on tasks of type `T`:
///
/// - a [`Handler`];
/// - an async function or closure of a task, or of a task and its [`Context`], that gives a
///   `Result<_, TaskError>`;
/// - what [`blocking`](super::blocking) or [`service`](super::service) returns.
///
/// The compiler infers a closure's argument from the stage before. It does so only after it has
/// checked the body, so name the type if the body uses a method or a field of the argument.
///
/// `Via` tells these cases apart, and is always inferred. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot handle tasks of type `{T}`",
    note = "a stage takes a `Handler<{T}>`, or a closure such as `|task| async move {{ Ok(..) }}`",
    note = "a closure must be `Fn + Send + Sync + 'static`, and its future `Send`, giving `Result<_, TaskError>`"
)]
pub trait IntoHandler<T, Via>: via::Sealed<T, Via> + Send + Sync + 'static {
    /// What a run gives when it succeeds.
    type Output;

    #[doc(hidden)]
    fn call<'a>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<Self::Output, TaskError>> + Send + use<'a, Self, T, Via>;

    /// Calls the handler, and runs the iterator that it gives where the handler itself ran.
    #[doc(hidden)]
    fn call_and_collect<'a, U: Send + 'static>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<Vec<U>, TaskError>> + Send + use<'a, Self, T, Via, U>
    where
        Self::Output: IntoIterator<Item = U>,
    {
        (self.call(task, cx)).map_ok(|outputs| outputs.into_iter().collect())
    }
}

/// The values of `Via`.
pub(super) mod via {
    pub trait Sealed<T, Via> {}

    impl<H, T> Sealed<T, Trait> for H {}
    impl<H, T> Sealed<T, Function> for H {}
    impl<H, T> Sealed<T, FunctionWithContext> for H {}

    #[derive(Debug)]
    pub enum Trait {}

    #[derive(Debug)]
    pub enum Function {}

    #[derive(Debug)]
    pub enum FunctionWithContext {}
}

impl<T: 'static, H: Handler<T>> IntoHandler<T, via::Trait> for H {
    type Output = H::Output;

    #[inline]
    fn call<'a>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<H::Output, TaskError>> + Send + use<'a, T, H> {
        self.handle(task, cx.clone())
    }
}

impl<T, U, F, Fut> IntoHandler<T, via::Function> for F
where
    F: Fn(T) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<U, TaskError>> + Send,
{
    type Output = U;

    #[inline]
    fn call<'a>(
        &'a self,
        task: T,
        _: &Context<T>,
    ) -> impl Future<Output = Result<U, TaskError>> + Send + use<'a, T, U, F, Fut> {
        self(task)
    }
}

impl<T, U, F, Fut> IntoHandler<T, via::FunctionWithContext> for F
where
    F: Fn(T, Context<T>) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<U, TaskError>> + Send,
{
    type Output = U;

    #[inline]
    fn call<'a>(
        &'a self,
        task: T,
        cx: &Context<T>,
    ) -> impl Future<Output = Result<U, TaskError>> + Send + use<'a, T, U, F, Fut> {
        self(task, cx.clone())
    }
}
