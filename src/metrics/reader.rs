//! One org's definitions as of one moment.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::place::{self, Finder};
use super::row::{Contents, Decoder, Fields, Row, Space};
use super::{Definition, Glob, MetricId, Metrics, Most, UnixSeconds};
use crate::engine::Snapshot;
use crate::error::{Error, Result};
use crate::model::NAME_LABEL;
use crate::query::{Bounds, Selection, Selector, TextFilter, Work};

/// The work of reading a definition, where testing a name is 1.
pub(super) const DECODING_COST: u64 = 16;

/// A definition with what the index works out for it. Metrictank calls this an archive.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metric {
    /// What is stored.
    pub definition: Definition,
    /// The slot of its retention in the [schemas](super::Schemas).
    pub schema_id: u16,
    /// The position of the first [aggregation](super::Aggregations) that matches, or their number.
    pub aggregation_id: u16,
    /// The position of the first [index rule](super::IndexRules) that matches, or their number.
    pub rule_id: u16,
    /// When this process last saved it, by the wall clock, if it has.
    pub last_save: Option<UnixSeconds>,
}

/// A node of the tree, or a series that a tag query found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// Its path, or its series name.
    pub path: String,
    /// Whether it is a branch. It may be a leaf too.
    pub has_children: bool,
    /// Its definitions, by id.
    pub metrics: Vec<Metric>,
    /// The meta tags of a series, sorted.
    pub meta_tags: Vec<String>,
}

impl Node {
    /// Whether it has definitions. It may be a branch too.
    pub fn is_leaf(&self) -> bool {
        !self.metrics.is_empty()
    }
}

/// A snapshot of one org's definitions. Later changes do not show in it, except to last updates.
#[derive(Clone)]
pub struct Reader<'a> {
    pub(super) metrics: Metrics<'a>,
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) org: u32,
    pub(super) now: i64,
    rounding_step: i64,
    bounds: Bounds<'a>,
}

impl<'a> Metrics<'a> {
    /// A snapshot of one org's definitions.
    pub fn reader(self, org: u32) -> Reader<'a> {
        Reader {
            metrics: self,
            snapshot: self.engine.snapshot(),
            org,
            now: self.now(),
            rounding_step: self.options().rounding_step(),
            bounds: Bounds::default(),
        }
    }

    /// The definition with this id.
    pub fn get(self, id: MetricId) -> Result<Option<Metric>> {
        let reader = self.reader(id.org());
        let row = Finder::new(&reader.snapshot, id.org())?.by_id(id)?;
        Ok(reader.metrics_of(row, &reader.work())?.pop())
    }

    /// The orgs that have a definition, an archived one or a meta record, sorted.
    pub fn orgs(self) -> Result<Vec<u32>> {
        use Contents::{Archived, MetaRecords, Tagged, Untagged};
        let contents = [Untagged, Tagged, Archived, MetaRecords];
        let spaces = Space::all(&self.engine.snapshot(), &contents)?;
        let mut orgs: Vec<_> = spaces.iter().map(|space| space.org).collect();
        orgs.dedup();
        Ok(orgs)
    }

    pub(super) fn definition(self, row: Row, fields: &Fields, now: i64) -> Result<Definition> {
        let last_update = self.last_update(row, now)?.reported;
        fields.definition(row.space.org, last_update, row.partition()?)
    }
}

impl<'a> Reader<'a> {
    /// Makes every query fail with [`TimedOut`](crate::ErrorKind::TimedOut) once `deadline` passes.
    #[must_use]
    pub fn deadline(mut self, deadline: Instant) -> Self {
        self.bounds.deadline = Some(deadline);
        self
    }

    /// Makes every query fail with [`Cancelled`](crate::ErrorKind::Cancelled) once `flag` is set.
    #[must_use]
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.bounds.cancelled = Some(flag);
        self
    }

    /// The nodes that `glob` matches in the org, and in the public org where the org has none,
    /// sorted by path. Definitions last updated before `from` are left out, and so is a leaf that
    /// is left with none.
    pub fn find(&self, glob: &Glob, from: Option<UnixSeconds>) -> Result<Vec<Node>> {
        let matches = self.matches(glob, from, Most::ANY)?;
        let (from, work, mut nodes) = (from.map_or(0, |time| time.0), self.work(), Vec::new());
        for node in matches.nodes() {
            let mut fresh = Vec::new();
            for row in matches.rows(&node)? {
                fresh.extend(self.is_updated_since(row, from)?.then_some(row));
            }
            nodes.push(Node {
                path: node.path.into(),
                has_children: node.has_children,
                metrics: self.metrics_of(fresh, &work)?,
                meta_tags: Vec::new(),
            });
        }
        Ok(nodes)
    }

    /// The paths that [`find`](Self::find) gives at any time, without reading definitions.
    pub fn expand(&self, glob: &Glob) -> Result<Vec<String>> {
        let paths = self.paths(glob, Most::ANY)?;
        Ok(paths.iter().map(|(path, _)| path.into()).collect())
    }

    /// The org's definitions at exactly this path of the tree, by id.
    pub fn get_path(&self, path: &str) -> Result<Vec<Metric>> {
        let mut rows = place::rows_named(&self.snapshot, self.org, path)?;
        if !self.metrics.options().tag_support && path.contains(';') {
            rows.extend(self.rows_of_series(path)?);
        }
        self.metrics_of(rows, &self.work())
    }

    /// Every definition of the org and of the public org, tagged or not, by id.
    pub fn list(&self) -> Result<Vec<Metric>> {
        let mut rows = Vec::new();
        for space in self.visible_spaces() {
            self.visit_rows(space, &Selector::all(), |row| {
                rows.push(row);
                Ok(())
            })?;
        }
        self.metrics_of(rows, &self.work())
    }

    /// The distinct names of what [`list`](Self::list) gives, sorted.
    pub fn names(&self) -> Result<Vec<String>> {
        self.names_up_to(usize::MAX)
    }

    /// The first `most` of [`names`](Self::names).
    pub(crate) fn names_up_to(&self, most: usize) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for space in self.visible_spaces() {
            let (space, all) = (space.name(), Selector::all());
            let mut selection = self.select(&space, &all);
            selection.limit = Some(most);
            names.extend(selection.label_values(NAME_LABEL, &TextFilter::any())?);
        }
        names.sort();
        names.dedup();
        names.truncate(most);
        Ok(names)
    }

    /// Calls `visit` with each of the org's own definitions, in no order and in bounded memory.
    /// It stops at the first error.
    pub fn for_each_definition<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Definition) -> Result<(), E>,
    ) -> Result<(), E> {
        let each = |contents| self.for_each_in(contents, |_, definition| visit(definition));
        Contents::DEFINITIONS.into_iter().try_for_each(each)
    }

    /// The same for the org's archived definitions, each with the time of its archiving.
    pub fn for_each_archived<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Definition, UnixSeconds) -> Result<(), E>,
    ) -> Result<(), E> {
        self.for_each_in(Contents::Archived, |row, definition| {
            visit(definition, row.archived_at()?)
        })
    }

    fn for_each_in<E: From<Error>>(
        &self,
        contents: Contents,
        mut visit: impl FnMut(Row<'_>, Definition) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut decoder, mut failure) = (Decoder::default(), None);
        let visited = self.visit_rows(Space::new(self.org, contents), &Selector::all(), |row| {
            let definition = self.metrics.definition(row, decoder.read(row)?, self.now)?;
            visit(row, definition).map_err(|error| {
                failure = Some(error);
                Error::invalid("the visitor stopped")
            })
        });
        failure.map_or_else(|| Ok(visited?), Err)
    }

    pub(super) fn visible_orgs(&self) -> Vec<u32> {
        let public = (self.metrics.options().public_org).filter(|&org| org != self.org);
        [self.org].into_iter().chain(public).collect()
    }

    fn visible_spaces(&self) -> impl Iterator<Item = Space> {
        let spaces = |org| Contents::DEFINITIONS.map(|contents| Space::new(org, contents));
        self.visible_orgs().into_iter().flat_map(spaces)
    }

    pub(super) fn work(&self) -> Work<'a> {
        Work::new(self.bounds)
    }

    pub(super) fn select<'s>(&'s self, space: &'s [u8], selector: &'s Selector) -> Selection<'s> {
        Selection {
            bounds: self.bounds,
            ..Selection::new(&self.snapshot, space, selector)
        }
    }

    pub(super) fn visit_rows<'s>(
        &'s self,
        space: Space,
        selector: &Selector,
        mut visit: impl FnMut(Row<'s>) -> Result<()>,
    ) -> Result<()> {
        // The selection lends its parts only for as long as the selector lives.
        let mut parts = self.snapshot.parts.iter().peekable();
        (self.select(&space.name(), selector)).visit_rows(|part, number| {
            while parts.next_if(|own| !std::ptr::eq(*own, part)).is_some() {}
            (parts.peek()).map_or(Ok(()), |&part| visit(Row::of(space)((part, number))))
        })
    }

    #[inline]
    pub(super) fn is_updated_since(&self, row: Row<'_>, from: i64) -> Result<bool> {
        self.metrics.is_updated_since(row, from, self.rounding_step)
    }

    pub(super) fn metric(&self, row: Row<'_>, fields: &Fields<'_>) -> Result<Metric> {
        let updated = self.metrics.last_update(row, self.now)?;
        let definition = fields.definition(row.space.org, updated.reported, row.partition()?)?;
        let (options, series) = (self.metrics.options(), definition.series_name());
        Ok(Metric {
            schema_id: options
                .schemas
                .id(&series, definition.interval.as_secs() as u32),
            aggregation_id: options.aggregations.id(&series),
            rule_id: options.index_rules.id(&series),
            last_save: (updated.last_save > 0).then_some(UnixSeconds(updated.last_save.into())),
            definition,
        })
    }

    fn metrics_of<'r>(
        &self,
        rows: impl IntoIterator<Item = Row<'r>>,
        work: &Work,
    ) -> Result<Vec<Metric>> {
        let mut decoder = Decoder::default();
        let metric = |row| {
            work.spend(DECODING_COST)?;
            self.metric(row, decoder.read(row)?)
        };
        let mut metrics = rows.into_iter().map(metric).collect::<Result<Vec<_>>>()?;
        metrics.sort_unstable_by_key(|metric| metric.definition.id);
        Ok(metrics)
    }
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Reader").field("org", &self.org)).finish_non_exhaustive()
    }
}
