//! What every way of writing shares: the limit of an org, and the counts.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;

use crate::Index;
use crate::metrics::{Arrival, Batch, Receipt};
use crate::server::Server;
use crate::server::failure::Outcome;
use crate::server::telemetry::Page;

pub(super) const ORG_IS_FULL: &str = "the org has as many definitions as max-series allows";

#[derive(Default)]
pub(in crate::server) struct Counters {
    received: Counter,
    created: Counter,
    refused: Counter,
    pub invalid: Counter,
    pub deleted: Counter,
    pub pruned: Counter,
    /// When the latest period began, and the bad lines that it has had.
    bad_lines: Mutex<Option<(Instant, u32)>>,
}

impl Counters {
    /// Counts a bad line, and says whether to log it: a flood must not fill the log.
    pub(super) fn count_bad_line(&self) -> bool {
        const PERIOD: Duration = Duration::from_secs(10);
        const LOGGED_IN_A_PERIOD: u32 = 100;
        self.invalid.inc();
        let mut period = self.bad_lines.lock();
        period.take_if(|(began, _)| began.elapsed() >= PERIOD);
        let (_, count) = period.get_or_insert_with(|| (Instant::now(), 0));
        *count = count.saturating_add(1);
        *count <= LOGGED_IN_A_PERIOD
    }

    #[rustfmt::skip]
    pub fn add_to(&self, page: &mut Page) {
        page.add("graphite_points_received", "Valid points in writes, of new or known metrics", self.received.clone());
        page.add("graphite_points_invalid", "Malformed carbon lines and metric records", self.invalid.clone());
        page.add("graphite_points_refused", "Points of new metrics that max-series kept out", self.refused.clone());
        page.add("graphite_definitions_created", "New metric definitions", self.created.clone());
        page.add("graphite_definitions_deleted", "Metric definitions deleted or archived by requests", self.deleted.clone());
        page.add("graphite_definitions_pruned", "Metric definitions removed by the index rules", self.pruned.clone());
    }
}

impl Server {
    /// Writes `batch` durably, within each org's limit.
    pub(super) fn add_definitions(&self, index: &Index, batch: &Batch) -> Outcome<Vec<Receipt>> {
        let limit = |org: u32| self.config.policy(&org.to_string()).max_series;
        let receipts = index.metrics().add_or_update_within(batch, limit)?;
        let count = |arrival| receipts.iter().filter(|own| own.arrival == arrival).count() as u64;
        let (counters, refused) = (&self.metrics.graphite, count(Arrival::Dropped));
        counters.created.inc_by(count(Arrival::Created));
        counters.refused.inc_by(refused);
        counters.received.inc_by(receipts.len() as u64);
        if refused > 0 && self.metrics.may_warn() {
            tracing::warn!(refused, "{ORG_IS_FULL}");
        }
        Ok(receipts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_bad_lines_is_counted_and_its_first_100_are_logged() {
        let counters = Counters::default();
        let logged = (0..101).take_while(|_| counters.count_bad_line()).count();
        assert_eq!((logged, counters.invalid.get()), (100, 101));
    }
}
