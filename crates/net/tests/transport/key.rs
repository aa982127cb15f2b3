use crate::party::{Party, assert_fails};
use grain_net::transport::edge::Record;
use grain_net::transport::key::Key;
use grain_net::transport::tls::Tls;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::Barrier;

const FIXTURE: &str = include_str!("../fixtures/key-1");

fn key_file(party: &Party, content: &str, mode: u32) -> PathBuf {
    let path = party.path("key");
    fs::write(&path, content).unwrap();
    fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
    path
}

#[test]
fn racing_processes_make_one_key_that_only_its_owner_can_read() {
    for _ in 0..5 {
        let party = Party::new();
        let (path, start) = (&party.options.key_file, Barrier::new(8));
        let load = || {
            start.wait();
            Key::load_or_create(path).unwrap().0
        };
        let keys =
            std::thread::scope(|s| [(); 8].map(|()| s.spawn(load)).map(|t| t.join().unwrap()));
        assert!(keys.iter().all(|key| *key == keys[0]));
        assert_eq!(fs::metadata(path).unwrap().mode() & 0o777, 0o600);
        assert_eq!(fs::metadata(party.path("keys")).unwrap().mode() & 0o777, 0o700);
        assert_eq!(fs::read_dir(party.path("keys")).unwrap().count(), 1);
    }
}

#[test]
fn a_key_that_others_can_read_or_write_is_refused() {
    let party = Party::new();
    for mode in [0o640, 0o604, 0o620, 0o602] {
        let error =
            assert_fails(Key::load_or_create(&key_file(&party, FIXTURE, mode)), "chmod 600");
        assert!(error.is_permanent());
    }
}

#[test]
fn a_file_that_holds_no_key_is_refused_and_kept() {
    let party = Party::new();
    let signed = FIXTURE.replace(" 00", " +0");
    for content in ["", &FIXTURE[..40], &signed, &FIXTURE.replace("key-1", "key-2")] {
        let path = key_file(&party, content, 0o600);
        assert_fails(Key::load_or_create(&path), "does not hold a key");
        assert_eq!(fs::read_to_string(path).unwrap(), content);
    }
    assert_fails(Key::load_or_create(party.folder.path()), "not a regular file");
}

#[test]
fn a_key_file_of_format_1_gives_the_same_identity_for_ever() {
    let party = Party::new();
    let path = key_file(&party, FIXTURE, 0o400);
    assert_eq!(Key::load_or_create(&path).unwrap().0, std::array::from_fn(|index| index as u8));
    let record = Record::parse(include_bytes!("../fixtures/edge-1")).unwrap();
    assert_eq!(*Tls::load(&path).unwrap().fingerprint(), record.fingerprint);
}
