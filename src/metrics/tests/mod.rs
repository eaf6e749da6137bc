//! Tests of the model through its API.

mod examples;
mod limits;
mod naive;
mod random;
mod saving;
mod scale;

use std::cell::Cell;

use super::batch::split_series;
use super::{
    Batch, Glob, MetricData, MetricId, Most, Options, Point, Reader, Receipt, TagQuery, UnixSeconds,
};
use crate::{Index, Result};

thread_local! {
    static NOW: Cell<i64> = const { Cell::new(1_000_000) };
}

/// Options whose wall clock is [`NOW`].
fn options() -> Options {
    let mut options = Options::new();
    options.clock = || UnixSeconds(NOW.get());
    options
}

fn in_memory(options: Options) -> Result<Index> {
    crate::Options::new().metrics(options).in_memory()
}

/// Writes points given as a series name, an interval and a time.
fn add(index: &Index, org: u32, points: &[(&str, i64, i64)]) -> Result<Vec<Receipt>> {
    let mut batch = Batch::new();
    for &(series, interval, time) in points {
        let (name, tags) = split_series(series);
        batch.push(&MetricData::raw(org, name, interval, time).tags(&tags))?;
    }
    index.metrics().add_or_update(&batch)
}

fn point(id: MetricId, time: i64, partition: i32) -> Point {
    Point::new(id, UnixSeconds(time), partition).unwrap()
}

fn glob(text: &str) -> Glob {
    text.parse().unwrap()
}

/// The matching paths, with `!` after a leaf and `/` after a branch.
fn find(reader: &Reader<'_>, pattern: &str, from: i64) -> Vec<String> {
    let nodes = reader
        .find(&glob(pattern), Some(UnixSeconds(from)))
        .unwrap();
    let marked = |node: super::Node| {
        let leaf = if node.is_leaf() { "!" } else { "" };
        [&*node.path, leaf, if node.has_children { "/" } else { "" }].concat()
    };
    nodes.into_iter().map(marked).collect()
}

/// Expressions with a space between each two.
fn query(expressions: &str) -> TagQuery {
    TagQuery::new(expressions.split(' ')).unwrap()
}

fn series(reader: &Reader<'_>, query: &TagQuery) -> Vec<String> {
    let nodes = reader.find_by_tag(query).unwrap();
    nodes.into_iter().map(|node| node.path).collect()
}
