//! Shows how far an import has come: as a bar on a terminal, else as a line now and then.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use indicatif::ProgressBar;

use crate::cli::output::{grouped, note, progress_bar};

/// How long a log goes without a line.
const LINE_INTERVAL: Duration = Duration::from_secs(10);

/// Threads share it by reference. Dropping it clears the bar.
pub(super) struct Progress {
    bar: ProgressBar,
    things: &'static str,
    read: AtomicU64,
    lines: AtomicU64,
}

impl Progress {
    /// `things` is what is read, in the plural. `work` is the size of the whole job, if it is
    /// known, in any unit: bytes, say, or token ranges.
    pub(super) fn new(things: &'static str, work: Option<u64>) -> Self {
        let template = match work {
            Some(_) => "{wide_bar} {percent}%, {msg}, {eta} left",
            None => "{spinner} {msg}, {elapsed}",
        };
        let bar = progress_bar(work, template).with_message(format!("0 {things}"));
        Self {
            bar,
            things,
            read: AtomicU64::new(0),
            lines: AtomicU64::new(0),
        }
    }

    /// Records that `work` more of the job is done, and `read` more things were read. Call it for
    /// a batch, not for each thing.
    pub(super) fn advance(&self, work: u64, read: u64) {
        let read = self.read.fetch_add(read, Relaxed) + read;
        self.bar.inc(work);
        if !self.bar.is_hidden() {
            return self.bar.set_message(self.count(read));
        }
        let due = self.bar.elapsed().as_secs() / LINE_INTERVAL.as_secs();
        if self.lines.fetch_max(due, Relaxed) < due {
            note(self.line(read));
        }
    }

    /// Writes a remark to stderr, above the bar.
    pub(super) fn note(&self, remark: impl Display) {
        self.bar.suspend(|| note(remark));
    }

    fn count(&self, read: u64) -> String {
        format!("{} {}", grouped(read), self.things)
    }

    fn line(&self, read: u64) -> String {
        let done = u128::from(self.bar.position()) * 100;
        let share = (self.bar.length()).and_then(|work| done.checked_div(work.into()));
        match share {
            Some(share) => format!("read {} ({}%)", self.count(read), share.min(100)),
            None => format!("read {}", self.count(read)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_the_share_of_a_job_whose_size_is_known() {
        for (work, line) in [
            (Some(200), "read 1,500 series (25%)"),
            (Some(10), "read 1,500 series (100%)"),
            (Some(0), "read 1,500 series"),
            (None, "read 1,500 series"),
        ] {
            let progress = Progress::new("series", work);
            progress.advance(50, 1_500);
            assert_eq!(progress.line(progress.read.load(Relaxed)), line);
        }
    }
}
