//! What the routes share: the org, the parameters, and the framing of a reply.

use std::str::FromStr;

use serde_json::Value;

use super::{Answer, Refusal};
use crate::metrics::{self, DEFAULT_ORG, Most, TagQuery, UnixSeconds};
use crate::model::now;
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Cause, Failure, Outcome};
use crate::server::job::Job;
use crate::server::params::{Params, invalid, parse_flag};
use crate::server::reply::{JSON, Out};
use crate::server::store;
use crate::syntax::ingest::excerpt;
use crate::syntax::time::parse_time;

pub(super) struct Request {
    pub call: Call,
    pub org: u32,
    pub params: Params,
}

/// The request's org, once the caller is known to have `role` in the tenant of that number.
pub(super) fn org(call: &Call, role: Role) -> Outcome<u32> {
    let bad = || Failure::bad_request("bad org-id");
    let org = match call.sole_header("x-org-id")? {
        Some(text) => text.parse().ok().filter(|&org| org > 0).ok_or_else(bad)?,
        None if call.config().graphite.requires_org => {
            let message = "x-org-id header missing.";
            return Err(Failure::new(Cause::Unauthenticated, message));
        }
        None => DEFAULT_ORG,
    };
    call.authorize(role, &org.to_string())?;
    // An answer or a delete would miss what is still in the store. A point can do no harm.
    if let Some(mirror) = (call.server().backend.mirror.get()).filter(|_| role != Role::Write) {
        store::check_loaded(mirror)?;
    }
    Ok(org)
}

/// The body, if it says that it is JSON.
pub(super) async fn json_body(call: &mut Call) -> Outcome<Option<Value>> {
    if !(call.media_type()?).is_some_and(|media| media.eq_ignore_ascii_case(JSON)) {
        return Ok(None);
    }
    match call.form_body().await?.decoded()?.trim_ascii() {
        b"" => Ok(None),
        text => serde_json::from_slice(text)
            .map_err(|why| Failure::bad_request(format!("the body is not JSON: {why}"))),
    }
}

impl Request {
    /// Takes the parameters of a JSON object or a form in the body, then those of the URL.
    pub async fn new(mut call: Call, role: Role) -> Answer<Self> {
        let org = org(&call, role)?;
        let ill_typed = |why: String| Refusal::Parameter("body", "DeserializationError", why);
        let members = match json_body(&mut call).await? {
            Some(Value::Object(members)) => members,
            Some(_) => return Err(ill_typed("the body is not an object".into())),
            None => {
                let params = call.params().await?;
                return Ok(Self { call, org, params });
            }
        };
        let mut params = Params::default();
        // No parameter has a long name, which would be copied for each item of its list.
        for (name, value) in members.iter().filter(|(name, _)| name.len() < 64) {
            for value in value
                .as_array()
                .map_or(std::slice::from_ref(value), |all| all)
            {
                match value {
                    Value::Null => {}
                    Value::String(text) => params.push(name, text)?,
                    Value::Bool(_) | Value::Number(_) => params.push(name, &value.to_string())?,
                    _ => return Err(ill_typed(format!("{} is too deep", excerpt(name)))),
                }
            }
        }
        (call.params().await?.pairs()).try_for_each(|(name, value)| params.push(name, value))?;
        Ok(Self { call, org, params })
    }

    pub fn text(&self, name: &str) -> String {
        self.params.get(name).unwrap_or_default().into()
    }

    /// The values of `name`, which jQuery and others send as `name[]`.
    pub fn list(&self, name: &str) -> Vec<String> {
        let is_it = |own: &str| own.strip_suffix("[]").unwrap_or(own) == name;
        let pairs = self.params.pairs().filter(|(own, _)| is_it(own));
        pairs.map(|(_, value)| value.into()).collect()
    }

    pub fn required(&self, name: &'static str) -> Answer<&str> {
        self.params.get(name).ok_or_else(|| missing(name))
    }

    pub fn number<T: FromStr>(&self, name: &'static str) -> Answer<Option<T>> {
        let refuse = |_| {
            let message = "Value could not be parsed as integer".into();
            Refusal::Parameter(name, "IntegerTypeError", message)
        };
        (self.params.get(name).map(str::parse).transpose()).map_err(refuse)
    }

    /// Whole Unix seconds, as in Metrictank, or any time that the command takes.
    pub fn time(&self, name: &'static str) -> Answer<Option<UnixSeconds>> {
        let read = |text: &str| match text.parse() {
            Ok(seconds) => Ok(UnixSeconds(seconds)),
            Err(_) => parse_time(text, now()).map(UnixSeconds::from_millis),
        };
        (self.params.get(name).map(read).transpose()).map_err(|why| bad_time(name, why))
    }

    pub fn flag(&self, name: &'static str) -> Answer<bool> {
        (self.params.get(name).map_or(Ok(false), parse_flag))
            .map_err(|why| Refusal::Parameter(name, "BooleanTypeError", why))
    }

    /// `limit`, of which 0 is the same as none.
    pub fn limit(&self) -> Answer<Option<usize>> {
        Ok(self.number("limit")?.filter(|&limit| limit > 0))
    }

    pub fn expressions(&self) -> Vec<String> {
        [self.list("expr"), self.list("expressions")].concat()
    }

    /// The expressions, with the times in the parameters `from` and `to`.
    pub fn query(&self) -> Answer<TagQuery> {
        let bound = |name| Answer::Ok(self.time(name)?.filter(|time| time.0 > 0));
        let (from, to) = (bound("from")?, bound("to")?);
        let query = TagQuery::new(self.expressions())?;
        let query = from.into_iter().fold(query, TagQuery::updated_since);
        Ok(to.into_iter().fold(query, TagQuery::updated_until))
    }

    /// The function that the reply is to call.
    fn callback(&self) -> Outcome<Option<String>> {
        let Some(name) = self.params.get("jsonp") else {
            return Ok(None);
        };
        if !(name.bytes()).all(|byte| byte.is_ascii_alphanumeric() || b"_$.".contains(&byte)) {
            return Err(invalid("jsonp", "it is not the name of a function"));
        }
        let site = self.call.header("sec-fetch-site")?;
        if site.is_some_and(|site| site.ends_with("-site"))
            && !self.call.config().graphite.allows_any_origin
        {
            let message = "a web page of another origin may read only with --graphite-cors";
            return Err(Failure::new(Cause::Forbidden, message));
        }
        Ok(Some(name.into()))
    }

    /// Answers with the JSON that `write` gives, in a call if `jsonp` asks for one.
    pub async fn json(self, write: impl Write) -> Answer {
        let Some(callback) = self.callback()? else {
            return self.answer(JSON, write).await;
        };
        let call = move |job: &Job, reader: &metrics::Reader, out: &mut Out| {
            out.raw(&callback).raw("(");
            write(job, reader, out)?;
            out.raw(")");
            Ok(())
        };
        self.answer("text/javascript", call).await
    }

    pub async fn answer(self, content_type: &'static str, write: impl Write) -> Answer {
        let Self { call, org, params } = self;
        let is_small = params.are_quick_to_parse();
        let work = move |job: &Job, out: &mut Out| {
            out.gather();
            let outcome = write(job, &job.definitions(org), out);
            if job.is_slow() {
                let asked = params
                    .pairs()
                    .filter(|pair| ["query", "expr"].contains(&pair.0));
                let asked = Vec::from_iter(asked.map(|(_, value)| value)).join(" ");
                job.describe(&org.to_string(), &asked);
            }
            outcome
        };
        Ok(call.answer(content_type, is_small, work).await?)
    }
}

/// What writes an answer from the org's definitions.
pub(super) trait Write:
    Fn(&Job, &metrics::Reader, &mut Out) -> Outcome + Send + Sync + 'static
{
}

impl<F: Fn(&Job, &metrics::Reader, &mut Out) -> Outcome + Send + Sync + 'static> Write for F {}

pub(super) fn missing(name: &'static str) -> Refusal {
    Refusal::Parameter(name, "RequiredError", "Required".into())
}

pub(super) fn bad_time(name: &'static str, why: impl ToString) -> Refusal {
    Refusal::Parameter(name, "IntegerTypeError", why.to_string())
}

pub(super) fn not_one_of(name: &'static str, choices: &str) -> Refusal {
    Refusal::Parameter(name, "InError", format!("write one of {choices}"))
}

/// What `max-series-per-req` and `max-results` allow.
pub(super) fn most(job: &Job) -> Most {
    Most {
        leaves: job.server().config.graphite.most_series,
        nodes: job.limits().results,
    }
}

/// How many results to gather: one more than is allowed shows that there are too many.
pub(super) fn enough(most: usize, limit: Option<usize>) -> usize {
    most.saturating_add(1).min(limit.unwrap_or(usize::MAX))
}

/// Refuses an answer with too many leaves or series, or too many nodes in all.
pub(super) fn check_counts(job: &Job, (leaves, nodes): (usize, usize)) -> Outcome {
    let most = most(job).leaves;
    if leaves > most {
        let message =
            format!("the request exceeds the limit of {most} series (max-series-per-req)");
        return Err(Failure::new(Cause::Forbidden, message));
    }
    job.check_results(nodes as u64)
}

/// Writes a JSON array.
pub(super) fn array<T>(
    out: &mut Out,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Out, T),
) -> Outcome {
    out.raw("[");
    for (position, item) in items.into_iter().enumerate() {
        write(out.comma_unless_first(position), item);
        out.send_if_full()?;
    }
    out.raw("]");
    Ok(())
}

pub(super) fn strings(out: &mut Out, items: impl IntoIterator<Item = impl AsRef<str>>) -> Outcome {
    array(out, items, |out, item| {
        out.string(item.as_ref());
    })
}
