//! Any file is refused or gives a record that is safe to use, and that can be written again.
#![no_main]

use grain_net::transport::edge::Record;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(record) = Record::parse(input) else { return };
    assert!(!record.id().as_str().contains(['/', '.', '\0']));
    assert!(!record.owner().contains(char::is_control));
    assert_eq!(Record::parse(record.to_string().as_bytes()), Ok(record));
});
