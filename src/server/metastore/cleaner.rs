//! Runs the catalog's retention on the leader.

use std::time::{Duration, Instant};

use super::nodes;
use crate::server::Server;
use crate::server::backend::Consistency;
use crate::server::failure::Outcome;

/// How often to look at who leads.
const TICK: Duration = Duration::from_secs(1);

pub(super) async fn run(server: &Server) {
    let Some(interval) = server.config.catalog.cleaner_interval else {
        return;
    };
    // A new leader waits a whole interval, in which writers and workers catch up.
    let (mut known_term, mut since) = (nodes::own_term(server), Instant::now());
    loop {
        tokio::time::sleep(interval.min(TICK)).await;
        let term = nodes::own_term(server);
        if term != known_term {
            (known_term, since) = (term, Instant::now());
        } else if term.is_some() && since.elapsed() >= interval {
            since = Instant::now();
            if let Err(failure) = pass(server).await {
                server.metrics.failed("block_retention", &failure);
            }
        }
    }
}

async fn pass(server: &Server) -> Outcome {
    let term = nodes::lead(server).await?;
    let expired = (server.backend).read(Consistency::Stale, move |index| {
        Ok(index.catalog().in_term(term).expire()?)
    });
    if let cells @ 1.. = expired.await? {
        server.metrics.catalog.cells_expired.inc_by(cells);
        tracing::info!(cells, "expired blocks");
    }
    Ok(())
}
