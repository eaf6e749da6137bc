//! A whole run: a child process for each system in each round, and the check that they agree.

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::child::Job;
use crate::plan::Plan;
use crate::system::{Answer, Kind};
use crate::trial::{Measured, Trial};
use crate::usage::scratch_folder;
use crate::workload::query::Want;

/// Runs every trial of `plan`. Systems take turns, so a slow spell of the machine hits them all.
pub fn run(plan: &Plan) -> Result<Vec<(Kind, Measured)>> {
    let is_comparable = |system: &Kind| system.is_server() || *system == Kind::Naive;
    ensure!(
        !plan.is_over_http() || plan.systems.iter().all(is_comparable),
        "servers and libraries do different work: run them apart"
    );
    let scratch = scratch_folder(plan.scratch.as_deref())?;
    let tools = scratch.path().canonicalize()?;
    for system in &plan.systems {
        system.prepare(plan, &tools)?;
    }
    let mut trials: Vec<(Kind, Measured)> = Vec::new();
    for round in 1..=plan.rounds {
        for &system in &plan.systems {
            eprintln!("round {round} of {}: {system}", plan.rounds);
            let data = TempDir::with_prefix_in("index-", &tools)?;
            let trial = Trial {
                plan: plan.clone(),
                system,
                tools: tools.clone(),
                data: data.path().to_owned(),
            };
            let this = (
                system,
                Job::Trial(Box::new(trial))
                    .run()
                    .with_context(|| format!("running {system}"))?,
            );
            // Servers answer different numbers of queries, so no one trial is a reference for all.
            for other in trials.iter().chain([&this]) {
                check_answers(plan, other, &this)?;
            }
            trials.push(this);
        }
    }
    Ok(trials)
}

fn check_answers(
    plan: &Plan,
    (reference, expected): &(Kind, Measured),
    (system, found): &(Kind, Measured),
) -> Result<()> {
    let (held, written) = (found.series, plan.data.series);
    ensure!(
        held == written,
        "{system} holds {held} series of the {written} written"
    );
    let workload = plan.data.workload()?;
    for family in plan.families() {
        let (queries, warm_up) = plan.queries(family, &*workload);
        let queries = &queries[warm_up..];
        let can_answer = |system: &Kind| queries.iter().all(|q| system.can_answer(&q.want));
        if !can_answer(system) || !can_answer(reference) {
            continue;
        }
        let [expected, found] = [expected, found].map(|measured| {
            let timed = measured.families.get(family.name);
            let timed = timed.filter(|timed| !timed.is_empty());
            timed.with_context(|| format!("{} has no answers", family.name))
        });
        for (query, (expected, found)) in queries.iter().zip(expected?.iter().zip(found?)) {
            let in_order = system.limits_in_order() && reference.limits_in_order();
            let [expected, found] = [expected.1, found.1].map(|answer| match query.want {
                Want::First(_) if !in_order => Answer::of_count(answer.count),
                _ => answer,
            });
            ensure!(
                expected == found,
                "answers differ in {} for {query}: {reference} gave {expected:?}, {system} gave {found:?}",
                family.name,
            );
        }
    }
    ensure!(
        found.reopened == expected.reopened
            && found.reopened.is_none_or(|answer| answer.count == 1),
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
        let trial = |series, count, digest| {
            let timed = vec![(Duration::ZERO, Answer { count, digest })];
            let families = [("infix".to_owned(), timed)].into();
            (
                Kind::Naive,
                Measured {
                    series,
                    families,
                    ..Measured::default()
                },
            )
        };
        let check =
            |found| check_answers(&plan, &trial(100, 2, 7), &found).map_err(|e| e.to_string());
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
    }
}
