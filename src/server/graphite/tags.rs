//! The routes that read tags.

use percent_encoding::percent_decode_str;
use serde_json::json;

use super::Answer;
use super::request::{Request, array, check_counts, enough, most, not_one_of, strings};
use crate::metrics::{Definition, Reader, TagQuery};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Outcome};
use crate::server::job::Job;
use crate::server::reply::Out;

const DEFAULT_COMPLETIONS: usize = 100;

pub(super) async fn keys(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let (filter, limit) = (request.text("filter"), request.limit()?);
    let write = move |job: &Job, reader: &Reader, out: &mut Out| {
        let mut keys = reader.tags(&filter)?;
        keys.truncate(limit.unwrap_or(usize::MAX));
        job.check_results(keys.len() as u64)?;
        array(out, &keys, |out, key| {
            out.raw(r#"{"tag":"#).string(key).raw("}");
        })
    };
    request.json(write).await
}

pub(super) async fn details(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let path = request.call.head.uri.path();
    let key = path.strip_prefix("/tags/").unwrap_or(path);
    let key = percent_decode_str(key.strip_suffix('/').unwrap_or(key)).decode_utf8();
    let key = String::from(key.map_err(|_| Failure::bad_request("the tag is not UTF-8"))?);
    let (filter, limit) = (request.text("filter"), request.limit()?);
    let write = move |job: &Job, reader: &Reader, out: &mut Out| {
        let counts =
            reader.tag_details_up_to(&key, &filter, enough(job.limits().results, limit))?;
        job.check_results(counts.len() as u64)?;
        out.raw(r#"{"tag":"#).string(&key).raw(r#","values":"#);
        array(out, &counts, |out, (value, &count)| {
            out.raw(r#"{"count":"#).integer(count);
            out.raw(r#","value":"#).string(value).raw("}");
        })?;
        out.raw("}");
        Ok(())
    };
    request.json(write).await
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    BareNames,
    Names,
    LastUpdates,
    Definitions,
}

pub(super) async fn find_series(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let format = match request.params.get("format") {
        None | Some("series-json") if request.flag("meta")? => Format::Names,
        None | Some("series-json") => Format::BareNames,
        Some("lastts-json") => Format::LastUpdates,
        Some("defs-json") => Format::Definitions,
        Some(_) => {
            return Err(not_one_of(
                "format",
                "series-json, lastts-json and defs-json",
            ));
        }
    };
    let (limit, query) = (request.limit()?, request.query()?);
    let write = move |job: &Job, reader: &Reader, out: &mut Out| {
        let most = most(job);
        let wanted = enough(most.leaves.min(most.nodes), limit);
        let check = |count| check_counts(job, (count, count)).map(|()| count);
        let has_object = format != Format::BareNames;
        out.raw(if has_object { r#"{"series":"# } else { "" });
        let count;
        if format == Format::Definitions {
            let nodes = reader.first_nodes(&query, wanted, &Default::default())?;
            count = check(nodes.len())?;
            let metrics = nodes.iter().flat_map(|node| &node.metrics);
            array(out, metrics.map(|m| &m.definition), write_definition)?;
        } else {
            let series = reader.first_names(&query, wanted, format == Format::LastUpdates)?;
            count = check(series.len())?;
            array(out, series, |out, (name, time)| {
                match format {
                    Format::LastUpdates => (out.raw(r#"{"val":"#).string(&name))
                        .raw(r#","lastTs":"#)
                        .integer(time)
                        .raw("}"),
                    _ => out.string(&name),
                };
            })?;
        }
        if has_object && Some(count) == limit {
            out.raw(r#","warnings":["Result set truncated due to limit"]"#);
        }
        out.raw(if has_object { "}" } else { "" });
        Ok(())
    };
    request.json(write).await
}

fn write_definition(out: &mut Out, definition: &Definition) {
    let id = definition.id;
    let object = json!({
        "mkey": {"Key": id.key(), "Org": id.org()},
        "org_id": id.org(),
        "name": definition.name,
        "interval": definition.interval.as_secs(),
        "unit": definition.unit,
        "mtype": definition.mtype.as_str(),
        "tags": definition.tags,
        "lastUpdate": definition.last_update.0,
        "partition": definition.partition,
    });
    out.raw(&object.to_string());
}

/// What both kinds of autocompletion take.
struct Completion {
    prefix: String,
    query: Option<TagQuery>,
    limit: usize,
}

impl Completion {
    fn new(request: &Request, prefix: &str) -> Answer<Self> {
        let (prefix, expressions) = (request.text(prefix), request.expressions());
        let query = match (&expressions[..], &prefix[..]) {
            ([], _) => None,
            (_, "") => Some(TagQuery::new(expressions)?),
            _ => Some(TagQuery::of_any_breadth(expressions)?),
        };
        let limit = request.limit()?.unwrap_or(DEFAULT_COMPLETIONS);
        let limit = limit.min(request.call.config().limits.results);
        Ok(Self {
            prefix,
            query,
            limit,
        })
    }
}

pub(super) async fn complete_keys(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let own = Completion::new(&request, "tagPrefix")?;
    let write = move |_: &Job, reader: &Reader, out: &mut Out| {
        strings(
            out,
            reader.complete_tags(&own.prefix, own.query.as_ref(), own.limit)?,
        )
    };
    request.json(write).await
}

pub(super) async fn complete_values(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let (own, key) = (
        Completion::new(&request, "valuePrefix")?,
        request.text("tag"),
    );
    let write = move |_: &Job, reader: &Reader, out: &mut Out| {
        strings(
            out,
            reader.complete_values(&key, &own.prefix, own.query.as_ref(), own.limit)?,
        )
    };
    request.json(write).await
}

pub(super) async fn terms(call: Call) -> Answer {
    let request = Request::new(call, Role::Read).await?;
    let (query, keys) = (request.query()?, request.list("tags"));
    let write = move |job: &Job, reader: &Reader, out: &mut Out| -> Outcome {
        let terms = reader.terms_up_to(&keys, &query, enough(job.limits().results, None))?;
        job.check_results(terms.counts.values().map(|own| own.len() as u64).sum())?;
        out.raw(r#"{"totalSeries":"#)
            .integer(terms.total)
            .raw(r#","terms":"#);
        serde_json::to_writer(&mut out.buffer, &terms.counts)
            .map_err(|error| Failure::new(Cause::Internal, error.to_string()))?;
        out.raw("}");
        Ok(())
    };
    request.json(write).await
}
