//! A small run of `labeldex-bench tree`, which fails if either system's answer is wrong.

use std::process::Command;

use serde_json::Value;

#[test]
#[ignore = "needs `cargo build` for the labeldex binary, and graphite-web"]
fn both_systems_expand_the_globs_as_expected() -> anyhow::Result<()> {
    let output = Command::new(env!("CARGO_BIN_EXE_labeldex-bench"))
        .args("tree --names=4k --globs=20 --graphite-web --output=json".split(' '))
        .output()?;
    anyhow::ensure!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let report: Value = serde_json::from_slice(&output.stdout)?;
    assert!(report["ingest"]["new_per_second"].as_f64() > Some(0.0));
    for system in 0..3 {
        assert_eq!(report["globs"][system]["families"][2]["results"], 160.0);
    }
    Ok(())
}
