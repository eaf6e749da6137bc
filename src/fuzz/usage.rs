//! Uses a data folder in every way, whatever state it is in.

use std::sync::LazyLock;

use labeldex_format::{FileName, verify};

use super::sample::{self, Files, HOUR, Memory, NOW};
use crate::catalog::{Compacted, Poll};
use crate::engine::backup::{Backup, Verified};
use crate::engine::repair::{Choices, Plan};
use crate::metrics::TagQuery;
use crate::query::Newest;
use crate::{DEFAULT_TENANT, Error, ErrorKind, Index, Result};
use crate::{Selector, TextFilter, TimeRange};

/// Nothing may panic. A folder that passes the verifier must also work, and one that does not must
/// work after a repair. Returns whether it passed.
pub(super) fn check(files: &Files, choices: Choices) -> bool {
    if verify::folder(files).0.is_empty() {
        use_sound(files);
        return true;
    }
    if let Ok(index) = Memory::of(files).open() {
        ask_series(&index);
        ask_models(&index);
        _ = back_up(&index);
        _ = change(&index);
        _ = index.compact();
        ask_series(&index);
    }
    let memory = Memory::of(files);
    match Plan::make(memory.folder(), choices) {
        Ok(plan) => plan.apply(&Memory::default().folder()).unwrap(),
        Err(error) if error.kind() == ErrorKind::UnsupportedVersion => return false,
        Err(error) if error.kind() == ErrorKind::NotFound => return false,
        Err(error) => panic!("{error}"),
    }
    let repaired = memory.files();
    assert_eq!(verify::folder(&repaired).0, []);
    memory.open().unwrap().compact().unwrap();
    false
}

fn use_sound(files: &Files) {
    let memory = Memory::of(files);
    let index = memory.open().unwrap();
    let before = ask_series(&index);
    ask_models(&index);
    index.compact().unwrap();
    assert_eq!(before, ask_series(&index));
    assert!(before.iter().all(Result::is_ok), "{before:?}");
    ask_models(&index);
    // A model may find a row malformed that the engine has no quarrel with.
    _ = change(&index);
    index.flush().unwrap();
    assert_eq!(verify::folder(&memory.files()).0, []);
}

/// Answers that must not depend on where the rows live.
fn ask_series(index: &Index) -> Vec<Result<String, String>> {
    static SELECTORS: LazyLock<[Selector; 6]> = LazyLock::new(|| {
        let texts = [
            "{}",
            r#"m01{zone!="z0"}"#,
            r#"{pod=~"p0[01].*",team=""}"#,
            r#"{uid=~".*1.*",rack="r1"}"#,
            r#"{uid=~"u017|u600"} or {__name__=~"m1.+",zone="z1"}"#,
            r#"{zone="z0",rack!~"r[0-3]"}"#,
        ];
        texts.map(|text| text.parse().unwrap())
    });
    fn shown(answer: Result<impl std::fmt::Debug>) -> Result<String, String> {
        (answer.map(|answer| format!("{answer:?}"))).map_err(|error| error.to_string())
    }
    let (reader, any) = (index.reader(DEFAULT_TENANT), TextFilter::any());
    if reader.all().count().is_ok_and(|count| count == 0) {
        return Vec::new();
    }
    let mut answers = Vec::new();
    for selector in &*SELECTORS {
        let query = reader.select(selector);
        let first = query.limit(3).series();
        answers.extend([
            shown(
                query
                    .id_set()
                    .map(|ids| ids.iter().fold(0, u64::wrapping_add)),
            ),
            shown(query.label_names(&any)),
            shown(query.limit(4).label_values("rack", &any)),
            shown(first.and_then(Iterator::collect::<Result<Vec<_>>>)),
        ]);
    }
    let (some, key) = (reader.select(&SELECTORS[2]), "m07".parse().unwrap());
    let late = TimeRange::new(NOW + 2 * HOUR, NOW + 9 * HOUR);
    answers.extend([
        shown(some.cardinality(2)),
        shown(some.growth(Newest::Percent(30), None, 2)),
        shown(some.timeline(None, HOUR)),
        shown(reader.all().during(late).count()),
        shown(reader.all().after(&key).count_values("pod")),
        shown(reader.series(20)),
        shown(reader.name_sketch().map(|sketch| sketch.estimate())),
        shown(index.tenants()),
    ]);
    answers
}

fn ask_models(index: &Index) {
    if index.metrics().orgs().is_ok_and(|orgs| !orgs.is_empty()) {
        let reader = index.metrics().reader(1);
        let tagged = TagQuery::new(["dc=~.+"]).unwrap();
        _ = (reader.list(), reader.meta_records(), reader.tags(""));
        _ = reader.find(
            &"a.*.c?".parse().unwrap(),
            Some(crate::metrics::UnixSeconds(1)),
        );
        _ = reader.find_by_tag(&tagged);
        _ = reader.for_each_archived(|_, _| Ok::<_, Error>(()));
    }
    let (catalog, all) = (index.catalog(), Selector::all());
    for tenant in catalog.tenants().unwrap_or_default() {
        let query = catalog
            .select([&tenant], &all)
            .during(TimeRange::new(NOW, NOW + 1));
        _ = (query.blocks(&["kind"]), query.labels(&["service"]));
        _ = catalog.tenant_time(&tenant);
    }
    _ = catalog.for_each(|_| Ok::<_, Error>(()));
}

fn change(index: &Index) -> Result<()> {
    if index.has_tenant(DEFAULT_TENANT)? {
        sample::add_series(index, 8..26, NOW + HOUR)?;
        index.expire(DEFAULT_TENANT, NOW + HOUR)?;
    }
    if !index.metrics().orgs()?.is_empty() {
        _ = sample::add_definitions(index);
        _ = index.metrics().delete(1, &"a.b".parse()?);
    }
    let catalog = index.catalog().at(NOW + 24 * HOUR);
    if !catalog.tenants()?.is_empty() {
        catalog.add_block(&sample::block(5, ""))?;
        for held in [catalog.poll(&Poll::new(2))?, catalog.poll(&Poll::new(2))?].concat() {
            let Some(job) = held.job else { continue };
            let outputs = vec![sample::block(6, "a")];
            let result = Compacted::new(&job.tenant, job.shard, job.sources, outputs)?;
            catalog.poll(&Poll::new(0).completed(&held.name, held.token, result))?;
        }
        catalog.delete_tenant("a")?;
    }
    Ok(())
}

fn back_up(index: &Index) -> Result<()> {
    let (image, backup) = (index.image()?, Memory::default());
    let copy = |name: FileName, _, out: &mut dyn std::io::Write| out.write_all(image.bytes(name));
    Backup::open(backup.folder())?.update(image.manifest(), "data", copy)?;
    Verified::open(&backup.folder())?.restore(&Memory::default().folder(), false)
}
