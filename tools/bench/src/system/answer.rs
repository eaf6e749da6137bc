//! Results reduced to a form that is the same on every system. The Go driver computes it too.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh64::{Xxh64, xxh64};

use crate::workload::query::{Found, Query};

/// The size of a result, and the wrapping sum of its items' hashes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    pub count: u64,
    pub digest: u64,
}

impl Answer {
    pub fn of_count(count: u64) -> Self {
        Self { count, digest: 0 }
    }

    pub fn of_hashes(hashes: impl IntoIterator<Item = u64>) -> Self {
        hashes.into_iter().fold(Self::default(), |sum, hash| Self {
            count: sum.count + 1,
            digest: sum.digest.wrapping_add(hash),
        })
    }

    pub fn of_strings<'a>(strings: impl IntoIterator<Item = &'a str>) -> Self {
        Self::of_hashes(strings.into_iter().map(|text| xxh64(text.as_bytes(), 0)))
    }
}

/// Hashes a series, given its labels in order.
pub fn hash_series<'a>(name: &str, labels: impl Iterator<Item = (&'a str, &'a str)>) -> u64 {
    let mut hasher = Xxh64::new(0);
    hasher.update(name.as_bytes());
    for part in labels.flat_map(|(label, value)| ["\0", label, "\0", value]) {
        hasher.update(part.as_bytes());
    }
    hasher.digest()
}

/// Times `find` on each query, then digests the results with `hash_of`.
pub fn ask_each<Id: Clone>(
    queries: &[Query],
    find: impl Fn(&Query) -> Result<Found<Id>>,
    mut hash_of: impl FnMut(Id) -> Result<u64>,
) -> Result<Vec<(Duration, Answer)>> {
    let mut results = Vec::with_capacity(queries.len());
    for query in queries {
        let start = Instant::now();
        let found = find(query).with_context(|| format!("asking {query}"))?;
        // Keeping a copy frees the original, so the next query does not pay for fresh pages.
        results.push((start.elapsed(), found.clone()));
    }
    results
        .into_iter()
        .map(|(time, found)| Ok((time, digest(found, &mut hash_of)?)))
        .collect()
}

fn digest<Id>(found: Found<Id>, hash_of: impl FnMut(Id) -> Result<u64>) -> Result<Answer> {
    Ok(match found {
        Found::Count(count) => Answer::of_count(count),
        Found::Ids(ids) => {
            Answer::of_hashes(ids.into_iter().map(hash_of).collect::<Result<Vec<_>>>()?)
        }
        Found::Strings(strings) => Answer::of_strings(strings.iter().map(String::as_str)),
    })
}
