//! Asks a reader every kind of question, and holds the answers against plain rows.
//!
//! An error is passed on, for the tests that expect one; a wrong answer panics.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::Context;
use super::naive::{Key, Naive, Row, Rows, contents_of, plain};
use super::question::{Filter, Question};
use super::random::{TENANTS, Universe, pick};
use crate::{Cardinality, Explanation, Index, NAME_LABEL, Query, Reader, Result, Sketch};

type Matches<'a> = [(&'a Key, &'a Row)];

/// Compares all that the index holds, then asks each tenant this many random questions.
pub fn whole_index(
    index: &Index,
    naive: &Naive,
    universe: &Universe,
    questions: usize,
    rng: &mut Rng,
) -> Result<()> {
    assert_eq!(contents_of(index)?, naive.contents);
    let status = index.status();
    let total: usize = naive.contents.values().map(Rows::len).sum();
    assert_eq!(status.head_series + status.segment_series, total as u64);
    for tenant in TENANTS {
        let (reader, rows) = (index.reader(tenant), naive.rows(tenant));
        for _ in 0..questions {
            answers(&reader, rows, &universe.question(rng), usize::MAX)?;
            let id = rng.u64(..naive.last_id + 2);
            look_ups(&reader, rows, &pick(rng, &universe.0), id)?;
        }
    }
    Ok(())
}

pub fn look_ups(reader: &Reader, rows: &Rows, key: &Key, id: u64) -> Result<()> {
    let _context = Context((key, id));
    assert_eq!(reader.id_of(&key.to_real())?, rows.get(key).map(|r| r.id));
    let expected = rows.iter().find(|(_, row)| row.id == id);
    let expected = expected.map(|(key, row)| (key.clone(), *row));
    assert_eq!(reader.series(id)?.as_ref().map(plain), expected);
    Ok(())
}

pub fn sketches(reader: &Reader, rows: &Rows) -> Result<()> {
    let assert_near = |sketch: Sketch, exact: usize| {
        let (estimate, exact) = (sketch.estimate(), exact as u64);
        assert!(estimate.abs_diff(exact) <= exact / 30, "{estimate} {exact}");
    };
    assert_near(reader.series_sketch()?, rows.len());
    let mut names: Vec<_> = rows.keys().map(|key| &key.name).collect();
    names.dedup();
    names.retain(|name| !name.is_empty());
    assert_near(reader.name_sketch()?, names.len());
    Ok(())
}

/// Whole keys are compared for the first `most_keys` matches. Label names and cardinality, which
/// need them all, are compared only if there are no more.
pub fn answers(
    reader: &Reader,
    rows: &Rows,
    question: &Question,
    most_keys: usize,
) -> Result<Explanation> {
    let _context = Context(question);
    let selector = question.choice.selector();
    let after = question.after.as_ref().map(Key::to_real);
    let mut query = reader.select(&selector);
    query = question.during.into_iter().fold(query, Query::during);
    query = (question.not_seen_since.into_iter()).fold(query, Query::not_seen_since);
    query = after.iter().fold(query, Query::after);
    query = question.limit.into_iter().fold(query, Query::limit);

    let matches: Vec<_> = rows.iter().filter(|(k, r)| question.holds(k, r)).collect();
    let limit = question.limit.unwrap_or(usize::MAX);
    let first = &matches[..matches.len().min(limit)];
    series(query, first, most_keys)?;

    let listing = |texts: &BTreeSet<&str>, filter: &Filter| -> Vec<String> {
        let passing = texts.iter().filter(|t| !t.is_empty() && filter.holds(t));
        passing.take(limit).map(|text| text.to_string()).collect()
    };
    let (label, filter) = (&*question.label, &question.value_filter);
    let mut values = BTreeSet::from_iter(matches.iter().map(|(key, _)| key.get(label)));
    values.remove("");
    let listed = match label {
        NAME_LABEL => query.names(&filter.to_real())?,
        _ => query.label_values(label, &filter.to_real())?,
    };
    assert_eq!(listed, listing(&values, filter));
    assert_eq!(query.count_values(label)?, values.len() as u64);

    if matches.len() <= most_keys {
        let pairs = matches.iter().flat_map(|(key, _)| key.pairs());
        let (labels, filter) = (pairs.map(|pair| pair.0).collect(), &question.label_filter);
        assert_eq!(
            query.label_names(&filter.to_real())?,
            listing(&labels, filter)
        );
        assert_eq!(
            query.cardinality(question.top)?,
            cardinality(&matches, question.top)
        );
    }
    let explanation = query.explain()?;
    assert_eq!(explanation.results, first.len() as u64);
    Ok(explanation)
}

fn series(query: Query<'_>, expected: &Matches<'_>, most_keys: usize) -> Result<()> {
    let mut expected_ids: Vec<_> = expected.iter().map(|(_, row)| row.id).collect();
    expected_ids.sort_unstable();
    let mut ids = query.ids()?;
    ids.sort_unstable();
    assert_eq!(ids, expected_ids);
    assert_eq!(Vec::from_iter(query.id_iter()?), expected_ids);
    assert_eq!(query.count()?, expected.len() as u64);

    let mut found = query.series()?;
    for &(key, row) in expected.iter().take(most_keys) {
        assert_eq!(found.advance()?.map(plain), Some((key.clone(), *row)));
    }
    assert_eq!(found.advance()?.is_some(), expected.len() > most_keys);
    Ok(())
}

pub fn cardinality(matches: &Matches<'_>, top: usize) -> Cardinality {
    let mut labels = BTreeMap::<&str, BTreeMap<&str, u64>>::new();
    for (label, value) in matches.iter().flat_map(|(key, _)| key.pairs()) {
        *labels.entry(label).or_default().entry(value).or_default() += 1;
    }
    let (mut names, mut by_values, mut by_bytes, mut pairs) = (vec![], vec![], vec![], vec![]);
    for (&label, values) in &labels {
        by_values.push((label.to_owned(), values.len() as u64));
        let bytes = values.keys().map(|value| value.len() as u64).sum();
        by_bytes.push((label.to_owned(), bytes));
        for (&value, &count) in values {
            pairs.push((format!("{label}={value}"), count));
            names.extend((label == NAME_LABEL).then(|| (value.to_owned(), count)));
        }
    }
    let largest = |mut entries: Vec<(String, u64)>| {
        entries.sort_by(|a, b| (Reverse(a.1), &a.0).cmp(&(Reverse(b.1), &b.0)));
        entries.truncate(top);
        entries
    };
    Cardinality {
        series: matches.len() as u64,
        names: names.len() as u64,
        labels: labels.len() as u64,
        pairs: pairs.len() as u64,
        top_names: largest(names),
        top_labels: largest(by_values),
        top_labels_by_bytes: largest(by_bytes),
        top_pairs: largest(pairs),
    }
}
