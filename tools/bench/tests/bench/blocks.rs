//! A small run of `labeldex-bench blocks`, which fails if the catalog and the scan disagree.

use crate::{bench, report};

#[test]
fn every_query_finds_what_the_scan_does() -> anyhow::Result<()> {
    let report = report(&mut bench("blocks --blocks=4k --services=30 --queries=20"))?;
    for family in 0..5 {
        assert!(report["families"][family]["median_results"].as_f64() > Some(0.0));
    }
    Ok(())
}
