//! Which tenants exist: those that have a series, and those that were created by name.
//!
//! A created tenant has one row in a space of its own, which the engine treats as any other.

use std::collections::BTreeSet;

use labeldex_format::command::Command;

use super::Index;
use crate::error::Result;
use crate::model::Batch;
use crate::series::{MODEL, space_of};

/// The first byte of the name of the space that marks a tenant as created. The tenant follows it.
const MARKER: u8 = b't';

fn marker_of(tenant: &str) -> Vec<u8> {
    [&[MARKER], tenant.as_bytes()].concat()
}

impl Index {
    /// Makes a tenant exist, with or without series, until it is [deleted](Self::delete_tenant).
    /// Any other tenant exists only while it has a series. Calling this again changes nothing.
    ///
    /// ```
    /// let index = labeldex::Index::in_memory()?;
    /// index.create_tenant("shop")?;
    /// assert_eq!(index.tenants()?, ["shop"]);
    /// index.delete_tenant("shop")?;
    /// assert!(!index.has_tenant("shop")?);
    /// # Ok::<(), labeldex::Error>(())
    /// ```
    pub fn create_tenant(&self, tenant: &str) -> Result<()> {
        Self::check_tenant(tenant)?;
        let mut row = Batch::new();
        row.push::<&str, &str>("created", [], 0)?;
        let _tenancy = self.tenancy.lock();
        self.engine.upsert(&marker_of(tenant), &row, None).map(drop)
    }

    /// Whether [`tenants`](Self::tenants) would list this one. It costs about a look-up.
    pub fn has_tenant(&self, tenant: &str) -> Result<bool> {
        let snapshot = self.engine.snapshot();
        Ok(snapshot.has_space(&space_of(tenant))? || snapshot.has_space(&marker_of(tenant))?)
    }

    /// Whether the tenant was [created](Self::create_tenant), and so outlasts its series.
    pub(crate) fn was_created(&self, tenant: &str) -> Result<bool> {
        self.engine.snapshot().has_space(&marker_of(tenant))
    }

    /// The tenants that have a series or were [created](Self::create_tenant), sorted.
    pub fn tenants(&self) -> Result<Vec<String>> {
        let snapshot = self.engine.snapshot();
        let tenants: BTreeSet<_> = (snapshot.spaces()?.into_iter())
            .filter_map(|space| match space {
                [MODEL | MARKER, tenant @ ..] => Some(String::from_utf8_lossy(tenant)),
                _ => None,
            })
            .collect();
        Ok(tenants.into_iter().map(String::from).collect())
    }

    /// Deletes a tenant with every series in it, and returns how many. Its size hardly matters.
    /// Its blocks stay, until [`Catalog::delete_tenant`](crate::catalog::Catalog::delete_tenant).
    pub fn delete_tenant(&self, tenant: &str) -> Result<u64> {
        let (space, marker) = (space_of(tenant), marker_of(tenant));
        // The marker must not come or go before the commit, or it would be miscounted.
        let _tenancy = self.tenancy.lock();
        let was_created = self.was_created(tenant)?;
        let mut commands = vec![Command::DeleteSpace(&space)];
        commands.extend(was_created.then_some(Command::DeleteSpace(&marker)));
        let deleted = self.engine.commit(&commands)?.deleted;
        Ok(deleted.saturating_sub(was_created.into()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::query::Selector;

    #[test]
    fn tenants_follow_a_model_through_flushes_merges_and_restarts() -> Result<()> {
        const TENANTS: [&str; 3] = ["a", "ab", "t"];
        let folder = tempfile::tempdir().unwrap();
        let mut index = Index::open(&folder)?;
        let mut random = fastrand::Rng::with_seed(7);
        // Whether each tenant was created, and its series' names.
        let mut model: BTreeMap<&str, (bool, BTreeSet<&str>)> = BTreeMap::new();
        for step in 0..300 {
            let tenant = TENANTS[random.usize(..TENANTS.len())];
            let (created, names) = model.entry(tenant).or_default();
            match random.u8(..10) {
                0 | 1 => {
                    index.create_tenant(tenant)?;
                    *created = true;
                }
                2 | 3 => {
                    let (name, mut batch) = (["", "m"][random.usize(..2)], Batch::new());
                    batch.push(name, [("k", "v")], 0)?;
                    index.get_or_create(tenant, &batch)?;
                    names.insert(name);
                }
                4 => {
                    index.delete(tenant, &Selector::all())?;
                    names.clear();
                }
                5 | 6 => {
                    assert_eq!(index.delete_tenant(tenant)?, names.len() as u64, "{step}");
                    model.remove(tenant);
                }
                7 => index.flush()?,
                8 => index.compact()?,
                _ => {
                    drop(index);
                    index = Index::open(&folder)?;
                }
            }
            model.retain(|_, (created, names)| *created || !names.is_empty());
            assert!(index.tenants()?.iter().eq(model.keys()), "{step}");
            for tenant in TENANTS {
                let series = model.get(tenant).map(|(_, names)| names.len() as u64);
                assert_eq!(index.has_tenant(tenant)?, series.is_some(), "{step}");
                assert_eq!(index.reader(tenant).all().count()?, series.unwrap_or(0));
            }
        }
        Ok(())
    }
}
