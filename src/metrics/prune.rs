//! Removes the series whose definitions are all stale by the index rules.
//!
//! The search reads a snapshot and holds nothing up. Each row is judged again as it goes: a bound
//! by the engine, as the delete is applied, and an exact time in memory, where the row is marked
//! as doomed. A point that finds that mark waits for the one step, and then creates its row afresh.

use std::collections::BTreeMap;

use labeldex_format::command::Command;
use xxhash_rust::xxh3::xxh3_64;

use super::row::{Contents, Decoder, Row, Space, millis};
use super::time::is_in_range;
use super::{Definition, Invalid, Metrics, Reader, UnixSeconds};
use crate::engine::id_set;
use crate::error::Result;
use crate::query::Selector;

/// About how many rows go in one entry of the log, which other writes wait behind.
const STEP: usize = 8192;

struct Stale {
    /// Of its series name. Two series that share one are only spared together.
    series_hash: u64,
    id: u64,
    cut_off: i64,
    is_exact: bool,
}

impl Metrics<'_> {
    /// Removes every series whose definitions were all last updated longer before `now` than its
    /// [index rule](super::Options::index_rules) allows, and returns them. A series that gets a
    /// point meanwhile stays.
    ///
    /// A `now` that no point could have is refused: one in milliseconds would prune everything.
    pub fn prune(self, now: UnixSeconds) -> Result<Vec<Definition>> {
        let mut pruned = Vec::new();
        self.prune_in_term(now, None, Some(&mut pruned))?;
        Ok(pruned)
    }

    /// Returns how many definitions went. None goes in another term than the one given.
    pub(crate) fn prune_in_term(
        self,
        UnixSeconds(now): UnixSeconds,
        term: Option<u64>,
        mut listing: Option<&mut Vec<Definition>>,
    ) -> Result<u64> {
        self.engine.check_writable()?;
        if !is_in_range(now) {
            return Err(Invalid::Time.into());
        }
        let mut count = 0;
        for space in Space::all(&self.engine.snapshot(), &Contents::DEFINITIONS)? {
            let reader = self.reader(space.org);
            let stale = reader.stale_series(space, now)?;
            let mut rest = &stale[..];
            while let Some(last) = rest.get(STEP).or(rest.last()) {
                let step;
                (step, rest) =
                    rest.split_at(rest.partition_point(|row| row.series_hash <= last.series_hash));
                count += reader.prune_step(space, step, term, listing.as_deref_mut())?;
            }
        }
        Ok(count)
    }
}

impl Reader<'_> {
    /// The rows of the series that have only stale ones, series by series.
    fn stale_series(&self, space: Space, now: i64) -> Result<Vec<Stale>> {
        let rules = &self.metrics.options().index_rules;
        let Some(shortest) = rules.shortest_max_stale() else {
            return Ok(Vec::new());
        };
        let (mut decoder, mut name, mut stale) = (Decoder::default(), String::new(), Vec::new());
        let mut stale_ids = roaring::RoaringTreemap::new();
        self.visit_rows(space, &Selector::all(), |row| {
            if self.is_updated_since(row, now.saturating_sub(shortest))? {
                return Ok(());
            }
            let series = decoder.read(row)?.series_name(&mut name);
            let updated = self.metrics.last_update(row, now)?;
            if let Some(cut_off) = rules.cut_off(series, now).filter(|&t| updated.at_most < t) {
                stale_ids.insert(row.id()?);
                stale.push(Stale {
                    series_hash: xxh3_64(series.as_bytes()),
                    id: row.id()?,
                    cut_off,
                    is_exact: updated.is_exact,
                });
            }
            Ok(())
        })?;
        if stale.is_empty() {
            return Ok(stale);
        }
        stale.sort_unstable_by_key(|row| row.series_hash);
        let mut spared = std::collections::HashSet::new();
        self.visit_rows(space, &Selector::all(), |row| {
            if !stale_ids.contains(row.id()?) {
                let hash = xxh3_64(decoder.read(row)?.series_name(&mut name).as_bytes());
                if (stale.binary_search_by_key(&hash, |row| row.series_hash)).is_ok() {
                    spared.insert(hash);
                }
            }
            Ok(())
        })?;
        stale.retain(|row| !spared.contains(&row.series_hash));
        Ok(stale)
    }

    fn prune_step(
        &self,
        space: Space,
        stale: &[Stale],
        term: Option<u64>,
        listing: Option<&mut Vec<Definition>>,
    ) -> Result<u64> {
        let (metrics, recent) = (self.metrics, &self.metrics.state.recent);
        let pardon = |row: &Stale| recent.change(row.id, |entry| entry.is_doomed = false);
        let doom = |row: &Stale| {
            recent.change(row.id, |entry| {
                entry.is_doomed = i64::from(entry.latest) < row.cut_off;
                entry.is_doomed
            })
        };
        let _pruning = metrics.state.pruning.lock();
        let mut doomed = Vec::new();
        for series in stale.chunk_by(|a, b| a.series_hash == b.series_hash) {
            match series.iter().all(doom) {
                true => doomed.extend(series),
                false => series.iter().for_each(pardon),
            }
        }
        let outcome = self.delete_doomed(space, &doomed, term, listing);
        doomed.into_iter().for_each(pardon);
        outcome
    }

    fn delete_doomed(
        &self,
        space: Space,
        doomed: &[&Stale],
        term: Option<u64>,
        listing: Option<&mut Vec<Definition>>,
    ) -> Result<u64> {
        if doomed.is_empty() {
            return Ok(0);
        }
        let mut by_condition = BTreeMap::<_, Vec<_>>::new();
        for row in doomed {
            let unless_seen_since = (!row.is_exact).then(|| millis(row.cut_off));
            by_condition
                .entry(unless_seen_since)
                .or_default()
                .push(row.id);
        }
        let deletes = (by_condition.into_iter()).map(|(unless_seen_since, ids)| Command::Delete {
            ids: id_set(ids),
            unless_seen_since,
        });
        let commands = Vec::from_iter(term.map(Command::Fence).into_iter().chain(deletes));
        let count = self.metrics.engine.commit(&commands)?.deleted;

        let (latest, mut gone) = (self.metrics.engine.snapshot(), Vec::new());
        for row in doomed {
            gone.extend((!latest.has_id(row.id)?).then_some(row.id));
        }
        if let Some(listing) = listing {
            let mut decoder = Decoder::default();
            for &id in &gone {
                if let Some(row) = Row::with_id(&self.snapshot, space, id)? {
                    listing.push(self.metrics.definition(row, decoder.read(row)?, self.now)?);
                }
            }
        }
        self.metrics.forget(gone);
        Ok(count)
    }
}
