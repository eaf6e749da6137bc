//! Backups and repairs, against a record of what an undamaged index held.

mod backup;
mod repair;
mod salvage;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use labeldex_format::command::Command;
use labeldex_format::{FileName, key, verify};
use parking_lot::Mutex;

use super::{manual, open, read_only};
use crate::engine::fs::faulty::{FaultyFolder, Survivors};
use crate::engine::repair::{Choices, Loss, Plan};
use crate::engine::{Folder, RowsBuilder};
use crate::{Batch, Index, Result, TimeRange};

type Contents = BTreeMap<String, Vec<u8>>;
/// A space and a key.
type Name = (Vec<u8>, Vec<u8>);
type Rows = BTreeMap<Name, Row>;

#[derive(Clone, Debug, PartialEq, Eq)]
struct Row {
    id: u64,
    seen: TimeRange,
    payload: Vec<u8>,
}

fn folder(files: &Arc<FaultyFolder>) -> Folder {
    Folder::new(files.clone(), "data")
}

fn rows_of(index: &Index) -> Result<Rows> {
    let mut rows = Rows::new();
    for part in &index.engine().snapshot().parts {
        part.table.visit_keys(|row, space, key| {
            if part.is_live(row) {
                let (id, payload) = (part.table.id(row)?, part.table.payload(row)?.into());
                let seen = part.seen(row, id)?;
                let other = rows.insert((space.into(), key.into()), Row { id, seen, payload });
                assert_eq!(other, None, "two live rows have one key");
            }
            Ok(())
        })?;
    }
    Ok(rows)
}

/// The rows of a folder, which must pass every check.
fn rows_in(files: &Arc<FaultyFolder>) -> Result<Rows> {
    let contents = files.contents().into_iter();
    let named = contents.filter_map(|(name, bytes)| Some((FileName::parse(&name)?, bytes)));
    assert_eq!(verify::folder(&named.collect()).0, []);
    rows_of(&open(files, read_only())?)
}

fn names_ending(contents: &Contents, ending: &str) -> Vec<String> {
    let names = contents.keys().filter(|name| name.ends_with(ending));
    names.cloned().collect()
}

/// What a kill, or a power cut, would leave before each step that `work` takes on `files`.
fn crashes_during(files: &FaultyFolder, work: impl FnOnce()) -> Vec<Arc<FaultyFolder>> {
    let crashes = Arc::new(Mutex::new(Vec::new()));
    let record = crashes.clone();
    files.before_each_step(move |files, _, _| {
        let cuts = [Survivors::Nothing, Survivors::Random(files.steps())];
        let mut record = record.lock();
        record.push(files.after_kill());
        record.extend(cuts.map(|survivors| files.after_power_cut(survivors)));
        Ok(())
    });
    work();
    files.remove_hook();
    let mut crashes = std::mem::take(&mut *crashes.lock());
    let mut seen = std::collections::HashSet::new();
    crashes.retain(|crash| seen.insert(crash.contents()));
    crashes
}

/// An index, with the name of every row that it has ever had.
struct History {
    files: Arc<FaultyFolder>,
    index: Index,
    ever: BTreeMap<u64, Name>,
}

impl History {
    fn new() -> Result<Self> {
        let files = Arc::<FaultyFolder>::default();
        Ok(Self {
            index: open(&files, manual())?,
            files,
            ever: BTreeMap::new(),
        })
    }

    fn note_rows(&mut self) -> Result<()> {
        let rows = rows_of(&self.index)?.into_iter();
        self.ever.extend(rows.map(|(name, row)| (row.id, name)));
        Ok(())
    }

    fn write(&mut self, tenant: &str, numbers: Range<u64>, time: i64) -> Result<()> {
        self.index.get_or_create(tenant, &series(numbers, time)?)?;
        self.note_rows()
    }

    /// Writes rows with payloads and a repeated label, as other models do, replacing earlier ones.
    fn write_payloads(&mut self, numbers: Range<u64>, version: u8) -> Result<()> {
        const SPACE: &[u8] = b"xother";
        let keys = Vec::from_iter(numbers.map(|n| {
            let mut key = Vec::new();
            let strings = [&n.to_string(), "tag", "a", "tag", "b"];
            (strings.iter()).for_each(|string| key::push(&mut key, string.as_bytes()));
            key
        }));
        let (snapshot, payload) = (self.index.engine().snapshot(), [version; 40]);
        let (mut new, mut replaced) = (RowsBuilder::with_capacity(keys.len()), Vec::new());
        for key in &keys {
            if let Some((part, row)) = snapshot.find_key(SPACE, key)? {
                replaced.push(part.table.id(row)?);
            }
            new.push(key, key::hash(key), TimeRange::new(-5, 5), &payload);
        }
        let delete = Command::Delete {
            ids: replaced.into_iter().collect(),
            unless_seen_since: None,
        };
        let create = Command::Create(new.finish(SPACE, snapshot.next_id));
        self.index.engine().commit(&[delete, create])?;
        self.note_rows()
    }

    fn delete(&self, tenant: &str, selector: &str) -> Result<()> {
        self.index.delete(tenant, &selector.parse()?).map(drop)
    }

    /// Two segments, the first with a patch, and a log that touches both. `size` is the first's.
    fn usual(size: u64) -> Result<Self> {
        let mut history = Self::new()?;
        history.write("a", 0..size, 100)?;
        history.write("b", 0..size / 8, 200)?;
        history.write_payloads(0..size / 8, 1)?;
        history.index.flush()?;
        history.delete("a", "{job='1'}")?;
        history.write("a", 0..12, 9000)?;
        history.index.flush()?;
        history.write("a", size..size + 5, 300)?;
        history.delete("a", "{job='2'}")?;
        history.write_payloads(1..3, 2)?;
        history.write("a", 2..4, 9900)?;
        Ok(history)
    }

    /// Repairs `contents`, and checks all that must hold after any repair.
    fn repair(&self, contents: &Contents, choices: Choices) -> Result<(Rows, Vec<Loss>)> {
        let (files, originals) = (FaultyFolder::holding(contents.clone()), Arc::default());
        let plan = Plan::make(folder(&files), choices)?;
        assert!(files.contents() == *contents, "planning changed a file");
        assert!(!plan.steps.is_empty(), "the damage went unnoticed");
        let losses = plan.losses.clone();
        plan.apply(&folder(&originals))?;
        let (now, kept) = (files.contents(), originals.contents());
        for (name, bytes) in contents.iter().filter(|file| !file.0.ends_with(".ldxtmp")) {
            assert!(
                [&now, &kept].iter().any(|at| at.get(name) == Some(bytes)),
                "{name}"
            );
        }
        let rows = rows_in(&files)?;
        self.check_ids(&files, &rows)?;
        Ok((rows, losses))
    }

    /// No row has an id that was another's, and neither does the next, even after a merge.
    fn check_ids(&self, files: &Arc<FaultyFolder>, rows: &Rows) -> Result<()> {
        for (name, row) in rows {
            assert!(self.ever.get(&row.id).is_none_or(|first| first == name));
        }
        let index = open(files, manual())?;
        let id = index.get_or_create("new", &series(0..1, 0)?)?.ids()[0];
        assert!(
            self.ever.keys().next_back() < Some(&id),
            "{id} is given again"
        );
        assert!(rows.values().all(|row| row.id < id));
        if rows.len() < 500 {
            index.delete_tenant("new")?;
            index.compact()?;
            assert!(rows_in(files)? == *rows);
            let of_a = rows.iter().filter(|(name, _)| name.0 == b"sa");
            let mut ids = Vec::from_iter(of_a.map(|(_, row)| row.id));
            ids.sort_unstable();
            let found = index.reader("a").select(&"{job!=''}".parse()?).id_iter()?;
            assert_eq!(Vec::from_iter(found), ids);
        }
        Ok(())
    }
}

fn series(numbers: Range<u64>, time: i64) -> Result<Batch> {
    let mut batch = Batch::new();
    for n in numbers {
        let labels = [("job", n % 5), ("node", n * 7919 % 251), ("pod", n << 40)];
        let labels = labels.map(|(label, value)| (label, value.to_string()));
        batch.push(
            &format!("m{}", n % 7),
            labels,
            time + 10 * (n * 7919 % 4001) as i64,
        )?;
    }
    Ok(batch)
}
