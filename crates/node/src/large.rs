//! Large buffers of JavaScript's.

use bytes::Bytes;
use napi::bindgen_prelude::{ArrayBuffer, BufferSlice, ToNapiValue};
use napi::{Env, JsValue, sys};
use napi_derive::napi;

/// Reaches JavaScript as a `Buffer`, without a copy. It must only be read there.
pub struct Payload(pub Bytes);

impl ToNapiValue for Payload {
    unsafe fn to_napi_value(env: sys::napi_env, payload: Self) -> napi::Result<sys::napi_value> {
        let (env, Payload(bytes)) = (Env::from_raw(env), payload);
        let (start, length) = (bytes.as_ptr().cast_mut(), bytes.len());
        // SAFETY: the buffer keeps the bytes alive, and moving them does not move their content.
        Ok(unsafe { BufferSlice::from_external(&env, start, length, bytes, |_, _| ()) }?.raw())
    }
}

/// Makes a large buffer that is about to be filled cheaper to fill.
#[napi(catch_unwind)]
pub fn advise_huge_pages(buffer: &[u8]) {
    grain_net::memory::advise_huge_pages(buffer.as_ptr(), buffer.len());
}

/// Empties a buffer that the addon gave out, so that its memory need not wait for a collection.
#[napi(catch_unwind)]
pub fn free_buffer(buffer: ArrayBuffer<'_>) {
    // Where an engine refuses, the collector frees it after all.
    let _ = buffer.detach();
}

/// Tells the collector of memory elsewhere that objects here keep in use, or no longer do.
#[napi(catch_unwind)]
pub fn count_external_memory(env: &Env, bytes: f64) -> napi::Result<()> {
    env.adjust_external_memory(bytes as i64).map(drop)
}
