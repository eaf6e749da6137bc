//! The cluster's targets of `tools/fuzz`. They open no socket.

#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

use std::pin::pin;

use futures_util::FutureExt;
use openraft::raft::VoteResponse;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

use super::channel::{Channel, Side};
use super::disk::Member;
use super::message::{Append, Appended, Hello, Missing, Offer, Progress};
use super::message::{Request, Verdict, Welcome};
use super::types::{Membership, Types};
use super::wire::Wire;
use crate::fuzz::change;

/// Reads the input as each thing that a node receives or stores.
pub(crate) fn messages(input: &[u8]) -> bool {
    let accepted = [
        round_trips::<Hello>(input),
        round_trips::<Result<Welcome, String>>(input),
        round_trips::<Request>(input),
        round_trips::<Append>(input),
        round_trips::<Appended>(input),
        round_trips::<VoteResponse<Types>>(input),
        round_trips::<Verdict>(input),
        round_trips::<Offer>(input),
        round_trips::<Missing>(input),
        round_trips::<Progress>(input),
        round_trips::<Member>(input),
        round_trips::<Membership>(input),
    ];
    accepted.contains(&true)
}

/// Sets may come in any order, so it is the second encoding that must match the first.
fn round_trips<T: Wire>(input: &[u8]) -> bool {
    let Some(bytes) = T::decode(input).map(|message| message.encode()) else {
        return false;
    };
    assert_eq!(T::decode(&bytes).map(|again| again.encode()), Some(bytes));
    true
}

/// A count of edits, five bytes for each, and a message on each line. The edits are made to all
/// that a caller sends, and the callee must get exactly the messages before the first that changed.
pub(crate) fn channel(input: &[u8]) -> bool {
    const ROOM: usize = 1 << 20;
    // Even the first frame has room for this much.
    let Some((count, rest)) = input[..input.len().min(8 << 10)].split_first() else {
        return false;
    };
    let (edits, lines) = rest.split_at(rest.len().min(usize::from(count % 4) * 5));
    let messages = Vec::from_iter(lines.split(|&byte| byte == b'\n').map(Vec::from));

    let ((near, mut near_wire), (far, mut far_wire)) = (duplex(ROOM), duplex(ROOM));
    let mut callee = pin!(Channel::open(Box::new(far), Side::Callee, b"secret"));
    assert!(callee.as_mut().now_or_never().is_none());
    let mut greeting = Vec::new();
    take_all(&mut far_wire, &mut greeting);
    at_once(near_wire.write_all(&greeting)).unwrap();
    let mut caller = at_once(Channel::open(Box::new(near), Side::Caller, b"secret")).unwrap();
    let (mut sent, mut ends) = (Vec::new(), Vec::new());
    for message in &messages {
        at_once(caller.sender.send(message)).unwrap();
        take_all(&mut near_wire, &mut sent);
        ends.push(sent.len());
    }

    let mut arriving = sent.clone();
    for &[low, high, kind, value, len] in edits.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % (arriving.len() + 1);
        let stretch = at..arriving.len().min(at + usize::from(len));
        match kind / 8 % 4 {
            0 => change(&mut arriving, at, kind, value),
            1 => arriving.truncate(at),
            2 => _ = arriving.drain(stretch),
            _ => arriving.extend_from_within(stretch),
        }
    }
    at_once(far_wire.write_all(&arriving)).unwrap();
    at_once(far_wire.shutdown()).unwrap();
    let mut received = Vec::new();
    if let Ok(mut callee) = at_once(callee) {
        while let Ok(message) = at_once(callee.receiver.receive::<Vec<u8>>()) {
            received.push(message);
        }
    }
    let unchanged = sent
        .iter()
        .zip(&arriving)
        .take_while(|(a, b)| a == b)
        .count();
    assert_eq!(
        received,
        messages[..ends.partition_point(|&end| end <= unchanged)]
    );
    !received.is_empty()
}

/// Nothing may wait for bytes that are there, or for more once the other side has hung up.
fn at_once<T>(work: impl Future<Output = T>) -> T {
    work.now_or_never().unwrap()
}

fn take_all(wire: &mut DuplexStream, bytes: &mut Vec<u8>) {
    assert!(wire.read_to_end(bytes).now_or_never().is_none());
}
