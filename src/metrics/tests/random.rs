//! Seeded writes, removals and queries against the naive model, with rows in every state.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;

use super::super::{Definition, MetaRecord};
use super::naive::{self, Naive};
use super::*;

const MAX_STALE: i64 = 50;

/// One of `choices`, which have a space between each two.
fn pick<'a>(rng: &mut Rng, choices: &'a str) -> &'a str {
    rng.choice(Vec::from_iter(choices.split(' '))).unwrap()
}

fn joined(rng: &mut Rng, most: usize, glue: &str, one: fn(&mut Rng) -> String) -> String {
    Vec::from_iter((0..rng.usize(1..=most)).map(|_| one(rng))).join(glue)
}

fn definition(rng: &mut Rng) -> Definition {
    let name = joined(rng, 4, ".", |rng| {
        pick(rng, "a a b ab a-b a/ é ~a [a").into()
    });
    let tag = |rng: &mut Rng| [pick(rng, "k k1 0 __name__"), pick(rng, "x xy y")].join("=");
    let tags = Vec::from_iter((0..rng.usize(..6).saturating_sub(2)).map(|_| tag(rng)));
    let tags = Vec::from_iter(tags.iter().map(String::as_str));
    let data = MetricData::raw(1, &name, rng.i64(1..3), rng.i64(1..100)).tags(&tags);
    let data = data
        .unit(["", "a b"][rng.usize(..9) / 8])
        .partition(rng.i32(-1..9).min(0));
    match rng.u8(..8) {
        0 => Definition::new(&data.id(MetricId::new(1, [rng.u8(..9); 16]))).unwrap(),
        _ => Definition::new(&data).unwrap(),
    }
}

fn pattern(rng: &mut Rng) -> String {
    joined(rng, 4, ".", |rng| match rng.u8(..4) {
        0 => pick(rng, "* * ** a b").into(),
        _ => joined(rng, 2, "", |rng| {
            let pieces =
                "a a b ? ?* [ab] [!a] [^b] [+-/] []a] [b-a] [ { } , - é {a,b} {,b} {a{,b},*b}";
            pick(rng, pieces).into()
        }),
    })
}

fn expressions(rng: &mut Rng) -> Vec<String> {
    let one = |rng: &mut Rng| {
        let key = pick(rng, "k k k1 0 m m name __name__ __tag");
        let test = "= =x =y =a =k != !=x !=a ^=x ^=a ^=k =~x =~x$ =~y|a =~^k|y =~x?$ =~.*b =~m \
                    !=~x !=~x?$ !=~a.*b !=~.*";
        [key, pick(rng, test)].concat()
    };
    loop {
        let texts = BTreeSet::from_iter((0..rng.usize(1..4)).map(|_| one(rng)));
        if TagQuery::new(&texts).is_ok() {
            return Vec::from_iter(texts);
        }
    }
}

fn ids(definitions: Vec<Definition>) -> Vec<MetricId> {
    Vec::from_iter(BTreeSet::from_iter(definitions.iter().map(|each| each.id)))
}

fn change(index: &Index, naive: &mut Naive, rng: &mut Rng) -> Result<()> {
    let metrics = index.metrics();
    match rng.u8(..20) {
        0 => {
            let text = pattern(rng);
            let expected = naive.remove(|each| !naive::matching_paths(each, &text).is_empty());
            assert_eq!(ids(metrics.delete(1, &glob(&text))?), expected, "{text}");
        }
        1 => {
            let texts = expressions(rng);
            let goes = Vec::from_iter(naive.select(&texts, false).iter().map(|each| each.0.id));
            let deleted = metrics.delete_tagged(1, &TagQuery::new(&texts)?)?;
            assert_eq!(ids(deleted), naive.remove(|each| goes.contains(&each.id)));
        }
        2 => {
            let cut_off = rng.i64(0..40);
            let fresh = (naive.definitions.values()).filter(|each| each.last_update.0 >= cut_off);
            let fresh = BTreeSet::from_iter(fresh.map(Definition::series_name));
            let expected = naive.remove(|each| !fresh.contains(&each.series_name()));
            assert_eq!(
                ids(metrics.prune(UnixSeconds(cut_off + MAX_STALE))?),
                expected
            );
        }
        3 => {
            let (texts, tag) = (expressions(rng), pick(rng, "m=x m=y k=y name=x"));
            metrics.upsert_meta_record(1, &MetaRecord::new(&texts, [tag])?)?;
            naive.records.insert(texts, tag.into());
        }
        4 | 5 => index.flush()?,
        6 => index.compact()?,
        7 | 8 => {
            let mut points = Vec::new();
            for known in naive.definitions.values_mut() {
                for _ in 0..rng.usize(..8).saturating_sub(5) {
                    let time = i64::from(rng.u32(1..100));
                    known.last_update = known.last_update.max(UnixSeconds(time));
                    known.partition = rng.i32(0..2);
                    points.push(point(known.id, time, known.partition));
                }
            }
            metrics.update(&points)?;
        }
        _ => {
            let new = Vec::from_iter((0..rng.usize(1..30)).map(|_| definition(rng)));
            // Which of two different definitions gets an id within one batch is not promised.
            let new = BTreeMap::from_iter(new.into_iter().map(|each| (each.id, each)));
            let mut batch = Batch::new();
            for each in new.into_values() {
                for _ in 0..rng.usize(1..3) {
                    each.as_data(|data| batch.push(&data))?;
                }
                naive.add(each);
            }
            metrics.add_or_update(&batch)?;
            add(index, 2, &[("a.b", 1, 99), ("a;k=x", 1, 99)])?;
        }
    }
    Ok(())
}

fn compare(reader: &Reader<'_>, naive: &Naive, rng: &mut Rng) -> Result<()> {
    let listed = reader.list()?.into_iter().map(|metric| metric.definition);
    assert_eq!(
        Vec::from_iter(listed),
        Vec::from_iter(naive.definitions.values().cloned())
    );
    for _ in 0..3 {
        let (text, from) = (pattern(rng), rng.i64(-50..100).max(0));
        assert_eq!(
            find(reader, &text, from),
            naive.find(&text, from),
            "{text} {from}"
        );
    }

    let texts = expressions(rng);
    let (from, to) = (rng.i64(-90..60).max(0), rng.i64(-200..100).max(0));
    let mut query = TagQuery::new(&texts)?.updated_since(UnixSeconds(from));
    if to > 0 {
        query = query.updated_until(UnixSeconds(to));
    }
    let mut selected = naive.select(&texts, true);
    selected
        .retain(|(each, _)| each.last_update.0 >= from && (to == 0 || each.last_update.0 <= to));
    let names = BTreeSet::from_iter(selected.iter().map(|(each, _)| each.series_name()));
    assert_eq!(
        series(reader, &query),
        Vec::from_iter(names.clone()),
        "{texts:?}"
    );
    assert!(
        reader
            .first_names(&query, 3, false)?
            .keys()
            .eq(names.iter().take(3))
    );
    assert_eq!(reader.terms(["k"], &query)?.total, selected.len() as u64);

    let tags = || selected.iter().flat_map(|(_, tags)| tags);
    let keys = BTreeSet::from_iter(tags().map(|tag| tag.0.as_str()).chain(["name"]));
    assert_eq!(
        reader.complete_tags("", Some(&query), 99)?,
        Vec::from_iter(keys),
        "{texts:?}"
    );
    let (key, prefix) = (
        pick(rng, "k m name __name__"),
        ["", "a", "x"][rng.usize(..3)],
    );
    let is_wanted = |tag: &&(String, String)| tag.0 == key && tag.1.starts_with(prefix);
    let values = BTreeSet::from_iter(tags().filter(is_wanted).map(|tag| tag.1.as_str()));
    let completed = reader.complete_values(key, prefix, Some(&query), 4)?;
    assert_eq!(
        completed,
        Vec::from_iter(values.into_iter().take(4)),
        "{key} {texts:?}"
    );

    let mut counts = BTreeMap::new();
    for (_, tags) in naive.select(&[], true) {
        for (_, value) in tags.iter().filter(is_wanted) {
            *counts.entry(value.clone()).or_default() += 1;
        }
    }
    assert_eq!(reader.tag_details(key, prefix)?, counts, "{key} {prefix}");
    let first = reader.tag_details_up_to(key, prefix, 2)?;
    assert!(first.iter().eq(counts.iter().take(2)), "{key} {prefix}");
    Ok(())
}

/// Last updates are exact within one process, and across several if they are not rounded.
fn run(seed: u64, reopens: bool) -> Result<()> {
    let rules = format!("[all]\nmax-stale = {MAX_STALE}").parse()?;
    let interval = Duration::from_secs(if reopens { 1 } else { 30 });
    let own = options().meta_tag_support(true).index_rules(rules);
    let options = crate::Options::new().metrics(own.update_interval(interval));
    let folder = tempfile::tempdir().unwrap();
    let open = || match reopens {
        true => options.open(&folder),
        false => options.in_memory(),
    };
    let (mut index, mut naive, mut rng) = (open()?, Naive::default(), Rng::with_seed(seed));
    for _ in 0..60 {
        if reopens && rng.u8(..10) == 0 {
            drop(index);
            index = open()?;
        }
        let (before, text) = (index.metrics().reader(1), pattern(&mut rng));
        let expected = naive.find(&text, 0);
        change(&index, &mut naive, &mut rng)?;
        compare(&index.metrics().reader(1), &naive, &mut rng)?;
        assert_eq!(
            find(&before, &text, 0),
            expected,
            "an older snapshot, {text}"
        );
    }
    Ok(())
}

#[test]
fn answers_agree_with_a_scan_in_one_process() -> Result<()> {
    (0..3).try_for_each(|seed| run(seed, false))
}

#[test]
fn answers_agree_with_a_scan_across_restarts() -> Result<()> {
    (3..6).try_for_each(|seed| run(seed, true))
}
