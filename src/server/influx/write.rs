//! `/write` and `/api/v2/write`: the good lines are stored, and the others reported.

use std::cell::Cell;
use std::fmt::Write;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use labeldex_format::key;

use crate::model::{Batch, now};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Limit, Outcome};
use crate::server::job::Job;
use crate::server::params::Params;
use crate::syntax::ingest::{BadLine, Format, LineParser, Precision};

/// An error quotes this many bad lines, and this much of each.
const MAX_QUOTED_LINES: usize = 100;
const MAX_QUOTED_BYTES: usize = 1024;
/// A thread keeps a batch of up to this size for its next request.
const MAX_SPARE_BYTES: usize = 4 << 20;

thread_local! {
    static SPARE_BATCH: Cell<Batch> = Cell::default();
}

pub(super) async fn write_v1(call: Call) -> Outcome<Response> {
    let params = Params::of_url(&call.head.uri)?;
    let database = params.get("db");
    let database = database.ok_or_else(|| Failure::bad_request("database is required"))?;
    write(call, database, &params).await
}

pub(super) async fn write_v2(call: Call) -> Outcome<Response> {
    let params = Params::of_url(&call.head.uri)?;
    let bucket = params.get("bucket");
    let bucket = bucket.ok_or_else(|| Failure::bad_request("bucket is required"))?;
    let database = bucket
        .split_once('/')
        .map_or(bucket, |(database, _policy)| database);
    write(call, database, &params).await
}

async fn write(mut call: Call, database: &str, params: &Params) -> Outcome<Response> {
    call.authorize(Role::Write, database)?;
    let write = Request {
        database: database.to_owned(),
        precision: params.read("precision", str::parse)?.unwrap_or_default(),
        max_series: call
            .config()
            .policy(database)
            .max_series
            .unwrap_or_default(),
    };
    let mut body = call.body().await?;
    let work = move |job: &Job| {
        let mut batch = SPARE_BATCH.take();
        let outcome = write.store(job, body.decoded()?, &mut batch);
        if batch.size_in_bytes() <= MAX_SPARE_BYTES {
            batch.clear();
            SPARE_BATCH.set(batch);
        }
        outcome
    };
    call.write(work).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

struct Request {
    database: String,
    precision: Precision,
    max_series: u64,
}

impl Request {
    fn store(&self, job: &Job, text: &[u8], batch: &mut Batch) -> Outcome {
        job.check_write_len(memchr::memchr_iter(b'\n', text).count())?;
        let mut bad_lines = BadLines::default();
        let mut parser = LineParser::new(Format::LineProtocol, self.precision);
        parser.parse(text, now(), batch, &mut |line| bad_lines.add(&line));
        let unparsed = bad_lines.into_message();
        if batch.is_empty() {
            return unparsed.map_or(Ok(()), |message| Err(Failure::bad_request(message)));
        }
        let points = batch.len();
        let time_tag = drop_time_tags(text, batch)?;
        let refused = job.store(&self.database, batch)?.refused.len();
        let full = (refused > 0).then(|| {
            format!(
                "max-series-per-database limit exceeded: ({})",
                self.max_series
            )
        });
        let cause = match full {
            Some(_) => Cause::Limit(Limit::Series),
            None => Cause::BadRequest,
        };
        let reasons: Vec<_> = [full, time_tag, unparsed].into_iter().flatten().collect();
        if reasons.is_empty() {
            return Ok(());
        }
        // InfluxDB does not count a line that it cannot parse as a dropped point.
        let dropped = points - batch.len() + refused;
        let message = format!("partial write: {} dropped={dropped}", reasons.join("\n"));
        Err(Failure::new(cause, message))
    }
}

#[derive(Default)]
struct BadLines {
    count: usize,
    quoted: String,
}

impl BadLines {
    fn add(&mut self, line: &BadLine<'_>) {
        self.count += 1;
        if self.count <= MAX_QUOTED_LINES {
            let text = String::from_utf8_lossy(&line.text[..line.text.len().min(MAX_QUOTED_BYTES)]);
            let _ = writeln!(self.quoted, "unable to parse '{text}': {}", line.cause);
        }
    }

    fn into_message(mut self) -> Option<String> {
        match self.count.saturating_sub(MAX_QUOTED_LINES) {
            0 => self.quoted.pop().map(|_| self.quoted),
            more => Some(format!("{}unable to parse {more} more lines", self.quoted)),
        }
    }
}

/// Removes the series with a tag named `time`, as InfluxDB does, and gives its reason.
fn drop_time_tags(text: &[u8], batch: &mut Batch) -> Outcome<Option<String>> {
    // One fast search spares nearly every batch a look at each key.
    if memchr::memmem::find(text, b",time=").is_none() {
        return Ok(None);
    }
    let has_time_tag = |at: &usize| key::terms(batch.key(*at)).any(|(tag, _)| tag == b"time");
    let Some(first) = (0..batch.len()).find(has_time_tag) else {
        return Ok(None);
    };
    let strings = |at| key::terms(batch.key(at)).map(|term| (lossy(term.0), lossy(term.1)));
    let name = |at| strings(at).next().unwrap_or_default().1;
    let reason = format!(
        "invalid tag key: input tag \"time\" on measurement \"{}\" is invalid",
        name(first)
    );
    let mut kept = Batch::new();
    for at in (0..batch.len()).filter(|at| !has_time_tag(at)) {
        kept.push(&name(at), strings(at).skip(1), batch.seen(at))?;
    }
    *batch = kept;
    Ok(Some(reason))
}

fn lossy(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(bytes)
}
