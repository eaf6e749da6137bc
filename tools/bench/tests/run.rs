//! Small runs of the whole command. A run fails if any two systems' answers differ.

use std::process::{Command, Output};

use serde_json::Value;

type Result<T = ()> = anyhow::Result<T>;

/// Runs one round, and checks that it leaves nothing behind.
fn run(arguments: &str, configure: impl FnOnce(&mut Command) -> &mut Command) -> Result<Output> {
    let scratch = tempfile::tempdir()?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_labeldex-bench"));
    command
        .args(["run", "--rounds=1", "--scratch"])
        .arg(scratch.path());
    let output = configure(command.args(arguments.split(' '))).output()?;
    assert_eq!(scratch.path().read_dir()?.count(), 0);
    Ok(output)
}

const VARIANTS: [&str; 3] = [
    "--workload=fleet",
    "--workload=unique",
    "--no-compact --pregenerate=5k",
];

fn assert_agreement(systems: &str, variants: &[&str]) -> Result {
    for variant in variants {
        let arguments =
            format!("--systems={systems} --series=12k --queries=8 --output=json {variant}");
        let output = run(&arguments, |command| command)?;
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        let report: Value = serde_json::from_slice(&output.stdout)?;
        let families = report["families"].as_array().map_or(&[][..], Vec::as_slice);
        assert_eq!(families.len(), 18);
        for family in families {
            assert!(
                family["most_results"].as_f64() > Some(0.0),
                "{variant}: {family}"
            );
            for system in systems.split(',') {
                let is_left_out = system == "prometheus" && family["name"] == "first-ten";
                let median = &family["median_microseconds"]["values"][system];
                assert_eq!(median.is_number(), !is_left_out, "{system}: {family}");
            }
        }
    }
    Ok(())
}

#[test]
fn labeldex_agrees_with_a_scan() -> Result {
    assert_agreement("naive,labeldex", &VARIANTS)
}

#[test]
#[ignore = "needs `--features tantivy`, Go and InfluxDB's sources"]
fn both_peers_agree_with_a_scan_and_with_labeldex() -> Result {
    assert_agreement("naive,tsi1,tantivy,labeldex", &VARIANTS)
}

#[test]
#[ignore = "needs PEER_PROGRAMS, and `cargo build` for the labeldex binary"]
fn every_server_agrees_with_a_scan() -> Result {
    assert_agreement(
        "naive,labeldex-prom,labeldex-influx,prometheus,victoria-metrics,influxdb",
        &["--no-compact --pregenerate=5k"],
    )
}

#[test]
fn a_missing_server_is_an_error_that_says_how_to_get_it() -> Result {
    for (arguments, advice) in [
        ("--systems=influxdb", "tools/peers/install.sh"),
        ("--http --labeldex=missing", "--labeldex"),
    ] {
        let output = run(arguments, |command| command.env_remove("PEER_PROGRAMS"))?;
        assert!(!output.status.success());
        assert!(String::from_utf8(output.stderr)?.contains(advice));
    }
    Ok(())
}

#[test]
fn a_missing_go_is_an_error_that_says_what_to_install() -> Result {
    let output = run("--systems=tsi1", |command| command.env("PATH", ""))?;
    assert!(!output.status.success());
    assert!(String::from_utf8(output.stderr)?.contains("install Debian's golang-go"));
    Ok(())
}
