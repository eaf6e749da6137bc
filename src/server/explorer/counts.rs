//! The routes that count: growth, the timeline, and the work of a query.

use std::time::Instant;

use serde_json::{Value, json};

use super::question::Question;
use crate::query::{Newest, Share, Shares};
use crate::server::failure::Outcome;
use crate::{TimeRange, Timestamp};

const DEFAULT_PERCENT: usize = 10;

/// The series count as new that were first seen `from` one time `to` another, or else the
/// `newest` percent. `focus` names a label whose values are wanted.
pub(super) fn growth(question: &Question) -> Outcome<Value> {
    let percent = question.scope.number("newest", 1, 100)?;
    let newest = match (question.time("from")?, question.time("to")?) {
        (None, None) => Newest::Percent(percent.unwrap_or(DEFAULT_PERCENT) as u8),
        (from, to) => Newest::FirstSeen(TimeRange::new(
            from.unwrap_or(Timestamp::MIN),
            to.unwrap_or(Timestamp::MAX),
        )),
    };
    let focus = question.scope.params.get("focus");
    let growth = question.query.growth(newest, focus, question.limit()?)?;
    Ok(json!({
        "series": share(growth.series),
        "nameCount": share(growth.name_count),
        "labelCount": growth.label_count,
        "pairCount": share(growth.pair_count),
        "labels": shares(growth.labels),
        "names": shares(growth.names),
        "pairs": shares(growth.pairs),
        "values": shares(growth.values),
    }))
}

fn share(share: Share) -> Value {
    json!({ "all": share.all, "new": share.new })
}

fn shares<T: serde::Serialize>(shares: Shares<T>) -> Value {
    let [by_all, by_new] = [shares.by_all, shares.by_new].map(|entries| {
        let entry = |(key, Share { all, new })| json!({ "key": key, "all": all, "new": new });
        entries.into_iter().map(entry).collect::<Value>()
    });
    json!({ "byAll": by_all, "byNew": by_new })
}

pub(super) fn timeline(question: &Question) -> Outcome<Value> {
    let interval = question.call.config().update_interval.as_millis();
    let least_step = i64::try_from(interval).unwrap_or(i64::MAX);
    let timeline = (question.query).timeline(question.time("since")?, least_step)?;
    Ok(json!({
        "start": timeline.start,
        "step": timeline.step,
        "counts": timeline.counts,
        "earlier": timeline.earlier,
    }))
}

pub(super) fn plan(question: &Question) -> Outcome<Value> {
    let started = Instant::now();
    let plan = question.query.explain()?;
    Ok(json!({
        "seconds": started.elapsed().as_secs_f64(),
        "results": plan.results,
        "postingsRead": plan.postings_read,
        "rowsTested": plan.rows_tested,
        "valuesTested": plan.values_tested,
        "valueBytesSearched": plan.value_bytes_searched,
        "steps": plan.steps,
    }))
}
