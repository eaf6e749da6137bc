//! A database's series file: eight partitions, each a log of keys and tombstones in segments.
//!
//! It has no checksums. What stands in for them: a key's hash names its partition, so does its id,
//! ids ascend, and every id in an index must be here.

use std::path::{Path, PathBuf};

use roaring::RoaringBitmap;
use xxhash_rust::xxh64::xxh64;

use crate::error::Result;
use crate::import::fields::{Fields, MAX_VARINT_BYTES};
use crate::import::file::{SourceFile, Stream, damaged, entries, size_of, unknown};
use crate::import::{Event, Sink};

pub(super) const FOLDER: &str = "_series";
const PARTITIONS: u64 = 8;
const HEADER_BYTES: u64 = 5;
/// A flag and an id.
const ENTRY_HEADER_BYTES: usize = 9;
const INSERT: u8 = 1;
const TOMBSTONE: u8 = 2;
/// InfluxDB refuses a key long before this.
const MAX_KEY_BYTES: u64 = 1 << 20;

pub(super) fn expect_in(database: &Path) -> Result<()> {
    let path = database.join(FOLDER);
    if matches!(path.try_exists(), Ok(false)) {
        let cause = format_args!(
            "its series file, {}, is missing; InfluxDB before 1.5 has none",
            path.display()
        );
        return Err(unknown(database, cause));
    }
    Ok(())
}

fn partition_of(id: u64) -> usize {
    (id.wrapping_sub(1) % PARTITIONS) as usize
}

pub(super) struct SeriesFile {
    /// The folder and the segments of each partition.
    partitions: Vec<(PathBuf, Vec<PathBuf>)>,
}

impl SeriesFile {
    pub(super) fn open(database: &Path) -> Result<Self> {
        let partition = |number: u64| {
            let folder = database.join(FOLDER).join(format!("{number:02x}"));
            let numbers = entries(&folder)?.into_iter().filter(|e| e.0.len() == 4);
            let numbers = numbers.filter_map(|(name, _)| u16::from_str_radix(&name, 16).ok());
            // One that is missing from the sequence fails when it is opened.
            let segments = 0..=numbers.max().unwrap_or(0);
            let segments = segments.map(|n| folder.join(format!("{n:04x}"))).collect();
            Ok((folder, segments))
        };
        let partitions = (0..PARTITIONS).map(partition).collect::<Result<_>>()?;
        Ok(Self { partitions })
    }

    pub(super) fn bytes(&self) -> u64 {
        let segments = self.partitions.iter().flat_map(|(_, segments)| segments);
        segments.map(|path| size_of(path)).sum()
    }

    /// The ids that have a key and no tombstone. It reports those of `indexed` that have neither.
    pub(super) fn undropped(
        &self,
        indexed: &RoaringBitmap,
        sink: &mut Sink<'_>,
    ) -> Result<RoaringBitmap> {
        let (mut inserted, mut dropped) = (RoaringBitmap::new(), RoaringBitmap::new());
        let mut cursors = self.keys().cursors;
        for cursor in &mut cursors {
            while let Some((flag, id)) = cursor.advance()? {
                match flag {
                    INSERT => inserted.insert(id),
                    _ => dropped.insert(id),
                };
            }
            sink.flush()?;
        }
        let mut missing = [0_u64; PARTITIONS as usize];
        for id in indexed - &inserted - &dropped {
            missing[partition_of(id.into())] += 1;
        }
        for (cursor, count) in cursors.iter().zip(missing).filter(|&(_, count)| count > 0) {
            let lack = format!("it lacks {count} series that the index lists");
            sink.send(match cursor.was_compacted {
                true => Event::note(
                    cursor.folder,
                    format!("{lack}; as it was compacted, they count as dropped"),
                ),
                false => Event::Fault(damaged(cursor.folder, lack)),
            })?;
        }
        Ok(inserted - dropped)
    }

    pub(super) fn keys(&self) -> Keys<'_> {
        let partitions = self.partitions.iter().enumerate();
        let cursors = partitions.map(|(partition, (folder, segments))| Cursor {
            folder,
            segments: segments.iter().enumerate(),
            partition,
            stream: None,
            is_short: false,
            was_compacted: false,
            last_id: 0,
            key_bytes: 0,
        });
        Keys {
            cursors: cursors.collect(),
        }
    }
}

/// Finds the keys of ascending ids.
pub(super) struct Keys<'a> {
    cursors: Vec<Cursor<'a>>,
}

impl Keys<'_> {
    pub(super) fn of(&mut self, id: u32) -> Result<Key<'_>> {
        let cursor = &mut self.cursors[partition_of(id.into())];
        while cursor.advance()?.is_some_and(|entry| entry != (INSERT, id)) {}
        let Some((path, stream)) = &mut cursor.stream else {
            return Err(damaged(cursor.folder, "it changed while it was read"));
        };
        Ok(Key {
            place: (*path, stream.offset()),
            bytes: stream.take(std::mem::take(&mut cursor.key_bytes))?,
            partition: cursor.partition,
        })
    }
}

/// Walks the entries of one partition.
struct Cursor<'a> {
    folder: &'a Path,
    segments: std::iter::Enumerate<std::slice::Iter<'a, PathBuf>>,
    partition: usize,
    stream: Option<(&'a Path, Stream)>,
    /// Whether this segment is smaller than InfluxDB creates it.
    is_short: bool,
    /// Compaction removes dropped series, and cuts each segment off after its last entry.
    was_compacted: bool,
    last_id: u64,
    /// The length of the key that the stream stands before.
    key_bytes: u64,
}

impl Cursor<'_> {
    /// The flag and the id of the next entry.
    fn advance(&mut self) -> Result<Option<(u8, u32)>> {
        loop {
            let Some((_, stream)) = &mut self.stream else {
                match self.open_next()? {
                    true => continue,
                    false => return Ok(None),
                }
            };
            stream.skip(std::mem::take(&mut self.key_bytes))?;
            let offset = stream.offset();
            if let first @ (None | Some(0)) = stream.peek(1)?.first() {
                self.was_compacted |= self.is_short && first.is_none();
                self.stream = None;
                continue;
            }
            let [flag, id @ ..] = stream.array::<ENTRY_HEADER_BYTES>()?;
            let id = u64::from_be_bytes(id);
            let is_ours = partition_of(id) == self.partition;
            let fault = match flag {
                TOMBSTONE => match u32::try_from(id) {
                    Ok(id) if is_ours => return Ok(Some((flag, id))),
                    _ => continue,
                },
                INSERT => {
                    let ahead = stream.peek(MAX_VARINT_BYTES)?;
                    let mut fields = Fields(ahead);
                    let len = fields.varint().filter(|&len| len <= MAX_KEY_BYTES);
                    self.key_bytes = len.unwrap_or(0) + (ahead.len() - fields.0.len()) as u64;
                    match (len, u32::try_from(id)) {
                        (None, _) => "a key has an impossible length",
                        // A crash cut this entry short, and the server carried on after it.
                        (Some(0), _) => continue,
                        _ if !is_ours || id <= self.last_id => "an id is out of sequence",
                        (_, Err(_)) => "an id is too large for a tsi1 index",
                        (_, Ok(short)) => {
                            self.last_id = id;
                            return Ok(Some((flag, short)));
                        }
                    }
                }
                _ => "an entry is of no known kind",
            };
            return Err(stream.file().damaged(offset, fault));
        }
    }

    fn open_next(&mut self) -> Result<bool> {
        let Some((number, path)) = self.segments.next() else {
            return Ok(false);
        };
        let file = SourceFile::open(path)?;
        file.expect_magic(b"SSEG", "a segment of a series file")?;
        if let [version @ (0 | 2..)] = file.read_array(4)? {
            return Err(unknown(path, format!("its version is {version}, not 1")));
        }
        // The first has 4 MiB, and each has twice the last's, up to 256 MiB.
        self.is_short = file.len() < 1 << (22 + number).min(28);
        self.stream = Some((path, file.stream(HEADER_BYTES, file.len() - HEADER_BYTES)?));
        Ok(true)
    }
}

pub(super) struct Key<'a> {
    pub(super) place: (&'a Path, u64),
    bytes: &'a [u8],
    partition: usize,
}

/// A measurement, and tags.
type Parts<'a> = (&'a str, Vec<(&'a str, &'a str)>);

impl<'a> Key<'a> {
    pub(super) fn parse(&self) -> Result<Parts<'a>, &'static str> {
        const DAMAGED: &str = "a series key is damaged";
        if xxh64(self.bytes, 0) % PARTITIONS != self.partition as u64 {
            return Err(DAMAGED);
        }
        let text = |fields: &mut Fields<'a>| {
            let len = u16::from_be_bytes(fields.array().ok_or(DAMAGED)?);
            let bytes = fields.bytes(len.into()).ok_or(DAMAGED)?;
            str::from_utf8(bytes).map_err(|_| "a series key is not UTF-8")
        };
        let mut fields = Fields(Fields(self.bytes).string().ok_or(DAMAGED)?);
        let name = text(&mut fields)?;
        let count = fields.varint().ok_or(DAMAGED)?;
        let mut tags = Vec::with_capacity(count.min(64) as usize);
        for _ in 0..count {
            tags.push((text(&mut fields)?, text(&mut fields)?));
        }
        fields.0.is_empty().then_some((name, tags)).ok_or(DAMAGED)
    }
}
