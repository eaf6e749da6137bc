//! The heap does not grow with the rows, the tenants or the history. It is counted, not sampled.

use std::ops::Range;
use std::path::Path;

use labeldex::{Batch, Index, Options, Result};

use crate::heap::measure;

const KIB: isize = 1 << 10;
const HEAD_SIZE: isize = 1024 * KIB;

/// Without threads, so that all the work is counted.
fn open(folder: impl AsRef<Path>) -> Result<Index> {
    let options = Options::new().background(false);
    options.head_size(HEAD_SIZE as usize).open(folder)
}

fn scratch_folder() -> tempfile::TempDir {
    tempfile::tempdir().expect("a scratch folder")
}

/// Writes series with a unique label of 100 bytes.
fn load(index: &Index, tenant: &str, numbers: Range<usize>, time: i64) -> Result<()> {
    let padding = "-".repeat(92);
    for start in numbers.clone().step_by(1000) {
        let mut batch = Batch::new();
        for number in start..numbers.end.min(start + 1000) {
            batch.push("m", [("id", format!("{number:08}{padding}"))], time)?;
        }
        index.get_or_create(tenant, &batch)?;
    }
    Ok(())
}

#[test]
fn ten_times_the_rows_merge_and_open_within_the_same_budgets() -> Result<()> {
    for rows in [15_000, 150_000] {
        let folder = scratch_folder();
        let options = Options::new().background(false).head_size(4 << 20);
        let index = options.open(&folder)?;
        for start in (0..rows).step_by(rows / 3) {
            load(&index, "t", start..start + rows / 3, 0)?;
            index.flush()?;
        }
        let (merging, _) = measure(|| index.compact())?;
        assert_eq!(index.status().segments, 1);
        drop(index);
        let (opening, _) = measure(|| {
            let reader = open(&folder)?.reader("t");
            let one = "m{id=~'00000077.*'}".parse()?;
            assert_eq!(reader.select(&one).ids()?, [78]);
            Ok(())
        })?;
        assert!(merging < 8 * 1024 * KIB, "{merging} to merge {rows}");
        assert!(opening < 64 * KIB, "{opening} to open {rows}");
    }
    Ok(())
}

#[test]
fn a_load_holds_a_few_heads_however_long_it_is() -> Result<()> {
    let folder = scratch_folder();
    let (peak, _) = measure(|| load(&open(&folder)?, "t", 0..100_000, 0))?;
    assert!(peak < 10 * HEAD_SIZE, "{peak}");
    Ok(())
}

#[test]
fn idle_tenants_cost_neither_heap_nor_files() -> Result<()> {
    let folder = scratch_folder();
    let (_, kept) = measure(|| {
        let index = open(&folder)?;
        for tenant in 0..500 {
            load(&index, &format!("tenant {tenant}"), 0..40, 0)?;
        }
        index.compact()?;
        assert_eq!(index.tenants()?.len(), 500);
        Ok(index)
    })?;
    assert!(kept < 2 * HEAD_SIZE, "{kept}");
    // The lock, the manifest, a log and a segment.
    assert_eq!(folder.path().read_dir().map(Iterator::count).ok(), Some(4));
    Ok(())
}

#[test]
fn a_restart_after_much_churn_replays_only_the_heads() -> Result<()> {
    let folder = scratch_folder();
    let index = open(&folder)?;
    for round in 0..40 {
        let time = round as i64 * 3_600_000;
        load(&index, "t", 1000 * round..1000 * round + 1000, time)?;
        index.expire("t", time)?;
    }
    drop(index);
    let (peak, _) = measure(|| {
        assert_eq!(open(&folder)?.reader("t").all().count()?, 1000);
        Ok(())
    })?;
    assert!(peak < 8 * HEAD_SIZE, "{peak}");
    Ok(())
}
