//! The queries of a run: the families, the querier's cases, or a user's own.

use anyhow::{Result, ensure};

use crate::own::selectors;
use crate::plan::{Phase, Plan, is_chosen};
use crate::report::printable;
use crate::system::Kind;
use crate::workload::families::{FAMILIES, Family};
use crate::workload::query::Query;
use crate::workload::{Workload, querier};

/// How often a fixed query is timed by default.
const REPEATS: usize = 10;

/// Queries that share a row of the report.
pub struct QuerySet {
    pub name: String,
    pub queries: Vec<Query>,
    /// How many of the first queries only warm the system up.
    pub warm_up: usize,
    /// Whether all are the same query.
    pub is_fixed: bool,
    /// The size of every answer, where it is known.
    pub expected: Option<u64>,
}

impl QuerySet {
    pub fn suits(&self, system: Kind) -> bool {
        (self.queries.iter()).all(|query| system.can_answer(&query.want))
    }
}

pub fn query_sets(plan: &Plan, workload: &dyn Workload) -> Result<Vec<QuerySet>> {
    if !plan.runs(Phase::Queries) {
        return Ok(Vec::new());
    }
    let timed = |usual| plan.queries.map_or(usual, |count| count as usize);
    if plan.own_queries.is_empty() && workload.roles().is_some() {
        let draw = |family: &Family| {
            let timed = timed(family.usual_count);
            let queries = family.queries(workload, plan.data.seed);
            QuerySet {
                name: family.name.to_owned(),
                queries: queries.take(timed / 5 + timed).collect(),
                warm_up: timed / 5,
                is_fixed: false,
                expected: None,
            }
        };
        let chosen = FAMILIES
            .iter()
            .filter(|f| is_chosen(&plan.families, f.name));
        return Ok(chosen.map(draw).collect());
    }
    ensure!(
        plan.families.is_empty(),
        "--families is for the queries of fleet and unique"
    );
    let repeat = |name: &str, line: &str, expected| {
        Ok(QuerySet {
            name: printable(name),
            queries: vec![selectors::parse(line)?; 1 + timed(REPEATS)],
            warm_up: 1,
            is_fixed: true,
            expected,
        })
    };
    if plan.own_queries.is_empty() && plan.data.workload == "querier" {
        let is_full = workload.size() == querier::FULL_SIZE;
        let cases = querier::CASES.iter().map(|&(case, size)| {
            let line = case.replace('S', querier::SUFFIX);
            repeat(case, &line, is_full.then_some(size))
        });
        return cases.collect();
    }
    (plan.own_queries.iter())
        .map(|line| repeat(line, line, None))
        .collect()
}
