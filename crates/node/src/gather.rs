//! Copies bytes out of JavaScript. Large arrays in them are read from where the user has them,
//! which saves copying each into the batch first.

use crate::convert::failure;
use bytes::Bytes;
use napi::bindgen_prelude::Uint8Array;
use napi_derive::napi;

/// Bytes that belong at `offset` of a batch, and were left out of it.
#[napi(object, object_to_js = false)]
pub struct Gap {
    pub offset: u32,
    pub source: Uint8Array,
}

/// `gaps` are in rising order.
pub fn gather(batch: &[u8], gaps: Option<Vec<Gap>>) -> napi::Result<Bytes> {
    let Some(gaps) = gaps else { return Ok(Bytes::copy_from_slice(batch)) };
    let mut whole = Vec::new();
    whole.try_reserve_exact(batch.len()).map_err(failure)?;
    let misplaced = || failure("a gap lies outside its batch");
    for Gap { offset, source } in gaps {
        whole.extend_from_slice(batch.get(whole.len()..offset as usize).ok_or_else(misplaced)?);
        whole.extend_from_slice(&source);
    }
    whole.extend_from_slice(batch.get(whole.len()..).ok_or_else(misplaced)?);
    Ok(whole.into())
}
