//! Any bytes are refused or give a bridge's message, which then survives being passed on.
#![no_main]

use grain_net::transport::bridge::Message;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

fn now<T>(work: impl Future<Output = T>) -> T {
    match pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => unreachable!("memory never makes a reader wait"),
    }
}

fn check(mut input: &[u8]) {
    let Ok(message) = now(Message::read(&mut input)) else { return };
    let mut bytes = Vec::new();
    now(message.write(&mut bytes)).unwrap();
    bytes.extend(b"relayed");
    let mut rest = &bytes[..];
    assert_eq!(now(Message::read(&mut rest)).unwrap(), message);
    assert_eq!(rest, b"relayed");
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input);
    // With a right header too, or few inputs would get past it.
    check(&[b"grain-bridge\x01\x00", &(input.len() as u16).to_le_bytes()[..], input].concat());
});
