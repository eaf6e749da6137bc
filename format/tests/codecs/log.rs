//! Logs, and the line between a torn tail and damage.

use labeldex_format::Damage;
use labeldex_format::log::{self, Entry, HEADER_LEN, Log, Position};

use crate::{flipped, mutate, reseal, try_mutants};

const FIRST: u64 = 127;
const SECTOR: usize = 512;

/// A log with a frame for each list of entries, and where its last frame starts.
fn encode(frames: &[&[&[u8]]]) -> (Vec<u8>, usize) {
    let (mut bytes, mut indexes, mut last) = (log::header(FIRST), FIRST.., 0);
    for frame in frames {
        last = bytes.len();
        let entry = |(&commands, index)| Entry {
            position: Position { term: 2, index },
            commands,
        };
        log::put_frame(&mut bytes, frame.iter().zip(&mut indexes).map(entry));
    }
    (bytes, last)
}

#[test]
fn entries_round_trip_and_any_flipped_bit_is_damage() -> Result<(), Damage> {
    let (bytes, _) = encode(&[&[b"one"], &[b"", &[7; 600]], &[b"last\0\0"]]);
    let log = Log::decode("f", &bytes)?;
    assert_eq!((log.first_index, log.intact_len), (FIRST, bytes.len()));
    let entries = log
        .entries
        .iter()
        .map(|(_, e)| (e.position.index, e.commands));
    let expected = [&b"one"[..], b"", &[7; 600], b"last\0\0"];
    assert!(entries.eq((FIRST..).zip(expected)));
    assert!(flipped(&bytes).all(|bad| Log::decode("f", &bad).is_err()));
    Ok(())
}

#[test]
fn wherever_the_last_frame_lies_lost_sectors_tear_it_and_a_flipped_bit_does_not() {
    // Its body has 768 bytes, so the frame starts with a zero, and its commands end with some.
    let commands = [&[7; 759][..], &[0; 3]].concat();
    for padding in 0..SECTOR {
        let (bytes, last) = encode(&[&[&vec![1; padding]], &[&commands]]);
        assert_eq!(bytes[last], 0);
        let intact_len = |bytes: &[u8]| Log::decode("f", bytes).map(|log| log.intact_len);
        for start in (last / SECTOR * SECTOR..bytes.len()).step_by(SECTOR) {
            let mut torn = bytes.clone();
            torn[start.max(last)..bytes.len().min(start + SECTOR)].fill(0);
            assert!(torn == bytes || intact_len(&torn) == Ok(last), "{padding}");
            assert_eq!(intact_len(&bytes[..start.max(last)]), Ok(last));
        }
        let mut damaged = bytes.clone();
        damaged[last + 100] ^= 1;
        assert!(intact_len(&damaged).is_err(), "{padding}");
    }
}

#[test]
fn a_lost_sector_before_a_later_frame_is_damage() {
    let (bytes, _) = encode(&[&[&[7; 1500]], &[b"acknowledged"]]);
    for lost in [HEADER_LEN..SECTOR, SECTOR..2 * SECTOR] {
        let mut bytes = bytes.clone();
        bytes[lost].fill(0);
        let offset = Log::decode("f", &bytes).map_err(|damage| damage.offset());
        assert_eq!(offset, Err(HEADER_LEN as u64));
    }
}

#[test]
fn a_malformed_frame_with_sound_checksums_causes_no_panic() {
    let (bytes, at) = encode(&[&[b"one", b"", b"the third entry"]]);
    try_mutants(3000, |rng| {
        let (mut bytes, body) = (bytes.clone(), at + 12..bytes.len());
        mutate(&mut bytes[body.clone()], rng);
        reseal(&mut bytes, body, at + 4);
        reseal(&mut bytes, at..at + 8, at + 8);
        Log::decode("f", &bytes).is_ok()
    });
}
