//! Any bytes are refused or give a greeting or a message, which then survives being sent again.
#![no_main]

use grain_core::frame::{Decoder, Encoder, Message};
use grain_core::protocol::{
    FromClient, FromRunner, FromWorker, Greeting, ToClient, ToRunner, ToWorker,
};

const MESSAGE_FRAME: u32 = 1;

fn check<M: Message>(body: &[u8]) {
    let mut decoder = Decoder::default();
    decoder.input().extend((MESSAGE_FRAME | (body.len() as u32) << 8).to_le_bytes());
    decoder.input().extend_from_slice(body);
    let Ok(Some(message)) = decoder.poll_message::<M>() else { return };

    let sent = rmp_serde::to_vec(&message).unwrap();
    let mut encoder = Encoder::default();
    encoder.push(message).unwrap();
    while let Some(chunk) = encoder.poll_chunk() {
        decoder.input().extend([chunk.head, chunk.tail].concat());
    }
    let received: M = decoder.poll_message().unwrap().unwrap();
    assert_eq!(rmp_serde::to_vec(&received).unwrap(), sent);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(Ok(greeting)) = input.first_chunk().map(Greeting::decode) {
        assert_eq!(Greeting::decode(&greeting.encode()), Ok(greeting));
    }
    check::<FromClient>(input);
    check::<ToClient>(input);
    check::<FromWorker>(input);
    check::<ToWorker>(input);
    check::<FromRunner>(input);
    check::<ToRunner>(input);
});
