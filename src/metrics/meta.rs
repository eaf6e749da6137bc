//! Meta tags: tags that definitions gain from the records that match them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use labeldex_format::command::Command;
use labeldex_format::key;
use parking_lot::Mutex;

use super::data::split_tag;
use super::definition::NAME_TAG;
use super::row::{self, Contents, Fields, Row, Space};
use super::{Invalid, Metrics, Reader, TagQuery};
use crate::engine::RowsBuilder;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Batch;
use crate::query::{Access, Selector, Work};

/// Gives tags to every definition whose own tags match its expressions.
///
/// ```
/// use labeldex::metrics::{MetaRecord, Options};
///
/// let options = Options::new().meta_tag_support(true);
/// let index = labeldex::Options::new().metrics(options).in_memory()?;
/// let record = MetaRecord::new(["host^=db"], ["team=data"])?;
/// index.metrics().upsert_meta_record(1, &record)?;
/// assert_eq!(index.metrics().reader(1).meta_records()?, [record]);
/// # Ok::<(), labeldex::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct MetaRecord {
    pub(super) query: TagQuery,
    /// Sorted and distinct.
    tags: Vec<String>,
}

impl PartialEq for MetaRecord {
    fn eq(&self, other: &Self) -> bool {
        self.expressions().eq(other.expressions()) && self.tags == other.tags
    }
}

impl Eq for MetaRecord {}

impl MetaRecord {
    /// The record that gives `meta_tags` to what `expressions` match.
    ///
    /// # Errors
    ///
    /// The expressions are no valid [`TagQuery`], a meta tag is not `key=value`, or the record has
    /// over 1 MiB.
    pub fn new<E: AsRef<str>, T: AsRef<str>>(
        expressions: impl IntoIterator<Item = E>,
        meta_tags: impl IntoIterator<Item = T>,
    ) -> Result<Self> {
        let query = TagQuery::new(expressions)?;
        let tags = meta_tags.into_iter().map(|tag| tag.as_ref().to_owned());
        let mut tags: Vec<_> = tags.collect();
        if let Some(bad) = tags.iter().find(|tag| split_tag(tag).is_none()) {
            let start = &bad[..bad.floor_char_boundary(100)];
            return Err(Error::invalid(format!("invalid meta tag {start:?}")));
        }
        tags.sort_unstable();
        tags.dedup();
        let record = Self { query, tags };
        if record.key().len() + record.payload().len() > Batch::MAX_SERIES_BYTES {
            let message = "the meta record is larger than the limit of 1 MiB";
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        Ok(record)
    }

    /// Sorted and distinct. They are the record's identity.
    pub fn expressions(&self) -> impl Iterator<Item = &str> {
        (self.query.expressions.iter()).map(|expression| expression.text.as_str())
    }

    /// As `key=value`, sorted and distinct.
    pub fn meta_tags(&self) -> impl Iterator<Item = &str> {
        self.tags.iter().map(String::as_str)
    }

    /// The keys and values that can take effect: every definition has a `name` of its own.
    fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        (self.meta_tags().filter_map(split_tag)).filter(|(key, _)| *key != NAME_TAG)
    }

    /// The tags that its expressions ask for by their exact values.
    fn needed_tags(&self) -> impl Iterator<Item = (&str, &str)> {
        let affirmed = (self.query.expressions.iter()).filter(|own| !own.is_negated);
        affirmed.filter_map(|own| match own.pattern.access() {
            Access::Literal(value @ [_, ..]) => {
                Some((own.key.as_deref()?, str::from_utf8(value).ok()?))
            }
            _ => None,
        })
    }

    /// Neither an expression nor a tag holds a `;`.
    fn key(&self) -> Vec<u8> {
        key::of_name(Vec::from_iter(self.expressions()).join(";").as_bytes())
    }

    fn payload(&self) -> String {
        self.tags.join(";")
    }

    fn read(row: Row<'_>) -> Result<Self> {
        let key = row.key()?;
        let name = row::text(key::strings(&key).next().unwrap_or_default())?;
        let record = Self::new(name.split(';'), row::text(row.payload()?)?.split(';'));
        record.map_err(|_| row::malformed())
    }
}

/// One org's records, and which of them give each meta tag.
#[derive(Default)]
pub(crate) struct Records {
    /// Sorted by their expressions.
    pub all: Vec<MetaRecord>,
    /// Positions in `all`, by key and value.
    givers: ByTag,
    /// The same, by one tag that a definition must have to match.
    needing: ByTag,
    /// Those that name no such tag.
    others: Vec<usize>,
}

type ByTag = BTreeMap<String, BTreeMap<String, Vec<usize>>>;

fn positions<'m>(map: &'m mut ByTag, (key, value): (&str, &str)) -> &'m mut Vec<usize> {
    let values = map.entry(key.into()).or_default();
    values.entry(value.into()).or_default()
}

impl Records {
    fn new(mut all: Vec<MetaRecord>) -> Self {
        all.sort_by(|a, b| a.expressions().cmp(b.expressions()));
        let mut demand = BTreeMap::<_, usize>::new();
        for tag in all.iter().flat_map(MetaRecord::needed_tags) {
            *demand.entry(tag).or_default() += 1;
        }
        let mut records = Self::default();
        for (position, record) in all.iter().enumerate() {
            for tag in record.pairs() {
                positions(&mut records.givers, tag).push(position);
            }
            match record.needed_tags().min_by_key(|tag| demand[tag]) {
                Some(rarest) => positions(&mut records.needing, rarest).push(position),
                None => records.others.push(position),
            }
        }
        Self { all, ..records }
    }

    /// The meta tags of the records that match a definition, sorted and distinct.
    pub(super) fn tags_for(&self, fields: &Fields<'_>, work: &Work) -> Result<Vec<String>> {
        let needing =
            (fields.tags_and_name()).filter_map(|(key, value)| self.needing.get(key)?.get(value));
        let mut tags = BTreeSet::new();
        for &position in needing.flatten().chain(&self.others) {
            work.add(&work.rows_tested, 1)?;
            let record = &self.all[position];
            if record.query.holds_for(fields) {
                tags.extend(record.meta_tags());
            }
        }
        Ok(tags.into_iter().map(String::from).collect())
    }

    /// The keys that are given, sorted.
    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.givers.keys().map(String::as_str)
    }

    /// The values that are given to `key`, sorted, each with the positions of its records.
    pub(super) fn values<'s>(
        &'s self,
        key: &str,
    ) -> impl Iterator<Item = (&'s str, &'s [usize])> + use<'s> {
        let values = self.givers.get(key).into_iter().flatten();
        values.map(|(value, givers)| (value.as_str(), givers.as_slice()))
    }
}

/// Each org's records as they were last read.
#[derive(Default)]
pub(super) struct Cache(Mutex<BTreeMap<u32, RowIdsAndRecords>>);

type RowIdsAndRecords = (Vec<u64>, Arc<Records>);

impl Metrics<'_> {
    /// Replaces the org's record that has the same expressions. Without meta tags, deletes it.
    pub fn upsert_meta_record(self, org: u32, record: &MetaRecord) -> Result<()> {
        let (snapshot, space) = (
            self.engine.snapshot(),
            Space::new(org, Contents::MetaRecords),
        );
        let old = Row::with_key(&snapshot, space, &record.key())?;
        let delete = Command::delete(old.map(Row::id).transpose()?.into_iter().collect());
        self.replace_records(space, delete, std::slice::from_ref(record))
    }

    /// Replaces all the org's records. Of several with the same expressions, the last counts.
    pub fn swap_meta_records(self, org: u32, records: &[MetaRecord]) -> Result<()> {
        let space = Space::new(org, Contents::MetaRecords);
        self.replace_records(space, Command::DeleteSpace(&space.name()), records)
    }

    fn replace_records(self, space: Space, delete: Command, new: &[MetaRecord]) -> Result<()> {
        if space.org == 0 {
            return Err(Invalid::Org.into());
        }
        let new: BTreeMap<_, _> = new.iter().map(|r| (r.key(), r.payload())).collect();
        let mut rows = RowsBuilder::with_capacity(new.len());
        for (key, payload) in new.iter().filter(|(_, payload)| !payload.is_empty()) {
            rows.push(key, key::hash(key), 0.into(), payload.as_bytes());
        }
        let space = space.name();
        let rows = Some(rows.finish(&space, 0)).filter(|new| !new.rows.is_empty());
        let commands = Vec::from_iter([delete].into_iter().chain(rows.map(Command::Create)));
        self.engine.commit(&commands).map(drop)
    }
}

impl Reader<'_> {
    /// The org's meta records, sorted by their expressions.
    pub fn meta_records(&self) -> Result<Vec<MetaRecord>> {
        Ok(self.shared_records()?.all.clone())
    }

    /// The records that queries see.
    pub(super) fn records_in_effect(&self) -> Result<Arc<Records>> {
        match self.metrics.options().meta_tag_support {
            true => self.shared_records(),
            false => Ok(Arc::default()),
        }
    }

    /// Like [`meta_records`](Self::meta_records), without copying them.
    pub(crate) fn shared_records(&self) -> Result<Arc<Records>> {
        let (mut rows, mut ids) = (Vec::new(), Vec::new());
        let space = Space::new(self.org, Contents::MetaRecords);
        self.visit_rows(space, &Selector::all(), |row| {
            rows.push(row);
            row.id().map(|id| ids.push(id))
        })?;
        if ids.is_empty() {
            return Ok(Arc::default());
        }
        let cache = &self.metrics.state.meta_records.0;
        if let Some((_, records)) = cache.lock().get(&self.org).filter(|known| known.0 == ids) {
            return Ok(records.clone());
        }
        let records = rows.into_iter().map(MetaRecord::read);
        let records = Arc::new(Records::new(records.collect::<Result<_>>()?));
        cache.lock().insert(self.org, (ids, records.clone()));
        Ok(records)
    }
}
