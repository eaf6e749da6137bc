//! A small run of `labeldex-bench blocks`, which fails if the catalog and the scan disagree.

use std::process::Command;

use serde_json::Value;

#[test]
fn every_query_finds_what_the_scan_does() -> anyhow::Result<()> {
    let output = Command::new(env!("CARGO_BIN_EXE_labeldex-bench"))
        .args("blocks --blocks=4k --services=30 --queries=20 --output=json".split(' '))
        .output()?;
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{said}");
    let report: Value = serde_json::from_slice(&output.stdout)?;
    for family in 0..5 {
        assert!(report["families"][family]["median_results"].as_f64() > Some(0.0));
    }
    Ok(())
}
