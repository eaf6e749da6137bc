//! A few bytes of regex can take megabytes to prepare, so those of one query are limited together.

use crate::query::{Matcher, Pattern};

#[derive(Clone, Copy, Default)]
pub(super) struct RegexBudget {
    spent: usize,
}

impl RegexBudget {
    #[inline]
    pub(super) fn charge(&mut self, matcher: &Matcher) -> Result<(), String> {
        self.spent += matcher.pattern().footprint();
        if self.spent > Pattern::MAX_FOOTPRINT {
            let limit = Pattern::MAX_FOOTPRINT >> 20;
            return Err(format!(
                "the regexes together pass the limit of {limit} MiB to prepare"
            ));
        }
        Ok(())
    }
}
