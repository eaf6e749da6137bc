//! Rows that reach an index through its log, with the right hashes.

use std::sync::LazyLock;

use labeldex_format::command::Command;
use labeldex_format::log::{self, Entry, Log, Position};
use labeldex_format::patch::Edge;
use labeldex_format::segment::Layout;
use labeldex_format::{FileName, key};

use super::sample::{self, Files, files_after};
use super::{change, usage};
use crate::TimeRange;
use crate::engine::RowsBuilder;
use crate::engine::repair::Choices;

/// A few bytes can name millions of ids, which only makes a run slow.
pub(super) const MOST_IDS: u64 = 1 << 17;

/// The commands of one entry, which follows a history of series.
pub(super) fn commands(input: &[u8]) -> bool {
    static BASE: LazyLock<Files> =
        LazyLock::new(|| files_after(|index| sample::add_history(index, 32)));
    let Some(mut commands) = Command::decode_all(input) else {
        return false;
    };
    assert_eq!(Command::decode_all(&encode(&commands)).unwrap(), commands);
    for command in &mut commands {
        match command {
            Command::Create(new) => {
                // No reader can check this hint.
                new.absent_below = 0;
                for at in 0..new.rows.len() {
                    let mut key = Vec::new();
                    new.put_key(&new.rows[at], &mut key);
                    new.rows[at].key_hash = key::hash(&key);
                }
            }
            Command::Widen(update) if update.ids.len() > MOST_IDS => return false,
            _ => {}
        }
    }
    replay(&BASE, &commands)
}

fn encode(commands: &[Command<'_>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    commands.iter().for_each(|command| command.put(&mut bytes));
    bytes
}

fn replay(base: &Files, commands: &[Command<'_>]) -> bool {
    let mut files = base.clone();
    let mut logs = files.iter_mut().rev();
    let (_, bytes) = (logs.find(|(name, _)| matches!(name, FileName::Log(_)))).unwrap();
    let log = Log::decode("", bytes).unwrap();
    let index = log.first_index + log.entries.len() as u64;
    let (position, commands) = (Position { term: 0, index }, &encode(commands));
    log::put_frame(bytes, [Entry { position, commands }]);
    usage::check(&files, Choices::default())
}

#[derive(Clone)]
struct Row {
    space: Vec<u8>,
    /// The payload, the name, then each label's name and value.
    fields: Vec<Vec<u8>>,
    seen: TimeRange,
}

/// The rows of the samples of metric definitions and of the catalog.
static MODELS: LazyLock<[Vec<Row>; 2]> = LazyLock::new(|| {
    [sample::add_definitions, sample::add_blocks].map(|add| {
        rows_of(&files_after(|index| {
            add(index).and_then(|()| index.flush())
        }))
    })
});

/// Edits the rows of the model that the first byte chooses. Each five bytes after it are an edit:
/// a row, a field, an offset, a kind and a value.
pub(super) fn edited(input: &[u8]) -> bool {
    static EMPTY: LazyLock<Files> = LazyLock::new(|| files_after(|_| Ok(())));
    let Some((&model, edits)) = input.split_first() else {
        return false;
    };
    let mut rows = MODELS[usize::from(model % 2)].clone();
    for &[row, field, at, kind, value] in edits.as_chunks().0.iter().take(8) {
        let (row, at) = (usize::from(row) % rows.len(), usize::from(at));
        let field = usize::from(field) % rows[row].fields.len();
        let bytes = &mut rows[row].fields[field];
        let place = at % (bytes.len() + 1);
        match kind % 16 {
            8 => bytes.truncate(place),
            9 => bytes.insert(place, value),
            // The longest varints, with and without the sign of their zigzag form.
            10 => {
                _ = bytes.splice(
                    place..place,
                    [value | 0x80].into_iter().chain([0xff; 8]).chain([1]),
                )
            }
            11 => _ = bytes.drain(place..bytes.len().min(place + 1)),
            12 => rows[row].seen = (i64::from(value.cast_signed()) << 56).into(),
            13 => rows.push(rows[row].clone()),
            14 => _ = rows.remove(row),
            _ => change(bytes, at, kind, value),
        }
    }
    let keys = Vec::from_iter(rows.iter().map(Row::key));
    let creates = rows.iter().zip(&keys).map(|(row, key)| {
        let mut new = RowsBuilder::with_capacity(1);
        new.push(key, key::hash(key), row.seen, &row.fields[0]);
        Command::Create(new.finish(&row.space, 0))
    });
    replay(&EMPTY, &Vec::from_iter(creates))
}

impl Row {
    fn key(&self) -> Vec<u8> {
        let mut labels = Vec::from_iter(self.fields[2..].chunks(2));
        labels.retain(|label| !label[0].is_empty());
        labels.sort_unstable();
        labels.dedup();
        let mut key = Vec::new();
        for string in [&self.fields[1]]
            .into_iter()
            .chain(labels.into_iter().flatten())
        {
            key::push(&mut key, string);
        }
        key
    }
}

/// The rows of the one segment among `files`.
fn rows_of(files: &Files) -> Vec<Row> {
    let is_segment = |(name, _): &(&FileName, _)| matches!(name, FileName::Segment(_));
    let (_, bytes) = files.iter().find(is_segment).unwrap();
    let layout = Layout::decode("", bytes).unwrap();
    let (segment, mut rows) = (layout.over(bytes), Vec::new());
    for space in 0..segment.space_count() {
        for row in segment.space(space).unwrap().rows {
            let mut fields = Vec::new();
            let push = |label: &[u8], value: &[u8]| fields.extend([label.to_vec(), value.to_vec()]);
            segment.keys().read(row, push).unwrap();
            fields[0] = segment.payload(row).unwrap().into();
            let seen = |edge| segment.seen(edge, row).unwrap();
            rows.push(Row {
                space: segment.space_name(space).unwrap().into(),
                fields,
                seen: TimeRange::new(seen(Edge::First), seen(Edge::Last)),
            });
        }
    }
    rows
}
