//! The file that marks a folder as a cluster member's, and holds what the member must not forget.

use crate::{Damage, envelope};

const MAGIC: &envelope::Magic = b"LDX-MEMB";

/// The bytes of a file that holds `state`, which is in the cluster's own encoding.
pub fn encode(state: &[u8]) -> Vec<u8> {
    envelope::seal(MAGIC, |out| out.extend_from_slice(state))
}

/// Checks the bytes of `file`, and returns the state.
pub fn decode(file: &str, bytes: &[u8]) -> Result<Vec<u8>, Damage> {
    envelope::open(file, bytes, MAGIC, "member file", |body| {
        Some(std::mem::take(body).to_vec())
    })
}
