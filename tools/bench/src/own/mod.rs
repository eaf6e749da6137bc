//! A user's own series and queries, from files.

pub mod selectors;
pub mod series;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

/// A file in UTF-8 or UTF-16, without any byte-order mark.
pub fn read_text(path: &Path) -> Result<String> {
    let file = path.display();
    let bytes = fs::read(path).with_context(|| format!("reading {file}"))?;
    let text = decode(&bytes).with_context(|| format!("{file} is neither UTF-8 nor UTF-16"))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// A file's lines, trimmed and with their numbers, but for empty ones and `#` comments.
pub fn read_lines(path: &Path) -> Result<Vec<(usize, String)>> {
    let text = read_text(path)?.replace("\r\n", "\n");
    let lines = (1..).zip(text.split(['\n', '\r']).map(|line| line.trim().to_owned()));
    Ok((lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))).collect())
}

fn decode(bytes: &[u8]) -> Option<String> {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, ..] => u16::from_be_bytes,
        _ => return String::from_utf8(bytes.to_vec()).ok(),
    };
    let (pairs, []) = bytes.as_chunks() else {
        return None;
    };
    String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok()
}
