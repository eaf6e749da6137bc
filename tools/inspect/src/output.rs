//! Prints tables, as aligned text or as JSON Lines. No stored text can drive a terminal.

use std::collections::HashSet;
use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, StdoutLock, Write};

use clap::ValueEnum;
use labeldex_format::{Damage, is_unprintable};
use serde_json::{Value, json};

use crate::{Outcome, Stop};

/// Columns are as wide as this many rows need. Later rows stream.
const MEASURED_ROWS: usize = 1000;
/// A long run of ids, or a long key, does not widen its column beyond this.
const WIDEST_COLUMN: usize = 60;
const SHOWN_DAMAGE: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Style {
    Text,
    #[value(alias = "jsonl")]
    Json,
}

pub enum Cell<'a> {
    None,
    Text(String),
    Count(u64),
    /// Shown with two decimals.
    Ratio(f64),
    /// A fraction of 1, shown as a percentage with a bar.
    Share(f64),
    /// Milliseconds since the Unix epoch, shown as a date.
    Time(i64),
    Flag(bool),
    /// Shown as their number, and in JSON as hexadecimal.
    Bytes(&'a [u8]),
    /// Labels and values. A row's name has the empty label.
    Key(&'a [(&'a [u8], &'a [u8])]),
    /// The first and last of each run of numbers.
    Runs(Vec<[u64; 2]>),
    List(Vec<u64>),
}

impl Cell<'_> {
    pub fn text(text: impl Display) -> Self {
        Self::Text(text.to_string())
    }

    pub fn stored(bytes: &[u8]) -> Self {
        Self::Text(readable(bytes))
    }

    pub fn count(count: impl TryInto<u64>) -> Self {
        count.try_into().map_or(Self::None, Self::Count)
    }

    pub fn ratio(bytes: u64, rows: u64) -> Self {
        match rows {
            0 => Self::None,
            _ => Self::Ratio(bytes as f64 / rows as f64),
        }
    }

    pub fn share(part: u64, whole: u64) -> Self {
        Self::Share(part as f64 / whole.max(1) as f64)
    }

    /// The numbers must ascend.
    pub fn runs(numbers: impl IntoIterator<Item = impl Into<u64>>) -> Self {
        let mut runs = Vec::<[u64; 2]>::new();
        for number in numbers.into_iter().map(Into::into) {
            match runs.last_mut() {
                Some([_, last]) if last.checked_add(1) == Some(number) => *last = number,
                _ => runs.push([number; 2]),
            }
        }
        Self::Runs(runs)
    }

    fn to_text(&self) -> String {
        let text = match self {
            Self::None => "-".into(),
            Self::Text(text) if text.is_empty() => r#""""#.into(),
            Self::Text(text) => text.clone(),
            Self::Count(count) => count.to_string(),
            Self::Ratio(ratio) => format!("{ratio:.2}"),
            Self::Share(share) => {
                let bar = "█".repeat((20.0 * share.min(1.0)).round() as usize);
                format!("{:5.1}% {bar}", 100.0 * share)
            }
            Self::Time(time) => jiff::Timestamp::from_millisecond(*time)
                .map_or_else(|_| format!("{time} ms"), |time| time.to_string()),
            Self::Flag(flag) => if *flag { "yes" } else { "no" }.into(),
            Self::Bytes(bytes) => format!("{} B", bytes.len()),
            Self::Key(terms) => {
                let name = terms.first().filter(|(label, _)| label.is_empty());
                let labels = terms.iter().skip(name.iter().len());
                let name = name.map(|(_, name)| readable(name));
                let labels =
                    labels.map(|(l, value)| format!("{}={:?}", readable(l), readable(value)));
                let labels = Vec::from_iter(labels).join(",");
                format!("{}{{{labels}}}", name.unwrap_or_default())
            }
            Self::Runs(runs) => {
                Vec::from_iter(runs.iter().map(|&[first, last]| match first == last {
                    true => first.to_string(),
                    false => format!("{first}-{last}"),
                }))
                .join(",")
            }
            Self::List(numbers) => Vec::from_iter(numbers.iter().map(u64::to_string)).join(","),
        };
        escaped(&text)
    }

    fn to_json(&self) -> Value {
        match self {
            Self::None => Value::Null,
            Self::Text(text) => json!(text),
            Self::Count(count) => json!(count),
            Self::Ratio(number) | Self::Share(number) => json!(number),
            Self::Time(time) => json!(time),
            Self::Flag(flag) => json!(flag),
            Self::Bytes(bytes) => json!(hexadecimal(bytes)),
            Self::Key(terms) => Value::from_iter(
                terms
                    .iter()
                    .map(|(label, value)| json!([label_name(label), readable(value)])),
            ),
            Self::Runs(runs) => json!(runs),
            Self::List(numbers) => json!(numbers),
        }
    }
}

/// Stored text. What is not UTF-8, such as a binary id, is all given in hexadecimal.
fn readable(stored: &[u8]) -> String {
    str::from_utf8(stored).map_or_else(|_| format!("0x{}", hexadecimal(stored)), String::from)
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A label's name as people write it.
pub fn label_name(stored: &[u8]) -> std::borrow::Cow<'_, str> {
    match stored {
        labeldex_format::key::NAME_LABEL => "__name__".into(),
        _ => String::from_utf8_lossy(stored),
    }
}

/// Spells out control characters and those that reorder, break or hide in a line, as JSON does.
fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unprintable(character) {
            // Writing to a `String` cannot fail.
            let _ = write!(out, "\\u{:04x}", u32::from(character));
        } else {
            out.push(character);
        }
    }
    out
}

/// Writes a remark to stderr.
pub fn note(remark: impl Display) {
    // There is nowhere left to report that stderr is closed.
    let _ = writeln!(io::stderr(), "{}", escaped(&remark.to_string()));
}

pub struct Output {
    style: Style,
    stdout: BufWriter<StdoutLock<'static>>,
    /// The current table's headings, with whether each column is of numbers and its width.
    columns: Vec<(&'static str, bool, usize)>,
    /// Rows of text that wait for the widths to be known.
    held: Vec<Vec<String>>,
    table_rows: usize,
    has_printed: bool,
    rows_left: u64,
    reported: HashSet<(String, u64)>,
    /// Makes the exit status 1.
    pub met_damage: bool,
}

impl Output {
    pub fn new(style: Style) -> Self {
        Self {
            style,
            stdout: BufWriter::with_capacity(64 << 10, io::stdout().lock()),
            columns: Vec::new(),
            held: Vec::new(),
            table_rows: 0,
            has_printed: false,
            rows_left: u64::MAX,
            reported: HashSet::new(),
            met_damage: false,
        }
    }

    pub fn limit(&mut self, rows: Option<u64>) {
        self.rows_left = rows.unwrap_or(u64::MAX);
    }

    /// Prints a row. Other headings than the last row's start another table.
    pub fn row(&mut self, cells: &[(&'static str, Cell<'_>)]) -> Outcome {
        self.rows_left = self.rows_left.checked_sub(1).ok_or(Stop::Enough)?;
        if self.style == Style::Json {
            let fields =
                (cells.iter()).map(|(name, cell)| format!("\"{name}\":{}", cell.to_json()));
            let fields = escaped(&Vec::from_iter(fields).join(","));
            return Ok(writeln!(self.stdout, "{{{fields}}}")?);
        }
        let headings = cells.iter().map(|(heading, _)| *heading);
        if !(headings.clone()).eq(self.columns.iter().map(|column| column.0)) {
            self.print_held()?;
            if std::mem::replace(&mut self.has_printed, true) {
                writeln!(self.stdout)?;
            }
            self.columns = Vec::from_iter(headings.clone().map(|h| (h, false, h.len())));
            self.held.push(Vec::from_iter(headings.map(String::from)));
            self.table_rows = 0;
        }
        let texts = Vec::from_iter(cells.iter().map(|(_, cell)| cell.to_text()));
        self.table_rows += 1;
        if self.table_rows <= MEASURED_ROWS {
            for ((column, text), (_, cell)) in self.columns.iter_mut().zip(&texts).zip(cells) {
                column.1 |= matches!(cell, Cell::Count(_) | Cell::Ratio(_) | Cell::Bytes(_));
                column.2 = column.2.max(text.chars().count().min(WIDEST_COLUMN));
            }
        }
        self.held.push(texts);
        if self.table_rows >= MEASURED_ROWS {
            self.print_held()?;
        }
        Ok(())
    }

    fn print_held(&mut self) -> Outcome {
        for row in self.held.drain(..) {
            let padded = row
                .iter()
                .zip(&self.columns)
                .map(|(text, column)| match *column {
                    (_, true, width) => format!("{text:>width$}"),
                    (_, false, width) => format!("{text:<width$}"),
                });
            let line = Vec::from_iter(padded).join("  ");
            writeln!(self.stdout, "{}", line.trim_end())?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Outcome {
        self.print_held()?;
        Ok(self.stdout.flush()?)
    }

    /// What was read, or else nothing, once the damage has been reported.
    pub fn sound<T>(&mut self, read: Result<T, Damage>) -> Option<T> {
        let report = |damage: Damage| {
            self.met_damage = true;
            let place = (damage.file().to_owned(), damage.offset());
            if self.reported.len() < SHOWN_DAMAGE && self.reported.insert(place) {
                note(format_args!("skipped: {damage}"));
                if self.reported.len() == SHOWN_DAMAGE {
                    note("further damage is skipped silently; `verify` lists all of it");
                }
            }
        };
        read.map_err(report).ok()
    }
}
