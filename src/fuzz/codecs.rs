//! The format crate's decoders, each by itself.

use labeldex_format::log::{self, HEADER_LEN, Log, Stretch};
use labeldex_format::patch::PatchFile;
use labeldex_format::{FileName, Manifest, SpaceName, VERSION, key, verify};

use super::rows::MOST_IDS;
use super::sample::{NOW, empty_index};
use crate::catalog::Block;
use crate::metrics;

fn sealed(magic: &[u8], body: &[u8]) -> Vec<u8> {
    let covered = [magic, &VERSION.to_le_bytes(), body].concat();
    [&covered[..], &crc32fast::hash(&covered).to_le_bytes()].concat()
}

/// A manifest's body.
pub(super) fn manifest(input: &[u8]) -> bool {
    let Ok(manifest) = Manifest::decode("", &sealed(b"LDX-MANI", input)) else {
        return false;
    };
    assert_eq!(Manifest::decode("", &manifest.encode()), Ok(manifest));
    true
}

/// A patch's body.
pub(super) fn patch(input: &[u8]) -> bool {
    let Ok(patch) = PatchFile::decode("", &sealed(b"LDX-PTCH", input)) else {
        return false;
    };
    let ids = patch.updates.iter().map(|update| update.ids.len());
    if patch.deleted.len() + ids.sum::<u64>() <= MOST_IDS {
        assert_eq!(PatchFile::decode("", &patch.encode()), Ok(patch));
    }
    true
}

/// Pieces of a log, each after a kind and a length: a frame's body, loose bytes, or zeros.
pub(super) fn log(mut input: &[u8]) -> bool {
    let mut bytes = log::header(1);
    while let [kind, len, ref rest @ ..] = *input {
        let piece;
        (piece, input) = rest.split_at(rest.len().min(len.into()));
        let body_crc = crc32fast::hash(piece) ^ u32::from(kind % 8 == 1);
        let header = [len.into(), body_crc].map(u32::to_le_bytes).concat();
        match kind % 8 {
            0..6 => bytes.extend([&header[..], &crc32fast::hash(&header).to_le_bytes()].concat()),
            6 => bytes.resize(bytes.len() + 4 * usize::from(kind), 0),
            _ => {}
        }
        bytes.extend(piece);
    }
    let (mut entries, mut end, mut intact_len) = (Vec::new(), HEADER_LEN, HEADER_LEN);
    let mut is_damaged = false;
    for stretch in log::scan("", &bytes) {
        let extent = match stretch {
            Stretch::Frame(extent, own) => {
                entries.extend(own.into_iter().map(|entry| (extent.start, entry)));
                intact_len = extent.end;
                extent
            }
            Stretch::Damaged(extent, _) => {
                is_damaged = true;
                extent
            }
            Stretch::TornTail(extent) => extent,
        };
        assert!(extent.start == end && !extent.is_empty());
        end = extent.end;
    }
    assert_eq!(end, bytes.len());
    let passes = verify::file(FileName::Log(1), "", &bytes).is_empty();
    match Log::decode("", &bytes) {
        Ok(log) => assert!(!is_damaged && (log.entries, log.intact_len) == (entries, intact_len)),
        Err(damage) => assert!(!passes, "{damage}"),
    }
    passes
}

/// Two keys, of which the first byte gives the first's length.
pub(super) fn keys(input: &[u8]) -> bool {
    let Some((&len, both)) = input.split_first() else {
        return false;
    };
    let (left, right) = both.split_at(both.len().min(len.into()));
    assert_eq!(
        key::compare(left, right),
        key::strings(left).cmp(key::strings(right))
    );
    assert_eq!(key::order(left, right), left.cmp(right));
    assert_eq!(key::same(left, right), left == right);
    let (mut written, mut rest) = (Vec::new(), left);
    for (at, (label, value)) in key::terms(left).enumerate() {
        if at > 0 && label.is_empty() {
            return false;
        }
        key::push_term(&mut written, label, value);
        assert!(key::strip_term(&mut rest, label, value));
    }
    assert!(key::terms(&written).eq(key::terms(left)));
    SpaceName(right).to_string();
    rest.is_empty()
}

/// A block's metadata, which must come back from the catalog saying the same.
pub(super) fn block(input: &[u8]) -> bool {
    let Ok(block) = Block::decode(input) else {
        return false;
    };
    assert_eq!(Block::decode(&block.encode()).unwrap(), block);
    let index = empty_index(metrics::Options::new());
    let catalog = index.catalog().at(NOW);
    if catalog.add_block(&block).is_err() {
        return false;
    }
    index.flush().unwrap();
    let stored = catalog.get(block.tenant(), block.shard(), &[block.id()]);
    assert_eq!(spelled(&stored.unwrap()[0]), spelled(&block));
    true
}

/// All that a block says, whatever the order of its strings.
pub(super) fn spelled(block: &Block) -> String {
    let datasets = Vec::from_iter(block.datasets().map(|own| {
        let sets = Vec::from_iter(own.label_sets().map(Vec::from_iter));
        let numbers = (
            own.time(),
            own.size(),
            own.format(),
            own.table_of_contents(),
        );
        (own.tenant(), own.name(), numbers, sets)
    }));
    let place = (block.tenant(), block.shard(), block.id(), block.level());
    let sizes = (
        block.size(),
        block.metadata_offset(),
        block.format_version(),
    );
    format!(
        "{:?}",
        (place, sizes, block.time(), block.created_by(), datasets)
    )
}

/// The end of an object, without the checksum.
pub(super) fn footer(input: &[u8]) -> bool {
    let tail = [input, &crc32c::crc32c(input).to_be_bytes()].concat();
    _ = Block::from_footer(input, input.len() as u64);
    let Ok(block) = Block::from_footer(&tail, 1 << 32) else {
        return false;
    };
    let again = Block::from_footer(&block.footer(block.metadata_offset()), block.size());
    assert_eq!(again.unwrap(), block);
    true
}
