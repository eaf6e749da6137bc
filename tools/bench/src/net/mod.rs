//! What any benchmark of servers needs: child processes on loopback, and a lean HTTP client.

mod client;
mod process;

pub use client::{Client, Request, send_all};
pub use process::{Process, free_address, poll};
