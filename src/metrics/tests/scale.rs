//! Work that must not grow, counted in names read.

use super::*;
use crate::ErrorKind;
use crate::metrics::MetaRecord;
use crate::metrics::row::Decoder;

#[test]
fn a_top_level_listing_does_not_read_the_leaves() -> Result<()> {
    let options = crate::Options::new().background(false);
    let index = options.in_memory()?;
    let fill = |format: fn(u32) -> String| {
        let names = Vec::from_iter((0..8000).map(format));
        add(
            &index,
            1,
            &Vec::from_iter(names.iter().map(|name| (&**name, 1, 1))),
        )
        .map(drop)
    };
    let assert_cheap = |expected: &[&str]| {
        let reader = index.metrics().reader(1);
        let matches = reader.matches(&glob("*"), None, Most::ANY).unwrap();
        assert!(
            matches
                .nodes()
                .map(|node| node.path)
                .eq(expected.iter().copied())
        );
        assert!(matches.names_read < 150, "{}", matches.names_read);
    };
    fill(|number| format!("top{}.host{number}.cpu", number % 2))?;
    fill(|number| format!("tagged{number};k=v"))?;
    fill(|number| format!("gone{number}"))?;
    index.flush()?;
    fill(|number| format!("top{}.host{number}.mem", number % 3))?;
    fill(|number| format!("gone{number}.too"))?;
    index.metrics().delete(1, &glob("gone*"))?;
    assert_cheap(&["top0", "top1", "top2"]);
    index.metrics().delete(1, &glob("top1.*"))?;
    assert_cheap(&["top0", "top2"]);
    Ok(())
}

#[test]
fn a_hostile_glob_is_answered_or_refused_with_bounded_work() -> Result<()> {
    let index = in_memory(options())?;
    let deep = ["a"; 200].join(".");
    add(&index, 1, &[(&deep, 1, 1), (&"a".repeat(200), 1, 1)])?;
    let reader = index.metrics().reader(1);
    let many_ways = "**.a.".repeat(30) + "b";
    let matches = reader.matches(&glob(&many_ways), None, Most::ANY)?;
    assert!(matches.nodes().next().is_none() && matches.names_read < 100_000);
    assert!(reader.expand(&glob(&("*a".repeat(60) + "b")))?.is_empty());
    let nested = "{".repeat(50_000) + "a" + &"}".repeat(50_000);
    assert_eq!(reader.expand(&glob(&nested))?, ["a"]);
    assert!(reader.expand(&glob(&"[{".repeat(20_000)))?.is_empty());
    let error = "{a,b}".repeat(64).parse::<Glob>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::LimitExceeded);
    Ok(())
}

#[test]
fn a_walk_stops_soon_after_its_answer_is_too_large() -> Result<()> {
    let index = in_memory(options().tag_support(false))?;
    let spelled = |n| {
        [
            format!("leaves.n{n}"),
            format!("branches.n{n}.x"),
            format!("tagged.a;n={n}"),
        ]
    };
    let names = Vec::from_iter((0..2000).flat_map(spelled));
    add(
        &index,
        1,
        &Vec::from_iter(names.iter().map(|name| (&**name, 1, 1))),
    )?;
    let (reader, most) = (
        index.metrics().reader(1),
        Most {
            leaves: 5,
            nodes: 9,
        },
    );
    for (text, counts) in [
        ("leaves.*", (6, 6)),
        ("branches.*", (0, 10)),
        ("tagged.*", (6, 6)),
    ] {
        let matches = reader.matches(&glob(text), None, most)?;
        assert_eq!(
            (matches.counts(), matches.nodes().count()),
            (counts, counts.1),
            "{text}"
        );
        assert!(matches.names_read < 300, "{text}: {}", matches.names_read);
    }
    Ok(())
}

#[test]
fn a_walk_that_stopped_among_hidden_leaves_does_not_pass_for_whole() -> Result<()> {
    let index = in_memory(options().public_org(Some(9)))?;
    add(&index, 1, &[("a.x", 1, 1), ("b.x", 1, 1)])?;
    add(&index, 9, &[("a", 1, 1), ("b", 1, 1), ("c", 1, 1)])?;
    let (reader, most) = (
        index.metrics().reader(1),
        Most {
            leaves: 1,
            nodes: 9,
        },
    );
    assert!(reader.matches(&glob("*"), None, most)?.counts().0 > most.leaves);
    Ok(())
}

#[test]
fn a_delete_takes_a_row_once_however_many_of_its_branches_match() -> Result<()> {
    let index = in_memory(options())?;
    let names = Vec::from_iter((0..50).map(|n| format!("{}.{n}", ["a"; 100].join("."))));
    add(
        &index,
        1,
        &Vec::from_iter(names.iter().map(|name| (&**name, 1, 1))),
    )?;
    let reader = index.metrics().reader(1);
    let matches = reader.matches(&glob("**.a.**"), None, Most::ANY)?;
    assert_eq!(
        (matches.counts(), matches.rows_with_subtrees()?.len()),
        ((50, 149), 50)
    );
    Ok(())
}

#[test]
fn listings_keep_no_more_than_was_asked_for() -> Result<()> {
    let index = in_memory(options().meta_tag_support(true))?;
    add(
        &index,
        1,
        &[
            ("d;k=4", 1, 1),
            ("b;k=2", 1, 1),
            ("c;k=3", 1, 1),
            ("a;k=2", 1, 1),
            ("e", 1, 1),
        ],
    )?;
    index
        .metrics()
        .upsert_meta_record(1, &MetaRecord::new(["name=e"], ["k=1", "k=9"])?)?;
    let reader = index.metrics().reader(1);
    assert_eq!(reader.names_up_to(2)?, ["a", "b"]);
    assert_eq!(
        reader.tag_details_up_to("k", "", 2)?,
        [("1".into(), 1), ("2".into(), 2)].into()
    );
    let terms = reader.terms_up_to(["k", "name"], &query("name!="), 3)?;
    let values: usize = terms.counts.values().map(|counts| counts.len()).sum();
    assert_eq!((terms.total, values), (5, 3));
    Ok(())
}

#[test]
fn a_series_is_tried_only_on_the_meta_records_that_can_match_it() -> Result<()> {
    let index = in_memory(options().meta_tag_support(true))?;
    add(&index, 1, &[("cpu;dc=east;host=h7", 1, 1)])?;
    let of_host = |n| {
        MetaRecord::new(
            ["dc=east".into(), format!("host=h{n}")],
            [format!("rack={n}")],
        )
    };
    let mut records = (0..500).map(of_host).collect::<Result<Vec<_>>>()?;
    records.push(MetaRecord::new(["host^=h"], ["kind=host"])?);
    records.push(MetaRecord::new(["name=cpu", "dc!=west"], ["unit=percent"])?);
    index.metrics().swap_meta_records(1, &records)?;

    let reader = index.metrics().reader(1);
    let (rows, work) = (reader.rows_of_series("cpu;dc=east;host=h7")?, reader.work());
    let tags = (reader.records_in_effect()?).tags_for(Decoder::default().read(rows[0])?, &work)?;
    assert_eq!(tags, ["kind=host", "rack=7", "unit=percent"]);
    assert_eq!(work.rows_tested.get(), 3);
    Ok(())
}
