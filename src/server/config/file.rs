//! Reads the settings file, and puts it under the flags and the environment.

use std::path::{Path, PathBuf};

use super::Settings;
use crate::bucket::Bucket;
use crate::syntax::ingest::read_text;
use crate::{Error, Result};

/// Parsing TOML can take fifty times its size in memory.
const MAX_BYTES: usize = 2 << 20;

impl Settings {
    /// Fills what is unset from the settings file, whose relative paths start at its own folder.
    pub(super) fn over_file(self) -> Result<Self> {
        let Some(path) = self.config else {
            return Ok(self);
        };
        let mut file = parse(&path, &read_text(&path, self.encoding.map(|own| own.0))?)?;
        let beside = |relative: PathBuf| path.parent().unwrap_or(&path).join(relative);
        for token in &mut file.tokens {
            token.secret_file = token.secret_file.take().map(beside);
        }
        Ok(Self {
            config: None,
            encoding: self.encoding.or(file.encoding),
            data: self.data.or(file.data.map(beside)),
            listen: self.listen.or(file.listen),
            default_tenant: self.default_tenant.or(file.default_tenant),
            log_level: self.log_level.or(file.log_level),
            log_format: self.log_format.or(file.log_format),
            slow_query: self.slow_query.or(file.slow_query),
            retention: self.retention.or(file.retention),
            max_series: self.max_series.or(file.max_series),
            update_interval: self.update_interval.or(file.update_interval),
            head_size: self.head_size.or(file.head_size),
            in_memory: self.in_memory.or(file.in_memory),
            carbon_listen: self.carbon_listen.or(file.carbon_listen),
            carbon_org: self.carbon_org.or(file.carbon_org),
            carbon_partition: self.carbon_partition.or(file.carbon_partition),
            partition_count: self.partition_count.or(file.partition_count),
            partition_scheme: self.partition_scheme.or(file.partition_scheme),
            require_org_id: self.require_org_id.or(file.require_org_id),
            public_org: self.public_org.or(file.public_org),
            index_rules: self.index_rules.or(file.index_rules.map(beside)),
            prune_interval: self.prune_interval.or(file.prune_interval),
            storage_schemas: self.storage_schemas.or(file.storage_schemas.map(beside)),
            storage_aggregation: self
                .storage_aggregation
                .or(file.storage_aggregation.map(beside)),
            tag_support: self.tag_support.or(file.tag_support),
            meta_tag_support: self.meta_tag_support.or(file.meta_tag_support),
            reject_invalid_input: self.reject_invalid_input.or(file.reject_invalid_input),
            max_series_per_req: self.max_series_per_req.or(file.max_series_per_req),
            graphite_cors: self.graphite_cors.or(file.graphite_cors),
            bucket: self
                .bucket
                .or(file.bucket.map(|place| match Bucket::is_url(&place) {
                    true => place,
                    false => beside(place),
                })),
            dead_letter_interval: self.dead_letter_interval.or(file.dead_letter_interval),
            block_retention: self.block_retention.or(file.block_retention),
            block_retention_grace: self.block_retention_grace.or(file.block_retention_grace),
            block_cleaner_interval: self.block_cleaner_interval.or(file.block_cleaner_interval),
            block_cleaner_cells: self.block_cleaner_cells.or(file.block_cleaner_cells),
            block_deletion_delay: self.block_deletion_delay.or(file.block_deletion_delay),
            block_id_memory: self.block_id_memory.or(file.block_id_memory),
            compaction_lease: self.compaction_lease.or(file.compaction_lease),
            compaction_max_failures: self
                .compaction_max_failures
                .or(file.compaction_max_failures),
            compaction_max_jobs: self.compaction_max_jobs.or(file.compaction_max_jobs),
            tls_cert: self.tls_cert.or(file.tls_cert.map(beside)),
            tls_key: self.tls_key.or(file.tls_key.map(beside)),
            admin_token: self.admin_token.or(file.admin_token),
            allow_anonymous: self.allow_anonymous.or(file.allow_anonymous),
            allow_host: self.allow_host.or(file.allow_host),
            node_id: self.node_id.or(file.node_id),
            peers: self.peers.or(file.peers),
            peer_listen: self.peer_listen.or(file.peer_listen),
            cluster_secret: self.cluster_secret.or(file.cluster_secret),
            cluster_secret_file: (self.cluster_secret_file)
                .or(file.cluster_secret_file.map(beside)),
            election_timeout: self.election_timeout.or(file.election_timeout),
            quorum_timeout: self.quorum_timeout.or(file.quorum_timeout),
            max_body_size: self.max_body_size.or(file.max_body_size),
            max_decoded_size: self.max_decoded_size.or(file.max_decoded_size),
            max_buffered_size: self.max_buffered_size.or(file.max_buffered_size),
            max_query_size: self.max_query_size.or(file.max_query_size),
            max_results: self.max_results.or(file.max_results),
            max_requests: self.max_requests.or(file.max_requests),
            max_connections: self.max_connections.or(file.max_connections),
            query_timeout: self.query_timeout.or(file.query_timeout),
            client_timeout: self.client_timeout.or(file.client_timeout),
            cassandra: self.cassandra.over(file.cassandra, beside),
            bigtable: self.bigtable.over(file.bigtable, beside),
            store: self.store.over(file.store, beside),
            tokens: file.tokens,
            tenants: file.tenants,
        })
    }
}

/// An error gives the line's number and not its text, which may hold a secret.
fn parse(path: &Path, text: &str) -> Result<Settings> {
    let path = path.display();
    if text.len() > MAX_BYTES {
        let most = MAX_BYTES >> 20;
        return Err(Error::invalid(format!(
            "{path} is longer than the limit of {most} MiB"
        )));
    }
    toml::from_str(text).map_err(|error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        Error::invalid(format!("{path}:{line}: {}", error.message()))
    })
}
