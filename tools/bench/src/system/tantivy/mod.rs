//! tantivy, with a document per series and a raw, stored, basic-indexed field per label.
//!
//! It neither de-duplicates nor logs: nothing is durable until the one commit. Its ids are
//! document addresses, which change when segments merge.

mod search;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use tantivy::directory::MmapDirectory;
use tantivy::indexer::{NoMergePolicy, UserOperation};
use tantivy::schema::{Field, IndexRecordOption, Schema, TextFieldIndexing, TextOptions, Value};
use tantivy::{DocAddress, Index, IndexWriter, ReloadPolicy, Searcher, TantivyDocument};

use super::System;
use super::answer::{Answer, ask_each, hash_series};
use crate::clock::timed;
use crate::workload::query::Query;
use crate::workload::{NAME_LABEL, Row, Rows};

const WRITER_MEMORY: usize = 256 << 20;
/// Documents go to the indexing threads in groups, which costs less than one by one.
const GROUP_SIZE: usize = 250;
const NAME_FIELD: Field = Field::from_field_id(0);

pub struct Tantivy {
    folder: PathBuf,
    /// The label of each field: the name, then the others in order.
    labels: Vec<String>,
    searcher: Option<Searcher>,
    writer: Option<IndexWriter>,
    /// For each segment, the hash of each document. Reading the store once beats seeking in it.
    hashes: Vec<Vec<u64>>,
}

impl Tantivy {
    pub fn new(folder: &Path, label_names: &[&str]) -> Self {
        let mut labels = [&[NAME_LABEL], label_names].concat();
        labels[1..].sort_unstable();
        Self {
            folder: folder.to_owned(),
            labels: labels.into_iter().map(str::to_owned).collect(),
            searcher: None,
            writer: None,
            hashes: Vec::new(),
        }
    }

    fn schema(&self) -> Schema {
        let indexing = TextFieldIndexing::default()
            .set_tokenizer("raw")
            .set_index_option(IndexRecordOption::Basic)
            .set_fieldnorms(false);
        let options = TextOptions::default()
            .set_indexing_options(indexing)
            .set_stored();
        let mut schema = Schema::builder();
        for label in &self.labels {
            schema.add_text_field(label, options.clone());
        }
        schema.build()
    }

    fn searcher(&self) -> Result<&Searcher> {
        self.searcher.as_ref().context("the index is closed")
    }

    fn writer(&mut self) -> Result<&mut IndexWriter> {
        let writer = match self.writer.take() {
            Some(writer) => writer,
            None => {
                let writer = self.searcher()?.index().writer(WRITER_MEMORY)?;
                writer.set_merge_policy(Box::new(NoMergePolicy));
                writer
            }
        };
        Ok(self.writer.insert(writer))
    }

    fn search_latest(&mut self, index: &Index) -> Result<()> {
        let reader = index
            .reader_builder()
            .reload_policy(ReloadPolicy::Manual)
            .try_into()?;
        self.searcher = Some(reader.searcher());
        self.hashes.clear();
        Ok(())
    }

    fn document(&self, row: Row<'_>) -> Result<TantivyDocument> {
        let mut document = TantivyDocument::with_capacity(256);
        document.add_text(NAME_FIELD, row.name());
        let mut fields = (0..).zip(&self.labels);
        for (label, value) in row.labels() {
            let (id, _) = fields
                .find(|(_, name)| **name == label)
                .context("a label has no field")?;
            document.add_text(Field::from_field_id(id), value);
        }
        Ok(document)
    }

    fn hash_documents(&self, segment: u32) -> Result<Vec<u64>> {
        let store = self
            .searcher()?
            .segment_reader(segment)
            .get_store_reader(1)?;
        let hash = |document: TantivyDocument| {
            let mut terms =
                stored_terms(&document).map(|(f, v)| (&*self.labels[f.field_id() as usize], v));
            hash_series(terms.next().map_or("", |(_, name)| name), terms)
        };
        store
            .iter(None)
            .map(|document| Ok(hash(document?)))
            .collect()
    }
}

/// A document's name and labels, in the order they were added.
fn stored_terms(document: &TantivyDocument) -> impl Iterator<Item = (Field, &str)> {
    document
        .field_values()
        .filter_map(|(field, value)| Some((field, value.as_str()?)))
}

impl System for Tantivy {
    fn open(&mut self) -> Result<Duration> {
        timed(|| {
            let index = Index::open_or_create(MmapDirectory::open(&self.folder)?, self.schema())?;
            self.search_latest(&index)
        })
    }

    fn write(&mut self, batches: &[Rows]) -> Result<Duration> {
        self.writer()?;
        timed(|| {
            let mut rows = batches.iter().flat_map(Rows::iter).peekable();
            while rows.peek().is_some() {
                let group = rows.by_ref().take(GROUP_SIZE);
                let adds = group.map(|row| self.document(row).map(UserOperation::Add));
                let adds = adds.collect::<Result<Vec<_>>>()?;
                self.writer()?.run(adds)?;
            }
            Ok(())
        })
    }

    fn flush(&mut self) -> Result<Duration> {
        let index = self.searcher()?.index().clone();
        timed(|| {
            self.writer()?.commit()?;
            self.search_latest(&index)
        })
    }

    fn compact(&mut self) -> Result<Duration> {
        let index = self.searcher()?.index().clone();
        timed(|| {
            self.writer()?
                .merge(&index.searchable_segment_ids()?)
                .wait()?;
            self.search_latest(&index)?;
            self.writer()?.garbage_collect_files().wait()?;
            Ok(())
        })
    }

    fn ask(&mut self, queries: &[Query]) -> Result<Vec<(Duration, Answer)>> {
        let mut hashes = std::mem::take(&mut self.hashes);
        let searcher = self.searcher()?;
        hashes.resize(searcher.segment_readers().len(), Vec::new());
        let hash_of = |address: DocAddress| {
            let hashes = &mut hashes[address.segment_ord as usize];
            if hashes.is_empty() {
                *hashes = self.hash_documents(address.segment_ord)?;
            }
            Ok(hashes[address.doc_id as usize])
        };
        let answers = ask_each(queries, |query| search::find(searcher, query), hash_of);
        self.hashes = hashes;
        answers
    }

    fn close(&mut self) -> Result<()> {
        self.searcher = None;
        Ok(self
            .writer
            .take()
            .map_or(Ok(()), IndexWriter::wait_merging_threads)?)
    }
}
