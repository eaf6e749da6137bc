//! Operations and answers spelled out by hand, for tests that tell a story.

use labeldex_format::{FileName, Manifest};

use super::naive::Key;
use super::operation::Operation;
use super::question::{Choice, Shape};
use crate::engine::fs::FileSystem;
use crate::{Index, Selector};

/// The tenant of these operations.
pub const TENANT: &str = "t";

/// Reads `name,label=value,...`.
pub fn key(text: &str) -> Key {
    let mut pieces = text.split(',');
    let name = pieces.next().unwrap();
    let labels: Vec<_> = pieces.map(|pair| pair.split_once('=').unwrap()).collect();
    Key::new(name, &labels)
}

pub fn write_at(time: i64, keys: impl IntoIterator<Item = impl AsRef<str>>) -> Operation {
    let rows = keys.into_iter().map(|k| (key(k.as_ref()), time.into()));
    Operation::Write(TENANT, rows.collect(), None)
}

pub fn write(keys: impl IntoIterator<Item = impl AsRef<str>>) -> Operation {
    write_at(0, keys)
}

/// `name,i=0` and so on.
pub fn numbered(name: &str, numbers: std::ops::Range<usize>) -> Vec<String> {
    numbers.map(|i| format!("{name},i={i}")).collect()
}

pub fn delete(label: &str, value: &str) -> Operation {
    Operation::Delete(TENANT, Choice::Is(label.into(), Shape::Equal(value.into())))
}

pub fn delete_name(name: &str) -> Operation {
    Operation::DeleteName(TENANT, name.into())
}

pub fn run(index: &Index, operations: impl IntoIterator<Item = Operation>) {
    for operation in operations {
        operation.run(index).unwrap();
    }
}

pub fn selector(text: &str) -> Selector {
    text.parse().unwrap()
}

/// The keys that match, as they print.
pub fn found(index: &Index, text: &str) -> Vec<String> {
    let (reader, selector) = (index.reader(TENANT), selector(text));
    let series = reader.select(&selector).series().unwrap();
    series.map(|s| s.unwrap().key().to_string()).collect()
}

/// The files that the manifest has no use for.
pub fn stray_files(files: &dyn FileSystem) -> Vec<String> {
    let manifest = Manifest::decode("", &files.read("MANIFEST").unwrap()).unwrap();
    let listed = manifest.segments.iter().map(|s| (s.segment, s.patch));
    let mut names = files.list().unwrap();
    names.retain(|name| match FileName::parse(name) {
        Some(FileName::Manifest | FileName::Lock) => false,
        Some(FileName::Log(first)) => first <= manifest.applied.index,
        Some(FileName::Segment(ulid)) => !listed.clone().any(|(file, _)| file.ulid == ulid),
        Some(FileName::Patch(ulid)) => !(listed.clone().flat_map(|s| s.1)).any(|f| f.ulid == ulid),
        _ => true,
    });
    names
}
