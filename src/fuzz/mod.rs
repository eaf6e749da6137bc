//! The targets of `tools/fuzz`. Each takes any bytes, panics on a fault, and says whether its
//! decoder accepted them.

#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

mod codecs;
mod folder;
mod import;
mod lines;
mod queries;
mod rows;
pub(crate) mod sample;
mod text;
mod usage;

use crate::{cli, cluster, server, stores};

/// A name, and what takes an input.
pub type Target = (&'static str, fn(&[u8]) -> bool);

/// Every target but those of the format crate's own.
pub const TARGETS: &[Target] = &[
    ("backup-stream", server::fuzz::backup_stream),
    #[cfg(feature = "bigtable")]
    ("bigtable", stores::fuzz::bigtable),
    ("block", codecs::block),
    ("blocks-json", lines::blocks_json),
    ("carbon", lines::carbon),
    ("carbon-stream", server::fuzz::carbon_stream),
    #[cfg(feature = "cassandra")]
    ("cassandra", stores::fuzz::cassandra),
    ("channel", cluster::fuzz::channel),
    ("cluster", cluster::fuzz::messages),
    ("commands", rows::commands),
    ("cqlsh", stores::fuzz::cqlsh),
    ("credentials", server::fuzz::credentials),
    ("export", lines::export),
    ("exposition", lines::exposition),
    ("folder", folder::edited),
    ("footer", codecs::footer),
    ("glob", queries::glob),
    ("http", server::fuzz::request),
    ("http-reply", cli::fuzz::http_reply),
    ("influxdb-index", import::influxdb_index),
    ("influxdb-metadata", import::influxdb_metadata),
    ("influxql", queries::influxql),
    ("input", lines::input),
    ("json-lines", lines::json_lines),
    ("key", codecs::keys),
    ("line-protocol", lines::line_protocol),
    ("log", codecs::log),
    ("manifest", codecs::manifest),
    ("meta-record", stores::fuzz::meta_record),
    ("patch", codecs::patch),
    ("prometheus-block", import::prometheus_block),
    ("regex", queries::regex),
    ("remote-write", server::fuzz::remote_write),
    ("rows", rows::edited),
    ("rules", text::rules),
    ("selector", queries::selector),
    ("settings", server::fuzz::settings),
    ("small-file", text::small_file),
    ("store-notes", stores::fuzz::notes),
    ("tags", queries::tags),
    ("words", text::words),
];

/// The input as text, with a stand-in for each byte that is not UTF-8.
pub(crate) fn text_of(input: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(input)
}

/// The input, if no reader would take it for anything but text in UTF-8.
fn plain_text(input: &[u8]) -> Option<&str> {
    let is_plain = |c: char| c != '\u{feff}' && (!c.is_control() || "\t\r\n".contains(c));
    str::from_utf8(input)
        .ok()
        .filter(|text| text.chars().all(is_plain))
}

/// With a byte-order mark.
fn utf16(text: &str) -> Vec<u8> {
    let units = [0xfeff].into_iter().chain(text.encode_utf16());
    units.flat_map(u16::to_be_bytes).collect()
}

/// Changes `bytes` at `at`, which wraps around, in the way that `kind` chooses.
pub(crate) fn change(bytes: &mut [u8], at: usize, kind: u8, value: u8) {
    let Some(at) = at.checked_rem(bytes.len()) else {
        return;
    };
    let word = at..bytes.len().min(at + 8);
    match kind % 8 {
        0 | 1 => bytes[at] = value,
        2 | 3 => bytes[at] ^= 1 << (value % 8),
        4 | 5 => bytes[at] = bytes[at].wrapping_add(value % 8).wrapping_sub(4),
        6 => bytes[word].fill(value),
        _ => bytes.swap(at, (at + usize::from(value)) % bytes.len()),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::{Path, PathBuf};

    use super::TARGETS;

    fn inputs(kind: &str, target: &str) -> Vec<PathBuf> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tools/fuzz");
        let entries = fs::read_dir(root.join(kind).join(target)).into_iter();
        (entries.flatten().map(|entry| entry.unwrap().path())).collect()
    }

    #[test]
    fn every_target_accepts_its_seeds() {
        let mut refused = Vec::new();
        for (name, target) in TARGETS {
            let mut seeds = inputs("seeds", name);
            assert!(!seeds.is_empty(), "{name} has no seeds");
            seeds.retain(|path| !target(&fs::read(path).unwrap()));
            refused.extend(seeds);
        }
        assert!(refused.is_empty(), "{refused:#?}");
    }

    #[test]
    fn what_was_found_stays_mended() {
        let mut count = 0;
        for (name, target) in TARGETS {
            for path in inputs("finds", name) {
                println!("{}", path.display());
                target(&fs::read(path).unwrap());
                count += 1;
            }
        }
        assert!(count > 0);
    }
}
