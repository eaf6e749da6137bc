//! The sections and entries of a file of rules.

use std::fmt::Display;

use super::MAX_SLOTS;
use crate::error::{Error, Result};

pub(super) struct Section<'a> {
    line: usize,
    name: &'a str,
    pub entries: Vec<Entry<'a>>,
}

pub(super) struct Entry<'a> {
    pub line: usize,
    /// In lower case.
    pub key: String,
    value: &'a str,
}

impl<'a> Section<'a> {
    /// The last value of `key`, in any case. An empty one counts as none.
    pub fn read<T, E: Display>(
        &self,
        key: &str,
        read: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Result<Option<T>> {
        let entry = self
            .entries
            .iter()
            .rfind(|entry| entry.key.eq_ignore_ascii_case(key));
        let read = |entry: &Entry<'a>| {
            read(entry.value).map_err(|why| at_line(entry.line, format!("bad {key}: {why}")))
        };
        (entry.filter(|entry| !entry.value.is_empty()).map(read)).transpose()
    }

    pub fn require<T, E: Display>(
        &self,
        key: &str,
        read: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Result<T> {
        let missing = || at_line(self.line, format!("rule {:?} has no {key}", self.name));
        self.read(key, read)?.ok_or_else(missing)
    }
}

pub(super) fn at_line(line: usize, cause: impl Display) -> Error {
    Error::invalid(format!("line {line}: {cause}"))
}

/// Each value passes through `clean`.
pub(super) fn sections(text: &str, clean: fn(&str) -> &str) -> Result<Vec<Section<'_>>> {
    let mut sections: Vec<Section> = Vec::new();
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    for (line, text) in (1..).zip(text.split(line_end)) {
        let text = text.trim_matches(|c: char| c.is_whitespace() || "\u{feff}\0\x1a".contains(c));
        if text.is_empty() || text.starts_with(['#', ';']) {
            continue;
        }
        let heading = without_comment(text)
            .strip_prefix('[')
            .and_then(|t| t.strip_suffix(']'));
        if heading.is_none() && clean(text).contains(char::REPLACEMENT_CHARACTER) {
            return Err(at_line(line, "save the file as UTF-8"));
        }
        match (heading, text.split_once('='), sections.last_mut()) {
            (Some(name), ..) => {
                let entries = Vec::new();
                sections.push(Section {
                    line,
                    name,
                    entries,
                });
            }
            (None, Some((key, value)), Some(section)) => section.entries.push(Entry {
                line,
                key: key.trim().to_ascii_lowercase(),
                value: clean(value.trim()),
            }),
            (None, Some(_), None) => return Err(at_line(line, "expected a [name] first")),
            (None, None, _) => return Err(at_line(line, "expected [name] or key = value")),
        }
        if sections.len() > MAX_SLOTS {
            return Err(at_line(line, format!("over {MAX_SLOTS} rules")));
        }
    }
    Ok(sections)
}

pub(super) fn without_comment(value: &str) -> &str {
    let is_comment = |&(at, _): &(usize, &str)| value[..at].ends_with([' ', '\t']);
    let comment = value.match_indices(['#', ';']).find(is_comment);
    comment.map_or(value, |(at, _)| value[..at].trim_end())
}
