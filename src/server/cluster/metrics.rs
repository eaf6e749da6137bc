//! The metrics of a member of a cluster.

use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};

use crate::cluster::{Report, Role};
use crate::server::telemetry::Page;

#[rustfmt::skip]
pub(in crate::server) fn add_metrics(page: &mut Page, report: &Report) {
    let gauge = |value: u64| ConstGauge::new(value as i64);
    let voters = report.members.iter().filter(|member| member.role == Role::Voter).count();
    page.add("raft_term", "The current term", gauge(report.term));
    page.add("raft_is_leader", "Whether this node leads", gauge((report.leader == Some(report.node)).into()));
    page.add("raft_has_leader", "Whether this node knows of a leader", gauge(report.leader.is_some().into()));
    page.add("raft_leader_changes", "Leaders that this node has seen", ConstCounter::new(report.leader_changes));
    page.add("raft_voters", "Members that vote", gauge(voters as u64));
    page.add("raft_learners", "Members that do not", gauge((report.members.len() - voters) as u64));
    page.add("raft_last_index", "The last entry in this node's log", gauge(report.last_index));
    page.add("raft_last_term", "The term of the last entry in this node's log", gauge(report.last_term));
    page.add("raft_committed_index", "The last entry known to be on a majority", gauge(report.committed_index));
    page.add("raft_applied_index", "The last entry that reads see", gauge(report.applied_index));
    page.add("raft_snapshot_index", "The last entry that has been flushed", gauge(report.snapshot_index));
    page.add("raft_purged_index", "The last entry dropped from the log", gauge(report.purged_index));
    page.add("raft_snapshots_received", "Snapshots installed", ConstCounter::new(report.snapshots_received));
    page.add("raft_snapshot_received_bytes", "Bytes of snapshots received", ConstCounter::new(report.snapshot_bytes_received));
    page.add("raft_disk_failing", "Whether the disk fails or stalls", gauge(report.is_disk_failing.into()));

    let [lags, silences] = [(); 2].map(|()| Family::<[(&str, u64); 1], Gauge>::default());
    for member in &report.members {
        for (family, value) in [(&lags, member.lag), (&silences, member.silent_millis)] {
            if let Some(value) = value {
                family.get_or_create(&[("node", member.node)]).set(value as i64);
            }
        }
    }
    page.add("raft_member_lag_entries", "On the leader, the entries that a member lacks", lags);
    page.add("raft_member_silence_milliseconds", "On the leader, the time since a member answered", silences);
}
