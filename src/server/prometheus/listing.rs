//! `/api/v1/labels` and `/api/v1/label/NAME/values`.

use std::borrow::Cow;
use std::ops::ControlFlow;

use axum::response::Response;
use percent_encoding::percent_decode_str;

use super::scope::{Matches, Scope};
use super::{SUCCESS, end_list};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::job::Job;
use crate::server::reply::{JSON, Out};
use crate::{Query, TextFilter};

/// The most strings that a request holds in memory at once.
const PAGE: usize = 200_000;

/// What to list.
#[derive(Clone)]
pub(super) enum Listing {
    LabelNames,
    Values(String),
}

impl Listing {
    /// Visits the strings that pass `filter` in ascending order. `expected` is how many the
    /// visitor is likely to want.
    pub fn visit(
        &self,
        query: Query,
        mut filter: TextFilter,
        expected: usize,
        mut visit: impl FnMut(&str) -> Outcome<ControlFlow<()>>,
    ) -> Outcome {
        let mut size = expected.min(PAGE);
        loop {
            let page = match self {
                Self::LabelNames => query.limit(size).label_names(&filter)?,
                Self::Values(label) => query.limit(size).label_values(label, &filter)?,
            };
            for text in &page {
                if visit(text)?.is_break() {
                    return Ok(());
                }
            }
            match page.last() {
                Some(last) if page.len() == size => filter = filter.after(last),
                _ => return Ok(()),
            }
            size = size.saturating_mul(16).min(PAGE);
        }
    }
}

pub(super) async fn labels(call: Call) -> Outcome<Response> {
    list(call, Listing::LabelNames).await
}

pub(super) async fn values(call: Call) -> Outcome<Response> {
    let segment = call.head.uri.path().rsplit('/').nth(1).unwrap_or_default();
    let name = percent_decode_str(segment).decode_utf8().ok();
    let name = name
        .filter(|name| !name.is_empty())
        .ok_or_else(|| Failure::bad_request("invalid label name: it is empty or is not UTF-8"))?;
    let label = unescape(&name).into_owned();
    list(call, Listing::Values(label)).await
}

async fn list(mut call: Call, listing: Listing) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    let is_small = scope.params.are_quick_to_parse();
    let work = move |job: &Job, out: &mut Out| {
        scope.select(job, Matches::Optional, |query| {
            write_page(job, &scope, &listing, query, out)
        })
    };
    call.answer(JSON, is_small, work).await
}

fn write_page(job: &Job, scope: &Scope, listing: &Listing, query: Query, out: &mut Out) -> Outcome {
    let limit = scope.limit()?;
    let after = scope.params.get("after");
    let filter = after.map_or_else(TextFilter::any, |after| TextFilter::any().after(after));
    // Finding out before the first byte keeps the refusal a proper error.
    let check_size = || {
        if !scope.may_find_too_many(job)? {
            return Ok(());
        }
        let mut count = 0;
        listing.visit(query, filter.clone(), job.limits().results + 1, |_| {
            count += 1;
            job.check_results(count).map(ControlFlow::Continue)
        })
    };
    out.gather();
    out.raw(SUCCESS).raw("[");
    let (mut count, mut last, mut next) = (0, None, None);
    listing.visit(query, filter.clone(), limit.saturating_add(1), |text| {
        if count == limit {
            next = last.take();
            return Ok(ControlFlow::Break(()));
        }
        if count > 0 {
            out.raw(",");
        }
        count += 1;
        job.check_results(count as u64)?;
        out.string(text);
        if count == limit {
            last = Some(text.to_owned());
        }
        if out.is_full() && !out.has_sent() {
            check_size()?;
        }
        out.send_if_full().map(ControlFlow::Continue)
    })?;
    end_list(out, next.as_deref());
    Ok(())
}

/// Decodes Prometheus's `U__` spelling of a name. One that is malformed stands for itself.
fn unescape(name: &str) -> Cow<'_, str> {
    let decode = |mut rest: &str| {
        let mut decoded = String::new();
        while let Some((literal, escape)) = rest.split_once('_') {
            let (digits, after) = escape.split_once('_')?;
            decoded.push_str(literal);
            decoded.push(match digits {
                "" => '_',
                _ if digits.len() > 6 || digits.starts_with('+') => return None,
                _ => char::from_u32(u32::from_str_radix(digits, 16).ok()?)?,
            });
            rest = after;
        }
        Some(decoded + rest)
    };
    (name.strip_prefix("U__").and_then(decode)).map_or(name.into(), Cow::Owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escaped_name_decodes_unless_it_is_malformed() {
        assert_eq!(unescape("U__http_2e_status__code"), "http.status_code");
        assert_eq!(unescape("U___1F600_a_2F_"), "😀a/");
        for as_written in [
            "plain_2e_",
            "U__http_2e_status_code",
            "U__a_zz_",
            "U__a_+2e_",
            "U__a_d800_",
            "U__a_000002e_",
        ] {
            assert_eq!(unescape(as_written), as_written);
        }
    }
}
