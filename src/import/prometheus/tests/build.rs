//! Writes small blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::import::testing::{string, varint, write};

#[derive(Clone, Default)]
pub(super) struct Series {
    pub(super) labels: Vec<(Vec<u8>, Vec<u8>)>,
    pub(super) chunks: Vec<(i64, i64)>,
    pub(super) deleted: Vec<(i64, i64)>,
}

/// `labels` is as in `__name__=up job=a`.
pub(super) fn series(labels: &str, chunks: &[(i64, i64)]) -> Series {
    let pairs = labels.split(' ').map(|pair| pair.split_once('=').unwrap());
    Series {
        labels: pairs.map(|(n, v)| (n.into(), v.into())).collect(),
        chunks: chunks.into(),
        deleted: Vec::new(),
    }
}

pub(super) fn ulid(number: u8) -> String {
    format!("01JWS713P2E4MQW7T643GYG{number:03}")
}

fn signed(value: i64) -> Vec<u8> {
    varint(((value << 1) ^ (value >> 63)) as u64)
}

fn summed(body: &[u8]) -> Vec<u8> {
    [body, &crc32c::crc32c(body).to_be_bytes()].concat()
}

fn record(count: usize, items: &[u8]) -> Vec<u8> {
    let body = [&(count as u32).to_be_bytes(), items].concat();
    [&(body.len() as u32).to_be_bytes()[..], &summed(&body)].concat()
}

fn pad(bytes: &mut Vec<u8>, alignment: usize) {
    bytes.resize(bytes.len().next_multiple_of(alignment), 0);
}

/// Writes block `number` in `folder`. `extra` adds to or replaces members of its `meta.json`.
pub(super) fn block(
    folder: &Path,
    number: u8,
    format: u8,
    all: &[Series],
    extra: Value,
) -> PathBuf {
    let mut index = vec![0xba, 0xaa, 0xd7, 0x00, format];
    let labels = all.iter().flat_map(|series| &series.labels);
    let symbols: BTreeSet<_> = labels.flat_map(|(name, value)| [name, value]).collect();
    let (mut table, mut references) = (Vec::new(), BTreeMap::new());
    for (number, &symbol) in symbols.iter().enumerate() {
        let reference = if format == 1 {
            13 + table.len()
        } else {
            number
        };
        references.insert(symbol, varint(reference as u64));
        table.extend(string(symbol));
    }
    index.extend(record(symbols.len(), &table));

    let series_start = index.len();
    let (mut postings, mut tombstones) = (Vec::new(), Vec::new());
    let alignment = if format == 1 { 1 } else { 16 };
    for series in all {
        pad(&mut index, alignment);
        let reference = index.len() / alignment;
        let mut body = varint(series.labels.len() as u64);
        for (name, value) in &series.labels {
            body.extend(references[name].iter().chain(&references[value]));
        }
        body.extend(varint(series.chunks.len() as u64));
        let mut previous: Option<i64> = None;
        for &(start, end) in &series.chunks {
            body.extend(previous.map_or(signed(start), |last| varint((start - last) as u64)));
            body.extend([varint((end - start) as u64), varint(8)].concat());
            previous = Some(end);
        }
        index.extend([varint(body.len() as u64), summed(&body)].concat());
        postings.extend((reference as u32).to_be_bytes());
        for &(start, end) in &series.deleted {
            tombstones.push([varint(reference as u64), signed(start), signed(end)].concat());
        }
    }

    // As Prometheus 3 writes it: without label indices.
    let postings_start = index.len();
    pad(&mut index, 4);
    let list = varint(index.len() as u64);
    index.extend(record(all.len(), &postings));
    let table_start = index.len();
    index.extend(record(1, &[&[2, 0, 0], &list[..]].concat()));
    let contents = [
        5,
        series_start,
        postings_start,
        table_start,
        postings_start,
        table_start,
    ];
    index.extend(summed(
        contents.map(|at| (at as u64).to_be_bytes()).as_flattened(),
    ));

    let chunks = all.iter().flat_map(|series| &series.chunks);
    let mut meta = json!({
        "version": 1,
        "ulid": ulid(number),
        "minTime": chunks.clone().map(|chunk| chunk.0).min().unwrap_or(0),
        "maxTime": chunks.map(|chunk| chunk.1 + 1).max().unwrap_or(0),
        "stats": {"numSeries": all.len(), "numTombstones": tombstones.len()},
    });
    for (name, value) in extra.as_object().into_iter().flatten() {
        meta[name] = value.clone();
    }
    let path = folder.join(ulid(number));
    write(path.join("index"), index);
    write(path.join("meta.json"), meta.to_string());
    // They come in no order.
    tombstones.reverse();
    let header = vec![0x01, 0x30, 0xba, 0x30, 1];
    write(
        path.join("tombstones"),
        [header, summed(&tombstones.concat())].concat(),
    );
    path
}
