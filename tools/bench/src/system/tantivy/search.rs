//! Queries in tantivy's terms: no scoring, and no regex where a term set or a range will do.

use std::collections::BTreeSet;
use std::ops::Bound;

use anyhow::Result;
use regex_automata::util::syntax;
use tantivy::query::{
    AllQuery, BooleanQuery, EnableScoring, InvertedIndexRangeQuery, Occur, Query as Search,
    RegexQuery, TermQuery, TermSetQuery,
};
use tantivy::schema::{Field, IndexRecordOption::Basic};
use tantivy::{DocAddress, Searcher, TantivyDocument, Term};

use super::{NAME_FIELD, stored_terms};
use crate::workload::query::{Found, Matcher, Query, Want};

/// Reading one stored document costs about as much as testing this many terms' postings.
const TERMS_PER_STORED_DOCUMENT: usize = 50;
/// Up to this many documents, label names come sooner from the store than from every field.
const FEW_DOCUMENTS: usize = 100;

type Clause = (Occur, Box<dyn Search>);

pub fn find(searcher: &Searcher, query: &Query) -> Result<Found<DocAddress>> {
    let clauses = query
        .matchers
        .iter()
        .map(|matcher| clause(searcher, matcher));
    let clauses = clauses.collect::<Result<Vec<_>>>()?;
    Ok(match &query.want {
        Want::Ids => Found::Ids(collect(searcher, clauses)?),
        Want::First(limit) => Found::Ids(first(searcher, &clauses, *limit)?),
        Want::Count => Found::Count(all_of(clauses).count(searcher)? as u64),
        Want::LabelValues(label) => {
            let field = searcher.schema().get_field(label)?;
            Found::Strings(label_values(searcher, &collect(searcher, clauses)?, field)?)
        }
        Want::LabelNames => Found::Strings(label_names(searcher, &collect(searcher, clauses)?)?),
    })
}

fn clause(searcher: &Searcher, matcher: &Matcher) -> Result<Clause> {
    let field = searcher.schema().get_field(&matcher.label)?;
    let term = |text: &str| Term::from_field_text(field, text);
    let is_literal = |text: &str| {
        let is_plain = |b: u8| b.is_ascii_alphanumeric() || b"-_".contains(&b);
        !text.is_empty() && text.bytes().all(is_plain)
    };
    let value = matcher.value.as_str();
    let mut negated = matcher.operator.is_negated();
    let non_empty = || {
        let from = Bound::Included(term(""));
        Box::new(InvertedIndexRangeQuery::new(from, Bound::Unbounded))
    };
    let is_regex = |pattern| matcher.operator.is_regex() && value == pattern;
    let search: Box<dyn Search> = if value.is_empty() {
        negated = !negated;
        non_empty()
    } else if is_regex(".+") {
        non_empty()
    } else if is_regex(".*") {
        Box::new(AllQuery)
    } else if !matcher.operator.is_regex() {
        Box::new(TermQuery::new(term(value), Basic))
    } else if value.split('|').all(is_literal) {
        Box::new(TermSetQuery::new(value.split('|').map(term)))
    } else if let Some(prefix) = value.strip_suffix(".*").filter(|prefix| is_literal(prefix)) {
        let end = term(&format!("{prefix}{}", char::MAX));
        Box::new(InvertedIndexRangeQuery::new(
            Bound::Included(term(prefix)),
            Bound::Included(end),
        ))
    } else if syntax::parse(value)?.properties().minimum_len() == Some(0) {
        // A document without the field matches too, so find those that do not.
        negated = !negated;
        let matching = Box::new(RegexQuery::from_pattern(value, field)?);
        all_of(vec![(Occur::Must, non_empty()), (Occur::MustNot, matching)])
    } else {
        Box::new(RegexQuery::from_pattern(value, field)?)
    };
    Ok((if negated { Occur::MustNot } else { Occur::Must }, search))
}

fn all_of(mut clauses: Vec<Clause>) -> Box<dyn Search> {
    if clauses.iter().all(|(occur, _)| *occur == Occur::MustNot) {
        clauses.push((Occur::Must, Box::new(AllQuery)));
    }
    match clauses.len() {
        1 => clauses.remove(0).1,
        _ => Box::new(BooleanQuery::new(clauses)),
    }
}

fn collect(searcher: &Searcher, clauses: Vec<Clause>) -> Result<Vec<DocAddress>> {
    let weight = all_of(clauses).weight(EnableScoring::disabled_from_searcher(searcher))?;
    let mut found = Vec::new();
    for (segment, reader) in (0..).zip(searcher.segment_readers()) {
        weight.for_each_no_score(reader, &mut |documents| {
            found.extend(documents.iter().map(|id| DocAddress::new(segment, *id)));
        })?;
    }
    Ok(found)
}

/// Takes names in order, and sorts the matching series of each by their stored labels.
fn first(searcher: &Searcher, clauses: &[Clause], limit: usize) -> Result<Vec<DocAddress>> {
    let mut found = Vec::new();
    let mut name = String::new();
    while found.len() < limit
        && let Some(next) = name_after(searcher, &name)?
    {
        name = next;
        let named = TermQuery::new(Term::from_field_text(NAME_FIELD, &name), Basic);
        let mut narrowed: Vec<Clause> = vec![(Occur::Must, Box::new(named))];
        narrowed.extend(
            clauses
                .iter()
                .map(|(occur, search)| (*occur, search.box_clone())),
        );
        let mut series = Vec::new();
        for address in collect(searcher, narrowed)? {
            series.push((searcher.doc::<TantivyDocument>(address)?, address));
        }
        series.sort_unstable_by(|a, b| stored_terms(&a.0).cmp(stored_terms(&b.0)));
        found.extend(series.iter().map(|(_, address)| *address));
    }
    found.truncate(limit);
    Ok(found)
}

fn name_after(searcher: &Searcher, name: &str) -> Result<Option<String>> {
    let mut candidates = Vec::new();
    for reader in searcher.segment_readers() {
        let names = reader.inverted_index(NAME_FIELD)?;
        let mut later = names.terms().range().gt(name).into_stream()?;
        if later.advance() {
            candidates.push(String::from_utf8(later.key().to_vec())?);
        }
    }
    Ok(candidates.into_iter().min())
}

fn label_values(searcher: &Searcher, found: &[DocAddress], field: Field) -> Result<Vec<String>> {
    let mut terms = 0;
    for reader in searcher.segment_readers() {
        terms += reader.inverted_index(field)?.terms().num_terms();
    }
    let mut values = BTreeSet::new();
    if found.len() * TERMS_PER_STORED_DOCUMENT < terms {
        for address in found {
            let document: TantivyDocument = searcher.doc(*address)?;
            let value = stored_terms(&document).find(|(stored, _)| *stored == field);
            values.extend(value.map(|(_, value)| value.to_owned()));
        }
    } else {
        Members::new(searcher, found).values(field, usize::MAX, &mut values)?;
    }
    Ok(values.into_iter().collect())
}

fn label_names(searcher: &Searcher, found: &[DocAddress]) -> Result<Vec<String>> {
    let mut fields = BTreeSet::new();
    if found.len() <= FEW_DOCUMENTS {
        for address in found {
            fields.extend(stored_terms(&searcher.doc(*address)?).map(|(field, _)| field));
        }
    } else {
        // One document settles the labels that all series have, whose postings are the longest.
        fields.extend(stored_terms(&searcher.doc(found[0])?).map(|(field, _)| field));
        let members = Members::new(searcher, found);
        for (field, _) in searcher.schema().fields() {
            let mut values = BTreeSet::new();
            if !fields.contains(&field) {
                members.values(field, 1, &mut values)?;
            }
            fields.extend(values.first().map(|_| field));
        }
    }
    let name = |field| searcher.schema().get_field_name(field).to_owned();
    Ok(fields.into_iter().map(name).collect())
}

/// A set of documents, as a bitmap for each segment.
struct Members<'a> {
    searcher: &'a Searcher,
    bitmaps: Vec<Vec<u64>>,
}

impl<'a> Members<'a> {
    fn new(searcher: &'a Searcher, found: &[DocAddress]) -> Self {
        let segments = searcher.segment_readers().iter();
        let mut bitmaps: Vec<_> = segments
            .map(|s| vec![0; s.max_doc().div_ceil(64) as usize])
            .collect();
        for DocAddress {
            segment_ord,
            doc_id,
        } in found
        {
            bitmaps[*segment_ord as usize][*doc_id as usize / 64] |= 1 << (doc_id % 64);
        }
        Self { searcher, bitmaps }
    }

    /// Adds the terms of `field` that a member has, until there are `limit`.
    fn values(&self, field: Field, limit: usize, values: &mut BTreeSet<String>) -> Result<()> {
        for (reader, bitmap) in self.searcher.segment_readers().iter().zip(&self.bitmaps) {
            let is_member = |id: &u32| bitmap[*id as usize / 64] >> (id % 64) & 1 == 1;
            let index = reader.inverted_index(field)?;
            let mut terms = index.terms().stream()?;
            while values.len() < limit && terms.advance() {
                let mut postings = index.read_block_postings_from_terminfo(terms.value(), Basic)?;
                while !postings.docs().is_empty() {
                    if postings.docs().iter().any(is_member) {
                        values.insert(String::from_utf8(terms.key().to_vec())?);
                        break;
                    }
                    postings.advance();
                }
            }
        }
        Ok(())
    }
}
