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
pub(crate) use input::text_lines::TextLines;
pub(crate) use input::{Input, InputOptions, Problem, open_text, parse_file};
pub(crate) use json_lines::parse_object;
pub(crate) use line_protocol::Precision;
#[cfg(feature = "server")]
pub(crate) use lines::{BadLine, LineParser};
pub(crate) use lines::{Format, MAX_LINE_BYTES};
pub(crate) use scan::excerpt;

#[cfg(test)]
mod tests;
