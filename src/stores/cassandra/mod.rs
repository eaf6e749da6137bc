//! Metrictank's tables in Cassandra or ScyllaDB.

pub(super) mod rows;
mod session;
mod tls;

use std::sync::OnceLock;

use futures_util::{StreamExt, TryStreamExt, stream};
use scylla::client::session::Session;
use scylla::deserialize::row::DeserializeRow;
use scylla::errors::{DbError, PrepareError, RequestAttemptError};
use scylla::response::PagingState;
use scylla::serialize::row::SerializeRow;
use scylla::statement::Consistency;
use scylla::statement::prepared::PreparedStatement;
use tokio::runtime::Runtime;
use uuid::Uuid;

pub(super) use self::tls::Tunnels;
use super::config::{CassandraConfig, Config};
use super::driver::{PAGE_ROWS, cannot, threads};
use super::row::{COLUMNS, Row};
use super::store::{Change, Page, Part, RecordBatch, Store, StoredRecord};
use crate::{Error, ErrorKind, Result};

const DEFINITION: &str = "id text, orgid int, partition int, name text, interval int, \
    unit text, mtype text, tags set<text>, lastupdate int";
/// Metrictank also names LZ4, which is the default, by an option that newer servers refuse.
const OPTIONS: &str = "WITH compaction = {'class': 'SizeTieredCompactionStrategy'}";
const REQUESTS_IN_FLIGHT: usize = 128;

pub(super) struct Cassandra {
    session: Session,
    read_all: Query,
    read_partition: Query,
    read_archive: Query,
    save: Query,
    delete: Query,
    archive: Query,
    read_batches: Query,
    add_batch: Query,
    remove_batch: Query,
    read_records: Query,
    add_record: Query,
    remove_records: Query,
    threads: Runtime,
}

/// A statement that is prepared on first use, so that a table which is never needed may be absent.
struct Query {
    /// Completes "cannot ...".
    action: String,
    text: String,
    consistency: Consistency,
    prepared: OnceLock<PreparedStatement>,
}

impl Cassandra {
    pub(super) fn connect(config: &Config, own: &CassandraConfig) -> Result<Self> {
        let threads = threads()?;
        let session = threads.block_on(session::open(own, config.timeout))?;
        let keyspace = &own.keyspace;
        let names = [&own.table, &own.archive_table, &own.records, &own.batches];
        let [table, archive, records, batches] = names.map(|name| format!("{keyspace}.{name}"));
        let schema = [
            format!(
                "CREATE KEYSPACE IF NOT EXISTS {keyspace} WITH replication = \
                 {{'class': 'SimpleStrategy', 'replication_factor': 1}} AND durable_writes = true"
            ),
            format!(
                "CREATE TABLE IF NOT EXISTS {table} \
                 ({DEFINITION}, PRIMARY KEY (partition, id)) {OPTIONS}"
            ),
            format!(
                "CREATE TABLE IF NOT EXISTS {archive} \
                 ({DEFINITION}, archived_at int, PRIMARY KEY (partition, id)) {OPTIONS}"
            ),
            format!(
                "CREATE TABLE IF NOT EXISTS {records} (batchid uuid, orgid int, \
                 expressions text, metatags text, PRIMARY KEY ((batchid, orgid), expressions))"
            ),
            format!(
                "CREATE TABLE IF NOT EXISTS {batches} (orgid int, batchid uuid, \
                 createdat bigint, lastupdate bigint, PRIMARY KEY ((orgid), batchid))"
            ),
        ];
        for statement in schema.into_iter().filter(|_| config.create_tables) {
            (threads.block_on(session.query_unpaged(statement, ())))
                .map_err(|cause| cannot(&format!("create the tables in {keyspace}"), &cause))?;
        }

        let (reading, writing) = session::consistencies(own.consistency);
        let query = |verb: &str, table: &str, consistency, text| Query {
            action: format!("{verb} {table} in Cassandra"),
            text,
            consistency,
            prepared: OnceLock::new(),
        };
        let select = |columns: &str, table: &str, condition: &str| {
            let text = format!("SELECT {columns} FROM {table} {condition}");
            query("read", table, reading, text.trim_end().into())
        };
        let insert = |table: &str, columns: &str| {
            let marks = vec!["?"; columns.split(',').count()].join(", ");
            let text = format!("INSERT INTO {table} ({columns}) VALUES ({marks})");
            query("write to", table, writing, text)
        };
        let delete = |table: &str, condition: &str| {
            let text = format!("DELETE FROM {table} {condition}");
            query("delete from", table, writing, text)
        };
        let (batch, of_batch) = (
            "batchid, orgid, createdat, lastupdate",
            "WHERE batchid=? AND orgid=?",
        );
        let archived = format!("{COLUMNS}, archived_at");
        Ok(Self {
            session,
            read_all: select(COLUMNS, &table, ""),
            read_partition: select(COLUMNS, &table, "WHERE partition=?"),
            read_archive: select(&archived, &archive, ""),
            save: insert(&table, COLUMNS),
            delete: delete(&table, "WHERE partition=? AND id=?"),
            archive: insert(&archive, &archived),
            read_batches: select(batch, &batches, ""),
            add_batch: insert(&batches, batch),
            remove_batch: delete(&batches, of_batch),
            read_records: select("expressions, metatags", &records, of_batch),
            add_record: insert(&records, "batchid, orgid, expressions, metatags"),
            remove_records: delete(&records, of_batch),
            threads,
        })
    }

    async fn prepared<'a>(&self, query: &'a Query) -> Result<&'a PreparedStatement> {
        if let Some(statement) = query.prepared.get() {
            return Ok(statement);
        }
        let statement = self.session.prepare(query.text.as_str()).await;
        let mut statement = statement.map_err(|cause| match &cause {
            PrepareError::AllAttemptsFailed {
                first_attempt: RequestAttemptError::DbError(DbError::Invalid, why),
            } => Error::new(
                ErrorKind::NotFound,
                format!("cannot {}: {why}", query.action),
            ),
            _ => cannot(&query.action, &cause),
        })?;
        statement.set_consistency(query.consistency);
        statement.set_is_idempotent(true);
        statement.set_page_size(PAGE_ROWS);
        Ok(query.prepared.get_or_init(|| statement))
    }

    async fn execute(&self, query: &Query, values: impl SerializeRow) -> Result<()> {
        let statement = self.prepared(query).await?;
        let done = self.session.execute_unpaged(statement, values).await;
        done.map(drop)
            .map_err(|cause| cannot(&query.action, &cause))
    }

    fn page<T: for<'a, 'b> DeserializeRow<'a, 'b>>(
        &self,
        query: &Query,
        values: impl SerializeRow,
        after: Option<&[u8]>,
    ) -> Result<(Vec<T>, Option<Vec<u8>>)> {
        let statement = self.threads.block_on(self.prepared(query))?;
        let state = after.map_or_else(PagingState::start, PagingState::new_from_raw_bytes);
        let read = || -> Result<_, Box<dyn std::error::Error>> {
            let request = self.session.execute_single_page(statement, values, state);
            let (result, state) = self.threads.block_on(request)?;
            let result = result.into_rows_result()?;
            let mut rows = Vec::new();
            for row in result.rows::<T>()? {
                rows.push(row?);
            }
            let next = state.into_paging_control_flow().continue_value();
            Ok((rows, next.and_then(|n| Some(n.as_bytes_slice()?.to_vec()))))
        };
        read().map_err(|cause| cannot(&query.action, &*cause))
    }

    fn all_pages<T: for<'a, 'b> DeserializeRow<'a, 'b>>(
        &self,
        query: &Query,
        values: impl SerializeRow,
    ) -> Result<Vec<T>> {
        let (mut all, mut next) = self.page(query, &values, None)?;
        while let Some(after) = next {
            let rows;
            (rows, next) = self.page(query, &values, Some(&after))?;
            all.extend(rows);
        }
        Ok(all)
    }

    fn run_all(
        &self,
        mut work: impl Iterator<Item = impl Future<Output = Result<()>>>,
    ) -> Result<()> {
        self.threads.block_on(async {
            // The first goes alone, to prepare its statement once.
            if let Some(first) = work.next() {
                first.await?;
            }
            let outcomes = stream::iter(work).buffer_unordered(REQUESTS_IN_FLIGHT);
            outcomes.try_collect().await
        })
    }

    async fn make(&self, change: &Change) -> Result<()> {
        let (Change::Save(row) | Change::Delete(row) | Change::Archive(row)) = change;
        let (id, partition, name) = (&row.id, row.partition, &row.name);
        let (unit, mtype, tags) = (&row.unit, &row.mtype, &row.tags);
        // The id holds the whole org, so one beyond the column's range is read back from there.
        let (org, step, time) = (row.org as i32, int(row.interval), int(row.last_update));
        match change {
            Change::Save(_) => {
                let values = (id, org, partition, name, step, unit, mtype, tags, time);
                self.execute(&self.save, values).await
            }
            Change::Archive(_) => {
                let at = row.archived_at.map(int);
                let values = (id, org, partition, name, step, unit, mtype, tags, time, at);
                self.execute(&self.archive, values).await
            }
            Change::Delete(_) => self.execute(&self.delete, (partition, id)).await,
        }
    }
}

fn int(number: i64) -> i32 {
    number.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}

fn key_of(batch: &RecordBatch) -> (Uuid, i32) {
    (Uuid::from_u128(batch.id), batch.org as i32)
}

impl Store for Cassandra {
    fn read(&self, part: Part, after: Option<&[u8]>) -> Result<Page> {
        let (rows, next) = match part {
            Part::All => self.page(&self.read_all, (), after)?,
            Part::Partition(partition) => self.page(&self.read_partition, (partition,), after)?,
            Part::Archive => self.page(&self.read_archive, (), after)?,
        };
        let rows = rows.into_iter().map(rows::decode).collect();
        Ok(Page { rows, next })
    }

    fn can_hold(&self, row: &Row) -> bool {
        (row.tags.iter()).all(|tag| tag.len() <= usize::from(u16::MAX))
    }

    fn write(&self, changes: &[Change]) -> Result<()> {
        self.run_all(changes.iter().map(|change| self.make(change)))
    }

    fn batches(&self) -> Result<Vec<RecordBatch>> {
        let rows: Vec<(Uuid, i32, Option<i64>, Option<i64>)> =
            self.all_pages(&self.read_batches, ())?;
        let batches = rows.iter().map(|&(id, org, created, updated)| RecordBatch {
            org: org as u32,
            id: id.as_u128(),
            created_at: created.unwrap_or(0),
            last_update: updated.unwrap_or(0),
        });
        Ok(batches.collect())
    }

    fn records(&self, batch: &RecordBatch) -> Result<Vec<StoredRecord>> {
        let rows: Vec<(String, Option<String>)> =
            self.all_pages(&self.read_records, key_of(batch))?;
        let records = rows.into_iter().map(|(expressions, tags)| StoredRecord {
            expressions,
            meta_tags: tags.unwrap_or_default(),
        });
        Ok(records.collect())
    }

    fn add_batch(&self, batch: &RecordBatch, records: &[StoredRecord]) -> Result<()> {
        let (id, org) = key_of(batch);
        self.run_all(records.iter().map(|record| {
            let values = (id, org, &record.expressions, &record.meta_tags);
            self.execute(&self.add_record, values)
        }))?;
        let values = (id, org, batch.created_at, batch.last_update);
        self.threads.block_on(self.execute(&self.add_batch, values))
    }

    fn remove_batch(&self, batch: &RecordBatch) -> Result<()> {
        self.threads.block_on(async {
            self.execute(&self.remove_records, key_of(batch)).await?;
            self.execute(&self.remove_batch, key_of(batch)).await
        })
    }
}
