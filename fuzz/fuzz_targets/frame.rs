//! Any bytes decode the same however they are cut into reads, and what is decoded survives being
//! sent again.
#![no_main]

use bytes::Bytes;
use grain_core::frame::{Decoder, Encoder, Message};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Payloads(Vec<Bytes>);

impl Message for Payloads {
    fn visit_payloads(&mut self, visit: impl FnMut(&mut Bytes)) {
        self.0.iter_mut().for_each(visit);
    }
}

/// The messages, and whether an error followed them.
fn decode(bytes: &[u8], read_size: usize) -> (Vec<Payloads>, bool) {
    let (mut decoder, mut messages) = (Decoder::default(), Vec::new());
    for read in bytes.chunks(read_size) {
        decoder.input().extend_from_slice(read);
        loop {
            match decoder.poll_message() {
                Ok(Some(message)) => messages.push(message),
                Ok(None) => break,
                Err(_) => return (messages, true),
            }
        }
    }
    (messages, false)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&read_size, bytes)) = input.split_first() else { return };
    let whole = decode(bytes, usize::MAX);
    assert_eq!(decode(bytes, usize::from(read_size) + 1), whole);

    let (mut encoder, mut again) = (Encoder::default(), Vec::new());
    whole.0.iter().for_each(|message| encoder.push(message.clone()).unwrap());
    while let Some(chunk) = encoder.poll_chunk() {
        again.extend([chunk.head, chunk.tail].concat());
    }
    assert_eq!(decode(&again, usize::MAX), (whole.0, false));
});
