//! Checks one log.

use super::{Faults, rules};
use crate::command::{Command, NewRows};
use crate::log::{self, Entry, Stretch};
use crate::{Damage, SpaceName, key};

/// How a log ends.
#[derive(Clone, Copy)]
pub(super) struct End {
    /// The index after its last entry, unless damage hides that.
    pub next_index: Option<u64>,
    /// Where its torn tail starts, or else its length.
    pub intact_len: usize,
}

pub(super) fn check(file: &str, first_index: u64, bytes: &[u8], faults: &mut Faults) -> End {
    let stated = faults.check("header", log::first_index(file, bytes));
    if let Some(stated) = stated {
        faults.check("header", log::check_name(file, stated, first_index));
    }
    let mut end = End {
        next_index: stated,
        intact_len: bytes.len(),
    };
    for stretch in log::scan(file, bytes) {
        match stretch {
            Stretch::Frame(extent, entries) => {
                for entry in entries {
                    if let Err(cause) = check_entry(&entry, end.next_index) {
                        let part = format!("entry {}", entry.position.index);
                        faults.add(part, Damage::new(file, extent.start, cause));
                    }
                    end.next_index = entry.position.index.checked_add(1);
                }
            }
            Stretch::Damaged(_, damage) => {
                faults.add("frame", damage);
                end.next_index = None;
            }
            Stretch::TornTail(extent) => end.intact_len = extent.start,
        }
    }
    end
}

fn check_entry(entry: &Entry<'_>, expected: Option<u64>) -> Result<(), String> {
    if let Some(expected) = expected.filter(|&index| index != entry.position.index) {
        return Err(format!("it stands where entry {expected} should"));
    }
    let commands = Command::decode_all(entry.commands).ok_or("malformed command")?;
    commands.iter().try_for_each(|command| match command {
        Command::Create(new) => check_rows(new),
        _ => Ok(()),
    })
}

fn check_rows(new: &NewRows<'_>) -> Result<(), String> {
    let (mut key, mut terms) = (Vec::new(), Vec::new());
    for (number, row) in new.rows.iter().enumerate() {
        terms.clear();
        terms.extend(new.terms_of(row));
        // A second name would not show in the key, whose strings it only shifts.
        let has_two_names = terms.get(1).is_some_and(|term| term.0 == key::NAME_LABEL);
        if has_two_names || !terms.is_sorted_by(|a, b| a < b) {
            return Err(format!("the labels of new row {number} are out of order"));
        }
        key.clear();
        new.put_key(row, &mut key);
        if key::hash(&key) != row.key_hash {
            return Err(format!("new row {number} has another key's hash"));
        }
        rules::row(new.space, &terms, row.payload)
            .map_err(|cause| format!("new row {number}, of {}: {cause}", SpaceName(new.space)))?;
    }
    Ok(())
}
