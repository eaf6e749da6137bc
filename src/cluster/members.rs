//! The leader's changes to who is in the cluster, who votes and who leads.
//!
//! Adding a node only records its seat. [`reconcile`] does the rest, so a change that one leader
//! began is finished by the next.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use openraft::{ChangeMembers, Instant, Precondition};
use tokio::time::{sleep, timeout};

use super::leading::{CHANGE_UNDER_WAY, refusal_of};
use super::message::{Change, Done, Refusal, Standing, Verdict, Welcome};
use super::node::{Node, metrics};
use super::types::{Metrics, NodeId, Raft, Seat, index_of, name_of};

type Outcome = Result<(), Refusal>;

/// The leader's view of the members at one moment.
pub(super) struct View<'a> {
    node: &'a Node,
    raft: &'a Raft,
    pub metrics: Metrics,
}

impl<'a> View<'a> {
    pub fn of(node: &'a Node, raft: &'a Raft) -> Self {
        let metrics = metrics(raft);
        Self {
            node,
            raft,
            metrics,
        }
    }

    pub fn seats(&self) -> impl Iterator<Item = (NodeId, &Seat)> {
        (self.metrics.membership_config.nodes()).map(|(id, seat)| (*id, seat))
    }

    pub fn voters(&self) -> BTreeSet<NodeId> {
        self.metrics.membership_config.voter_ids().collect()
    }

    pub fn leader(&self) -> Option<NodeId> {
        self.node.leader(self.raft).map(|(leader, _)| leader.id)
    }

    pub fn last_index(&self) -> u64 {
        self.metrics.last_log_index.map_or(0, |index| index + 1)
    }

    /// The index through which `id` is known to have the log. Only a leader knows.
    pub fn matched(&self, id: NodeId) -> Option<u64> {
        Some(index_of(*self.metrics.replication.as_ref()?.get(&id)?))
    }

    /// The time since `id` last answered, if it ever has.
    pub fn silence(&self, id: NodeId) -> Option<Duration> {
        let heard = self.metrics.heartbeat.as_ref()?.get(&id);
        match id == self.node.id {
            true => Some(Duration::ZERO),
            false => heard?.as_ref().map(|heard| heard.elapsed()),
        }
    }

    pub fn answers(&self, id: NodeId) -> bool {
        (self.silence(id)).is_some_and(|silence| silence < self.node.config.election_timeout)
    }

    /// The voter that would take over soonest, if it has the log through `index`.
    pub fn successor(&self, index: u64) -> Option<NodeId> {
        let others = self.voters().into_iter().filter(|&id| id != self.node.id);
        let able = others.filter(|&id| self.answers(id) && self.matched(id) >= Some(index));
        able.min_by_key(|&id| (std::cmp::Reverse(self.matched(id)), self.silence(id)))
    }

    fn find(&self, number: u64) -> Result<NodeId, Refusal> {
        let found = self.seats().find(|(id, _)| id.number == number);
        (found.map(|(id, _)| id))
            .ok_or_else(|| Refusal::Invalid(format!("node {number} is not a member")))
    }

    /// A change that the remaining voters could not commit would stop the cluster.
    fn check_can_spare(&self, leaving: NodeId) -> Outcome {
        let mut voters = self.voters();
        if !voters.remove(&leaving) {
            return Ok(());
        }
        if voters.is_empty() {
            let why = format!("node {leaving} is the only voter");
            return Err(Refusal::Invalid(why));
        }
        let (up, all) = (voters.iter().filter(|&&id| self.answers(id)), voters.len());
        match up.count() {
            up if up > all / 2 => Ok(()),
            up => Err(Refusal::NotNow(format!(
                "without node {leaving}, only {up} of {all} voters would be answering"
            ))),
        }
    }

    /// Fails if the members have changed since the view was taken.
    pub async fn commit(&self, steps: Vec<ChangeMembers<NodeId, Seat>>, retain: bool) -> Outcome {
        let before = *self.metrics.membership_config.log_id();
        let unchanged = Precondition::LastMembershipLogId {
            last_membership_log_id: before,
        };
        let change = ChangeMembers::Batch(steps);
        let changed = self.raft.change_membership_if(change, retain, [unchanged]);
        let late = |_| Refusal::Unknown("no majority has accepted the new members yet".into());
        let changed = timeout(self.node.config.request_timeout, changed).await;
        changed.map_err(late)?.map(drop).map_err(|error| {
            // A change of voters is two entries, and Raft refuses the second as it would the first.
            let has_begun = *metrics(self.raft).membership_config.log_id() != before;
            match refusal_of(error) {
                Refusal::NotNow(why) if has_begun => Refusal::Unknown(why),
                refusal => refusal,
            }
        })
    }

    fn without(&self, id: NodeId) -> ChangeMembers<NodeId, Seat> {
        match self.voters().contains(&id) {
            true => ChangeMembers::RemoveVoters([id].into()),
            false => ChangeMembers::RemoveNodes([id].into()),
        }
    }

    /// Gives `newcomer` a seat, in place of any other folder with its number.
    async fn seat(&self, newcomer: &Welcome, seat: Seat) -> Outcome {
        let id = newcomer.id;
        match newcomer.standing {
            Standing::HasData => {
                return Err(Refusal::Invalid(format!(
                    "node {id} holds a single node's series, which joining would overwrite: \
                     start it with an empty folder"
                )));
            }
            Standing::Member(other) if Some(other) != self.node.disk.member().cluster => {
                return Err(Refusal::Invalid(format!(
                    "node {id} belongs to another cluster, {}: start it with an empty folder",
                    name_of(other)
                )));
            }
            _ => {}
        }
        if !seat.votes {
            self.check_can_spare(id)?;
        }
        let mut steps = vec![ChangeMembers::SetNodes(BTreeMap::from([(id, seat)]))];
        for (old, seat) in self.seats() {
            if old.number == id.number && old != id {
                let there = self.node.peers.probe(old.number, &seat.address).await;
                if old == self.node.id || there.is_ok_and(|there| there.id == old) {
                    let why = format!("node {id} is already running at {}", seat.address);
                    return Err(Refusal::Invalid(why));
                }
                self.check_can_spare(old)?;
                steps.push(self.without(old));
            }
        }
        self.commit(steps, false).await
    }
}

pub(super) async fn change(node: &Node, raft: &Raft, change: Change) -> Verdict {
    let _turn = node.change_turn.lock().await;
    let view = View::of(node, raft);
    if view.metrics.membership_config.get_joint_config().len() > 1 {
        return Err(Refusal::NotNow(CHANGE_UNDER_WAY.into()));
    }
    match &change {
        Change::AddVoter(number, address) | Change::AddLearner(number, address) => {
            (node.config.check_address(address))
                .map_err(|why| Refusal::Invalid(why.to_string()))?;
            let newcomer = node.peers.probe(*number, address).await.map_err(|why| {
                Refusal::NotNow(format!("cannot reach node {number} at {address}: {why}"))
            })?;
            let (address, votes) = (address.clone(), matches!(change, Change::AddVoter(..)));
            view.seat(&newcomer, Seat { address, votes }).await?;
        }
        Change::Remove(number) => {
            let id = view.find(*number)?;
            view.check_can_spare(id)?;
            view.commit(vec![view.without(id)], false).await?;
        }
        Change::Transfer(number) => transfer(&view, *number).await?,
    }
    tracing::info!(?change, "changed the cluster");
    Ok(Done::Changed)
}

async fn transfer(view: &View<'_>, number: Option<u64>) -> Outcome {
    let to = match number.map(|number| view.find(number)).transpose()? {
        Some(to) if to == view.node.id => return Ok(()),
        Some(to) if !view.voters().contains(&to) => {
            return Err(Refusal::Invalid(format!("node {to} does not vote")));
        }
        Some(to) if !has_caught_up(view, to).await => {
            let why = format!("node {to} is behind, or does not answer");
            return Err(Refusal::NotNow(why));
        }
        Some(to) => to,
        None if view.voters().len() == 1 => {
            return Err(Refusal::Invalid("there is no other voter".into()));
        }
        None => (view.successor(index_of(view.metrics.last_applied)))
            .ok_or_else(|| Refusal::NotNow("no other voter is up to date".into()))?,
    };
    match hand_over(view.node, view.raft, to).await {
        Some(leader) if leader == to || number.is_none() => Ok(()),
        _ => Err(Refusal::NotNow(format!("node {to} did not take over"))),
    }
}

/// Returns the next leader, if there is one in time.
pub(super) async fn hand_over(node: &Node, raft: &Raft, to: NodeId) -> Option<NodeId> {
    tracing::info!(to = to.number, "handing the leadership over");
    let handing = async {
        raft.trigger().transfer_leader(to).await.ok()?;
        let has_passed = |now: &Metrics| now.current_leader.is_some_and(|id| id != node.id);
        let passed = raft.wait(None).metrics(has_passed, "hand-over").await;
        passed.ok()?.current_leader
    };
    timeout(node.config.election_timeout, handing).await.ok()?
}

/// Whether `id` gets, within a heartbeat, all that the leader had. Under load it never has all
/// that the leader has now.
async fn has_caught_up(view: &View<'_>, id: NodeId) -> bool {
    let has_it = |now: &View<'_>| now.answers(id) && now.matched(id) >= Some(view.last_index());
    has_it(view) || {
        sleep(view.node.config.heartbeat()).await;
        has_it(&View::of(view.node, view.raft))
    }
}

/// Takes one step towards the voters that the seats ask for.
pub(super) async fn reconcile(node: &Node, raft: &Raft) -> Outcome {
    let _turn = node.change_turn.lock().await;
    let view = View::of(node, raft);
    if let [old, new] = &view.metrics.membership_config.get_joint_config()[..] {
        // Those who stop voting stay if their seats say so.
        let stays = |(id, seat): (NodeId, &Seat)| !seat.votes && old.contains(&id);
        let finish = vec![ChangeMembers::ReplaceAllVoters(new.clone())];
        return view.commit(finish, view.seats().any(stays)).await;
    }
    let voters = view.voters();
    for (id, seat) in view.seats() {
        let step = match (seat.votes, voters.contains(&id)) {
            (true, false) if has_caught_up(&view, id).await => {
                ChangeMembers::AddVoterIds([id].into())
            }
            (false, true) if view.check_can_spare(id).is_ok() => {
                ChangeMembers::RemoveVoters([id].into())
            }
            _ => continue,
        };
        view.commit(vec![step], true).await?;
        tracing::info!(node = id.number, votes = seat.votes, "changed the voters");
        return Ok(());
    }
    Ok(())
}

/// Gives the seat of a member that cannot be dialled to another folder that answers in its place.
pub(super) async fn replace_lost_folders(node: &Node, raft: &Raft) -> Outcome {
    let view = View::of(node, raft);
    for (id, seat) in view.seats() {
        if node.peers.failure(id).is_some()
            && let Ok(there) = node.peers.probe(id.number, &seat.address).await
            && there.id != id
        {
            let _turn = node.change_turn.lock().await;
            match view.seat(&there, seat.clone()).await {
                // The failure to dial it has been logged, and says the same.
                Err(Refusal::Invalid(_)) => continue,
                outcome => outcome?,
            }
            let message = "a node came back with another folder; it catches up as a new member";
            tracing::warn!(node = id.number, "{message}");
            return Ok(());
        }
    }
    Ok(())
}
