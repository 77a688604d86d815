//! Calling a user's function, whatever its arguments and its error type.
//!
//! A handler is checked in two steps. [`Shape`] tells from its arguments alone how to call it, and
//! [`Returns`] then judges what it gives. So the compiler can say which of the two is wrong.
//!
//! These traits are public only since they appear in bounds. Users cannot name them.

use futures_util::FutureExt;

use crate::pipeline::task::{Context, TaskError};

/// A rule for what a function may give, an `R`.
#[diagnostic::on_unimplemented(
    message = "a handler must give `Result<_, TaskError>`, and this one gives `{R}`",
    label = "this gives `{R}`",
    note = "if it gives a plain value, wrap the value in `Ok(..)`",
    note = "if it has another error type, such as anyhow's, wrap the handler in `dittoq::pipeline::fallible(..)`"
)]
pub trait Returns<R>: 'static {
    type Value;

    fn into_result(returned: R) -> Result<Self::Value, TaskError>;
}

/// The error must be a [`TaskError`]. There is one impl, so that the compiler infers that type.
#[derive(Debug)]
pub enum Strict {}

impl<U> Returns<Result<U, TaskError>> for Strict {
    type Value = U;

    #[inline(always)]
    fn into_result(returned: Result<U, TaskError>) -> Result<U, TaskError> {
        returned
    }
}

/// What is done with a function's return value, in the place where the function ran.
pub trait Finish<Returned, R>: FnOnce(Returned) -> Result<R, TaskError> + Send + 'static {}

impl<Returned, R, F: FnOnce(Returned) -> Result<R, TaskError> + Send + 'static> Finish<Returned, R>
    for F
{
}

/// A function of the tuple `Args`: an async one, or an adapter around one.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is no async function of `{Args}`",
    note = "write `|..| async move {{ Ok(..) }}`, or wrap a function that blocks in `blocking(..)`"
)]
pub trait Function<Args>: Send + Sync + 'static {
    type Returned;
    /// The [`Returns`] that judges it.
    type Rule;
    const IS_BLOCKING: bool = false;

    fn call<'a, C, R: Send + 'static, Fin: Finish<Self::Returned, R>>(
        &'a self,
        args: Args,
        cx: &Context<C>,
        finish: Fin,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, Self, Args, C, R, Fin>;
}

macro_rules! async_function {
    ($($arg:ident: $Arg:ident),*) => {
        impl<F, Fut, $($Arg),*> Function<($($Arg,)*)> for F
        where
            F: Fn($($Arg),*) -> Fut + Send + Sync + 'static,
            Fut: Future + Send,
        {
            type Returned = Fut::Output;
            type Rule = Strict;

            #[inline(always)]
            fn call<'a, C, R: Send + 'static, Fin: Finish<Fut::Output, R>>(
                &'a self,
                ($($arg,)*): ($($Arg,)*),
                _: &Context<C>,
                finish: Fin,
            ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, F, Fut, $($Arg,)* C, R, Fin> {
                self($($arg),*).map(finish)
            }
        }
    };
}

async_function!();
async_function!(first: A);
async_function!(first: A, second: B);
async_function!(first: A, second: B, third: D);

/// The values of `Via`, which tells the shapes of a handler apart.
pub mod via {
    #[derive(Debug)]
    pub enum Trait {}

    #[derive(Debug)]
    pub enum Function {}

    #[derive(Debug)]
    pub enum FunctionWithContext {}
}

/// A handler of the tuple `Args`, which may also take a `Context<T>`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot handle tasks of type `{T}`",
    note = "a stage takes a `Handler<{T}>`, or a closure such as `|task| async move {{ Ok(..) }}`",
    note = "this stage calls it with `{Args}`, and may add a `Context<{T}>`",
    note = "a closure must be `Fn + Send + Sync + 'static` and give a `Send` future; wrap one that blocks in `blocking(..)`"
)]
pub trait Shape<Args, T, Via>: Send + Sync + 'static {
    type Returned;
    type Rule;
    const IS_BLOCKING: bool;

    fn call<'a, R: Send + 'static, Fin: Finish<Self::Returned, R>>(
        &'a self,
        args: Args,
        cx: &Context<T>,
        finish: Fin,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, Self, Args, T, Via, R, Fin>;
}

impl<H: Function<Args>, Args, T> Shape<Args, T, via::Function> for H {
    type Returned = H::Returned;
    type Rule = H::Rule;
    const IS_BLOCKING: bool = H::IS_BLOCKING;

    #[inline(always)]
    fn call<'a, R: Send + 'static, Fin: Finish<H::Returned, R>>(
        &'a self,
        args: Args,
        cx: &Context<T>,
        finish: Fin,
    ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, H, Args, T, R, Fin> {
        Function::call(self, args, cx, finish)
    }
}

macro_rules! with_context {
    ($($arg:ident: $Arg:ident),*) => {
        impl<H, $($Arg,)* T> Shape<($($Arg,)*), T, via::FunctionWithContext> for H
        where
            H: Function<($($Arg,)* Context<T>)>,
        {
            type Returned = H::Returned;
            type Rule = H::Rule;
            const IS_BLOCKING: bool = H::IS_BLOCKING;

            #[inline(always)]
            fn call<'a, R: Send + 'static, Fin: Finish<H::Returned, R>>(
                &'a self,
                ($($arg,)*): ($($Arg,)*),
                cx: &Context<T>,
                finish: Fin,
            ) -> impl Future<Output = Result<R, TaskError>> + Send + use<'a, H, $($Arg,)* T, R, Fin> {
                Function::call(self, ($($arg,)* cx.clone()), cx, finish)
            }
        }
    };
}

with_context!(first: A);
with_context!(first: A, second: B);
