//! What a client was told, and so what every node must answer.
//!
//! Items are written and deleted in groups. Each has a name that says which it is.

use std::collections::BTreeMap;
use std::fmt;

use super::clients::LANES;

pub const NEVER: i64 = i64::MAX;
const PREFIX: &str = "item_";

/// Of one width, since rows that grow longer would pass for a leak.
pub fn group_name(group: u64) -> String {
    format!("{group:07}")
}

pub fn item_name(group: u64, item: u32) -> String {
    format!("{PREFIX}{}_{item}", group_name(group))
}

/// The group and the number of each item that `text` names, whatever its syntax.
fn items_in(text: &str) -> impl Iterator<Item = (u64, u32)> {
    text.split(PREFIX).skip(1).map(|rest| {
        let mut numbers = rest.split(|c: char| !c.is_ascii_digit());
        let mut next = || numbers.next().and_then(|digits| digits.parse().ok());
        let (group, item) = next().zip(next()).expect("an item's name");
        (group, item as u32)
    })
}

struct Group {
    /// Whether it must be there. If not, it may be, but only whole.
    is_owed: bool,
    /// After this time, retention may take any of it.
    expires: i64,
    /// A write that got no answer can take effect at any later time.
    may_return: bool,
    /// Whether the latest audit found any of it.
    was_found: bool,
}

/// A group that is not listed must be absent.
#[derive(Default)]
pub struct Ledger {
    group_size: u32,
    groups: BTreeMap<u64, Group>,
    pub writes: u64,
    pub unanswered: u64,
    pub deleted: u64,
    pub expired: u64,
    audits: u64,
}

impl Ledger {
    pub fn new(group_size: u32) -> Self {
        assert!(group_size <= u64::BITS);
        Self {
            group_size,
            ..Self::default()
        }
    }

    pub fn wrote(&mut self, group: u64, expires: i64, is_acknowledged: bool) {
        let group = self.groups.entry(group).or_insert(Group {
            is_owed: false,
            expires,
            may_return: false,
            was_found: true,
        });
        if is_acknowledged {
            (group.is_owed, group.expires) = (true, expires);
            self.writes += 1;
        } else {
            group.may_return = true;
            self.unanswered += 1;
        }
    }

    pub fn deleted(&mut self, number: u64, is_acknowledged: bool) {
        self.deleted += u64::from(is_acknowledged);
        self.unanswered += u64::from(!is_acknowledged);
        match self.groups.get_mut(&number) {
            Some(group) if group.may_return || !is_acknowledged => group.is_owed = false,
            _ => _ = self.groups.remove(&number),
        }
    }

    /// Checks a listing of one lane, which had arrived by `now`.
    pub fn audit(&mut self, lane: u64, listing: &str, now: i64) -> Result<(), String> {
        let mut found = BTreeMap::<u64, u64>::new();
        for (group, item) in items_in(listing) {
            let items = found.entry(group).or_default();
            if item >= self.group_size || *items >> item & 1 == 1 {
                return Err(format!("{} is one too many", item_name(group, item)));
            }
            *items |= 1 << item;
        }
        let mut expired = Vec::new();
        for (&number, group) in (self.groups.iter_mut()).filter(|(n, _)| *n % LANES == lane) {
            let count = found.remove(&number).map_or(0, u64::count_ones);
            group.was_found = count > 0;
            if now > group.expires {
                expired.extend((count == 0 && !group.may_return).then_some(number));
            } else if count < self.group_size && (count > 0 || group.is_owed) {
                let size = self.group_size;
                return Err(format!("group {number} has {count} of its {size} items"));
            }
        }
        if let Some(number) = found.keys().next() {
            return Err(format!("group {number} should be absent"));
        }
        self.groups.retain(|number, _| !expired.contains(number));
        self.expired += expired.len() as u64;
        self.audits += 1;
        Ok(())
    }

    /// Whether the latest audits found nothing that retention is to take.
    pub fn is_clear(&self) -> bool {
        (self.groups.values()).all(|group| group.expires == NEVER || !group.was_found)
    }
}

impl fmt::Display for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lasting = (self.groups.values()).filter(|g| g.is_owed && g.expires == NEVER);
        write!(
            f,
            "{} writes of {}, {} deletes, {} expired, {} kept, {} calls unanswered, {} audits",
            self.writes,
            self.group_size,
            self.deleted,
            self.expired,
            lasting.count(),
            self.unanswered,
            self.audits,
        )
    }
}

#[test]
fn an_audit_allows_only_what_the_answers_left_open() {
    type Story = fn(&mut Ledger);
    let (whole, half, twice) = (
        "item_0_0 item_0_1",
        "item_0_1",
        "item_0_0 item_0_1 item_0_1",
    );
    let stories: [(Story, &[&str]); 8] = [
        (|_| {}, &[""]),
        (|own| own.wrote(0, 10, true), &[whole]),
        (|own| own.wrote(0, 10, false), &[whole, ""]),
        (|own| own.wrote(0, 9, true), &[whole, half, ""]),
        (
            |own| {
                own.wrote(0, NEVER, true);
                own.deleted(0, true);
            },
            &[""],
        ),
        (
            |own| {
                own.wrote(0, NEVER, true);
                own.deleted(0, false);
            },
            &[whole, ""],
        ),
        (
            |own| {
                own.wrote(0, NEVER, false);
                own.deleted(0, true);
            },
            &[whole, ""],
        ),
        (
            |own| {
                own.wrote(0, 9, true);
                own.audit(0, "", 10).unwrap();
            },
            &[""],
        ),
    ];
    for (at, (story, allowed)) in stories.into_iter().enumerate() {
        for listing in [whole, half, twice, ""] {
            let mut ledger = Ledger::new(2);
            story(&mut ledger);
            let passes = ledger.audit(0, listing, 10).is_ok();
            assert_eq!(passes, allowed.contains(&listing), "{at}: {listing:?}");
        }
    }
}
