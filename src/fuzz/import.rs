//! The files of other systems' indexes, in a temporary folder.
//!
//! An input holds several files, with a line of `--` between each two. In them, `CRC` and a byte
//! stand for the checksum of so many bytes before.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::{env, fs, process};

use memchr::memmem;

use super::lines::checked_keys;
use super::sample::NOW;
use crate::import::{Event, Sink, influxdb, prometheus};
use crate::{Result, TimeRange};

struct Scratch(PathBuf);

impl Scratch {
    fn new() -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        Self(env::temp_dir().join(format!("labeldex-fuzz-{}-{number}", process::id())))
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.0.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

fn files<const N: usize>(mut input: &[u8], checksum: fn(&[u8]) -> u32) -> [Vec<u8>; N] {
    const SEPARATOR: &[u8] = b"\n--\n";
    std::array::from_fn(|_| {
        let file = &input[..memmem::find(input, SEPARATOR).unwrap_or(input.len())];
        input = input
            .get(file.len() + SEPARATOR.len()..)
            .unwrap_or_default();
        let mut bytes = file.to_vec();
        for at in memmem::find_iter(file, b"CRC").filter(|at| at + 4 <= file.len()) {
            let sum = checksum(&bytes[at.saturating_sub(file[at + 3].into())..at]);
            bytes[at..at + 4].copy_from_slice(&sum.to_be_bytes());
        }
        bytes
    })
}

/// Whether the reader gave a tenant or series, and no fault.
fn is_imported(read: impl FnOnce(&mut Sink<'_>) -> Result<()>) -> bool {
    let (mut found, mut faults) = (0, 0);
    let mut receive = |event| {
        match event {
            Event::Series(_, batch) => found += checked_keys(&batch).len(),
            Event::Tenant(_) => found += 1,
            Event::Refused(_) | Event::Fault(_) => faults += 1,
            _ => {}
        }
        true
    };
    read(&mut Sink::new(&mut receive)).unwrap();
    found > 0 && faults == 0
}

/// An `index`, `tombstones` and `meta.json`.
pub(super) fn prometheus_block(input: &[u8]) -> bool {
    let (scratch, [index, tombstones, meta]) = (Scratch::new(), files(input, crc32c::crc32c));
    scratch.write("block/index", &index);
    scratch.write("block/tombstones", &tombstones);
    scratch.write("block/meta.json", &meta);
    let settings = prometheus::Settings {
        tenant: None,
        during: TimeRange::ALL,
        external_labels: true,
        except_labels: Vec::new(),
    };
    is_imported(|sink| prometheus::Source::open(&scratch.0.join("block"), settings).read(sink))
}

/// A segment of the series file, and the `.tsi`, `.tsl` and `MANIFEST` of an index's partition.
pub(super) fn influxdb_index(input: &[u8]) -> bool {
    let [series, index, log, manifest] = files(input, crc32fast::hash);
    let (scratch, empty) = (Scratch::new(), br#"{"version":1,"files":["1.tsl"]}"#);
    for number in 0..8 {
        let [series, log, manifest] = match number {
            0 => [&series[..], &log, &manifest],
            _ => [&b"SSEG\x01"[..], b"", empty],
        };
        scratch.write(&format!("data/db/_series/0{number}/0000"), series);
        scratch.write(&format!("data/db/rp/1/index/{number}/1.tsl"), log);
        scratch.write(&format!("data/db/rp/1/index/{number}/MANIFEST"), manifest);
    }
    scratch.write("data/db/rp/1/index/0/0.tsi", &index);
    import_influxdb(&scratch, None)
}

/// A `meta.db`, or the first three pages of an `influxd.bolt` and one more, without their zeros.
pub(super) fn influxdb_metadata(input: &[u8]) -> bool {
    let (scratch, mut pages) = (Scratch::new(), files::<4>(input, |_| 0));
    if !pages[1].is_empty() {
        pages.iter_mut().for_each(|page| page.resize(4096, 0));
    }
    scratch.write("metadata", &pages.concat());
    scratch.write("data/unlisted/_series/empty", b"");
    import_influxdb(&scratch, Some(scratch.0.join("metadata")))
}

fn import_influxdb(scratch: &Scratch, metadata: Option<PathBuf>) -> bool {
    let settings = influxdb::Settings {
        tenant: None,
        during: TimeRange::ALL,
        databases: Vec::from_iter(metadata.as_ref().map(|_| "db".into())),
        metadata,
        trust_series_file: false,
        now: NOW,
    };
    is_imported(|sink| influxdb::Source::open(&scratch.0, settings).read(sink))
}
