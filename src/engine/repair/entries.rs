//! Finds the log entries to replay, and those that are lost.

use std::collections::BTreeMap;

use labeldex_format::command::Command;
use labeldex_format::log::{self, Entry, HEADER_LEN, Position, Stretch};
use labeldex_format::verify::Remark;
use labeldex_format::{FileName, Manifest};

use super::{Account, Choices, Loss, Plan};

pub(super) struct Entries<'a> {
    /// In order, with gaps only if later entries are kept.
    pub sound: Vec<(Position, Vec<Command<'a>>)>,
    /// The index of the first that the segments lack.
    pub first: u64,
    /// Beyond every index that a file names.
    pub end: u64,
    pub last_term: u64,
    /// Whether nothing suggests that there were more.
    pub is_complete: bool,
}

/// The entries of all logs.
#[derive(Default)]
struct Found<'a> {
    entries: BTreeMap<u64, Entry<'a>>,
    /// Whether the newest log is missing, or ends with damage.
    has_open_end: bool,
    is_torn: bool,
}

impl<'a> Found<'a> {
    fn add(&mut self, plan: &Plan, first_index: u64, bytes: &'a [u8]) {
        // A member's later log overrules an earlier one from where it starts.
        self.entries.split_off(&first_index);
        (self.has_open_end, self.is_torn) = (bytes.len() < HEADER_LEN, false);
        let file = FileName::Log(first_index).to_string();
        let is_faulty = |offset: usize| {
            let mut faults = plan.faults.iter().map(|fault| &fault.damage);
            faults.any(|damage| damage.offset() == offset as u64 && damage.file() == file)
        };
        for stretch in log::scan(&file, bytes) {
            match stretch {
                Stretch::Frame(extent, entries) if !is_faulty(extent.start) => {
                    let indexed = entries.into_iter().map(|e| (e.position.index, e));
                    let possible = first_index..1 << 62;
                    (self.entries).extend(indexed.filter(|(index, _)| possible.contains(index)));
                    self.has_open_end = false;
                }
                Stretch::Frame(..) | Stretch::Damaged(..) => self.has_open_end = true,
                Stretch::TornTail(_) => self.is_torn = true,
            }
        }
    }
}

impl<'a> Entries<'a> {
    pub fn read(
        plan: &'a Plan,
        manifest: Option<&Manifest>,
        choices: Choices,
        account: &mut Account,
    ) -> Self {
        let mut found = Found {
            has_open_end: !plan.files.contains_key(&FileName::Backup),
            ..Found::default()
        };
        let (mut first, mut end) = (manifest.map(|manifest| manifest.applied.index + 1), 1);
        for (&name, bytes) in &plan.files {
            if let FileName::Log(index @ ..0x4000_0000_0000_0000) = name
                && !plan.remarks.contains(&Remark::Unused(name))
            {
                first.get_or_insert(index);
                end = index;
                found.add(plan, index, bytes.as_ref());
            }
        }
        let last = found.entries.values().next_back().map(|last| last.position);
        let first = first.unwrap_or(1);
        let end = end.max(first).max(last.map_or(0, |last| last.index + 1));
        // The other members may have had later entries.
        let is_member = plan.files.contains_key(&FileName::Member);
        let mut entries = Self {
            sound: Vec::new(),
            first,
            end,
            last_term: last.map_or(0, |last| last.term),
            is_complete: !found.has_open_end && !found.is_torn && !is_member,
        };
        // A member that was installing a snapshot may have a log that the snapshot overrules.
        let is_overruled = manifest.is_some_and(|Manifest { applied, .. }| {
            (found.entries.get(&applied.index)).is_some_and(|entry| entry.position != *applied)
        });
        if !is_overruled {
            entries.choose(found, choices, account);
        }
        entries
    }

    fn choose(&mut self, mut found: Found<'a>, choices: Choices, account: &mut Account) {
        let (mut next, mut gaps) = (self.first, Vec::new());
        for (index, entry) in found.entries.split_off(&self.first) {
            if let Some(commands) = Command::decode_all(entry.commands) {
                gaps.push(std::mem::replace(&mut next, index + 1)..index);
                self.sound.push((entry.position, commands));
            }
        }
        gaps.push(
            next..if found.has_open_end {
                u64::MAX
            } else {
                self.end
            },
        );
        gaps.retain(|gap| !gap.is_empty());
        let Some(cut) = gaps.first().map(|gap| gap.start) else {
            return;
        };
        self.is_complete = false;
        account.losses.extend(gaps.into_iter().map(Loss::Entries));
        if choices.keep_later_entries {
            return;
        }
        account.step(format!("Cut the log before entry {cut}"));
        let place = self.sound.partition_point(|entry| entry.0.index < cut);
        let later = self.sound.split_off(place);
        let (mut rows, mut deletes) = (0, 0);
        for command in later.iter().flat_map(|(_, commands)| commands) {
            match command {
                Command::Create(new) => rows += new.rows.len() as u64,
                Command::Delete { ids, .. } => deletes += ids.len(),
                _ => {}
            }
        }
        account
            .losses
            .extend(later.first().map(|(first, _)| Loss::Cut {
                entries: first.index..next,
                rows,
                deletes,
            }));
    }
}
