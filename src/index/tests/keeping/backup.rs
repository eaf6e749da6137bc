//! Backups and restores.

use super::super::Context;
use super::*;
use crate::ErrorKind;
use crate::engine::backup::{Backup, Verified};

/// Returns the files that were copied.
fn back_up(index: &Index, to: &Arc<FaultyFolder>) -> Result<Vec<FileName>> {
    let (image, mut copied) = (index.image()?, Vec::new());
    Backup::open(folder(to))?.update(image.manifest(), "the index", |name, _, out| {
        copied.push(name);
        out.write_all(image.bytes(name))
    })?;
    Ok(copied)
}

fn restore(backup: &Arc<FaultyFolder>, to: &Arc<FaultyFolder>) -> Result<Rows> {
    Verified::open(&folder(backup))?.restore(&folder(to), false)?;
    rows_in(to)
}

#[test]
fn a_backup_holds_the_log_too_and_copies_only_what_is_new_or_damaged() -> Result<()> {
    let (mut history, backup) = (History::usual(40)?, Arc::default());
    let (contents, rows) = (history.files.contents(), rows_of(&history.index)?);
    back_up(&history.index, &backup)?;
    assert!(history.files.contents() == contents);
    let restored = Arc::default();
    assert_eq!(restore(&backup, &restored)?, rows);
    history.check_ids(&restored, &rows)?;
    assert_eq!(
        open(&backup, manual()).unwrap_err().kind(),
        ErrorKind::ReadOnly
    );

    history.index.flush()?;
    back_up(&history.index, &backup)?;
    assert_eq!(back_up(&history.index, &backup)?, []);
    history.write("c", 0..3, 0)?;
    assert_eq!(back_up(&history.index, &backup)?.len(), 1);

    history.index.compact()?;
    let [segment] = back_up(&history.index, &backup)?[..] else {
        panic!("not one file");
    };
    let mut contents = backup.contents();
    assert_eq!(contents.len(), 3, "{:?}", contents.keys());
    contents.get_mut(&segment.to_string()).unwrap()[100] ^= 1;
    let (backup, untouched) = (FaultyFolder::holding(contents), Arc::default());
    assert_eq!(
        restore(&backup, &untouched).unwrap_err().kind(),
        ErrorKind::Damaged
    );
    assert_eq!(back_up(&history.index, &backup)?, [segment]);
    assert_eq!(restore(&backup, &untouched)?, rows_of(&history.index)?);
    Ok(())
}

#[test]
fn an_interrupted_backup_leaves_the_earlier_or_the_later_one() -> Result<()> {
    let (mut history, backup) = (History::usual(40)?, Arc::default());
    back_up(&history.index, &backup)?;
    let earlier = rows_of(&history.index)?;
    history.index.compact()?;
    history.write("c", 0..3, 0)?;
    history.delete("a", "{job='3'}")?;
    let (later, mut outcomes) = (rows_of(&history.index)?, [0; 2]);
    for crash in crashes_during(&backup, || drop(back_up(&history.index, &backup))) {
        let _context = Context(Vec::from_iter(crash.contents().into_keys()));
        let rows = restore(&crash, &Arc::default())?;
        assert!(rows == earlier || rows == later);
        outcomes[usize::from(rows == later)] += 1;
        back_up(&history.index, &crash)?;
        let synced = crash.after_power_cut(Survivors::Nothing);
        assert_eq!(restore(&synced, &Arc::default())?, later);
    }
    assert!(outcomes.iter().all(|&count| count > 0), "{outcomes:?}");
    Ok(())
}

#[test]
fn a_damaged_index_does_not_spoil_its_backup() -> Result<()> {
    let (history, backup) = (History::usual(40)?, Arc::default());
    back_up(&history.index, &backup)?;
    history.index.compact()?;
    let mut contents = history.files.contents();
    let name = &names_ending(&contents, ".ldxseg")[0];
    contents.get_mut(name).unwrap()[100] ^= 1;
    let damaged = open(&FaultyFolder::holding(contents), read_only())?;
    let error = back_up(&damaged, &backup).unwrap_err();
    assert!(error.to_string().contains(name), "{error}");
    assert_eq!(restore(&backup, &Arc::default())?, rows_of(&history.index)?);
    Ok(())
}

#[test]
fn an_interrupted_restore_is_never_taken_for_an_index_and_can_be_run_again() -> Result<()> {
    let (history, backup) = (History::usual(40)?, Arc::default());
    back_up(&history.index, &backup)?;
    let (rows, files) = (rows_of(&history.index)?, Arc::<FaultyFolder>::default());
    for crash in crashes_during(&files, || drop(restore(&backup, &files))) {
        let _context = Context(Vec::from_iter(crash.contents().into_keys()));
        if open(&crash, read_only()).is_ok() {
            assert!(restore(&backup, &crash).is_err());
        } else {
            restore(&backup, &crash)?;
        }
        assert_eq!(rows_in(&crash)?, rows);
    }
    Ok(())
}
