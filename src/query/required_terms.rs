//! The terms that every match must have. A segment whose filter lacks one is not even planned.

use labeldex_format::segment::{Segment, TermHasher};

use super::plan::stored_label;
use super::{Access, Expr};
use crate::error::Result;

/// More would seldom rule out a segment that these do not.
const MOST: usize = 8;

#[derive(Clone, Copy, Default)]
pub(super) struct RequiredTerms {
    hashes: [u64; MOST],
    len: usize,
}

impl RequiredTerms {
    pub fn of(expr: &Expr, space: &[u8]) -> Self {
        let mut required = Self::default();
        required.add(expr, space);
        required
    }

    fn add(&mut self, expr: &Expr, space: &[u8]) {
        match expr {
            Expr::Match(matcher) if !matcher.is_negated() && self.len < MOST => {
                if let Access::Literal(value @ [_, ..]) = matcher.pattern().access()
                    && let Some(label) = stored_label(matcher.name())
                {
                    self.hashes[self.len] = TermHasher::new(space, label).hash(value);
                    self.len += 1;
                }
            }
            Expr::And(members) => members.iter().for_each(|member| self.add(member, space)),
            Expr::Match(_) | Expr::Or(_) => {}
        }
    }

    /// It tries them all, so that their cache misses overlap.
    #[inline]
    pub fn may_be_in(&self, segment: Segment<'_>) -> Result<bool> {
        let mut hashes = self.hashes[..self.len].iter();
        hashes.try_fold(true, |all, &hash| Ok(all & segment.may_have_term(hash)?))
    }
}
