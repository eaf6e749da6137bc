//! Resolves the settings of the Graphite side.

use std::num::NonZeroU32;
use std::time::Duration;

use super::{Settings, address};
use crate::metrics::{self, DEFAULT_ORG};
use crate::server::graphite::Config;
use crate::syntax::ingest::parse_file;
use crate::{Error, Result};

pub(super) fn resolve(settings: &Settings) -> Result<Config> {
    let carbon_listen = settings.carbon_listen.as_deref().map(address).transpose()?;
    if let Some(open) = carbon_listen.filter(|at| !at.ip().to_canonical().is_loopback())
        && settings.allow_anonymous != Some(true)
    {
        return Err(Error::invalid(format!(
            "carbon has no tokens, so anybody who can reach {open} could write metrics: \
             keep --carbon-listen on loopback, or pass --allow-anonymous"
        )));
    }
    let mut options = metrics::Options::new()
        .public_org(settings.public_org)
        .tag_support(settings.tag_support.unwrap_or(true))
        .meta_tag_support(settings.meta_tag_support.unwrap_or(false));
    if let Some(interval) = settings.update_interval {
        options = options.update_interval(interval.0);
    }
    let code_page = settings.encoding.map(|own| own.0);
    let is_missing = |path: &std::path::PathBuf| matches!(path.try_exists(), Ok(false));
    if let Some(path) = settings
        .index_rules
        .as_ref()
        .filter(|path| !is_missing(path))
    {
        options = options.index_rules(parse_file(path, code_page)?);
    }
    if let Some(path) = &settings.storage_schemas {
        options = options.schemas(parse_file(path, code_page)?);
    }
    if let Some(path) = &settings.storage_aggregation {
        options = options.aggregations(parse_file(path, code_page)?);
    }
    let allows_bad_tags = settings.reject_invalid_input == Some(false);
    let blank_batch = metrics::Batch::new().allow_bad_tags(allows_bad_tags);
    let blank_batch = match (
        settings.partition_count,
        settings.partition_scheme.as_deref(),
    ) {
        (Some(_), _) if settings.carbon_partition.is_some() => {
            return Err(Error::invalid(
                "set partition-count or carbon-partition, not both",
            ));
        }
        (Some(count), scheme) => {
            blank_batch.partitioned(scheme.unwrap_or("bySeries").parse()?, count)
        }
        (None, None) => blank_batch,
        (None, Some(_)) => return Err(Error::invalid("partition-scheme needs partition-count")),
    };
    Ok(Config {
        options,
        carbon_listen,
        carbon_org: settings.carbon_org.map_or(DEFAULT_ORG, NonZeroU32::get),
        carbon_partition: settings.carbon_partition.unwrap_or(0),
        requires_org: settings.require_org_id.unwrap_or(false),
        blank_batch,
        allows_any_origin: settings.graphite_cors.unwrap_or(false),
        most_series: match settings.max_series_per_req.unwrap_or(250_000) {
            0 => usize::MAX,
            most => most as usize,
        },
        prune_interval: (settings.prune_interval).map_or(Duration::from_secs(3 * 3600), |t| t.0),
        missing_rules: settings.index_rules.clone().filter(is_missing),
    })
}
