//! Counts a query's work, and stops it when it is cancelled or late.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::Pattern;
use crate::error::{Error, ErrorKind, Result};

/// How much work may pass between two looks at the clock and the flag: well under a millisecond.
const CHECK_EVERY: u64 = 4096;

/// When a query must give up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bounds<'a> {
    pub deadline: Option<Instant>,
    pub cancelled: Option<&'a AtomicBool>,
}

#[derive(Default)]
pub(crate) struct Work<'a> {
    bounds: Bounds<'a>,
    /// Starts at 0, so the first piece of work looks at the bounds.
    until_check: Cell<u64>,
    pub values_tested: Cell<u64>,
    pub value_bytes_searched: Cell<u64>,
    pub rows_tested: Cell<u64>,
    pub postings_read: Cell<u64>,
    /// The steps taken, when an explanation has been asked for.
    steps: Option<RefCell<Vec<String>>>,
}

impl<'a> Work<'a> {
    pub fn new(bounds: Bounds<'a>) -> Self {
        Self {
            bounds,
            ..Self::default()
        }
    }

    pub fn explained(bounds: Bounds<'a>) -> Self {
        Self {
            steps: Some(RefCell::default()),
            ..Self::new(bounds)
        }
    }

    /// For the work of another thread.
    pub fn bounds(&self) -> Bounds<'a> {
        self.bounds
    }

    /// Adds to one of this work's counters.
    #[inline]
    pub fn add(&self, counter: &Cell<u64>, amount: u64) -> Result<()> {
        counter.set(counter.get() + amount);
        self.spend(amount)
    }

    /// Counts one test of a value. With a large regex or a long value that can take milliseconds,
    /// so it is charged by both.
    #[inline]
    pub fn count_test(&self, pattern: &Pattern, value: &[u8]) -> Result<()> {
        self.values_tested.update(|count| count + 1);
        self.spend((1 + pattern.footprint() as u64 / 256) * (1 + value.len() as u64 / 256))
    }

    #[inline]
    pub fn matches(&self, pattern: &Pattern, value: &[u8]) -> Result<bool> {
        self.count_test(pattern, value)
            .map(|()| pattern.matches(value))
    }

    #[inline]
    pub fn spend(&self, amount: u64) -> Result<()> {
        match self.until_check.get().checked_sub(amount) {
            Some(left) => {
                self.until_check.set(left);
                Ok(())
            }
            None => self.check(),
        }
    }

    pub fn check(&self) -> Result<()> {
        if self
            .bounds
            .cancelled
            .is_some_and(|flag| flag.load(Ordering::Relaxed))
        {
            return Err(Error::new(ErrorKind::Cancelled, "the query was cancelled"));
        }
        if self
            .bounds
            .deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
        {
            return Err(Error::new(
                ErrorKind::TimedOut,
                "the query passed its deadline",
            ));
        }
        self.until_check.set(CHECK_EVERY);
        Ok(())
    }

    #[inline]
    pub fn note(&self, step: impl FnOnce() -> String) {
        if let Some(steps) = &self.steps {
            steps.borrow_mut().push(step());
        }
    }

    pub fn take_steps(&self) -> Vec<String> {
        self.steps.as_ref().map(RefCell::take).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cancelled_query_tests_no_further_value_with_a_large_regex() -> Result<()> {
        let (flag, value) = (AtomicBool::new(false), [b'a'; 4096]);
        let (cancelled, deadline) = (Some(&flag), None);
        let work = Work::new(Bounds {
            cancelled,
            deadline,
        });
        work.check()?;
        flag.store(true, Ordering::Relaxed);
        assert!(!work.matches(&Pattern::literal("b"), &value)?);
        let large = crate::Matcher::regex("label", "[ab]{1000}".repeat(100))?;
        let stopped = work.matches(large.pattern(), &value).unwrap_err();
        assert_eq!(stopped.kind(), ErrorKind::Cancelled);
        Ok(())
    }
}
