//! Each stage of the index by itself, on the fleet workload of `labeldex-bench`.

#[path = "../tools/bench/src/workload/mod.rs"]
pub mod workload;

use std::cell::LazyCell;
use std::error::Error;
use std::time::Duration;

use criterion::{BatchSize, Criterion, SamplingMode, Throughput};
use labeldex::{DEFAULT_TENANT, Index, Options, Selector};
use tempfile::TempDir;

use workload::families::FAMILIES;
use workload::library::{collect, write_all as write};
use workload::{Rows, Workload};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const SEED: u64 = 1;
const WRITTEN_SERIES: u64 = 100_000;
const QUERIED_SERIES: u64 = 1_000_000;
const MERGED_SEGMENTS: usize = 5;
const QUERIES_PER_FAMILY: usize = 500;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    writes(&mut criterion);
    queries(&mut criterion);
    criterion.final_summary();
}

fn writes(criterion: &mut Criterion) {
    let batches = LazyCell::new(|| generate(&*fleet(WRITTEN_SERIES)));
    let mut group = criterion.benchmark_group("write");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.throughput(Throughput::Elements(WRITTEN_SERIES));

    type Step<'a> = &'a dyn Fn(&Index) -> Result<()>;
    let write_all: Step<'_> = &|index| Ok(write(index, &batches)?);
    let write_segments = |index: &Index, count: usize| {
        for part in batches.chunks(batches.len() / count) {
            write(index, part)?;
            index.flush()?;
        }
        Ok(())
    };
    let cases: [(&str, Step<'_>, Step<'_>); 5] = [
        ("new", &|_| Ok(()), write_all),
        ("known-in-head", write_all, write_all),
        (
            "known-in-segment",
            &|index| write_segments(index, 1),
            write_all,
        ),
        ("flush", write_all, &|index| Ok(index.flush()?)),
        (
            "merge",
            &|index| write_segments(index, MERGED_SEGMENTS),
            &|index| Ok(index.compact()?),
        ),
    ];
    for (name, prepare, measure) in cases {
        group.bench_function(name, |bencher| {
            bencher.iter_batched_ref(
                || scratch_index(prepare).expect("preparing the index"),
                |(index, _)| measure(index).expect("writing"),
                BatchSize::PerIteration,
            );
        });
    }
}

/// For each family, `parse` times text to selector, and `query` times selector to answer.
fn queries(criterion: &mut Criterion) {
    let fleet = fleet(QUERIED_SERIES);
    let loaded = LazyCell::new(|| {
        let load = |index: &Index| {
            write(index, &generate(&*fleet))?;
            Ok(index.compact()?)
        };
        scratch_index(load).expect("loading the index")
    });
    for family in &FAMILIES {
        let queries = family.queries(&*fleet, SEED).take(QUERIES_PER_FAMILY);
        let (texts, wants): (Vec<_>, Vec<_>) = queries.map(|q| (q.to_string(), q.want)).unzip();
        let parse = |text: &String| text.parse::<Selector>().expect("a valid selector");
        criterion.bench_function(&format!("parse/{}", family.name), |bencher| {
            let mut texts = texts.iter().cycle();
            bencher.iter(|| texts.next().map(parse));
        });
        criterion.bench_function(&format!("query/{}", family.name), |bencher| {
            let (index, _) = &*loaded;
            let selectors: Vec<_> = texts.iter().map(parse).collect();
            let mut queries = selectors.iter().zip(&wants).cycle();
            let ask = |(selector, want)| {
                collect(&index.reader(DEFAULT_TENANT), selector, want).expect("querying")
            };
            bencher.iter(|| queries.next().map(ask));
        });
    }
}

fn fleet(size: u64) -> Box<dyn Workload> {
    workload::named("fleet", size, SEED).expect("the fleet workload")
}

fn generate(workload: &dyn Workload) -> Vec<Rows> {
    let mut batches = Vec::new();
    workload::fill_batches(workload, 0..workload.size(), &mut batches);
    batches
}

/// A prepared index in a temporary folder, with a head that is flushed only on request.
fn scratch_index(prepare: impl Fn(&Index) -> Result<()>) -> Result<(Index, TempDir)> {
    let folder = tempfile::tempdir()?;
    let index = Options::new().head_size(1 << 30).open(folder.path())?;
    prepare(&index)?;
    Ok((index, folder))
}
