//! The routes of meta records.

use serde::Deserialize;
use serde_json::json;

use super::request::{self, Request, array, missing};
use super::{Answer, Refusal, object};
use crate::metrics::{MetaRecord, Reader};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure};
use crate::server::job::Job;
use crate::server::reply::Out;

fn check_meta_tags(call: &Call) -> Answer<()> {
    let is_on = call.config().graphite.options.meta_tag_support;
    is_on.then_some(()).ok_or(Refusal::MetaTagsAreOff)
}

pub(super) async fn list(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    check_meta_tags(&request.call)?;
    let write = |_: &Job, reader: &Reader, out: &mut Out| {
        array(out, reader.meta_records()?, |out, record| {
            let expressions = Vec::from_iter(record.expressions());
            let tags = Vec::from_iter(record.meta_tags());
            out.raw(&json!({"expressions": expressions, "metaTags": tags}).to_string());
        })
    };
    request.json(write).await
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Record {
    expressions: Vec<String>,
    meta_tags: Option<Vec<String>>,
}

fn done() -> Answer {
    Ok(object(&json!({"Status": "OK"})))
}

pub(super) async fn upsert(call: Call) -> Answer {
    let request = Request::new(call, Role::Admin).await?;
    check_meta_tags(&request.call)?;
    let (org, expressions) = (request.org, request.expressions());
    if expressions.is_empty() {
        return Err(missing("expressions"));
    }
    let record = MetaRecord::new(expressions, request.list("metaTags"))?;
    let work = move |job: &Job| Ok(job.index.metrics().upsert_meta_record(org, &record)?);
    request.call.write(work).await?;
    done()
}

pub(super) async fn swap(mut call: Call) -> Answer {
    #[derive(Deserialize)]
    struct Swap {
        records: Vec<Record>,
    }
    let org = request::org(&call, Role::Admin)?;
    check_meta_tags(&call)?;
    let body = request::json_body(&mut call).await?.ok_or_else(|| {
        Failure::new(
            Cause::UnsupportedMedia,
            "send the records as application/json",
        )
    })?;
    let swap: Swap = serde_json::from_value(body)
        .map_err(|why| Refusal::Parameter("records", "DeserializationError", why.to_string()))?;
    let work = move |job: &Job| {
        let mut records = Vec::new();
        for Record {
            expressions,
            meta_tags,
        } in swap.records
        {
            job.check()?;
            records.push(MetaRecord::new(expressions, meta_tags.unwrap_or_default())?);
        }
        Ok(job.index.metrics().swap_meta_records(org, &records)?)
    };
    call.write(work).await?;
    done()
}
