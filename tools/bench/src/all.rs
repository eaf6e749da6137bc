//! Every published measurement in turn, each in a process of its own.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;

use crate::plan::is_chosen;
use crate::saved;

struct Part {
    name: &'static str,
    title: &'static str,
    /// The command line that gives the published figures.
    command: &'static str,
    /// What `--smoke` adds to it.
    smoke: &'static str,
    /// What is added with the peers, and what without them.
    peers: [&'static str; 2],
    /// Whether it runs the labeldex binary.
    serves: bool,
}

const LIBRARIES: [&str; 2] = ["", "--systems=labeldex"];
const TANTIVY: [&str; 2] = ["--systems=labeldex,tantivy", "--systems=labeldex"];
const ALONE: [&str; 2] = ["", ""];
const CHARTED: [&str; 2] = ["library", "servers"];

const PARTS: &[Part] = &[
    Part {
        name: "library",
        title: "In process",
        command: "fleet",
        smoke: "--series=5k --queries=5 --rounds=1",
        peers: LIBRARIES,
        serves: false,
    },
    Part {
        name: "servers",
        title: "Over HTTP",
        command: "fleet --http --budget=0.5 --rounds=1",
        smoke: "--series=5k --queries=5 --no-compact",
        peers: ["", "--systems=labeldex-prom"],
        serves: true,
    },
    Part {
        name: "unique",
        title: "A value of its own in every series",
        command: "unique --rounds=1",
        smoke: "--series=3k --queries=5",
        peers: TANTIVY,
        serves: false,
    },
    Part {
        name: "querier",
        title: "Prometheus's querier cases",
        command: "querier --rounds=1 --budget=0.3 --phases=new,compact,queries",
        smoke: "--series=2k --queries=2",
        peers: TANTIVY,
        serves: false,
    },
    Part {
        name: "floor",
        title: "The floor",
        command: "floor",
        smoke: "--series=3k --queries=5 --rounds=1",
        peers: ALONE,
        serves: false,
    },
    Part {
        name: "scale",
        title: "At scale",
        command: "scale",
        smoke: "--sizes=fleet:4k,unique:2k --budget=0.005",
        peers: ALONE,
        serves: false,
    },
    Part {
        name: "tenants",
        title: "Many tenants",
        command: "tenants",
        smoke: "--tenants=30 --budget=0.005",
        peers: ALONE,
        serves: false,
    },
    Part {
        name: "churn",
        title: "Churn with retention",
        command: "churn",
        smoke: "--series=500 --lasting=200 --rounds=12",
        peers: ALONE,
        serves: false,
    },
    Part {
        name: "tree",
        title: "Graphite names",
        command: "tree",
        smoke: "--names=4k --globs=10",
        peers: ["--graphite-web", ""],
        serves: true,
    },
    Part {
        name: "blocks",
        title: "The block catalog",
        command: "blocks",
        smoke: "--blocks=4k --services=30 --queries=20",
        peers: ALONE,
        serves: false,
    },
    Part {
        name: "cluster",
        title: "In a cluster",
        command: "cluster",
        smoke: "--series=3k --batch=500 --rounds=1 --reads=20 --kills=1 --catch-up-series=3k",
        peers: ALONE,
        serves: true,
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
    /// The labeldex binary that serves [default: the one beside this program]
    #[arg(long, value_name = "FILE")]
    labeldex: Option<PathBuf>,
    /// Where the indexes go while they exist [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

impl Plan {
    fn saved(&self, part: &str) -> PathBuf {
        self.out.join(format!("{part}.json"))
    }

    fn measure(&self, part: &Part) -> Result<()> {
        let smoke = if self.smoke { part.smoke } else { "" };
        let words = [part.command, smoke, part.peers[usize::from(self.no_peers)]].join(" ");
        let words: Vec<_> = words.split_whitespace().collect();
        eprintln!("== {}: labeldex-bench {}", part.name, words.join(" "));
        let mut command = Command::new(std::env::current_exe()?);
        command.args(words).arg("--output=json");
        if let Some(scratch) = &self.scratch {
            command.arg("--scratch").arg(scratch);
        }
        if let Some(labeldex) = self.labeldex.as_ref().filter(|_| part.serves) {
            command.arg("--labeldex").arg(labeldex);
        }
        let output = command.stderr(Stdio::inherit()).output()?;
        ensure!(output.status.success(), "it ended with {}", output.status);
        Ok(fs::write(self.saved(part.name), output.stdout)?)
    }
}

/// Gives the tables. A part that fails does not stop the others.
pub fn run(plan: &Plan) -> Result<String> {
    fs::create_dir_all(&plan.out).with_context(|| format!("making {}", plan.out.display()))?;
    let (mut failed, mut sections) = (Vec::new(), Vec::new());
    for part in PARTS {
        if is_chosen(&plan.parts, part.name)
            && let Err(error) = plan.measure(part)
        {
            eprintln!("error: {}: {error:#}", part.name);
            failed.push(part.name);
        } else if plan.saved(part.name).exists() {
            let tables = saved::tables(&plan.saved(part.name))?;
            sections.push(format!("## {}\n\n{tables}", part.title));
        }
    }
    let tables = sections.join("\n");
    fs::write(plan.out.join("tables.md"), &tables)?;
    let charted = CHARTED.iter().filter(|part| !failed.contains(part));
    let charted = charted.map(|part| plan.saved(part));
    let charted: Vec<_> = charted.filter(|path| path.exists()).collect();
    if !charted.is_empty() {
        saved::draw_chart(&charted, &plan.out.join("chart.svg"))?;
    }
    ensure!(
        failed.is_empty(),
        "these parts failed, and tables.md lacks them: {}",
        failed.join(",")
    );
    Ok(tables)
}
