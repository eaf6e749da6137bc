//! What the routes about a tenant's series share: its guards, a selector, and a reply in JSON.

use std::sync::Arc;

use axum::response::Response;
use serde_json::{Value, json};

use crate::query::Expr;
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::Outcome;
use crate::server::job::Job;
use crate::server::prometheus::scope::Scope;
use crate::server::reply::JSON;
use crate::{Query, Selector};

const DEFAULT_ENTRIES: usize = 10;
const MOST_ENTRIES: usize = 1000;

pub(super) struct Question<'a> {
    pub call: &'a Call,
    pub job: &'a Job<'a>,
    pub scope: &'a Scope,
    /// The series that the parameter `selector` matches, or else all.
    pub query: Query<'a>,
}

impl Question<'_> {
    /// How many entries a list in the reply may have.
    pub fn limit(&self) -> Outcome<usize> {
        let limit = self.scope.number("limit", 1, MOST_ENTRIES)?;
        let most = self.job.limits().results;
        Ok(limit.unwrap_or(DEFAULT_ENTRIES).min(most))
    }

    /// A parameter in milliseconds since the epoch.
    pub fn time(&self, name: &str) -> Outcome<Option<i64>> {
        self.scope.params.read(name, str::parse)
    }
}

/// `answer` returns an object, to which the selector's terms are added.
pub(super) async fn ask(
    mut call: Call,
    answer: fn(&Question) -> Outcome<Value>,
) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    reply_with(call, move |call, job| {
        let scope = &scope;
        let selector = || Ok(scope.params.get("selector").unwrap_or("{}").parse()?);
        scope.select_by(job, selector, |selector, query| {
            let question = Question {
                call,
                job,
                scope,
                query,
            };
            let mut reply = answer(&question)?;
            reply["terms"] = terms(selector);
            Ok(reply)
        })
    })
    .await
}

/// Runs `work` as a read of the index, and sends what it returns.
pub(super) async fn reply_with(
    call: Call,
    work: impl FnOnce(&Call, &Job) -> Outcome<Value> + Send + 'static,
) -> Outcome<Response> {
    let call = Arc::new(call);
    let caller = call.clone();
    call.stream(JSON, move |job, out| {
        out.raw(&work(&caller, job)?.to_string());
        Ok(())
    })
    .await
}

/// The conditions that must all hold, so that the page can add and drop some without a parser.
fn terms(selector: &Selector) -> Value {
    let terms = match selector.expr() {
        Expr::And(members) => &members[..],
        single => std::slice::from_ref(single),
    };
    let describe = |term: &Expr| match term {
        Expr::Match(matcher) => {
            let op = matcher.op().to_string();
            json!({ "label": matcher.name(), "op": op, "value": matcher.value() })
        }
        group => json!({ "group": group.to_string() }),
    };
    terms.iter().map(describe).collect()
}
