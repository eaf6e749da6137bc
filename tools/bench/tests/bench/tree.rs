//! A small run of `labeldex-bench tree`, which fails if either system's answer is wrong.

use crate::{bench, report};

#[test]
#[ignore = "needs `cargo build` for the labeldex binary, and graphite-web"]
fn both_systems_expand_the_globs_as_expected() -> anyhow::Result<()> {
    let report = report(&mut bench("tree --names=4k --globs=20 --graphite-web"))?;
    assert!(report["ingest"]["new_per_second"].as_f64() > Some(0.0));
    for system in 0..3 {
        assert_eq!(report["globs"][system]["families"][2]["results"], 160.0);
    }
    Ok(())
}
