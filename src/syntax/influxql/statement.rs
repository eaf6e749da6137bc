//! What a statement asks for, in the index's terms.

use std::collections::BTreeSet;

use crate::model::TimeRange;
use crate::query::{Matcher, Selector};

#[derive(Debug)]
pub(crate) struct Statement<'q> {
    /// As it was written.
    pub text: &'q str,
    /// The database that the statement names, in any clause. It overrides the request's.
    pub database: Option<String>,
    pub action: Action,
}

#[derive(Debug)]
pub(crate) enum Action {
    CreateDatabase,
    DropDatabase,
    /// `DROP SERIES` and `DROP MEASUREMENT`.
    DropSeries(Doomed),
    ShowDatabases,
    ShowRetentionPolicies,
    Show(Box<Show>),
    /// A well-formed statement whose condition has no answer here, and the reason.
    Refuse(String),
}

#[derive(Debug)]
pub(crate) struct Doomed {
    pub series: Selector,
    /// The keys without `::tag` whose test every series that lacks them passes. If one were a
    /// field's, all series would.
    pub doubtful_keys: BTreeSet<String>,
}

impl From<Selector> for Doomed {
    fn from(series: Selector) -> Self {
        let doubtful_keys = BTreeSet::new();
        Self {
            series,
            doubtful_keys,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Show {
    pub subject: Subject,
    pub form: Form,
    /// The series of the measurements in `FROM` or `WITH MEASUREMENT`, or else of any.
    pub sources: Selector,
    /// Those measurements, sorted, if each is given by name.
    pub names: Option<Vec<String>>,
    /// `WHERE`, without its times.
    pub condition: Selector,
    pub time: Option<TimeRange>,
    /// `usize::MAX` if there is none.
    pub limit: usize,
    pub offset: usize,
}

#[derive(Debug)]
pub(crate) enum Subject {
    Measurements,
    Series,
    TagKeys,
    TagValues(Keys),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    List,
    /// `CARDINALITY` with `EXACT` or a clause that implies it.
    Count,
    /// A bare `CARDINALITY` of series or measurements, whose reply has another shape.
    Estimate,
}

/// `WITH KEY`.
#[derive(Debug)]
pub(crate) enum Keys {
    /// Sorted and distinct.
    Listed(Vec<String>),
    /// The keys that this matcher would accept as values.
    Matching(Matcher),
}

impl Keys {
    pub fn contains(&self, key: &str) -> bool {
        match self {
            Self::Listed(keys) => keys.binary_search_by(|known| (**known).cmp(key)).is_ok(),
            Self::Matching(matcher) => {
                matcher.pattern().matches(key.as_bytes()) != matcher.is_negated()
            }
        }
    }
}
