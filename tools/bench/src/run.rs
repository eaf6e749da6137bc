//! A whole run: a child process for each system in each round, and the check that they agree.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::child::Job;
use crate::failures::Failures;
use crate::own::{selectors, series};
use crate::plan::Plan;
use crate::report::Report;
use crate::script::{QuerySet, query_sets};
use crate::site::Site;
use crate::system::{Answer, Kind};
use crate::trial::{Measured, Trial};
use crate::workload::query::Want;

/// Runs every trial of `plan`. Systems take turns, so a slow spell of the machine hits them all.
/// One that fails leaves its figures out, but a difference in answers ends the run.
pub fn run(mut plan: Plan, site: &Site, failures: &mut Failures) -> Result<Report> {
    let scratch = site.scratch_folder()?;
    let tools = scratch.path().canonicalize()?;
    let sets = prepare(&mut plan, site, &tools)?;
    let mut trials: Vec<(Kind, Measured)> = Vec::new();
    let mut systems = plan.systems.clone();
    for round in 1..=plan.rounds {
        for system in std::mem::take(&mut systems) {
            eprintln!("round {round} of {}: {system}", plan.rounds);
            let data = TempDir::with_prefix_in("index-", &tools)?;
            let trial = Job::Trial(Box::new(Trial {
                plan: plan.clone(),
                address: plan.address.clone(),
                site: site.clone(),
                system,
                tools: tools.clone(),
                data: data.path().to_owned(),
            }));
            let step = format!("{system} in round {round}");
            let Some(measured) = failures.pass(step, trial.run()) else {
                continue;
            };
            let this = (system, measured);
            // Systems answer different numbers of queries, so no one trial is a reference for all.
            for other in trials.iter().chain([&this]) {
                check_answers(plan.data.series, &sets, other, &this)?;
            }
            trials.push(this);
            // A server at a URL cannot be emptied, so its series are new only once.
            systems.extend((system != Kind::Url).then_some(system));
        }
    }
    ensure!(!trials.is_empty(), "no system could be measured");
    Ok(Report::new(plan, &sets, &trials))
}

/// Reads the user's files, and finds whatever would stop the run before it begins.
fn prepare(plan: &mut Plan, site: &Site, tools: &Path) -> Result<Vec<QuerySet>> {
    if plan.address.url.is_some() && !plan.systems.contains(&Kind::Url) {
        plan.systems.push(Kind::Url);
    }
    let is_comparable = |system: &Kind| system.is_server() || *system == Kind::Naive;
    ensure!(
        !plan.is_over_http() || plan.systems.iter().all(is_comparable),
        "servers and libraries do different work: run them apart"
    );
    ensure!(
        plan.is_over_http() || plan.query_clients == 1,
        "--query-clients is for servers"
    );
    if let Some(file) = &plan.selectors {
        plan.own_queries = selectors::read(file)?;
    }
    if !plan.input.is_empty() {
        series::stage(&site.labeldex()?, &plan.input, tools)?;
        plan.data.workload = series::NAME.to_owned();
    }
    let workload = plan.workload(tools)?;
    plan.data.series = workload.size();
    let sets = query_sets(plan, &*workload)?;
    plan.address.resolve(workload.size())?;
    for system in &plan.systems {
        system.prepare(plan, site, tools)?;
    }
    Ok(sets)
}

fn check_answers(
    written: u64,
    sets: &[QuerySet],
    (reference, expected): &(Kind, Measured),
    (system, found): &(Kind, Measured),
) -> Result<()> {
    let held = found.series.unwrap_or(written);
    ensure!(
        held == written,
        "{system} holds {held} series of the {written} written"
    );
    let hint = match [system, reference].contains(&&Kind::Url) {
        true => ". The server at the URL must hold no other series that match",
        false => "",
    };
    for set in sets
        .iter()
        .filter(|set| set.suits(*system) && set.suits(*reference))
    {
        let (name, queries) = (&set.name, &set.queries[set.warm_up..]);
        let [expected, found] = [expected, found].map(|measured| {
            let timed = measured.families.get(name).map(|asked| &asked.timed);
            let timed = timed.filter(|timed| !timed.is_empty());
            timed.with_context(|| format!("{name} has no answers"))
        });
        for (query, (expected, found)) in queries.iter().zip(expected?.iter().zip(found?)) {
            let (size, due) = (found.1.count, set.expected.unwrap_or(found.1.count));
            ensure!(
                size == due,
                "{system} gave {size} results for {name}, not {due}"
            );
            let in_order = system.limits_in_order() && reference.limits_in_order();
            let [expected, found] = [expected.1, found.1].map(|answer| match query.want {
                Want::First(_) if !in_order => Answer::of_count(answer.count),
                _ => answer,
            });
            ensure!(
                expected == found,
                "answers differ in {name} for {query}: {reference} gave {expected:?}, {system} gave {found:?}{hint}"
            );
        }
    }
    ensure!(
        (found.reopened).is_none_or(
            |answer| answer.count > 0 && expected.reopened.is_none_or(|other| other == answer)
        ),
        "{system} gave a wrong answer after reopening: {:?}",
        found.reopened,
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use clap::Parser;

    use super::*;

    #[derive(Parser)]
    struct Arguments {
        #[command(flatten)]
        plan: Plan,
    }

    #[test]
    fn any_difference_in_answers_fails_the_run() {
        let plan =
            Arguments::parse_from(["", "--series=100", "--families=infix", "--queries=1"]).plan;
        let mut sets = query_sets(&plan, &*plan.data.workload().unwrap()).unwrap();
        let trial = |series, count, digest| {
            let timed = vec![(Duration::ZERO, Answer { count, digest })];
            let families = [("infix".to_owned(), timed.into())].into();
            (
                Kind::Naive,
                Measured {
                    series: Some(series),
                    families,
                    ..Measured::default()
                },
            )
        };
        let check =
            |found| check_answers(100, &sets, &trial(100, 2, 7), &found).map_err(|e| e.to_string());
        assert_eq!(check(trial(100, 2, 7)), Ok(()));
        assert!(
            check(trial(100, 3, 7))
                .unwrap_err()
                .contains("differ in infix for {__name__=")
        );
        assert!(
            check(trial(100, 2, 8))
                .unwrap_err()
                .contains("differ in infix")
        );
        assert!(
            check(trial(99, 2, 7))
                .unwrap_err()
                .contains("holds 99 series of the 100")
        );
        sets[0].expected = Some(3);
        let both = trial(100, 2, 7);
        let error = check_answers(100, &sets, &both, &both).unwrap_err();
        assert!(error.to_string().contains("2 results for infix, not 3"));
    }
}
