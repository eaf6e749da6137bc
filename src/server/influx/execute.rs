//! Runs one statement that has been authorised.

use std::time::Duration;

use super::reply::{Cell, Reply, Table};
use super::show::Scope;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::job::Job;
use crate::syntax::influxql::{Action, Doomed, Statement};
use crate::syntax::ingest::excerpt;
use crate::{Matcher, Selector, TextFilter, TimeRange};

/// What the statements of one query share.
pub(super) struct Session<'a> {
    pub call: &'a Call,
    pub job: &'a Job<'a>,
    pub default_database: Option<&'a str>,
}

impl Session<'_> {
    /// The only database that `statement` may touch. Authorising and running both ask here.
    pub fn database<'s>(&'s self, statement: &'s Statement<'_>) -> Outcome<&'s str> {
        (statement.database.as_deref().or(self.default_database))
            .filter(|name| !name.is_empty())
            .ok_or_else(|| Failure::bad_request("database name required"))
    }

    fn existing_database<'s>(&'s self, statement: &'s Statement<'_>) -> Outcome<&'s str> {
        let name = self.database(statement)?;
        match self.job.index.has_tenant(name)? {
            true => Ok(name),
            false => Err(Failure::bad_request(format!("database not found: {name}"))),
        }
    }

    pub fn execute(&self, statement: &Statement<'_>, reply: &mut Reply<'_, '_>) -> Outcome {
        let (job, index) = (self.job, self.job.index);
        job.check()?;
        match &statement.action {
            Action::Show(show) => {
                let reader = &index.reader(self.existing_database(statement)?);
                Scope { show, reader, job }.answer(reply)?;
            }
            Action::ShowDatabases => self.show_databases(reply)?,
            Action::ShowRetentionPolicies => {
                let policy = self
                    .call
                    .config()
                    .policy(self.existing_database(statement)?);
                show_retention(policy.retention, reply)?;
            }
            Action::CreateDatabase => {
                let name = self.database(statement)?;
                let is_banned = |c: char| c.is_control() || c == '/' || c == '\\';
                if name == "." || name == ".." || name.contains(is_banned) {
                    return Err(Failure::bad_request("invalid name"));
                }
                index.create_tenant(name)?;
            }
            Action::DropDatabase => {
                let name = self.database(statement)?;
                job.deleted(name, index.delete_tenant(name)?, statement.text);
            }
            Action::DropSeries(doomed) => {
                let name = self.existing_database(statement)?;
                self.refuse_fields(name, doomed)?;
                // A database that a write brought about must outlive its last series too.
                index.create_tenant(name)?;
                let reader = index.reader(name);
                let found = job.bound(reader.select(&doomed.series));
                job.deleted(
                    name,
                    index.delete_found(found, TimeRange::ALL)?,
                    statement.text,
                );
            }
            Action::Refuse(reason) => return Err(Failure::bad_request(reason)),
        }
        Ok(())
    }

    /// InfluxDB refuses to drop by a field. No fields are kept here, so a key that a measurement
    /// does not have as a tag is taken for one, where it would cost the measurement series.
    fn refuse_fields(&self, database: &str, doomed: &Doomed) -> Outcome {
        let reader = self.job.index.reader(database);
        let measurements = |selector: Selector| {
            (self.job.bound(reader.select(&selector))).names(&TextFilter::any())
        };
        for key in &doomed.doubtful_keys {
            let losing = measurements(doomed.series.clone().and(Matcher::equal(key, "")))?;
            if losing.is_empty() {
                continue;
            }
            let tagged = measurements(Matcher::not_equal(key, "").into())?;
            if let Some(name) = (losing.iter()).find(|name| tagged.binary_search(name).is_err()) {
                let (name, key) = (excerpt(name), excerpt(key));
                return Err(Failure::bad_request(format!(
                    "fields not supported in WHERE clause during deletion: measurement {name} has \
                     no tag {key}; if it is not a field, write ::tag after it"
                )));
            }
        }
        Ok(())
    }

    fn show_databases(&self, reply: &mut Reply<'_, '_>) -> Outcome {
        let names = self.job.index.tenants()?;
        let mut table = reply.table(Table::whole(Some("databases"), &["name"]));
        table.keep_if_empty();
        let mut visible = names.iter().filter(|name| self.call.sees(name));
        visible.try_for_each(|name| table.row(&[Cell::Text(name)]))
    }
}

/// Clients expect a default policy. Only its duration means anything here.
fn show_retention(retention: Option<Duration>, reply: &mut Reply<'_, '_>) -> Outcome {
    let duration = match retention.unwrap_or_default().as_secs() {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m{}s", seconds / 60, seconds % 60),
        seconds => format!("{}h{}m{}s", seconds / 3600, seconds / 60 % 60, seconds % 60),
    };
    let columns = &[
        "name",
        "duration",
        "shardGroupDuration",
        "replicaN",
        "default",
    ];
    reply.table(Table::whole(None, columns)).row(&[
        Cell::Text("autogen"),
        Cell::Text(&duration),
        Cell::Text("168h0m0s"),
        Cell::Count(1),
        Cell::True,
    ])
}
