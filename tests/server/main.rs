//! Runs `labeldex serve` on loopback and talks to it.
#![cfg(unix)]

mod access;
mod backup;
mod catalog;
mod cluster;
mod durability;
mod explorer;
mod graphite;
mod harness;
mod import;
mod influx;
mod limits;
mod metadata;
mod open_files;
mod operations;
mod permissions;
mod prometheus_peers;
mod remote_write;
mod search;
mod settings;
#[cfg(target_os = "linux")]
mod soak;
#[cfg(all(feature = "bigtable", feature = "cassandra"))]
mod stores;
mod times;
