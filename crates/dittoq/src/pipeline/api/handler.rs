//! What a stage does with a task.

use std::sync::Arc;

use async_trait::async_trait;
use futures_util::FutureExt;

use super::function::{Finish, Returns, Shape, Strict, via};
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
/// - what [`blocking`](crate::pipeline::blocking), [`fallible`](crate::pipeline::fallible) or
///   [`service`](crate::pipeline::service) returns.
///
/// The compiler infers a closure's argument from the stage before. It does so only after it has
/// checked the body, so name the type if the body uses a method or a field of the argument.
///
/// `Via` tells these cases apart, and is always inferred. The trait is sealed.
pub trait IntoHandler<T, Via>: Shape<(T,), T, Via> {
    /// What a run gives when it succeeds.
    type Output;

    /// Calls the handler, and passes its output through `then` in the place where it ran.
    #[doc(hidden)]
    fn run<'a, R: Send + 'static, Then: FnOnce(Self::Output) -> R + Send + 'static>(
        &'a self,
        task: T,
        cx: &Context<T>,
        then: Then,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, Self, T, Via, R, Then>;
}

impl<H, T, Via, U> IntoHandler<T, Via> for H
where
    T: 'static,
    Via: 'static,
    U: 'static,
    H: Shape<(T,), T, Via>,
    H::Rule: Returns<H::Returned, Value = U>,
{
    type Output = U;

    #[inline(always)]
    fn run<'a, R: Send + 'static, Then: FnOnce(U) -> R + Send + 'static>(
        &'a self,
        task: T,
        cx: &Context<T>,
        then: Then,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, H, T, Via, U, R, Then> {
        self.call((task,), cx, move |returned| {
            H::Rule::into_result(returned).map(then)
        })
    }
}

impl<T: 'static, H: Handler<T>> Shape<(T,), T, via::Trait> for H {
    type Returned = Result<H::Output, TaskError>;
    type Rule = Strict;
    const IS_BLOCKING: bool = false;

    #[inline]
    fn call<'a, R: Send + 'static, Fin: Finish<Self::Returned, R>>(
        &'a self,
        (task,): (T,),
        cx: &Context<T>,
        finish: Fin,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, T, H, R, Fin> {
        self.handle(task, cx.clone()).map(finish)
    }
}
