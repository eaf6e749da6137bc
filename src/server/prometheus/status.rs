//! Where cardinality comes from, and how a query is answered.

use axum::response::Response;

use super::SUCCESS;
use super::scope::{Matches, Scope};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::Outcome;
use crate::server::job::Job;
use crate::server::reply::{JSON, Out};
use crate::{TextFilter, TimeRange, Timestamp};

const DEFAULT_TOP: usize = 10;
const MAX_TOP: usize = 10_000;

pub(super) async fn tsdb(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    let top = scope.number("limit", 1, MAX_TOP)?.unwrap_or(DEFAULT_TOP);
    let work = move |job: &Job, out: &mut Out| {
        let (counts, seen) = scope.select(job, Matches::Optional, |query| {
            Ok((query.cardinality(top)?, query.seen()?))
        })?;
        // As an empty Prometheus has it.
        let seen = seen.unwrap_or(TimeRange::new(Timestamp::MAX, Timestamp::MIN));
        out.raw(SUCCESS);
        out.raw(r#"{"headStats":{"numSeries":"#)
            .integer(counts.series);
        out.raw(r#","numLabelPairs":"#).integer(counts.pairs);
        out.raw(r#","chunkCount":0,"minTime":"#)
            .integer(seen.start());
        out.raw(r#","maxTime":"#).integer(seen.end()).raw("}");
        for (name, entries) in [
            ("seriesCountByMetricName", counts.top_names),
            ("labelValueCountByLabelName", counts.top_labels),
            ("memoryInBytesByLabelName", counts.top_labels_by_bytes),
            ("seriesCountByLabelValuePair", counts.top_pairs),
        ] {
            out.raw(",").string(name).raw(":[");
            for (at, (name, value)) in entries.iter().enumerate() {
                out.comma_unless_first(at).raw(r#"{"name":"#).string(name);
                out.raw(r#","value":"#).integer(*value).raw("}");
                out.send_if_full()?;
            }
            out.raw("]");
        }
        out.raw("}}");
        Ok(())
    };
    call.stream(JSON, work).await
}

/// Explains finding the series, or with `label` its values among them.
pub(super) async fn explain(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    let work = move |job: &Job, out: &mut Out| {
        let label = scope.params.get("label");
        let matches = label.map_or(Matches::Required, |_| Matches::Optional);
        let limit = scope.limit()?;
        let plan = scope.select(job, matches, |query| {
            let query = if limit < usize::MAX {
                query.limit(limit)
            } else {
                query
            };
            Ok(match label {
                Some(label) => query.explain_values(label, &TextFilter::any())?,
                None => query.explain()?,
            })
        })?;
        out.raw(SUCCESS).raw("{");
        for (name, count) in [
            ("results", plan.results),
            ("postingsRead", plan.postings_read),
            ("rowsTested", plan.rows_tested),
            ("valuesTested", plan.values_tested),
            ("valueBytesSearched", plan.value_bytes_searched),
        ] {
            out.string(name).raw(":").integer(count).raw(",");
        }
        out.raw(r#""steps":["#);
        for (at, step) in plan.steps.iter().enumerate() {
            out.comma_unless_first(at).string(step).send_if_full()?;
        }
        out.raw("]}}");
        Ok(())
    };
    call.stream(JSON, work).await
}
