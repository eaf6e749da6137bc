//! What is done to the cluster. Each fault ends with all nodes ready.

use std::time::{Duration, Instant};

use super::{NODES, SPARED, Soak};
use crate::harness::wait_for;

/// The nodes that may be ended.
const MORTAL: [u64; 2] = [2, 3];
const BETWEEN_FILLS: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    KillLeader,
    KillFollower,
    KillMajority,
    Terminate,
    Freeze,
    LoseDisk,
    FillDisk,
    RestartOnFullDisk,
    FillAllDisks,
}

impl Fault {
    pub const ALL: [Self; 9] = [
        Self::KillLeader,
        Self::KillFollower,
        Self::KillMajority,
        Self::Terminate,
        Self::Freeze,
        Self::LoseDisk,
        Self::FillDisk,
        Self::RestartOnFullDisk,
        Self::FillAllDisks,
    ];
}

impl Soak {
    pub(super) fn inflict(&mut self, fault: Fault) {
        let victims = match fault {
            Fault::Freeze | Fault::FillDisk => &NODES[..],
            _ => &MORTAL,
        };
        let node = victims[self.rng.usize(..victims.len())];
        let is_to_lead = match fault {
            Fault::KillLeader => true,
            Fault::KillFollower => false,
            _ => self.rng.bool(),
        };
        let other = if node == SPARED { MORTAL[0] } else { SPARED };
        let wanted = if is_to_lead { node } else { other };
        // On a busy machine the leadership may go elsewhere, which is as good a test.
        (self.nodes.operate(SPARED, &format!("transfer {wanted}"))).ok();
        let (at, (leader, _)) = (self.began.elapsed(), self.nodes.roles());
        let longest = (self.length.as_millis() as u64 / 300).max(1200);
        let hold = Duration::from_millis(self.rng.u64(longest / 4..longest));
        println!("{at:7.1?}: {fault:?} for {hold:.1?}, on node {node}, with node {leader} leading");

        match fault {
            Fault::KillLeader | Fault::KillFollower | Fault::Terminate | Fault::LoseDisk => {
                self.check_log(node);
                match fault {
                    Fault::Terminate => drop(self.nodes.stop(node)),
                    _ => self.nodes.kill(node),
                }
                if let Fault::LoseDisk = fault {
                    self.disks.format(node);
                }
                self.clients.wait_for_progress();
                std::thread::sleep(hold);
                self.nodes.start(node);
            }
            Fault::KillMajority => {
                MORTAL.into_iter().for_each(|node| self.kill(node));
                std::thread::sleep(hold);
                MORTAL.into_iter().for_each(|node| self.nodes.start(node));
            }
            Fault::Freeze => {
                self.nodes.signal(node, "STOP");
                // Long enough for an election.
                std::thread::sleep(hold + Duration::from_secs(1));
                self.nodes.signal(node, "CONT");
            }
            Fault::FillDisk | Fault::RestartOnFullDisk => {
                self.keep_full(&[node], hold);
                if let Fault::RestartOnFullDisk = fault {
                    self.kill(node);
                    self.disks.fill(node);
                    self.nodes.start(node);
                }
                self.clients.wait_for_progress();
                self.disks.free(node);
            }
            Fault::FillAllDisks => {
                self.keep_full(&NODES, hold);
                NODES.into_iter().for_each(|node| self.disks.free(node));
            }
        }
        self.nodes.wait_until_ready();
        wait_for("three voters", || {
            let status = self.nodes.status(SPARED);
            let roles = status["members"].as_array()?.iter().map(|own| &own["role"]);
            roles.eq(["voter"; 3]).then_some(())
        });
    }

    /// Kills these nodes together, and starts them again.
    pub(super) fn crash(&mut self, nodes: &[u64]) {
        println!("{:7.1?}: killing {nodes:?}", self.began.elapsed());
        nodes.iter().for_each(|&node| self.kill(node));
        self.nodes.start_all(nodes.iter().copied());
        self.clients.wait_for_progress();
    }

    fn kill(&mut self, node: u64) {
        self.check_log(node);
        self.nodes.kill(node);
    }

    /// A panic in one task, or a damaged file, need not stop a node.
    pub(super) fn check_log(&self, node: u64) {
        for alarm in ["panicked", "damaged"] {
            assert_eq!(self.nodes[node].logged(alarm), None, "on node {node}");
        }
    }

    /// Until a node has noticed, and for `hold` after that. Nodes make room by removing files.
    fn keep_full(&self, nodes: &[u64], hold: Duration) {
        let fill = || {
            nodes.iter().for_each(|&node| self.disks.fill(node));
            std::thread::sleep(BETWEEN_FILLS);
        };
        wait_for("a node to notice its full disk", || {
            fill();
            let fails = |node: &&u64| self.nodes[**node].metric("labeldex_raft_disk_failing") > 0.0;
            nodes.iter().find(fails)
        });
        let end = Instant::now() + hold;
        while Instant::now() < end {
            fill();
        }
        for &node in nodes {
            let labels = self.nodes[node].get("/api/v1/labels?stale=true");
            labels.tenant("kept").send().is(200);
        }
    }
}
