//! The binary formats in which `find` answers: MessagePack and pickle.

use serde::Serialize;

use crate::server::failure::{Cause, Failure, Outcome};

/// A node as the binary formats have it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Packed<'a> {
    pub path: &'a str,
    pub is_leaf: bool,
    pub intervals: &'a [[i64; 2]],
}

pub(super) fn message_pack<'a>(
    out: &mut Vec<u8>,
    nodes: impl Iterator<Item = Packed<'a>>,
) -> Outcome {
    rmp_serde::encode::write_named(out, &Vec::from_iter(nodes))
        .map_err(|error| Failure::new(Cause::Internal, error.to_string()))
}

/// Writes a list of dictionaries in Python's pickle protocol 2.
pub(super) fn pickle<'a>(out: &mut Vec<u8>, nodes: impl Iterator<Item = Packed<'a>>) {
    let text = |out: &mut Vec<u8>, text: &str| {
        out.push(b'X');
        out.extend((text.len() as u32).to_le_bytes());
        out.extend(text.as_bytes());
    };
    // `](` opens a list and `e` closes it; `}(` and `u` do the same for a dictionary.
    out.extend(b"\x80\x02](");
    for node in nodes {
        out.extend(b"}(");
        text(out, "path");
        text(out, node.path);
        text(out, "isLeaf");
        out.push(if node.is_leaf { 0x88 } else { 0x89 });
        text(out, "intervals");
        out.extend(b"](");
        for [from, until] in node.intervals {
            out.extend(format!("](I{from}\nI{until}\ne").bytes());
        }
        out.extend(b"eu");
    }
    out.extend(b"e.");
}
