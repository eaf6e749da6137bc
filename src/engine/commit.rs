//! Group commit: whoever holds the log writes every waiting entry with one sync, then applies them.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use labeldex_format::command::Command;
use labeldex_format::log::{Entry, MAX_ENTRY_LEN, Position};
use parking_lot::Mutex;

use super::Core;
use super::log::LogWriter;
use super::state::Outcome;
use crate::error::{Error, ErrorKind, Result};

/// With this many heads waiting, a writer flushes one before it fills another.
const MAX_FROZEN_HEADS: usize = 2;
/// With more segments than this while a merge runs, writers pause to let it catch up.
const SEGMENTS_BEFORE_SLOWING: usize = 48;
const PAUSE_PER_EXTRA_SEGMENT: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Gets an entry's commands committed, and returns once they are applied here too.
pub(crate) type Proposer = Box<dyn Fn(Vec<u8>) -> Result<Outcome> + Send + Sync>;

pub(super) struct Request {
    commands: Vec<u8>,
    outcome: Mutex<Option<Result<Outcome>>>,
}

impl Core {
    /// Makes `commands` durable, and applies them together.
    pub(crate) fn commit(&self, commands: &[Command<'_>]) -> Result<Outcome> {
        self.check_writable()?;
        let mut bytes = Vec::new();
        commands.iter().for_each(|command| command.put(&mut bytes));
        if bytes.len() > MAX_ENTRY_LEN {
            let message = format!("the write takes {} bytes; the limit is 1 GiB", bytes.len());
            return Err(Error::new(ErrorKind::LimitExceeded, message));
        }
        if self.is_member() {
            let not_yet = || {
                let message = "this node has not joined its cluster yet";
                Error::new(ErrorKind::Unavailable, message)
            };
            return self.proposer.get().ok_or_else(not_yet)?(bytes);
        }
        let request = Arc::new(Request {
            commands: bytes,
            outcome: Mutex::new(None),
        });
        self.waiting.lock().push_back(request.clone());
        loop {
            let _turn = self.write_turn.lock();
            if let Some(outcome) = request.outcome.lock().take() {
                return outcome;
            }
            let room = self.make_room();
            let group = self.take_group();
            if let Err(error) = room.and_then(|()| self.write_group(&group)) {
                for request in group {
                    *request.outcome.lock() = Some(Err(error.clone()));
                }
            }
            if let Some(outcome) = request.outcome.lock().take() {
                return outcome;
            }
        }
    }

    pub(crate) fn is_member(&self) -> bool {
        self.is_member.load(Ordering::Acquire)
    }

    /// The log, unless a cluster decides where its files start and when they go.
    pub(super) fn own_log(&self) -> Option<&Mutex<LogWriter>> {
        self.log.as_ref().filter(|_| !self.is_member())
    }

    fn take_group(&self) -> Vec<Arc<Request>> {
        let mut waiting = self.waiting.lock();
        let mut total = 0;
        let fitting = waiting.iter().take_while(|request| {
            let fits = total < self.config.head_size;
            total += request.commands.len();
            fits
        });
        let count = fitting.count();
        waiting.drain(..count).collect()
    }

    fn write_group(&self, group: &[Arc<Request>]) -> Result<()> {
        let decoded = group
            .iter()
            .map(|request| Command::decode_all(&request.commands));
        let decoded: Vec<_> = decoded
            .collect::<Option<_>>()
            .ok_or_else(|| Error::invalid("a command is malformed"))?;
        let Position { term, index } = self.state.lock().applied;
        let entries = group.iter().zip(index + 1..).map(|(request, index)| Entry {
            position: Position { term, index },
            commands: &request.commands,
        });
        if let Some(log) = &self.log {
            log.lock().append(entries.clone())?;
        }
        let mut state = self.state.lock();
        for ((entry, commands), request) in entries.zip(&decoded).zip(group) {
            let outcome = state.apply(entry.position, entry.commands.len(), commands)?;
            *request.outcome.lock() = Some(Ok(outcome));
        }
        self.publish(&state);
        Ok(())
    }

    /// Freezes a full head. This is where a writer waits when flushing or merging is behind.
    pub(super) fn make_room(&self) -> Result<()> {
        let (is_due, frozen) = {
            let state = self.state.lock();
            state.check()?;
            (
                state.is_due_to_freeze(self.config.head_size),
                state
                    .frozen
                    .front()
                    .map(|f| (f.applied, state.frozen.len())),
            )
        };
        let must_rotate = self
            .own_log()
            .is_some_and(|log| log.lock().has_unfinished_start());
        if !is_due && !must_rotate {
            return Ok(());
        }
        if let Some((oldest, MAX_FROZEN_HEADS..)) = frozen {
            self.flush_through(oldest.index)?;
        }
        if self.merge_turn.is_locked() {
            let extra = self
                .snapshot()
                .parts
                .len()
                .saturating_sub(SEGMENTS_BEFORE_SLOWING);
            std::thread::sleep((PAUSE_PER_EXTRA_SEGMENT * extra as u32).min(LONGEST_PAUSE));
        }
        self.freeze().map(drop)
    }

    /// Freezes the head if anything has been written to it, and returns the index of the last
    /// entry. The caller holds the turn to write.
    pub(super) fn freeze(&self) -> Result<u64> {
        let (last, bytes) = {
            let state = self.state.lock();
            state.check()?;
            (state.applied.index, state.unfrozen_bytes())
        };
        if bytes > 0 {
            if let Some(log) = self.own_log() {
                log.lock().start_file(last + 1)?;
            }
            let mut state = self.state.lock();
            state.freeze();
            self.publish(&state);
            self.flusher.wake();
        }
        Ok(last)
    }
}

#[cfg(test)]
impl Core {
    /// Keeps writes waiting, after their look-ups, until the guard is dropped.
    pub(crate) fn hold_writes(&self) -> impl Sized {
        self.write_turn.lock()
    }

    pub(crate) fn waiting_writes(&self) -> usize {
        self.waiting.lock().len()
    }
}
