//! Budgets of memory, disk and work. They are counted, so they hold on any machine.

mod heap;
mod memory;
mod work;
#[path = "../../tools/bench/src/workload/mod.rs"]
pub mod workload;
