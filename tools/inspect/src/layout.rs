//! `labeldex-inspect layout`.

use clap::Args;
use labeldex_format::segment::Part;

use crate::output::{Cell, Output};
use crate::source::Opened;
use crate::{Outcome, Place};

#[derive(Args)]
pub struct Layout {
    #[command(flatten)]
    place: Place,
    /// Add up the segments instead of showing each
    #[arg(long)]
    total: bool,
}

/// A name, an offset if the bytes are in one piece, and a length.
type Region = (String, Option<u64>, u64);

/// Accounts for every byte of the file. The parts are in the order of the trailer.
fn regions(opened: &Opened<'_>) -> Vec<Region> {
    let mut regions = Vec::from_iter(Part::ALL.iter().map(|&part| {
        let extent = opened.layout.extent(part);
        let (offset, len) = (extent.start as u64, extent.len() as u64);
        (format!("{part:?}"), Some(offset), len)
    }));
    let in_parts: u64 = regions.iter().map(|region| region.2).sum();
    let (checksums, trailer) = (opened.layout.checksums_extent(), opened.len);
    let (start, end) = (checksums.start as u64, checksums.end as u64);
    regions.extend([
        ("(checksums)".into(), Some(start), end - start),
        ("(trailer)".into(), Some(end), trailer - end),
        ("(padding)".into(), None, start.saturating_sub(in_parts)),
    ]);
    regions
}

fn print(file: &str, regions: &[Region], rows: u64, out: &mut Output) -> Outcome {
    let whole = regions.iter().map(|region| region.2).sum();
    for (part, offset, bytes) in regions.iter().chain([&("(all)".into(), None, whole)]) {
        out.row(&[
            ("file", Cell::text(file)),
            ("part", Cell::text(part)),
            ("offset", offset.map_or(Cell::None, Cell::Count)),
            ("bytes", Cell::Count(*bytes)),
            ("per_series", Cell::ratio(*bytes, rows)),
            ("share", Cell::share(*bytes, whole)),
        ])?;
    }
    Ok(())
}

impl Layout {
    pub fn run(self, out: &mut Output) -> Outcome {
        let (mut totals, mut all_rows) = (Vec::<Region>::new(), 0);
        self.place.open()?.visit_segments(out, |opened, out| {
            let (mut regions, rows) = (regions(opened), opened.segment.row_count().into());
            if !self.total {
                regions.sort_by_key(|&(_, offset, len)| (offset.is_none(), offset, len));
                return print(opened.name, &regions, rows, out);
            }
            totals.resize_with(regions.len(), Default::default);
            for (total, (part, _, bytes)) in totals.iter_mut().zip(regions) {
                *total = (part, None, total.2 + bytes);
            }
            all_rows += rows;
            Ok(())
        })?;
        if self.total {
            totals.sort_by_key(|region| std::cmp::Reverse(region.2));
            print("all", &totals, all_rows, out)?;
        }
        Ok(())
    }
}
