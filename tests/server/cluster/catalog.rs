//! The block catalog on three nodes, with the writer, worker and reader that Pyroscope would bring.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use labeldex::catalog::{Block, NewDataset};
use prost::Message;
use tonic::Code;

use super::nodes::Nodes;
use crate::catalog::client::{ADD, Client, DELETE, GET, POLL, QUERY, leader_hint};
use crate::catalog::proto::metastore::v1::*;
use crate::catalog::{T, addition, block, id, letter_path, meta, put, python, query};
use crate::harness::{folder_with, wait_for};

const SEGMENTS: u64 = 200;
const TENANTS: [&str; 2] = ["red", "blue"];
const DELETION_DELAY: Duration = Duration::from_secs(2);

#[test]
fn example_15_a_follower_names_the_leader_to_writers_and_answers_readers() {
    let nodes = Nodes::three("");
    let segment = block("", 0, &["red"]);
    // A busy machine can bring on an election, after which the roles are others.
    let follower = wait_for("a steady leader", || {
        let (leader, followers) = nodes.roles();
        let [leads, follows] = [leader, followers[0]].map(|node| Client::new(nodes.address(node)));
        let hint = leader_hint(&follows.call::<()>(ADD, addition(&segment)).err()?)?;
        let is_leader = nodes.entry(leader) == format!("{leader}={}", hint.address);
        let is_leader = is_leader && leads.code(ADD, addition(&segment)) == Code::Ok;
        is_leader.then(|| assert!(hint.id.starts_with(&format!("node{leader}:"))))?;
        let blocks = Some(BlockList::default());
        let look_up = (follows.call::<()>(GET, GetBlockMetadataRequest { blocks })).err()?;
        assert_eq!(
            (look_up.code(), leader_hint(&look_up)),
            (Code::Unavailable, None)
        );
        leader_hint(&follows.call::<()>(POLL, ()).err()?).map(|_| follows)
    });
    assert_eq!(follower.ids(query(&["red"])), [segment.id()]);
    wait_for("the deletion", || {
        follower.call::<()>(DELETE, "red".to_owned()).ok()
    });
    assert!(follower.ids(query(&["red"])).is_empty());
}

#[test]
#[ignore = "needs PEER_PROGRAMS"]
fn grpcio_inspects_and_changes_the_cluster() {
    let nodes = Nodes::three("--election-timeout 3s");
    let [a, b, c] = [1, 2, 3].map(|node| nodes.address(node).to_string());
    python::run_client(folder_with(&[]).path(), &["cluster", &a, &b, &c]);
}

struct Stack<'a> {
    clients: Vec<Client>,
    /// The position of the node that is taken for the leader.
    chosen: AtomicU64,
    bucket: &'a Path,
    /// The datasets that were acknowledged, or that a reader has seen.
    visible: Mutex<BTreeSet<String>>,
    written: AtomicU64,
    is_over: AtomicBool,
}

/// An object of these datasets, each of whose content is its name.
fn object(id: &str, tenant: &str, level: u32, datasets: &[(String, Vec<u8>)]) -> (Block, Vec<u8>) {
    let mut block = Block::builder(id, T.into()).tenant(tenant).level(level);
    let mut bytes = Vec::new();
    for (tenant, content) in datasets {
        let name = String::from_utf8_lossy(content);
        let dataset =
            NewDataset::new(tenant, &name, T.into()).label_set([("service_name", &*name)]);
        let dataset = dataset.table_of_contents([bytes.len() as u64]);
        block = block.dataset(dataset.size(content.len() as u64));
        bytes.extend(content);
    }
    let block = block.build().expect("a block");
    bytes.extend(block.footer(bytes.len() as u64));
    let block = Block::from_footer(&bytes, bytes.len() as u64);
    (block.expect("its own footer"), bytes)
}

fn decode(metas: Vec<labeldex_format::block::BlockMeta>) -> Vec<Block> {
    let blocks = metas.iter().map(|meta| Block::decode(&meta.to_bytes()));
    blocks.collect::<Result<_, _>>().expect("sound blocks")
}

impl Stack<'_> {
    /// One attempt, after which it moves as Pyroscope's client does.
    fn call<R: Message + Default + 'static>(
        &self,
        path: &'static str,
        message: impl Message + 'static,
    ) -> Option<R> {
        let chosen = self.chosen.load(SeqCst);
        let answer = self.clients[chosen as usize].call(path, message);
        let moved = answer.inspect_err(|status| {
            assert_ne!(status.code(), Code::InvalidArgument, "{status}");
            let hint =
                leader_hint(status).map(|leader| leader.id["node".len()..][..1].parse::<u64>());
            let next = hint.map_or(chosen + 1, |node| node.expect("a node's number") - 1);
            self.chosen.store(next % 3, SeqCst);
            std::thread::sleep(Duration::from_millis(10));
        });
        moved.ok()
    }

    fn read_datasets(&self, block: &Block) -> std::io::Result<Vec<(String, Vec<u8>)>> {
        let bytes = std::fs::read(self.bucket.join(block.path()))?;
        let datasets = block.datasets().map(|own| {
            let content = &bytes[own.table_of_contents()[0] as usize..][..own.size() as usize];
            assert_eq!(content, own.name().as_bytes());
            (own.tenant().into(), content.into())
        });
        Ok(datasets.collect())
    }

    fn write(&self) {
        for number in 0..SEGMENTS {
            let names = TENANTS.map(|tenant| format!("{tenant}-{number}"));
            let datasets = [0, 1].map(|at| (TENANTS[at].to_owned(), names[at].clone().into()));
            let (segment, bytes) = object(&id(T, number), "", 0, &datasets);
            put(self.bucket, &segment.path(), &bytes);
            let add = |_| self.call::<()>(ADD, addition(&segment)).is_some();
            let is_added = number % 25 != 3 && (0..10).any(add);
            if is_added {
                self.visible.lock().expect("a lock").extend(names);
            }
            // Some answers are lost, so that blocks arrive twice.
            if !is_added || number % 10 == 0 {
                put(self.bucket, &letter_path(&segment), &segment.encode());
            }
            self.written.fetch_add(1, SeqCst);
        }
    }

    fn work(&self) {
        let mut status_updates = Vec::new();
        while !self.is_over.load(SeqCst) {
            let poll = PollCompactionJobsRequest {
                status_updates: status_updates.clone(),
                job_capacity: 2,
            };
            let Some(answer) = self.call::<PollCompactionJobsResponse>(POLL, poll) else {
                continue;
            };
            let jobs = answer.compaction_jobs.into_iter().zip(answer.assignments);
            status_updates = jobs
                .filter_map(|(job, held)| self.run(job, held.token))
                .collect();
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    fn run(&self, job: CompactionJob, token: u64) -> Option<CompactionJobStatusUpdate> {
        let source_blocks = Some(BlockList {
            tenant: job.tenant,
            shard: job.shard,
            blocks: job.source_blocks,
        });
        let blocks = source_blocks.clone();
        let sources: GetBlockMetadataResponse =
            self.call(GET, GetBlockMetadataRequest { blocks })?;
        for doomed in job.tombstones.into_iter().filter_map(|own| own.blocks) {
            for id in doomed.blocks {
                let block = Block::builder(&id, T.into()).tenant(&doomed.tenant);
                let block = block
                    .level(doomed.compaction_level)
                    .build()
                    .expect("a block");
                std::fs::remove_file(self.bucket.join(block.path())).ok();
            }
        }
        let mut merged = BTreeMap::<_, Vec<_>>::new();
        for source in decode(sources.blocks) {
            for dataset in self.read_datasets(&source).expect("a source's object") {
                merged.entry(dataset.0.clone()).or_default().push(dataset);
            }
        }
        let output_id = id(T, xxhash_rust::xxh3::xxh3_64(job.name.as_bytes()));
        let new_blocks = merged.iter().map(|(tenant, datasets)| {
            let (output, bytes) = object(&output_id, tenant, job.compaction_level + 1, datasets);
            put(self.bucket, &output.path(), &bytes);
            meta(&output)
        });
        Some(CompactionJobStatusUpdate {
            compacted_blocks: Some(CompactedBlocks {
                source_blocks,
                new_blocks: new_blocks.collect(),
            }),
            name: job.name,
            token,
            status: CompactionJobStatus::CompactionStatusSuccess.into(),
        })
    }

    /// Checks one node's answer, and returns its blocks.
    fn read(&self, node: usize) -> Option<Vec<Block>> {
        let (expected, began) = (self.visible.lock().expect("a lock").clone(), Instant::now());
        let answer: QueryMetadataResponse = self.clients[node].call(QUERY, query(&TENANTS)).ok()?;
        let (blocks, mut seen) = (decode(answer.blocks), BTreeSet::new());
        for block in &blocks {
            let is_there = self.read_datasets(block).is_ok();
            assert!(
                is_there || began.elapsed() > DELETION_DELAY,
                "{} is gone",
                block.path()
            );
            for dataset in block.datasets() {
                assert!(
                    seen.insert(dataset.name().to_owned()),
                    "{} twice",
                    dataset.name()
                );
            }
        }
        assert_eq!(
            expected.difference(&seen).next(),
            None,
            "a dataset is missing"
        );
        self.visible.lock().expect("a lock").extend(seen);
        Some(blocks)
    }
}

fn files_under(folder: &Path, root: &Path, files: &mut BTreeSet<String>) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        match entry.path() {
            path if path.is_dir() => files_under(&path, root, files),
            path => files.extend(path.strip_prefix(root).map(|own| own.display().to_string())),
        }
    }
}

#[test]
fn through_a_leader_kill_each_dataset_is_seen_once_and_no_object_leaks() {
    /// Ends the other threads, also when the test fails.
    struct Ending<'a>(&'a AtomicBool);
    impl Drop for Ending<'_> {
        fn drop(&mut self) {
            self.0.store(true, SeqCst);
        }
    }
    let bucket = folder_with(&[]);
    let mut nodes = Nodes::three(&format!(
        "--bucket {} --dead-letter-interval 200ms --block-deletion-delay {DELETION_DELAY:?} \
         --compaction-lease 1s --compaction-max-failures 0 --election-timeout 400ms",
        bucket.path().display()
    ));
    let stack = Stack {
        clients: (1..=3)
            .map(|node| Client::new(nodes.address(node)))
            .collect(),
        chosen: AtomicU64::new(0),
        bucket: bucket.path(),
        visible: Mutex::default(),
        written: AtomicU64::new(0),
        is_over: AtomicBool::new(false),
    };
    std::thread::scope(|scope| {
        let _ending = Ending(&stack.is_over);
        scope.spawn(|| stack.write());
        scope.spawn(|| stack.work());
        scope.spawn(|| {
            for node in (0..3).cycle().take_while(|_| !stack.is_over.load(SeqCst)) {
                stack.read(node);
                std::thread::sleep(Duration::from_millis(10));
            }
        });
        let reach = |count| {
            wait_for("writes", || {
                (stack.written.load(SeqCst) >= count).then_some(())
            })
        };
        let (leader, _) = nodes.roles();
        reach(SEGMENTS / 3);
        nodes.kill(leader);
        reach(2 * SEGMENTS / 3);
        nodes.start(leader);

        // Ten jobs of twenty segments, then one of ten blocks for each tenant.
        let blocks = wait_for("two blocks and nothing else", || {
            let (blocks, mut files) = (stack.read(leader as usize - 1)?, BTreeSet::new());
            files_under(stack.bucket, stack.bucket, &mut files);
            let is_done = blocks.iter().map(Block::level).eq([2, 2]);
            std::thread::sleep(Duration::from_millis(100));
            (is_done && files == blocks.iter().map(Block::path).collect()).then_some(blocks)
        });
        assert!(
            blocks
                .iter()
                .all(|own| own.datasets().len() == SEGMENTS as usize)
        );
    });
}
