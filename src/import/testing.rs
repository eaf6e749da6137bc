//! What the readers' tests share.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use labeldex_format::key;

use super::{Event, Sink};
use crate::error::Result;
use crate::model::{SeriesKey, TimeRange};

/// All that a reader said.
#[derive(Debug, Default)]
pub(super) struct Imported {
    /// Each tenant's series, spelled as selectors.
    pub(super) tenants: BTreeMap<String, BTreeMap<String, TimeRange>>,
    pub(super) notes: Vec<String>,
    pub(super) errors: Vec<String>,
}

impl Imported {
    pub(super) fn of(work: u64, read: impl FnOnce(&mut Sink<'_>) -> Result<()>) -> Self {
        let (mut imported, mut done) = (Self::default(), 0);
        let mut receive = |event: Event| {
            match event {
                Event::Tenant(tenant) => _ = imported.tenants.entry(tenant).or_default(),
                Event::Series(tenant, batch) => {
                    let series = imported.tenants.entry(tenant).or_default();
                    for at in 0..batch.len() {
                        let (mut spelled, seen) = (SeriesKey::blank(), batch.seen(at));
                        spelled.refill(key::strings(batch.key(at))).unwrap();
                        let known = series.entry(spelled.to_string()).or_insert(seen);
                        *known = known.hull(seen);
                    }
                }
                Event::Progress(more) => done += more,
                Event::Finished => {}
                Event::Note(note) => imported.notes.push(note),
                Event::Refused(cause) => imported.errors.push(cause),
                Event::Fault(error) => imported.errors.push(error.to_string()),
            }
            true
        };
        read(&mut Sink::new(&mut receive)).unwrap();
        assert_eq!(done, work);
        imported
    }

    /// Lines such as `tenant up{job="a"} 0..9`.
    pub(super) fn lines(&self) -> Vec<String> {
        let lines = self.tenants.iter().flat_map(|(tenant, series)| {
            (series.iter())
                .map(move |(key, seen)| format!("{tenant} {key} {}..{}", seen.start, seen.end))
        });
        lines.collect()
    }

    #[track_caller]
    pub(super) fn is(self, lines: &[&str]) -> Self {
        assert!(self.errors.is_empty(), "{self:#?}");
        assert_eq!(self.lines(), lines);
        self
    }

    #[track_caller]
    pub(super) fn fails(self, path: &Path, cause: &str) -> Self {
        assert!(mentions(&self.errors, path, cause), "{cause}: {self:#?}");
        self
    }

    #[track_caller]
    pub(super) fn notes(self, path: &Path, remark: &str) -> Self {
        assert!(mentions(&self.notes, path, remark), "{remark}: {self:#?}");
        self
    }
}

pub(super) fn mentions(messages: &[String], path: &Path, text: &str) -> bool {
    let path = path.to_str().unwrap();
    (messages.iter()).any(|message| message.contains(path) && message.contains(text))
}

pub(super) fn write(path: impl Into<PathBuf>, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = path.into();
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    path
}

pub(super) fn varint(value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    prost::encoding::encode_varint(value, &mut bytes);
    bytes
}

pub(super) fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&varint(bytes.as_ref().len() as u64), bytes.as_ref()].concat()
}

/// Runs `check` with the file flipped or cut short in `rounds` seeded ways, then restores it.
pub(super) fn mangle(path: &Path, rounds: u64, mut check: impl FnMut(&str)) {
    let whole = fs::read(path).unwrap();
    for seed in 0..rounds {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut bytes, at) = (whole.clone(), random.usize(..whole.len()));
        match seed % 4 {
            0 => bytes.truncate(at),
            1 => bytes[at] ^= random.u8(1..),
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
        fs::write(path, bytes).unwrap();
        check(&format!("{} at {at}, seed {seed}", path.display()));
    }
    fs::write(path, whole).unwrap();
}
