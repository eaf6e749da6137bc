//! Reports as JSON, and their tables and chart from it again.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::chart;
use crate::failures::Failures;
use crate::report::{Report, printable};

/// A report as JSON, with its `kind`, its `failures` and its `tables` beside its own fields.
pub fn to_json(
    kind: &str,
    report: &(impl Display + Serialize),
    failures: &Failures,
) -> Result<String> {
    #[derive(Serialize)]
    struct Saved<'a, R> {
        kind: &'a str,
        #[serde(flatten)]
        report: R,
        failures: &'a Failures,
        tables: String,
    }
    let mut tables = report.to_string();
    if let Err(error) = failures.check() {
        tables += &format!("\n**Incomplete: {error}.**\n");
    }
    let saved = Saved {
        kind,
        report,
        failures,
        tables,
    };
    Ok(serde_json::to_string_pretty(&saved)? + "\n")
}

#[derive(clap::Args)]
pub struct Render {
    /// Reports that were saved with `--output json`
    #[arg(value_name = "FILE", required = true)]
    reports: Vec<PathBuf>,
    /// Also draw the comparisons among them side by side, in this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

impl Render {
    pub fn run(&self) -> Result<String> {
        let tables = self.reports.iter().map(|path| tables(path));
        let tables = tables.collect::<Result<Vec<_>>>()?;
        if let Some(chart) = &self.chart {
            draw_chart(&self.reports, chart)?;
        }
        Ok(tables.join("\n"))
    }
}

/// Reads a saved report, and passes `then` its kind and the whole of it.
fn read<T>(path: &Path, then: impl Fn(&str, &Value) -> Result<T>) -> Result<T> {
    let read = || {
        let saved: Value = serde_json::from_str(&crate::own::read_text(path)?)?;
        let kind = saved["kind"].as_str();
        then(kind.context("it is not a saved report")?, &saved)
    };
    read().with_context(|| path.display().to_string())
}

pub fn tables(path: &Path) -> Result<String> {
    let tables = read(path, |_, saved| Ok(String::deserialize(&saved["tables"])?))?;
    Ok(tables.lines().map(|line| printable(line) + "\n").collect())
}

pub fn draw_chart(reports: &[PathBuf], out: &Path) -> Result<()> {
    let mut comparisons = Vec::new();
    for path in reports {
        comparisons.extend(read(path, |kind, saved| {
            Ok((kind == "run")
                .then(|| Report::deserialize(saved))
                .transpose()?)
        })?);
    }
    ensure!(
        !comparisons.is_empty(),
        "a chart needs a report of fleet, unique, querier or run"
    );
    fs::write(out, chart::draw(&comparisons)).with_context(|| format!("writing {}", out.display()))
}
