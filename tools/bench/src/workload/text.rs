//! Series as text. No generated name or value holds a character that needs escaping.

use std::io::{self, Write};

use super::{Row, SEEN_AT};

/// Writes a series as a line of Prometheus exposition.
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
    out.write_all(row.name().as_bytes())?;
    row.labels()
        .try_for_each(|(label, value)| write_all(&[",", label, "=", value], out))
}

fn write_all(parts: &[&str], out: &mut impl Write) -> io::Result<()> {
    parts
        .iter()
        .try_for_each(|part| out.write_all(part.as_bytes()))
}
