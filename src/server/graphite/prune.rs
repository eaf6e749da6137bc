//! Prunes by the index rules, at every interval.

use std::sync::Arc;

use crate::Index;
use crate::metrics::UnixSeconds;
use crate::server::Server;
use crate::server::backend::Consistency;
use crate::server::failure::Outcome;

/// Pausing first lets senders catch up after a stop, before their metrics are judged.
pub(in crate::server) async fn run(server: Arc<Server>) {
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
            Ok((index.metrics()).prune_in_term(UnixSeconds::now(), term, None)?)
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
