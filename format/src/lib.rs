//! The file formats of labeldex.

pub mod key;
mod varint;
