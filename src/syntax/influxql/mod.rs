//! The statements of InfluxQL that concern series and not their points.

mod condition;
mod lexer;
mod literal;
mod parser;
mod statement;
#[cfg(test)]
mod tests;

pub(crate) use lexer::Parameter;
pub(crate) use parser::{may_write, parse};
pub(crate) use statement::{Action, Doomed, Form, Keys, Show, Statement, Subject};
