//! Deletes the series that have not been seen for their tenant's retention period.

use std::sync::Arc;
use std::time::Duration;

use super::Server;
use super::backend::Consistency;
use super::failure::Outcome;
use crate::model::now;

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

pub(super) async fn run(server: Arc<Server>) {
    let Some(shortest) = server.config.shortest_retention() else {
        return;
    };
    // Pausing first lets senders catch up after a stop, before their series are judged.
    loop {
        tokio::time::sleep((shortest / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        if let Err(failure) = sweep(&server).await {
            server.metrics.failed("retention", &failure);
        }
    }
}

/// One tenant's failure does not spare the others.
async fn sweep(server: &Server) -> Outcome {
    let backend = &server.backend;
    // A tenant that a stale list misses is in the next one.
    let tenants = backend.read(Consistency::Stale, |index| Ok(index.tenants()?));
    let mut outcome = Ok(());
    for tenant in tenants.await? {
        let Some(retention) = server.config.policy(&tenant).retention else {
            continue;
        };
        let cut_off = now().saturating_sub(retention.as_millis() as i64);
        match backend.expire(tenant.clone(), cut_off).await {
            Ok(0) => {}
            Ok(count) => {
                server.metrics.series_expired.inc_by(count);
                tracing::info!(tenant, count, "expired series");
            }
            Err(failure) => outcome = Err(failure),
        }
    }
    outcome
}
