//! A workload as remote writes, and as reads whose answers are known from the generator.

use std::net::SocketAddr;
use std::ops::Range;

use anyhow::{Result, ensure};

use crate::net::{Client, Request};
use crate::plan::Data;
use crate::system::{Answer, Api, Product, hash_series};
use crate::workload::query::{Matcher, Operator, Query, Want};
use crate::workload::{self, NAME_LABEL, Rows, Workload};

/// How many series are looked up on each node, besides counting them all.
const SPOT_CHECKS: usize = 200;

pub struct Series {
    pub api: Box<dyn Api>,
    workload: Box<dyn Workload>,
    seed: u64,
}

/// A query for one series.
pub struct Probe {
    pub query: Query,
    expected: Answer,
}

impl Series {
    pub fn new(data: &Data) -> Result<Self> {
        Ok(Self {
            api: Product::LabeldexAsPrometheus.api()?,
            workload: data.workload()?,
            seed: data.seed,
        })
    }

    pub fn size(&self) -> u64 {
        self.workload.size()
    }

    pub fn writes(&self, positions: Range<u64>, batch: u64) -> Result<Vec<Request>> {
        let mut rows = Rows::default();
        let write = |part| {
            rows.clear();
            self.workload.generate(part, &mut rows);
            self.api.write(&rows)
        };
        workload::split(positions, batch).map(write).collect()
    }

    pub fn probes(&self) -> impl Iterator<Item = Probe> {
        let mut random = fastrand::Rng::with_seed(self.seed);
        std::iter::repeat_with(move || {
            let (position, mut rows) = (random.u64(..self.size()), Rows::default());
            self.workload.generate(position..position + 1, &mut rows);
            let row = rows.row(0);
            Probe {
                query: Query::for_series(row),
                expected: Answer::of_hashes([hash_series(row.name(), row.labels())]),
            }
        })
    }

    pub fn check_reply(&self, Probe { query, expected }: &Probe, reply: &[u8]) -> Result<()> {
        let answer = self.api.answer(query, reply)?;
        ensure!(answer == *expected, "{query} got a wrong answer");
        Ok(())
    }

    /// Checks that each node has these series, and exactly `extra` others.
    pub fn check(&self, nodes: &[SocketAddr], extra: u64) -> Result<()> {
        let all = Query {
            matchers: vec![Matcher::new(NAME_LABEL, Operator::NotEqual, "")],
            want: Want::Count,
        };
        for &node in nodes {
            let mut client = Client::connect(node)?;
            let reply = client.send(&self.api.request(&all))?;
            let (found, written) = (self.api.answer(&all, reply)?.count, self.size() + extra);
            ensure!(found == written, "{node} has {found} series of {written}");
            for probe in self.probes().take(SPOT_CHECKS) {
                self.check_reply(&probe, client.send(&self.api.request(&probe.query))?)?;
            }
        }
        Ok(())
    }
}
