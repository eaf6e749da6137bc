//! `/api/v1/series`.

use axum::response::Response;

use super::scope::{Matches, Scope};
use super::{SUCCESS, end_list};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::Outcome;
use crate::server::job::Job;
use crate::server::reply::{JSON, Out};
use crate::{Query, SeriesKey};

pub(super) async fn series(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    let is_small = scope.params.are_quick_to_parse();
    let work = move |job: &Job, out: &mut Out| {
        let limit = scope.limit()?;
        let after = scope.params.read("after", str::parse::<SeriesKey>)?;
        scope.select(job, Matches::Required, |query| {
            let query = after.as_ref().map_or(query, |key| query.after(key));
            // Finding out before the first byte keeps the refusal a proper error.
            let check_size = || match scope.may_find_too_many(job)? {
                true => job.check_results(query.count()?),
                false => Ok(()),
            };
            write_page(job, query, limit, out, check_size)
        })
    };
    call.answer(JSON, is_small, work).await
}

fn write_page(
    job: &Job,
    query: Query,
    limit: usize,
    out: &mut Out,
    check_size: impl Fn() -> Outcome,
) -> Outcome {
    let mut matches = match limit {
        usize::MAX => query.series()?,
        _ => query.limit(limit + 1).series()?,
    };
    out.raw(SUCCESS).raw("[");
    let (mut count, mut last) = (0, None);
    while let Some(series) = matches.advance()? {
        if count == limit {
            end_list(out, last.as_deref());
            return Ok(());
        }
        if count > 0 {
            out.raw(",");
        }
        count += 1;
        job.check_results(count as u64)?;
        out.series(series.key());
        if count == limit {
            last = Some(series.key().to_string());
        }
        if out.is_full() && !out.has_sent() {
            check_size()?;
        }
        out.send_if_full()?;
    }
    end_list(out, None);
    Ok(())
}
