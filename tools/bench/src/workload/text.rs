//! Series as text.

use std::io::{self, Write};

use super::{Row, SEEN_AT};

/// Writes a generated series, which needs no escaping, as a line of Prometheus exposition.
pub fn write_exposition(row: Row<'_>, out: &mut impl Write) -> io::Result<()> {
    out.write_all(row.name().as_bytes())?;
    let mut separator = "{";
    for (label, value) in row.labels() {
        write_all(&[separator, label, "=\"", value, "\""], out)?;
        separator = ",";
    }
    out.write_all(b"} 1\n")
}

/// Writes a series as a line of InfluxDB line protocol.
pub fn write_line_protocol(row: Row<'_>, out: &mut impl Write) -> io::Result<()> {
    write_influx_key(row, out)?;
    writeln!(out, " value=1 {SEEN_AT}000000")
}

/// Writes the measurement and tags of a line of line protocol.
pub fn write_influx_key(row: Row<'_>, out: &mut impl Write) -> io::Result<()> {
    write_escaped(row.name(), &[',', ' '], out)?;
    for (label, value) in row.labels() {
        for (separator, text) in [(b",", label), (b"=", value)] {
            out.write_all(separator)?;
            write_escaped(text, &[',', ' ', '='], out)?;
        }
    }
    Ok(())
}

/// Line protocol has no way to spell a newline, nor a backslash that would read as an escape.
fn write_escaped(text: &str, special: &[char], out: &mut impl Write) -> io::Result<()> {
    if text.contains('\n') || text.split(special).any(|part| part.ends_with('\\')) {
        let message = format!("InfluxDB's line protocol cannot spell {text:?}");
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    let mut written = 0;
    for (at, _) in text.match_indices(special) {
        write_all(&[&text[written..at], "\\"], out)?;
        written = at;
    }
    out.write_all(&text.as_bytes()[written..])
}

fn write_all(parts: &[&str], out: &mut impl Write) -> io::Result<()> {
    parts
        .iter()
        .try_for_each(|part| out.write_all(part.as_bytes()))
}
