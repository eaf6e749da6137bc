//! Spells out what an index holds. The committed listings are in these words, so they cannot change.

use std::collections::{BTreeMap, BTreeSet};

use xxhash_rust::xxh3::xxh3_64;

use super::story::{FACTS, HOUR, T};
use crate::catalog::{Block, Poll};
use crate::metrics::{Definition, Shelf};
use crate::{Error, Index, Result};

/// A longer section gives its first lines, and a hash of all.
const MOST_LINES: usize = 12;

fn section(out: &mut String, title: &str, lines: &[String]) {
    *out += &format!("{title}: {}\n", lines.len());
    for line in lines.iter().take(MOST_LINES) {
        *out += &format!("  {line}\n");
    }
    if lines.len() > MOST_LINES {
        let hash = xxh3_64(lines.join("\n").as_bytes());
        *out += &format!("  and more, all with the XXH3 {hash:016x}\n");
    }
}

fn pairs<'a>(labels: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    Vec::from_iter(labels.map(|(name, value)| format!("{name}={value}"))).join(",")
}

fn definition(own: &Definition) -> String {
    format!(
        "{} {} [{}] every {} s, {} of '{}', updated {}, partition {}",
        own.id,
        own.name,
        own.tags.join(" "),
        own.interval.as_secs(),
        own.mtype.as_str(),
        own.unit,
        own.last_update.0,
        own.partition
    )
}

fn block(own: &Block) -> String {
    let datasets = own.datasets().map(|dataset| {
        format!(
            "{}/{} {}..{} at {:?}, {} bytes, format {}, {{{}}}",
            dataset.tenant(),
            dataset.name(),
            dataset.time().start(),
            dataset.time().end(),
            dataset.table_of_contents(),
            dataset.size(),
            dataset.format(),
            Vec::from_iter(dataset.label_sets().map(pairs)).join("} {")
        )
    });
    format!(
        "{} shard {} level {} {}..{} by '{}', {} bytes, metadata at {}, format {}: {}",
        own.id(),
        own.shard(),
        own.level(),
        own.time().start(),
        own.time().end(),
        own.created_by(),
        own.size(),
        own.metadata_offset(),
        own.format_version(),
        Vec::from_iter(datasets).join("; ")
    )
}

fn series(index: &Index, out: &mut String) -> Result<()> {
    for tenant in index.tenants()? {
        let mut lines = Vec::new();
        for series in index.reader(&tenant).all().series()? {
            let series = series?;
            let (id, name, labels) = (series.id(), series.key().name(), series.key().labels());
            let (labels, first, last) = (pairs(labels), series.first_seen(), series.last_seen());
            lines.push(format!("{id} {name}{{{labels}}} {first}..{last}"));
        }
        section(out, &format!("series of '{tenant}'"), &lines);
    }
    Ok(())
}

fn definitions(index: &Index, out: &mut String) -> Result<()> {
    for org in index.metrics().orgs()? {
        let (reader, mut lines) = (index.metrics().reader(org), Vec::new());
        reader.for_each_definition(|own| {
            lines.push(definition(&own));
            Ok::<_, Error>(())
        })?;
        reader.for_each_archived(|own, at| {
            lines.push(format!("archived at {}: {}", at.0, definition(&own)));
            Ok::<_, Error>(())
        })?;
        for record in reader.meta_records()? {
            let expressions = Vec::from_iter(record.expressions()).join(" ");
            let tags = Vec::from_iter(record.meta_tags()).join(" ");
            lines.push(format!("meta tags [{tags}] for [{expressions}]"));
        }
        lines.sort();
        section(out, &format!("metrics of org {org}"), &lines);
    }
    Ok(())
}

/// The public interface has no way to these.
fn store_notes(index: &Index, out: &mut String) -> Result<()> {
    let mut lines = Vec::new();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).replace('\n', "\\n");
    for (kind, shelf) in [
        ("removals", Shelf::Removals),
        ("comparison", Shelf::Comparisons),
    ] {
        index.metrics().visit_notes(shelf, |number, note| {
            lines.push(format!("{kind} {number}: '{}'", text(note)));
            Ok(())
        })?;
    }
    for (name, _) in FACTS {
        let fact = index.metrics().fact(name)?;
        lines.extend(fact.map(|fact| format!("{name}: '{}'", text(&fact))));
    }
    section(out, "notes for stores", &lines);
    Ok(())
}

fn blocks(index: &Index, out: &mut String) -> Result<()> {
    let mut by_tenant = BTreeMap::<String, Vec<_>>::new();
    index.catalog().for_each(|own| {
        let lines = by_tenant.entry(own.tenant().into()).or_default();
        lines.push(block(&own));
        Ok::<_, Error>(())
    })?;
    for (tenant, lines) in &mut by_tenant {
        lines.sort();
        section(out, &format!("blocks of '{tenant}'"), lines);
    }
    let mut spans = Vec::new();
    for tenant in index.catalog().tenants()? {
        let time = index.catalog().tenant_time(&tenant)?.unwrap();
        spans.push(format!("{tenant} {}..{}", time.start(), time.end()));
    }
    section(out, "tenants of the catalog", &spans);
    Ok(())
}

pub fn contents(index: &Index) -> Result<String> {
    let mut out = String::new();
    for list in [series, definitions, store_notes, blocks] {
        list(index, &mut out)?;
    }
    Ok(out)
}

/// Takes all the work that the catalog has for workers, and lists it without regard to how it is
/// dealt into jobs.
pub fn work(index: &Index) -> Result<String> {
    let mut work = BTreeMap::<_, BTreeSet<_>>::new();
    let mut note = |title: String, item: String| {
        assert!(work.entry(title).or_default().insert(item), "it came twice");
    };
    for _ in 0..4 {
        let assignments = index.catalog().at(T + 24 * HOUR).poll(&Poll::new(100))?;
        for job in assignments.into_iter().filter_map(|held| held.job) {
            for id in job.sources {
                let (tenant, shard, level) = (&job.tenant, job.shard, job.level);
                note(
                    format!("compact '{tenant}' shard {shard} level {level}"),
                    id,
                );
            }
            for own in job.tombstones {
                let (tenant, shard, level) = (&own.tenant, own.shard, own.level);
                let cell = own.created_before.map(|end| format!("all before {end}"));
                for item in own.blocks.into_iter().chain(cell) {
                    note(
                        format!("delete '{tenant}' shard {shard} level {level}"),
                        item,
                    );
                }
            }
        }
    }
    let mut out = String::new();
    for (title, items) in work {
        section(&mut out, &title, &Vec::from_iter(items));
    }
    Ok(out)
}
