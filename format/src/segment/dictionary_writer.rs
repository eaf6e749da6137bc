//! Writes the label blocks' dictionaries.

use std::collections::VecDeque;
use std::io::{self, Write};

use super::columns::{IntsWriter, StringsWriter};
use super::dictionary::FST_RUN;
use super::gram_filter::GramFilterWriter;
use super::shared_labels::{Sharing, SharingChooser};
use super::writer::PartWriter;
use super::{Label, Part, SKETCH_THRESHOLD, Spill, TermHasher, term_filter};
use crate::{Sketch, SpaceName, key};

/// Fewer values than this get no fst: a binary search is as fast, and a builder is slow to set up.
const FST_THRESHOLD: usize = 512;

/// Takes spaces, each space's labels and each label's values, all in ascending order. A space
/// starts with [`key::NAME_LABEL`], and neither a space nor a label may be left empty.
pub struct DictionaryWriter<S> {
    space_names: StringsWriter<S>,
    space_labels: IntsWriter<S>,
    label_names: StringsWriter<S>,
    label_terms: IntsWriter<S>,
    label_fsts: IntsWriter<S>,
    values: StringsWriter<S>,
    fsts: StringsWriter<S>,
    name_sketches: StringsWriter<S>,
    grams: GramFilterWriter<S>,
    term_hashes: S,
    space_name: Vec<u8>,
    hasher: TermHasher,
    /// The label being written, as far as it is known.
    label: Option<Label>,
    chooser: SharingChooser,
    sharings: VecDeque<(usize, Sharing)>,
    run: PrefixFst,
    /// While the label is a measurement block: its sketch so far, and how many names it has.
    names: Option<(Sketch, usize)>,
}

impl<S: Spill> DictionaryWriter<S> {
    pub(super) fn new(new_spill: &mut impl FnMut() -> S) -> Self {
        Self {
            space_names: StringsWriter::new(new_spill),
            space_labels: IntsWriter::new(new_spill()),
            label_names: StringsWriter::new(new_spill),
            label_terms: IntsWriter::new(new_spill()),
            label_fsts: IntsWriter::new(new_spill()),
            values: StringsWriter::new(new_spill),
            fsts: StringsWriter::new(new_spill),
            name_sketches: StringsWriter::new(new_spill),
            grams: GramFilterWriter::new(new_spill),
            term_hashes: new_spill(),
            space_name: Vec::new(),
            hasher: TermHasher::default(),
            label: None,
            chooser: SharingChooser::default(),
            sharings: VecDeque::new(),
            run: PrefixFst::default(),
            names: None,
        }
    }

    /// Gives a label gram filters if its values have this many bytes, and not only from a mebibyte.
    pub fn filter_grams_from(&mut self, bytes: usize) {
        self.grams.least_text = bytes;
    }

    /// Starts the next space.
    pub fn start_space(&mut self, name: &[u8]) -> io::Result<()> {
        self.end_space()?;
        name.clone_into(&mut self.space_name);
        self.space_labels.push(self.label_names.count())?;
        self.space_names.push(name)
    }

    /// Starts the next label, and returns its number.
    pub fn start_label(&mut self, name: &[u8]) -> io::Result<u32> {
        self.end_label()?;
        self.names = (name == key::NAME_LABEL).then(Default::default);
        self.label_terms.push(self.values.count())?;
        self.label_fsts.push(self.fsts.count())?;
        self.grams.start_label(SpaceName(&self.space_name))?;
        self.hasher = TermHasher::new(&self.space_name, name);
        let (number, first_term) = (self.label_names.count() as u32, self.values.count() as u32);
        self.label = Some(Label {
            number,
            terms: first_term..first_term,
            row_count: 0,
        });
        self.label_names.push(name).map(|()| number)
    }

    /// Notes that about this many more rows carry the label. It guides the choice of
    /// [shared labels](super::SegmentWriter::share_labels), and nothing else.
    pub fn expect_rows(&mut self, rows: u32) {
        if let Some(label) = &mut self.label {
            label.row_count = label.row_count.saturating_add(rows);
        }
    }

    /// Adds the next value, and returns its term's number.
    pub fn push_value(&mut self, value: &[u8]) -> io::Result<u32> {
        if self.run.count == FST_RUN as usize {
            self.end_run()?;
        }
        self.run.push(value)?;
        if let Some((sketch, count)) = self.names.as_mut().filter(|_| !value.is_empty()) {
            sketch.insert(key::hash(value));
            *count += 1;
        }
        let term = self.values.count() as u32;
        self.values.push(value)?;
        self.grams.push_value(value)?;
        (self.term_hashes).write_all(&self.hasher.hash(value).to_le_bytes())?;
        Ok(term)
    }

    fn end_run(&mut self) -> io::Result<()> {
        self.run
            .finish()?
            .map_or(Ok(()), |fst| self.fsts.push(&fst))
    }

    fn end_space(&mut self) -> io::Result<()> {
        self.end_label()?;
        if let Some(sharing) = self.chooser.choose() {
            self.sharings
                .push_back((self.space_labels.len() - 1, sharing));
        }
        Ok(())
    }

    /// Ends the last space, and returns those that are to have records, with their numbers.
    pub(super) fn take_sharings(&mut self) -> io::Result<VecDeque<(usize, Sharing)>> {
        self.end_space()?;
        Ok(std::mem::take(&mut self.sharings))
    }

    fn end_label(&mut self) -> io::Result<()> {
        self.end_run()?;
        if let Some(mut label) = self.label.take() {
            label.terms.end = self.values.count() as u32;
            self.chooser.add(label);
        }
        match self.names.take() {
            Some((sketch, SKETCH_THRESHOLD..)) => self.name_sketches.push(&sketch.encode()),
            Some(_) => self.name_sketches.push(&[]),
            None => Ok(()),
        }
    }

    pub(super) fn finish(mut self, out: &mut PartWriter<impl Write>) -> io::Result<()> {
        self.end_label()?;
        out.strings(Part::SpaceNames, self.space_names)?;
        out.bounds(
            Part::SpaceLabels,
            self.space_labels,
            self.label_names.count(),
        )?;
        out.strings(Part::LabelNames, self.label_names)?;
        out.bounds(Part::LabelTerms, self.label_terms, self.values.count())?;
        out.bounds(Part::LabelFsts, self.label_fsts, self.fsts.count())?;
        out.strings(Part::Values, self.values)?;
        out.strings(Part::Fsts, self.fsts)?;
        self.grams.finish(out)?;
        term_filter::write(self.term_hashes, out)?;
        out.strings(Part::NameSketches, self.name_sketches)
    }
}

/// Builds an fst of the shortest prefix that tells each value from its neighbours. Whole random
/// values would make it several times larger and slower, and the reader has them beside it anyway.
#[derive(Default)]
struct PrefixFst {
    count: usize,
    /// The latest value, whose prefix depends on the next.
    latest: Vec<u8>,
    shared_with_earlier: usize,
    /// Prefixes held back until there are enough for an fst, and where each ends.
    held: Vec<u8>,
    held_ends: Vec<usize>,
    builder: Option<fst::raw::Builder<Vec<u8>>>,
}

impl PrefixFst {
    fn push(&mut self, value: &[u8]) -> io::Result<()> {
        let shared = self
            .latest
            .iter()
            .zip(value)
            .take_while(|(a, b)| a == b)
            .count();
        if self.count > 0 {
            self.emit_latest(shared)?;
        }
        self.shared_with_earlier = shared;
        self.latest.clear();
        self.latest.extend_from_slice(value);
        self.count += 1;
        Ok(())
    }

    fn emit_latest(&mut self, shared_with_next: usize) -> io::Result<()> {
        let len = shared_with_next.max(self.shared_with_earlier) + 1;
        let prefix = self.latest.get(..len).unwrap_or(&self.latest);
        if let Some(builder) = &mut self.builder {
            let position = self.count as u64 - 1;
            return builder.insert(prefix, position).map_err(io::Error::other);
        }
        self.held.extend_from_slice(prefix);
        self.held_ends.push(self.held.len());
        if self.count == FST_THRESHOLD {
            let builder = self.builder.insert(fst::raw::Builder::memory());
            let mut start = 0;
            for (&end, position) in self.held_ends.iter().zip(0..) {
                let prefix = &self.held[std::mem::replace(&mut start, end)..end];
                builder.insert(prefix, position).map_err(io::Error::other)?;
            }
        }
        Ok(())
    }

    /// Returns the fst, if the run is long enough for one, and starts afresh.
    fn finish(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.count > 0 {
            self.emit_latest(0)?;
        }
        self.count = 0;
        self.latest.clear();
        self.held.clear();
        self.held_ends.clear();
        let fst = self.builder.take().map(fst::raw::Builder::into_inner);
        fst.transpose().map_err(io::Error::other)
    }
}
