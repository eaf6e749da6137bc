//! The mirror's thread: it connects, and does a little of each kind of work in every round.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use super::comparison::Comparison;
use super::meta::Meta;
use super::queue::Queue;
use super::removals::Removals;
use super::{Connect, Reign, Rules, Seat, Status};
use crate::Result;
use crate::metrics::{MetricId, Metrics, Shelf};
use crate::stores::store::Change;
use crate::stores::{Part, Store};

/// The saves of one round.
pub(super) const WRITE_ROWS: usize = 5000;
/// After a round with nothing to do, and after the first of several failures.
const PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How long a connection goes unused before it is tested.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

/// The index and a connection to the store.
pub(super) struct Link<'a> {
    pub metrics: Metrics<'a>,
    pub store: &'a dyn Store,
    pub seat: &'a dyn Seat,
    pub rules: &'a Rules,
    pub status: &'a Status,
}

impl Link<'_> {
    /// Saves those of `ids` that the index has now.
    pub fn save(&self, ids: impl Iterator<Item = MetricId>) -> Result<()> {
        let mut ids: Vec<_> = ids.collect();
        ids.sort_unstable();
        ids.dedup();
        if ids.is_empty() {
            return Ok(());
        }
        self.seat.catch_up()?;
        let live = self.metrics.look_up(ids)?.into_iter().flatten();
        self.write(live.map(|definition| Change::Save(definition.into())))
    }

    pub fn write(&self, changes: impl IntoIterator<Item = Change>) -> Result<()> {
        let (changes, too_large): (Vec<_>, _) =
            changes.into_iter().partition(|change| match change {
                Change::Save(row) | Change::Archive(row) => self.store.can_hold(row),
                Change::Delete(_) => true,
            });
        if !changes.is_empty() {
            self.store.write(&changes)?;
        }
        self.refuse(too_large.len(), "definitions");
        for change in changes {
            let count = match change {
                Change::Save(_) => &self.status.rows_saved,
                Change::Delete(_) => &self.status.rows_deleted,
                Change::Archive(_) => &self.status.rows_archived,
            };
            count.fetch_add(1, Relaxed);
        }
        Ok(())
    }

    pub fn refuse(&self, count: usize, things: &str) {
        if count > 0 {
            self.status.rows_refused.fetch_add(count as u64, Relaxed);
            let store = &self.rules.name;
            tracing::warn!(
                store,
                count,
                "left out {things} that are too large for the store"
            );
        }
    }
}

pub(super) struct Worker<'a> {
    metrics: Metrics<'a>,
    queue: &'a Queue,
    seat: Box<dyn Seat>,
    connect: Connect,
    store: Option<Box<dyn Store>>,
    probed: Option<Instant>,
    leading: Option<Leading<'a>>,
    /// How many removals each note holds, so that a backlog is not read again in every round.
    note_sizes: BTreeMap<u64, u64>,
}

/// The work that one node does for all.
#[derive(Default)]
struct Leading<'a> {
    reign: Reign,
    /// Whether a comparison has begun since saves were last lost with a node.
    has_compared: bool,
    comparison: Option<Comparison<'a>>,
    removals: Removals,
    meta: Meta,
}

impl<'a> Worker<'a> {
    pub fn new(
        metrics: Metrics<'a>,
        queue: &'a Queue,
        seat: Box<dyn Seat>,
        connect: Connect,
    ) -> Self {
        Self {
            metrics,
            queue,
            seat,
            connect,
            store: None,
            probed: None,
            leading: None,
            note_sizes: BTreeMap::new(),
        }
    }

    pub fn run(mut self) {
        let (queue, mut pause, mut warned) = (self.queue, PAUSE, None::<Instant>);
        let store = &queue.rules.name;
        loop {
            let is_last = queue.is_stopping.load(Relaxed);
            match self.round() {
                Ok(was_busy) => {
                    if warned.take().is_some() {
                        tracing::info!(store, "the store is being kept in step again");
                    }
                    pause = PAUSE;
                    if was_busy {
                        continue;
                    }
                }
                Err(error) => {
                    if warned.is_none_or(|when| when.elapsed() >= BETWEEN_WARNINGS) {
                        warned = Some(Instant::now());
                        let error = error.to_string();
                        tracing::warn!(store, error, "cannot keep the store in step; retrying");
                    }
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            }
            if is_last {
                return;
            }
            let until = Instant::now() + pause;
            while Instant::now() < until && !queue.is_stopping.load(Relaxed) {
                std::thread::sleep(PAUSE);
            }
        }
    }

    /// Says whether there may be more to do at once.
    pub fn round(&mut self) -> Result<bool> {
        let (queue, status) = (self.queue, &self.queue.status);
        let outcome = self.note_losses().and_then(|()| self.use_store());
        if outcome.is_err() {
            status.failures.fetch_add(1, Relaxed);
            // A new connection also finds nodes that have moved, and tables that were dropped.
            (self.store, self.probed) = (None, None);
        }
        status.is_up.store(outcome.is_ok(), Relaxed);
        let is_comparing = (self.leading.as_ref()).is_some_and(|it| it.comparison.is_some());
        status.is_comparing.store(is_comparing, Relaxed);
        // A note that came between the review and its verdict would pass for done.
        let _turn = queue.settling.lock();
        let has_notes = self.review_notes()?;
        let is_idle = matches!(outcome, Ok(false)) && !has_notes;
        status.is_idle.store(is_idle, SeqCst);
        outcome
    }

    /// Hands to the leader what only it can mend. This needs no store.
    fn note_losses(&self) -> Result<()> {
        let queue = self.queue;
        queue.settle()?;
        // While the queue is full, more is being lost, and one request will do for all of it.
        if queue.len() < queue.rules.queue_size && queue.has_lost_saves.load(SeqCst) {
            queue.status.is_idle.store(false, SeqCst);
            queue.has_lost_saves.store(false, SeqCst);
            (self.metrics.add_notes(Shelf::Comparisons, &[Vec::new()]))
                .inspect_err(|_| queue.has_lost_saves.store(true, SeqCst))?;
        }
        Ok(())
    }

    fn use_store(&mut self) -> Result<bool> {
        let store = match &mut self.store {
            Some(store) => &**store,
            absent => &**absent.insert((self.connect)()?),
        };
        if self
            .probed
            .is_none_or(|when| when.elapsed() >= PROBE_INTERVAL)
        {
            store.read(Part::EMPTY, None)?;
            self.probed = Some(Instant::now());
        }
        let link = Link {
            metrics: self.metrics,
            store,
            seat: &*self.seat,
            rules: &self.queue.rules,
            status: &self.queue.status,
        };
        let saves = self.queue.oldest(WRITE_ROWS);
        link.save(saves.iter().copied())?;
        self.queue.done(saves.len());
        let has_more_saves = saves.len() == WRITE_ROWS.min(link.rules.queue_size);

        let Some(reign) = self.seat.lead()? else {
            self.leading = None;
            return Ok(has_more_saves);
        };
        self.leading.take_if(|last| last.reign.term != reign.term);
        let leading = self.leading.get_or_insert_default();
        leading.has_compared &= reign.silent_nodes <= leading.reign.silent_nodes;
        leading.reign = reign;
        Ok(leading.step(self.metrics, &link)? | has_more_saves)
    }

    /// Brings the status up to date, and says whether any note waits for the store.
    fn review_notes(&mut self) -> Result<bool> {
        let (rules, status) = (&self.queue.rules, &self.queue.status);
        let known = std::mem::take(&mut self.note_sizes);
        if !rules.read_only {
            self.metrics.visit_notes(Shelf::Removals, |number, note| {
                let count = || memchr::memchr_iter(b'\n', note).count() as u64;
                let size = known.get(&number).copied().unwrap_or_else(count);
                self.note_sizes.insert(number, size);
                Ok(())
            })?;
        }
        let removals: u64 = self.note_sizes.values().sum();
        status.pending_removals.store(removals, Relaxed);
        Ok(removals > 0 || !requests(self.metrics)?.is_empty())
    }
}

fn requests(metrics: Metrics<'_>) -> Result<Vec<u64>> {
    let mut numbers = Vec::new();
    metrics.visit_notes(Shelf::Comparisons, |number, _| {
        numbers.push(number);
        Ok(())
    })?;
    Ok(numbers)
}

impl<'a> Leading<'a> {
    fn step(&mut self, metrics: Metrics<'a>, link: &Link<'_>) -> Result<bool> {
        if self.comparison.is_none() {
            let requests = requests(metrics)?;
            if !self.has_compared || !requests.is_empty() {
                self.comparison = Some(Comparison::begin(metrics, link.rules, requests)?);
                self.has_compared = true;
            }
        }
        let mut is_busy = self.comparison.is_some();
        if !link.rules.read_only {
            is_busy |= self.removals.step(link, !is_busy)?;
        }
        if metrics.options().meta_tag_support {
            self.meta.step(link)?;
        }
        if let Some(comparison) = &mut self.comparison
            && comparison.step(link, &mut self.removals)?
        {
            self.comparison = None;
            link.status.comparisons.fetch_add(1, Relaxed);
        }
        Ok(is_busy)
    }
}
