//! The catalog's spaces, and ways to find rows in them by name or by term.

use labeldex_format::block::id_time;
use labeldex_format::block::records::Record;
use labeldex_format::key;

use super::block::invalid;
use super::options::HOUR;
use crate::engine::{Dictionary, Part, Snapshot, Table};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Timestamp;

// A tenant follows each of these.
pub(super) const BLOCKS: &[u8] = b"bb";
pub(super) const CELLS: &[u8] = b"bc";
pub(super) const DATASETS: &[u8] = b"bd";
pub(super) const SETS: &[u8] = b"bs";

pub(super) const AGENDA: &[u8] = b"ca";
pub(super) const DELETED: &[u8] = b"cd";
pub(super) const JOBS: &[u8] = b"cj";
pub(super) const SEALING_ORDER: &[u8] = b"cn";
pub(super) const OPEN_BATCHES: &[u8] = b"co";
pub(super) const RETIRED: &[u8] = b"cr";
pub(super) const SEALED_BATCHES: &[u8] = b"cs";
pub(super) const TOMBSTONES: &[u8] = b"ct";
pub(super) const COUNTERS: &[u8] = b"cv";

pub(super) const ID_LEN: usize = 26;
pub(crate) const PARTITION: i64 = 6 * HOUR;

pub(super) fn space(kind: &[u8], tenant: &str) -> Vec<u8> {
    [kind, tenant.as_bytes()].concat()
}

/// The tenants that have a space of this kind, sorted.
pub(super) fn tenants<'a>(snapshot: &'a Snapshot, kind: &[u8]) -> Result<Vec<&'a str>> {
    let spaces = snapshot.spaces()?.into_iter();
    (spaces
        .filter_map(|space| space.strip_prefix(kind))
        .map(text))
    .collect()
}

/// The time in a block's id.
pub(super) fn created_at(id: &str) -> Result<Timestamp> {
    id_time(id).map_err(invalid)
}

/// How the names of a cell and of its blocks start.
pub(super) fn cell_name(partition: u32, shard: u32) -> [u8; 8] {
    (u64::from(partition) << 32 | u64::from(shard)).to_be_bytes()
}

/// The partition, the shard and the rest of such a name.
pub(super) fn split_cell_name(name: &[u8]) -> Result<(u32, u32, &[u8])> {
    let (cell, rest) = name.split_first_chunk().ok_or_else(malformed)?;
    let cell = u64::from_be_bytes(*cell);
    Ok(((cell >> 32) as u32, cell as u32, rest))
}

pub(super) fn partition_of(id: &str) -> Result<u32> {
    Ok((created_at(id)? / PARTITION) as u32)
}

#[cold]
pub(super) fn malformed() -> Error {
    let message = "a row of the block catalog is malformed or missing; restore the folder from a \
                   backup, or rebuild the catalog in a new one with `labeldex blocks reindex`";
    Error::new(ErrorKind::Damaged, message)
}

#[inline]
pub(super) fn text(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| malformed())
}

pub(super) fn decode<R: Record>(payload: &[u8]) -> Result<R> {
    R::from_payload(payload).ok_or_else(malformed)
}

pub(super) type Row<'a> = (&'a Part, u32);

/// The live rows of `part` that have a term.
pub(super) fn with_term(part: &Part, space: &[u8], label: &[u8], value: &[u8]) -> Result<Vec<u32>> {
    let mut rows = Vec::new();
    match Dictionary::of(part, space, label)? {
        // A name has one live row at a time, which is the newest of what may be thousands.
        Some(Dictionary::Head(head, names)) if label == key::NAME_LABEL => {
            rows.extend((head.child(names, value)).and_then(|name| head.rows_with(name).next()));
        }
        Some(dictionary) => dictionary.visit_rows(value, |row| rows.push(row))?,
        None => {}
    }
    rows.retain(|&row| part.is_live(row));
    Ok(rows)
}

/// The live row with this name, in a space whose names are unique.
pub(super) fn find<'a>(
    snapshot: &'a Snapshot,
    space: &[u8],
    name: &[u8],
) -> Result<Option<Row<'a>>> {
    for part in snapshot.parts.iter().rev() {
        if let Some(&row) = with_term(part, space, key::NAME_LABEL, name)?.first() {
            return Ok(Some((part, row)));
        }
    }
    Ok(None)
}

/// The live rows of `part` in `space` whose names start with `prefix`, in no order.
pub(super) fn of_part<'a>(
    part: &'a Part,
    space: &[u8],
    prefix: &[u8],
) -> Result<Box<dyn Iterator<Item = u32> + 'a>> {
    Ok(match Dictionary::of(part, space, key::NAME_LABEL)? {
        None => Box::new(std::iter::empty()),
        Some(Dictionary::Segment(names)) => {
            let terms = (names.segment).terms_with_prefix(names.label.terms.clone(), prefix)?;
            let mut rest = names.rows_of(terms)?;
            Box::new(std::iter::from_fn(move || {
                // A queue's front is one long run of deleted rows.
                while !rest.is_empty() && !part.is_live(rest.start) {
                    let run = part.patch.deleted.range(rest.clone()).next_range()?;
                    rest.start = run.end() + 1;
                }
                rest.next()
            }))
        }
        Some(Dictionary::Head(head, label)) => {
            let names = head
                .children(label)
                .filter(|&name| head.text(name).starts_with(prefix));
            let rows = names.flat_map(|name| head.rows_with(name));
            let rows: Vec<u32> = rows.filter(|&row| part.is_live(row)).collect();
            Box::new(rows.into_iter())
        }
    })
}

/// A name, and the payload of its row.
pub(super) type Entry<'a> = (&'a [u8], &'a [u8]);
type Entries<'a> = Box<dyn Iterator<Item = Result<Entry<'a>>> + 'a>;

/// The live rows whose names start with a prefix, in the order of their names. Segments are read
/// only as far as the scan goes.
pub(super) struct Scan<'a>(Vec<(Entry<'a>, Entries<'a>)>);

impl<'a> Scan<'a> {
    pub fn new(snapshot: &'a Snapshot, space: &[u8], prefix: &[u8]) -> Result<Self> {
        let mut streams = Vec::new();
        for part in &snapshot.parts {
            let (rows, mut keys) = (of_part(part, space, prefix)?, None);
            let mut entries: Entries<'a> = Box::new(rows.map(move |row| {
                let mut name = None;
                let keys = keys.get_or_insert_with(|| part.table.keys());
                keys.read(row, |_, value| name = name.or(Some(value)))?;
                Ok((name.unwrap_or_default(), part.table.payload(row)?))
            }));
            if matches!(part.table, Table::Head(_)) {
                let mut sorted = entries.collect::<Result<Vec<_>>>()?;
                sorted.sort_unstable_by_key(|entry| entry.0);
                entries = Box::new(sorted.into_iter().map(Ok));
            }
            if let Some(first) = entries.next().transpose()? {
                streams.push((first, entries));
            }
        }
        Ok(Self(streams))
    }

    pub fn peek(&self) -> Option<&'a [u8]> {
        self.0.iter().map(|(entry, _)| entry.0).min()
    }

    pub fn advance(&mut self) -> Result<Option<Entry<'a>>> {
        let Some(least) = (0..self.0.len()).min_by_key(|&at| self.0[at].0.0) else {
            return Ok(None);
        };
        Ok(Some(match self.0[least].1.next().transpose()? {
            Some(next) => std::mem::replace(&mut self.0[least].0, next),
            None => self.0.swap_remove(least).0,
        }))
    }
}
