//! Errors, JSON and futures across the border.

use grain_net::runtime;
use napi::bindgen_prelude::{Object, ToNapiValue};
use napi::{Env, Status};
use serde::de::DeserializeOwned;
use std::fmt::Display;

pub fn failure(error: impl Display) -> napi::Error {
    napi::Error::from_reason(error.to_string())
}

/// The status tells JavaScript whether trying again could help.
pub fn net_failure(error: grain_net::Error) -> napi::Error {
    let status = if error.is_permanent() { Status::InvalidArg } else { Status::GenericFailure };
    napi::Error::new(status, error.to_string())
}

/// Rare messages cross as JSON, so that serde's one definition of them serves here too.
pub fn parse<T: DeserializeOwned>(json: &str) -> napi::Result<T> {
    serde_json::from_str(json)
        .map_err(|error| napi::Error::new(Status::InvalidArg, error.to_string()))
}

/// Calls `start` where it can spawn tasks on the IO thread.
pub fn in_runtime<T>(start: impl FnOnce() -> T) -> napi::Result<T> {
    let handle = runtime::handle().map_err(failure)?;
    let _entered = handle.enter();
    Ok(start())
}

/// Runs `work` on the IO thread. The promise keeps the program alive, and a panic rejects it.
pub fn promise<'env, T: ToNapiValue + Send + 'static>(
    env: &'env Env,
    work: impl Future<Output = grain_net::Result<T>> + Send + 'static,
) -> napi::Result<Object<'env>> {
    let handle = runtime::handle().map_err(failure)?;
    let (deferred, promise) = env.create_deferred()?;
    let work = handle.spawn(work);
    handle.spawn(async move {
        match work.await.map_err(failure).and_then(|done| done.map_err(net_failure)) {
            Ok(value) => deferred.resolve(move |_| Ok(value)),
            Err(error) => deferred.reject(error),
        }
    });
    Ok(promise)
}
