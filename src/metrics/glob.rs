//! Graphite's patterns of names, as graphite-web reads them.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::error::{Error, ErrorKind, Result};
use crate::query::Pattern;

/// The bytes of a pattern whose braces are written out, with one after each alternative.
const MAX_WRITTEN_OUT: usize = 512 << 10;
/// How much text may be written on the way there, counting a little for each alternative.
const MAX_EXPANSION: usize = 16 << 20;
const COST_OF_AN_ALTERNATIVE: usize = 16;

/// A pattern of paths in the tree, such as `web.{a,b}[0-9].*`. It splits at every dot, and each
/// piece must match one whole segment.
///
/// | Piece | Matches |
/// |---|---|
/// | `*`, `?` | Any run of characters; exactly one |
/// | `[a-c]`, `[!a]`, `[^a]` | One character of the set; one outside it |
/// | `{a,b*}` | Any of the alternatives, which may be empty or nested |
/// | `**` alone | Any number of segments |
///
/// Characters are compared as code points, so a letter with a combining accent does not match its
/// composed form.
///
/// Backslashes are dropped, and an unclosed bracket or brace is itself. Parsing fails only with
/// [`LimitExceeded`](ErrorKind::LimitExceeded): if the alternatives, each with a byte after it,
/// come to over 512 KiB, or if those with wildcards make too large a regex.
#[derive(Clone)]
pub struct Glob {
    source: String,
    pub(super) levels: Vec<Level>,
}

#[derive(Clone)]
pub(super) enum Level {
    /// These segments, joined by dots.
    Path(String),
    Segment(Pattern),
    /// Any number of segments. It is never last.
    AnyDepth,
}

impl FromStr for Glob {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let cleaned = text.replace('\\', "");
        let levels = Reader::default().levels(cleaned.split('.'))?;
        let source = text.into();
        Ok(Self { source, levels })
    }
}

impl Glob {
    /// For a tree whose leaves may end in tags, which may hold dots: the levels that lead to every
    /// node of the last one, and the pattern that such a node's last segment must match.
    pub(super) fn for_tagged_leaves(&self) -> Result<(Vec<Level>, Pattern)> {
        let cleaned = self.source.replace('\\', "");
        let name = cleaned.split(';').next().unwrap_or_default();
        let last = &cleaned[name.rfind('.').map_or(0, |dot| dot + 1)..];
        let mut earlier: Vec<_> = name.split('.').collect();
        earlier.pop();
        earlier.push(if last == "**" { "**" } else { "*" });
        let levels = Reader::default().levels(earlier.into_iter())?;
        Ok((levels, Reader::default().pattern(last)?))
    }
}

impl fmt::Display for Glob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.source)
    }
}

impl fmt::Debug for Glob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Glob({:?})", self.source)
    }
}

/// Counts what one pattern has cost.
#[derive(Default)]
struct Reader {
    written_out: usize,
    written: usize,
    footprint: usize,
}

fn too_large() -> Error {
    let message = "the pattern expands to too many alternatives: the limit is 512 KiB of them";
    Error::new(ErrorKind::LimitExceeded, message)
}

fn too_complex() -> Error {
    let message = "the pattern has too many wildcards and sets: it passes the limits of a regex";
    Error::new(ErrorKind::LimitExceeded, message)
}

impl Reader {
    fn levels<'a>(&mut self, pieces: impl Iterator<Item = &'a str>) -> Result<Vec<Level>> {
        let mut levels = Vec::new();
        for piece in pieces {
            let is_literal = !piece.contains(['*', '?', '[', '{']);
            if is_literal || piece == "**" {
                self.write_out(piece)?;
            }
            match (levels.last_mut(), piece) {
                (Some(Level::AnyDepth), "**") => {}
                (_, "**") => levels.push(Level::AnyDepth),
                (Some(Level::Path(path)), _) if is_literal => path.extend([".", piece]),
                _ if is_literal => levels.push(Level::Path(piece.into())),
                _ => levels.push(Level::Segment(self.pattern(piece)?)),
            }
        }
        if let Some(Level::AnyDepth) = levels.last() {
            levels.push(Level::Segment(Pattern::prefix("")));
        }
        Ok(levels)
    }

    fn pattern(&mut self, piece: &str) -> Result<Pattern> {
        if piece == "*" {
            return self.write_out(piece).map(|()| Pattern::prefix(""));
        }
        let mut regex = String::new();
        for alternative in self.expand(piece)? {
            self.write_out(&alternative)?;
            push_regex(&mut regex, &alternative);
            regex.push('|');
        }
        regex.pop();
        let pattern = Pattern::anchored(&regex).map_err(|_| too_complex())?;
        self.footprint += pattern.footprint();
        (self.footprint <= Pattern::MAX_FOOTPRINT)
            .then_some(pattern)
            .ok_or_else(too_complex)
    }

    fn write_out(&mut self, alternative: &str) -> Result<()> {
        self.written_out += alternative.len() + 1;
        (self.written_out <= MAX_WRITTEN_OUT)
            .then_some(())
            .ok_or_else(too_large)
    }

    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.written = self.written.saturating_add(bytes);
        (self.written <= MAX_EXPANSION)
            .then_some(())
            .ok_or_else(too_large)
    }

    /// Each of `starts` followed by each of `ends`.
    fn product(&mut self, starts: &[String], ends: &[impl AsRef<str>]) -> Result<Vec<String>> {
        let mut all = Vec::new();
        for start in starts {
            for end in ends.iter().map(AsRef::as_ref) {
                self.spend(start.len() + end.len() + COST_OF_AN_ALTERNATIVE)?;
                all.push([start, end].concat());
            }
        }
        Ok(all)
    }

    /// The distinct texts that the braces of `piece` stand for, as in a shell.
    fn expand(&mut self, piece: &str) -> Result<Vec<String>> {
        let (mut is_paired, mut open) = (vec![false; piece.len()], Vec::new());
        for (at, byte) in piece.bytes().enumerate() {
            if byte == b'{' {
                open.push(at);
            } else if let Some(start) = open.pop_if(|_| byte == b'}') {
                (is_paired[start], is_paired[at]) = (true, true);
            }
        }
        let blank = || vec![String::new()];
        // For each open group, what stands before it and its finished alternatives.
        let mut groups: Vec<(Vec<String>, Vec<String>)> = Vec::new();
        let (mut current, mut from) = (blank(), 0);
        for (at, byte) in piece.bytes().enumerate() {
            if !is_paired[at] && (byte != b',' || groups.is_empty()) {
                continue;
            }
            let text = self.product(&current, &[&piece[from..at]])?;
            (current, from) = (blank(), at + 1);
            match groups.last_mut() {
                Some((_, finished)) if byte != b'{' => finished.extend(text),
                _ => groups.push((text, Vec::new())),
            }
            if let Some((before, mut finished)) = groups.pop_if(|_| byte == b'}') {
                finished.sort_unstable();
                finished.dedup();
                current = self.product(&before, &finished)?;
            }
        }
        self.product(&current, &[&piece[from..]])
    }
}

/// Appends the regex of a pattern without braces, as Python's `fnmatch` reads it.
fn push_regex(regex: &mut String, glob: &str) {
    // No set opens after the last `]`, and searching for one each time would be quadratic.
    let closable = glob.rfind(']').unwrap_or(0);
    let mut rest = glob;
    while let Some(character) = rest.chars().next() {
        let may_close = glob.len() - rest.len() < closable;
        rest = &rest[character.len_utf8()..];
        match character {
            '*' => {
                regex.push_str(".*");
                rest = rest.trim_start_matches('*');
            }
            '?' => regex.push('.'),
            '[' if may_close && let Some(after) = push_set(regex, rest) => rest = after,
            _ if character.is_ascii_punctuation() && character != '_' => {
                regex.extend(['\\', character]);
            }
            _ => regex.push(character),
        }
    }
}

/// Appends the set that `text` starts with, after its `[`, and returns what follows it.
fn push_set<'a>(regex: &mut String, text: &'a str) -> Option<&'a str> {
    let members = text.strip_prefix(['!', '^']).unwrap_or(text);
    let is_negated = members.len() < text.len();
    // A `]` that comes first is a member.
    let first = members.chars().next()?.len_utf8();
    let end = first + members[first..].find(']')?;
    let characters: Vec<char> = members[..end].chars().collect();
    let (mut rest, mut ranges) = (&characters[..], String::new());
    while let Some(&low) = rest.first() {
        let high;
        (high, rest) = match rest {
            [_, '-', high, rest @ ..] => (*high, rest),
            _ => (low, &rest[1..]),
        };
        if low <= high {
            let _ = write!(ranges, r"\x{{{:x}}}-\x{{{:x}}}", low as u32, high as u32);
        }
    }
    let _ = match (ranges.is_empty(), is_negated) {
        (true, true) => write!(regex, "."),
        (true, false) => write!(regex, r"[^\x00-\x{{10ffff}}]"),
        (false, true) => write!(regex, "[^{ranges}]"),
        (false, false) => write!(regex, "[{ranges}]"),
    };
    Some(&members[end + 1..])
}
