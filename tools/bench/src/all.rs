//! Every published measurement in turn, each in a process of its own.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;

use crate::failures::Failures;
use crate::plan::is_chosen;
use crate::saved;
use crate::site::Site;

struct Part {
    name: &'static str,
    title: &'static str,
    /// The command line that gives the published figures.
    command: &'static str,
    /// What `--smoke` adds to it. A flag that is there already is replaced.
    smoke: &'static str,
    /// What is added with the peers, and what without them.
    peers: [&'static str; 2],
}

const TANTIVY: [&str; 2] = ["--systems=labeldex,tantivy", "--systems=labeldex"];
const ALONE: [&str; 2] = ["", ""];
const CHARTED: [&str; 2] = ["library", "servers"];

const PARTS: &[Part] = &[
    Part {
        name: "library",
        title: "In process",
        command: "fleet",
        smoke: "--series=5k --queries=5 --rounds=1",
        peers: ["", "--systems=labeldex"],
    },
    Part {
        name: "servers",
        title: "Over HTTP",
        command: "fleet --http --budget=0.5 --rounds=1",
        smoke: "--series=5k --queries=5 --no-compact",
        peers: [
            "--systems=labeldex-prom,prometheus,victoria-metrics,influxdb",
            "--systems=labeldex-prom",
        ],
    },
    Part {
        name: "scale",
        title: "At scale",
        command: "scale --sizes=fleet:1m,fleet:10m,fleet:100m --budget=0.25",
        smoke: "--sizes=fleet:2k,fleet:4k --budget=0.005",
        peers: ALONE,
    },
    Part {
        name: "scale-unique",
        title: "At scale, with a value of its own in every series",
        command: "scale --sizes=unique:1m,unique:20m --budget=0.25",
        smoke: "--sizes=unique:2k --budget=0.005",
        peers: ALONE,
    },
    Part {
        name: "scenarios",
        title: "Hard cases",
        command: "scenarios",
        smoke: "--smoke",
        peers: ALONE,
    },
    Part {
        name: "floor",
        title: "The floor",
        command: "floor",
        smoke: "--series=3k --queries=5 --rounds=1",
        peers: ALONE,
    },
    Part {
        name: "unique",
        title: "A value of its own in every series",
        command: "unique --budget=0.5 --rounds=1",
        smoke: "--series=3k --queries=5",
        peers: TANTIVY,
    },
    Part {
        name: "querier",
        title: "Prometheus's querier cases",
        command: "querier --budget=0.3 --rounds=1 --phases=new,compact,queries",
        smoke: "--series=2k --queries=2",
        peers: TANTIVY,
    },
    Part {
        name: "tenants",
        title: "Many tenants",
        command: "tenants",
        smoke: "--tenants=30 --budget=0.005",
        peers: ALONE,
    },
    Part {
        name: "churn",
        title: "Churn with retention",
        command: "churn",
        smoke: "--series=500 --lasting=200 --rounds=12",
        peers: ALONE,
    },
    Part {
        name: "cluster",
        title: "In a cluster",
        command: "cluster",
        smoke: "--series=3k --batch=500 --rounds=1 --reads=20 --kills=1 --catch-up-series=3k",
        peers: ALONE,
    },
    Part {
        name: "tree",
        title: "Graphite names",
        command: "tree",
        smoke: "--names=4k --globs=10",
        peers: ["--graphite-web", ""],
    },
    Part {
        name: "tree-large",
        title: "Graphite names at scale",
        command: "tree --names=10m",
        smoke: "--names=2k --globs=10",
        peers: ALONE,
    },
    Part {
        name: "blocks",
        title: "Block catalog",
        command: "blocks",
        smoke: "--blocks=4k --services=30 --queries=20",
        peers: ALONE,
    },
    Part {
        name: "explorer",
        title: "The explorer",
        command: "explorer",
        smoke: "--series=7200",
        peers: ALONE,
    },
];

#[derive(clap::Args)]
pub struct Plan {
    /// The folder for PART.json, tables.md and chart.svg. Parts that it already has and that are
    /// not run again stay in the tables
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The parts to run [default: all]
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(PARTS.iter().map(|part| part.name)))]
    parts: Vec<String>,
    /// Shrink every part to a few seconds, to see that it works
    #[arg(long)]
    smoke: bool,
    /// Measure labeldex only
    #[arg(long)]
    no_peers: bool,
    #[command(flatten)]
    site: Site,
}

impl Plan {
    fn saved(&self, part: &str) -> PathBuf {
        self.out.join(format!("{part}.json"))
    }

    /// A part that fails halfway still gives the figures that it has, and they are kept.
    fn measure(&self, part: &Part) -> Result<()> {
        let smoke = if self.smoke { part.smoke } else { "" };
        let words = [part.command, smoke, part.peers[usize::from(self.no_peers)]].join(" ");
        let words = without_replaced_flags(&words);
        eprintln!("== {}: labeldex-bench {}", part.name, words.join(" "));
        // An earlier run's figures must not pass for this one's.
        match fs::remove_file(self.saved(part.name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            other => other?,
        }
        let mut command = Command::new(std::env::current_exe()?);
        self.site.pass_to(command.args(words).arg("--output=json"));
        let start = Instant::now();
        let output = command.stderr(Stdio::inherit()).output()?;
        eprintln!("== {} took {} s", part.name, start.elapsed().as_secs());
        if !output.stdout.is_empty() {
            fs::write(self.saved(part.name), output.stdout)?;
        }
        ensure!(output.status.success(), "it ended with {}", output.status);
        Ok(())
    }

    /// Writes the tables and the chart of all the parts that are saved, and gives the tables.
    fn publish(&self) -> Result<String> {
        let mut sections = Vec::new();
        for part in PARTS.iter().filter(|part| self.saved(part.name).exists()) {
            let tables = saved::tables(&self.saved(part.name))?;
            sections.push(format!("## {}\n\n{tables}", part.title));
        }
        let tables = sections.join("\n");
        fs::write(self.out.join("tables.md"), &tables)?;
        let charted = CHARTED.into_iter().map(|part| self.saved(part));
        let charted: Vec<_> = charted.filter(|path| path.exists()).collect();
        if !charted.is_empty() {
            saved::draw_chart(&charted, &self.out.join("chart.svg"))?;
        }
        Ok(tables)
    }
}

/// The words of a command line, with only the last of each `--flag=value`.
fn without_replaced_flags(line: &str) -> Vec<&str> {
    let mut words: Vec<&str> = Vec::new();
    for word in line.split_whitespace() {
        words.retain(|earlier| earlier.split('=').next() != word.split('=').next());
        words.push(word);
    }
    words
}

/// Gives the tables. They are also written after each part, in case the run is cut short.
pub fn run(plan: &Plan, failures: &mut Failures) -> Result<String> {
    fs::create_dir_all(&plan.out).with_context(|| format!("making {}", plan.out.display()))?;
    let mut tables = Ok(String::new());
    for part in PARTS
        .iter()
        .filter(|part| is_chosen(&plan.parts, part.name))
    {
        failures.pass(part.name, plan.measure(part));
        tables = plan.publish();
    }
    tables
}
