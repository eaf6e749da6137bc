//! The parameters that choose series: `match[]`, `start` and `end`, within a tenant.

use crate::model::now;
use crate::server::auth::Role;
use crate::server::call::Call;
use crate::server::failure::{Failure, Outcome};
use crate::server::job::Job;
use crate::server::params::{Params, invalid};
use crate::syntax::ingest::excerpt;
use crate::syntax::parse_prometheus;
use crate::syntax::time::{from_seconds, parse_time};
use crate::{Query, Selector, TimeRange, Timestamp};

const MATCH: &str = "match[]";

/// What a route asks of `match[]`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Matches {
    Optional,
    Required,
    /// Required, and a selector may match the series with no labels.
    ForDeletion,
}

/// An authorised request about one tenant.
pub(in crate::server) struct Scope {
    pub tenant: String,
    pub params: Params,
}

impl Scope {
    pub async fn of(call: &mut Call, role: Role) -> Outcome<Self> {
        let tenant = super::tenant(call, role)?;
        let params = call.params().await?;
        Ok(Self { tenant, params })
    }

    /// Gives `answer` the chosen series of one snapshot.
    pub(super) fn select<T>(
        &self,
        job: &Job,
        matches: Matches,
        answer: impl FnOnce(Query) -> Outcome<T>,
    ) -> Outcome<T> {
        self.select_by(job, || self.selector(matches), |_, query| answer(query))
    }

    /// The same, for a route that reads its selector in another way.
    pub fn select_by<T>(
        &self,
        job: &Job,
        selector: impl FnOnce() -> Outcome<Selector>,
        answer: impl FnOnce(&Selector, Query) -> Outcome<T>,
    ) -> Outcome<T> {
        let outcome = self.range().and_then(|range| {
            let selector = selector()?;
            let reader = job.index.reader(&self.tenant);
            answer(&selector, job.bound(reader.select(&selector).during(range)))
        });
        if job.is_slow() {
            // `p` is a password.
            let shown = self.params.pairs().filter(|(name, _)| *name != "p");
            let shown: Vec<_> = shown.map(|(name, text)| format!("{name}={text}")).collect();
            job.describe(&self.tenant, &shown.join(" "));
        }
        outcome
    }

    /// The union of the selectors. Preparing a regex takes time, so call it within a job.
    pub(super) fn selector(&self, matches: Matches) -> Outcome<Selector> {
        let refuse = |why: String| match matches {
            Matches::Optional => Failure::bad_request(why),
            _ => invalid(MATCH, why),
        };
        let mut union = None::<Selector>;
        for selector in parse_prometheus(self.params.all(MATCH)) {
            let selector = selector.map_err(|error| refuse(format!("parse error at {error}")))?;
            if matches != Matches::ForDeletion && !selector.rejects_empty_series() {
                let why = "match[] must contain at least one non-empty matcher";
                return Err(refuse(why.into()));
            }
            union = Some(match union {
                Some(others) => others.or(selector),
                None => selector,
            });
        }
        (union.or_else(|| (matches == Matches::Optional).then(Selector::all)))
            .ok_or_else(|| Failure::bad_request("no match[] parameter provided"))
    }

    fn range(&self) -> Outcome<TimeRange> {
        Ok(TimeRange::new(
            (self.params.read("start", time)?).unwrap_or(Timestamp::MIN),
            (self.params.read("end", time)?).unwrap_or(Timestamp::MAX),
        ))
    }

    /// `limit`, for which none and 0 mean all.
    pub fn limit(&self) -> Outcome<usize> {
        let limit = self
            .params
            .read("limit", |text| match text.parse::<i64>() {
                Ok(limit) => {
                    usize::try_from(limit).map_err(|_| "limit must be non-negative".into())
                }
                Err(_) => Err(format!("{} is not an integer", excerpt(text))),
            })?;
        Ok(limit.filter(|&limit| limit > 0).unwrap_or(usize::MAX))
    }

    /// Whether neither the limit nor the tenant's size keeps an answer within `max-results`.
    pub(super) fn may_find_too_many(&self, job: &Job) -> Outcome<bool> {
        let most = job.limits().results;
        Ok(self.limit()? > most && job.index.reader(&self.tenant).all().count()? > most as u64)
    }

    /// Like [`range`](Self::range), for a route that refuses an empty one.
    pub(super) fn ordered_range(&self) -> Outcome<TimeRange> {
        let range = self.range()?;
        if range.end() < range.start() {
            return Err(invalid("end", "it is before start"));
        }
        Ok(range)
    }

    /// A whole number from `least` to `most`.
    pub fn number(&self, name: &str, least: usize, most: usize) -> Outcome<Option<usize>> {
        self.params.read(name, |text| {
            let number = text.parse().ok().filter(|n| (least..=most).contains(n));
            number.ok_or_else(|| format!("write a whole number from {least} to {most}"))
        })
    }
}

/// Reads what Prometheus does, and then what the command does.
pub(super) fn time(text: &str) -> Result<Timestamp, String> {
    match text {
        // How Go clients print the ends of Prometheus's time.
        "-292273086-05-16T16:47:06Z" => Some(Timestamp::MIN),
        "292277025-08-18T07:12:54.999999999Z" => Some(Timestamp::MAX),
        _ => from_seconds(text).or_else(|| parse_time(text, now()).ok()),
    }
    .ok_or_else(|| format!("cannot parse {} to a valid timestamp", excerpt(text)))
}
