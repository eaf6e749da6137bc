//! What the benchmark's fleet costs to write, store and query. Each budget is a little over what
//! was counted, so that losing a fast path fails a test.

use std::sync::LazyLock;

use labeldex::{DEFAULT_TENANT, Index, Options, Result, Selector, TextFilter};

use crate::heap::allocations;
use crate::workload::families::FAMILIES;
use crate::workload::library::{Writer, find};
use crate::workload::query::{Query, Want};
use crate::workload::{self, Rows, SEEN_AT, Workload};

const SERIES: u64 = 100_000;
const SEGMENTS: u64 = 5;
/// Too few for a look-up to use another thread, whose allocations would not be counted.
const BATCH: u64 = 4000;
const QUERIES: u64 = 20;

/// Each family's budgets for one query: values, rows and lists visited, and allocations.
const QUERY_BUDGETS: [(&str, u64, u64); 18] = [
    ("one-series", 14, 12),
    ("one-pod", 4, 7),
    ("intersection", 9, 12),
    ("intersection-any-name", 7, 12),
    ("prefix", 340, 23),
    ("suffix", 680, 28),
    ("infix", 1100, 30),
    ("case-blind", 820, 30),
    ("alternatives", 450, 60),
    ("not-equal", 10, 12),
    ("not-regex", 70, 24),
    ("non-empty", 160, 10),
    ("thousands", 4, 7),
    ("broad-count", 7, 10),
    ("label-values", 12600, 280),
    ("metric-names", 1900, 60),
    ("label-names", 5, 33),
    ("first-ten", 4, 12),
];

fn fleet() -> Box<dyn Workload> {
    workload::named("fleet", SERIES, 1).expect("the fleet workload")
}

/// The fleet, and the allocations that each step took.
struct Loaded {
    index: Index,
    new: u64,
    known: u64,
    merging: u64,
    /// The work of finding one pod before the merge, and the segments that it passed by.
    one_pod: (u64, u64),
}

static LOADED: LazyLock<Loaded> = LazyLock::new(|| load().expect("loading the fleet"));

fn load() -> Result<Loaded> {
    let (fleet, index) = (fleet(), Options::new().background(false).in_memory()?);
    let generate = |positions| {
        let mut rows = Rows::default();
        fleet.generate(positions, &mut rows);
        rows
    };
    let batches = Vec::from_iter(workload::split(0..SERIES, BATCH).map(generate));
    let write = || {
        let mut writer = Writer::default();
        for segment in batches.chunks(batches.len() / SEGMENTS as usize) {
            for rows in segment {
                writer.write(&index, DEFAULT_TENANT, rows, SEEN_AT)?;
            }
            index.flush()?;
        }
        Ok(())
    };
    let (new, known) = (allocations(write)?, allocations(write)?);
    let pod: Selector = format!("{{pod={:?}}}", batches[0].row(0).value("pod")).parse()?;
    let plan = index.reader(DEFAULT_TENANT).select(&pod).explain()?;
    let passed_by = plan.steps.iter().filter(|step| step.contains("its filter"));
    Ok(Loaded {
        one_pod: (plan.values_tested, passed_by.count() as u64),
        merging: allocations(|| index.compact())?,
        index,
        new,
        known,
    })
}

#[test]
fn writing_and_merging_allocate_far_less_than_once_a_series() {
    let Loaded {
        new,
        known,
        merging,
        ..
    } = *LOADED;
    assert!(new < SERIES / 2, "{new} for new series");
    assert!(known < SERIES / 200, "{known} for known series");
    assert!(merging < SERIES / 3, "{merging} to merge");
}

#[test]
fn a_fleet_series_takes_few_bytes() {
    let status = LOADED.index.status();
    assert_eq!(status.segments, 1);
    assert!(status.segment_bytes < 23 * SERIES, "{status:?}");
}

#[test]
fn a_query_for_one_pod_searches_only_its_segment() {
    assert_eq!(LOADED.one_pod, (1, SEGMENTS - 1));
}

fn work_of(query: &Query) -> Result<u64> {
    let selector: Selector = query.to_string().parse()?;
    let reader = LOADED.index.reader(DEFAULT_TENANT);
    let selected = reader.select(&selector);
    let plan = match &query.want {
        Want::First(limit) => selected.limit(*limit).explain(),
        Want::LabelValues(label) => selected.explain_values(label, &TextFilter::any()),
        _ => selected.explain(),
    }?;
    // A literal search covers about this many bytes in the time of one test.
    Ok(plan.values_tested + plan.rows_tested + plan.postings_read + plan.value_bytes_searched / 64)
}

#[test]
fn each_family_of_queries_keeps_to_its_budget() -> Result<()> {
    let (fleet, index) = (fleet(), &LOADED.index);
    let mut over = Vec::new();
    for family in &FAMILIES {
        let (mut work, mut allocated) = (0, 0);
        for query in family.queries(&*fleet, 1).take(QUERIES as usize) {
            work += work_of(&query)?;
            allocated += allocations(|| find(index, DEFAULT_TENANT, &query))?;
        }
        let counted = (family.name, work / QUERIES, allocated / QUERIES);
        let fits = |&(name, work, allocations): &(&str, u64, u64)| {
            name == counted.0 && counted.1 <= work && counted.2 <= allocations
        };
        over.extend((!QUERY_BUDGETS.iter().any(fits)).then_some(counted));
    }
    assert_eq!(over, []);
    Ok(())
}
