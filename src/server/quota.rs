//! Counts what requests hold at once, so that one too many is refused instead of queued.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::config::Limits;
use super::failure::{Failure, Limit, Outcome};

pub(super) struct Quotas {
    pub connections: Quota,
    /// Requests at work on the index. One that waits for its client is not.
    pub requests: Quota,
    /// Replies that wait for their clients, each on a thread.
    pub waiting_replies: Quota,
    pub body_bytes: Quota,
}

impl Quotas {
    pub fn new(limits: &Limits) -> Self {
        let quota = |limit, most, what| Quota {
            used: Arc::default(),
            most,
            limit,
            what,
        };
        Self {
            connections: quota(
                Limit::Connections,
                limits.connections,
                "too many connections are open",
            ),
            requests: quota(
                Limit::Requests,
                limits.requests,
                "too many requests are in flight",
            ),
            waiting_replies: quota(
                Limit::Connections,
                limits.connections,
                "too many replies wait for their clients",
            ),
            body_bytes: quota(
                Limit::BufferedSize,
                limits.buffered_size,
                "the requests in flight hold too many bytes",
            ),
        }
    }

    /// With this many threads, admitted work never waits for one.
    pub fn most_threads(limits: &Limits) -> usize {
        const FOR_UPKEEP: usize = 16;
        limits.requests + limits.connections + FOR_UPKEEP
    }
}

#[derive(Clone)]
pub(super) struct Quota {
    used: Arc<AtomicUsize>,
    most: usize,
    limit: Limit,
    what: &'static str,
}

/// Part of a quota, given back when dropped.
pub(super) struct Share {
    quota: Quota,
    amount: usize,
}

impl Quota {
    pub fn take(&self, amount: usize) -> Outcome<Share> {
        let mut share = self.nothing();
        share.grow(amount)?;
        Ok(share)
    }

    /// An empty share, to grow.
    pub fn nothing(&self) -> Share {
        let quota = self.clone();
        Share { quota, amount: 0 }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

impl Share {
    pub fn grow(&mut self, amount: usize) -> Outcome {
        let quota = &self.quota;
        let grown = |used: usize| used.checked_add(amount).filter(|&sum| sum <= quota.most);
        if quota.used.fetch_update(Relaxed, Relaxed, grown).is_err() {
            return Err(Failure::limit(quota.limit, quota.most, quota.what));
        }
        self.amount += amount;
        Ok(())
    }

    /// Lets others have the share while `wait` runs, then has it again even if the quota is full.
    pub fn lend_during<T>(&mut self, wait: impl FnOnce() -> T) -> T {
        let amount = std::mem::take(&mut self.amount);
        self.quota.used.fetch_sub(amount, Relaxed);
        let result = wait();
        self.quota.used.fetch_add(amount, Relaxed);
        self.amount = amount;
        result
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.quota.used.fetch_sub(self.amount, Relaxed);
    }
}
