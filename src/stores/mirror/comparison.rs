//! Reads the whole store, loads what the index lacks, and saves what the store lacks.
//!
//! It goes a page at a time, and on from the same page after a failure.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::atomic::Ordering::Relaxed;

use roaring::RoaringTreemap;

use super::Rules;
use super::removals::{self, Removals};
use super::worker::{Link, WRITE_ROWS};
use crate::Result;
use crate::metrics::{Definition, MetricId, Metrics, Shelf};
use crate::stores::store::Change;
use crate::stores::{Intake, Part, Row};

/// The bad rows of one comparison that are logged.
const LOGGED_ROWS: u64 = 100;

/// Whether a comparison has ever finished with this store and these partitions.
pub(super) fn is_loaded(metrics: Metrics<'_>, rules: &Rules) -> Result<bool> {
    Ok(metrics.fact(&loaded_fact(rules))?.is_some())
}

fn loaded_fact(rules: &Rules) -> String {
    let partitions = rules.partitions.iter().flatten().map(|p| format!(" {p}"));
    format!("loaded {}{}", rules.name, String::from_iter(partitions))
}

pub(super) struct Comparison<'a> {
    /// The notes that asked for it.
    requests: Vec<u64>,
    /// What the index had at the start, sorted. None of it is loaded: if it is gone, it was removed.
    ours: Vec<MetricId>,
    /// The positions in `ours` of those that the store has as they are, and of the next to save.
    agreed: RoaringTreemap,
    next_save: usize,
    /// What is still to be read, from the end, and where in the last of it.
    parts: Vec<Part>,
    after: Option<Vec<u8>>,
    intake: Option<Intake<'a>>,
    removed: Removed,
    invalid: u64,
}

/// What the notes of removals say.
#[derive(Default)]
struct Removed {
    by_id: HashMap<MetricId, Removal>,
    last_note: u64,
    /// The notes from before the start that have yet to keep a row out.
    unneeded: HashSet<u64>,
}

struct Removal {
    note: u64,
    partition: i32,
    time: i64,
}

impl Removed {
    fn read_new_notes(&mut self, metrics: Metrics<'_>) -> Result<()> {
        let (known, mut last) = (self.last_note, self.last_note);
        metrics.visit_notes(Shelf::Removals, |note, text| {
            last = last.max(note);
            if note <= known {
                return Ok(());
            }
            for (id, row) in removals::read(text)? {
                let removal = Removal {
                    note,
                    partition: row.partition,
                    time: row.archived_at.unwrap_or(row.last_update),
                };
                if self.by_id.get(&id).is_none_or(|other| other.note < note) {
                    self.by_id.insert(id, removal);
                }
            }
            Ok(())
        })?;
        self.last_note = last;
        Ok(())
    }
}

impl<'a> Comparison<'a> {
    pub fn begin(metrics: Metrics<'a>, rules: &Rules, requests: Vec<u64>) -> Result<Self> {
        let (mut ours, mut partitions) = (Vec::new(), BTreeSet::new());
        for org in metrics.orgs()? {
            metrics.reader(org).for_each_definition(|definition| {
                ours.push(definition.id);
                partitions.insert(definition.partition);
                Result::<()>::Ok(())
            })?;
        }
        ours.sort_unstable();
        let mut removed = Removed::default();
        metrics.visit_notes(Shelf::Removals, |note, _| {
            removed.unneeded.insert(note);
            Ok(())
        })?;
        let parts = match &rules.partitions {
            Some(listed) => Vec::from_iter(listed.union(&partitions).map(|&p| Part::Partition(p))),
            None => vec![Part::All],
        };
        Ok(Self {
            requests,
            ours,
            agreed: RoaringTreemap::new(),
            next_save: 0,
            parts,
            after: None,
            intake: Some(Intake::new(metrics, rules.read_only)),
            removed,
            invalid: 0,
        })
    }

    /// Does a little more, and says whether that was the end.
    pub fn step(&mut self, link: &Link<'_>, removals: &mut Removals) -> Result<bool> {
        if let Some(&part) = self.parts.last() {
            let page = link.store.read(part, self.after.as_deref())?;
            (link.status.rows_read).fetch_add(page.rows.len() as u64, Relaxed);
            let stored = self.check(link, page.rows, removals);
            self.compare(link, &stored)?;
            self.parts.pop_if(|_| page.next.is_none());
            self.after = page.next;
            return Ok(false);
        }
        if !link.rules.read_only && self.next_save < self.ours.len() {
            let rest = self.next_save..self.ours.len();
            let missing = rest.filter(|&at| !self.agreed.contains(at as u64));
            let missing: Vec<_> = missing.take(WRITE_ROWS).collect();
            link.save(missing.iter().map(|&at| self.ours[at]))?;
            self.next_save = missing.last().map_or(self.ours.len(), |last| last + 1);
            return Ok(false);
        }
        self.finish(link).map(|()| true)
    }

    fn check(
        &mut self,
        link: &Link<'_>,
        rows: Vec<Result<Row, String>>,
        removals: &mut Removals,
    ) -> Vec<Definition> {
        let mut stored = Vec::with_capacity(rows.len());
        let public_org = link.metrics.options().public_org;
        for row in rows {
            match row.and_then(|row| Ok((row.definition(public_org)?, row.id))) {
                Ok((definition, id)) => {
                    if id != definition.id.to_string() {
                        removals.aliases.insert(definition.id, id);
                    }
                    stored.push(definition);
                }
                Err(cause) => {
                    self.invalid += 1;
                    link.status.rows_invalid.fetch_add(1, Relaxed);
                    if self.invalid <= LOGGED_ROWS {
                        tracing::warn!(store = link.rules.name, cause, "skipped a bad row");
                    }
                }
            }
        }
        stored
    }

    fn compare(&mut self, link: &Link<'_>, stored: &[Definition]) -> Result<()> {
        let Some(intake) = &mut self.intake else {
            return Ok(());
        };
        let rules = link.rules;
        link.seat.catch_up()?;
        self.removed.read_new_notes(link.metrics)?;
        let mut strays = Vec::new();
        let current = intake.add(stored, |stored| {
            let removal = self.removed.by_id.get(&stored.id);
            // Where others write the store, a later point has brought the metric back.
            let removal = removal.filter(|it| !rules.read_only || stored.last_update.0 <= it.time);
            if let Some(removal) = removal {
                self.removed.unneeded.remove(&removal.note);
                strays.extend(
                    (removal.partition != stored.partition)
                        .then_some((stored.id, stored.partition)),
                );
            }
            removal.is_none()
                && self.ours.binary_search(&stored.id).is_err()
                && (rules.partitions.as_ref()).is_none_or(|own| own.contains(&stored.partition))
        })?;
        if rules.read_only {
            return Ok(());
        }
        let interval = link.metrics.options().save_interval();
        for (stored, current) in stored.iter().zip(current) {
            let Some(current) = current else { continue };
            if current.partition != stored.partition {
                strays.push((stored.id, stored.partition));
            } else if current.last_update.0 <= stored.last_update.0.saturating_add(interval)
                && let Ok(at) = self.ours.binary_search(&stored.id)
            {
                self.agreed.insert(at as u64);
            }
        }
        let strays = strays.into_iter().map(|(id, p)| removals::of(id, p));
        removals::note(link.metrics, &strays.collect::<Vec<_>>())
    }

    fn finish(&mut self, link: &Link<'_>) -> Result<()> {
        let (metrics, rules) = (link.metrics, link.rules);
        if let Some(intake) = self.intake.take() {
            let loaded = intake.finish()?;
            link.status.rows_loaded.fetch_add(loaded.created, Relaxed);
            let (store, invalid) = (&rules.name, self.invalid);
            let (known, stale, loaded) = (loaded.known, loaded.stale, loaded.created);
            tracing::info!(store, loaded, known, stale, invalid, "read the store");
        }
        if rules.read_only {
            let unneeded = self.removed.unneeded.iter().copied().collect();
            metrics.drop_notes(Shelf::Removals, unneeded)?;
        } else if rules.has_archive {
            copy_archive_once(link)?;
        }
        if !is_loaded(metrics, rules)? {
            metrics.set_fact(&loaded_fact(rules), Vec::new())?;
        }
        metrics.drop_notes(Shelf::Comparisons, self.requests.clone())
    }
}

/// Later additions to the archive are among the removals.
fn copy_archive_once(link: &Link<'_>) -> Result<()> {
    let (metrics, fact) = (link.metrics, format!("archive {}", link.rules.name));
    if metrics.fact(&fact)?.is_some() {
        return Ok(());
    }
    let mut changes = Vec::new();
    for org in metrics.orgs()? {
        metrics.reader(org).for_each_archived(|definition, time| {
            let archived_at = Some(time.0);
            changes.push(Change::Archive(Row {
                archived_at,
                ..definition.into()
            }));
            match changes.len() {
                WRITE_ROWS.. => link.write(changes.drain(..)),
                _ => Ok(()),
            }
        })?;
    }
    link.write(changes)?;
    metrics.set_fact(&fact, Vec::new())
}
