//! Keeps a slow library to its time. Its warm-up shows how many queries fit, and those are then
//! asked in one go, so that no digesting comes between them.

use std::time::Duration;

use anyhow::Result;

use super::Answer;
use crate::script::QuerySet;
use crate::workload::query::Query;

/// However slow it is, a library answers this many of a family's queries, to give a median.
const LEAST_QUERIES: usize = 5;

type Timed = Vec<(Duration, Answer)>;

pub fn ask_within(
    set: &QuerySet,
    seconds: f64,
    mut ask: impl FnMut(&[Query]) -> Result<Timed>,
) -> Result<Timed> {
    let (warm_up, queries) = set.queries.split_at(set.warm_up);
    let Some((first, rest)) = warm_up.split_at_checked(1) else {
        return ask(queries);
    };
    let mut warmed = ask(first)?;
    let more = affordable(&warmed, seconds / 5.0).min(rest.len());
    if more > 0 {
        warmed.extend(ask(&rest[..more])?);
    }
    match affordable(&warmed, seconds) {
        0 if set.is_fixed => Ok(warmed),
        count if set.is_fixed => ask(&queries[..count.min(queries.len())]),
        count => ask(&queries[..count.max(LEAST_QUERIES).min(queries.len())]),
    }
}

/// How many queries like those that were `timed` fit in `seconds`.
fn affordable(timed: &Timed, seconds: f64) -> usize {
    let total: Duration = timed.iter().map(|(time, _)| *time).sum();
    (seconds * timed.len() as f64 / total.as_secs_f64()) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::own::selectors;

    #[test]
    fn the_slower_a_system_the_fewer_queries_it_is_asked() -> Result<()> {
        for (is_fixed, warm_up, seconds_each, calls) in [
            (false, 20, 0.001, &[1, 19, 100][..]),
            (false, 20, 0.25, &[1, 8, 40]),
            (false, 20, 60.0, &[1, LEAST_QUERIES]),
            (false, 0, 60.0, &[100]),
            (true, 1, 4.0, &[1, 2]),
            (true, 1, 60.0, &[1]),
        ] {
            let set = QuerySet {
                name: String::new(),
                queries: vec![selectors::parse("up")?; warm_up + 100],
                warm_up,
                is_fixed,
                expected: None,
            };
            let mut asked = Vec::new();
            let timed = ask_within(&set, 10.0, |queries| {
                asked.push(queries.len());
                let each = (Duration::from_secs_f64(seconds_each), Answer::default());
                Ok(vec![each; queries.len()])
            })?;
            assert_eq!((&asked[..], Some(&timed.len())), (calls, calls.last()));
        }
        Ok(())
    }
}
