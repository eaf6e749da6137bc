//! The first pass of a merge: the spaces, labels and values that still have a live row.

use labeldex_format::segment::{DictionaryWriter, RowSink};

use super::{DROPPED, Failure, Input, Job, Map, finish_maps, numbered};
use crate::engine::kway::KWay;
use crate::engine::spill::FileSpill;

impl<'a> Job<'a> {
    /// Returns each input's map of labels and of terms.
    pub(super) fn merge_dictionaries(
        &self,
        out: &mut DictionaryWriter<FileSpill<'a>>,
    ) -> Result<(Vec<Map>, Vec<Map>), Failure> {
        let (mut label_maps, mut term_maps) = (self.new_maps(), self.new_maps());
        let mut spaces = self.spaces()?;
        while let Some(space_name) = spaces.next_key()? {
            // A space or label is started at its first live term, as it may have none.
            let mut unstarted_space = Some(space_name);
            let mut streams = Vec::new();
            for &(input, space) in spaces.group() {
                let segment = self.inputs[input].segment;
                let labels = segment.space(space)?.labels;
                streams.push(numbered(labels, move |label| segment.label_name(label)));
            }
            let input_of_stream = |stream: usize| spaces.group()[stream].0;
            let mut labels = KWay::new(streams)?;
            while let Some(label_name) = labels.next_key()? {
                let mut streams = Vec::new();
                for &(stream, label) in labels.group() {
                    let segment = self.inputs[input_of_stream(stream)].segment;
                    let terms = segment.label(label)?.terms;
                    streams.push(numbered(terms, move |term| segment.value(term)));
                }
                let input_of_term = |stream: usize| input_of_stream(labels.group()[stream].0);
                let (mut values, mut label) = (KWay::new(streams)?, DROPPED);
                while let Some(value) = values.next_key()? {
                    self.stop.check()?;
                    let mut live = false;
                    for &(stream, term) in values.group() {
                        live = live || self.inputs[input_of_term(stream)].has_live_row(term)?;
                    }
                    if live && label == DROPPED {
                        unstarted_space
                            .take()
                            .map_or(Ok(()), |name| out.start_space(name))?;
                        label = out.start_label(label_name)?;
                    }
                    let term = if live {
                        out.push_value(value)?
                    } else {
                        DROPPED
                    };
                    for &(stream, _) in values.group() {
                        term_maps[input_of_term(stream)].push(term)?;
                    }
                }
                for &(stream, old) in labels.group() {
                    let input = input_of_stream(stream);
                    label_maps[input].push(label)?;
                    if label != DROPPED {
                        out.expect_rows(self.inputs[input].segment.label(old)?.row_count);
                    }
                }
            }
        }
        Ok((finish_maps(label_maps)?, finish_maps(term_maps)?))
    }
}

impl Input<'_> {
    fn has_live_row(&self, term: u32) -> Result<bool, Failure> {
        if self.deleted.is_empty() {
            return Ok(true);
        }
        let mut search = LiveRowSearch {
            input: self,
            found: false,
        };
        self.segment
            .read_postings(term, &(0..self.segment.row_count()), &mut search)?;
        Ok(search.found)
    }
}

struct LiveRowSearch<'a> {
    input: &'a Input<'a>,
    found: bool,
}

impl RowSink for LiveRowSearch<'_> {
    fn row(&mut self, row: u32) {
        self.found |= self.input.is_live(row);
    }

    fn takes_any_order(&self) -> bool {
        true
    }

    fn is_satisfied(&self) -> bool {
        self.found
    }
}
