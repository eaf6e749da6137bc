//! Metrictank's tables in Bigtable.

mod cells;
mod client;
#[cfg(any(fuzzing, test))]
pub(super) mod fuzz;
mod messages;

use uuid::Uuid;

use self::cells::{Cells, number};
pub(super) use self::client::service_account;
use self::client::{Client, Family};
use super::config::{BigtableConfig, Config};
use super::store::{Change, Page, Part, RecordBatch, Store, StoredRecord};
use crate::Result;

pub(super) struct Bigtable {
    client: Client,
    definitions: Family,
    records: Family,
    batches: Family,
}

impl Bigtable {
    pub(super) fn connect(config: &Config, own: &BigtableConfig) -> Result<Self> {
        let family = |table: &String, name| Family {
            table: table.clone(),
            name,
        };
        let store = Self {
            client: Client::connect(own, config.timeout)?,
            definitions: family(&own.table, "idx"),
            records: family(&own.records, "mr"),
            batches: family(&own.batches, "mrb"),
        };
        if config.create_tables {
            for family in [&store.definitions, &store.records, &store.batches] {
                store.client.ensure(family)?;
            }
        }
        Ok(store)
    }

    fn records_of(&self, batch: &RecordBatch) -> Result<(usize, Vec<Cells>)> {
        let prefix = format!("{}_", key_of(batch));
        Ok((prefix.len(), self.client.read_all(&self.records, &prefix)?))
    }
}

fn key_of(batch: &RecordBatch) -> String {
    format!("{}_{}", batch.org, Uuid::from_u128(batch.id))
}

fn batch_of(row: &Cells) -> Option<RecordBatch> {
    let (org, id) = str::from_utf8(&row.key).ok()?.split_once('_')?;
    Some(RecordBatch {
        org: org.parse().ok()?,
        id: Uuid::try_parse(id).ok()?.as_u128(),
        created_at: row.number("createdat").ok()?,
        last_update: row.number("lastupdate").ok()?,
    })
}

impl Store for Bigtable {
    fn read(&self, part: Part, after: Option<&[u8]>) -> Result<Page> {
        let prefix = match part {
            Part::All => String::new(),
            Part::Partition(partition) => format!("{partition}_"),
            Part::Archive => return Ok(Page::default()),
        };
        let (rows, next) = self.client.read(&self.definitions, &prefix, after)?;
        let rows = rows.iter().map(cells::decode).collect();
        Ok(Page { rows, next })
    }

    fn write(&self, changes: &[Change]) -> Result<()> {
        let rows = changes.iter().filter_map(|change| match change {
            Change::Save(row) => Some(cells::encode(row)),
            Change::Delete(row) => Some(Cells::new(cells::key_of(row), [])),
            Change::Archive(_) => None,
        });
        self.client.write(&self.definitions, rows)
    }

    fn batches(&self) -> Result<Vec<RecordBatch>> {
        let rows = self.client.read_all(&self.batches, "")?;
        Ok(rows.iter().filter_map(batch_of).collect())
    }

    fn records(&self, batch: &RecordBatch) -> Result<Vec<StoredRecord>> {
        let (prefix_len, rows) = self.records_of(batch)?;
        let record = |row: &Cells| StoredRecord {
            expressions: String::from_utf8_lossy(row.key.get(prefix_len..).unwrap_or(&[])).into(),
            meta_tags: row.text("metatags").unwrap_or_default(),
        };
        Ok(rows.iter().map(record).collect())
    }

    fn add_batch(&self, batch: &RecordBatch, records: &[StoredRecord]) -> Result<()> {
        let key = key_of(batch);
        let rows = records.iter().map(|record| {
            let columns = [("metatags", record.meta_tags.clone().into())];
            Cells::new(format!("{key}_{}", record.expressions), columns)
        });
        self.client.write(&self.records, rows)?;
        let times = [
            ("createdat", number(batch.created_at)),
            ("lastupdate", number(batch.last_update)),
        ];
        self.client.write(&self.batches, [Cells::new(key, times)])
    }

    fn remove_batch(&self, batch: &RecordBatch) -> Result<()> {
        let (_, mut rows) = self.records_of(batch)?;
        rows.iter_mut().for_each(|row| row.columns.clear());
        self.client.write(&self.records, rows)?;
        (self.client).write(&self.batches, [Cells::new(key_of(batch), [])])
    }
}
