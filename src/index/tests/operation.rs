//! The calls that change an index, as values that the real and the naive one can both be given.

use super::Context;
use super::naive::{Key, Naive};
use super::question::Choice;
use crate::engine::Effort;
use crate::{Batch, Index, Result, TimeRange};

type Tenant = &'static str;

#[derive(Clone, Debug)]
pub enum Operation {
    Write(Tenant, Vec<(Key, TimeRange)>, Option<u64>),
    Delete(Tenant, Choice),
    DeleteSeries(Tenant, Key),
    DeleteName(Tenant, String),
    DeleteTenant(Tenant),
    Expire(Tenant, i64),
    Flush,
    /// One merge, with no flush before it.
    Merge(Effort),
    Settle,
    Compact,
}

impl Operation {
    /// Returns a write's ids and then how many are new, or a delete's count.
    pub fn run(&self, index: &Index) -> Result<Vec<u64>> {
        let deleted = match self {
            Self::Write(tenant, rows, limit) => return write(index, tenant, rows, *limit),
            Self::Delete(tenant, choice) => index.delete(tenant, &choice.selector()),
            Self::DeleteSeries(tenant, key) => {
                index.delete_series(tenant, &key.to_real()).map(u64::from)
            }
            Self::DeleteName(tenant, name) => index.delete_name(tenant, name),
            Self::DeleteTenant(tenant) => index.delete_tenant(tenant),
            Self::Expire(tenant, time) => index.expire(tenant, *time),
            Self::Flush => return index.flush().map(|()| Vec::new()),
            Self::Merge(effort) => return index.engine().merge_once(*effort).map(|_| Vec::new()),
            Self::Settle => return index.settle().map(|()| Vec::new()),
            Self::Compact => return index.compact().map(|()| Vec::new()),
        };
        Ok(vec![deleted?])
    }

    /// Runs on both, which must answer alike.
    pub fn run_on_both(&self, index: &Index, naive: &mut Naive) {
        let _context = Context(self);
        assert_eq!(self.run(index).unwrap(), naive.apply(self));
    }
}

fn write(
    index: &Index,
    tenant: &str,
    rows: &[(Key, TimeRange)],
    limit: Option<u64>,
) -> Result<Vec<u64>> {
    let mut batch = Batch::new();
    for (key, seen) in rows {
        batch.push(&key.name, key.labels.iter().map(|(l, v)| (l, v)), *seen)?;
    }
    let written = match limit {
        Some(limit) => index.get_or_create_within(tenant, &batch, limit)?,
        None => index.get_or_create(tenant, &batch)?,
    };
    Ok([written.ids(), &[written.created() as u64]].concat())
}
