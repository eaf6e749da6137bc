//! Small answers from a large index must take little work. Work is counted, never timed.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use super::spelled::{TENANT, selector};
use super::{manual, open};
use crate::engine::fs::MemoryFolder;
use crate::{Batch, ErrorKind, Explanation, Reader, TextFilter};

const ROWS: usize = 20_000;

/// One segment. `cmd` is unique to each series; half of them also have a name of their own.
static READER: LazyLock<Reader> = LazyLock::new(|| {
    let mut batch = Batch::new();
    for i in 0..ROWS {
        let name = match i {
            _ if i % 500 == 3 => "meta".to_owned(),
            _ if i % 2 == 0 => format!("node_{i}_http_requests"),
            _ => "process".to_owned(),
        };
        let cmd = match i % 2000 {
            0 => format!("run-{i}-redis"),
            at @ 1..=4 => format!("{}-{i}-foo", ["ab", "bc", "cd", "de"][at - 1]),
            _ => format!("{}{i}", ["a", "bc", "d", "run-"][i % 4]),
        };
        let instance = if i % 400 == 0 { "x" } else { "y" };
        let colo = (i % 4999).to_string();
        let labels = [("cmd", &*cmd), ("colo", &colo), ("instance", instance)];
        batch.push(&name, labels, 0).unwrap();
    }
    let index = open(&Arc::new(MemoryFolder::default()), manual()).unwrap();
    index.get_or_create(TENANT, &batch).unwrap();
    index.compact().unwrap();
    index.reader(TENANT)
});

#[track_caller]
fn assert_takes(explanation: Explanation, results: u64, most_work: u64) {
    let work = explanation.values_tested
        + explanation.rows_tested
        + explanation.postings_read
        // A literal search covers about this many bytes in the time of one test.
        + explanation.value_bytes_searched / 64;
    assert_eq!(explanation.results, results, "{explanation}");
    assert!(work <= most_work, "{explanation}");
}

fn explain(text: &str) -> Explanation {
    READER.select(&selector(text)).explain().unwrap()
}

#[test]
fn a_slow_regex_is_tried_only_on_the_rows_that_a_cheap_matcher_leaves() {
    for (operator, results) in [("=~", 10), ("!~", 40)] {
        let regex = format!(r#"cmd{operator}".*?(redis|sentinel).*""#);
        assert_takes(explain(&format!("{{instance='x',{regex}}}")), results, 150);
        assert_takes(explain(&format!("{{{regex},instance='x'}}")), results, 150);
    }
}

#[test]
fn alternative_prefixes_are_looked_up() {
    assert_takes(explain("{cmd=~'(ab|bc|cd|de)-.*-foo'}"), 40, 150);
}

#[test]
fn the_values_of_a_few_series_come_from_those_series() {
    let (meta, any) = (selector("meta"), TextFilter::any());
    let explanation = READER.select(&meta).explain_values("colo", &any);
    assert_takes(explanation.unwrap(), 40, 150);
}

#[test]
fn a_limit_ends_the_work_early() {
    let most = selector("{instance='y',cmd=~'.*[0-9]'}");
    let query = READER.select(&most);
    assert!(query.count().unwrap() > 19_000);
    assert_takes(query.limit(11).explain().unwrap(), 11, 1000);
    // Asking for one more tells whether an answer was cut short.
    let ten = selector("{cmd=~'.*redis'}");
    assert_eq!(READER.select(&ten).limit(11).count().unwrap(), 10);
}

#[test]
fn a_search_of_names_stops_at_its_limit() {
    let filter = TextFilter::regex(".*http_req.*").unwrap();
    let explanation = READER.all().limit(6).explain_values("__name__", &filter);
    assert_takes(explanation.unwrap(), 6, 150);
}

#[test]
fn a_query_stops_when_it_is_cancelled_or_late() {
    let flag = AtomicBool::new(false);
    let mut series = READER.all().cancel_on(&flag).series().unwrap();
    series.next().unwrap().unwrap();
    flag.store(true, std::sync::atomic::Ordering::Relaxed);
    let rest: Vec<_> = series.collect();
    assert!(rest.len() < 1000);
    let last = rest.last().unwrap().as_ref();
    assert_eq!(last.unwrap_err().kind(), ErrorKind::Cancelled);
    let late = READER.all().deadline(Instant::now()).count();
    assert_eq!(late.unwrap_err().kind(), ErrorKind::TimedOut);
}

#[test]
fn a_search_for_text_reads_few_of_the_values() {
    assert_takes(explain("{cmd=~'.*-1800\\\\d-foo'}"), 4, 400);
    assert_takes(explain("{cmd=~'(?i).*18000-REDIS.*'}"), 1, 60);
    assert_takes(explain("{cmd=~'.*(absent|missing).*'}"), 0, 30);
}

#[test]
fn a_limit_reads_only_the_first_names_of_a_head() {
    let index = open(&Arc::new(MemoryFolder::default()), manual()).unwrap();
    let odd = selector("{number=~'.*[13579]'}");
    for names in [500..1000, 0..500] {
        let mut batch = Batch::new();
        for (name, number) in names
            .clone()
            .flat_map(|name| (0..10).map(move |n| (name, n)))
        {
            let labels = [("number", format!("{name}{number}"))];
            batch.push(&format!("m{name:03}"), labels, 0).unwrap();
        }
        let ids = index.get_or_create(TENANT, &batch).unwrap().ids().to_vec();
        let reader = index.reader(TENANT);
        let first = reader.select(&odd).limit(8);
        assert_eq!(
            first.ids().unwrap(),
            [1, 3, 5, 7, 9, 11, 13, 15].map(|at| ids[at])
        );
        assert_takes(first.explain().unwrap(), 8, 60);
    }
}

#[test]
fn a_matcher_that_looks_broad_but_matches_nothing_goes_first() {
    let explanation = explain("{cmd!='a4',instance=~'absent|missing'}");
    let applied = explanation.steps.iter().filter(|step| step.contains("->"));
    assert!(applied.map(|step| step.contains("instance")).eq([true]));
}
