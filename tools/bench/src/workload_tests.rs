//! The generators' promises. They sit outside `workload`, which the criterion benches include.

use std::collections::{HashMap, HashSet};

use crate::workload::families::FAMILIES;
use crate::workload::{self, NAME_LABEL, Rows, text};

fn generate(name: &str, size: u64, seed: u64) -> Rows {
    let mut rows = Rows::default();
    workload::named(name, size, seed)
        .unwrap()
        .generate(0..size, &mut rows);
    rows
}

/// The number of series with each value of `label`, largest first.
fn sizes(rows: &Rows, label: &str) -> Vec<usize> {
    let mut sizes = HashMap::new();
    for row in rows.iter() {
        *sizes.entry(row.value(label)).or_insert(0) += 1;
    }
    let mut sizes: Vec<usize> = sizes.into_values().collect();
    sizes.sort_unstable_by(|a, b| b.cmp(a));
    sizes
}

#[test]
fn series_depend_on_the_seed_and_not_on_how_they_are_cut() {
    for name in workload::NAMES {
        let whole = generate(name, 3_001, 7);
        let source = workload::named(name, 3_001, 7).unwrap();
        let mut pieces = Rows::default();
        workload::split(0..3_001, 37).for_each(|part| source.generate(part, &mut pieces));
        assert_eq!(whole.iter().len(), 3_001);
        assert!(whole == pieces, "{name}");
        let is_seeded = name != "querier";
        assert_eq!(whole != generate(name, 3_001, 8), is_seeded, "{name}");
    }
}

#[test]
fn series_are_distinct_fit_the_schema_and_need_no_escaping() {
    for name in workload::NAMES {
        let source = workload::named(name, 20_000, 1).unwrap();
        let schema = source.label_names();
        let mut seen = HashSet::new();
        for row in generate(name, 20_000, 1).iter() {
            let mut key = Vec::new();
            text::write_influx_key(row, &mut key).unwrap();
            assert!(seen.insert(key), "{name} repeats a series");
            for (label, value) in row.labels() {
                assert!(schema.contains(&label), "{label}");
                assert!(
                    !value.is_empty() && !value.contains([' ', ',', '=', '"', '\\']),
                    "{value}"
                );
            }
        }
    }
}

#[test]
fn the_fleet_has_its_stated_shape() {
    const SIZE: usize = 400_000;
    let rows = generate("fleet", SIZE as u64, 1);
    let mut exposition = Vec::new();
    for row in rows.iter() {
        assert!((10..=12).contains(&(1 + row.labels().len())));
        text::write_exposition(row, &mut exposition).unwrap();
    }
    let bytes = exposition.len() / SIZE;
    assert!((220..=240).contains(&bytes), "{bytes} bytes a series");

    let pods: Vec<_> = rows.iter().map(|row| row.value("pod")).collect();
    assert_eq!(
        pods.chunk_by(|a, b| a == b).count(),
        SIZE / 50,
        "pods arrive whole"
    );
    for label in ["pod", "instance", "uid"] {
        assert_eq!(
            sizes(&rows, label).len(),
            SIZE / 50,
            "{label} is unique to a pod"
        );
    }
    for (label, at_least) in [(NAME_LABEL, 2_000), ("namespace", 50)] {
        let sizes = sizes(&rows, label);
        assert!(sizes.len() >= at_least, "{} of {label}", sizes.len());
        assert!(sizes[0] > 10 * sizes[sizes.len() / 2], "{label} is skewed");
    }
}

#[test]
fn every_unique_series_has_a_value_of_its_own() {
    assert_eq!(
        sizes(&generate("unique", 20_000, 1), "request_id").len(),
        20_000
    );
}

#[test]
fn queries_repeat_for_a_seed_and_vary_within_a_family() {
    for name in ["fleet", "unique"] {
        let source = workload::named(name, 1_000_000, 1).unwrap();
        for family in &FAMILIES {
            let draw = || family.queries(&*source, 1).take(40).collect::<Vec<_>>();
            assert_eq!(draw(), draw());
            let distinct: HashSet<_> = draw().iter().map(ToString::to_string).collect();
            assert!(
                distinct.len() >= 15,
                "{name} {}: {}",
                family.name,
                distinct.len()
            );
        }
    }
}

#[test]
fn both_text_formats_are_spelled_as_their_readers_expect() {
    let mut rows = Rows::default();
    rows.push("up", &[("a", "1"), ("b", "2")]);
    let mut out = Vec::new();
    text::write_exposition(rows.row(0), &mut out).unwrap();
    text::write_line_protocol(rows.row(0), &mut out).unwrap();
    let expected = "up{a=\"1\",b=\"2\"} 1\nup,a=1,b=2 value=1 1700000000000000000\n";
    assert_eq!(String::from_utf8(out).unwrap(), expected);
}

#[test]
fn line_protocol_escapes_what_it_can_and_refuses_the_rest() {
    let key = |value| {
        let (mut rows, mut out) = (Rows::default(), Vec::new());
        rows.push("a b=", &[("c,", value)]);
        text::write_influx_key(rows.row(0), &mut out).ok()?;
        String::from_utf8(out).ok()
    };
    assert_eq!(key(r"d= \e").as_deref(), Some(r"a\ b=,c\,=d\=\ \e"));
    assert_eq!([key("a\n"), key("a\\"), key("a\\,b")], [None, None, None]);
}

#[test]
fn the_querier_has_its_stated_shape() {
    let rows = generate("querier", 10 + 50 * 30, 1);
    assert_eq!(sizes(&rows, "j"), [900, 600, 10]);
    assert_eq!(sizes(&rows, "i"), [vec![50; 30], vec![10]].concat());
    let by_n = [vec![60; 10], vec![30; 30], vec![10]];
    assert_eq!(sizes(&rows, "n"), by_n.concat());
}
