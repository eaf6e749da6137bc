//! What is saved and when: to the log, and to a store.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;

use super::super::store::Loaded;
use super::super::{Definition, Outbox, WhenFull};
use super::*;
use crate::Error;

#[derive(Default)]
struct Recorder {
    calls: Mutex<Vec<String>>,
    is_full: AtomicBool,
}

impl Outbox for Recorder {
    fn save(&self, _: MetricId, when_full: WhenFull) -> bool {
        self.calls.lock().push(format!("{when_full:?}"));
        when_full == WhenFull::Defer || !self.is_full.load(SeqCst)
    }

    fn delete(&self, _: MetricId, partition: i32) {
        self.calls.lock().push(format!("delete in {partition}"));
    }

    fn archive(&self, _: &[Definition], _: UnixSeconds) -> Result<()> {
        Err(Error::invalid("no archive"))
    }
}

fn with_store(options: Options) -> Result<(Index, Arc<Recorder>)> {
    let (index, store) = (in_memory(options)?, Arc::<Recorder>::default());
    index.metrics().attach_outbox(store.clone())?;
    Ok((index, store))
}

fn definition(name: &str, interval: i64, time: i64) -> Definition {
    Definition::new(&MetricData::raw(1, name, interval, time)).unwrap()
}

#[test]
fn a_save_is_due_after_the_interval_and_overdue_after_half_as_long_again() -> Result<()> {
    let (index, store) = with_store(options())?;
    let (metrics, taken) = (index.metrics(), || std::mem::take(&mut *store.calls.lock()));
    NOW.set(100_000);
    let id = add(&index, 1, &[("a", 10, 5), ("a", 10, 7)])?[0].id;
    assert_eq!(taken(), ["Defer"]);
    store.is_full.store(true, SeqCst);
    let point_at = |now, partition| {
        NOW.set(now);
        metrics.update(&[point(id, 9, partition)]).unwrap();
        (
            taken().join(", "),
            metrics.get(id).unwrap().unwrap().last_save.unwrap().0,
        )
    };
    assert_eq!(point_at(110_800, 0), (String::new(), 100_000));
    assert_eq!(point_at(110_801, 0), ("Skip".into(), 100_000));
    assert_eq!(point_at(116_200, 0), ("Skip".into(), 100_000));
    assert_eq!(point_at(116_201, 0), ("Defer".into(), 116_201));
    store.is_full.store(false, SeqCst);
    assert_eq!(point_at(127_002, 0), ("Skip".into(), 127_002));
    assert_eq!(point_at(127_003, 4), ("delete in 0, Defer".into(), 127_003));

    let known = [metrics.get(id)?.unwrap().definition];
    assert_eq!(
        (metrics.restore(&known)?, taken()),
        (0, vec!["Defer".into()])
    );
    assert!(metrics.archive_definitions(&known).is_err());
    assert_eq!(metrics.delete_definitions(&known)?, known);
    assert_eq!(taken(), ["delete in 4"]);
    Ok(())
}

#[test]
fn loading_covers_unsaved_points_and_skips_stale_series() -> Result<()> {
    for (now, loaded) in [(200_000, 110_800), (105_000, 105_000)] {
        NOW.set(now);
        let rules = "[all]\nmax-stale = 90000".parse()?;
        let (index, store) = with_store(options().index_rules(rules))?;
        let known = add(&index, 1, &[("known", 10, now - 5)])?[0].id;
        store.calls.lock().clear();
        let (mut loader, live) = (index.metrics().loader(), definition("a", 10, 100_000));
        loader.add(vec![definition("a", 60, 1), definition("gone", 10, 1)])?;
        loader.add(vec![live.clone(), definition("known", 10, now)])?;
        let expected = Loaded {
            created: 2,
            known: 1,
            stale: 1,
        };
        assert_eq!(loader.finish()?, expected);
        let get = |id| index.metrics().get(id).unwrap().unwrap();
        let live = get(live.id);
        assert_eq!(
            (live.definition.last_update.0, live.last_save),
            (loaded, Some(UnixSeconds(loaded)))
        );
        assert_eq!(get(known).definition.last_update.0, now - 5);
        assert_eq!(index.metrics().prune(UnixSeconds(now + 99_000))?.len(), 3);
        assert!(store.calls.lock().is_empty());
    }
    Ok(())
}

#[test]
fn known_points_are_not_logged_yet_a_crash_hides_none() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let own = options().update_interval(Duration::from_secs(1000));
    let own = own.index_rules("[all]\nmax-stale = 100".parse()?);
    let options = crate::Options::new().background(false).metrics(own);
    let index = options.open(&folder)?;
    let id = add(&index, 1, &[("a", 10, 1001)])?[0].id;
    let logged = index.status().log_bytes;
    for time in 1002..=1900 {
        add(&index, 1, &[("a", 10, time)])?;
    }
    assert_eq!(index.status().log_bytes, logged);
    assert!(find(&index.metrics().reader(1), "a", 1901).is_empty());
    drop(index);

    let index = options.open(&folder)?;
    let last_update = || {
        index
            .metrics()
            .get(id)
            .unwrap()
            .unwrap()
            .definition
            .last_update
            .0
    };
    // An old point says nothing of those that the first process saw.
    add(&index, 1, &[("a", 10, 1005)])?;
    NOW.set(1950);
    assert_eq!(last_update(), 1950);
    assert_eq!(find(&index.metrics().reader(1), "a", 1900), ["a!"]);
    assert_eq!(
        series(
            &index.metrics().reader(1),
            &query("name=a").updated_until(UnixSeconds(1899))
        ),
        [""; 0]
    );
    assert_eq!(index.metrics().prune(UnixSeconds(2000))?, []);
    add(&index, 1, &[("a", 10, 2001)])?;
    assert_eq!(last_update(), 2001);
    assert_eq!(index.metrics().prune(UnixSeconds(2102))?.len(), 1);
    Ok(())
}

#[test]
fn a_series_that_is_revived_during_a_prune_stays() -> Result<()> {
    let own = options().update_interval(Duration::from_secs(1 << 20));
    let index = in_memory(own.index_rules("[all]\nmax-stale = 1".parse()?))?;
    let names = Vec::from_iter((0..40).map(|number| format!("m.{number}")));
    let (round, is_done) = (AtomicI64::new(0), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                index
                    .metrics()
                    .prune(UnixSeconds(round.load(SeqCst) + 1))
                    .unwrap();
            }
        });
        let lost = (1..150).find(|&time| {
            round.store(time, SeqCst);
            for name in &names {
                add(&index, 1, &[(name, 1, time)]).unwrap();
            }
            find(&index.metrics().reader(1), "m.*", time).len() != names.len()
        });
        is_done.store(true, SeqCst);
        assert_eq!(lost, None);
    });
    Ok(())
}
