use anyhow::Result;

use crate::{assert_measured, bench, report};

#[test]
#[ignore = "needs `cargo build` for the labeldex binary"]
fn every_figure_of_a_cluster_is_measured() -> Result<()> {
    let sizes = "--series=3k --batch=500 --rounds=1 --reads=20 --kills=2 --catch-up-series=5k";
    assert_measured(
        &report(&mut bench(&format!("cluster {sizes}")))?,
        &[
            "/speed/writes/2/series_per_second/0",
            "/speed/reads/3/microseconds/p50",
            "/failover/seconds/1",
            "/failover/series_written",
            "/catch_up/seconds",
        ],
    );
    Ok(())
}
