//! The hard cases at tiny sizes. A case fails if an answer is wrong.

use std::thread;

use anyhow::Result;

use crate::{bench, report};

#[test]
#[ignore = "needs `cargo build` for the labeldex binary"]
fn every_case_is_measured_and_answers_rightly() -> Result<()> {
    // The first three mostly wait for their servers to be idle, so the groups run at once.
    let groups = [
        ("sizes", 5),
        ("databases", 2),
        ("churn", 5),
        ("cancelling,regexes,label-values,limit,search", 15),
    ];
    let runs = groups.map(|(cases, figures)| {
        let run = move || report(&mut bench(&format!("scenarios --smoke --cases={cases}")));
        (thread::spawn(run), figures)
    });
    // All must end before any failure does, or their servers would be left behind.
    for (report, count) in runs.map(|(run, figures)| (run.join().unwrap(), figures)) {
        let report = report?;
        let cases = report["cases"].as_array().unwrap().iter();
        let figures: Vec<_> = cases
            .flat_map(|case| case["figures"].as_array().unwrap())
            .collect();
        assert_eq!(figures.len(), count, "{report}");
        for figure in figures {
            assert!(figure["measured"].as_f64() > Some(0.0), "{figure}");
            assert_eq!(figure["met"].is_boolean(), figure["bound"].is_object());
        }
    }
    Ok(())
}
