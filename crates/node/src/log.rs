//! Writes the Rust crates' events to stderr, in the form of the library's other log lines.

use napi_derive::napi;
use parking_lot::Mutex;
use std::fmt::{Debug, Write as _};
use std::io::Write as _;
use std::sync::atomic::{AtomicU8, Ordering};
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::{Interest, set_global_default};
use tracing::{Event, Level, Metadata, Subscriber};

static THRESHOLD: AtomicU8 = AtomicU8::new(0);
static SPEAKER: Mutex<String> = Mutex::new(String::new());

/// The place and name of a level among those of `GRAIN_LOG`.
fn rank(level: Level) -> (u8, &'static str) {
    match level {
        Level::ERROR => (1, "error"),
        Level::WARN => (2, "warn"),
        Level::INFO => (3, "info"),
        _ => (6, "transport"),
    }
}

struct Stderr;

impl Subscriber for Stderr {
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        // The threshold can change.
        Interest::sometimes()
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && rank(*metadata.level()).0 <= THRESHOLD.load(Ordering::Relaxed)
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = format!("grain {} [{}]", rank(*event.metadata().level()).1, SPEAKER.lock());
        event.record(&mut |_: &Field, value: &dyn Debug| _ = write!(line, " {value:?}"));
        let line = line.replace(char::is_control, " ") + "\n";
        let _ = std::io::stderr().write_all(line.as_bytes());
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

/// Logs the events up to the level in place `threshold`, under the name `speaker`.
#[napi(catch_unwind)]
pub fn set_log(threshold: u8, speaker: String) {
    *SPEAKER.lock() = speaker;
    THRESHOLD.store(threshold, Ordering::Relaxed);
    // It fails only when it is set already.
    let _ = set_global_default(Stderr);
}
