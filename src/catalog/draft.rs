//! One change of the catalog: planned over a snapshot, then turned into the engine's commands.

use std::collections::{BTreeMap, HashMap, VecDeque};

use labeldex_format::block::records::{Counters, Record};
use labeldex_format::command::Command;
use labeldex_format::key;
use roaring::RoaringTreemap;

use super::Options;
use super::rows::{self, COUNTERS, Row, SETS, Scan};
use super::stored::{BlockName, Indexed};
use crate::engine::{RowsBuilder, Snapshot};
use crate::error::Result;
use crate::model::{TimeRange, Timestamp};

/// Sets a record's key apart from those of its earlier values, which would share a hash.
const CHANGE_LABEL: &[u8] = b"change";

/// A row to create.
pub(super) struct NewRow {
    pub key: Vec<u8>,
    pub time: TimeRange,
    pub payload: Vec<u8>,
}

/// By name. `None` deletes.
type Changed = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// It reads what it has itself written.
pub(super) struct Draft<'a> {
    pub snapshot: &'a Snapshot,
    pub options: &'a Options,
    pub now: Timestamp,
    pub counters: Counters,
    /// By space.
    records: BTreeMap<Vec<u8>, Changed>,
    /// By tenant and name.
    pub blocks: BTreeMap<(String, BlockName), Option<Indexed>>,
    /// The numbers of the label sets met so far, by tenant and content.
    pub sets: HashMap<String, HashMap<Vec<u8>, u64>>,
    pub changes: Changes,
}

/// What a finished draft commits.
#[derive(Default)]
pub(super) struct Changes {
    deleted: RoaringTreemap,
    pub deleted_spaces: Vec<Vec<u8>>,
    /// By space.
    pub created: BTreeMap<Vec<u8>, Vec<NewRow>>,
}

impl<'a> Draft<'a> {
    pub fn new(snapshot: &'a Snapshot, options: &'a Options, now: Timestamp) -> Result<Self> {
        let mut draft = Self {
            snapshot,
            options,
            now,
            counters: Counters::default(),
            records: BTreeMap::new(),
            blocks: BTreeMap::new(),
            sets: HashMap::new(),
            changes: Changes::default(),
        };
        draft.counters = match draft.get::<Counters>(COUNTERS, b"")? {
            // Adding to them must not overflow.
            Some(own) if own.sequence.max(own.sets).max(own.jobs) >= 1 << 63 => {
                return Err(rows::malformed());
            }
            Some(counters) => counters,
            None if rows::tenants(snapshot, SETS)?.is_empty() => Counters::default(),
            // A repair has lost them, and the sets' numbers would be given out again.
            None => return Err(rows::malformed()),
        };
        Ok(draft)
    }

    /// A number above all before it, in a form that sorts.
    pub fn next_number(&mut self) -> [u8; 8] {
        self.counters.sequence += 1;
        self.counters.sequence.to_be_bytes()
    }

    fn written(&self, space: &[u8], name: &[u8]) -> Option<Option<&[u8]>> {
        Some(self.records.get(space)?.get(name)?.as_deref())
    }

    pub fn get<R: Record>(&self, space: &[u8], name: &[u8]) -> Result<Option<R>> {
        let payload = match self.written(space, name) {
            Some(written) => written,
            None => (rows::find(self.snapshot, space, name)?)
                .map(|(part, row)| part.table.payload(row))
                .transpose()?,
        };
        payload.map(rows::decode).transpose()
    }

    pub fn put(&mut self, space: &[u8], name: &[u8], record: &impl Record) {
        self.write(space, name, Some(record.to_payload()));
    }

    pub fn delete(&mut self, space: &[u8], name: &[u8]) {
        self.write(space, name, None);
    }

    fn write(&mut self, space: &[u8], name: &[u8], payload: Option<Vec<u8>>) {
        (self.records.entry(space.into()).or_default()).insert(name.into(), payload);
    }

    /// The records whose names start with `prefix`.
    pub fn scan(&self, space: &[u8], prefix: &[u8]) -> Result<Records<'a>> {
        let written = self.records.get(space).into_iter();
        let written = written.flat_map(|records| records.range(prefix.to_vec()..));
        let written = written.take_while(|(name, _)| name.starts_with(prefix));
        let written = written.filter(|(_, payload)| payload.is_some());
        Ok(Records {
            space: space.into(),
            stored: Scan::new(self.snapshot, space, prefix)?,
            written: written.map(|(name, _)| name.clone()).collect(),
        })
    }

    /// `None` if nothing has changed.
    pub fn finish(mut self) -> Result<Option<Changes>> {
        self.write_blocks()?;
        if self.records.is_empty() && self.changes.is_empty() {
            return Ok(None);
        }
        let (change, counters) = (self.next_number(), self.counters);
        self.put(COUNTERS, b"", &counters);
        for (space, records) in self.records {
            for (name, payload) in records {
                if let Some(old) = rows::find(self.snapshot, &space, &name)? {
                    self.changes.delete(old)?;
                }
                if let Some(payload) = payload {
                    let (mut key, time) = (key::of_name(&name), self.now.into());
                    key::push_term(&mut key, CHANGE_LABEL, &change);
                    self.changes.create(&space, NewRow { key, time, payload });
                }
            }
        }
        Ok(Some(self.changes))
    }
}

impl Changes {
    fn is_empty(&self) -> bool {
        self.deleted.is_empty() && self.deleted_spaces.is_empty() && self.created.is_empty()
    }

    pub fn delete(&mut self, (part, row): Row<'_>) -> Result<()> {
        self.deleted.insert(part.table.id(row)?);
        Ok(())
    }

    pub fn create(&mut self, space: &[u8], row: NewRow) {
        match self.created.get_mut(space) {
            Some(rows) => rows.push(row),
            None => drop(self.created.insert(space.into(), vec![row])),
        }
    }

    /// Commands that do nothing if another change has come since the snapshot with `next_id`.
    /// Every change leaves a new row of counters for the guard to find.
    pub fn commands(&self, next_id: u64) -> Vec<Command<'_>> {
        let space = COUNTERS;
        let mut commands = vec![
            Command::Guard { space, next_id },
            Command::delete(self.deleted.clone()),
        ];
        commands.extend((self.deleted_spaces.iter()).map(|space| Command::DeleteSpace(space)));
        for (space, rows) in &self.created {
            let mut new = RowsBuilder::with_capacity(rows.len());
            for row in rows {
                new.push(&row.key, key::hash(&row.key), row.time, &row.payload);
            }
            commands.push(Command::Create(new.finish(space, next_id)));
        }
        commands
    }
}

/// Records in the order of their names. The draft may change between steps; a record that it adds
/// meanwhile is not met.
pub(super) struct Records<'a> {
    space: Vec<u8>,
    stored: Scan<'a>,
    written: VecDeque<Vec<u8>>,
}

impl Records<'_> {
    pub fn advance<R: Record>(&mut self, draft: &Draft<'_>) -> Result<Option<(Vec<u8>, R)>> {
        loop {
            let stored = self.stored.peek();
            let is_first = |name: &mut Vec<u8>| stored.is_none_or(|stored| **name < *stored);
            let (name, payload) = match self.written.pop_front_if(is_first) {
                Some(name) => (name, None),
                None => match self.stored.advance()? {
                    Some((name, payload)) => {
                        self.written.pop_front_if(|written| written == name);
                        (name.to_vec(), Some(payload))
                    }
                    None => return Ok(None),
                },
            };
            if let Some(payload) = draft.written(&self.space, &name).unwrap_or(payload) {
                return Ok(Some((name, rows::decode(payload)?)));
            }
        }
    }
}
