//! The block catalog's bytes: a block's metadata as Pyroscope encodes it, the footer that embeds
//! it in the block's object, and the payloads of the catalog's own rows.

pub mod footer;
mod meta;
pub mod records;
pub mod stored;

pub use meta::{BlockMeta, Dataset, Malformed, id_time};
