//! Repairs of logs and manifests, of members, and those that are interrupted.

use labeldex_format::log::{self, Stretch};

use super::super::{Context, for_seeds};
use super::*;
use crate::ErrorKind;

const KEEP_LATER: Choices = Choices {
    keep_later_entries: true,
    leave_cluster: false,
    skip_ids: false,
    drop_blocks: false,
};

fn without_ids(rows: &Rows) -> Vec<(&Name, TimeRange, &[u8])> {
    Vec::from_iter((rows.iter()).map(|(name, row)| (name, row.seen, &row.payload[..])))
}

#[test]
fn a_sound_folder_needs_nothing_and_one_in_use_is_left_alone() -> Result<()> {
    let history = History::usual(40)?;
    let in_use = Plan::make(folder(&history.files), Choices::default());
    assert_eq!(in_use.err().map(|e| e.kind()), Some(ErrorKind::Locked));
    let plan = Plan::make(folder(&history.files.after_kill()), Choices::default())?;
    assert!(plan.steps.is_empty() && plan.faults.is_empty());
    Ok(())
}

#[test]
fn a_damaged_log_is_cut_to_a_state_that_the_index_once_had() -> Result<()> {
    let history = History::usual(40)?;
    let (contents, whole) = (history.files.contents(), rows_of(&history.index)?);
    let name = &names_ending(&contents, ".ldxlog")[0];
    let changed = |change: &dyn Fn(&mut Vec<u8>)| {
        let mut contents = contents.clone();
        change(contents.get_mut(name).unwrap());
        contents
    };
    let header = changed(&|log| log[9] ^= 1);
    assert_eq!(
        history.repair(&header, Choices::default())?,
        (whole, vec![])
    );
    for stretch in log::scan(name, &contents[name]) {
        let Stretch::Frame(frame, entries) = stretch else {
            panic!("{stretch:?}");
        };
        let (index, is_last) = (entries[0].position.index, frame.end == contents[name].len());
        let shorter = changed(&|log| log.truncate(frame.start));
        let expected = rows_in(&FaultyFolder::holding(shorter.clone()))?;
        for at in [frame.start, frame.start + 9, frame.end - 2] {
            let (after, losses) =
                history.repair(&changed(&|log| log[at] ^= 1), Choices::default())?;
            assert_eq!(after, expected);
            let end = if is_last { u64::MAX } else { index + 1 };
            assert_eq!(losses[0], Loss::Entries(index..end));
            let cut = matches!(&losses[1..], [Loss::Cut { entries, .. }] if *entries == (end..10));
            assert_eq!(cut, !is_last, "{losses:?}");
        }
        // This looks like a crash, so only the operator can know.
        let choices = Choices {
            skip_ids: true,
            ..Choices::default()
        };
        assert_eq!(history.repair(&shorter, choices)?, (expected, vec![]));
    }
    let mut missing = contents.clone();
    missing.remove(name);
    let (_, losses) = history.repair(&missing, Choices::default())?;
    assert_eq!(losses, [Loss::Entries(6..u64::MAX)]);
    Ok(())
}

#[test]
fn entries_after_a_lost_one_can_be_kept_under_new_ids() -> Result<()> {
    let mut history = History::new()?;
    history.write("a", 0..5, 0)?;
    let name = &names_ending(&history.files.contents(), ".ldxlog")[0];
    let at = history.files.contents()[name].len() + 20;
    history.write("lost", 0..3, 0)?;
    history.write_payloads(0..2, 1)?;
    history.write_payloads(1..3, 2)?;
    history.delete("a", "{job='1'}")?;
    let (mut contents, mut expected) = (history.files.contents(), rows_of(&history.index)?);
    contents.get_mut(name).unwrap()[at] ^= 1;
    let (after, losses) = history.repair(&contents, KEEP_LATER)?;
    expected.retain(|name, _| name.0 != b"slost");
    assert_eq!(without_ids(&after), without_ids(&expected));
    let (deletes, updates) = (1, 0);
    assert!(matches!(losses[1], Loss::Renumbered { entry: 3, .. }));
    assert_eq!(losses[2], Loss::Unmatched { deletes, updates });
    Ok(())
}

/// Crashes leave unfinished outputs, inputs of finished merges, stale patches and flushed logs.
#[test]
fn a_manifest_is_rebuilt_whatever_was_under_way_when_it_was_lost() {
    for_seeds(2, |rng| {
        let mut history = History::new().unwrap();
        history.write("a", 0..20, 0).unwrap();
        let crashes = crashes_during(&history.files.clone(), || {
            for step in 0..14 {
                let start = rng.u64(..60);
                match step % 7 {
                    0 | 3 => history.write("a", start..start + 9, rng.i64(..99_999)),
                    1 => history.write_payloads(start / 9..start / 9 + 3, step),
                    2 | 5 => history.delete("a", &format!("{{job='{}'}}", rng.u8(..5))),
                    4 => history.index.flush(),
                    _ => history.index.compact(),
                }
                .unwrap();
            }
        });
        let mut with_leftovers = 0;
        for crash in crashes {
            let (mut contents, expected) = (crash.contents(), rows_in(&crash).unwrap());
            let _context = Context(Vec::from_iter(contents.keys().cloned()));
            match rng.bool() {
                true => drop(contents.remove("MANIFEST")),
                false => contents.get_mut("MANIFEST").unwrap()[13] ^= 1,
            }
            let plan = Plan::make(folder(&FaultyFolder::holding(contents.clone())), KEEP_LATER);
            let overlaps = plan
                .unwrap()
                .steps
                .iter()
                .any(|s| s.contains("overlapping"));
            let (mut after, losses) = history.repair(&contents, Choices::default()).unwrap();
            assert_eq!(losses[0], Loss::Manifest);
            with_leftovers += usize::from(overlaps);
            // An input that has lost its patch may have deleted rows that nothing else tells of.
            after.retain(|name, _| expected.contains_key(name) || !overlaps);
            assert_eq!(after, expected, "{losses:?}");
        }
        assert!(with_leftovers > 0);
    });
}

#[test]
fn ids_that_left_no_trace_are_not_given_again_without_a_manifest() -> Result<()> {
    for has_log in [false, true] {
        let mut history = History::new()?;
        history.write("a", 0..5, 0)?;
        history.write("gone", 0..5, 0)?;
        history.index.delete_tenant("gone")?;
        history.index.compact()?;
        history.write("a", 5..5 + u64::from(has_log), 0)?;
        let mut contents = history.files.contents();
        contents.remove("MANIFEST");
        let repaired = history.repair(&contents, Choices::default())?;
        assert_eq!(repaired, (rows_of(&history.index)?, vec![Loss::Manifest]));
    }
    Ok(())
}

#[test]
fn an_interrupted_repair_ends_the_same_when_run_again() -> Result<()> {
    let history = History::usual(40)?;
    for ending in ["MANIFEST", ".ldxlog", ".ldxpatch", ".ldxseg"] {
        let mut contents = history.files.contents();
        contents.remove(&names_ending(&contents, ending)[0]);
        let (expected, _) = history.repair(&contents, Choices::default())?;
        let repair = |files: &Arc<FaultyFolder>| {
            Plan::make(folder(files), Choices::default())?.apply(&folder(&Arc::default()))
        };
        let files = FaultyFolder::holding(contents);
        for crash in crashes_during(&files, || repair(&files).unwrap()) {
            let _context = Context((ending, Vec::from_iter(crash.contents().into_keys())));
            let half_done = FaultyFolder::holding(crash.contents());
            if let Ok(rows) = open(&half_done, read_only()).and_then(|index| rows_of(&index)) {
                assert_eq!(rows, expected);
                history.check_ids(&half_done, &rows)?;
            }
            repair(&crash)?;
            let synced = crash.after_power_cut(Survivors::Nothing);
            if open(&half_done, read_only()).is_err() {
                assert_eq!(rows_in(&synced)?, expected);
            }
            assert_eq!(rows_in(&crash)?, expected);
            history.check_ids(&crash, &expected)?;
        }
    }
    Ok(())
}

#[test]
fn a_members_folder_is_repaired_only_by_leaving_its_cluster() -> Result<()> {
    let history = History::usual(40)?;
    let mut contents = history.files.contents();
    contents.insert("MEMBER".into(), b"damaged".into());
    let files = FaultyFolder::holding(contents.clone());
    let refusal = Plan::make(folder(&files), Choices::default()).err();
    assert!(refusal.is_some_and(|error| error.to_string().contains("an empty folder")));
    let choices = Choices {
        leave_cluster: true,
        ..Choices::default()
    };
    let repaired = history.repair(&contents, choices)?;
    assert_eq!(repaired, (rows_of(&history.index)?, vec![]));

    // A new leader took back the last three entries.
    let (name, overruling) = (FileName::Log(7).to_string(), log::header(7));
    contents.insert(name, overruling);
    let (after, _) = history.repair(&contents, choices)?;
    assert_eq!(after.len(), 50 - 8 + 3 + 5);
    Ok(())
}

/// Commits a row of tenant `a` as a faulty writer might: without looking for it first.
fn create_blindly(history: &History, strings: &[&[u8]]) -> Result<()> {
    let (engine, mut key) = (history.index.engine(), Vec::new());
    (strings.iter()).for_each(|string| key::push(&mut key, string));
    let mut new = RowsBuilder::with_capacity(1);
    new.push(&key, key::hash(&key), 0.into(), &[]);
    let create = Command::Create(new.finish(b"sa", engine.snapshot().next_id));
    engine.commit(&[create]).map(drop)
}

fn faults_in(history: &History) -> Result<Vec<String>> {
    let plan = Plan::make(folder(&history.files.after_kill()), Choices::default())?;
    Ok(plan.faults.iter().map(ToString::to_string).collect())
}

#[test]
fn a_key_that_is_live_in_two_segments_is_found_and_left_to_the_newer_row() -> Result<()> {
    let mut history = History::new()?;
    for numbers in [0..9, 9..18] {
        history.write("a", numbers, 0)?;
        create_blindly(&history, &[b"m3", b"job", b"twice"])?;
        history.index.flush()?;
    }
    let faults = faults_in(&history)?;
    assert!(
        matches!(&faults[..], [fault] if fault.ends_with("both live, and have one key")),
        "{faults:?}"
    );
    let (rows, losses) = history.repair(&history.files.contents(), Choices::default())?;
    let ids = Vec::from_iter(rows.values().map(|row| row.id));
    assert!(ids.len() == 19 && ids.contains(&20) && !ids.contains(&10));
    assert_eq!(losses, []);
    Ok(())
}

#[test]
fn a_row_that_breaks_its_models_rules_is_found_and_dropped() -> Result<()> {
    let mut history = History::new()?;
    history.write("a", 0..9, 0)?;
    let expected = rows_of(&history.index)?;
    create_blindly(&history, &[b"m3", b"job", b"\xff"])?;
    for file in [".ldxlog", ".ldxseg"] {
        let faults = faults_in(&history)?;
        let is_named = |fault: &str| fault.contains(file) && fault.ends_with("not UTF-8");
        assert!(
            matches!(&faults[..], [fault] if is_named(fault)),
            "{faults:?}"
        );
        let (rows, losses) = history.repair(&history.files.contents(), Choices::default())?;
        assert_eq!((&rows, losses.len()), (&expected, 1));
        history.index.flush()?;
    }
    Ok(())
}
