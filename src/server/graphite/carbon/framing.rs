//! Cuts what a carbon connection sends into lines, wherever its reads happen to end.

use std::io;

use crate::syntax::ingest::carbon::MAX_LINE_BYTES;

/// Enough of a line that is too long to show that it is.
const KEPT_BYTES: usize = 2 * MAX_LINE_BYTES;

#[derive(Default)]
pub(in crate::server) struct Framing {
    unfinished: Vec<u8>,
    has_begun: bool,
}

impl Framing {
    /// The text to which the next read adds.
    pub fn resume(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.unfinished)
    }

    /// Leaves only whole lines in `text`. The last needs no end if the sender `has_finished`, but
    /// one that a broken connection cut short could pass for another.
    pub fn keep_whole_lines(&mut self, text: &mut Vec<u8>, has_finished: bool) -> io::Result<()> {
        if !has_finished {
            let end = memchr::memrchr(b'\n', text).map_or(0, |newline| newline + 1);
            self.unfinished.extend(text.drain(end..).take(KEPT_BYTES));
        }
        // Any web page can make a browser post text to this port.
        if !self.has_begun && text.starts_with(b"POST /") {
            return Err(io::Error::other("it speaks HTTP, not carbon"));
        }
        self.has_begun |= !text.is_empty();
        Ok(())
    }
}

/// Each line that is not blank: as text without its end, or as bytes if it is not UTF-8.
pub(in crate::server) fn lines(text: &[u8]) -> impl Iterator<Item = Result<&str, &[u8]>> {
    // One look at the whole text is much cheaper than one at each line.
    let (whole, mut start) = (str::from_utf8(text).ok(), 0);
    let ends = memchr::memchr_iter(b'\n', text).chain([text.len()]);
    ends.filter_map(move |end| {
        let extent = std::mem::replace(&mut start, end + 1)..end;
        let bytes = &text[extent.clone()];
        let line = whole.map_or_else(|| str::from_utf8(bytes).ok(), |whole| whole.get(extent));
        let line = line.map(|line| line.strip_suffix('\r').unwrap_or(line));
        (!bytes.trim_ascii().is_empty()).then_some(line.ok_or(bytes))
    })
}
