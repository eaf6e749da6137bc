//! The block catalog's bytes: a block's metadata as Pyroscope encodes it, and the footer that
//! embeds it in the block's object.

pub mod footer;
mod meta;

pub use meta::{BlockMeta, Dataset, Malformed, id_time};
