//! Keeps each org within its limit of definitions, even against concurrent writes.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::Limit;
use crate::engine::Snapshot;
use crate::error::Result;
use crate::metrics::row::{Contents, Space};
use crate::query::{Selection, Selector};

/// By org. One without a limit has `None`.
#[derive(Default)]
pub(super) struct Rooms(BTreeMap<u32, Option<Room>>);

struct Room {
    /// How many more definitions the org may have.
    left: u64,
    is_used: bool,
}

impl Room {
    fn within(most: u64, snapshot: &Snapshot, org: u32) -> Result<Self> {
        let (mut left, is_used) = (most, false);
        for contents in Contents::DEFINITIONS {
            let space = Space::new(org, contents).name();
            left = left.saturating_sub(Selection::new(snapshot, &space, &Selector::all()).count()?);
        }
        Ok(Self { left, is_used })
    }
}

impl Rooms {
    /// Takes the room for one, if there is any.
    #[inline]
    pub fn take(&mut self, snapshot: &Snapshot, org: u32, limit: Limit<'_>) -> Result<bool> {
        let room = match self.0.entry(org) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                let room = limit(org).map(|most| Room::within(most, snapshot, org));
                unknown.insert(room.transpose()?)
            }
        };
        Ok(match room {
            Some(Room { left: 0, .. }) => false,
            Some(room) => {
                (room.left, room.is_used) = (room.left - 1, true);
                true
            }
            None => true,
        })
    }

    /// Spaces, each with an id that no row of it may have reached when the write is applied.
    ///
    /// Ids count up from the snapshot's `next_id`, so below this one other writes cannot have made
    /// more definitions than were left over. Far from the limit, no write is ever in the way.
    pub fn guards(&self, next_id: u64) -> impl Iterator<Item = (Vec<u8>, u64)> {
        let used = (self.0.iter())
            .filter_map(|(&org, room)| Some((org, room.as_ref().filter(|room| room.is_used)?)));
        used.flat_map(move |(org, room)| {
            let first_beyond = next_id.saturating_add(room.left);
            Contents::DEFINITIONS.map(|contents| (Space::new(org, contents).name(), first_beyond))
        })
    }
}
