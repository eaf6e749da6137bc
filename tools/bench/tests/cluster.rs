//! A small run of `labeldex-bench cluster`, which fails if any node's answer is wrong.

use std::process::Command;

use serde_json::Value;

#[test]
#[ignore = "needs `cargo build` for the labeldex binary"]
fn every_figure_of_a_cluster_is_measured() -> anyhow::Result<()> {
    let scratch = tempfile::tempdir()?;
    let sizes = "--series=3k --batch=500 --rounds=1 --reads=20 --kills=2 --catch-up-series=5k";
    let output = Command::new(env!("CARGO_BIN_EXE_labeldex-bench"))
        .args(["cluster", "--output=json", "--scratch"])
        .arg(scratch.path())
        .args(sizes.split(' '))
        .output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{said}");
    assert_eq!(scratch.path().read_dir()?.count(), 0);
    let report: Value = serde_json::from_slice(&output.stdout)?;
    for figure in [
        "/speed/writes/2/series_per_second/0",
        "/speed/reads/3/median_microseconds",
        "/failover/seconds/1",
        "/failover/series_written",
        "/catch_up/seconds",
    ] {
        let value = report.pointer(figure).and_then(Value::as_f64);
        assert!(value > Some(0.0), "{figure} in {report}");
    }
    Ok(())
}
