//! Worked examples of retention, and the deletion of tenants.

use std::time::Duration;

use super::*;
use crate::catalog::Tombstone;

const PASSES: [i64; 3] = [11 * HOUR, 13 * HOUR, 13 * HOUR + 15 * MINUTE];

fn passes(index: &Index) -> [u64; 3] {
    PASSES.map(|time| at(index, 31 * DAY + time).expire().unwrap())
}

fn days(count: u64) -> Option<Duration> {
    Some(Duration::from_secs(count * 86_400))
}

/// Completes every job without outputs, and returns the tombstones that they carried.
fn drain(index: &Index, time: i64) -> Vec<Tombstone> {
    poll(index, time, 99);
    let held = poll(index, time, 99);
    held.iter()
        .for_each(|held| complete(index, time, held, &[]));
    let jobs = held.into_iter().filter_map(|held| held.job);
    jobs.flat_map(|job| job.tombstones).collect()
}

#[test]
fn example_21_a_named_cell_goes_then_the_shared_one() {
    let index = example(Options::new());
    assert_eq!(passes(&index), [0, 1, 1]);
    assert_eq!(everything(&index), []);
    assert!(index.catalog().tenants().unwrap().is_empty());
    let tombstones = drain(&index, 32 * DAY);
    let cells = (tombstones.iter()).map(|own| (&*own.tenant, own.shard, own.created_before));
    let end = Some(T + 6 * HOUR);
    assert!(cells.eq([("red", 0, end), ("", 1, end)]));
    let folders = tombstones.iter().map(Tombstone::folder);
    assert!(folders.eq(["blocks/0/red", "segments/1/anonymous"]));
    let covered = [-DAY, 6 * HOUR - 1, 6 * HOUR].map(|time| tombstones[0].covers(&id(time, 0)));
    assert_eq!(covered, [true, true, false]);
    // Nothing is left but the counters.
    assert_eq!(
        Vec::from_iter(index.engine().snapshot().spaces().unwrap()),
        [b"cv"]
    );
}

#[test]
fn example_22_recent_data_or_no_period_keeps_a_cell() {
    let index = example(Options::new());
    index.catalog().add_block(&block_b(20 * HOUR)).unwrap();
    assert_eq!(passes(&index), [0; 3]);
    let for_ever = Options::new().tenant_retention("red", None);
    assert_eq!(passes(&example(for_ever)), [0; 3]);
}

#[test]
fn example_23_a_pass_from_another_term_is_ignored() {
    let index = example(Options::new());
    let catalog = at(&index, 32 * DAY);
    assert_eq!(catalog.in_term(Some(7)).expire().unwrap(), 0);
    assert_eq!(
        catalog
            .in_term(Some(7))
            .poll_in_term(&Poll::new(1))
            .unwrap(),
        None
    );
    assert_eq!(visible(&index, "red"), [S, B]);
    assert_eq!(drain(&index, 33 * DAY), []);
    assert_eq!(catalog.expire().unwrap(), 1);
}

#[test]
fn a_pass_removes_only_so_many_cells_and_the_oldest_first() {
    let index = empty(Options::new().cells_per_pass(2));
    let blocks = [2, 0, 1].map(|day| block("red", 3, &id(day * DAY, 0), &["red"]));
    index.catalog().add_blocks(&blocks).unwrap();
    assert_eq!(at(&index, 40 * DAY).expire().unwrap(), 2);
    assert_eq!(visible(&index, "red"), [id(2 * DAY, 0)]);
}

#[test]
fn a_job_does_not_bring_expired_data_back() {
    let index = empty(Options::new());
    let (old, new) = (id(-1, 1), id(0, 2));
    let sources = [&old, &new].map(|id| block("red", 1, id, &["red"]));
    at(&index, 0).add_blocks(&sources).unwrap();
    let now = 31 * DAY + 7 * HOUR;
    let held = take_job(&index, now);
    assert_eq!(at(&index, now).expire().unwrap(), 1);
    complete(&index, now, &held, &[block("red", 2, &id(-1, 3), &["red"])]);
    assert_eq!(visible(&index, "red"), [&*new]);
    let job = take_job(&index, now + 20 * MINUTE).job.unwrap();
    assert_eq!(job.sources, [new]);
    assert_eq!(job.tombstones[1].blocks, [id(-1, 3)]);
}

#[test]
fn a_cell_waits_for_older_ones_and_its_tombstone_for_late_blocks() {
    let index = empty(Options::new());
    let backfill = Block::builder(&id(-DAY, 0), span(0, 9 * DAY)).tenant("red");
    let backfill = backfill.shard(1).level(3).build().unwrap();
    let late = block("red", 3, B, &["red"]);
    index
        .catalog()
        .add_blocks(&[backfill, late.clone()])
        .unwrap();
    assert_eq!(at(&index, 35 * DAY).expire().unwrap(), 0);
    assert_eq!(at(&index, 41 * DAY).expire().unwrap(), 2);
    assert_eq!(index.catalog().add_block(&late).unwrap().new, 1);
    let covered = |time| Vec::from_iter(drain(&index, time).iter().map(|t| t.created_before));
    assert_eq!(covered(42 * DAY), [Some(T - 18 * HOUR)]);
    assert_eq!(at(&index, 42 * DAY).expire().unwrap(), 1);
    assert_eq!(covered(43 * DAY), [Some(T + 6 * HOUR); 2]);
}

#[test]
fn the_shared_cell_and_the_tenant_called_anonymous_each_get_a_tombstone() {
    let index = empty(Options::new());
    let blocks = ["", "anonymous"].map(|tenant| block(tenant, 3, S, &[]));
    index.catalog().add_blocks(&blocks).unwrap();
    assert_eq!(passes(&index), [0, 1, 1]);
    let tenants = drain(&index, 32 * DAY).into_iter().map(|own| own.tenant);
    assert!(tenants.eq(["anonymous", ""]));
}

#[test]
fn one_tenants_short_period_spares_the_segments_of_others() {
    let index = empty(Options::new().tenant_retention("red", days(1)));
    index.catalog().add_block(&segment_s()).unwrap();
    assert_eq!(at(&index, 3 * DAY).expire().unwrap(), 0);
    assert_eq!(at(&index, 32 * DAY).expire().unwrap(), 1);
}

#[test]
fn a_tenant_that_has_expired_is_forgotten_though_another_keeps_their_partition() {
    let index = empty(Options::new().tenant_retention("blue", None));
    at(&index, 0).add_block(&segment_s()).unwrap();
    let outputs = ["red", "blue"].map(|tenant| block(tenant, 3, X, &[tenant]));
    complete(&index, MINUTE, &take_job(&index, MINUTE), &outputs);
    assert_eq!(passes(&index), [0, 1, 0]);
    assert_eq!(index.catalog().tenants().unwrap(), ["blue"]);
}

#[test]
fn a_deleted_tenant_returns_neither_by_a_retry_nor_by_a_running_job() {
    let index = example(Options::new());
    let more = Vec::from_iter((0..9).map(|number| block("red", 3, &id(0, number), &["red"])));
    index.catalog().add_blocks(&more).unwrap();
    let held = take_job(&index, MINUTE);
    assert_eq!(at(&index, MINUTE).delete_tenant("red").unwrap(), 11);
    at(&index, MINUTE)
        .add_blocks(&[segment_s(), block_b(900)])
        .unwrap();
    assert_eq!(visible(&index, "blue"), [S]);
    let outputs = ["red", "blue"].map(|tenant| block(tenant, 3, X, &[tenant]));
    complete(&index, MINUTE, &held, &outputs);

    assert_eq!(everything(&index), outputs[1..]);
    assert_eq!(index.catalog().tenants().unwrap(), ["blue"]);
    let snapshot = index.engine().snapshot();
    assert!(
        !snapshot
            .spaces()
            .unwrap()
            .iter()
            .any(|space| space.ends_with(b"red"))
    );
    let doomed = drain(&index, HOUR)
        .into_iter()
        .filter(|own| own.tenant == "red");
    assert_eq!(doomed.flat_map(|own| own.blocks).count(), 11);
}
