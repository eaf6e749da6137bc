//! The routes that delete and register series.

use serde_json::json;

use super::request::{self, Request, bad_time, missing, not_one_of};
use super::{Answer, object};
use crate::metrics::{Arrival, Glob, Removal, TagQuery, UnixSeconds, Which};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::job::{Job, for_log};
use crate::syntax::graphite::{canonical_series, carbon_spelling};
use crate::syntax::ingest::{carbon, excerpt};

fn remove(job: &Job, org: u32, which: Which, how: Removal, asked: &str) -> Outcome<u64> {
    let count = job.definitions(org).remove(which, how, None)?;
    if how != Removal::Rehearse {
        job.server().metrics.graphite.deleted.inc_by(count);
        let (what, archived) = (for_log(asked), how == Removal::Archive);
        tracing::info!(org, count, what, archived, "deleted metric definitions");
    }
    Ok(count)
}

/// Every node of a cluster has every definition, so no peer has a count of its own.
fn counted(count: u64) -> Answer {
    Ok(object(&json!({"count": count, "peers": {}})))
}

pub(super) async fn delete(call: Call) -> Answer {
    let request = Request::new(call, Role::Admin).await?;
    let (org, glob) = (request.org, request.required("query")?.parse::<Glob>()?);
    let work = move |job: &Job| {
        remove(
            job,
            org,
            Which::Subtrees(&glob),
            Removal::Delete,
            &glob.to_string(),
        )
    };
    let count = request.call.write(work).await?;
    Ok(object(&json!({"deletedDefs": count})))
}

fn unparsed(path: &str, why: &str) -> Failure {
    Failure::bad_request(format!("cannot read the series {}: {why}", excerpt(path)))
}

const SPELLINGS: &str = r#"write name;key=value or name{key="value"}"#;

pub(super) async fn delete_series(call: Call) -> Answer {
    let request = Request::new(call, Role::Admin).await?;
    let spelled = |path: String| carbon_spelling(&path).ok_or_else(|| unparsed(&path, SPELLINGS));
    let paths = request.list("path").into_iter().map(spelled);
    let (org, paths) = (request.org, paths.collect::<Outcome<Vec<_>>>()?);
    let work = move |job: &Job| {
        let paths = Vec::from_iter(paths.iter().map(String::as_str));
        remove(
            job,
            org,
            Which::Series(&paths),
            Removal::Delete,
            &paths.join(" "),
        )
    };
    counted(request.call.write(work).await?)
}

pub(super) async fn delete_by_query(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let how = match request.params.get("method") {
        None | Some("delete") => Removal::Delete,
        Some("archive") => Removal::Archive,
        Some(_) => return Err(not_one_of("method", "delete and archive")),
    };
    let how = match request.flag("execute")? {
        true => request::org(&request.call, Role::Admin).map(|_| how)?,
        false => Removal::Rehearse,
    };
    let (org, expressions) = (request.org, request.expressions());
    if expressions.is_empty() {
        return Err(missing("expr"));
    }
    let mut query = TagQuery::new(&expressions)?;
    if let Some(time) = older_than(&request)? {
        query = query.updated_until(time);
    }
    let work = move |job: &Job| {
        remove(
            job,
            org,
            Which::Matching(&query),
            how,
            &expressions.join(" "),
        )
    };
    counted(request.call.write(work).await?)
}

/// An empty or negative time taken for no bound, or one in milliseconds, would delete everything.
fn older_than(request: &Request) -> Answer<Option<UnixSeconds>> {
    const NAME: &str = "olderThan";
    if request.params.all(NAME).any(str::is_empty) {
        return Err(missing(NAME));
    }
    match request.time(NAME)? {
        _ if request.params.get(NAME) == Some("0") => Ok(None),
        Some(time) if !(1..=i64::from(u32::MAX)).contains(&time.0) => Err(bad_time(
            NAME,
            "write a time after 1970, and Unix time in seconds",
        )),
        time => Ok(time),
    }
}

/// Takes each series as a point of carbon's at this moment.
pub(super) async fn register(call: Call, takes_several: bool) -> Answer {
    let request = Request::new(call, Role::Write).await?;
    let mut paths = request.list("path");
    paths.truncate(if takes_several { usize::MAX } else { 1 });
    if paths.is_empty() {
        return Err(Failure::bad_request("no path specified").into());
    }
    let org = request.org;
    let work = move |job: &Job| {
        let config = &job.server().config.graphite;
        let (mut batch, source) = (config.blank_batch.clone(), (org, config.carbon_partition));
        for path in &mut paths {
            *path = canonical_series(path).ok_or_else(|| unparsed(path, SPELLINGS))?;
            (batch.push_series(&config.options.schemas, source, path, UnixSeconds::now().0))
                .map_err(|invalid| unparsed(path, carbon::explain(invalid)))?;
        }
        let receipts = job.server().add_definitions(job.index, &batch)?;
        if receipts.iter().any(|own| own.arrival == Arrival::Dropped) {
            return Err(Failure::bad_request(super::ingest::ORG_IS_FULL));
        }
        Ok(paths)
    };
    let names = request.call.write(work).await?;
    Ok(object(&match takes_several {
        true => json!(names),
        false => json!(names.first()),
    }))
}
