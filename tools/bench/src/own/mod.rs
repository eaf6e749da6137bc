//! A user's own series and queries, from files.

pub mod selectors;
pub mod series;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// A file in UTF-8 or UTF-16, without any byte-order mark. Other bytes become U+FFFD.
pub fn read_text(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("reading {}", path.display()))?;
    Ok(decode(&bytes).trim_start_matches('\u{feff}').to_owned())
}

/// A file's lines, trimmed and with their numbers, but for empty ones and `#` comments.
pub fn read_lines(path: &Path) -> Result<Vec<(usize, String)>> {
    let text = read_text(path)?.replace("\r\n", "\n");
    let lines = (1..).zip(text.split(['\n', '\r']).map(|line| line.trim().to_owned()));
    let lines = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    let check = |(number, line): (usize, String)| {
        ensure!(
            !line.contains(char::REPLACEMENT_CHARACTER),
            "{}:{number}: the line is neither UTF-8 nor UTF-16",
            path.display()
        );
        Ok((number, line))
    };
    lines.map(check).collect()
}

fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    let units = (bytes.chunks(2)).map(|pair| <[u8; 2]>::try_from(pair).map_or(0xfffd, unit));
    String::from_utf16_lossy(&units.collect::<Vec<u16>>())
}
