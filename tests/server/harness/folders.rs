//! Looks into data folders.

use std::collections::BTreeMap;
use std::path::Path;

use labeldex_format::{FileName, verify};

/// The bytes of each file that is labeldex's own.
pub fn files_of(folder: &Path) -> BTreeMap<FileName, Vec<u8>> {
    let entries = folder.read_dir().expect("a folder");
    let files = entries.filter_map(|entry| {
        let entry = entry.expect("an entry");
        let name = FileName::parse(entry.file_name().to_str()?)?;
        Some((name, std::fs::read(entry.path()).expect("a file")))
    });
    files.collect()
}

/// Runs every check of `labeldex-inspect verify`.
#[track_caller]
pub fn assert_sound(folder: &Path) {
    let (faults, _) = verify::folder(&files_of(folder));
    assert_eq!(faults, [], "in {}", folder.display());
}
