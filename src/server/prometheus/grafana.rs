//! What Grafana asks of a Prometheus data source besides labels, and the refusal of samples.

use axum::response::Response;

use super::SUCCESS;
use super::scope::{Scope, time};
use crate::model::now;
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::reply::{self, JSON};

/// Clients choose routes and parameters by the version, so it is that of the API we follow.
const API_VERSION: &str = "3.0.0";

fn success(data: &str) -> Outcome<Response> {
    Ok(reply::whole(JSON, format!("{SUCCESS}{data}}}")))
}

pub(super) async fn build_info(_: Call) -> Outcome<Response> {
    let own = env!("CARGO_PKG_VERSION");
    success(&format!(
        r#"{{"application":"labeldex","version":"{API_VERSION}","revision":"labeldex-{own}","branch":"","buildUser":"","buildDate":"","goVersion":""}}"#
    ))
}

/// No metric's type or help is kept.
pub(super) async fn metadata(_: Call) -> Outcome<Response> {
    success("{}")
}

pub(super) async fn rules(_: Call) -> Outcome<Response> {
    success(r#"{"groups":[]}"#)
}

/// Answers arithmetic, which needs no samples: `1+1` is how Grafana tests a data source.
pub(super) async fn instant_query(mut call: Call) -> Outcome<Response> {
    let params = Scope::of(&mut call, Role::Read).await?.params;
    let Some(value) = params.get("query").and_then(arithmetic) else {
        return no_samples(call).await;
    };
    let seconds = params.read("time", time)?.unwrap_or_else(now) as f64 / 1000.0;
    success(&format!(
        r#"{{"resultType":"scalar","result":[{seconds},"{value}"]}}"#
    ))
}

/// The finite value of a number, or of two with an operator between them.
fn arithmetic(text: &str) -> Option<f64> {
    let number = |text: &str| text.trim().parse::<f64>().ok();
    let mut operators = text.match_indices(['+', '-', '*', '/']).take(3);
    let value = number(text).or_else(|| {
        operators.find_map(|(at, operator)| {
            let (left, right) = (number(&text[..at])?, number(&text[at + 1..])?);
            Some(match operator {
                "+" => left + right,
                "-" => left - right,
                "*" => left * right,
                _ => left / right,
            })
        })
    });
    value.filter(|value| value.is_finite())
}

pub(super) async fn no_samples(_: Call) -> Outcome<Response> {
    Err(Failure::bad_request(
        "labeldex is an index of series and stores no samples: \
         ask /api/v1/series, /api/v1/labels or /api/v1/label/NAME/values",
    ))
}
