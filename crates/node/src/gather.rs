//! Copies bytes out of JavaScript. Large arrays in them are read from where the user has them,
//! which saves copying each into the batch first.

use crate::convert::failure;
use bytes::Bytes;
use napi::bindgen_prelude::Uint8Array;
use napi_derive::napi;

/// Bytes that belong before `offset` of a batch, and were left out of it.
#[napi(object, object_to_js = false)]
pub struct Gap {
    pub offset: u32,
    pub source: Uint8Array,
}

/// `gaps` are in rising order.
pub fn gather(batch: &[u8], gaps: Option<Vec<Gap>>) -> napi::Result<Bytes> {
    let Some(gaps) = gaps else { return Ok(Bytes::copy_from_slice(batch)) };
    grain_net::shared::concatenate(&parts(batch, &gaps)?).map_err(failure)
}

pub fn parts<'a>(batch: &'a [u8], gaps: &'a [Gap]) -> napi::Result<Vec<&'a [u8]>> {
    let (mut parts, mut done) = (Vec::new(), 0);
    for Gap { offset, source } in gaps {
        let before = batch.get(done..*offset as usize);
        parts.extend([before.ok_or_else(|| failure("a gap lies outside its batch"))?, source]);
        done = *offset as usize;
    }
    parts.push(&batch[done..]);
    Ok(parts)
}
