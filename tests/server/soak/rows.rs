//! A client of series or of metric definitions. It adds groups, repeats some and deletes others.

use std::fmt::Write;

use fastrand::Rng;

use super::clients::{Client, LANES, Site};
use super::ledger::{Ledger, NEVER, group_name, item_name};
use crate::harness::Request;
use crate::harness::prometheus::{Sample, VERSION_ONE, message_one, now};

const GROUP_SIZE: u32 = 50;
/// The first groups are never deleted.
const LASTING_GROUPS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub enum Protocol {
    /// Series that stay until they are deleted.
    Prometheus,
    /// Series under retention.
    Influx,
    /// Tagged definitions that stay until they are deleted.
    GraphiteTags,
    /// Definitions in the tree, which are pruned.
    GraphiteTree,
}

impl Protocol {
    pub const ALL: [Self; 4] = [
        Self::Prometheus,
        Self::Influx,
        Self::GraphiteTags,
        Self::GraphiteTree,
    ];

    fn has_retention(self) -> bool {
        matches!(self, Self::Influx | Self::GraphiteTree)
    }
}

pub struct Rows {
    site: Site,
    protocol: Protocol,
    rng: Rng,
    ledger: Ledger,
    next_group: u64,
    /// The groups that may be written again, or deleted.
    live: Vec<u64>,
    /// A group whose delete got no answer. It is never written again, as that may still come.
    doomed: Option<u64>,
}

impl Rows {
    pub fn new(site: Site, protocol: Protocol, rng: Rng) -> Self {
        Self {
            site,
            protocol,
            rng,
            ledger: Ledger::new(GROUP_SIZE),
            next_group: 0,
            live: Vec::new(),
            doomed: None,
        }
    }

    fn post(&self, node: u64, target: &str) -> Request {
        Request::new(self.site.addresses[node as usize - 1], "POST", target)
    }

    fn writing(&self, node: u64, group: u64, seconds: i64) -> Request {
        let (lane, mut body) = (group % LANES, String::new());
        let items = (0..GROUP_SIZE).map(|item| (item % 10, item_name(group, item)));
        let group = group_name(group);
        let record = r#""org_id":1,"interval":10,"mtype":"gauge""#;
        if let Protocol::Prometheus = self.protocol {
            let samples = items.map(|(name, item)| Sample {
                labels: vec![
                    ("__name__".into(), format!("m{name}")),
                    ("group".into(), group.clone()),
                    ("item".into(), item),
                    ("lane".into(), lane.to_string()),
                ],
                time: seconds * 1000,
            });
            let message = message_one(&Vec::from_iter(samples));
            let request = self.post(node, "/api/v1/write").tenant("kept");
            return request.remote_write(VERSION_ONE, &message);
        }
        for (name, item) in items {
            let written = match self.protocol {
                Protocol::GraphiteTags => write!(
                    body,
                    r#",{{{record},"time":{seconds},"name":"kept.m{name}","tags":["group={group}","item={item}","lane={lane}"]}}"#
                ),
                Protocol::GraphiteTree => write!(
                    body,
                    r#",{{{record},"time":{seconds},"name":"brief.{lane}.{group}.{item}"}}"#
                ),
                _ => writeln!(
                    body,
                    "m{name},group={group},item={item},lane={lane} v=1 {seconds}"
                ),
            };
            written.expect("room in a string");
        }
        match self.protocol {
            Protocol::Influx => self.post(node, "/write?db=brief&precision=s").body(body),
            _ => (self.post(node, "/metrics"))
                .header("content-type", "application/json")
                .body(format!("[{}]", &body[1..])),
        }
    }

    fn deleting(&self, node: u64, group: u64) -> Request {
        let (lane, group) = (group % LANES, group_name(group));
        match self.protocol {
            Protocol::Prometheus => (self.post(node, "/api/v1/admin/tsdb/delete_series"))
                .tenant("kept")
                .form("match[]", &format!("{{group='{group}'}}")),
            Protocol::Influx => (self.post(node, "/query?db=brief"))
                .form("q", &format!(r#"DROP SERIES WHERE "group" = '{group}'"#)),
            Protocol::GraphiteTags => (self.post(node, "/tags/delByQuery?execute=true"))
                .form("expr", &format!("group={group}")),
            Protocol::GraphiteTree => {
                (self.post(node, "/metrics/delete")).form("query", &format!("brief.{lane}.{group}"))
            }
        }
    }

    fn listing(&self, node: u64, lane: u64) -> Request {
        let series = self.post(node, "/api/v1/series");
        let series = series.form("match[]", &format!("{{lane='{lane}'}}"));
        match self.protocol {
            Protocol::Prometheus => series.tenant("kept"),
            Protocol::Influx => series.tenant("brief"),
            Protocol::GraphiteTags => {
                (self.post(node, "/tags/findSeries")).form("expr", &format!("lane={lane}"))
            }
            Protocol::GraphiteTree => {
                (self.post(node, "/metrics/expand")).form("query", &format!("brief.{lane}.*.*"))
            }
        }
    }

    fn write(&mut self, node: u64, group: u64) -> bool {
        let seconds = now() / 1000;
        let is_acknowledged = answer(self.writing(node, group, seconds)).is_some();
        let expires = match self.protocol.has_retention() {
            true => seconds * 1000 + self.site.retention,
            false => NEVER,
        };
        self.ledger.wrote(group, expires, is_acknowledged);
        is_acknowledged
    }

    fn delete(&mut self, node: u64, group: u64) -> bool {
        let is_acknowledged = answer(self.deleting(node, group)).is_some();
        self.ledger.deleted(group, is_acknowledged);
        self.doomed = (!is_acknowledged).then_some(group);
        is_acknowledged
    }

    /// Gives a group up, to retention or by a delete. Some are created again at once.
    fn retire(&mut self, node: u64) -> bool {
        let group = (self.live).swap_remove(self.rng.usize(LASTING_GROUPS..self.live.len()));
        if self.protocol.has_retention() && self.rng.u8(..4) > 0 {
            return true;
        }
        if !self.delete(node, group) {
            return false;
        }
        self.rng.u8(..8) > 0 || {
            self.live.push(group);
            self.write(node, group)
        }
    }
}

/// The body of a success, or none if the request is one to retry. Any other reply is a fault.
fn answer(request: Request) -> Option<String> {
    let reply = request.try_send().ok()?;
    let text = reply.text();
    // InfluxQL reports a failed statement in a success.
    let is_refused = reply.status == 503 || text.contains(r#""error":"#) && reply.status == 200;
    assert!(is_refused || reply.status < 300, "{}: {text}", reply.status);
    (!is_refused).then_some(text)
}

impl Client for Rows {
    fn name(&self) -> String {
        format!("{:?}", self.protocol)
    }

    fn step(&mut self, node: u64) -> bool {
        let group = if self.live.is_empty() || self.rng.u8(..4) > 0 {
            self.live.push(self.next_group);
            self.next_group += 1;
            self.next_group - 1
        } else {
            self.live[self.rng.usize(..self.live.len())]
        };
        let mut is_well = self.write(node, group);
        is_well = is_well && self.doomed.is_none_or(|group| self.delete(node, group));
        // About as many as are written in a period of retention.
        let most = LASTING_GROUPS + self.site.retention as usize / 200;
        while is_well && self.live.len() > most {
            is_well = self.retire(node);
        }
        is_well
    }

    fn audit(&mut self, node: u64, lane: u64) -> bool {
        let Some(listing) = answer(self.listing(node, lane)) else {
            return false;
        };
        let verdict = self.ledger.audit(lane, &listing, now());
        verdict.unwrap_or_else(|fault| panic!("{} on node {node}: {fault}", self.name()));
        true
    }

    fn clean_up(&mut self) -> bool {
        self.ledger.is_clear()
    }

    fn summary(&self) -> String {
        self.ledger.to_string()
    }

    fn assert_all_was_tried(&self) {
        assert!(self.ledger.unanswered > 0 && self.ledger.deleted > 0);
        assert_eq!(self.ledger.expired > 0, self.protocol.has_retention());
    }
}
