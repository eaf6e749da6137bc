//! The cluster's target of `tools/fuzz`.

use openraft::raft::VoteResponse;

use super::disk::Member;
use super::message::{Append, Appended, Hello, Missing, Offer, Progress};
use super::message::{Request, Verdict, Welcome};
use super::types::{Membership, Types};
use super::wire::Wire;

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
