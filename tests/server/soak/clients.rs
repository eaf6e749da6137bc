//! Keeps the clients at work, each on a thread and at a steady pace.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

use fastrand::Rng;

use super::NODES;
use crate::harness::wait_for;

/// A client's groups are dealt into lanes, and one audit reads one lane.
pub const LANES: u64 = 8;
const BETWEEN_STEPS: Duration = Duration::from_millis(100);
const STEPS_PER_AUDIT: u64 = 8;

#[derive(Clone, Copy)]
pub struct Site {
    pub addresses: [SocketAddr; 3],
    /// In milliseconds.
    pub retention: i64,
}

/// Makes one call at a time, and keeps its own ledger.
pub trait Client: Send {
    fn name(&self) -> String;

    /// Makes some changes through `node`, and says whether all were acknowledged.
    fn step(&mut self, node: u64) -> bool;

    /// Panics if a lane on `node` is at odds with the ledger. False if the node gives no answer.
    fn audit(&mut self, node: u64, lane: u64) -> bool;

    /// Does its part in clearing up, and says whether all that should go has gone.
    fn clean_up(&mut self) -> bool;

    fn summary(&self) -> String;

    /// Fails if the run was too tame to prove anything.
    fn assert_all_was_tried(&self);
}

struct Running {
    name: String,
    acknowledged: Arc<AtomicU64>,
    thread: JoinHandle<Box<dyn Client>>,
}

pub struct Clients {
    running: Vec<Running>,
    is_over: Arc<AtomicBool>,
}

impl Clients {
    pub fn start(clients: Vec<Box<dyn Client>>, rng: &mut Rng) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let running = clients.into_iter().map(|mut client| {
            let (name, acknowledged) = (client.name(), Arc::new(AtomicU64::new(0)));
            let (count, is_over, rng) = (acknowledged.clone(), is_over.clone(), rng.fork());
            let thread = std::thread::Builder::new().name(name.clone());
            let thread = thread.spawn(move || {
                work(&mut *client, rng, &count, &is_over);
                client
            });
            Running {
                name,
                acknowledged,
                thread: thread.expect("a thread"),
            }
        });
        let running = running.collect();
        Self { running, is_over }
    }

    /// Waits until each client has been acknowledged for a step that began after the call.
    pub fn wait_for_progress(&self) {
        let count = |client: &Running| client.acknowledged.load(Relaxed);
        let goals = Vec::from_iter(self.running.iter().map(|client| count(client) + 2));
        for (client, goal) in self.running.iter().zip(goals) {
            wait_for(&format!("{} to be written", client.name), || {
                assert!(!client.thread.is_finished(), "{} failed", client.name);
                (count(client) >= goal).then_some(())
            });
        }
    }

    pub fn stop(&mut self) -> Vec<Box<dyn Client>> {
        self.is_over.store(true, Relaxed);
        let ended = self.running.drain(..).map(|client| client.thread.join());
        ended.map(|own| own.expect("a client failed")).collect()
    }
}

impl Drop for Clients {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
    }
}

fn work(client: &mut dyn Client, mut rng: Rng, acknowledged: &AtomicU64, is_over: &AtomicBool) {
    let mut any_node = || NODES[rng.usize(..NODES.len())];
    let mut node = any_node();
    for step in (1..).take_while(|_| !is_over.load(Relaxed)) {
        match client.step(node) {
            true => _ = acknowledged.fetch_add(1, Relaxed),
            false => node = node % NODES.len() as u64 + 1,
        }
        if step % STEPS_PER_AUDIT == 0 {
            client.audit(any_node(), step / STEPS_PER_AUDIT % LANES);
        }
        if step % 50 == 0 {
            node = any_node();
        }
        std::thread::sleep(BETWEEN_STEPS);
    }
}
