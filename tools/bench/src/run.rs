//! A whole run: a child process for each system in each round, and the check that they agree.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::plan::Plan;
use crate::system::Kind;
use crate::trial::{Measured, Trial};

/// Runs every trial of `plan`. Systems take turns, so a slow spell of the machine hits them all.
pub fn run(plan: &Plan) -> Result<Vec<(Kind, Measured)>> {
    let parent = plan.scratch.clone().unwrap_or_else(std::env::temp_dir);
    let scratch = TempDir::with_prefix_in("labeldex-bench-", &parent)
        .with_context(|| format!("making a scratch folder in {}", parent.display()))?;
    let tools = scratch.path().canonicalize()?;
    for system in &plan.systems {
        system.prepare(&tools)?;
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
                in_child(&trial).with_context(|| format!("running {system}"))?,
            );
            check_answers(plan, trials.first().unwrap_or(&this), &this)?;
            trials.push(this);
        }
    }
    Ok(trials)
}

fn in_child(trial: &Trial) -> Result<Measured> {
    let output = Command::new(std::env::current_exe()?)
        .args(["trial", &serde_json::to_string(trial)?])
        .stderr(Stdio::inherit())
        .output()?;
    ensure!(
        output.status.success(),
        "the trial ended with {}",
        output.status
    );
    Ok(serde_json::from_slice(&output.stdout)?)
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
        for (at, query) in queries[warm_up..].iter().enumerate() {
            let answer = |measured: &Measured| {
                let timed = measured
                    .families
                    .get(family.name)
                    .and_then(|all| all.get(at));
                timed
                    .map(|(_, answer)| *answer)
                    .with_context(|| format!("{query} has no answer"))
            };
            let (expected, found) = (answer(expected)?, answer(found)?);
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
    use crate::system::Answer;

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
