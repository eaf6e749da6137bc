//! Writes data to stdout and remarks to stderr. Neither lets label text drive a terminal.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::io::{self, BufWriter, StdoutLock, Write};

use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::failure::Outcome;
use crate::SeriesKey;
use crate::model::{is_bare_name, is_unprintable, printable_lines, write_quoted};
use crate::syntax::json;

pub(super) type Stdout = BufWriter<StdoutLock<'static>>;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Style {
    Text,
    #[value(alias = "jsonl")]
    Json,
}

#[derive(Args)]
pub(super) struct Output {
    /// How to print the answer; JSON is one value a line
    #[arg(
        long = "output",
        short = 'o',
        value_name = "STYLE",
        default_value = "text"
    )]
    pub(super) style: Style,
}

/// Runs `write` on a buffered stdout, and flushes it.
pub(super) fn print<T>(write: impl FnOnce(&mut Stdout) -> Outcome<T>) -> Outcome<T> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    let written = write(&mut out)?;
    out.flush()?;
    Ok(written)
}

/// Writes a remark to stderr.
pub(super) fn note(remark: impl Display) {
    let line = format!("{remark}\n");
    // There is nowhere left to report that stderr is closed.
    let _ = io::stderr().write_all(printable_lines(&line).as_bytes());
}

/// It is drawn only if stderr is a terminal, and dropping it clears it.
pub(super) fn progress_bar(length: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template);
    (length.map_or_else(ProgressBar::no_length, ProgressBar::new))
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

/// Ends with help, or with a fault in the command line. clap would quote an argument as it is,
/// and that may be label text.
pub(super) fn exit_with(error: &clap::Error) -> ! {
    let is_unsafe = |argument: OsString| argument.to_string_lossy().contains(is_unprintable);
    if error.use_stderr() && std::env::args_os().any(is_unsafe) {
        note(error.to_string().trim_end());
        std::process::exit(error.exit_code());
    }
    error.exit()
}

impl Output {
    pub(super) fn series(&self, out: &mut impl Write, key: &SeriesKey) -> io::Result<()> {
        match self.style {
            Style::Text => write_selector(out, key),
            Style::Json => write_object(out, key),
        }
    }

    /// Prints a name or value on a line of its own.
    pub(super) fn string(&self, out: &mut impl Write, text: &str) -> io::Result<()> {
        match self.style {
            Style::Text => writeln!(out, "{}", Printable(text)),
            Style::Json => writeln!(out, "{}", Quoted(text)),
        }
    }
}

/// Writes what the key's `Display` does, without the cost of a formatter for the usual key.
fn write_selector(out: &mut impl Write, key: &SeriesKey) -> io::Result<()> {
    let bare_labels = key.labels().all(|(name, _)| is_bare_name(name, false));
    if !bare_labels || !is_bare_name(key.name(), true) {
        return writeln!(out, "{key}");
    }
    out.write_all(key.name().as_bytes())?;
    let mut separator = b'{';
    for (name, value) in key.labels() {
        out.write_all(&[std::mem::replace(&mut separator, b',')])?;
        out.write_all(name.as_bytes())?;
        out.write_all(b"=")?;
        write_string(out, value)?;
    }
    out.write_all(if separator == b',' { b"}\n" } else { b"\n" })
}

fn write_object(out: &mut impl Write, key: &SeriesKey) -> io::Result<()> {
    let mut line = Vec::with_capacity(512);
    json::push_series(&mut line, key);
    line.push(b'\n');
    out.write_all(&line)
}

#[inline]
fn write_string(out: &mut impl Write, text: &str) -> io::Result<()> {
    let plain = |byte: u8| (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b'\\');
    // Without an early exit the loop is vectorised.
    if !text.bytes().fold(true, |all, byte| all & plain(byte)) {
        return write!(out, "{}", Quoted(text));
    }
    out.write_all(b"\"")?;
    out.write_all(text.as_bytes())?;
    out.write_all(b"\"")
}

/// A string in quotes, with escapes that mean the same in a selector and in JSON.
pub(super) struct Quoted<'a>(pub(super) &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_quoted(f, self.0)
    }
}

/// A string as it is, or [`Quoted`] if it holds a character that is not safe to print.
pub(super) struct Printable<'a>(pub(super) &'a str);

impl Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.contains(is_unprintable) {
            return write_quoted(f, self.0);
        }
        f.write_str(self.0)
    }
}

/// A count with its digits in groups of three.
pub(super) fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// A count and its noun, as in "1 line" and "2,000 lines".
pub(super) fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", grouped(count))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_writers_agree_with_display_and_a_json_parser() {
        let mut random = fastrand::Rng::with_seed(1);
        let alphabet: Vec<char> = "aaaabbbb_:1 .\"\\\n\x1b\x7f\u{9b}\u{202e}é😀"
            .chars()
            .collect();
        let mut word = |least: usize| -> String {
            (0..random.usize(least..4))
                .map(|_| alphabet[random.usize(..alphabet.len())])
                .collect()
        };
        for count in (1..4).cycle().take(5_000) {
            let labels: Vec<_> = (0..count)
                .map(|n| (format!("{}{n}", word(1)), word(count % 2)))
                .collect();
            let Ok(key) = SeriesKey::new(&word(0), labels) else {
                continue;
            };
            let (mut text, mut json) = (Vec::new(), Vec::new());
            write_selector(&mut text, &key).unwrap();
            assert_eq!(text, format!("{key}\n").as_bytes());
            write_object(&mut json, &key).unwrap();
            let json = String::from_utf8(json).unwrap();
            assert!(!json.trim_end().contains(is_unprintable));
            let object: std::collections::BTreeMap<String, String> =
                serde_json::from_str(&json).unwrap();
            assert_eq!(SeriesKey::new("", object).unwrap(), key);
        }
    }
}
