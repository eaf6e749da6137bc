//! Writes and deletes of series.

use labeldex_format::command::Command;
use roaring::RoaringTreemap;

use super::Index;
use crate::engine::REFUSED;
use crate::error::{Error, Result};
use crate::model::{Batch, NAME_LABEL, SeriesId, SeriesKey, Timestamp};
use crate::query::{Matcher, Selector};
use crate::series::{Reader, space_of};

/// What became of a [`Batch`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Written {
    ids: Vec<SeriesId>,
    created: usize,
}

impl Written {
    /// The id of each series, in the batch's order. One that was [refused](Self::refused) has 0,
    /// which is no series' id.
    pub fn ids(&self) -> &[SeriesId] {
        &self.ids
    }

    /// How many series were new.
    pub fn created(&self) -> usize {
        self.created
    }

    /// The positions in the batch of the series that [`Index::get_or_create_within`] kept out.
    pub fn refused(&self) -> impl Iterator<Item = usize> {
        (0..self.ids.len()).filter(|&at| self.ids[at] == REFUSED)
    }
}

impl Index {
    /// The most bytes that a tenant's name may have.
    pub const MAX_TENANT_BYTES: usize = crate::model::MAX_TENANT_BYTES;

    /// Returns the id of each series in `batch`, creating those that are new, and records when
    /// they were seen. The tenant need not have been [created](Self::create_tenant).
    ///
    /// A batch of known series is only looked up, unless its times enter a new
    /// [update interval](crate::Options::update_interval). Concurrent writes share their syncs.
    pub fn get_or_create(&self, tenant: &str, batch: &Batch) -> Result<Written> {
        self.write(tenant, batch, None)
    }

    /// Like [`get_or_create`](Self::get_or_create), but [refuses](Written::refused) new series
    /// once the tenant has `max_series`. Known series are always accepted.
    ///
    /// ```
    /// let (index, mut batch) = (labeldex::Index::in_memory()?, labeldex::Batch::new());
    /// batch.push("up", [("job", "api")], 0)?;
    /// batch.push("up", [("job", "db")], 0)?;
    /// let written = index.get_or_create_within("shop", &batch, 1)?;
    /// assert!(written.refused().eq([1])); // keep no samples under its id of 0
    /// # Ok::<(), labeldex::Error>(())
    /// ```
    pub fn get_or_create_within(
        &self,
        tenant: &str,
        batch: &Batch,
        max_series: u64,
    ) -> Result<Written> {
        self.write(tenant, batch, Some(max_series))
    }

    fn write(&self, tenant: &str, batch: &Batch, limit: Option<u64>) -> Result<Written> {
        Self::check_tenant(tenant)?;
        let written = self.engine.upsert(&space_of(tenant), batch, limit)?;
        Ok(Written {
            ids: written.ids,
            created: written.created,
        })
    }

    pub(crate) fn check_tenant(tenant: &str) -> Result<()> {
        if !(1..=Self::MAX_TENANT_BYTES).contains(&tenant.len()) {
            let (len, most) = (tenant.len(), Self::MAX_TENANT_BYTES);
            return Err(Error::invalid(format!(
                "a tenant's name has 1 to {most} bytes, not {len}"
            )));
        }
        Ok(())
    }

    /// A snapshot of one tenant's series. Later writes do not show in it.
    #[inline]
    pub fn reader(&self, tenant: &str) -> Reader {
        Reader::new(self.engine.snapshot(), space_of(tenant))
    }

    /// Deletes the series that match `selector` when the call begins, and returns how many.
    /// A deleted series that is written again gets a new id.
    ///
    /// A missing label counts as empty, so a misspelled `{jbo!="api"}` matches every series.
    pub fn delete(&self, tenant: &str, selector: &Selector) -> Result<u64> {
        self.delete_ids(self.reader(tenant).select(selector).id_set()?, None, None)
    }

    /// Deletes what `query` finds, keeping to its deadline until the delete is logged. It spares
    /// the series that were seen outside `range`.
    #[cfg(feature = "server")]
    pub(crate) fn delete_found(
        &self,
        mut query: crate::Query<'_>,
        range: crate::TimeRange,
    ) -> Result<u64> {
        let after = range.end.checked_add(1);
        if let Some(after) = after {
            query = query.not_seen_since(after);
        }
        let mut ids = query.id_set()?;
        if let Some(before) = range.start.checked_sub(1) {
            let earlier = crate::TimeRange::new(Timestamp::MIN, before);
            ids -= query.during(earlier).id_set()?;
        }
        self.delete_ids(ids, after, None)
    }

    /// Deletes one series, and says whether it existed.
    pub fn delete_series(&self, tenant: &str, key: &SeriesKey) -> Result<bool> {
        let id = self.reader(tenant).id_of(key)?;
        Ok(self.delete_ids(id.into_iter().collect(), None, None)? > 0)
    }

    /// Deletes every series with this name, and returns how many.
    pub fn delete_name(&self, tenant: &str, name: &str) -> Result<u64> {
        self.delete(tenant, &Matcher::equal(NAME_LABEL, name).into())
    }

    /// Deletes the series [last seen](crate::Series::last_seen) before `not_seen_since`, and
    /// returns how many. One that is written during the call stays.
    ///
    /// The time is in milliseconds: one in a finer unit lies far ahead, and expires everything.
    /// [`Query::not_seen_since`](crate::Query::not_seen_since) shows what would go.
    pub fn expire(&self, tenant: &str, not_seen_since: Timestamp) -> Result<u64> {
        self.expire_fenced(tenant, not_seen_since, None)
    }

    /// Expires nothing unless the delete is committed in `term`.
    #[cfg(feature = "server")]
    pub(crate) fn expire_in_term(&self, tenant: &str, time: Timestamp, term: u64) -> Result<u64> {
        self.expire_fenced(tenant, time, Some(term))
    }

    fn expire_fenced(
        &self,
        tenant: &str,
        not_seen_since: Timestamp,
        term: Option<u64>,
    ) -> Result<u64> {
        let stale = self
            .reader(tenant)
            .all()
            .not_seen_since(not_seen_since)
            .id_set()?;
        self.delete_ids(stale, Some(not_seen_since), term)
    }

    fn delete_ids(
        &self,
        ids: RoaringTreemap,
        unless_seen_since: Option<Timestamp>,
        term: Option<u64>,
    ) -> Result<u64> {
        self.engine.check_writable()?;
        if ids.is_empty() {
            return Ok(0);
        }
        let delete = Command::Delete {
            ids,
            unless_seen_since,
        };
        let commands: Vec<_> = term
            .map(Command::Fence)
            .into_iter()
            .chain([delete])
            .collect();
        Ok(self.engine.commit(&commands)?.deleted)
    }
}
