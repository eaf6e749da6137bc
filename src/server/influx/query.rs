//! `/query`: finds the statements in a request, and checks them all before any runs.

use std::sync::Arc;

use axum::http::Method;
use axum::response::Response;

use super::execute::Session;
use super::reply::{Layout, Reply};
use super::{multipart, parameters};
use crate::model::now;
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Limit, Outcome};
use crate::server::job::Job;
use crate::server::params::Params;
use crate::server::reply::{JSON, Out};
use crate::syntax::influxql::{self, Action, Statement};

const DEFAULT_CHUNK_SIZE: usize = 10_000;

pub(super) async fn query(mut call: Call) -> Outcome<Response> {
    let params = request_params(&mut call).await?;
    let text = params.get("q").filter(|text| !text.trim().is_empty());
    let text = text.ok_or_else(|| Failure::bad_request(r#"missing required parameter "q""#))?;
    let (may_write, is_small) = (influxql::may_write(text), params.are_quick_to_parse());
    // Parsing compiles regexes, so it belongs in the job, and authorising has to follow it.
    let call = Arc::new(call);
    let caller = call.clone();
    let work = move |job: &Job, out: &mut Out| run(&caller, &params, job, out);
    match may_write {
        true => call.stream_write(JSON, work).await,
        false => call.answer(JSON, is_small, work).await,
    }
}

async fn request_params(call: &mut Call) -> Outcome<Params> {
    let media_type = call.media_type()?.unwrap_or_default();
    if !media_type.eq_ignore_ascii_case("multipart/form-data") {
        return call.params().await;
    }
    let mut body = call.form_body().await?;
    let content_type = call.header("content-type")?.unwrap_or_default();
    let fields = multipart::fields(content_type, body.decoded()?);
    let fields = fields.ok_or_else(|| Failure::bad_request("the multipart body is malformed"))?;
    let mut params = call.params().await?;
    (fields.into_iter()).try_for_each(|(name, value)| params.push(name, value))?;
    Ok(params)
}

fn run(call: &Call, params: &Params, job: &Job, out: &mut Out) -> Outcome {
    let (text, database) = (params.get("q").unwrap_or_default(), params.get("db"));
    job.describe(database.unwrap_or_default(), text);
    let bound = parameters::parse(params.get("params").unwrap_or_default())
        .map_err(|why| Failure::bad_request(format!("error parsing query parameters: {why}")))?;
    let statements = influxql::parse(text, &bound, now())
        .map_err(|why| Failure::bad_request(format!("error parsing query: {why}")))?;
    let session = Session {
        call,
        job,
        default_database: database,
    };
    for statement in &statements {
        authorize(&session, statement)?;
    }

    let mut reply = Reply::new(out, job, layout(params));
    let mut has_failed = false;
    for statement in &statements {
        let outcome = match has_failed {
            true => Err(Failure::bad_request("not executed")),
            false => session.execute(statement, &mut reply),
        };
        let warning = (outcome.is_ok() && call.head.method != Method::POST)
            .then(|| read_only_warning(statement))
            .flatten();
        let error = match outcome {
            Ok(()) => None,
            Err(failure) if fails_the_request(&failure, job, &reply) => return Err(failure),
            Err(failure) => Some(failure.message),
        };
        has_failed = error.is_some();
        reply.end_statement(warning.as_deref(), error.as_deref())?;
    }
    reply.finish();
    Ok(())
}

fn authorize(session: &Session<'_>, statement: &Statement<'_>) -> Outcome {
    let role = match statement.action {
        Action::CreateDatabase | Action::DropDatabase | Action::DropSeries(_) => Role::Admin,
        Action::ShowRetentionPolicies | Action::Show(_) => Role::Read,
        // One lists only what the token covers, and the other touches nothing.
        Action::ShowDatabases | Action::Refuse(_) => return Ok(()),
    };
    // Without a database, the statement fails in its turn.
    let Ok(database) = session.database(statement) else {
        return Ok(());
    };
    (session.call.authorize(role, database)).map_err(|failure| {
        Failure::new(failure.cause, format!("error authorizing query: {failure}"))
    })
}

/// A statement's failure goes in its result, unless nobody is listening, the job is to be run
/// again, or the server is at fault and can still say so in the status, so that clients retry.
fn fails_the_request(failure: &Failure, job: &Job, reply: &Reply<'_, '_>) -> bool {
    match failure.cause {
        Cause::BadRequest | Cause::Limit(Limit::Results) => false,
        Cause::Limit(Limit::QueryTime) => job.is_attempt,
        Cause::Internal | Cause::Unavailable => !reply.has_sent(),
        _ => true,
    }
}

fn read_only_warning(statement: &Statement<'_>) -> Option<String> {
    let text = statement.text;
    matches!(
        statement.action,
        Action::CreateDatabase | Action::DropDatabase | Action::DropSeries(_)
    )
    .then(|| {
        format!(
            "deprecated use of '{text}' in a read only context, please use a POST request instead"
        )
    })
}

fn layout(params: &Params) -> Layout {
    let is_set = |name| params.get(name) == Some("true");
    let size = params.get("chunk_size").and_then(|size| size.parse().ok());
    let size = size.filter(|&size| size > 0).unwrap_or(DEFAULT_CHUNK_SIZE);
    Layout {
        chunk_size: is_set("chunked").then_some(size),
        pretty: is_set("pretty"),
    }
}
