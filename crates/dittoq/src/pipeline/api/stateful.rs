//! Handlers that borrow their worker's state, and what makes that state.

use std::marker::PhantomData;
use std::sync::Arc;

use super::blocking::{Blocking, on_a_thread};
use super::fallible::{Fallible, Lenient};
use super::function::{Finish, Function, Returns, Strict, via};
use crate::pipeline::runtime::{Call, RunOutput, StageKind};
use crate::pipeline::task::{Context, TaskError};

/// Anything that can make a worker's state for [`stage_with`](crate::Pipeline::stage_with): an
/// async function of no arguments that gives a `Result<_, TaskError>`, or such a function in
/// [`blocking`](crate::pipeline::blocking) or [`fallible`](crate::pipeline::fallible).
///
/// The trait is sealed.
pub trait MakeState: Function<()> {
    /// What each worker keeps.
    type State: Send + 'static;

    #[doc(hidden)]
    fn make<T: Send>(
        &self,
        cx: Context<T>,
    ) -> impl Future<Output = Result<Self::State, TaskError>> + Send;
}

impl<F, S> MakeState for F
where
    F: Function<(), Returned: 'static, Rule: Returns<<F as Function<()>>::Returned, Value = S>>,
    S: Send + 'static,
{
    type State = S;

    async fn make<T: Send>(&self, cx: Context<T>) -> Result<S, TaskError> {
        self.call((), &cx, F::Rule::into_result).await
    }
}

/// Anything that [`stage_with`](crate::Pipeline::stage_with) can run on tasks of type `T`: an async
/// function of `&mut S` and a task, and perhaps its [`Context`], that gives a
/// `Result<_, TaskError>`, or such a function in [`blocking`](crate::pipeline::blocking) or
/// [`fallible`](crate::pipeline::fallible).
///
/// `Via` tells these cases apart, and is always inferred. The trait is sealed.
pub trait IntoStateHandler<S, T, Via>: StateShape<S, T, Via> {
    /// What a run gives when it succeeds.
    type Output;

    #[doc(hidden)]
    fn into_result(returned: Self::Returned) -> Result<Self::Output, TaskError>;
}

impl<H, S, T, Via, U> IntoStateHandler<S, T, Via> for H
where
    H: StateShape<S, T, Via>,
    H::Rule: Returns<H::Returned, Value = U>,
{
    type Output = U;

    fn into_result(returned: H::Returned) -> Result<U, TaskError> {
        H::Rule::into_result(returned)
    }
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot handle tasks of type `{T}` with a state of type `{S}`",
    note = "write `async |state: &mut {S}, task: {T}| {{ Ok(..) }}`, an `async fn` of the same, or `blocking(..)`",
    note = "an async closure here may capture nothing; put what it needs in the state"
)]
pub trait StateShape<S, T, Via>: Send + Sync + 'static {
    type Returned: 'static;
    type Rule;

    /// The state comes back unless the function panics or its future is dropped.
    fn lend<R: Send + 'static>(
        &self,
        state: S,
        task: T,
        cx: Context<T>,
        finish: impl Finish<Self::Returned, R>,
    ) -> impl Future<Output = Result<(S, Result<R, TaskError>), TaskError>> + Send;
}

/// An async function whose future borrows its first argument, and is `Send`.
pub trait Borrowing<'s, S: 's, Rest> {
    type Returned;
    // Rust 1.89 cannot prove that an `impl Future` here is `Send` for every lifetime.
    type Future: Future<Output = Self::Returned> + Send;

    fn call(&self, state: &'s mut S, rest: Rest) -> Self::Future;
}

macro_rules! state_shape {
    ($via:ident; $task:ident, $cx:ident => $($arg:ident: $Arg:ty),*) => {
        impl<'s, F, Fut, S: 's, T> Borrowing<'s, S, ($($Arg,)*)> for F
        where
            F: Fn(&'s mut S, $($Arg),*) -> Fut,
            Fut: Future + Send,
        {
            type Returned = Fut::Output;
            type Future = Fut;

            fn call(&self, state: &'s mut S, ($($arg,)*): ($($Arg,)*)) -> Fut {
                self(state, $($arg),*)
            }
        }

        impl<F, S, T, Returned> StateShape<S, T, via::$via> for F
        where
            F: for<'s> Borrowing<'s, S, ($($Arg,)*), Returned = Returned> + Send + Sync + 'static,
            S: Send + 'static,
            T: Send + 'static,
            Returned: 'static,
        {
            type Returned = Returned;
            type Rule = Strict;

            async fn lend<R: Send + 'static>(
                &self,
                mut state: S,
                $task: T,
                $cx: Context<T>,
                finish: impl Finish<Returned, R>,
            ) -> Result<(S, Result<R, TaskError>), TaskError> {
                let result = finish(self.call(&mut state, ($($arg,)*)).await);
                Ok((state, result))
            }
        }

        impl<F, S, T, Returned> StateShape<S, T, (via::$via, Blocking<()>)> for Blocking<F>
        where
            F: Fn(&mut S, $($Arg),*) -> Returned + Send + Sync + 'static,
            S: Send + 'static,
            T: Send + 'static,
            Returned: 'static,
        {
            type Returned = Returned;
            type Rule = Strict;

            async fn lend<R: Send + 'static>(
                &self,
                mut state: S,
                $task: T,
                $cx: Context<T>,
                finish: impl Finish<Returned, R>,
            ) -> Result<(S, Result<R, TaskError>), TaskError> {
                let function = Arc::clone(&self.0);
                on_a_thread(&$cx.clone(), move || {
                    let result = finish(function(&mut state, $($arg),*));
                    Ok((state, result))
                })
                .await
            }
        }
    };
}

state_shape!(Function; task, _cx => task: T);
state_shape!(FunctionWithContext; task, cx => task: T, cx: Context<T>);

impl<H: StateShape<S, T, Via>, S, T, Via> StateShape<S, T, (Via, Lenient)> for Fallible<H> {
    type Returned = H::Returned;
    type Rule = Lenient;

    fn lend<R: Send + 'static>(
        &self,
        state: S,
        task: T,
        cx: Context<T>,
        finish: impl Finish<H::Returned, R>,
    ) -> impl Future<Output = Result<(S, Result<R, TaskError>), TaskError>> + Send {
        self.0.lend(state, task, cx, finish)
    }
}

/// The form of stage in which each worker has a state.
pub(super) struct WithState<M, H, T, Via>(M, H, PhantomData<fn(T, Via)>);

impl<M, H, T, Via> WithState<M, H, T, Via> {
    pub fn new(make: M, handler: H) -> Self {
        Self(make, handler, PhantomData)
    }
}

impl<M, H, T, Via> StageKind for WithState<M, H, T, Via>
where
    M: MakeState,
    H: IntoStateHandler<M::State, T, Via, Output: Send + 'static>,
    T: Clone + Send + 'static,
    Via: 'static,
{
    type In = T;
    type Arg = T;
    type Given = H::Output;
    type Out = H::Output;
    type State = Option<M::State>;

    fn start<'a>(
        &'a self,
        call: Call<'_, Self>,
        kept: &'a mut Option<M::State>,
    ) -> impl Future<Output = Result<H::Output, TaskError>> + Send + use<'a, M, H, T, Via> {
        let (task, cx) = (call.tasks.values[0].clone(), call.cx.clone());
        async move {
            // A run that panics or is cut short takes the state with it, since that may be broken.
            let state = match kept.take() {
                Some(state) => state,
                None => self.0.make(cx.clone()).await?,
            };
            let (state, result) = self.1.lend(state, task, cx, H::into_result).await?;
            *kept = Some(state);
            result
        }
    }

    fn outputs(output: H::Output, _: usize) -> Result<RunOutput<H::Output>, TaskError> {
        Ok(RunOutput::One(output))
    }

    fn tasks_in(fed: Vec<T>) -> Vec<T> {
        fed
    }
}
