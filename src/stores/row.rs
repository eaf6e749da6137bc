//! A row of Metrictank's table of definitions, and the definition that it holds.

use serde::{Deserialize, Serialize};

use crate::metrics::{Definition, MetricData, MetricId};
use crate::syntax::ingest::excerpt;

/// The table's columns, in the order in which Metrictank lists them.
pub(super) const COLUMNS: &str =
    "id, orgid, partition, name, interval, unit, mtype, tags, lastupdate";

/// Nothing in it has been checked. Times are Unix seconds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Row {
    pub id: String,
    pub partition: i32,
    #[serde(skip_serializing_if = "is_default")]
    pub org: i64,
    #[serde(skip_serializing_if = "is_default")]
    pub name: String,
    #[serde(skip_serializing_if = "is_default")]
    pub interval: i64,
    #[serde(skip_serializing_if = "is_default")]
    pub unit: String,
    #[serde(skip_serializing_if = "is_default")]
    pub mtype: String,
    #[serde(skip_serializing_if = "is_default")]
    pub tags: Vec<String>,
    pub last_update: i64,
    /// Only a row of the archive has it.
    #[serde(skip_serializing_if = "is_default")]
    pub archived_at: Option<i64>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Row {
    /// The definition with the stored id. A negative org is the public one.
    pub(crate) fn definition(&self, public_org: Option<u32>) -> Result<Definition, String> {
        let id: MetricId = self.id.parse().map_err(|error| format!("{error}"))?;
        let refuse =
            |cause: &dyn std::fmt::Display| format!("{id} ({}): {cause}", excerpt(&self.name));
        let org = match self.org {
            // Cassandra's column is signed, so that large orgs wrap around.
            org if org == i64::from(id.org() as i32) && org != -1 => id.org(),
            ..0 => public_org.ok_or_else(|| refuse(&"the org is negative; set --public-org"))?,
            org => u32::try_from(org).map_err(|_| refuse(&"the org is too large"))?,
        };
        (self.with_data(org, |data| Definition::new(&data.id(id)))).map_err(|cause| refuse(&cause))
    }

    /// Whether the id is the hash of the other fields, as it nearly always is.
    pub(crate) fn has_own_id(&self) -> bool {
        let computed = self.with_data(1, |data| Definition::new(&data));
        (computed.ok().zip(self.id.parse::<MetricId>().ok()))
            .is_some_and(|(computed, stored)| computed.id.key() == stored.key())
    }

    fn with_data<T>(&self, org: u32, work: impl FnOnce(MetricData<'_>) -> T) -> T {
        let tags: Vec<&str> = self.tags.iter().map(String::as_str).collect();
        let data = MetricData::raw(org, &self.name, self.interval, self.last_update);
        let data = data.unit(&self.unit).mtype_named(&self.mtype);
        work(data.tags(&tags).partition(self.partition))
    }
}

impl From<Definition> for Row {
    fn from(definition: Definition) -> Self {
        Self {
            id: definition.id.to_string(),
            org: definition.id.org().into(),
            partition: definition.partition,
            name: definition.name,
            interval: definition.interval.as_secs().cast_signed(),
            unit: definition.unit,
            mtype: definition.mtype.as_str().into(),
            tags: definition.tags,
            last_update: definition.last_update.0,
            archived_at: None,
        }
    }
}
