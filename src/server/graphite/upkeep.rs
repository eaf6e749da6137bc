//! What goes on beside the routes: limits and counts of writes, and pruning.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;

use crate::Index;
use crate::metrics::{Arrival, Batch, Receipt};
use crate::server::Server;
use crate::server::backend::Consistency;
use crate::server::failure::Outcome;
use crate::server::telemetry::Page;
use crate::syntax::time;

pub(super) const ORG_IS_FULL: &str = "the org has as many definitions as max-series allows";

#[derive(Default)]
pub(in crate::server) struct Counters {
    received: Counter,
    created: Counter,
    refused: Counter,
    pub invalid: Counter,
    pub deleted: Counter,
    pruned: Counter,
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
        let receipts = index.metrics().add_within(batch, &limit)?;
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

/// Pausing first lets senders catch up after a stop, before their metrics are judged.
pub(in crate::server) async fn prune(server: Arc<Server>) {
    let config = &server.config.graphite;
    if let Some(path) = &config.missing_rules {
        tracing::warn!(path = %path.display(), "there is no file of index rules, so nothing is pruned");
    }
    loop {
        tokio::time::sleep(config.prune_interval).await;
        if let Err(failure) = sweep(&server).await {
            server.metrics.failed("prune", &failure);
        }
    }
}

async fn sweep(server: &Server) -> Outcome {
    let rules = &server.config.graphite.options.index_rules;
    if rules.shortest_max_stale().is_some() {
        let prune = |index: &Index, term| {
            Ok((index.metrics()).prune_in_term(time::now() / 1000, term, None)?)
        };
        if let Some(count @ 1..) = server.backend.lead(prune).await? {
            server.metrics.graphite.pruned.inc_by(count);
            tracing::info!(count, "pruned metric definitions");
        }
    }
    if server.backend.cluster.is_some() {
        let forget = |index: &Index| Ok(index.metrics().forget_removed()?);
        server.backend.read(Consistency::Stale, forget).await?;
    }
    Ok(())
}
