//! Reads: a selector resolves to label sets, those to datasets, and those to blocks.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use labeldex_format::key;

use super::assemble::{Assembler, Projection};
use super::postings::{Postings, Window};
use super::rows::{self, BLOCKS, SETS, Scan, malformed, text};
use super::sets::{self, Filter};
use super::stored::{Finder, Stored};
use super::{Block, Catalog};
use crate::engine::Core;
use crate::error::{Error, ErrorKind, Result};
use crate::model::TimeRange;
use crate::query::{Bounds, Selector, Work};

/// Every name is repeated for every label set of an answer.
const MAX_NAMES: usize = 32;

/// A question about the datasets that some tenants see. Each answer is from one snapshot.
///
/// A dataset matches if one of its label sets passes every matcher. A set that lacks a label fails
/// `=` and `=~` and passes `!=` and `!~`, whatever the value. [The module](super) has an example.
#[derive(Clone)]
#[must_use]
pub struct BlockQuery<'a> {
    core: &'a Core,
    /// Sorted and distinct.
    tenants: Vec<String>,
    selector: &'a Selector,
    time: TimeRange,
    bounds: Bounds<'a>,
    max_results: usize,
}

impl<'a> Catalog<'a> {
    /// Starts a query over all time.
    pub fn select(
        self,
        tenants: impl IntoIterator<Item = impl AsRef<str>>,
        selector: &'a Selector,
    ) -> BlockQuery<'a> {
        let mut tenants = Vec::from_iter(tenants.into_iter().map(|own| own.as_ref().to_owned()));
        tenants.sort_unstable();
        tenants.dedup();
        BlockQuery {
            core: self.core,
            tenants,
            selector,
            time: TimeRange::ALL,
            bounds: Bounds::default(),
            max_results: usize::MAX,
        }
    }

    /// Those of the blocks that exist, whole and in the order of `ids`.
    pub fn get(self, tenant: &str, shard: u32, ids: &[impl AsRef<str>]) -> Result<Vec<Block>> {
        gather(|keep| self.for_each_of((tenant, shard), ids, keep))
    }

    /// The same, one block at a time.
    pub(crate) fn for_each_of<E: From<Error>>(
        self,
        (tenant, shard): (&str, u32),
        ids: &[impl AsRef<str>],
        mut visit: impl FnMut(Block) -> Result<(), E>,
    ) -> Result<(), E> {
        let snapshot = self.core.snapshot();
        let (mut finder, mut assembler) = (Finder::new(&snapshot), Assembler::new(&snapshot));
        for id in ids {
            if let Some(stored) = finder.find((tenant, shard, id.as_ref()))? {
                visit(assembler.whole(&stored)?)?;
            }
        }
        Ok(())
    }

    /// Calls `visit` with every block of one snapshot, by tenant, partition, shard and id, in
    /// bounded memory. It stops at the first error.
    pub fn for_each<E: From<Error>>(
        self,
        mut visit: impl FnMut(Block) -> Result<(), E>,
    ) -> Result<(), E> {
        let snapshot = self.core.snapshot();
        let mut assembler = Assembler::new(&snapshot);
        for tenant in rows::tenants(&snapshot, BLOCKS)? {
            let mut scan = Scan::new(&snapshot, &rows::space(BLOCKS, tenant), b"")?;
            while let Some(entry) = scan.advance()? {
                visit(assembler.whole(&Stored::decode(tenant, entry)?)?)?;
            }
        }
        Ok(())
    }
}

impl<'a> BlockQuery<'a> {
    /// Keeps the datasets that start by the range's end and end at or after its start, in blocks
    /// that do too. The times in blocks' ids play no part. As in Pyroscope, a range that ends
    /// before it starts is put to the same test.
    pub fn during(mut self, time: TimeRange) -> Self {
        self.time = time;
        self
    }

    /// Fails with [`TimedOut`](ErrorKind::TimedOut) once this instant has passed.
    pub fn deadline(mut self, deadline: Instant) -> Self {
        self.bounds.deadline = Some(deadline);
        self
    }

    /// Fails with [`Cancelled`](ErrorKind::Cancelled) once `flag` is set.
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.bounds.cancelled = Some(flag);
        self
    }

    /// Fails with [`LimitExceeded`](ErrorKind::LimitExceeded) if the answer would have more than
    /// this many datasets or rows.
    pub fn max_results(mut self, count: usize) -> Self {
        self.max_results = count;
        self
    }

    /// The blocks with a matching dataset, by tenant, shard and id, each with only those datasets.
    /// These have their matching label sets, cut down to `names`, or none if there are no names.
    /// There may be up to 32.
    pub fn blocks(&self, names: &[&str]) -> Result<Vec<Block>> {
        gather(|keep| self.for_each_block(names, keep))
    }

    /// The same, one block at a time.
    pub(crate) fn for_each_block<E: From<Error>>(
        &self,
        names: &[&str],
        mut visit: impl FnMut(Block) -> Result<(), E>,
    ) -> Result<(), E> {
        let (filter, spaces, work) = self.prepare(names)?;
        let snapshot = self.core.snapshot();
        let (mut sets, mut places) = (Vec::new(), Vec::new());
        for (owner, space) in &spaces {
            let own = sets::select(&snapshot, space, &filter, self.bounds)?;
            if !own.is_empty() {
                let numbers = own.iter().map(|set| set.number);
                let postings = Postings::new(&snapshot, owner, self.window())?;
                let spend = |rows| work.spend(rows as u64);
                postings.places(numbers, &mut places, self.max_results, spend)?;
                self.check_results(places.len())?;
                sets.extend(own);
            }
        }
        sets.sort_unstable_by_key(|set| set.number);
        places.sort_unstable();
        places.dedup();

        let projection = Projection { sets: &sets, names };
        let (mut finder, mut assembler) = (Finder::new(&snapshot), Assembler::new(&snapshot));
        for places in places.chunk_by(|a, b| a.block() == b.block()) {
            work.spend(16 * places.len() as u64)?;
            let block = finder.find(places[0].block())?.ok_or_else(malformed)?;
            let datasets = block.datasets_at(places.iter().map(|place| place.position));
            visit(assembler.assemble(&block, datasets, Some(&projection))?)?;
        }
        Ok(())
    }

    /// The distinct rows of values that the matching label sets have for `names`, sorted. A value
    /// is empty where a set lacks the label. There may be up to 32 names.
    pub fn labels(&self, names: &[&str]) -> Result<Vec<Vec<String>>> {
        gather(|keep| self.for_each_row(names, keep))
    }

    /// The same, one row at a time.
    pub(crate) fn for_each_row<E: From<Error>>(
        &self,
        names: &[&str],
        mut visit: impl FnMut(Vec<String>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (filter, spaces, work) = self.prepare(names)?;
        let snapshot = self.core.snapshot();
        // A candidate is where its values start, its owner's postings, and its set.
        let (mut owners, mut values, mut candidates) = (Vec::new(), Vec::new(), Vec::new());
        for (owner, space) in spaces.iter().filter(|_| !names.is_empty()) {
            let sets = sets::select(&snapshot, space, &filter, self.bounds)?;
            candidates.reserve(sets.len());
            values.reserve(sets.len() * names.len());
            for set in &sets {
                work.spend(names.len() as u64)?;
                candidates.push((values.len(), owners.len(), set.number));
                values.extend(names.iter().map(|name| set.get(name).unwrap_or_default()));
            }
            if !sets.is_empty() {
                owners.push(Postings::new(&snapshot, owner, self.window())?);
            }
        }
        let row = |start: usize| &values[start..start + names.len()];
        let compare = |a: usize, b: usize| {
            let mut orders = row(a).iter().zip(row(b)).map(|(a, b)| key::order(a, b));
            (orders.find(|order| order.is_ne())).unwrap_or(std::cmp::Ordering::Equal)
        };
        // The sets come in sorted runs, which a merge sort makes use of.
        candidates.sort_by(|a, b| compare(a.0, b.0));

        let distinct = Vec::from_iter(candidates.chunk_by(|a, b| compare(a.0, b.0).is_eq()));
        let samples = owners.iter().map(|own| own.sample(distinct.len()));
        let samples = samples.collect::<Result<Vec<_>>>()?;

        let mut count = 0;
        for same in distinct {
            for &(start, owner, set) in same {
                work.spend(16)?;
                if samples[owner].binary_search(&set).is_ok() || owners[owner].has(set)? {
                    count += 1;
                    self.check_results(count)?;
                    let mut values = Vec::with_capacity(names.len());
                    for value in row(start) {
                        values.push(text(value)?.to_owned());
                    }
                    visit(values)?;
                    break;
                }
            }
        }
        Ok(())
    }

    fn prepare(&self, names: &[&str]) -> Result<(Filter<'a>, Vec<Owner<'_>>, Work<'a>)> {
        if self.tenants.is_empty() {
            return Err(Error::invalid("a query needs at least one tenant"));
        }
        if names.len() > MAX_NAMES {
            let message = format!("a query may ask for at most {MAX_NAMES} labels");
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        let named = self.tenants.iter().filter(|tenant| !tenant.is_empty());
        let owners = named.map(String::as_str).chain([""]);
        let spaces = owners.map(|owner| (owner, rows::space(SETS, owner)));
        let filter = Filter::new(self.selector)?;
        Ok((filter, spaces.collect(), Work::new(self.bounds)))
    }

    fn window(&self) -> Window<'_> {
        let (time, tenants) = (self.time, Some(&self.tenants[..]));
        Window { time, tenants }
    }

    fn check_results(&self, count: usize) -> Result<()> {
        if count > self.max_results {
            let message = format!("more than {} results; narrow the query", self.max_results);
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        Ok(())
    }
}

/// All that `walk` visits.
fn gather<T>(walk: impl FnOnce(&mut dyn FnMut(T) -> Result<()>) -> Result<()>) -> Result<Vec<T>> {
    let mut items = Vec::new();
    walk(&mut |item| {
        items.push(item);
        Ok(())
    })?;
    Ok(items)
}

/// A tenant, and the space of its label sets.
type Owner<'a> = (&'a str, Vec<u8>);

impl fmt::Debug for BlockQuery<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockQuery")
            .field("tenants", &self.tenants)
            .field("selector", &self.selector)
            .field("time", &self.time)
            .finish_non_exhaustive()
    }
}
