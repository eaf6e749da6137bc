//! Three nodes under all three models' churn, through one fault after another.
//!
//! `LABELDEX_SOAK_SEED` decides the writes and the faults, though not how they interleave.
//! `LABELDEX_SOAK_SECONDS` repeats the round of faults for that long.

mod blocks;
mod clients;
mod disks;
mod faults;
mod ledger;
mod rows;
mod usage;

use std::time::{Duration, Instant};

use fastrand::Rng;

use self::blocks::Blocks;
use self::clients::{Client, Clients, LANES, Site};
use self::disks::Disks;
use self::faults::Fault;
use self::rows::{Protocol, Rows};
use self::usage::Usage;
use crate::cluster::nodes::Nodes;
use crate::harness::{assert_sound, wait_for};

const NODES: [u64; 3] = [1, 2, 3];
/// The node that runs from start to end, since a restart would hide a leak.
const SPARED: u64 = 1;
const BETWEEN_SAMPLES: Duration = Duration::from_secs(1);

/// So small a head keeps flushes and merges running.
const SETTINGS: &str = "
head-size = '256KiB'
election-timeout = '500ms'
quorum-timeout = '1s'
index-rules = 'rules'
prune-interval = '1s'
dead-letter-interval = 'off'
block-cleaner-interval = '1s'
block-deletion-delay = '1s'
compaction-lease = '2s'
compaction-max-failures = 0

[tenants.kept]
retention = 'off'
block-retention = 'off'
";

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

struct Soak {
    // First, so that a failing test ends the nodes before it takes their disks away.
    nodes: Nodes,
    disks: Disks,
    clients: Clients,
    usage: Usage,
    rng: Rng,
    began: Instant,
    length: Duration,
    retention: Duration,
}

impl Soak {
    fn start(seed: u64, length: Duration) -> Self {
        let seconds = (length.as_secs() / 30).clamp(5, 45);
        let (mut rng, retention) = (Rng::with_seed(seed), Duration::from_secs(seconds));
        let (mut nodes, disks) = (Nodes::planned("--config settings.toml"), Disks::mount());
        for node in NODES {
            disks.format(node);
            std::os::unix::fs::symlink(disks.data(node), nodes.data(node)).expect("a link");
        }
        // Compacted blocks' ids would pile up for a week. They need only outlast a late request.
        let periods = format!(
            "retention = '{seconds}s'\nblock-retention = '{seconds}s'\nblock-id-memory = '{}s'",
            2 * seconds
        );
        let rules = format!("[brief]\npattern = ^brief\nmax-stale = {seconds}s");
        for (name, text) in [("settings.toml", periods + SETTINGS), ("rules", rules)] {
            std::fs::write(nodes.data(1).with_file_name(name), text).expect("a file");
        }
        nodes.start_all(NODES);

        let site = Site {
            addresses: NODES.map(|node| nodes.address(node)),
            retention: retention.as_millis() as i64,
        };
        let mut all: Vec<Box<dyn Client>> = vec![Box::new(Blocks::new(site))];
        for protocol in Protocol::ALL {
            all.push(Box::new(Rows::new(site, protocol, rng.fork())));
        }
        Self {
            nodes,
            disks,
            clients: Clients::start(all, &mut rng),
            usage: Usage::default(),
            rng,
            began: Instant::now(),
            length,
            retention,
        }
    }

    /// Lets the cluster work undisturbed, and measures it.
    fn rest(&mut self) {
        let end = Instant::now() + self.length / 150;
        loop {
            self.clients.wait_for_progress();
            (self.usage).sample(self.began.elapsed(), &self.nodes, &self.disks);
            if Instant::now() >= end {
                break;
            }
            std::thread::sleep(BETWEEN_SAMPLES);
        }
    }

    fn run(&mut self) {
        // Only before and after the measurements does the spared node go too.
        self.clients.wait_for_progress();
        self.crash(&NODES);
        let mut faults = Fault::ALL;
        for round in 0.. {
            self.rng.shuffle(&mut faults);
            for fault in faults {
                self.rest();
                if round > 0 && self.began.elapsed() >= self.length {
                    return;
                }
                self.inflict(fault);
            }
        }
    }

    fn finish(mut self) {
        println!("{}", self.usage);
        for counter in ["flushes", "merges"] {
            let count = self.nodes[SPARED].metric(&format!("labeldex_{counter}_total"));
            println!("node {SPARED}: {count} {counter}");
            assert!(count > 0.0);
        }
        self.crash(&NODES);
        let mut clients = self.clients.stop();
        let quiet_since = Instant::now();
        clients.iter_mut().for_each(|own| audit_all(&mut **own));

        std::thread::sleep(self.retention.saturating_sub(quiet_since.elapsed()));
        for client in &mut clients {
            wait_for(&format!("retention to clear {}", client.name()), || {
                audit_all(&mut **client);
                client.clean_up().then_some(())
            });
            audit_all(&mut **client);
            println!("{}: {}", client.name(), client.summary());
            client.assert_all_was_tried();
        }

        NODES.into_iter().for_each(|node| self.check_log(node));
        assert!(!self.nodes.stop_and_compare().is_empty());
        let export = self.nodes.export(SPARED);
        for node in NODES {
            assert_sound(&self.nodes.data(node));
            assert!(self.nodes.export(node) == export, "node {node} differs");
        }
        assert_eq!(self.usage.faults(), [""; 0]);
    }
}

fn audit_all(client: &mut dyn Client) {
    for node in NODES {
        for lane in 0..LANES {
            wait_for("an answer", || client.audit(node, lane).then_some(()));
        }
    }
}

#[test]
#[ignore = "mounts small filesystems in a private namespace, which needs root"]
fn through_churn_kills_and_full_disks_nothing_is_lost_or_leaked() {
    let seed = setting("LABELDEX_SOAK_SEED", 1);
    let length = Duration::from_secs(setting("LABELDEX_SOAK_SECONDS", 20));
    println!("seed {seed}, for at least {length:?}");
    let mut soak = Soak::start(seed, length);
    soak.run();
    soak.finish();
}
