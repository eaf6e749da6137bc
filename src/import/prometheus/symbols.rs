//! The symbol table of an index: every name and value of a label, once.
//!
//! A table can have gigabytes, so it is read in groups of symbols, as they are needed.

use super::index::Format;
use crate::error::Result;
use crate::import::fields::Fields;
use crate::import::file::{SourceFile, Stream};

const GROUP_SYMBOLS: usize = 32;

pub(super) struct Symbols {
    file: SourceFile,
    format: Format,
    /// Where in the file each group starts, and where the last one ends.
    bounds: Vec<u64>,
    groups: Vec<Option<Box<Group>>>,
    cached_bytes: usize,
    max_cached_bytes: usize,
    /// The group of each symbol of one series, and its place in that.
    places: Vec<(usize, usize)>,
}

struct Group {
    /// The symbols that are UTF-8, end to end.
    text: String,
    symbols: Vec<Symbol>,
}

struct Symbol {
    /// From the group's start in the file.
    offset: u32,
    /// Its start and end in the text.
    span: Option<(u32, u32)>,
}

impl Symbols {
    /// `body` is the table without its length and checksum.
    pub(super) fn new(mut body: Stream, format: Format, max_cached_bytes: usize) -> Result<Self> {
        let mut bounds = Vec::new();
        for number in 0..u32::from_be_bytes(body.array()?) as usize {
            if number.is_multiple_of(GROUP_SYMBOLS) {
                bounds.push(body.offset());
            }
            let len = body.varint()?;
            body.skip(len)?;
        }
        let groups = bounds.iter().map(|_| None).collect();
        bounds.push(body.offset());
        Ok(Self {
            file: body.file().clone(),
            format,
            bounds,
            groups,
            cached_bytes: 0,
            max_cached_bytes,
            places: Vec::new(),
        })
    }

    /// The labels of the series at `offset`, or `None` if one is not UTF-8.
    pub(super) fn labels(
        &mut self,
        references: &[[u64; 2]],
        offset: u64,
    ) -> Result<Option<Vec<(&str, &str)>>> {
        if self.cached_bytes > self.max_cached_bytes {
            self.groups.fill_with(|| None);
            self.cached_bytes = 0;
        }
        self.places.clear();
        for &reference in references.as_flattened() {
            let Some(place) = self.load(reference)? else {
                let cause = format_args!("a series has symbol {reference}, which does not exist");
                return Err(self.file.damaged(offset, cause));
            };
            self.places.push(place);
        }
        let mut labels = Vec::with_capacity(references.len());
        for &[name, value] in self.places.as_chunks().0 {
            match self.text(name).zip(self.text(value)) {
                Some(label) => labels.push(label),
                None => return Ok(None),
            }
        }
        Ok(Some(labels))
    }

    #[inline]
    fn text(&self, (group, symbol): (usize, usize)) -> Option<&str> {
        let group = self.groups.get(group)?.as_ref()?;
        let (start, end) = group.symbols.get(symbol)?.span?;
        group.text.get(start as usize..end as usize)
    }

    /// Brings a symbol's group into memory, and returns the symbol's place.
    #[inline]
    fn load(&mut self, reference: u64) -> Result<Option<(usize, usize)>> {
        let number = match self.format {
            Format::One => (self.bounds.partition_point(|&at| at <= reference)).checked_sub(1),
            Format::Two => usize::try_from(reference / GROUP_SYMBOLS as u64).ok(),
        };
        let Some(number) = number.filter(|&number| number < self.groups.len()) else {
            return Ok(None);
        };
        let start = self.bounds[number];
        let group = match &mut self.groups[number] {
            Some(group) => group,
            vacant => {
                let bytes = self.file.read(start, self.bounds[number + 1] - start)?;
                self.cached_bytes += bytes.len() + GROUP_SYMBOLS * size_of::<Symbol>();
                vacant.insert(Box::new(Group::parse(&bytes)))
            }
        };
        let mut symbols = group.symbols.iter();
        let symbol = match self.format {
            Format::One => symbols.position(|s| start + u64::from(s.offset) == reference),
            Format::Two => Some(reference as usize % GROUP_SYMBOLS).filter(|&n| n < symbols.len()),
        };
        Ok(symbol.map(|symbol| (number, symbol)))
    }
}

impl Group {
    /// The table's length fits in 32 bits, and so does every position here.
    fn parse(bytes: &[u8]) -> Self {
        let mut text = String::with_capacity(bytes.len());
        let mut symbols = Vec::with_capacity(GROUP_SYMBOLS);
        let (mut fields, mut offset) = (Fields(bytes), 0);
        while let Some(symbol) = fields.string() {
            let span = str::from_utf8(symbol).ok().map(|symbol| {
                let start = text.len() as u32;
                text.push_str(symbol);
                (start, text.len() as u32)
            });
            symbols.push(Symbol { offset, span });
            offset = (bytes.len() - fields.0.len()) as u32;
        }
        Self { text, symbols }
    }
}
