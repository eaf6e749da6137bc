//! Bad bytes and bad settings.

use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use labeldex_format::log::Position;
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use super::rig::{Rig, TENANT, address, batch, config, open};
use super::{eventually, fails_with};
use crate::cluster::channel::{Channel, Side};
use crate::cluster::message::{Append, Missing, Offer, Piece, Request, Task};
use crate::cluster::transport::{Connection, Transport};
use crate::cluster::types::{Commands, Entry, Membership, NodeId, Vote, log_id};
use crate::cluster::wire::Wire;
use crate::cluster::{Config, requests, snapshot};

fn append(indexes: [u64; 3]) -> Append {
    use openraft::EntryPayload::{Blank, Membership as Members, Normal};
    let members = Membership::new_with_defaults(vec![[1.into(), 2.into()].into()], [3.into()]);
    let payloads = [Blank, Members(members), Normal(Commands([9; 20].into()))];
    let at = |index| log_id(Position { term: 2, index });
    let entries = indexes.into_iter().zip(payloads).map(|(index, payload)| {
        let log_id = at(index).unwrap();
        Entry { log_id, payload }
    });
    Append {
        vote: Vote::new_committed(2, NodeId::from(1)),
        prev_log_id: at(4),
        entries: entries.collect(),
        leader_commit: at(3),
    }
}

#[test]
fn a_message_survives_its_encoding_and_damage_is_no_panic() {
    let bytes = Request::Heartbeat(append([5, 6, 7])).encode();
    assert_eq!(Request::decode(&bytes).unwrap().encode(), bytes);
    assert!(Append::decode(&append([5, 7, 8]).encode()).is_none());
    assert!((0..bytes.len()).all(|len| Request::decode(&bytes[..len]).is_none()));
    let mut rng = Rng::with_seed(0);
    let refused = (0..20_000).filter(|_| {
        let mut bytes = bytes.clone();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..bytes.len());
            bytes[at] = rng.choice([0, 1, 255, bytes[at] ^ 4]).unwrap();
        }
        Request::decode(&bytes).is_none()
    });
    assert!(refused.count() > 10_000);
}

/// Sends two messages through a wire on which `change` may alter each piece, by its number.
async fn relay(change: fn(usize, &mut Vec<u8>)) -> std::io::Result<[String; 2]> {
    let ((near, mut near_wire), (far, mut far_wire)) = (duplex(4096), duplex(4096));
    let mut pass = async |number, back: bool| {
        let (from, to) = match back {
            true => (&mut far_wire, &mut near_wire),
            false => (&mut near_wire, &mut far_wire),
        };
        let mut bytes = Vec::with_capacity(4096);
        from.read_buf(&mut bytes).await.unwrap();
        change(number, &mut bytes);
        to.write_all(&bytes).await.ok();
    };
    let (caller, callee, ()) = tokio::join!(
        Channel::open(Box::new(near), Side::Caller, b"secret"),
        Channel::open(Box::new(far), Side::Callee, b"secret"),
        async {
            pass(0, true).await;
            pass(1, false).await;
        }
    );
    let (mut caller, mut callee) = (caller?, callee?);
    for number in [2, 3] {
        caller.sender.send(&String::from("in the clear")).await?;
        pass(number, false).await;
    }
    Ok([
        callee.receiver.receive().await?,
        callee.receiver.receive().await?,
    ])
}

#[tokio::test]
async fn frames_cannot_be_read_changed_or_repeated() {
    let hidden = relay(|_, bytes| assert!(memchr::memmem::find(bytes, b"clear").is_none()));
    assert_eq!(hidden.await.unwrap(), ["in the clear"; 2]);
    let failure = async |change| relay(change).await.unwrap_err().to_string();
    let flipped = failure(|number, bytes| bytes[10] ^= u8::from(number == 3));
    assert_eq!(flipped.await, "a message was changed on its way");
    let repeated = failure(|number, bytes| {
        if number == 2 {
            bytes.extend(bytes.clone());
        }
    });
    assert_eq!(repeated.await, "a message was changed on its way");
    let other_challenge = failure(|number, bytes| bytes[20] ^= u8::from(number == 0));
    assert!(other_challenge.await.contains("same cluster-secret"));
    let newer = failure(|number, bytes| bytes[8] += u8::from(number == 1));
    assert!(newer.await.contains("speaks version 2"));
    let huge = failure(|number, bytes| bytes[3] |= u8::from(number == 2));
    assert!(huge.await.ends_with("the limit is 16384"));
}

#[test]
fn a_node_shrugs_off_http_and_malformed_writes() {
    let rig = Rig::of_three();
    let client = rig.net.bind(9, &address(9));
    let ended = rig.runtime.block_on(async {
        let mut stream = client.dial(&address(1)).await?;
        stream.write_all(b"GET / HTTP/1.1\r\n\r\n").await?;
        stream.read_to_end(&mut Vec::new()).await
    });
    assert!(ended.unwrap() <= 44, "it says no more than its greeting");

    fails_with("a forwarded write is malformed", || {
        let follower = rig.node(rig.roles()[1]);
        let garbage = Task::Propose(Commands([255; 9].into()));
        let deadline = tokio::time::Instant::now() + super::rig::ELECTION_TIMEOUT;
        let asking = requests::insist(&follower.cluster.node, garbage, deadline);
        rig.runtime.block_on(asking).map(drop)
    });
    eventually(|| rig.node(1).catch_up());
}

#[test]
fn a_piece_of_a_snapshot_that_is_empty_or_too_long_is_refused() {
    let source = open(&Arc::default(), false);
    source.get_or_create(TENANT, &batch(["a"])).unwrap();
    source.flush().unwrap();
    let (rig, checkpoint) = (Rig::of_three(), source.replica().checkpoint());
    let live = rig.node(1);
    let (node, raft) = (&live.cluster.node, live.cluster.node.raft().unwrap());
    for is_empty in [true, false] {
        let (received, file) = rig.runtime.block_on(async {
            let (near, far) = duplex(4096);
            let (caller, callee) = tokio::join!(
                Channel::open(Box::new(near), Side::Caller, b"secret"),
                Channel::open(Box::new(far), Side::Callee, b"secret"),
            );
            let (mut caller, callee) = (caller.unwrap(), callee.unwrap());
            let send = async {
                let offer = Offer {
                    vote: Vote::new_committed(2, NodeId::from(2)),
                    manifest: checkpoint.manifest().encode(),
                };
                caller.sender.send(&offer).await.unwrap();
                let missing: Result<Missing, String> = caller.receiver.receive().await.unwrap();
                let (file, range) = missing.unwrap().remove(0);
                let len = if is_empty { 0 } else { range.end + 1 };
                let piece: Piece = vec![0; len as usize];
                caller.sender.send(&piece).await.unwrap();
                file
            };
            tokio::join!(snapshot::receive(node, raft, callee), send)
        });
        let expected = format!("a piece of {file} is empty or too long");
        assert_eq!(received.unwrap_err().to_string(), expected);
    }
    assert_eq!(live.cluster.report().snapshot_bytes_received, 0);
}

/// 256 callers that node 1 has greeted and that say nothing, and one more.
async fn fill_the_port(rig: &Rig) -> (Vec<Connection>, Connection) {
    let (client, address, mut silent) = (rig.net.bind(9, &address(9)), address(1), Vec::new());
    for _ in 0..256 {
        let mut caller = client.dial(&address).await.unwrap();
        caller.read_exact(&mut [0; 44]).await.unwrap();
        silent.push(caller);
    }
    (silent, client.dial(&address).await.unwrap())
}

#[test]
fn the_257th_stranger_waits_until_another_hangs_up() {
    let (rig, mut patient) = (Rig::new(), config(1, &[1, 2, 3]));
    patient.election_timeout = Duration::from_secs(60);
    rig.start_with(1, patient).unwrap();
    let test = async {
        let (mut silent, mut last) = fill_the_port(&rig).await;
        let early = tokio::time::timeout(Duration::from_millis(200), last.read_u8());
        assert!(early.await.is_err());
        silent.pop();
        assert_eq!(last.read_u8().await.unwrap(), b'L');
    };
    // Sooner than the node would give any of them up.
    let test = async { tokio::time::timeout(Duration::from_secs(120), test).await };
    rig.runtime.block_on(test).unwrap();
}

#[test]
fn silent_strangers_keep_the_port_only_for_four_election_timeouts() {
    let (rig, began) = (Rig::new(), Instant::now());
    rig.start(1);
    rig.runtime.block_on(async {
        let (silent, mut last) = fill_the_port(&rig).await;
        assert_eq!(last.read_u8().await.unwrap(), b'L');
        assert!(began.elapsed() >= super::rig::ELECTION_TIMEOUT * 4);
        for mut caller in silent {
            assert_eq!(caller.read(&mut [0]).await.unwrap(), 0);
        }
    });
}

#[test]
fn bad_settings_are_named() {
    let refusal = |peers: &str, secret: Option<&str>| {
        let config = Config::new(1, &Vec::from_iter(peers.split(',').map(String::from)));
        let secret = secret.map(String::from);
        let checked = config.and_then(|config| Config { secret, ..config }.check());
        checked.map_or_else(|error| error.to_string(), |listen| listen.to_string())
    };
    for (peers, secret, words) in [
        ("1=127.0.0.1:1, 2 = [::1]:2", None, "127.0.0.1:1"),
        ("1=0.0.0.0:1", Some("0123456789abcdef"), "0.0.0.0:1"),
        ("1=0.0.0.0:1", None, "could act as a node"),
        ("1=0.0.0.0:1", Some(""), "at least 16 bytes"),
        ("2=a:1", None, "must list this node too"),
        ("1=a:1,1=b:1", None, "node 1 twice"),
        ("1=a:1,2=a:1", None, "a:1 twice"),
        ("a:1", None, "is no peer"),
        ("1=a", None, "is no peer"),
        ("1=a:0", None, "is no peer"),
        ("1=http://a:1", None, "is no peer"),
    ] {
        let said = refusal(peers, secret);
        assert!(said.contains(words), "{peers}: {said}");
    }
}
