//! Handlers made from tower services.

use std::fmt;
use std::future::poll_fn;

use async_trait::async_trait;
use tokio::sync::Mutex;

use super::handler::Handler;
use crate::pipeline::task::{Context, TaskError};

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

impl<S> fmt::Debug for Service<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service").finish_non_exhaustive()
    }
}
