//! Finding and making a stream, which other processes may be making at the same moment.

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Error;
use crate::connection::Connection;
use crate::refusal::{STREAM_NAME_IN_USE, STREAM_NOT_FOUND, SUBJECTS_OVERLAP};

/// What the server says of a stream, or `None` if it does not exist.
pub(crate) async fn info<T: DeserializeOwned>(
    connection: &Connection,
    name: &str,
) -> Result<Option<T>, Error> {
    let call = format!("STREAM.INFO.{name}");
    match connection.call(&call, None).await? {
        Err(refusal) if refusal.err_code == STREAM_NOT_FOUND => Ok(None),
        info => Ok(Some(info?)),
    }
}

/// Makes a stream, and gives what the server says of it, or `None` if its name is already in use.
pub(crate) async fn create<T: DeserializeOwned>(
    connection: &Connection,
    name: &str,
    config: Value,
) -> Result<Option<T>, Error> {
    let call = format!("STREAM.CREATE.{name}");
    match connection.call(&call, Some(config)).await? {
        Err(refusal) if refusal.err_code == STREAM_NAME_IN_USE => Ok(None),
        Err(refusal) if refusal.err_code == SUBJECTS_OVERLAP => {
            Ok(Some(info(connection, name).await?.ok_or(refusal)?))
        }
        made => Ok(Some(made?)),
    }
}
