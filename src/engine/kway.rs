//! Merges sorted streams, grouping the items whose keys are equal.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::error::Result;

/// Each stream yields strings in strictly ascending order, each with a value.
pub(crate) struct KWay<'a, I, V> {
    streams: Vec<I>,
    heads: BinaryHeap<Reverse<(&'a [u8], usize, V)>>,
    group: Vec<(usize, V)>,
}

impl<'a, V: Ord, I: Iterator<Item = Result<(&'a [u8], V)>>> KWay<'a, I, V> {
    pub(crate) fn new(streams: impl IntoIterator<Item = I>) -> Result<Self> {
        let mut merge = Self {
            streams: streams.into_iter().collect(),
            heads: BinaryHeap::new(),
            group: Vec::new(),
        };
        for stream in 0..merge.streams.len() {
            if let Some((key, value)) = merge.streams[stream].next().transpose()? {
                merge.heads.push(Reverse((key, stream, value)));
            }
        }
        Ok(merge)
    }

    /// The next key. [`group`](Self::group) then tells who has it.
    pub(crate) fn next_key(&mut self) -> Result<Option<&'a [u8]>> {
        self.group.clear();
        let least = self.heads.peek().map(|Reverse((key, ..))| *key);
        while let Some(mut head) = self.heads.peek_mut().filter(|head| Some(head.0.0) == least) {
            let stream = head.0.1;
            let Reverse((_, _, value)) = match self.streams[stream].next().transpose()? {
                Some((key, value)) => std::mem::replace(&mut *head, Reverse((key, stream, value))),
                None => std::collections::binary_heap::PeekMut::pop(head),
            };
            self.group.push((stream, value));
        }
        Ok(least)
    }

    /// The position of each stream that has the current key, with its value.
    pub(crate) fn group(&self) -> &[(usize, V)] {
        &self.group
    }
}
