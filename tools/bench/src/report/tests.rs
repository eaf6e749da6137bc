use std::time::Duration;

use super::*;
use crate::system::Answer;

fn trial(system: Kind, rate: f64, disk: f64, microseconds: [u64; 2]) -> (Kind, Measured) {
    let timed = |time| Asked::from(vec![(Duration::from_micros(time), Answer::default())]);
    let measured = Measured {
        figures: [
            (Figure::NewSeriesPerSecond, rate),
            (Figure::DiskBytesPerSeries, disk),
        ]
        .into(),
        families: ["a", "b"]
            .map(String::from)
            .into_iter()
            .zip(microseconds.map(timed))
            .collect(),
        ..Measured::default()
    };
    (system, measured)
}

#[test]
fn targets_are_judged_on_medians_against_the_better_peer() {
    let trials = [
        trial(Kind::Labeldex, 1.0, 30.0, [10, 10]),
        trial(Kind::Labeldex, 1_000.0, 30.0, [10, 10]),
        trial(Kind::Labeldex, 9_000.0, 30.0, [10, 900]),
        trial(Kind::Tsi1, 50.0, 400.0, [720, 9_000]),
        trial(Kind::Tantivy, 800.0, 15.0, [8_000, 5]),
    ];
    let compare = |figure, more| {
        (
            figure,
            Comparison::new(&trials, more, |m| Some(m.figures[&figure])),
        )
    };
    let figures = [
        compare(Figure::NewSeriesPerSecond, true),
        compare(Figure::DiskBytesPerSeries, false),
    ];
    let families = ["a", "b"].map(|name| FamilyReport::new(name, &trials));
    let judged: Vec<_> = targets::judge(&figures.into(), &families)
        .iter()
        .map(|target| format!("{}: {:.2} {}", target.name, target.measured, target.met))
        .collect();
    assert_eq!(
        judged,
        [
            "new series, times tsi1: 20.00 true",
            "new series, times tantivy: 1.25 false",
            "queries, geometric mean, times the best peer: 6.00 true",
            "queries, worst family, times the best peer: 0.50 false",
            "disk, bytes a series: 30.00 true",
            "disk, times smaller than tantivy: 0.50 false",
        ]
    );
}

#[test]
fn quantiles_interpolate() {
    assert_eq!(quantile(vec![4.0, 1.0, 2.0, 3.0], 0.5), Some(2.5));
    assert_eq!(
        quantile((0..=100).map(f64::from).collect(), 0.99),
        Some(99.0)
    );
    assert_eq!(quantile(Vec::new(), 0.5), None);
}

#[test]
fn a_peer_that_stopped_early_is_compared_on_the_queries_it_answered() {
    let trial = |system, microseconds: &[u64]| {
        let timed = |time: &u64| (Duration::from_micros(*time), Answer::default());
        let families = [(
            "a".to_owned(),
            Vec::from_iter(microseconds.iter().map(timed)).into(),
        )]
        .into();
        (
            system,
            Measured {
                families,
                ..Measured::default()
            },
        )
    };
    let trials = [
        trial(Kind::LabeldexProm, &[100, 1, 1]),
        trial(Kind::LabeldexInflux, &[1, 1, 1]),
        trial(Kind::Influxdb, &[200]),
        trial(Kind::VictoriaMetrics, &[900, 50, 50]),
        (Kind::Prometheus, Measured::default()),
    ];
    let ratio = FamilyReport::new("a", &trials).ratio.unwrap();
    assert_eq!(format!("{ratio:.2}"), "2.00");
}

#[test]
fn targets_are_judged_only_in_their_own_setting() {
    #[derive(clap::Parser)]
    struct Arguments {
        #[command(flatten)]
        plan: Plan,
    }
    for (flag, targets) in [
        ("--seed=2", 1),
        ("--series=2m", 0),
        ("--workload=unique", 0),
    ] {
        let plan = <Arguments as clap::Parser>::parse_from(["", flag]).plan;
        let report = Report::new(plan, &[], &[trial(Kind::Labeldex, 1.0, 30.0, [1, 1])]);
        assert_eq!(report.targets.len(), targets, "{flag}");
    }
}
