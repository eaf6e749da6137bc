//! Writes the carbon lines of a file to an org.

use super::failure::{Failure, Outcome};
use super::output::Quoted;
use crate::metrics::{self, UnixSeconds};
use crate::syntax::ingest::carbon::Points;
use crate::{DEFAULT_TENANT, Index};

/// An org is the tenant that has its number for a name.
pub(super) fn org_of(tenant: &str) -> Outcome<u32> {
    match tenant.parse() {
        _ if tenant == DEFAULT_TENANT => Ok(metrics::DEFAULT_ORG),
        Ok(org @ 1..) => Ok(org),
        _ => Err(Failure::Usage(format!(
            "Graphite metrics belong to an org, and {} is not a number above zero",
            Quoted(tenant)
        ))),
    }
}

/// Writes carbon's points, and returns how many definitions were new.
pub(super) fn add_points(index: &Index, tenant: &str, points: &Points) -> Outcome<u64> {
    if points.len() == 0 {
        return Ok(0);
    }
    let (metrics, org, mut batch) = (index.metrics(), org_of(tenant)?, metrics::Batch::new());
    for (series, time) in points.iter() {
        (metrics.push_series(&mut batch, org, series, UnixSeconds(time)))
            .map_err(crate::Error::from)?;
    }
    Ok(metrics.add_history(&batch)?)
}
