//! Runs workers round by round against tables in memory, which fail when they are told to.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tempfile::TempDir;

use super::queue::Queue;
use super::worker::Worker;
use super::{Reign, Rules, Seat};
use crate::metrics::{self, Batch, Definition, MetaRecord, MetricData, UnixSeconds};
use crate::stores::store::{Change, Page, RecordBatch, StoredRecord};
use crate::stores::{Part, Row, Store, now};
use crate::{Error, ErrorKind, Index, Options, Result};

const PAGE_ROWS: usize = 3;
const DAY: i64 = 86_400;

#[derive(Default)]
struct Tables {
    rows: BTreeMap<String, Row>,
    archive: BTreeSet<String>,
    batches: Vec<(RecordBatch, Vec<StoredRecord>)>,
    /// How many more rows may be read or written before an outage, if one is coming.
    life: Option<usize>,
    lacks_meta_tables: bool,
}

#[derive(Clone, Default)]
struct Fake(Arc<Mutex<Tables>>);

fn key(row: &Row) -> String {
    format!("{}_{}", row.partition, row.id)
}

impl Fake {
    fn tables(&self) -> Result<parking_lot::MutexGuard<'_, Tables>> {
        let mut tables = self.0.lock();
        if tables.life == Some(0) {
            return Err(Error::new(ErrorKind::Unavailable, "down"));
        }
        tables.life = tables.life.map(|life| life - 1);
        Ok(tables)
    }

    fn put(&self, row: Row) {
        self.0.lock().rows.insert(key(&row), row);
    }

    fn places(&self) -> Vec<String> {
        places(self.0.lock().rows.values().cloned())
    }

    fn records(&self) -> Vec<String> {
        let tables = self.0.lock();
        let latest = tables
            .batches
            .iter()
            .max_by_key(|(batch, _)| batch.created_at);
        let records = latest.iter().flat_map(|(_, records)| records);
        Vec::from_iter(records.map(|record| record.meta_tags.clone()))
    }

    fn put_records(&self, created_at: i64, expression: &str, tag: &str) {
        let batch = RecordBatch {
            org: 1,
            id: created_at as u128,
            created_at,
            last_update: created_at,
        };
        let [expressions, meta_tags] = [expression, tag].map(|text| format!("[{text:?}]"));
        let record = StoredRecord {
            expressions,
            meta_tags,
        };
        self.add_batch(&batch, &[record]).unwrap();
    }
}

impl Store for Fake {
    fn read(&self, part: Part, after: Option<&[u8]>) -> Result<Page> {
        let tables = self.tables()?;
        let rows = (tables.rows.values())
            .filter(|row| part == Part::All || part == Part::Partition(row.partition))
            .filter(|row| Some(key(row).as_bytes()) > after);
        let rows: Vec<_> = rows.take(PAGE_ROWS).cloned().collect();
        let next = rows.get(PAGE_ROWS - 1).map(|row| key(row).into());
        let rows = rows.into_iter().map(Ok).collect();
        Ok(Page { rows, next })
    }

    fn can_hold(&self, row: &Row) -> bool {
        row.name != "huge"
    }

    fn write(&self, changes: &[Change]) -> Result<()> {
        for change in changes.iter().rev() {
            let mut tables = self.tables()?;
            match change {
                Change::Save(row) => drop(tables.rows.insert(key(row), row.clone())),
                Change::Delete(row) => drop(tables.rows.remove(&key(row))),
                Change::Archive(row) => tables.archive.extend([row.name.clone()]),
            }
        }
        Ok(())
    }

    fn batches(&self) -> Result<Vec<RecordBatch>> {
        let tables = self.tables()?;
        if tables.lacks_meta_tables {
            return Err(Error::new(ErrorKind::NotFound, "no such table"));
        }
        Ok(tables.batches.iter().map(|it| it.0).collect())
    }

    fn records(&self, batch: &RecordBatch) -> Result<Vec<StoredRecord>> {
        let tables = self.tables()?;
        Ok(tables
            .batches
            .iter()
            .find(|it| it.0 == *batch)
            .unwrap()
            .1
            .clone())
    }

    fn add_batch(&self, batch: &RecordBatch, records: &[StoredRecord]) -> Result<()> {
        self.tables()?.batches.push((*batch, records.to_vec()));
        Ok(())
    }

    fn remove_batch(&self, batch: &RecordBatch) -> Result<()> {
        self.tables()?.batches.retain(|it| it.0 != *batch);
        Ok(())
    }
}

struct Alone;

impl Seat for Alone {
    fn catch_up(&self) -> Result<()> {
        Ok(())
    }

    fn lead(&self) -> Result<Option<Reign>> {
        Ok(Some(Reign::default()))
    }
}

/// Each row as `name@partition`, sorted.
fn places(rows: impl Iterator<Item = Row>) -> Vec<String> {
    let mut places = Vec::from_iter(rows.map(|row| format!("{}@{}", row.name, row.partition)));
    places.sort();
    places
}

fn row(name: &str, partition: i32, time: i64) -> Row {
    let data = MetricData::raw(1, name, 10, time).partition(partition);
    Definition::new(&data).unwrap().into()
}

/// A folder and a store, which outlive each process that is run on them.
struct Site {
    folder: TempDir,
    store: Fake,
    rules: Rules,
    options: metrics::Options,
}

struct Process<'a> {
    index: &'a Index,
    queue: &'a Queue,
    worker: Worker<'a>,
}

impl Site {
    fn new() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            store: Fake::default(),
            rules: Rules {
                name: "the store".into(),
                partitions: None,
                read_only: false,
                has_archive: true,
                queue_size: 4,
                grace: Duration::ZERO,
            },
            options: metrics::Options::new()
                .meta_tag_support(true)
                .public_org(Some(9)),
        }
    }

    fn open(&self) -> Index {
        let options = Options::new().metrics(self.options.clone());
        options.open(&self.folder).unwrap()
    }

    /// The process ends as in a crash, with whatever is in its queue.
    fn run(&self, life: impl FnOnce(&mut Process<'_>)) {
        let (index, store) = (Arc::new(self.open()), self.store.clone());
        let queue = Queue::attach(&index, self.rules.clone()).unwrap();
        let connect = Box::new(move || Ok(Box::new(store.clone()) as Box<dyn Store>));
        life(&mut Process {
            index: &index,
            queue: &queue,
            worker: Worker::new(index.metrics(), &queue, Box::new(Alone), connect),
        });
    }
}

fn send(index: &Index, name: &str, partition: i32) {
    let mut batch = Batch::new();
    let data = MetricData::raw(1, name, 10, now()).partition(partition);
    batch.push(&data).unwrap();
    index.metrics().add_or_update(&batch).unwrap();
}

fn archive(index: &Index, name: &str) -> Result<Vec<Definition>> {
    let definition = row(name, 0, 1).definition(None).unwrap();
    index.metrics().archive_definitions(&[definition])
}

impl Process<'_> {
    fn delete(&self, org: u32, glob: &str) {
        self.index
            .metrics()
            .delete(org, &glob.parse().unwrap())
            .unwrap();
        self.queue.settle().unwrap();
    }

    #[track_caller]
    fn catch_up(&mut self) {
        let mut round = || self.worker.round().is_ok() && self.queue.is_in_step();
        assert!((0..200).any(|_| round()), "the store never caught up");
    }

    fn definitions(&self) -> Vec<Definition> {
        let metrics = self.index.metrics().reader(1).list().unwrap();
        metrics.into_iter().map(|it| it.definition).collect()
    }

    fn places(&self) -> Vec<String> {
        places(self.definitions().into_iter().map(Row::from))
    }

    fn meta_tags(&self) -> Vec<String> {
        let records = self.index.metrics().reader(1).meta_records().unwrap();
        Vec::from_iter(records.iter().flat_map(|r| r.meta_tags().map(Into::into)))
    }
}

#[test]
fn no_mix_of_outages_and_crashes_loses_a_definition_or_brings_one_back() {
    for seed in 0..12 {
        let (site, mut random) = (Site::new(), fastrand::Rng::with_seed(seed));
        let (mut model, mut archived) = (BTreeMap::new(), BTreeSet::new());
        let expected = |model: &BTreeMap<String, i32>| {
            places(model.iter().map(|(name, &at)| row(name, at, 1)))
        };
        for life in 0..5 {
            site.run(|process| {
                for _ in 0..40 {
                    let name = format!("m{}", random.u8(..12));
                    match random.u8(..12) {
                        0..4 => {
                            let partition = i32::from(random.u8(..4) == 0);
                            send(process.index, &name, partition);
                            process.queue.settle().unwrap();
                            model.insert(name, partition);
                        }
                        4 | 5 => {
                            process.delete(1, &name);
                            model.remove(&name);
                        }
                        6 => {
                            archive(process.index, &name).unwrap();
                            archived.extend(model.remove(&name).map(|_| name));
                        }
                        7 => site.store.0.lock().life = random.bool().then(|| random.usize(..6)),
                        _ => drop(process.worker.round()),
                    }
                    assert_eq!(process.places(), expected(&model), "seed {seed}");
                    assert!(process.queue.len() <= site.rules.queue_size);
                }
                if life % 2 == 0 {
                    site.store.0.lock().life = None;
                    process.catch_up();
                    assert_eq!(process.places(), expected(&model), "seed {seed}");
                    assert_eq!(site.store.places(), expected(&model), "seed {seed}");
                    assert_eq!(site.store.0.lock().archive, archived, "seed {seed}");
                }
            });
        }
    }
}

#[test]
fn what_either_side_had_before_they_met_ends_up_in_both() {
    let site = Site::new();
    let index = site.open();
    ["ours", "huge", "old"]
        .into_iter()
        .for_each(|name| send(&index, name, 0));
    archive(&index, "old").unwrap();
    let record = MetaRecord::new(["name=ours"], ["from=us"]).unwrap();
    index.metrics().upsert_meta_record(1, &record).unwrap();
    drop(index);
    site.store.put(row("theirs", 2, now() - DAY));
    site.store.put(Row {
        interval: 0,
        ..row("bad", 2, 1)
    });
    site.store.put_records(1, "name=superseded", "from=before");
    site.store.put_records(2, "name=theirs", "from=them");
    site.run(|process| {
        assert!(!process.queue.is_loaded());
        process.catch_up();
        assert_eq!(process.places(), ["huge@0", "ours@0", "theirs@2"]);
        assert_eq!(process.meta_tags(), ["from=us", "from=them"]);
        assert_eq!(process.queue.status.rows_invalid.load(Relaxed), 1);
        assert_eq!(process.queue.status.rows_refused.load(Relaxed), 1);
    });
    assert_eq!(site.store.places(), ["bad@2", "ours@0", "theirs@2"]);
    assert_eq!(site.store.records(), [r#"["from=us"]"#, r#"["from=them"]"#]);
    assert_eq!(Vec::from_iter(site.store.0.lock().archive.clone()), ["old"]);

    site.run(|process| {
        assert!(process.queue.is_loaded());
        process.catch_up();
        assert_eq!(process.queue.status.rows_saved.load(Relaxed), 0);
    });
    assert_eq!(site.store.0.lock().batches.len(), 1, "old batches go");
}

#[test]
fn a_save_that_lands_after_the_delete_is_deleted_too() {
    let site = Site::new();
    site.run(|process| {
        send(process.index, "late", 0);
        process.catch_up();
        process.delete(1, "late");
        process.worker.round().unwrap();
        assert_eq!(site.store.places(), [""; 0]);
        site.store.put(row("late", 0, now()));
        process.catch_up();
    });
    assert_eq!(site.store.places(), [""; 0]);
}

#[test]
fn a_delete_also_removes_rows_in_other_partitions_and_under_other_ids() {
    let site = Site::new();
    site.store.put(row("twice", 0, now() - 2 * DAY));
    (0..4).for_each(|n| site.store.put(row(&format!("between{n}"), 1, now())));
    site.store.put(row("twice", 2, now()));
    site.store.put(Row {
        org: -1,
        ..row("public", 0, now())
    });
    site.run(|process| {
        process.catch_up();
        process.delete(1, "between*");
        assert_eq!(process.places(), ["public@0", "twice@2"]);
        process.delete(1, "twice");
        process.delete(9, "public");
        process.catch_up();
    });
    assert_eq!(site.store.places(), [""; 0]);
}

#[test]
fn pruned_rows_stay_in_the_store_and_out_of_the_index() {
    let mut site = Site::new();
    site.store.put(row("stale", 0, now() - 3 * DAY));
    site.store.put(row("fresh", 0, now()));
    site.run(|process| process.catch_up());
    let rules = "[all]\npattern =\nmax-stale = 1d".parse().unwrap();
    site.options = site.options.clone().index_rules(rules);
    site.run(|process| {
        assert_eq!(
            process
                .index
                .metrics()
                .prune(UnixSeconds::now())
                .unwrap()
                .len(),
            1
        )
    });
    site.run(|process| {
        process.catch_up();
        assert_eq!(process.places(), ["fresh@0"]);
    });
    assert_eq!(site.store.places(), ["fresh@0", "stale@0"]);
}

#[test]
fn a_read_only_mirror_follows_its_partitions_and_changes_nothing() {
    let mut site = Site::new();
    (site.rules.read_only, site.rules.partitions) = (true, Some([0].into()));
    for (name, partition) in [("kept", 0), ("gone", 0), ("back", 0), ("elsewhere", 1)] {
        site.store.put(row(name, partition, now() - 2 * DAY));
    }
    site.store.put_records(1, "name=kept", "v=1");
    site.run(|process| {
        process.catch_up();
        let lag = now() - process.definitions()[0].last_update.0;
        assert!((2 * DAY - 10_800..2 * DAY - 10_000).contains(&lag), "{lag}");
        send(process.index, "ours", 1);
        process.delete(1, "{gone,back}");
        process.catch_up();
    });
    site.store.put(row("kept", 0, now()));
    site.store.put(row("back", 0, now() + 60));
    site.store.put_records(2, "name=kept", "v=2");
    for _ in 0..2 {
        site.run(|process| {
            process.catch_up();
            assert_eq!(process.places(), ["back@0", "kept@0", "ours@1"]);
            assert!(
                process
                    .definitions()
                    .iter()
                    .all(|d| d.last_update.0 > now() - DAY)
            );
            assert_eq!(process.meta_tags(), ["v=2"]);
        });
    }
    assert_eq!(
        site.store.places(),
        ["back@0", "elsewhere@1", "gone@0", "kept@0"]
    );
    assert_eq!(site.store.0.lock().batches.len(), 2);
}

#[test]
fn records_that_changed_during_an_outage_are_not_replaced_by_the_stores() {
    let site = Site::new();
    site.store.put_records(1, "name=a", "v=1");
    site.run(|process| {
        process.catch_up();
        process.index.metrics().swap_meta_records(1, &[]).unwrap();
    });
    site.run(|process| {
        process.catch_up();
        assert_eq!(process.meta_tags(), [""; 0]);
    });
    assert_eq!(site.store.records(), [""; 0]);
}

#[test]
fn a_store_without_tables_of_meta_records_is_loaded() {
    let mut site = Site::new();
    site.rules.read_only = true;
    site.store.0.lock().lacks_meta_tables = true;
    site.store.put(row("theirs", 0, now()));
    site.run(|process| {
        process.catch_up();
        assert_eq!(process.places(), ["theirs@0"]);
    });
}

#[test]
fn a_definition_that_moves_is_never_without_a_stored_row() {
    for life in 0..8 {
        let mut site = Site::new();
        site.rules.queue_size = 1;
        site.store.put(row("moves", 7, now()));
        site.run(|process| {
            process.catch_up();
            // This fills the queue, so the save of the move is left to a comparison.
            send(process.index, "new", 0);
            send(process.index, "moves", 0);
            site.store.0.lock().life = Some(life);
            process.worker.round().ok();
            let places = site.store.places();
            assert!(places[0].starts_with("moves@"), "{life}: {places:?}");
        });
    }
}

#[test]
fn expressions_of_over_4000_bytes_stay_out_of_the_store() {
    let site = Site::new();
    site.run(|process| {
        // As JSON, an expression has four more bytes.
        let record = |bytes: usize| {
            MetaRecord::new(
                ["k=".to_owned() + &"v".repeat(bytes - 6)],
                [format!("bytes={bytes}")],
            )
        };
        let records = [4000, 4001].map(|bytes| record(bytes).unwrap());
        process
            .index
            .metrics()
            .swap_meta_records(1, &records)
            .unwrap();
        process.catch_up();
        assert_eq!(process.meta_tags(), ["bytes=4000", "bytes=4001"]);
        assert_eq!(process.queue.status.rows_refused.load(Relaxed), 1);
    });
    assert_eq!(site.store.records(), [r#"["bytes=4000"]"#]);
}

#[test]
fn a_store_without_an_archive_refuses_to_archive() {
    let mut site = Site::new();
    site.rules.has_archive = false;
    site.run(|process| {
        send(process.index, "kept", 0);
        let error = archive(process.index, "kept").unwrap_err();
        assert_eq!(error.to_string(), "the store has no archive");
        assert_eq!(process.places(), ["kept@0"]);
    });
}
