//! Building a case's index, and timing its queries.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, ensure};
use labeldex::{DEFAULT_TENANT, Index, Options};
use serde_json::Value;

use crate::clock::clocked;
use crate::net::{Labeldex, Request};
use crate::report::median;
use crate::system::Product;
use crate::workload::library::Writer;
use crate::workload::random::mix;
use crate::workload::{self, BATCH_SIZE, Rows, SEEN_AT};

pub const REPEATS: usize = 21;
/// As many as a busy index merges at once, so a server that starts on them merges them all.
const SEGMENTS: u64 = 10;

/// Appends the series with this number.
pub trait Series: Fn(u64, &mut Rows) {}

impl<F: Fn(u64, &mut Rows)> Series for F {}

/// A value that no other number gives.
pub fn unique_value(number: u64) -> String {
    format!("{:016x}", mix(number))
}

pub fn unique_series(number: u64, rows: &mut Rows) {
    let (id, shard) = (unique_value(number), (number % 100).to_string());
    rows.push("request", &[("id", &id), ("shard", &shard)]);
}

fn batches(numbers: Range<u64>, series: impl Series) -> impl Iterator<Item = Rows> {
    workload::split(numbers, BATCH_SIZE).map(move |numbers| {
        let mut rows = Rows::default();
        numbers.for_each(|number| series(number, &mut rows));
        rows
    })
}

/// Makes an index of equal segments that have yet to be merged.
pub fn unmerged(folder: &Path, size: u64, series: impl Series) -> Result<Index> {
    let options = Options::new().background(false).head_size(1 << 30);
    let (index, mut writer) = (options.open(folder)?, Writer::default());
    for numbers in workload::split(0..size, size.div_ceil(SEGMENTS)) {
        for rows in batches(numbers, &series) {
            writer.write(&index, DEFAULT_TENANT, &rows, SEEN_AT)?;
        }
        index.flush()?;
    }
    Ok(index)
}

pub fn merged(folder: &Path, size: u64, series: impl Series) -> Result<Index> {
    let index = unmerged(folder, size, series)?;
    index.settle()?;
    Ok(index)
}

/// Remote writes of these series.
pub fn writes(numbers: Range<u64>, series: impl Series) -> Result<Vec<Request>> {
    let api = Product::LabeldexAsPrometheus.api()?;
    (batches(numbers, series).map(|rows| api.write(&rows))).collect()
}

/// Checks how many series the server holds, in all its tenants.
pub fn require_series(server: &Labeldex, due: u64) -> Result<()> {
    let held = server.metric("labeldex_series")?;
    ensure!(held == due, "the server holds {held} series, not {due}");
    Ok(())
}

/// Asks for the one series that has the [`unique_value`] of `number` as its `id`.
pub fn find_one(server: &Labeldex, number: u64) -> Result<()> {
    let id = unique_value(number);
    let request = Request::get("/api/v1/series", &[("match[]", &format!("{{id='{id}'}}"))]);
    let reply: Value = serde_json::from_slice(&server.send(&request)?)?;
    ensure!(
        strings_of(&reply["data"], "id") == [&*id],
        "asking for {id} gave {reply}"
    );
    Ok(())
}

/// One field of each object in a list.
pub fn strings_of<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    let objects = list.as_array().into_iter().flatten();
    (objects.map(|object| object[field].as_str().unwrap_or_default())).collect()
}

/// The median milliseconds that `ask` takes.
pub fn time(mut ask: impl FnMut() -> Result<()>) -> Result<f64> {
    let times = (0..REPEATS).map(|_| Ok(clocked(&mut ask)?.1 * 1e3));
    median(times.collect::<Result<_>>()?)
}

/// The reply, and the median milliseconds to its last byte. Every repeat must give the same.
pub fn time_request(server: &Labeldex, request: &Request) -> Result<(Vec<u8>, f64)> {
    let mut client = server.client()?;
    let reply = client.send(request)?.to_vec();
    let milliseconds = time(|| {
        ensure!(client.send(request)? == reply, "a repeat got another reply");
        Ok(())
    })?;
    Ok((reply, milliseconds))
}
