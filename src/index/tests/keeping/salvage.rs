//! Repairs of segments and patches.

use labeldex_format::segment::{Layout, Part};
use roaring::RoaringTreemap;

use super::super::{Context, for_seeds};
use super::*;
use crate::ErrorKind;

const PAGE: usize = 4096;

fn largest_segment(contents: &Contents) -> String {
    let names = names_ending(contents, ".ldxseg").into_iter();
    names.max_by_key(|name| contents[name].len()).unwrap()
}

fn flipped(contents: &Contents, name: &str, at: usize) -> Contents {
    let mut contents = contents.clone();
    contents.get_mut(name).unwrap()[at] ^= 0x40;
    contents
}

/// Every row is as it was, unless a loss says otherwise, and no loss names a row that is there.
fn check_account(before: &Rows, after: &Rows, losses: &[Loss]) {
    let [mut lost, mut without_times] = [(); 2].map(|()| RoaringTreemap::new());
    let (mut lost_unnamed, mut renumbered, mut may_revive) = (0, 0, false);
    for loss in losses {
        match loss {
            Loss::Rows { count, ids, .. } => {
                lost |= ids;
                lost_unnamed += count - ids.len();
            }
            Loss::Times { ids, .. } => without_times |= ids,
            Loss::Ids { count, .. } => (renumbered, may_revive) = (renumbered + count, true),
            Loss::Renumbered { ids, .. } => renumbered += ids.end - ids.start,
            Loss::Unmatched { .. } => {}
            other => panic!("{other}"),
        }
    }
    assert!(may_revive || after.keys().all(|name| before.contains_key(name)));
    for (name, old) in before {
        let Some(new) = after.get(name) else {
            lost_unnamed = lost_unnamed.strict_sub(u64::from(!lost.contains(old.id)));
            continue;
        };
        assert!(new.payload == old.payload && !lost.contains(new.id));
        if new.id != old.id {
            renumbered = renumbered.strict_sub(1);
        } else if without_times.contains(new.id) {
            assert_eq!(new.seen.hull(old.seen), new.seen);
        } else {
            assert_eq!(new.seen, old.seen);
        }
    }
}

#[test]
fn damage_in_any_part_of_a_segment_loses_only_what_is_reported() -> Result<()> {
    let history = History::usual(2400)?;
    let (contents, before) = (history.files.contents(), rows_of(&history.index)?);
    let name = largest_segment(&contents);
    let layout = Layout::decode(&name, &contents[&name])?;
    let extents = Part::ALL.iter().map(|&part| layout.extent(part));
    let extents = Vec::from_iter(extents.chain([layout.checksums_extent()]));
    for_seeds(1, |rng| {
        let places = extents.iter().filter(|extent| !extent.is_empty());
        let places = places.map(|extent| rng.usize(extent.clone()));
        let mut kinds = [0; 2];
        for at in BTreeMap::from_iter(places.map(|at| (at / PAGE, at))).into_values() {
            let _context = Context(at);
            let damaged = flipped(&contents, &name, at);
            let (after, losses) = history.repair(&damaged, Choices::default()).unwrap();
            check_account(&before, &after, &losses);
            kinds[usize::from(after == before)] += 1;
        }
        assert!(kinds.iter().all(|&count| count > 0), "{kinds:?}");
    });
    Ok(())
}

#[test]
fn what_a_segment_holds_twice_is_never_lost_and_a_value_takes_only_its_rows() -> Result<()> {
    let history = History::usual(6000)?;
    let (contents, before) = (history.files.contents(), rows_of(&history.index)?);
    let name = largest_segment(&contents);
    let layout = Layout::decode(&name, &contents[&name])?;
    for part in [Part::RowBlocks, Part::Ids, Part::HashIndexes, Part::Values] {
        let _context = Context(part);
        let page = (layout.extent(part).end / PAGE - 1) * PAGE;
        assert!(layout.extent(part).start <= page);
        let damaged = flipped(&contents, &name, page);
        let (after, losses) = history.repair(&damaged, Choices::default())?;
        check_account(&before, &after, &losses);
        if part != Part::Values {
            assert!(after == before && losses.is_empty(), "{losses:?}");
            continue;
        }
        let around = &contents[&name][page - 20..page + PAGE + 20];
        for (_, key) in before.keys().filter(|name| !after.contains_key(name)) {
            assert!(key::strings(key).any(|value| memchr::memmem::find(around, value).is_some()));
        }
        assert!((before.len() / 2..before.len()).contains(&after.len()));
    }
    Ok(())
}

/// Targets whose series arrive together, merged after some have gone, use every kind of part.
#[test]
fn shared_labels_id_runs_and_ranks_with_gaps_are_rebuilt_without_loss() -> Result<()> {
    const PODS: u64 = 1500;
    let (mut history, mut batch) = (History::new()?, Batch::new());
    for (pod, metric) in (0..PODS * 8).map(|n| (n / 8, n % 8)) {
        let labels = ["a", "b", "c", "d", "e", "f", "g"].into_iter().zip(0..);
        let shared = labels.map(|(label, n)| (label, pod * 7919 % (1000 + 7 * n)));
        let labels = shared.chain([("pod", pod), ("job", pod % 5)]);
        let labels = labels.map(|(label, value)| (label, value.to_string()));
        batch.push(&format!("m{metric}"), labels, 0)?;
    }
    history.index.get_or_create("a", &batch)?;
    history.index.flush()?;
    history.note_rows()?;
    history.delete("a", "{job='1'}")?;
    history.index.compact()?;
    let (contents, before) = (history.files.contents(), rows_of(&history.index)?);
    let name = largest_segment(&contents);
    let layout = Layout::decode(&name, &contents[&name])?;
    assert!(!layout.extent(Part::IdWords).is_empty());
    for part in [Part::Records, Part::Ids, Part::IdRuns, Part::TermFilter] {
        let _context = Context(part);
        let page = (layout.extent(part).end / PAGE - 1) * PAGE;
        assert!(layout.extent(part).start <= page);
        let files = FaultyFolder::holding(flipped(&contents, &name, page));
        let plan = Plan::make(folder(&files), Choices::default())?;
        assert_eq!(plan.losses, []);
        plan.apply(&folder(&Arc::default()))?;
        assert!(rows_in(&files)? == before);
        let repaired = files.contents();
        let name = largest_segment(&repaired);
        let runs = Layout::decode(&name, &repaired[&name])?.extent(Part::IdRuns);
        assert_eq!(runs.len(), layout.extent(Part::IdRuns).len());
    }
    Ok(())
}

#[test]
fn a_segment_without_its_trailer_is_lost_whole_and_alone() -> Result<()> {
    let history = History::usual(40)?;
    let (contents, mut expected) = (history.files.contents(), rows_of(&history.index)?);
    let name = largest_segment(&contents);
    expected.retain(|_, row| row.id > 50);
    let [mut missing, mut short, mut long] = [(); 3].map(|()| contents.clone());
    missing.remove(&name);
    short.get_mut(&name).unwrap().pop();
    let trailer = flipped(&contents, &name, contents[&name].len() - 100);
    for damaged in [missing, short, trailer] {
        let (after, losses) = history.repair(&damaged, Choices::default())?;
        assert_eq!(after, expected);
        let (file, ids) = (FileName::parse(&name).unwrap(), Some(1..51));
        assert_eq!(losses, [Loss::Segment { file, ids }]);
    }
    long.get_mut(&name).unwrap().push(0);
    let repaired = history.repair(&long, Choices::default())?;
    assert_eq!(repaired, (rows_of(&history.index)?, vec![]));
    Ok(())
}

#[test]
fn a_lost_patch_brings_back_deleted_rows_unless_they_were_created_again() -> Result<()> {
    let history = History::usual(40)?;
    let (contents, before) = (history.files.contents(), rows_of(&history.index)?);
    let [name] = &names_ending(&contents, ".ldxpatch")[..] else {
        panic!("not one patch");
    };
    let mut missing = contents.clone();
    missing.remove(name);
    let flips = (0..contents[name].len()).step_by(23);
    for damaged in flips
        .map(|at| flipped(&contents, name, at))
        .chain([missing])
    {
        let (mut after, losses) = history.repair(&damaged, Choices::default())?;
        assert!(matches!(losses[..], [Loss::Patch { .. }]), "{losses:?}");
        for (name, row) in &before {
            assert_eq!(after.remove(name).map(|row| row.id), Some(row.id));
        }
        let mut revived = Vec::from_iter(after.values().map(|row| row.id - 1));
        revived.sort_unstable();
        assert_eq!(revived, [16, 21, 26, 31, 36]);
    }
    Ok(())
}

/// The entry is in the log before it is applied, so every later opening meets the same page.
#[test]
fn an_entry_that_met_a_damaged_page_no_longer_keeps_the_index_shut() -> Result<()> {
    let history = History::usual(6000)?;
    history.index.flush()?;
    let (contents, mut before) = (history.files.contents(), rows_of(&history.index)?);
    let name = largest_segment(&contents);
    let ranks = Layout::decode(&name, &contents[&name])?.extent(Part::RowsById);
    let files = FaultyFolder::holding(flipped(&contents, &name, ranks.start + PAGE));
    let delete = Command::Delete {
        ids: (1..=6000).collect(),
        unless_seen_since: None,
    };
    assert!(open(&files, manual())?.engine().commit(&[delete]).is_err());
    let error = open(&files, manual()).unwrap_err();
    assert!(error.kind() == ErrorKind::Damaged && error.to_string().contains("labeldex repair"));
    before.retain(|_, row| row.id > 6000);
    let repaired = history.repair(&files.contents(), Choices::default())?;
    assert!(repaired == (before, vec![]));
    Ok(())
}

/// With rows missing, a limit that once refused these would let them in, under others' ids.
#[test]
fn an_entry_whose_outcome_hangs_on_lost_rows_takes_no_id_from_another_row() -> Result<()> {
    let mut history = History::new()?;
    history.write("a", 0..10, 0)?;
    history.index.flush()?;
    (history.index).get_or_create_within("a", &series(10..20, 0)?, 12)?;
    history.write("b", 0..10, 0)?;
    let mut contents = history.files.contents();
    contents.remove(&largest_segment(&contents));
    let (after, losses) = history.repair(&contents, Choices::default())?;
    assert!(matches!(losses[1], Loss::Renumbered { entry: 2, .. }));
    assert_eq!(after.len(), 20);
    Ok(())
}
