//! labeldex alone, and the command that runs every part.

use std::fs;

use anyhow::Result;
use serde_json::Value;

use crate::{assert_measured, assert_refused, bench, outcome, report};

#[test]
fn the_parts_are_measured_saved_and_drawn_again() -> Result<()> {
    let out = tempfile::tempdir()?;
    let mut all = bench("all --smoke --no-peers --parts=library,scale,tenants,churn,floor");
    let tables = outcome(all.arg("--out").arg(out.path()))?;
    assert_eq!(fs::read_to_string(out.path().join("tables.md"))?, tables);
    let parts: [(&str, &[&str]); 5] = [
        ("library", &["/families/17/microseconds/labeldex/p90"]),
        (
            "scale",
            &[
                "/sizes/0/load/bytes_written",
                "/sizes/0/load/generator_seconds",
                "/sizes/1/probe/open_milliseconds",
                "/sizes/1/probe/kill/log_megabytes",
                "/sizes/1/probe/busy/series",
                "/sizes/1/probe/families/17/warm/p50",
                "/sizes/1/probe/families/17/cold/p50",
            ],
        ),
        ("tenants", &["/files", "/families/0/microseconds/p99"]),
        ("churn", &["/rounds/11/live_series", "/targets/2/measured"]),
        (
            "floor",
            &["/floor_nanoseconds", "/families/1/copy_microseconds"],
        ),
    ];
    for (part, figures) in parts {
        let file = out.path().join(format!("{part}.json"));
        let saved: Value = serde_json::from_slice(&fs::read(&file)?)?;
        assert_measured(&saved, figures);
        let again = outcome(bench("render").arg(&file))?;
        assert!(tables.contains(&again), "{part}");
        assert_eq!(saved["tables"], again);
    }
    outcome(bench("render library.json --chart=again.svg").current_dir(&out))?;
    let chart = fs::read_to_string(out.path().join("chart.svg"))?;
    assert!(chart.contains(">first-ten<") && !chart.contains("NaN"));
    assert_eq!(fs::read_to_string(out.path().join("again.svg"))?, chart);
    Ok(())
}

#[test]
fn a_failure_costs_only_its_own_figures() -> Result<()> {
    let out = tempfile::tempdir()?;
    fs::write(out.path().join("servers.json"), "an earlier run's")?;
    let mut all = bench("all --smoke --no-peers --parts=servers,scenarios,tenants");
    all.args(["--labeldex=missing", "--out"]).arg(out.path());
    assert_refused(&mut all, "as these failed: servers; scenarios\n");
    let tables = fs::read_to_string(out.path().join("tables.md"))?;
    // Of the hard cases, only this one runs in process.
    for kept in ["| regexes: ", "**Incomplete: ", "## Many tenants"] {
        assert!(tables.contains(kept), "{kept} in {tables}");
    }
    assert!(!tables.contains("## Over HTTP"));
    Ok(())
}

#[test]
fn a_kept_index_is_queried_again_unchanged() -> Result<()> {
    let keep = tempfile::tempdir()?;
    let run = || {
        let mut scale = bench("scale --sizes=fleet:2k --families=one-series --budget=0.005");
        report(scale.arg("--keep").arg(keep.path()))
    };
    let (first, second) = (&run()?["sizes"][0], &run()?["sizes"][0]);
    assert_eq!([&first["reused"], &second["reused"]], [false, true]);
    assert_eq!(first["load"], second["load"]);
    assert_eq!(first["probe"]["disk_bytes"], second["probe"]["disk_bytes"]);
    Ok(())
}

#[test]
fn a_run_that_would_fill_the_disk_does_not_start() {
    assert_refused(&mut bench("scale --sizes=fleet:100000000m"), "GB free");
}
