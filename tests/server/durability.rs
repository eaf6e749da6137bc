//! What is acknowledged stays so: through kills, concurrent work and a full disk.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::harness::prometheus::{VERSION_ONE, message_one, samples};
use crate::harness::{Request, Server, folder_with, wait_for};

const BATCH: usize = 20;

fn keys(batch: &str) -> Vec<String> {
    let key = |n| format!(r#"m{{batch="{batch}",n="{n:02}"}}"#);
    (0..BATCH).map(key).collect()
}

/// The batches whose fate a client was told.
#[derive(Default)]
struct Told {
    kept: BTreeSet<String>,
    deleted: BTreeSet<String>,
}

/// Writes batches, and deletes every third, until the server is gone.
fn churn(address: SocketAddr, name: &str, progress: &AtomicUsize) -> Told {
    let acknowledged = |request: Request| request.try_send().map(|reply| reply.is(204)).is_ok();
    let mut told = Told::default();
    for number in 0.. {
        let batch = format!("{name}-{number}");
        let write = Request::new(address, "POST", "/api/v1/write");
        if !acknowledged(write.remote_write(VERSION_ONE, &message_one(&samples(keys(&batch))))) {
            break;
        }
        progress.fetch_add(1, Ordering::Relaxed);
        if number % 3 != 1 {
            told.kept.insert(batch);
            continue;
        }
        let delete = Request::new(address, "POST", "/api/v1/admin/tsdb/delete_series");
        if !acknowledged(delete.param("match[]", &format!("{{batch=~'{batch}'}}"))) {
            break;
        }
        told.deleted.insert(batch);
    }
    told
}

#[test]
fn a_kill_under_load_loses_no_write_and_revives_no_delete() {
    // So small a head keeps flushes and merges running.
    let mut server = Server::start("--head-size 8KiB");
    let mut random = fastrand::Rng::with_seed(1);
    let mut all = Told::default();
    for round in 0..100 {
        let (address, progress) = (server.address, &AtomicUsize::new(0));
        std::thread::scope(|scope| {
            let clients = ["a", "b", "c"].map(|name| {
                scope.spawn(move || churn(address, &format!("{round}{name}"), progress))
            });
            let enough = random.usize(1..12);
            let is_due = || progress.load(Ordering::Relaxed) >= enough;
            wait_for("some writes", || is_due().then_some(()));
            server.process.kill();
            for told in clients.map(|client| client.join().unwrap()) {
                all.kept.extend(told.kept);
                all.deleted.extend(told.deleted);
            }
        });
        server.restart();
        let present = server.get("/api/v1/label/batch/values").send().strings();
        let present = BTreeSet::from_iter(present);
        assert!(all.kept.is_subset(&present), "lost in round {round}");
        assert!(
            all.deleted.is_disjoint(&present),
            "revived in round {round}"
        );
        // Even a batch that was not acknowledged is all there or all absent.
        let series = server.metric("labeldex_series") as usize;
        assert_eq!(series, present.len() * BATCH);
    }
    assert!(all.deleted.len() > 20 && server.metric("labeldex_segments") > 0.0);
}

#[test]
fn queries_see_one_snapshot_while_others_write_and_delete() {
    let mut server = Server::start("--head-size 4KiB");
    let (address, progress) = (server.address, &AtomicUsize::new(0));
    std::thread::scope(|scope| {
        let clients = ["a", "b"].map(|name| scope.spawn(move || churn(address, name, progress)));
        let mut answers = Vec::new();
        wait_for("enough writes", || {
            let never = server.series(r#"{batch!~"a.*",batch=~"a-.*"}"#).try_send();
            answers.push((never, server.series("m").try_send()));
            (progress.load(Ordering::Relaxed) >= 100).then_some(())
        });
        server.process.kill();
        for client in clients {
            assert!(!client.join().unwrap().deleted.is_empty());
        }
        for (never, all) in answers {
            assert!(never.unwrap().keys().is_empty());
            assert_eq!(all.unwrap().keys().len() % BATCH, 0);
        }
    });
}

#[test]
#[ignore = "mounts a small filesystem in a private namespace, which needs root"]
fn on_a_full_disk_writes_fail_reads_go_on_and_writes_resume_with_room() {
    let folder = folder_with(&[]);
    let script = "mkdir disk && mount -t tmpfs -o size=16m tmpfs disk \
        && head -c 15728640 /dev/zero > disk/ballast \
        && exec \"$0\" serve --data disk/data --listen 127.0.0.1:0 --head-size 256KiB";
    let mut command = Command::new("unshare");
    // To the server, this variable would name the nodes of a cluster.
    command.current_dir(&folder);
    command.args([
        "--mount",
        "sh",
        "-c",
        script,
        env!("CARGO_BIN_EXE_labeldex"),
    ]);
    let server = Server::spawn(folder, command);

    let mut random = fastrand::Rng::with_seed(1);
    let mut kept = BTreeSet::new();
    let mut write = |kept: &mut BTreeSet<String>| {
        let key = |_| format!(r#"m{{id="{:x}"}}"#, random.u128(..));
        let keys: Vec<_> = (0..500).map(key).collect();
        let reply = server.write(&samples(&keys)).send();
        kept.extend(keys.into_iter().filter(|_| reply.status == 204));
        reply
    };
    let refusal = wait_for("the disk to fill", || {
        Some(write(&mut kept)).filter(|reply| reply.status != 204)
    });
    refusal.is(500).says("No space left");
    let present = || BTreeSet::from_iter(server.series("m").send().keys());
    assert!(!kept.is_empty() && present() == kept);

    let ballast = format!("/proc/{}/cwd/disk/ballast", server.process.0.id());
    std::fs::remove_file(ballast).unwrap();
    for _ in 0..20 {
        write(&mut kept).is(204);
    }
    server.wait_for_metric("labeldex_background_failing", |failing| failing == 0.0);
    assert!(present() == kept);
}
