//! Each fixed limit, at its value and just past it.

use std::time::Duration;

use super::*;
use crate::ErrorKind::{self, InvalidInput, LimitExceeded};
use crate::metrics::{Aggregations, Arrival, Invalid, MetaRecord, Schemas};

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, kind: ErrorKind, cause: &str) {
    let error = outcome.map(drop).unwrap_err();
    assert!(
        error.kind() == kind && error.to_string().contains(cause),
        "{error:?}"
    );
}

#[test]
fn the_largest_definition_is_stored_and_read_back() -> Result<()> {
    let tags = Vec::from_iter((0..4001).map(|n| format!("k{n:0>119}={n:0>128}")));
    let tags = Vec::from_iter(tags.iter().map(String::as_str));
    let (index, name) = (in_memory(options())?, "n".repeat(4000));
    let largest = MetricData::raw(1, &name, 1, 1).unit("").tags(&tags[..4000]);
    let mut batch = Batch::new();
    assert_eq!(batch.push(&largest.unit("u")), Err(Invalid::Size));
    assert_eq!(
        batch.push(&MetricData::raw(1, "n", 1, 1).tags(&["k=v"; 4001])),
        Err(Invalid::Size)
    );
    assert_eq!(crate::Error::from(Invalid::Size).kind(), LimitExceeded);
    let id = batch.push(&largest)?;
    index.metrics().add_or_update(&batch)?;
    index.flush()?;
    assert!(index.metrics().get(id)?.unwrap().definition.tags == tags[..4000]);
    Ok(())
}

#[test]
fn times_and_intervals_are_whole_seconds_within_31_bits() -> Result<()> {
    const LAST: i64 = 2_147_483_646;
    let push =
        |interval, time| Batch::new().push(&MetricData::new(1, "a", interval, UnixSeconds(time)));
    let id = push(Duration::from_secs(LAST as u64), LAST)?;
    for interval in [
        Duration::from_secs(LAST as u64 + 1),
        Duration::from_millis(1500),
        Duration::MAX,
    ] {
        assert_eq!(push(interval, 1), Err(Invalid::IntervalRange));
    }
    let index = in_memory(options().index_rules("[all]\nmax-stale = 1d".parse()?))?;
    add(&index, 1, &[("live", 1, 1_700_000_000)])?;
    for time in [0, LAST + 1, 1_700_000_000_000] {
        assert_eq!(push(Duration::from_secs(1), time), Err(Invalid::Time));
        assert_eq!(Point::new(id, UnixSeconds(time), 0), Err(Invalid::Time));
        assert_refused(
            index.metrics().prune(UnixSeconds(time)),
            InvalidInput,
            "time must be",
        );
    }
    assert_eq!(index.metrics().prune(UnixSeconds(LAST))?.len(), 1);
    Ok(())
}

#[test]
fn a_glob_may_be_written_out_to_512_kib() -> Result<()> {
    let index = in_memory(options())?;
    // 4,096 hosts, times 8 endings, times 15 bytes and one after each.
    let hosts = Vec::from_iter((0..4096).map(|n| format!("{n:05}"))).join(",");
    let largest = format!("host-{{{hosts}}}-{{a,b}}{{a,b}}{{a,b}}x");
    add(
        &index,
        1,
        &[("host-04095-babx", 1, 1), ("host-04096-babx", 1, 1)],
    )?;
    assert_eq!(
        index.metrics().reader(1).expand(&largest.parse()?)?,
        ["host-04095-babx"]
    );
    assert_refused((largest + ".").parse::<Glob>(), LimitExceeded, "512 KiB");
    assert_refused(
        "a".repeat(512 << 10).parse::<Glob>(),
        LimitExceeded,
        "512 KiB",
    );
    assert_refused(
        "*a".repeat(30_000).parse::<Glob>(),
        LimitExceeded,
        "limits of a regex",
    );
    Ok(())
}

#[test]
fn a_query_has_1000_expressions_and_64_mib_of_regexes() {
    let numbered = |count, text: &str| TagQuery::new((0..count).map(|n| format!("k{n}{text}")));
    numbered(1000, "=v").unwrap();
    assert_refused(numbered(1001, "=v"), LimitExceeded, "the limit is 1000");
    // Each takes over a quarter.
    let regex = "=~".to_owned() + &"[a-z]{1000}".repeat(100);
    numbered(3, &regex).unwrap();
    assert_refused(numbered(4, &regex), LimitExceeded, "64 MiB");
}

#[test]
fn a_query_and_its_meta_records_make_250_000_tests() -> Result<()> {
    let index = in_memory(options().meta_tag_support(true))?;
    add(&index, 1, &[("a", 1, 1)])?;
    let record = |n| MetaRecord::new([format!("k{n}=v")], ["m=v"]);
    let records = (0..499).map(record).collect::<Result<Vec<_>>>()?;
    index.metrics().swap_meta_records(1, &records)?;
    let expressions = Vec::from_iter((0..500).map(|n| format!("m=~v|{n}"))).join(" ");
    let reader = index.metrics().reader(1);
    assert_eq!(reader.find_by_tag(&query(&expressions))?, []);
    assert_refused(
        reader.find_by_tag(&query(&(expressions + " k=v"))),
        LimitExceeded,
        "the limit is 250000",
    );
    Ok(())
}

#[test]
fn a_meta_record_has_an_org_and_1_mib() -> Result<()> {
    // The expression takes four bytes with its length.
    let of_size =
        |bytes: usize| MetaRecord::new(["k=v"], ["m=".to_owned() + &"v".repeat(bytes - 6)]);
    assert_refused(of_size((1 << 20) + 1), LimitExceeded, "1 MiB");
    let (index, largest) = (in_memory(options())?, [of_size(1 << 20)?]);
    index.metrics().swap_meta_records(1, &largest)?;
    index.flush()?;
    assert!(index.metrics().reader(1).meta_records()? == largest);
    assert_refused(
        index.metrics().swap_meta_records(0, &largest),
        InvalidInput,
        "org-id",
    );
    Ok(())
}

#[test]
fn rules_and_retentions_have_ids_of_16_bits() {
    let empty_rules = |count| "[a]\n".repeat(count).parse::<Aggregations>();
    assert_refused(empty_rules(65_535), InvalidInput, "line 1: rule");
    assert_refused(
        empty_rules(65_536),
        InvalidInput,
        "line 65536: over 65535 rules",
    );
    let schemas = |count: u32| {
        let retentions = Vec::from_iter((1..=count).map(|step| format!("{step}:1"))).join(",");
        format!("[a]\npattern = a\nretentions = {retentions}").parse::<Schemas>()
    };
    assert_eq!(schemas(65_535).unwrap().id("b", 1), u16::MAX);
    assert_refused(schemas(65_536), InvalidInput, "over 65535 retentions");
}

/// Each batch was planned from a snapshot in which the org still had room.
#[test]
fn batches_that_wait_together_keep_to_the_limit_together() -> Result<()> {
    for (most, expected) in [(3, 3), (4, 4), (100, 6)] {
        let index = in_memory(options())?;
        let add = |series: [&str; 2]| {
            let (metrics, mut batch) = (index.metrics(), Batch::new());
            for series in series {
                metrics.push_series(&mut batch, 1, series, UnixSeconds(1))?;
            }
            let receipts = metrics.add_or_update_within(&batch, |_| Some(most))?;
            let created = (receipts.iter()).filter(|own| own.arrival == Arrival::Created);
            Result::<_>::Ok(created.count())
        };
        let created = std::thread::scope(|scope| {
            let held = index.engine().hold_writes();
            let batches = [["a", "b"], ["c;k=v", "d;k=v"], ["e", "f;k=v"]];
            let writers = batches.map(|series| scope.spawn(move || add(series)));
            while index.engine().waiting_writes() < writers.len() {
                std::thread::yield_now();
            }
            drop(held);
            let counts = writers.into_iter().map(|writer| writer.join().unwrap());
            counts.sum::<Result<usize>>()
        })?;
        let stored = index.metrics().reader(1).list()?.len();
        assert_eq!((created, stored), (expected, expected), "{most}");
    }
    Ok(())
}
