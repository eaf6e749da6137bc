//! Runs `labeldex serve` on loopback and talks to it.
#![cfg(unix)]

mod harness;
mod operations;
