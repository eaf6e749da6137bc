//! The three search routes, which find names and values from a part or a misspelling.

mod score;

use std::ops::ControlFlow;

use axum::response::Response;

use self::score::{Algorithm, Scorer};
use super::listing::Listing;
use super::scope::{Matches, Scope};
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::job::Job;
use crate::server::params::invalid;
use crate::server::reply::Out;
use crate::{NAME_LABEL, Query};

const DEFAULT_COUNT: usize = 100;
/// Results are ranked in memory.
const MAX_COUNT: usize = 100_000;

pub(super) async fn metric_names(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    search(call, scope, Listing::Values(NAME_LABEL.into()), "name").await
}

pub(super) async fn label_names(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    search(call, scope, Listing::LabelNames, "name").await
}

pub(super) async fn label_values(mut call: Call) -> Outcome<Response> {
    let scope = Scope::of(&mut call, Role::Read).await?;
    let label = scope.params.get("label").map(str::to_owned);
    let label =
        label.ok_or_else(|| Failure::bad_request(r#"missing required parameter "label""#))?;
    search(call, scope, Listing::Values(label), "value").await
}

/// `field` is what a result calls its text.
async fn search(
    call: Call,
    scope: Scope,
    listing: Listing,
    field: &'static str,
) -> Outcome<Response> {
    let search = Search::of(&scope)?;
    let work = move |job: &Job, out: &mut Out| {
        let mut hits = scope.select(job, Matches::Optional, |query| {
            search.best(job, &listing, query)
        })?;
        let has_more = hits.len() > search.limit;
        hits.truncate(search.limit);
        job.check_results(hits.len() as u64)?;
        search.write(&hits, field, out)?;
        out.raw(&format!(r#"{{"status":"success","has_more":{has_more}}}"#));
        out.raw("\n");
        Ok(())
    };
    call.stream("application/x-ndjson", work).await
}

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Ascending,
    Descending,
    BestFirst,
}

struct Hit {
    text: String,
    score: f64,
}

struct Search {
    scorer: Scorer,
    order: Order,
    limit: usize,
    batch_size: usize,
    include_score: bool,
}

impl Search {
    fn of(scope: &Scope) -> Outcome<Self> {
        let params = &scope.params;
        scope.ordered_range()?;
        let algorithm = params.read("fuzz_alg", |name| match name {
            "jarowinkler" => Ok(Algorithm::JaroWinkler),
            "subsequence" => Ok(Algorithm::Subsequence),
            _ => Err("write subsequence or jarowinkler"),
        })?;
        let scorer = Scorer::new(
            params.all("search[]"),
            algorithm.unwrap_or(Algorithm::Subsequence),
            scope.number("fuzz_threshold", 0, 100)?.unwrap_or(0) as f64 / 100.0,
            params.flag("case_sensitive")?.unwrap_or(true),
        );
        let scorer = scorer.map_err(|why| invalid("search[]", why))?;
        let order = match (params.get("sort_by"), params.get("sort_dir")) {
            (None, None) | (Some("alpha"), None | Some("asc")) => Order::Ascending,
            (Some("alpha"), Some("dsc")) => Order::Descending,
            (Some("score"), None) if scorer.has_terms() => Order::BestFirst,
            (Some("score"), None) => return Err(invalid("sort_by", "score needs search[]")),
            (Some("alpha"), _) => return Err(invalid("sort_dir", "write asc or dsc")),
            (None | Some("score"), _) => return Err(invalid("sort_dir", "it needs sort_by=alpha")),
            (Some(_), _) => return Err(invalid("sort_by", "write alpha or score")),
        };
        Ok(Self {
            scorer,
            order,
            limit: (scope.number("limit", 1, MAX_COUNT)?).unwrap_or(DEFAULT_COUNT),
            batch_size: (scope.number("batch_size", 1, MAX_COUNT)?).unwrap_or(DEFAULT_COUNT),
            include_score: params.flag("include_score")?.unwrap_or(false),
        })
    }

    /// The first hits in the order asked for, and one more if there is one.
    fn best(&self, job: &Job, listing: &Listing, query: Query) -> Outcome<Vec<Hit>> {
        let wanted = self.limit + 1;
        let keep_best = |hits: &mut Vec<Hit>| {
            hits.sort_by(|a, b| match self.order {
                Order::Ascending => a.text.cmp(&b.text),
                Order::Descending => b.text.cmp(&a.text),
                Order::BestFirst => (b.score.total_cmp(&a.score)).then_with(|| a.text.cmp(&b.text)),
            });
            hits.truncate(wanted);
        };
        let stops_early = self.order == Order::Ascending;
        let expected = if stops_early { wanted } else { usize::MAX };
        let (mut hits, mut to_beat) = (Vec::<Hit>::new(), 0.0);
        listing.visit(query, self.scorer.candidates()?, expected, |text| {
            job.check()?;
            if let Some(score) = self.scorer.score(text, to_beat) {
                let text = text.into();
                hits.push(Hit { text, score });
            }
            if stops_early && hits.len() == wanted {
                return Ok(ControlFlow::Break(()));
            }
            if hits.len() >= 2 * wanted {
                keep_best(&mut hits);
                if self.order == Order::BestFirst {
                    to_beat = hits[wanted - 1].score;
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        keep_best(&mut hits);
        Ok(hits)
    }

    /// There is always a first line, even if it has no results.
    fn write(&self, hits: &[Hit], field: &str, out: &mut Out) -> Outcome {
        let nothing = hits.is_empty().then_some(hits);
        for batch in hits.chunks(self.batch_size).chain(nothing) {
            out.raw(r#"{"results":["#);
            for (at, hit) in batch.iter().enumerate() {
                out.comma_unless_first(at).raw("{");
                out.string(field).raw(":").string(&hit.text);
                if self.include_score {
                    out.raw(&format!(r#","score":{}"#, hit.score));
                }
                out.raw("}").send_if_full()?;
            }
            out.raw("]}\n");
        }
        Ok(())
    }
}
