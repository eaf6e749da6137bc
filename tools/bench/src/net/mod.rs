//! What any benchmark of servers needs: child processes on loopback, and a lean HTTP client.

mod client;
mod endpoint;
mod labeldex;
mod process;
#[cfg(test)]
mod tests;

pub use self::labeldex::Labeldex;
pub use client::{Client, Request, send_all, send_over};
pub use endpoint::Endpoint;
pub use process::{Process, QUIET_SECONDS, free_address, poll, wait_until_idle};
