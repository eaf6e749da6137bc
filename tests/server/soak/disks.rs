//! A small filesystem for each node, which outlasts the node and can be filled.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::harness::{Process, folder_with, wait_for};

/// The mounts are in a namespace that only `holder` is in, and go when it or the test ends.
pub struct Disks {
    holder: Process,
    _folder: TempDir,
}

impl Disks {
    pub fn mount() -> Self {
        let folder = folder_with(&[]);
        let script = "for n in 1 2 3; do mkdir $n && mount -t tmpfs -o size=96m tmpfs $n || exit; \
            done; touch mounted; exec cat";
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-c", script]);
        let child = command.current_dir(&folder).stdin(Stdio::piped()).spawn();
        let mut holder = Process(child.expect("unshare starts"));
        wait_for("the mounts", || {
            assert_eq!(holder.0.try_wait().expect("a child"), None, "cannot mount");
            folder.path().join("mounted").exists().then_some(())
        });
        Self {
            holder,
            _folder: folder,
        }
    }

    fn root(&self, node: u64) -> PathBuf {
        format!("/proc/{}/cwd/{node}", self.holder.0.id()).into()
    }

    pub fn data(&self, node: u64) -> PathBuf {
        self.root(node).join("data")
    }

    /// Leaves an empty data folder.
    pub fn format(&self, node: u64) {
        if self.data(node).exists() {
            fs::remove_dir_all(self.data(node)).expect("a folder");
        }
        fs::create_dir(self.data(node)).expect("a folder");
    }

    /// Takes all the room that there is now.
    pub fn fill(&self, node: u64) {
        let path = self.root(node).join("ballast");
        let ballast = File::options().create(true).append(true).open(path);
        let (mut ballast, piece) = (ballast.expect("a file"), vec![0; 1 << 16]);
        let error = std::iter::repeat_with(|| ballast.write_all(&piece)).find_map(Result::err);
        assert_eq!(error.map(|e| e.kind()), Some(ErrorKind::StorageFull));
    }

    pub fn free(&self, node: u64) {
        fs::remove_file(self.root(node).join("ballast")).expect("the ballast");
    }

    /// The bytes in use, with those of files that are deleted but still open or mapped.
    pub fn used(&self, node: u64) -> u64 {
        let mut command = Command::new("stat");
        command.args(["--file-system", "--format", "%b %f %S"]);
        let output = command.arg(self.root(node)).output().expect("stat runs");
        let text = String::from_utf8_lossy(&output.stdout);
        let numbers = text
            .split_whitespace()
            .map(|n| n.parse().expect("a number"));
        let numbers: Vec<u64> = numbers.collect();
        (numbers[0] - numbers[1]) * numbers[2]
    }
}
