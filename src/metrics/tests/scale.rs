//! Work that must not grow, counted in names read.

use super::*;
use crate::ErrorKind;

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
        let matches = reader.matches(&glob("*"), 0, usize::MAX).unwrap();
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
    let matches = reader.matches(&glob(&many_ways), 0, usize::MAX)?;
    assert!(matches.nodes().next().is_none() && matches.names_read < 100_000);
    assert!(reader.expand(&glob(&("*a".repeat(60) + "b")))?.is_empty());
    let nested = "{".repeat(50_000) + "a" + &"}".repeat(50_000);
    assert_eq!(reader.expand(&glob(&nested))?, ["a"]);
    assert!(reader.expand(&glob(&"[{".repeat(20_000)))?.is_empty());
    let error = "{a,b}".repeat(64).parse::<Glob>().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::LimitExceeded);
    Ok(())
}
