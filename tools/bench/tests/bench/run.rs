//! The systems side by side on the generated workloads.

use anyhow::Result;

use crate::{assert_refused, bench, families, report, result_sizes};

const LIBRARY_VARIANTS: [&str; 3] = ["fleet", "unique", "run --no-compact --pregenerate=5k"];
pub const LIBRARIES: &str = "naive,tsi1,tantivy,labeldex";
pub const SERVERS: &str =
    "naive,labeldex-prom,labeldex-influx,prometheus,victoria-metrics,influxdb";

fn assert_agreement(systems: &str, variants: &[&str]) -> Result<()> {
    for variant in variants {
        let words = format!("{variant} --systems={systems} --series=12k --queries=8 --rounds=1");
        let report = report(&mut bench(&words))?;
        assert_eq!(families(&report).len(), 18);
        assert!(!result_sizes(&report).contains(&0), "{variant}");
        for family in families(&report) {
            for system in systems.split(',') {
                let is_left_out = system == "prometheus" && family["name"] == "first-ten";
                let median = &family["microseconds"][system]["p50"];
                assert_eq!(median.is_number(), !is_left_out, "{system}: {family}");
            }
        }
    }
    Ok(())
}

/// With 30 values of `i`, of which 11 start with 1.
fn assert_agreement_on_the_querier(systems: &str) -> Result<()> {
    let words = format!("querier --systems={systems} --series=1510 --queries=1 --rounds=1");
    let sizes = result_sizes(&report(bench(&words).arg("--phases=new,queries"))?);
    assert_eq!(sizes.len(), 55);
    assert_eq!(sizes[..5], [60, 30, 30, 30, 58]);
    assert_eq!(sizes[8..14], [1500, 1510, 1510, 1510, 550, 10]);
    assert_eq!(sizes[51..], [30, 0, 40, 0]);
    Ok(())
}

#[test]
fn labeldex_agrees_with_a_scan() -> Result<()> {
    assert_agreement("naive,labeldex", &LIBRARY_VARIANTS)?;
    assert_agreement_on_the_querier("naive,labeldex")
}

#[test]
#[ignore = "needs `--features tantivy`, Go and InfluxDB's sources"]
fn both_peers_agree_with_a_scan_and_with_labeldex() -> Result<()> {
    assert_agreement(LIBRARIES, &LIBRARY_VARIANTS)?;
    assert_agreement_on_the_querier(LIBRARIES)
}

#[test]
#[ignore = "needs PEER_PROGRAMS, and `cargo build` for the labeldex binary"]
fn every_server_agrees_with_a_scan() -> Result<()> {
    let variant = "fleet --no-compact --pregenerate=5k --query-clients=2";
    assert_agreement(SERVERS, &[variant])?;
    assert_agreement_on_the_querier(SERVERS)
}

#[test]
fn a_missing_server_is_an_error_that_says_how_to_get_it() {
    for (words, advice) in [
        ("run --systems=influxdb", "tools/peers/install.sh"),
        ("run --http --labeldex=missing", "--labeldex"),
    ] {
        assert_refused(bench(words).env_remove("PEER_PROGRAMS"), advice);
    }
}

#[test]
fn a_missing_go_is_an_error_that_says_what_to_install() {
    let advice = "install Debian's golang-go";
    assert_refused(bench("run --systems=tsi1").env("PATH", ""), advice);
}
