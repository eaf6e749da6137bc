//! The series index: names and labels to ids, and back, for many tenants.

mod index;
mod options;
mod query;
mod reader;
mod tenants;
#[cfg(test)]
mod tests;

pub use index::{Index, Written};
pub use options::Options;
pub use query::Query;
pub use reader::Reader;

/// The first byte of the name of every space of this model. The tenant follows it.
const MODEL: u8 = b's';

fn space_of(tenant: &str) -> Vec<u8> {
    [&[MODEL], tenant.as_bytes()].concat()
}
