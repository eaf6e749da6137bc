//! InfluxDB's tsi1, in a Go driver that takes a JSON request a line and times its own work.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Answer, System};
use crate::workload::query::{Query, Want};
use crate::workload::{Rows, text};

const DRIVER: &str = "tsi1-driver";
const SOURCES: [(&str, &str); 2] = [
    ("main.go", include_str!("../../tsi1/main.go")),
    ("query.go", include_str!("../../tsi1/query.go")),
];
const DEBIAN_GOPATH: &str = "/usr/share/gocode";
const ADVICE: &str = "cannot build the tsi1 driver: install Debian's golang-go and \
    golang-github-influxdb-influxdb-dev, or leave tsi1 out of --systems";

/// Compiles the driver into `tools`.
pub fn build_driver(tools: &Path) -> Result<()> {
    for (name, source) in SOURCES {
        fs::write(tools.join(name), source)?;
    }
    let output = Command::new("go")
        .args(["build", "-o", DRIVER])
        .args(SOURCES.map(|(name, _)| name))
        .current_dir(tools)
        .env("GO111MODULE", "off")
        .env("GOPATH", DEBIAN_GOPATH)
        .output()
        .context("running `go`")
        .context(ADVICE)?;
    ensure!(
        output.status.success(),
        "{ADVICE}\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(())
}

pub struct Tsi1 {
    driver: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
    /// Series reach the driver in a file that it maps, so they weigh on neither its anonymous
    /// memory nor its garbage collector.
    staged: PathBuf,
    /// Time spent waiting for background compactions, which counts as compaction.
    waited: Duration,
}

#[derive(Deserialize)]
struct Outcome {
    nanoseconds: u64,
    count: u64,
    digest: u64,
}

impl Tsi1 {
    pub fn start(tools: &Path, data: &Path) -> Result<Self> {
        let mut driver = Command::new(tools.join(DRIVER))
            .arg(data)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .context("starting the tsi1 driver")?;
        Ok(Self {
            requests: driver.stdin.take().context("the driver has no input")?,
            replies: BufReader::new(driver.stdout.take().context("the driver has no output")?),
            driver,
            staged: tools.join("staged-series"),
            waited: Duration::ZERO,
        })
    }

    fn call(&mut self, request: &Value) -> Result<Vec<(Duration, Answer)>> {
        self.requests.write_all(format!("{request}\n").as_bytes())?;
        let mut reply = String::new();
        ensure!(
            self.replies.read_line(&mut reply)? > 0,
            "the tsi1 driver stopped"
        );
        let outcomes: Vec<Outcome> = serde_json::from_str(&reply)?;
        let convert =
            |Outcome {
                 nanoseconds,
                 count,
                 digest,
             }| { (Duration::from_nanos(nanoseconds), Answer { count, digest }) };
        Ok(outcomes.into_iter().map(convert).collect())
    }

    fn step(&mut self, step: &str) -> Result<Duration> {
        let outcomes = self.call(&json!({ "step": step, "path": self.staged }))?;
        Ok(outcomes.iter().map(|(time, _)| *time).sum())
    }

    /// Writes each batch as a count of series, and each series as a count of tags and then its
    /// key, name and tags, each after its length. All numbers are little-endian `u16`s.
    fn stage(&self, batches: &[Rows]) -> Result<()> {
        let number = |number: usize| u16::try_from(number).map(u16::to_le_bytes);
        let mut out = BufWriter::new(File::create(&self.staged)?);
        let mut key = Vec::new();
        for rows in batches {
            out.write_all(&number(rows.iter().len())?)?;
            for row in rows.iter() {
                key.clear();
                text::write_influx_key(row, &mut key)?;
                out.write_all(&number(row.labels().len())?)?;
                let tags = row
                    .labels()
                    .flat_map(|(tag, value)| [tag.as_bytes(), value.as_bytes()]);
                for string in [&key, row.name().as_bytes()].into_iter().chain(tags) {
                    out.write_all(&number(string.len())?)?;
                    out.write_all(string)?;
                }
            }
        }
        // Otherwise the driver's own syncs would wait for these bytes.
        Ok(out.into_inner()?.sync_all()?)
    }
}

impl System for Tsi1 {
    fn process_id(&self) -> Result<u32> {
        Ok(self.driver.id())
    }

    fn open(&mut self) -> Result<Duration> {
        self.step("open")
    }

    fn write(&mut self, batches: &[Rows]) -> Result<Duration> {
        self.stage(batches)?;
        let time = self.step("write")?;
        fs::remove_file(&self.staged)?;
        Ok(time)
    }

    /// Writes are durable and searchable already. Waiting keeps compactions out of the next phase.
    fn flush(&mut self) -> Result<Duration> {
        let waited = self.step("wait")?;
        self.waited += waited;
        Ok(Duration::ZERO)
    }

    fn compact(&mut self) -> Result<Duration> {
        Ok(self.step("compact")? + self.waited)
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        let queries: Vec<_> = queries.iter().map(encode).collect();
        self.call(&json!({ "step": "ask", "queries": queries }))
    }

    fn close(&mut self) -> Result<()> {
        self.step("close").map(drop)
    }
}

impl Drop for Tsi1 {
    fn drop(&mut self) {
        // Either fails only if the driver has gone already.
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}

fn encode(query: &Query) -> Value {
    let matchers = query.matchers.iter().map(|matcher| {
        json!({
            "label": matcher.label,
            "value": matcher.value,
            "regex": matcher.operator.is_regex(),
            "negated": matcher.operator.is_negated(),
        })
    });
    let mut encoded = match &query.want {
        Want::Ids => json!({ "want": "ids" }),
        Want::First(limit) => json!({ "want": "first", "limit": limit }),
        Want::Count => json!({ "want": "count" }),
        Want::LabelValues(label) => json!({ "want": "values", "label": label }),
        Want::LabelNames => json!({ "want": "labels" }),
    };
    encoded["matchers"] = matchers.collect();
    encoded
}
