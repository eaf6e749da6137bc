//! The writes that make a golden folder: as few as bring out every encoding.

use std::time::Duration;

use crate::catalog::{Assignment, Block, Compacted, NewDataset, Poll};
use crate::metrics::{
    self, Definition, MetaRecord, MetricData, MetricId, MetricType, Shelf, UnixSeconds,
};
use crate::{Batch, Index, Result, TimeRange};

/// 2026-03-01 06:00 UTC.
pub const T: i64 = 1_772_344_800_000;
const MINUTE: i64 = 60_000;
pub const HOUR: i64 = 60 * MINUTE;

pub const FACTS: [(&str, &str); 3] = [
    ("loaded Cassandra's metrictank.metric_idx", ""),
    ("archive Cassandra's metrictank.metric_idx", ""),
    (
        "records Cassandra's metrictank.metric_idx 1",
        r#"{"digest":7,"batch":8,"last_update":1772344800000}"#,
    ),
];

/// Leaves four segments, two of them with patches.
pub fn flushed(index: &Index) -> Result<()> {
    // A merge leaves a few gaps in the ids.
    write_pods(index, 0..32, T)?;
    index.flush()?;
    write_pods(index, 32..65, T)?;
    write_names(index)?;
    index.delete("fleet", &"{pod='p07'}".parse()?)?;
    index.compact()?;

    // Here the ids are nearly all gaps.
    let numbers = (0..100).map(|n| ("m", vec![("n", format!("{n:02}"))]));
    write(index, "sparse", numbers, T.into())?;
    index.delete("sparse", &"{n!~'00|42|99'}".parse()?)?;
    index.flush()?;

    // And here there are none.
    index.create_tenant("empty")?;
    for (name, label, value, time) in [
        ("", "nameless", "yes", TimeRange::new(-HOUR, 0)),
        ("温度", "user.id", r#"C:\ "a,b=c d""#, T.into()),
        ("always", "k", "v", TimeRange::ALL),
    ] {
        write(index, "odd", [(name, vec![(label, value.into())])], time)?;
    }
    write(index, "dropped", [("m", vec![])], T.into())?;
    index.flush()?;

    write_definitions(index)?;
    write_blocks(index)?;
    write_pods(index, 0..1, T + 2 * HOUR)?;
    write_pods(index, 1..2, T - 2 * HOUR)?;
    index.delete("fleet", &"{pod='p09'}".parse()?)?;
    index.delete("sparse", &"{n='42'}".parse()?)?;
    index.flush()
}

/// Leaves each kind of write in the log of a leader of this term.
pub fn logged(index: &Index, term: u64) -> Result<()> {
    write_pods(index, 2..3, T + 5 * HOUR)?;
    write_pods(index, 9..10, T + 5 * HOUR)?;
    index.delete("fleet", &"{pod='p00',__name__!='m00'}".parse()?)?;
    index.delete_tenant("dropped")?;
    assert_eq!(index.expire_in_term("odd", HOUR, term)?, 1);
    assert_eq!(index.expire_in_term("sparse", T + HOUR, term + 1)?, 0);

    index.metrics().delete(1, &"web.b1".parse()?)?;
    add_metrics(index, &[metric(1, "web.c1.cpu")])?;
    let catalog = index.catalog().at(T + 30 * MINUTE);
    catalog.add_block(&segment(200))?;
    catalog.delete_tenant("gone")?;

    let mut batch = Batch::new();
    batch.push("fits", [("k", "v")], T)?;
    batch.push("refused", [("k", "v")], T)?;
    index.get_or_create_within("late", &batch, 1).map(drop)
}

fn write<N: AsRef<str>>(
    index: &Index,
    tenant: &str,
    series: impl IntoIterator<Item = (N, Vec<(&'static str, String)>)>,
    time: TimeRange,
) -> Result<()> {
    let mut batch = Batch::new();
    for (name, labels) in series {
        batch.push(name.as_ref(), labels, time)?;
    }
    index.get_or_create(tenant, &batch).map(drop)
}

/// Series that arrive target by target, and so get id runs and shared labels.
fn write_pods(index: &Index, pods: std::ops::Range<u32>, time: i64) -> Result<()> {
    let series = pods.flat_map(|pod| {
        (0..16).map(move |name| {
            let mut labels = vec![
                ("node", format!("n{}", pod % 8)),
                ("pod", format!("p{pod:02}")),
                ("zone", if pod < 48 { "east" } else { "west" }.into()),
            ];
            labels.extend((pod % 5 == name % 3).then(|| ("canary", "yes".into())));
            (format!("m{name:02}"), labels)
        })
    });
    write(index, "fleet", series, time.into())
}

/// Enough names for an fst and both sketches, and a label for each kind of Roaring container.
fn write_names(index: &Index) -> Result<()> {
    let series = (0..6300).map(|n| {
        let labels = [
            ("one_of_seven", n % 7 == 0),
            ("runs_of_ten", n % 20 >= 10),
            ("two_of_three", n % 3 != 0),
        ];
        let labels = labels.into_iter().filter(|(_, is_set)| *is_set);
        let labels = labels.map(|(label, _)| (label, "x".into()));
        (format!("n{n:04}"), labels.collect())
    });
    write(index, "names", series, T.into())
}

fn metric(org: u32, name: &str) -> MetricData<'_> {
    MetricData::new(org, name, Duration::from_secs(10), UnixSeconds(T / 1000))
}

fn add_metrics(index: &Index, all: &[MetricData<'_>]) -> Result<()> {
    let mut batch = metrics::Batch::new().allow_bad_tags(true);
    for data in all {
        batch.push(data)?;
    }
    index.metrics().add_or_update(&batch).map(drop)
}

fn write_definitions(index: &Index) -> Result<()> {
    let rate = metric(1, "web.a1.cpu").mtype(MetricType::Rate);
    add_metrics(
        index,
        &[
            metric(1, "web.a1.cpu"),
            rate.unit("per second").partition(-3),
            metric(1, "web.b1.cpu").partition(7),
            metric(1, "disk").tags(&["dc=east", "dc=west", "host=db1"]),
            metric(1, "~tilde").tags(&["__name__=x"]),
            metric(1, "sloppy").tags(&["k=v", "no_value"]),
            metric(1, "foreign").id(MetricId::new(1, [0xab; 16])),
            metric(4_000_000_000, "other.org"),
        ],
    )?;
    let metrics = index.metrics();
    let archived = Definition::new(&metric(1, "old").tags(&["k=v"]).partition(2))?;
    metrics.restore_archived(&[(archived, UnixSeconds(T / 1000 + 60))])?;
    let record = MetaRecord::new(["dc=east", "host^=db"], ["team=data", "tier=1"])?;
    metrics.upsert_meta_record(1, &record)?;

    let removals = concat!(
        r#"{"id":"1.000102030405060708090a0b0c0d0e0f","partition":1,"last_update":1772344800}"#,
        "\n",
        r#"{"id":"1.101112131415161718191a1b1c1d1e1f","partition":0,"org":1,"name":"a.b","#,
        r#""interval":10,"mtype":"gauge","last_update":1772344800,"archived_at":1772344860}"#,
        "\n",
    );
    metrics.add_notes(Shelf::Removals, &[removals.into()])?;
    metrics.add_notes(Shelf::Comparisons, &[Vec::new()])?;
    (FACTS.iter()).try_for_each(|&(name, text)| metrics.set_fact(name, text.into()))
}

fn id(time: i64, number: u64) -> String {
    ulid::Ulid::from_parts(time as u64, number.into()).to_string()
}

fn dataset(tenant: &str, time: TimeRange) -> NewDataset {
    NewDataset::new(tenant, "cart", time).label_set([("service_name", "cart")])
}

/// A shared block. One of them also holds a tenant that is deleted.
pub fn segment(number: u64) -> Block {
    let start = T + 1000 * number as i64;
    let time = TimeRange::new(start, start + 999);
    let tenants = &["red", "blue", "green"][..if number == 45 { 3 } else { 2 }];
    let block = Block::builder(&id(start, number), time).shard(1);
    let block = (tenants.iter()).fold(block, |block, own| block.dataset(dataset(own, time)));
    block.build().unwrap()
}

fn owned(tenant: &str, created: i64, number: u64) -> Block {
    let block = Block::builder(&id(created, number), created.into());
    let block = block.tenant(tenant).shard(1).level(1);
    let dataset = dataset(tenant, created.into());
    block.dataset(dataset).build().unwrap()
}

/// Every field is set. It has more sets than fit in a row, and datasets of others and of nobody.
pub fn odd_block() -> Block {
    let time = TimeRange::new(T - 9 * HOUR, T - HOUR);
    let wide = NewDataset::new("red", "wide", time).table_of_contents([0, 300, 200]);
    let wide = (0..40).fold(wide, |own, set| own.label_set([("set", set.to_string())]));
    let guest = NewDataset::new("blue", "guest", (T - 2 * HOUR).into());
    let nobodys = NewDataset::new("", "", time).format(1);
    let block = Block::builder(&id(T, 999), time).tenant("red").shard(7);
    (block.level(3).created_by("worker-1").format_version(1))
        .size(900)
        .metadata_offset(800)
        .dataset(wide.size(500))
        .dataset(guest.label_set([("guest", "yes"), ("blank", ""), ("__name__", "cpu")]))
        .dataset(nobodys.label_set([("__tenant_dataset__", "index")]))
        .build()
        .unwrap()
}

/// Leaves open and sealed batches, jobs that wait, are leased and are parked, and tombstones of
/// blocks and of a cell that wait, travel and have been acted on.
fn write_blocks(index: &Index) -> Result<()> {
    let at = |minutes: i64| index.catalog().at(T + minutes * MINUTE);
    let add = |minutes, numbers: std::ops::Range<u64>| {
        at(minutes).add_blocks(&Vec::from_iter(numbers.map(segment)))
    };
    let poll = |minutes| at(minutes).poll(&Poll::new(1));
    let complete = |minutes: i64, held: &Assignment| {
        let sources = held.job.clone().unwrap().sources;
        let outputs = ["red", "blue"].map(|tenant| owned(tenant, T, 1000 + minutes as u64));
        let result = Compacted::new("", 1, sources, outputs.into())?;
        at(minutes).poll(&Poll::new(0).completed(&held.name, held.token, result))
    };
    // The second job carries the first one's tombstone.
    for (minutes, numbers) in [(0, 0..20), (2, 20..40)] {
        add(minutes, numbers)?;
        poll(minutes)?;
        complete(minutes, &poll(minutes)?[0])?;
    }
    // A job is taken, taken over, and parked. The next is then leased, and a third waits.
    add(4, 40..60)?;
    for minutes in [4, 4, 5] {
        poll(minutes)?;
    }
    add(6, 60..122)?;
    poll(6)?;
    poll(8)?;

    let others = [
        odd_block(),
        owned("gone", T, 2000),
        owned("expired", T - 1000 * HOUR, 3000),
    ];
    at(8).add_blocks(&others)?;
    assert_eq!(at(8).expire()?, 1);
    at(8).delete_tenant("green").map(drop)
}
