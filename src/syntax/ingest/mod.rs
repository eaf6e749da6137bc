//! The formats that carry one series on each line, and the reading of files that hold them.

pub(crate) mod carbon;
mod detect;
mod exposition;
mod input;
mod json_lines;
mod line_protocol;
mod lines;
mod row;
mod scan;

pub(crate) use exposition::Dialect;
pub(crate) use input::decode::parse_encoding;
#[cfg(feature = "server")]
pub(super) use input::small_file::read_plain;
#[cfg(feature = "server")]
pub(crate) use input::small_file::read_text;
pub(crate) use input::small_file::{parse_file, plain_bytes, read_secret};
#[cfg(all(feature = "server", any(fuzzing, test)))]
pub(crate) use input::small_file::{secret_in, text_in};
#[cfg(test)]
pub(crate) use input::tests::ways_to_save;
pub(crate) use input::text_lines::TextLines;
pub(crate) use input::{Input, InputOptions, Problem};
pub(crate) use json_lines::parse_object;
pub(crate) use line_protocol::Precision;
pub(crate) use lines::Format;
#[cfg(feature = "server")]
pub(crate) use lines::{BadLine, LineParser};
pub(crate) use scan::excerpt;

#[cfg(test)]
mod tests;
