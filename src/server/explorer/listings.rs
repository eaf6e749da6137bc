//! The routes that list: a page of series, and completions for the selector box.

use serde_json::{Value, json};

use super::question::Question;
use crate::server::failure::Outcome;
use crate::{Series, SeriesKey, TextFilter};

/// A page ends early once its series are this large, as one alone may have a megabyte.
const PAGE_BYTES: usize = 1 << 20;

/// `next` in the reply is the `after` of the following page.
pub(super) fn series(question: &Question) -> Outcome<Value> {
    let (all, limit) = (question.query, question.limit()?);
    let after = (question.scope.params).read("after", str::parse::<SeriesKey>)?;
    let rest = after.as_ref().map_or(all, |key| all.after(key));
    let (mut page, mut bytes) = (Vec::new(), 0);
    for series in rest.limit(limit).series()? {
        let series = series?;
        bytes += series.key().packed().0.len();
        page.push(series);
        if bytes >= PAGE_BYTES {
            break;
        }
    }
    let (count, left) = (all.count()?, rest.count()?);
    let last = page.last().filter(|_| (page.len() as u64) < left);
    let describe = |series: &Series| {
        json!({
            "id": series.id(),
            "name": series.key().name(),
            "labels": Vec::from_iter(series.key().labels()),
            "firstSeen": series.first_seen(),
            "lastSeen": series.last_seen(),
        })
    };
    Ok(json!({
        "count": count,
        "skipped": count.saturating_sub(left),
        "series": page.iter().map(describe).collect::<Value>(),
        "next": last.map(|series| series.key().to_string()),
    }))
}

/// The values of `label`, or without it the label names: those that start with `text`, and then
/// those that hold it in any letter case.
pub(super) fn suggest(question: &Question) -> Outcome<Value> {
    let (params, limit) = (&question.scope.params, question.limit()?);
    let (query, text) = (question.query.limit(limit), params.get("text"));
    let list = |filter: TextFilter| match params.get("label") {
        Some(label) => query.label_values(label, &filter),
        None => query.label_names(&filter),
    };
    let mut found = list(TextFilter::prefix(text.unwrap_or_default()))?;
    if let Some(text) = text.filter(|_| found.len() < limit) {
        let holds_text = format!("(?i).*{}.*", regex_syntax::escape(text));
        let others = list(TextFilter::regex(&holds_text)?)?.into_iter();
        found.extend(others.filter(|other| !other.starts_with(text)));
        found.truncate(limit);
    }
    Ok(json!({ "suggestions": found }))
}
