//! Worked examples of queues, jobs, leases and tombstones.

use super::*;

fn add_segments(index: &Index, time: i64, numbers: std::ops::Range<u64>) {
    for number in numbers {
        let segment = block("", 0, &id(time, number), &["red"]);
        at(index, time).add_block(&segment).unwrap();
    }
}

fn source_counts(assignments: Vec<Assignment>) -> Vec<usize> {
    let jobs = assignments.into_iter().filter_map(|held| held.job);
    jobs.map(|job| job.sources.len()).collect()
}

#[test]
fn example_16_full_batches_become_jobs_for_a_later_poll() {
    let index = empty(Options::new());
    add_segments(&index, 0, 0..45);
    assert_eq!(poll(&index, SECOND, 5), []);
    assert_eq!(source_counts(poll(&index, SECOND, 5)), [20, 20]);
    add_segments(&index, SECOND, 45..60);
    let job = take_job(&index, SECOND).job.unwrap();
    assert_eq!((job.sources.len(), &job.sources[0]), (20, &id(0, 40)));
}

/// The job of S and X, assigned at 67 seconds.
fn first_assignment(index: &Index) -> Assignment {
    at(index, 0).add_block(&segment_s()).unwrap();
    let x = block("", 0, X, &["red"]);
    at(index, 61 * SECOND).add_block(&x).unwrap();
    assert_eq!(poll(index, 62 * SECOND, 1), []);
    poll(index, 67 * SECOND, 1).pop().unwrap()
}

fn outputs() -> [Block; 2] {
    ["red", "blue"].map(|tenant| block(tenant, 1, &id(1000, 9), &[tenant]))
}

#[test]
fn example_17_an_arrival_or_a_poll_seals_an_old_batch() {
    let held = first_assignment(&empty(Options::new()));
    assert_eq!(held.name, "b8ce2e90dadf76d1-T-S1-L0");
    assert_eq!(held.lease_end, T + 82 * SECOND);
    assert_eq!(held.job.unwrap().sources, [S, X]);

    let quiet = empty(Options::new());
    at(&quiet, 0).add_block(&segment_s()).unwrap();
    assert_eq!(poll(&quiet, 36 * SECOND, 1), []);
    assert_eq!(take_job(&quiet, 60 * SECOND).job.unwrap().sources, [S]);
}

#[test]
fn examples_18_and_19_only_the_latest_token_completes_a_job() {
    let index = empty(Options::new());
    let first = first_assignment(&index);
    assert_eq!(poll(&index, 82 * SECOND, 1), []);
    let second = poll(&index, 83 * SECOND, 1).pop().unwrap();
    assert!(second.token > first.token && second.job == first.job);
    assert_eq!(second.lease_end, T + 98 * SECOND);
    complete(&index, 84 * SECOND, &first, &outputs());
    assert_eq!(visible(&index, "red"), [S, X]);

    complete(&index, 90 * SECOND, &second, &outputs());
    assert_eq!(
        at(&index, 90 * SECOND)
            .add_block(&segment_s())
            .unwrap()
            .retired,
        1
    );
    for tenant in ["red", "blue"] {
        assert_eq!(visible(&index, tenant), [id(1000, 9)]);
    }
    let early = take_job(&index, 990 * SECOND);
    assert_eq!(early.job.as_ref().unwrap().tombstones, []);
    // That poll planned the other tenant's job, which is also too early.
    assert_eq!(
        poll(&index, 990 * SECOND, 1)[0]
            .job
            .as_ref()
            .unwrap()
            .tombstones,
        []
    );
    add_segments(&index, 990 * SECOND, 0..20);
    let tombstones = take_job(&index, 990 * SECOND + 1).job.unwrap().tombstones;
    assert_eq!((&tombstones[0].name, tombstones.len()), (&first.name, 1));
    assert_eq!(tombstones[0].blocks, [S, X]);
    assert_eq!(tombstones[0].folder(), "segments/1/anonymous");
    assert!(tombstones[0].covers(S) && !tombstones[0].covers(B));
}

#[test]
fn example_20_a_job_is_assigned_four_times_unless_the_limit_is_raised() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::open(&folder).unwrap();
    first_assignment(&index);
    let taken = [83, 99, 115, 131, 200].map(|time| poll(&index, time * SECOND, 1).len());
    assert_eq!(taken, [1, 1, 1, 0, 0]);
    assert_eq!(visible(&index, "red"), [S, X]);
    drop(index);
    let options = crate::Options::new().catalog(Options::new().max_failures(Some(4)));
    let index = options.open(&folder).unwrap();
    let taken = [300, 400].map(|time| poll(&index, time * SECOND, 1).len());
    assert_eq!(taken, [1, 0]);
}

#[test]
fn a_late_worker_keeps_its_job_and_an_ignored_report_frees_capacity() {
    let index = empty(Options::new());
    let held = first_assignment(&index);
    add_segments(&index, 70 * SECOND, 0..20);
    poll(&index, 70 * SECOND, 1);
    let reports = Poll::new(0).in_progress(&held.name, held.token);
    let answer = at(&index, 100 * SECOND).poll(&reports.in_progress("unknown", 1));
    let answer = answer.unwrap();
    let (lease_end, job) = (T + 115 * SECOND, None);
    assert_eq!(
        answer[0],
        Assignment {
            lease_end,
            job,
            ..held
        }
    );
    assert_eq!(source_counts(answer), [20]);
}

#[test]
fn a_job_ends_at_three_hours_of_ids_and_runs_on_into_later_batches() {
    let index = empty(Options::new());
    let times = [[0; 5], [4 * HOUR; 5], [4 * HOUR; 5], [4 * HOUR; 5]];
    let segments = (times.as_flattened().iter().chain(&[4 * HOUR; 20]).zip(0..))
        .map(|(&time, number)| block("", 0, &id(time, number), &[]));
    at(&index, 0).add_blocks(&Vec::from_iter(segments)).unwrap();
    poll(&index, 0, 9);
    let mut counts = source_counts(poll(&index, 0, 9));
    counts.sort_unstable();
    assert_eq!(counts, [5, 20]);
    // The last 15 wait until their batch is over age.
    let keep = |time| {
        poll(&index, time, 9)
            .into_iter()
            .filter_map(|held| held.job)
    };
    assert!(keep(36 * SECOND).all(|job| job.sources.len() != 15));
    assert!(keep(37 * SECOND).all(|job| job.sources.len() != 15));
    assert!(keep(37 * SECOND).any(|job| job.sources.len() == 15));
}

#[test]
fn lower_levels_go_first_and_the_third_is_never_compacted() {
    let index = empty(Options::new());
    let blocks = [3, 2, 1, 0].map(|level| block("red", level, &id(0, level.into()), &["red"]));
    at(&index, 0).add_blocks(&blocks).unwrap();
    poll(&index, DAY, usize::MAX);
    let jobs = poll(&index, DAY, usize::MAX).into_iter();
    assert!(jobs.map(|held| held.job.unwrap().level).eq([0, 1, 2]));
}

#[test]
fn a_tombstone_outlasts_failed_workers_and_needs_no_new_blocks() {
    let index = empty(Options::new().max_failures(Some(1)));
    let held = first_assignment(&index);
    complete(&index, 70 * SECOND, &held, &[block("red", 3, X, &["red"])]);
    let doomed = |held: &Assignment| held.job.as_ref().unwrap().tombstones[0].blocks.clone();
    assert_eq!(doomed(&take_job(&index, HOUR)), [S, X]);
    assert_eq!(doomed(&poll(&index, HOUR + MINUTE, 1)[0]), [S, X]);
    // The job is parked, and gives its tombstone back.
    assert_eq!(poll(&index, HOUR + 2 * MINUTE, 1), []);
    let last = take_job(&index, 2 * HOUR);
    assert_eq!(doomed(&last), [S, X]);
    complete(&index, 2 * HOUR, &last, &[]);

    let retired = |time| {
        assert_eq!(poll(&index, time, 1), []);
        at(&index, time).add_block(&segment_s()).unwrap().retired
    };
    assert_eq!([retired(7 * DAY), retired(8 * DAY)], [1, 0]);
}

#[test]
fn a_failed_job_makes_way_at_the_limit_of_jobs() {
    let index = empty(Options::new().max_failures(Some(1)).max_jobs(Some(1)));
    first_assignment(&index);
    add_segments(&index, 70 * SECOND, 0..20);
    assert_eq!(source_counts(poll(&index, 90 * SECOND, 5)), [2]);
    assert_eq!(poll(&index, 90 * SECOND, 5), []);
    assert_eq!(
        take_job(&index, 110 * SECOND).job.unwrap().sources.len(),
        20
    );
}
