//! The data folder in `tests/golden/v1`, which every later build must read as the first did.
//!
//! It is a member's, of a cluster of one. Its log starts right after its manifest's entry, so that
//! without the MEMBER file it is also a single node's.

mod coverage;
mod generator;
mod listing;
mod story;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use labeldex_format::{FileName, verify};
use tempfile::TempDir;

use self::story::{T, segment};
use crate::metrics::{self, TagQuery};
use crate::{Batch, Index, Matcher, NAME_LABEL, Options, Result, Selector, TextFilter, TimeRange};

/// A folder with `data`, and the listings of what that holds.
struct Golden(PathBuf);

impl Golden {
    fn committed() -> Self {
        Self(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/v1"))
    }

    /// A copy that a single node can open.
    fn single(&self) -> TempDir {
        let copy = TempDir::new().unwrap();
        for (name, bytes) in files_of(&self.0.join("data")) {
            if name != FileName::Member {
                fs::write(copy.path().join(name.to_string()), bytes).unwrap();
            }
        }
        copy
    }

    #[track_caller]
    fn assert_lists(&self, file: &str, found: &str) {
        let expected = fs::read_to_string(self.0.join(file)).unwrap();
        for (found, expected) in found.lines().zip(expected.lines()) {
            assert_eq!(found, expected, "in {file}");
        }
        assert_eq!(found.len(), expected.len(), "in {file}");
    }

    fn check_reading(&self) -> Result<()> {
        let (data, read_only) = (self.0.join("data"), options().read_only(true));
        assert_sound(&data);
        let member = read_only.open(&data)?;
        self.assert_lists("flushed.txt", &listing::contents(&member)?);

        let copy = self.single();
        assert_sound(copy.path());
        let single = read_only.open(&copy)?;
        self.assert_lists("logged.txt", &listing::contents(&single)?);
        check_series_indexes(&single)?;
        check_other_indexes(&single)?;

        fs::write(copy.path().join(FileName::Backup.to_string()), "").unwrap();
        let backup = read_only.open(&copy)?;
        self.assert_lists("flushed.txt", &listing::contents(&backup)?);
        Ok(())
    }

    fn check_writing(&self) -> Result<()> {
        for is_compacted in [false, true] {
            let copy = self.single();
            let mut index = options().open(&copy)?;
            if is_compacted {
                index.compact()?;
                drop(index);
                index = options().open(&copy)?;
                assert_eq!(index.status().segments, 1);
                self.assert_lists("logged.txt", &listing::contents(&index)?);
            }
            assert_eq!(index.catalog().add_block(&segment(0))?.retired, 1);
            self.assert_lists("work.txt", &listing::work(&index)?);

            let mut batch = Batch::new();
            batch.push("n0001", [("two_of_three", "x")], T)?;
            batch.push("later", [("k", "v")], T)?;
            let written = index.get_or_create("names", &batch)?;
            assert_eq!(written.created(), 1);
            assert!(written.ids()[1] > index.reader("late").all().ids()?[0]);
            index.close()?;
            assert_sound(copy.path());
            let reader = options().open(&copy)?.reader("names");
            let later = reader.select(&"later".parse()?).ids()?;
            assert_eq!(later, written.ids()[1..]);
        }
        Ok(())
    }
}

fn options() -> Options {
    let metrics = metrics::Options::new().meta_tag_support(true);
    Options::new().background(false).metrics(metrics)
}

fn files_of(folder: &Path) -> BTreeMap<FileName, Vec<u8>> {
    let files = folder.read_dir().unwrap().map(|entry| {
        let entry = entry.unwrap();
        let name = FileName::parse(entry.file_name().to_str().unwrap());
        (name.unwrap(), fs::read(entry.path()).unwrap())
    });
    files.collect()
}

#[track_caller]
fn assert_sound(folder: &Path) {
    assert_eq!(verify::folder(&files_of(folder)), (vec![], vec![]));
}

/// A listing only scans the rows. Each other way to a series must agree with it.
fn check_series_indexes(index: &Index) -> Result<()> {
    for tenant in index.tenants()? {
        let reader = index.reader(&tenant);
        let all: Vec<_> = reader.all().series()?.collect::<Result<_>>()?;
        let mut postings = BTreeMap::<_, BTreeMap<_, BTreeSet<_>>>::new();
        for series in &all {
            let (id, key) = (series.id(), series.key());
            assert_eq!(reader.id_of(key)?, Some(id));
            assert_eq!(reader.series(id)?.as_ref(), Some(series));
            let name = key.get(NAME_LABEL).map(|name| (NAME_LABEL, name));
            for (label, value) in key.labels().chain(name) {
                let values = postings.entry(label).or_default();
                values.entry(value).or_default().insert(id);
            }
        }
        for (label, values) in &postings {
            let listed = reader.all().label_values(label, &TextFilter::any())?;
            assert!(listed.iter().eq(values.keys()), "{tenant}: {label}");
            for (value, ids) in values {
                let selector = Selector::from(Matcher::equal(label, value));
                let found = BTreeSet::from_iter(reader.select(&selector).ids()?);
                assert_eq!(&found, ids, "{tenant}: {selector}");
                let rows = reader.select(&selector).series()?;
                let found = rows.map(|series| Ok(series?.id()));
                assert_eq!(&found.collect::<Result<BTreeSet<_>>>()?, ids);
            }
        }
        let names = postings.get(NAME_LABEL).map_or(0, BTreeMap::len);
        let sketches = [reader.series_sketch()?, reader.name_sketch()?];
        for (sketch, exact) in sketches.iter().zip([all.len(), names]) {
            let error = sketch.estimate().abs_diff(exact as u64);
            assert!(error <= exact as u64 / 25, "{tenant}: {error} of {exact}");
        }
    }
    Ok(())
}

fn check_other_indexes(index: &Index) -> Result<()> {
    let reader = index.metrics().reader(1);
    assert_eq!(reader.expand(&"web.*".parse()?)?, ["web.a1", "web.c1"]);
    for (expression, series) in [
        ("team=data", "disk;dc=east;dc=west;host=db1"),
        ("name=tilde", "~tilde;__name__=x"),
    ] {
        let found = reader.find_by_tag(&TagQuery::new([expression])?)?;
        assert_eq!(Vec::from_iter(found.iter().map(|n| &n.path)), [series]);
    }
    for metric in reader.list()? {
        assert_eq!(index.metrics().get(metric.definition.id)?, Some(metric));
    }

    let found = |tenant: &str, selector: &str, time| -> Result<Vec<String>> {
        let selector = selector.parse()?;
        let query = index.catalog().select([tenant], &selector).during(time);
        Ok(Vec::from_iter(
            query.blocks(&[])?.iter().map(|b| b.id().into()),
        ))
    };
    let (all, odd) = (TimeRange::ALL, story::odd_block());
    assert_eq!(found("red", "{set='39'}", all)?, [odd.id()]);
    let (one, time) = (segment(50), segment(50).time());
    assert_eq!(found("blue", "{service_name='cart'}", time)?, [one.id()]);
    assert_eq!(found("green", "{}", all)?, [""; 0]);
    // A dataset in another tenant's block shows only to a query of both.
    let guest = "{guest='yes'}".parse()?;
    let both = index.catalog().select(["blue", "red"], &guest);
    assert_eq!(both.labels(&["guest"])?, [["yes"]]);
    Ok(())
}

#[test]
fn version_1_reads_as_it_was_written() -> Result<()> {
    Golden::committed().check_reading()
}

#[test]
fn version_1_takes_writes_and_a_compaction() -> Result<()> {
    Golden::committed().check_writing()
}
