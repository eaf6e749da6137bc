//! Page checksums: written over the whole file, and checked on first touch.

use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;

use super::{Part, Result, Segment};
use crate::{Damage, bits};

pub(super) const PAGE: usize = 4096;
/// The pages that are asked for together when one of them is first touched.
const WINDOW: usize = 16;
/// The most pages of a long read that are asked for at once.
const MOST_AHEAD: usize = 256;

/// Is told of a file's bytes just before they are first read.
pub trait ReadAhead: std::fmt::Debug + Send + Sync {
    /// `extent` may reach past the end of the file.
    fn will_read(&self, extent: std::ops::Range<usize>);
}

impl<'a> Segment<'a> {
    /// The only way to a segment's bytes: `len` of them from `offset` in the file, checked.
    #[inline(always)]
    pub(super) fn checked(self, offset: usize, len: usize) -> Result<&'a [u8]> {
        let end = offset.wrapping_add(len);
        let (first, last) = (offset / PAGE, end.wrapping_sub(1) / PAGE);
        match self.bytes.get(offset..end) {
            Some(bytes)
                if self.is_verified(first)
                    && (first == last || first + 1 == last && self.is_verified(last)) =>
            {
                Ok(bytes)
            }
            _ => self.check_pages(offset, end),
        }
    }

    /// Relaxed is enough: the bit guards no write, as the bytes never change.
    #[inline]
    fn is_verified(self, page: usize) -> bool {
        let word = self.layout.verified.get(page / 64);
        word.is_some_and(|word| word.load(Relaxed) >> (page % 64) & 1 == 1)
    }

    #[inline(never)]
    fn check_pages(self, offset: usize, end: usize) -> Result<&'a [u8]> {
        let paged = self.bytes.get(..self.layout.paged_len).unwrap_or_default();
        let Some(bytes) = paged.get(offset..end) else {
            let cause = "a reference points past the end of the data";
            return Err(Damage::new(&self.layout.file, offset, cause));
        };
        let (mut page, end) = (offset / PAGE, end.div_ceil(PAGE));
        let mut announced = 0;
        while page < end {
            let marks = self.layout.verified[page / 64].load(Relaxed) >> (page % 64);
            if marks & 1 == 0 {
                if page >= announced {
                    announced = self.announce(page, end);
                }
                self.verify_page(paged, page)?;
            }
            page += marks.trailing_ones().max(1) as usize;
        }
        Ok(bytes)
    }

    /// Announces the window of `page`, unless it has been touched, and more of those before `end`.
    /// Returns the page after them.
    #[cold]
    fn announce(self, page: usize, end: usize) -> usize {
        let start = page / WINDOW * WINDOW;
        let marks = self.layout.verified[start / 64].load(Relaxed) >> (start % 64);
        let untouched = marks.trailing_zeros() as usize >= WINDOW;
        let Some(read_ahead) = self.layout.read_ahead.as_ref().filter(|_| untouched) else {
            return start + WINDOW;
        };
        let end = end.min(start + MOST_AHEAD).next_multiple_of(WINDOW);
        read_ahead.will_read(start * PAGE..end * PAGE);
        end
    }

    #[cold]
    fn verify_page(self, paged: &[u8], page: usize) -> Result<()> {
        let extent = page * PAGE..paged.len().min((page + 1) * PAGE);
        let stored = bits::u32_at(self.bytes, paged.len() + 4 * page).unwrap_or(0);
        let parts = std::fmt::from_fn(|f| {
            f.write_str("the page holding")?;
            Part::ALL.iter().try_for_each(|&part| {
                let held = self.layout.extent(part);
                let overlaps = held.start.max(extent.start) < held.end.min(extent.end);
                if overlaps {
                    write!(f, " {part:?}")
                } else {
                    Ok(())
                }
            })
        });
        let file = &self.layout.file;
        Damage::check_crc(file, extent.start, parts, &paged[extent.clone()], stored)?;
        self.layout.verified[page / 64].fetch_or(1 << (page % 64), Relaxed);
        Ok(())
    }

    /// Checks every page.
    pub fn verify_checksums(self) -> Result<()> {
        self.verify_checksums_until(|| Ok(()))
    }

    /// Checks every page, unless `go_on`, which is called once a mebibyte, fails first.
    pub fn verify_checksums_until<E: From<Damage>>(
        self,
        go_on: impl Fn() -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let (len, piece) = (self.layout.paged_len, MOST_AHEAD * PAGE);
        for start in (0..len).step_by(piece) {
            go_on()?;
            self.checked(start, piece.min(len - start))?;
        }
        Ok(())
    }

    /// The bytes of each page that fails its checksum.
    pub(crate) fn damaged_pages(self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let len = self.layout.paged_len;
        let pages = (0..len).step_by(PAGE).map(move |at| at..len.min(at + PAGE));
        pages.filter(move |page| self.checked(page.start, page.len()).is_err())
    }

    /// Starts loading the cache line at `offset`, so that a batch's misses overlap.
    #[inline]
    pub(super) fn prefetch(self, offset: usize) {
        if let Some(byte) = self.bytes.get(offset) {
            crate::prefetch(byte);
        }
    }
}

/// Passes bytes on, noting each page's checksum.
pub(super) struct PageWriter<W> {
    out: W,
    len: usize,
    page: crc32fast::Hasher,
    checksums: Vec<u8>,
}

impl<W: Write> PageWriter<W> {
    pub fn new(out: W) -> Self {
        Self {
            out,
            len: 0,
            page: crc32fast::Hasher::new(),
            checksums: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.len().min(PAGE - self.len % PAGE));
            self.page.update(piece);
            self.len += piece.len();
            if self.len.is_multiple_of(PAGE) {
                self.end_page();
            }
        }
        self.out.write_all(bytes)
    }

    fn end_page(&mut self) {
        let checksum = std::mem::take(&mut self.page).finalize();
        self.checksums.extend(checksum.to_le_bytes());
    }

    /// Writes the checksums, and returns the output for the trailer.
    pub fn finish(mut self) -> io::Result<W> {
        if !self.len.is_multiple_of(PAGE) {
            self.end_page();
        }
        self.out.write_all(&self.checksums)?;
        Ok(self.out)
    }
}
