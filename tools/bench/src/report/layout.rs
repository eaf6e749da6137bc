//! Markdown tables that also line up in a terminal.

use std::fmt;

/// A header and rows, all of one length.
pub type Table = Vec<Vec<String>>;

/// A table with only its header so far.
pub fn headed(header: &[&str]) -> Table {
    vec![header.iter().map(|&title| title.to_owned()).collect()]
}

/// A figure to three digits or more, or a dash for one that was not measured.
pub fn cell(value: impl Into<Option<f64>>) -> String {
    match value.into() {
        Some(value) if (0.001..0.1).contains(&value) => format!("{value:.3}"),
        Some(value) if value < 10.0 => format!("{value:.2}"),
        Some(value) if value < 100.0 => format!("{value:.1}"),
        Some(value) if value.is_finite() => grouped(value.round() as u64),
        _ => "-".to_owned(),
    }
}

pub fn grouped(number: u64) -> String {
    match number {
        0..1_000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1_000), number % 1_000),
    }
}

/// Writes each table that has rows, after an empty line.
pub fn write_tables(f: &mut fmt::Formatter<'_>, tables: &[Table]) -> fmt::Result {
    let mut filled = tables.iter().filter(|table| table.len() > 1);
    filled.try_for_each(|table| writeln!(f).and_then(|()| write_table(f, table)))
}

fn write_table(f: &mut fmt::Formatter<'_>, table: &Table) -> fmt::Result {
    let escape = |row: &Vec<String>| row.iter().map(|cell| cell.replace('|', "\\|")).collect();
    let table: Table = table.iter().map(escape).collect();
    let width = |column: usize| table.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..table[0].len()).filter_map(width).collect();
    for (number, row) in table.iter().enumerate() {
        write!(f, "| {:<1$} |", row[0], widths[0])?;
        for (cell, width) in row.iter().zip(&widths).skip(1) {
            write!(f, " {cell:>width$} |")?;
        }
        if number == 0 {
            write!(f, "\n|-{}-|", "-".repeat(widths[0]))?;
            for width in &widths[1..] {
                write!(f, "-{}:|", "-".repeat(*width))?;
            }
        }
        writeln!(f)?;
    }
    Ok(())
}

pub fn write_notes(f: &mut fmt::Formatter<'_>, notes: &[String]) -> fmt::Result {
    writeln!(f)?;
    notes.iter().try_for_each(|note| writeln!(f, "- {note}"))
}

/// The notes that apply, after a warning if this is a debug build.
pub fn applicable<'a>(notes: impl IntoIterator<Item = (bool, &'a str)>) -> Vec<String> {
    let warning = "This is a debug build: its times mean nothing.";
    let notes = [(cfg!(debug_assertions), warning)].into_iter().chain(notes);
    (notes.filter(|(applies, _)| *applies))
        .map(|(_, note)| note.to_owned())
        .collect()
}

/// Text from a file or a server, with nothing in it that could drive a terminal.
pub fn printable(text: &str) -> String {
    let shown = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    text.chars().map(shown).collect()
}
