//! Folders that a real InfluxDB and a real Prometheus wrote give those servers' own answers.

mod influxdb;
mod prometheus;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Output;
use std::time::SystemTime;

use tempfile::TempDir;

use crate::harness::{Server, folder_with, labeldex};

/// Imports into `data` in `folder`, with exact times.
fn try_import(folder: &TempDir, words: &str, source: &Path) -> (bool, String) {
    let words = format!("import {words} --data data --update-interval 1ms");
    let output = labeldex(folder, &words).arg(source).output();
    let Output { status, stderr, .. } = output.expect("the binary runs");
    (status.success(), String::from_utf8_lossy(&stderr).into())
}

/// A server of what was imported, and the import's remarks.
#[track_caller]
fn import(words: &str, source: &Path) -> (Server, String) {
    let folder = folder_with(&[]);
    let (succeeded, remarks) = try_import(&folder, words, source);
    assert!(succeeded, "{remarks}");
    (Server::start_in(folder, ""), remarks)
}

/// Everything under `folder`, and when it last changed.
fn files(folder: &Path) -> BTreeMap<PathBuf, SystemTime> {
    let mut found = BTreeMap::new();
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        found.extend(files(&entry.path()));
        let changed = entry.metadata().and_then(|metadata| metadata.modified());
        found.extend(changed.map(|changed| (entry.path(), changed)));
    }
    found
}
