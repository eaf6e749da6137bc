//! Finds rows by one term, such as an id or a name, without planning a query.

use labeldex_format::key;
use labeldex_format::segment::TermHasher;

use super::id::MetricId;
use super::row::{self, Contents, Row, Space};
use crate::engine::{Dictionary, Part, Snapshot};
use crate::error::Result;

/// One label of one space in one part.
pub(super) struct Place<'a> {
    pub part: &'a Part,
    pub space: Space,
    pub dictionary: Dictionary<'a>,
    hasher: TermHasher,
}

impl<'a> Place<'a> {
    fn new(part: &'a Part, space: Space, space_name: &[u8], label: &[u8]) -> Result<Option<Self>> {
        let dictionary = Dictionary::of(part, space_name, label)?;
        Ok(dictionary.map(|dictionary| Self {
            part,
            space,
            dictionary,
            hasher: TermHasher::new(space_name, label),
        }))
    }

    /// Every part in which `space` has `label`.
    pub fn all(snapshot: &'a Snapshot, space: Space, label: &[u8]) -> Result<Vec<Self>> {
        let name = space.name();
        let place = |part| Self::new(part, space, &name, label).transpose();
        snapshot.parts.iter().filter_map(place).collect()
    }

    /// Another label of the same space and part.
    fn sibling(&self, label: &str) -> Result<Option<Self>> {
        Self::new(self.part, self.space, &self.space.name(), label.as_bytes())
    }

    /// The label's value, if it has exactly one.
    fn only_value(&self) -> Result<Option<&'a [u8]>> {
        Ok(match &self.dictionary {
            Dictionary::Segment(column) if column.label.terms.len() == 1 => {
                Some(column.segment.value(column.label.terms.start)?)
            }
            Dictionary::Segment(..) => None,
            &Dictionary::Head(head, label) => {
                let mut terms = head.children(label);
                let first = terms.next().filter(|_| terms.next().is_none());
                first.map(|term| head.text(term))
            }
        })
    }

    /// Calls `visit` with the live rows that have `value`.
    pub fn visit_rows(&self, value: &[u8], mut visit: impl FnMut(Row<'a>)) -> Result<()> {
        if let Dictionary::Segment(column) = &self.dictionary
            && !column.segment.may_have_term(self.hasher.hash(value))?
        {
            return Ok(());
        }
        self.dictionary.visit_rows(value, |number| {
            if self.part.is_live(number) {
                visit(Row::of(self.space)((self.part, number)));
            }
        })
    }

    /// A live row with `value` in any of `places`.
    fn first_row<'p>(
        places: impl Iterator<Item = &'p Self>,
        value: &[u8],
    ) -> Result<Option<Row<'a>>>
    where
        'a: 'p,
    {
        let mut found = None;
        for place in places {
            place.visit_rows(value, |row| found = Some(row))?;
            if found.is_some() {
                break;
            }
        }
        Ok(found)
    }
}

/// The ways into one org's definitions, other than by a whole key.
pub(super) struct Finder<'a> {
    /// With whether the part holds an id that is not the hash of its row.
    ids: Vec<(Place<'a>, bool)>,
    /// Of untagged rows, with their interval if all have the same.
    names: Vec<(Place<'a>, Option<u32>)>,
}

impl<'a> Finder<'a> {
    pub fn new(snapshot: &'a Snapshot, org: u32) -> Result<Self> {
        let (mut ids, mut names) = (Vec::new(), Vec::new());
        for contents in Contents::DEFINITIONS {
            for place in Place::all(snapshot, Space::new(org, contents), row::ID.as_bytes())? {
                let has_foreign_ids = place.sibling(row::FOREIGN_ID)?.is_some();
                ids.push((place, has_foreign_ids));
            }
        }
        let untagged = Space::new(org, Contents::Untagged);
        for place in Place::all(snapshot, untagged, key::NAME_LABEL)? {
            let kind = place.sibling(row::KIND)?.map(|kinds| kinds.only_value());
            let interval = kind.transpose()?.flatten().map(row::interval_of);
            names.push((place, interval.transpose()?));
        }
        Ok(Self { ids, names })
    }

    pub fn by_id(&self, id: MetricId) -> Result<Option<Row<'a>>> {
        Place::first_row(self.ids.iter().map(|(place, _)| place), &id.key())
    }

    /// Like [`by_id`](Self::by_id), when no row has the fields whose hash `id` is.
    #[inline]
    pub fn by_foreign_id(&self, id: MetricId) -> Result<Option<Row<'a>>> {
        let places = self.ids.iter().filter(|(_, has_foreign)| *has_foreign);
        Place::first_row(places.map(|(place, _)| place), &id.key())
    }

    /// An untagged row of this name, passing over parts that have only this `interval`.
    #[inline]
    pub fn by_name_unless(&self, name: &[u8], interval: u32) -> Result<Option<Row<'a>>> {
        let places = (self.names.iter()).filter(|(_, only)| *only != Some(interval));
        Place::first_row(places.map(|(place, _)| place), name)
    }
}

/// Makes each org's [`Finder`] when it is first needed.
pub(super) struct Finders<'a> {
    snapshot: &'a Snapshot,
    by_org: std::collections::BTreeMap<u32, Finder<'a>>,
}

impl<'a> Finders<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        let by_org = Default::default();
        Self { snapshot, by_org }
    }

    #[inline]
    pub fn of(&mut self, org: u32) -> Result<&Finder<'a>> {
        use std::collections::btree_map::Entry;
        Ok(match self.by_org.entry(org) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => slot.insert(Finder::new(self.snapshot, org)?),
        })
    }
}

/// Whether `org` has an untagged row with this name.
pub(super) fn has_name(snapshot: &Snapshot, org: u32, name: &str) -> Result<bool> {
    let space = Space::new(org, Contents::Untagged);
    let places = Place::all(snapshot, space, key::NAME_LABEL)?;
    Ok(Place::first_row(places.iter(), name.as_bytes())?.is_some())
}

/// The untagged rows of `org` with this name.
pub(super) fn rows_named<'a>(snapshot: &'a Snapshot, org: u32, name: &str) -> Result<Vec<Row<'a>>> {
    let mut rows = Vec::new();
    let space = Space::new(org, Contents::Untagged);
    for place in Place::all(snapshot, space, key::NAME_LABEL)? {
        place.visit_rows(name.as_bytes(), |row| rows.push(row))?;
    }
    Ok(rows)
}
