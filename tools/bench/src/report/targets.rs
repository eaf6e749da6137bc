//! The targets, in process and over HTTP. One whose figures were not measured is left out.

use std::collections::BTreeMap;

use super::{Bound, Comparison, FamilyReport, SERVER_PEERS, Target, geometric_mean};
use crate::system::Kind::{Tantivy, Tsi1};
use crate::trial::Figure::{self, *};

pub fn judge(figures: &BTreeMap<Figure, Comparison>, families: &[FamilyReport]) -> Vec<Target> {
    use Bound::{AtLeast, AtMost};
    let ours = |figure| super::ours(&figures.get(&figure)?.values);
    let ratio = |figure, peer| figures.get(&figure)?.ratios.get(&peer).copied();
    let over_servers = |figure| {
        let ratios = SERVER_PEERS
            .into_iter()
            .filter_map(|peer| ratio(figure, peer));
        ratios.reduce(f64::min)
    };
    let ratios: Vec<f64> = families.iter().filter_map(|family| family.ratio).collect();
    let worst = ratios.iter().copied().reduce(f64::min);
    let mean = geometric_mean(&ratios);
    [
        (
            "new series, times tsi1",
            AtLeast(10.0),
            ratio(NewSeriesPerSecond, Tsi1),
        ),
        (
            "new series, times tantivy",
            AtLeast(1.5),
            ratio(NewSeriesPerSecond, Tantivy),
        ),
        (
            "new series, times the best server",
            AtLeast(5.0),
            over_servers(NewSeriesPerSecond),
        ),
        (
            "known series, times tsi1",
            AtLeast(3.0),
            ratio(KnownSeriesPerSecond, Tsi1),
        ),
        (
            "queries, geometric mean, times the best peer",
            AtLeast(5.0),
            mean,
        ),
        (
            "queries, worst family, times the best peer",
            AtLeast(1.0),
            worst,
        ),
        (
            "disk, bytes a series",
            AtMost(40.0),
            ours(DiskBytesPerSeries),
        ),
        (
            "disk, times smaller than tantivy",
            AtLeast(1.0),
            ratio(DiskBytesPerSeries, Tantivy),
        ),
        (
            "anonymous memory after loading, MB",
            AtMost(128.0),
            ours(LoadedMegabytes),
        ),
        (
            "restart, times the best server",
            AtLeast(10.0),
            over_servers(ReopenMilliseconds),
        ),
    ]
    .into_iter()
    .filter_map(|(name, bound, measured)| Target::judge(name, bound, measured))
    .collect()
}
