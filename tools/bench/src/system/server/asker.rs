//! Timed queries over HTTP, from one connection or several at once.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::Api;
use crate::net::{Client, Endpoint};
use crate::plan::Plan;
use crate::script::QuerySet;
use crate::system::{Answer, Asked};
use crate::threads::in_parallel;
use crate::workload::query::Query;

/// A profiler's loop looks at the clock at least this often.
const REHEARSAL: Duration = Duration::from_secs(1);

type Replies = Vec<(Duration, Vec<u8>)>;

pub struct Asker {
    pub api: Box<dyn Api>,
    clients: usize,
}

impl Asker {
    pub fn new(api: Box<dyn Api>, plan: &Plan) -> Self {
        Self {
            api,
            clients: plan.query_clients as usize,
        }
    }

    /// Asks every query, one at a time.
    pub fn ask(&self, server: &Endpoint, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        let (replies, _) = self.time(server, &mut [Client::to(server)?], queries, Duration::MAX)?;
        self.digest(queries, replies)
    }

    pub fn ask_warm(&self, server: &Endpoint, set: &QuerySet, seconds: f64) -> Result<Asked> {
        let (warm_up, queries) = set.queries.split_at(set.warm_up);
        let budget = Duration::from_secs_f64(seconds);
        let mut clients = Client::several(server, self.clients)?;
        self.time(server, &mut clients, warm_up, budget / 5)?;
        let (replies, elapsed) = self.time(server, &mut clients, queries, budget)?;
        Ok(Asked {
            per_second: Some(replies.len() as f64 / elapsed.as_secs_f64()),
            timed: self.digest(queries, replies)?,
        })
    }

    pub fn rehearse(&self, server: &Endpoint, queries: &[Query]) -> Result<()> {
        let mut clients = Client::several(server, self.clients)?;
        (self.time(server, &mut clients, queries, REHEARSAL)).map(drop)
    }

    fn digest(&self, queries: &[Query], replies: Replies) -> Result<Vec<(Duration, Answer)>> {
        let digest = |(query, (time, reply)): (&Query, (Duration, Vec<u8>))| {
            let answer = self.api.answer(query, &reply);
            let answer = answer.with_context(|| format!("reading the reply to {query}"))?;
            Ok((time, answer))
        };
        queries.iter().zip(replies).map(digest).collect()
    }

    /// Times each query from the request's first byte to the reply's last, until `budget` is spent.
    /// Clients take queries in order and finish what they take, so the replies are the first ones.
    fn time(
        &self,
        server: &Endpoint,
        clients: &mut [Client],
        queries: &[Query],
        budget: Duration,
    ) -> Result<(Replies, Duration)> {
        let address = |query| server.under(&self.api.request(query));
        let requests: Vec<_> = queries.iter().map(address).collect();
        let (next, began) = (AtomicUsize::new(0), Instant::now());
        let shares = in_parallel(clients, |client| {
            let mut replies = Vec::new();
            while replies.is_empty() || began.elapsed() < budget {
                let number = next.fetch_add(1, Ordering::Relaxed);
                let Some(request) = requests.get(number) else {
                    break;
                };
                let start = Instant::now();
                let reply = client.send(request);
                let time = start.elapsed();
                let reply = reply.with_context(|| format!("asking {}", queries[number]))?;
                replies.push((number, (time, reply.to_vec())));
            }
            Ok(replies)
        })?;
        let elapsed = began.elapsed();
        let mut replies: Vec<_> = shares.into_iter().flatten().collect();
        replies.sort_by_key(|(number, _)| *number);
        let replies = replies.into_iter().map(|(_, reply)| reply);
        Ok((replies.collect(), elapsed))
    }
}
