//! Growth, timelines and placement, against counting in a plain list of the series.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::{Context, INTERVAL, for_seeds, manual, open};
use crate::engine::fs::MemoryFolder;
use crate::query::{Growth, Newest, Share, Shares, Timeline};
use crate::{Batch, ErrorKind, Index, NAME_LABEL, Query, Selector, Series, TimeRange};

const SELECTORS: [&str; 7] = [
    "{}",
    "a",
    "{job!='j0'}",
    "{job='j1'}",
    "{rare='r'}",
    "b or {request=~'1.*'}",
    "absent",
];

fn empty_index() -> Index {
    open(&Arc::new(MemoryFolder::default()), manual()).unwrap()
}

/// Some of the series are known already, and may be seen earlier than before.
fn random_batch(rng: &mut fastrand::Rng, round: i64) -> Batch {
    let (mut batch, spread) = (Batch::new(), [1, 30, 5000][rng.usize(..3)]);
    for _ in 0..rng.usize(1..250) {
        let mut labels = vec![("job", format!("j{}", rng.u8(..4)))];
        labels.extend(
            rng.bool()
                .then(|| ("pod", format!("p{}", round + rng.i64(0..3)))),
        );
        labels.extend((rng.u8(..3) == 0).then(|| ("request", rng.u16(..900).to_string())));
        labels.extend((rng.u8(..50) == 0).then(|| ("rare", "r".into())));
        let time = 20 * round - rng.i64(0..spread);
        let name = ["a", "a", "b", ""][rng.usize(..4)];
        batch.push(name, labels, time).unwrap();
    }
    batch
}

fn ranked<T: Clone>(shares: Vec<(T, Share)>, spell: fn(&T) -> String, top: usize) -> Shares<T> {
    let by = |figure: fn(&Share) -> u64| {
        let mut shares = shares.clone();
        shares.retain(|(_, share)| figure(share) > 0);
        shares.sort_by_key(|(entry, share)| (Reverse(figure(share)), spell(entry)));
        shares.truncate(top);
        shares
    };
    Shares {
        by_all: by(|share| share.all),
        by_new: by(|share| share.new),
    }
}

/// `all` is in the order of creation.
fn naive_growth(all: &[Series], newest: Newest, focus: &str, top: usize) -> Growth {
    let (mut series, mut pairs) = (Share::default(), BTreeMap::<_, Share>::new());
    let mut known_earlier = BTreeSet::new();
    for (at, one) in all.iter().enumerate() {
        let (is_earlier, is_later) = match newest {
            Newest::Percent(share) => (
                100 * (all.len() - at - 1) >= all.len() * share as usize,
                false,
            ),
            Newest::FirstSeen(range) => {
                (one.first_seen() < range.start, one.first_seen() > range.end)
            }
        };
        let count = |share: &mut Share| {
            share.all += 1;
            share.new += u64::from(!is_earlier && !is_later);
        };
        count(&mut series);
        let name = one.key().get(NAME_LABEL).map(|name| (NAME_LABEL, name));
        for pair in one.key().labels().chain(name) {
            count(pairs.entry(pair).or_default());
            known_earlier.extend(is_earlier.then_some(pair));
        }
    }
    let mut labels = BTreeMap::<String, Share>::new();
    for (pair, share) in &pairs {
        let values = labels.entry(pair.0.into()).or_default();
        values.all += 1;
        values.new += u64::from(share.new > 0 && !known_earlier.contains(pair));
    }
    let values_of = |label| {
        let own = pairs.iter().filter(|(pair, _)| pair.0 == label);
        let own = own.map(|(pair, share)| (pair.1.to_owned(), *share));
        ranked(own.collect(), String::clone, top)
    };
    let plain_pairs = pairs.iter().filter(|(pair, _)| pair.0 != NAME_LABEL);
    let plain_pairs = plain_pairs.map(|(pair, share)| ([pair.0.into(), pair.1.into()], *share));
    let plain_labels = || labels.iter().filter(|(label, _)| *label != NAME_LABEL);
    Growth {
        series,
        name_count: labels.get(NAME_LABEL).copied().unwrap_or_default(),
        label_count: plain_labels().count() as u64,
        pair_count: Share {
            all: plain_labels().map(|(_, values)| values.all).sum(),
            new: plain_labels().map(|(_, values)| values.new).sum(),
        },
        names: values_of(NAME_LABEL),
        values: values_of(focus),
        pairs: ranked(
            plain_pairs.collect(),
            |pair: &[String; 2]| pair.concat(),
            top,
        ),
        labels: ranked(labels.into_iter().collect(), String::clone, top),
    }
}

fn check_timeline(all: &[Series], since: Option<i64>, timeline: &Timeline) {
    let (start, step) = (timeline.start, timeline.step);
    let (mut counts, mut earlier) = (Vec::new(), 0);
    for time in all.iter().map(Series::first_seen) {
        if time < start {
            earlier += 1;
            continue;
        }
        let at = ((time - start) / step) as usize;
        counts.resize(counts.len().max(at + 1), 0);
        counts[at] += 1;
    }
    assert_eq!((&timeline.counts, timeline.earlier), (&counts, earlier));
    assert_eq!((step % INTERVAL, start % step), (0, 0));
    if let Some(from) = since.or(all.iter().map(Series::first_seen).min()) {
        assert!((start..start + step).contains(&from));
    }
}

fn check(query: Query, rng: &mut fastrand::Rng) {
    let mut all: Vec<Series> = query.series().unwrap().map(Result::unwrap).collect();
    all.sort_by_key(Series::id);
    let start = rng.i64(-50..200);
    for newest in [
        Newest::Percent([1, 10, 60, 100][rng.usize(..4)]),
        Newest::FirstSeen(TimeRange::new(start, start + rng.i64(-5..100))),
    ] {
        let _context = Context(newest);
        let (focus, top) = (
            ["request", NAME_LABEL][rng.usize(..2)],
            [2, 999][rng.usize(..2)],
        );
        let growth = query.growth(newest, Some(focus), top).unwrap();
        assert_eq!(growth, naive_growth(&all, newest, focus, top));
    }
    let since = rng.bool().then_some(start);
    check_timeline(&all, since, &query.timeline(since, INTERVAL).unwrap());
    let placed = query.placement().unwrap();
    let placed: u64 = placed.iter().map(|part| part.matches).sum();
    assert_eq!(placed, all.len() as u64);
}

fn check_selectors(index: &Index, rng: &mut fastrand::Rng) {
    let reader = index.reader("shop");
    for text in SELECTORS {
        let _context = Context(text);
        check(reader.select(&text.parse::<Selector>().unwrap()), rng);
    }
}

#[test]
fn growth_and_timelines_agree_with_a_list_wherever_the_series_live() {
    for_seeds(6, |rng| {
        let index = empty_index();
        for round in 0..10 {
            for tenant in ["other", "shop"] {
                let batch = random_batch(rng, round);
                index.get_or_create(tenant, &batch).unwrap();
            }
            match rng.u8(..8) {
                0..=3 => index.flush().unwrap(),
                4 => index.compact().unwrap(),
                _ => {}
            }
            if rng.u8(..4) == 0 {
                let victims = format!("{{job='j{}'}}", rng.u8(..4));
                index.delete("shop", &victims.parse().unwrap()).unwrap();
            }
            let _context = Context(round);
            check_selectors(&index, rng);
        }
    });
}

#[test]
fn growth_agrees_with_a_list_in_a_segment_of_many_stretches() {
    for_seeds(1, |rng| {
        let (index, mut batch) = (empty_index(), Batch::new());
        for n in 0..10_000 {
            let labels = [("job", n % 4), ("pod", n / 4 % 50), ("shard", n / 200)];
            let labels = labels.map(|(label, value)| (label, format!("{}{value}", &label[..1])));
            let rare = (n % 1000 == 0).then(|| ("rare", "r".into()));
            let labels = labels.into_iter().chain(rare);
            batch
                .push(["a", "b"][rng.usize(..2)], labels, n / 50)
                .unwrap();
        }
        index.get_or_create("shop", &batch).unwrap();
        index.flush().unwrap();
        check_selectors(&index, rng);
    });
}

#[test]
fn a_timeline_takes_round_steps_and_covers_all_of_time() {
    const HOUR: i64 = 3_600_000;
    for (times, least_step, step) in [
        ([0, 95 * HOUR], HOUR, Some(HOUR)),
        ([0, 96 * HOUR], HOUR, Some(2 * HOUR)),
        ([0, 10 * HOUR], 60_000, Some(HOUR / 4)),
        ([0, 700 * 1000], 7000, Some(14_000)),
        ([i64::MIN, i64::MAX], 1, None),
        ([i64::MIN, i64::MAX], i64::MAX, None),
    ] {
        let (index, mut batch) = (empty_index(), Batch::new());
        for (name, time) in ["a", "b"].into_iter().zip(times) {
            batch.push::<&str, &str>(name, [], time).unwrap();
        }
        index.get_or_create("shop", &batch).unwrap();
        let timeline = index
            .reader("shop")
            .all()
            .timeline(None, least_step)
            .unwrap();
        assert!(
            step.is_none_or(|step| step == timeline.step),
            "{timeline:?}"
        );
        assert_eq!(timeline.counts.iter().sum::<u64>(), 2, "{timeline:?}");
    }
}

#[test]
fn growth_and_timelines_can_be_cancelled() {
    let (reader, cancelled) = (empty_index().reader("shop"), AtomicBool::new(true));
    let query = reader.all().cancel_on(&cancelled);
    let growth = query.growth(Newest::Percent(10), None, 10);
    assert_eq!(growth.unwrap_err().kind(), ErrorKind::Cancelled);
    let timeline = query.timeline(None, INTERVAL);
    assert_eq!(timeline.unwrap_err().kind(), ErrorKind::Cancelled);
}
