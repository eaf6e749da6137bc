//! What one series may do if there is a single copy of it, and a checker of histories against that.

use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};

#[derive(Clone, Copy, Debug)]
pub(super) enum Op {
    /// The id, and whether the series was new. `None` is an unknown fate.
    Write(Option<(u64, bool)>),
    /// Whether it existed.
    Delete(Option<bool>),
    Read(Option<u64>),
}

impl Op {
    pub fn is_unknown(self) -> bool {
        matches!(self, Self::Write(None) | Self::Delete(None))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum State {
    /// Its next id will be above this one.
    Absent(u64),
    Present(u64),
    /// Created by a write that got no answer, with an id above this one.
    Unseen(u64),
}

#[derive(Clone)]
pub(super) struct OneSeries;

impl Model for OneSeries {
    type State = State;
    type Op = Op;
    type Metadata = ();

    fn init() -> State {
        State::Absent(0)
    }

    fn step(&state: &State, &op: &Op) -> (bool, State) {
        use State::{Absent, Present, Unseen};
        match (state, op) {
            (Absent(last), Op::Write(Some((id, true)))) => (id > last, Present(id)),
            (Absent(last), Op::Write(None)) => (true, Unseen(last)),
            (Absent(_), Op::Delete(None | Some(false)) | Op::Read(None)) => (true, state),
            (Absent(_), _) => (false, state),
            (Present(own), Op::Write(Some((id, false))) | Op::Read(Some(id))) => (id == own, state),
            (Unseen(last), Op::Write(Some((id, false))) | Op::Read(Some(id))) => {
                (id > last, Present(id))
            }
            (Present(id) | Unseen(id), Op::Delete(None | Some(true))) => (true, Absent(id)),
            (_, Op::Write(None)) => (true, state),
            _ => (false, state),
        }
    }
}

/// An operation with an unknown fate never returns: it may take effect at any later time, or after
/// all others, which is to say never.
pub(super) fn operation(op: Op, called: i64, returned: i64) -> Operation<OneSeries> {
    Operation {
        client_id: None,
        call_time: called,
        return_time: if op.is_unknown() { i64::MAX } else { returned },
        op,
        metadata: None,
    }
}

pub(super) fn check(history: &[Operation<OneSeries>]) -> CheckResult {
    check_operations_timeout(history, Duration::from_secs(60))
}

#[test]
fn the_model_allows_a_late_write_once() {
    let verdict = |ops: &[Op]| {
        let timed = (0..)
            .zip(ops)
            .map(|(n, &op)| operation(op, 2 * n, 2 * n + 1));
        check(&Vec::from_iter(timed))
    };
    let (lost, delete) = (Op::Write(None), Op::Delete(Some(true)));
    let late = [lost, Op::Read(None), Op::Read(Some(1)), delete];
    assert_eq!(verdict(&late), CheckResult::Ok);
    let twice = [lost, Op::Read(Some(1)), delete, Op::Read(Some(2))];
    assert_eq!(verdict(&twice), CheckResult::Illegal);
    let forgotten = [Op::Write(Some((1, true))), Op::Read(None)];
    assert_eq!(verdict(&forgotten), CheckResult::Illegal);
}
