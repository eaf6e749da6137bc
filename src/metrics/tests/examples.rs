//! Cases worked out on one small index. The server's tests hold those of its routes.

use super::super::{Arrival, Definition, MetaRecord};
use super::*;

const A: &str = "disk;dc=east;host=h1";
const B: &str = "disk;dc=east;host=h1;ssd=yes";
const C: &str = "disk;dc=west;host=h2";
const M: &str = "mem;host=h10";

/// Runs `test` on the index while its rows are in the head, and while they are in a segment.
fn with_example(options: Options, test: impl Fn(&Index) -> Result<()>) -> Result<()> {
    for is_flushed in [false, true] {
        let index = in_memory(options.clone().public_org(Some(99)))?;
        let fresh = ["web.a.cpu", "web.b1.cpu", "db.reads", A, B, M];
        add(&index, 2, &fresh.map(|series| (series, 10, 5000)))?;
        let old = ["web.a1.cpu", "web.a2.cpu", "db", C];
        add(&index, 2, &old.map(|series| (series, 10, 1000)))?;
        add(&index, 2, &[("web.a1.cpu", 60, 5000)])?;
        let public = ["web.a2.cpu", "pub.rate", "disk;dc=pub"];
        add(&index, 99, &public.map(|series| (series, 30, 5000)))?;
        if is_flushed {
            index.flush()?;
        }
        test(&index)?;
    }
    Ok(())
}

fn names(definitions: Vec<Definition>) -> Vec<String> {
    let mut names: Vec<_> = definitions.iter().map(Definition::series_name).collect();
    names.sort();
    names
}

#[test]
fn the_public_org_shows_where_the_own_has_nothing_and_only_in_the_tree() -> Result<()> {
    with_example(options(), |index| {
        let reader = index.metrics().reader(2);
        let org_of = |from| {
            let nodes = reader
                .find(&glob("web.a2.cpu"), Some(UnixSeconds(from)))
                .unwrap();
            Vec::from_iter(nodes[0].metrics.iter().map(|m| m.definition.id.org()))
        };
        assert_eq!((org_of(1000), org_of(1001)), (vec![2], vec![99]));
        assert_eq!(find(&reader, "*", 2000), ["db/", "pub/", "web/"]);
        assert_eq!(reader.list()?.len(), 14);
        assert_eq!(reader.get_path("web.a1.cpu")?.len(), 2);
        for path in ["pub.rate", "web", "web.*.cpu", "disk", A] {
            assert_eq!(reader.get_path(path)?, []);
        }
        assert_eq!(index.metrics().delete(2, &glob("pub"))?, []);
        assert_eq!(index.metrics().orgs()?, [2, 99]);
        Ok(())
    })
}

#[test]
fn pruning_takes_a_series_only_when_all_of_it_is_stale() -> Result<()> {
    let rules = "[west]\npattern = ;dc=west\nmax-stale = 0\n[rest]\npattern =\nmax-stale = 1h";
    with_example(options().index_rules(rules.parse()?), |index| {
        assert_eq!(index.metrics().prune(UnixSeconds(4600))?, []);
        assert_eq!(
            names(index.metrics().prune(UnixSeconds(4601))?),
            ["db", "web.a2.cpu"]
        );
        let reader = index.metrics().reader(2);
        assert_eq!(find(&reader, "db", 0), ["db/"]);
        assert_eq!(reader.get_path("web.a1.cpu")?.len(), 2);
        assert_eq!(reader.complete_values("name", "db", None, 9)?, ["db.reads"]);
        let west = &reader.find_by_tag(&query("dc=west"))?[0].metrics[0];
        assert_eq!(
            (west.rule_id, reader.get_path("db.reads")?[0].rule_id),
            (0, 1)
        );
        Ok(())
    })
}

#[test]
fn every_removal_shows_in_the_tree_and_in_the_tags() -> Result<()> {
    with_example(options(), |index| {
        let metrics = index.metrics();
        assert_eq!(metrics.delete_tagged(2, &query("name=db.reads"))?.len(), 1);
        assert_eq!(find(&metrics.reader(2), "db", 0), ["db!"]);
        assert_eq!(metrics.delete(2, &glob("web"))?.len(), 5);
        let left = metrics.reader(2).complete_values("name", "", None, 9)?;
        assert_eq!(left, ["db", "disk", "mem"]);
        assert_eq!(
            names(metrics.delete_series(2, &["disk;host=h1;dc=east"])?),
            [A]
        );
        let back = add(index, 2, &[(A, 10, 7)])?[0];
        assert_eq!(back.arrival, Arrival::Created);
        assert_eq!(metrics.get(back.id)?.unwrap().definition.last_update.0, 7);
        Ok(())
    })
}

#[test]
fn archiving_keeps_a_copy_that_no_query_sees() -> Result<()> {
    with_example(options(), |index| {
        let metrics = index.metrics();
        let one_of_two = metrics.reader(2).get_path("web.a1.cpu")?.remove(0);
        let mem = metrics.reader(2).find_by_tag(&query("name=mem"))?.remove(0);
        let given = [one_of_two.definition, mem.metrics[0].definition.clone()];
        let mut removed = metrics.archive_definitions(&given)?;
        assert_eq!(names(removed.clone()), [M, "web.a1.cpu", "web.a1.cpu"]);
        assert_eq!(metrics.get(given[1].id)?, None);

        metrics.restore(&given[1..])?;
        metrics.archive_definitions(&given[1..])?;
        let mut archived = Vec::new();
        metrics.reader(2).for_each_archived(|definition, at| {
            assert_eq!(at.0, NOW.get());
            archived.push(definition);
            Result::<()>::Ok(())
        })?;
        archived.sort_by_key(|definition| definition.id);
        removed.sort_by_key(|definition| definition.id);
        assert_eq!(archived, removed);
        Ok(())
    })
}

#[test]
fn a_known_id_takes_only_the_time_and_the_partition() -> Result<()> {
    with_example(options(), |index| {
        let metrics = index.metrics();
        let mut expected = metrics.reader(2).get_path("db")?.remove(0).definition;
        let mut batch = Batch::new();
        let other = MetricData::raw(2, "other", 5, 900).tags(&["k=v"]);
        batch.push(&other.id(expected.id).partition(3))?;
        assert_eq!(metrics.add_or_update(&batch)?[0].arrival, Arrival::known(0));
        expected.partition = 3;
        assert_eq!(metrics.get(expected.id)?.unwrap().definition, expected);

        let unknown = Definition::new(&other)?.id;
        let points = [point(unknown, 1, 0), point(expected.id, 1200, 3)];
        let arrivals = Vec::from_iter(metrics.update(&points)?.iter().map(|r| r.arrival));
        assert_eq!(arrivals, [Arrival::Dropped, Arrival::known(3)]);
        assert_eq!(
            metrics.get(expected.id)?.unwrap().definition.last_update.0,
            1200
        );
        assert_eq!(metrics.get(unknown)?, None);
        Ok(())
    })
}

#[test]
fn a_series_without_an_interval_takes_its_namesakes_or_the_schemas() -> Result<()> {
    let schemas = "[all]\npattern = .*\nretentions = 60s:30d".parse()?;
    with_example(options().schemas(schemas), |index| {
        let (metrics, mut batch) = (index.metrics(), Batch::new());
        for series in ["db", "db;k=v", "disk", "~til", "n1;name=zz"] {
            metrics.push_series(&mut batch, 2, series, UnixSeconds(6000))?;
        }
        let receipts = metrics.add_or_update(&batch)?;
        let interval = |r: &Receipt| {
            metrics
                .get(r.id)
                .unwrap()
                .unwrap()
                .definition
                .interval
                .as_secs()
        };
        assert_eq!(
            Vec::from_iter(receipts.iter().map(interval)),
            [10, 10, 60, 60, 60]
        );
        assert_eq!(receipts[0].arrival, Arrival::known(0));
        let reader = metrics.reader(2);
        assert_eq!(series(&reader, &query("name=til")), ["~til"]);
        assert_eq!(find(&reader, "{~til,n1}", 0), ["n1!", "~til!"]);
        Ok(())
    })
}

#[test]
fn meta_tags_are_seen_by_queries_but_not_by_terms_or_deletes() -> Result<()> {
    with_example(options().meta_tag_support(true), |index| {
        let metrics = index.metrics();
        let record = |expression, tags: &[&str]| MetaRecord::new([expression], tags).unwrap();
        metrics.upsert_meta_record(2, &record("host^=h1", &["rack=old"]))?;
        metrics.upsert_meta_record(2, &record("host^=h1", &["rack=r1", "dc=north"]))?;
        metrics.upsert_meta_record(2, &record("rack=r1", &["chained=yes"]))?;
        let reader = metrics.reader(2);
        assert_eq!(series(&reader, &query("rack=r1")), [A, B, M]);
        assert_eq!(series(&reader, &query("dc=north")), [M]);
        assert_eq!(series(&reader, &query("host!= rack!=r1")), [C]);
        assert_eq!(reader.tags("")?, ["dc", "host", "name", "rack", "ssd"]);
        assert_eq!(reader.tag_details("rack", "")?, [("r1".into(), 3)].into());
        let found = reader.find_by_tag(&query("name=mem"))?;
        assert_eq!(found[0].meta_tags, ["dc=north", "rack=r1"]);
        let terms = reader.terms(["rack"], &query("rack=r1"))?;
        assert_eq!((terms.total, terms.counts["rack"].len()), (3, 0));
        assert_eq!(metrics.delete_tagged(2, &query("rack=r1"))?, []);
        assert!(metrics.reader(99).meta_records()?.is_empty());

        metrics.upsert_meta_record(2, &record("host^=h1", &[]))?;
        assert_eq!(metrics.reader(2).meta_records()?.len(), 1);
        metrics.swap_meta_records(2, &[record("dc=west", &["rack=r2"])])?;
        assert_eq!(series(&metrics.reader(2), &query("rack!=")), [C]);
        Ok(())
    })
}

#[test]
fn without_tag_support_a_tagged_series_is_a_leaf() -> Result<()> {
    with_example(options().tag_support(false), |index| {
        add(index, 2, &[("web.x;v=1.2", 10, 1)])?;
        let reader = index.metrics().reader(2);
        assert_eq!(reader.expand(&glob("d*"))?, ["db", A, B, "disk;dc=pub", C]);
        assert_eq!(find(&reader, "w*.x;v=1.?", 0), ["web.x;v=1.2!"]);
        assert_eq!(reader.get_path(M)?.len(), 1);
        assert!(reader.tags("")?.is_empty() && series(&reader, &query("dc!=")).is_empty());
        assert_eq!(names(index.metrics().delete(2, &glob("*;dc=west*"))?), [C]);
        Ok(())
    })
}

#[test]
fn malformed_tags_are_kept_only_on_request() -> Result<()> {
    let (index, mut batch) = (in_memory(options())?, Batch::new().allow_bad_tags(true));
    let data = MetricData::raw(1, "a", 1, 1).tags(&["k=v", "bare", "e="]);
    assert!(Batch::new().push(&data).is_err());
    batch.push(&data)?;
    index.metrics().add_or_update(&batch)?;
    let reader = index.metrics().reader(1);
    assert_eq!(series(&reader, &query("k=v")), ["a;bare;e=;k=v"]);
    assert_eq!(reader.tags("")?, ["k", "name"]);
    assert!(reader.tag_details(";tag", "")?.is_empty());
    Ok(())
}

#[test]
fn bad_expressions_are_refused() {
    let refused = "k|=v|k!v|k^v|k^=~v|k=a;b|k=~(|__tag=|__tag!=k|__tag!=~k|__tag=~a*|\
                   k=|k!=v|k=~|k=~.*|k=~a*|k^=|__tag^=|__tag=~|__tag=~.*|k!=~a|__tag^=a __tag=~b";
    for expressions in refused.split('|') {
        assert!(
            TagQuery::new(expressions.split(' ')).is_err(),
            "{expressions}"
        );
    }
    for expressions in ["k!=~", "k!=~.*", "k==", "__tag^=a __tag^=a __tag=b __tag=~"] {
        query(expressions);
    }
}

#[test]
fn a_visitor_stops_with_an_error_of_its_own() -> Result<()> {
    with_example(options(), |index| {
        let mut visits = 0;
        let stopped = index.metrics().reader(2).for_each_definition(|_| {
            visits += 1;
            Err(Box::<dyn std::error::Error>::from("enough"))
        });
        assert_eq!(
            (stopped.unwrap_err().to_string(), visits),
            ("enough".into(), 1)
        );
        Ok(())
    })
}
