//! Finds Cassandra's nodes and logs in.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use scylla::client::execution_profile::ExecutionProfile;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::errors::TranslationError;
use scylla::policies::address_translator::{AddressTranslator, UntranslatedPeer};
use scylla::policies::timestamp_generator::MonotonicTimestampGenerator;
use scylla::statement::Consistency;

use super::tls::Tunnels;
use crate::Result;
use crate::stores::config::CassandraConfig;
use crate::stores::driver::cannot;
use crate::stores::settings::Level;

pub(super) async fn open(config: &CassandraConfig, timeout: Duration) -> Result<Session> {
    let listed = config.hosts.iter().map(ToString::to_string);
    let listed = listed.collect::<Vec<_>>().join(",");
    let action = format!("connect to Cassandra at {listed}");
    let routes = Routes {
        given: resolve(config).await.map_err(|e| cannot(&action, &e))?,
        host_lookup: config.host_lookup,
        tunnels: config.tls.as_ref().map(Tunnels::new).transpose()?,
        entrances: Mutex::default(),
    };
    let routes = Arc::new(routes);
    let entrances = routes.given.iter().map(|node| routes.entrance(node));
    let entrances = entrances.collect::<io::Result<Vec<_>>>();
    let profile = ExecutionProfile::builder().request_timeout(Some(timeout));
    let mut builder = SessionBuilder::new()
        .known_nodes_addr(entrances.map_err(|cause| cannot(&action, &cause))?)
        .address_translator(routes.clone())
        .disallow_shard_aware_port(true)
        .connection_timeout(timeout)
        .keepalive_interval(timeout)
        .keepalive_timeout(timeout)
        .fetch_schema_metadata(false)
        // A save that arrives late then loses to the delete that was sent after it.
        .timestamp_generator(Arc::new(MonotonicTimestampGenerator::new()))
        .default_execution_profile_handle(profile.build().into_handle());
    if let Some((user, password)) = &config.login {
        builder = builder.user(user, password);
    }
    // Connecting takes several requests, and the driver has no limit for their sum.
    let session = tokio::time::timeout(timeout.saturating_mul(4), builder.build()).await;
    let session = session.map_err(|cause| cannot(&action, &cause))?;
    session.map_err(
        |cause| match routes.tunnels.as_ref().and_then(Tunnels::take_failure) {
            Some(cause) => cannot(&format!("{action} with TLS"), &cause),
            None => cannot(&action, &cause),
        },
    )
}

/// The consistency of reads and of writes. Two levels exist only for writes.
pub(super) fn consistencies(level: Level) -> (Consistency, Consistency) {
    let both = match level {
        Level::Any => return (Consistency::One, Consistency::Any),
        Level::EachQuorum => return (Consistency::LocalQuorum, Consistency::EachQuorum),
        Level::One => Consistency::One,
        Level::Two => Consistency::Two,
        Level::Three => Consistency::Three,
        Level::Quorum => Consistency::Quorum,
        Level::All => Consistency::All,
        Level::LocalQuorum => Consistency::LocalQuorum,
        Level::LocalOne => Consistency::LocalOne,
    };
    (both, both)
}

#[derive(Clone)]
struct Node {
    /// What its certificate must be for.
    name: String,
    address: SocketAddr,
}

/// Gives at least one node. A name that does not resolve is a node that is down.
async fn resolve(config: &CassandraConfig) -> io::Result<Vec<Node>> {
    let (mut nodes, mut failure) = (Vec::new(), io::Error::other("no host has an address"));
    for host in &config.hosts {
        match tokio::net::lookup_host((host.name.as_str(), host.port)).await {
            Ok(addresses) => nodes.extend(addresses.map(|address| Node {
                name: host.name.clone(),
                address,
            })),
            Err(cause) => failure = cause,
        }
    }
    nodes.sort_by_key(|node| node.address.is_ipv6());
    match nodes.is_empty() {
        true => Err(failure),
        false => Ok(nodes),
    }
}

/// Tells the driver where to connect for each node that Cassandra lists.
struct Routes {
    given: Vec<Node>,
    host_lookup: bool,
    tunnels: Option<Tunnels>,
    entrances: Mutex<HashMap<SocketAddr, SocketAddr>>,
}

impl Routes {
    fn node_for(&self, ip: IpAddr, host_id: u128) -> Node {
        let some_given = &self.given[(host_id % self.given.len() as u128) as usize];
        match self.given.iter().find(|node| node.address.ip() == ip) {
            Some(node) => node.clone(),
            None if self.host_lookup && !ip.is_unspecified() => Node {
                name: ip.to_string(),
                address: SocketAddr::new(ip, some_given.address.port()),
            },
            None => some_given.clone(),
        }
    }

    fn entrance(&self, node: &Node) -> io::Result<SocketAddr> {
        let Some(tunnels) = &self.tunnels else {
            return Ok(node.address);
        };
        let mut entrances = self.entrances.lock();
        if let Some(entrance) = entrances.get(&node.address) {
            return Ok(*entrance);
        }
        let entrance = tunnels.open(&node.name, node.address)?;
        entrances.insert(node.address, entrance);
        Ok(entrance)
    }
}

#[async_trait]
impl AddressTranslator for Routes {
    async fn translate_address(
        &self,
        peer: &UntranslatedPeer,
    ) -> Result<SocketAddr, TranslationError> {
        let node = self.node_for(peer.untranslated_address().ip(), peer.host_id().as_u128());
        (self.entrance(&node)).map_err(|cause| TranslationError::IoError(Arc::new(cause)))
    }
}
