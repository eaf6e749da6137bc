//! Brings stored definitions into the index.

use super::now;
use crate::Result;
use crate::metrics::{Definition, Loaded, Loader, Metrics, Point, UnixSeconds};

/// Loads new definitions by Metrictank's rules. Unlike Metrictank's index, ours outlives a restart,
/// so it must also learn of later points of those that it has.
pub(crate) struct Intake<'a> {
    metrics: Metrics<'a>,
    loader: Loader<'a>,
    /// Whether others keep the store up to date, and we get no points of our own to go by.
    follows: bool,
    known: u64,
}

impl<'a> Intake<'a> {
    pub(crate) fn new(metrics: Metrics<'a>, follows: bool) -> Self {
        Self {
            metrics,
            loader: metrics.loader(),
            follows,
            known: 0,
        }
    }

    /// Takes in `stored`, but creates only what `may_create` allows. Returns what the index then
    /// has for each.
    pub(crate) fn add(
        &mut self,
        stored: &[Definition],
        mut may_create: impl FnMut(&Definition) -> bool,
    ) -> Result<Vec<Option<Definition>>> {
        let metrics = self.metrics;
        let look_up = || metrics.look_up(stored.iter().map(|definition| definition.id));
        let mut ours = look_up()?;
        self.known += ours.iter().flatten().count() as u64;
        let absent = stored.iter().zip(&ours).filter(|(_, ours)| ours.is_none());
        let absent = absent.map(|(stored, _)| stored).filter(|d| may_create(d));
        let absent: Vec<_> = absent.cloned().collect();
        if !absent.is_empty() {
            self.loader.add(absent)?;
            ours = look_up()?;
        }

        let (interval, now) = (metrics.options().save_interval(), now());
        let later_point = |(stored, ours): (&Definition, &Option<Definition>)| {
            let ours = ours.as_ref()?;
            let (stored_time, our_time) = (stored.last_update.0, ours.last_update.0);
            let is_later = stored_time > our_time;
            let may_reach = stored_time.saturating_add(interval).min(now);
            // Without the slack, the clock alone would make the recent ones later.
            let may_be_later = self.follows && may_reach > our_time + interval / 100;
            let partition = if is_later { stored } else { ours }.partition;
            let point = Point::new(stored.id, UnixSeconds(may_reach), partition).ok()?;
            (is_later && may_reach > our_time || may_be_later).then_some(point)
        };
        let points: Vec<_> = stored.iter().zip(&ours).filter_map(later_point).collect();
        if !points.is_empty() {
            metrics.update(&points)?;
            ours = look_up()?;
        }
        Ok(ours)
    }

    pub(crate) fn finish(self) -> Result<Loaded> {
        let mut loaded = self.loader.finish()?;
        loaded.known += self.known;
        Ok(loaded)
    }
}
