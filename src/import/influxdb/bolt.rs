//! Reads one top-level bucket of a bbolt file, where InfluxDB 2.x keeps its metadata.
//!
//! The file is a B+tree of pages. Its lock is not taken, as a running server holds that.

use crate::error::Result;
use crate::import::fields::Fields;
use crate::import::file::{SourceFile, damaged};

const MAGIC: [u8; 4] = 0xed0c_daed_u32.to_le_bytes();
const PAGE_HEADER_BYTES: usize = 16;
const ELEMENT_BYTES: usize = 16;
/// A bucket's root page and sequence number. A small bucket's one page follows them.
const BUCKET_HEADER_BYTES: usize = 16;
const BRANCH: u16 = 1;
const LEAF: u16 = 2;
/// The second page, which like the first describes the file, is at one of these.
const PAGE_SIZES: [u64; 5] = [4096, 8192, 16_384, 32_768, 65_536];

/// Keys and their values, in no order.
pub(super) type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

pub(super) struct Bolt<'a> {
    file: &'a SourceFile,
    page_size: u64,
    root: u64,
}

pub(super) fn is_bolt(file: &SourceFile) -> bool {
    (file.read_array(PAGE_HEADER_BYTES as u64)).is_ok_and(|magic| magic == MAGIC)
}

impl<'a> Bolt<'a> {
    pub(super) fn open(file: &'a SourceFile) -> Result<Self> {
        let describe = |offset: u64| {
            let bytes: [u8; 64] = file.read_array(offset + PAGE_HEADER_BYTES as u64).ok()?;
            let words = bytes.as_chunks::<8>().0;
            let [kind, sizes, root, _, _, _, transaction, sum] =
                std::array::from_fn(|at| u64::from_le_bytes(words[at]));
            let (version, page_size) = (kind >> 32, sizes & 0xffff_ffff);
            let is_valid = bytes.starts_with(&MAGIC)
                && version == 2
                && sum == fnv(&bytes[..56])
                && PAGE_SIZES.contains(&page_size)
                && [0, page_size].contains(&offset);
            is_valid.then_some((transaction, page_size, root))
        };
        // Commits write the two in turn.
        let newest = [0].into_iter().chain(PAGE_SIZES).filter_map(describe).max();
        let (_, page_size, root) =
            newest.ok_or_else(|| damaged(file.path(), "both its headers fail their checksums"))?;
        Ok(Self {
            file,
            page_size,
            root,
        })
    }

    pub(super) fn bucket(&self, name: &str) -> Result<Pairs> {
        let missing = || damaged(self.file.path(), format_args!("it has no {name:?}"));
        let buckets = self.walk(self.root, &[])?;
        let found = buckets.iter().find(|(key, _)| key == name.as_bytes());
        let (_, value) = found.ok_or_else(missing)?;
        let root = u64::from_le_bytes(*value.first_chunk().ok_or_else(missing)?);
        self.walk(root, value.get(BUCKET_HEADER_BYTES..).unwrap_or_default())
    }

    /// The pairs under page `root`, or in `inline` if that is 0.
    fn walk(&self, root: u64, inline: &[u8]) -> Result<Pairs> {
        let mut walk = Walk {
            pairs: Pairs::new(),
            pending: vec![root],
            allowance: self.file.len().saturating_mul(2),
        };
        while let Some(number) = walk.pending.pop() {
            let offset = number.saturating_mul(self.page_size);
            let visited = match number {
                0 => walk.visit(0, inline),
                _ => {
                    let more_pages = self.file.read_array(offset.saturating_add(12))?;
                    let pages = 1 + u64::from(u32::from_le_bytes(more_pages));
                    walk.visit(number, &self.file.read(offset, pages * self.page_size)?)
                }
            };
            visited.ok_or_else(|| self.file.damaged(offset, "a page is malformed"))?;
        }
        Ok(walk.pairs)
    }
}

struct Walk {
    pairs: Pairs,
    pending: Vec<u64>,
    /// How many more bytes may be read and copied. Only loops and overlaps use it up.
    allowance: u64,
}

impl Walk {
    fn visit(&mut self, number: u64, page: &[u8]) -> Option<()> {
        self.allowance = self.allowance.checked_sub(page.len() as u64)?;
        let mut header = Fields(page);
        let stated = u64::from_le_bytes(header.array()?);
        let kind = u16::from_le_bytes(header.array()?);
        let count = u16::from_le_bytes(header.array()?);
        if stated != number || ![BRANCH, LEAF].contains(&kind) {
            return None;
        }
        for at in 0..usize::from(count) {
            let mut element = Fields(page.get(PAGE_HEADER_BYTES + at * ELEMENT_BYTES..)?);
            let mut contents = element;
            let mut word = || element.array().map(u32::from_le_bytes).map(u64::from);
            let words = [word()?, word()?, word()?, word()?];
            if kind == BRANCH {
                self.pending.push(words[2] | words[3] << 32);
                continue;
            }
            let [_flags, distance, key_len, value_len] = words;
            self.allowance = self.allowance.checked_sub(key_len + value_len)?;
            contents.bytes(distance)?;
            let (key, value) = (contents.bytes(key_len)?, contents.bytes(value_len)?);
            self.pairs.push((key.into(), value.into()));
        }
        Some(())
    }
}

/// FNV-1a, in 64 bits.
pub(super) fn fnv(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}
