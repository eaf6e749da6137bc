//! The series model: names and labels to ids, and back, for many tenants.

mod query;
mod reader;

pub use query::Query;
pub use reader::Reader;

/// The first byte of the name of every space of this model. The tenant follows it.
pub(crate) const MODEL: u8 = b's';

pub(crate) fn space_of(tenant: &str) -> Vec<u8> {
    [&[MODEL], tenant.as_bytes()].concat()
}
