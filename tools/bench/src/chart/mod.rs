//! Comparisons as an SVG chart: a column for each, with bars for its figures and dots for queries.

mod svg;

use crate::report::{FamilyReport, Report, cell, grouped};
use crate::system::Kind;
use crate::trial::Figure;
use svg::{Shape, Svg};

const WIDTH: f64 = 860.0;
const NARROWEST_COLUMN: f64 = 400.0;
const GUTTER: f64 = 44.0;
const ROW: f64 = 17.0;
/// About the width of a character.
const LETTER: f64 = 6.5;
const LONGEST_NAME: usize = 48;
/// From the middle of a row to its text's baseline.
const BASELINE: f64 = 4.0;
const SPAN_COLOUR: &str = "#727c8738";

/// Each figure's heading, its unit, and which way is better.
const BARS: [(Figure, &str, &str, &str); 4] = [
    (
        Figure::NewSeriesPerSecond,
        "New series a second",
        "",
        "more",
    ),
    (
        Figure::DiskBytesPerSeries,
        "Disk for a series",
        " B",
        "less",
    ),
    (
        Figure::LoadedMegabytes,
        "Memory after loading",
        " MB",
        "less",
    ),
    (
        Figure::ReopenMilliseconds,
        "Restart to first answer",
        " ms",
        "less",
    ),
];

#[derive(Clone, Copy)]
struct Look {
    system: Kind,
    name: &'static str,
    colour: &'static str,
    shape: Shape,
}

impl Look {
    /// The chart leaves out the reference scan, and labeldex's second API if its first ran.
    fn all(report: &Report) -> Vec<Self> {
        let look = |&system: &Kind| {
            let (name, colour, shape) = match system {
                _ if Some(system) == report.ours() => ("labeldex", "#2f81f7", Shape::Circle),
                Kind::Tsi1 => ("InfluxDB's tsi1", "#a371f7", Shape::Triangle),
                Kind::Influxdb => ("InfluxDB", "#a371f7", Shape::Triangle),
                Kind::Tantivy => ("tantivy", "#c9962b", Shape::Square),
                Kind::Prometheus => ("Prometheus", "#e5704b", Shape::Square),
                Kind::VictoriaMetrics => ("VictoriaMetrics", "#35a58c", Shape::Diamond),
                Kind::Url => ("your server", "#db61a2", Shape::Diamond),
                _ => return None,
            };
            Some(Self {
                system,
                name,
                colour,
                shape,
            })
        };
        let mut looks: Vec<_> = report.plan.systems.iter().filter_map(look).collect();
        looks.sort_by_key(|look| look.system.is_peer());
        looks
    }

    fn class(self) -> &'static str {
        if self.system.is_peer() { "" } else { "ours" }
    }
}

struct Column<'a> {
    svg: &'a mut Svg,
    report: &'a Report,
    looks: Vec<Look>,
    left: f64,
    right: f64,
    y: f64,
}

pub fn draw(reports: &[Report]) -> String {
    let count = reports.len() as f64;
    let width = ((WIDTH + GUTTER) / count - GUTTER).max(NARROWEST_COLUMN);
    // Every column leaves room for as many bars, so that their headings line up.
    let bars = reports.iter().map(|report| Look::all(report).len()).max();
    let (mut svg, mut height) = (Svg::default(), 0f64);
    for (number, report) in (0..).zip(reports) {
        let left = 2.0 + f64::from(number) * (width + GUTTER);
        let mut column = Column {
            svg: &mut svg,
            report,
            looks: Look::all(report),
            left,
            right: left + width,
            y: 18.0,
        };
        column.title();
        for figure in BARS {
            column.bars(figure, bars.unwrap_or(0));
        }
        column.queries();
        height = height.max(column.y);
    }
    let total = count * (width + GUTTER) - GUTTER + 4.0;
    svg.finish(total, height + 8.0, "labeldex beside other label indexes")
}

impl Column<'_> {
    fn title(&mut self) {
        let plan = &self.report.plan;
        let title = match plan.is_over_http() {
            true => "Over HTTP",
            false => "In process",
        };
        let (series, cores) = (grouped(plan.data.series), self.report.cores);
        let setting = format!("{series} {} series, {cores} cores", plan.data.workload);
        self.svg.text(self.left, self.y, "title", title);
        self.svg.text(self.right, self.y, "end", &setting);
        self.y += 9.0;
        self.svg.line((self.left, self.y), (self.right, self.y));
    }

    fn heading(&mut self, heading: &str, aside: &str) {
        self.y += 24.0;
        self.svg.text(self.left, self.y, "heading", heading);
        self.svg.text(self.right, self.y, "small end", aside);
        self.y -= 2.0;
    }

    fn bars(&mut self, (figure, heading, unit, better): (Figure, &str, &str, &str), room: usize) {
        let Some(comparison) = self.report.figures.get(&figure) else {
            return;
        };
        self.heading(heading, &format!("{better} is better"));
        let value = |look: &Look| Some((*look, *comparison.values.get(&look.system)?));
        let values: Vec<_> = self.looks.iter().filter_map(value).collect();
        let most = (values.iter()).fold(f64::MIN_POSITIVE, |most, (_, value)| most.max(*value));
        let start = self.left + 100.0;
        for (row, (look, value)) in (1..).zip(values) {
            let y = self.y + f64::from(row) * ROW;
            let length = ((self.right - 68.0 - start) * value / most).max(1.5);
            let label = format!("{}{unit}", cell(value));
            let svg = &mut *self.svg;
            svg.text(self.left, y + BASELINE, look.class(), look.name);
            svg.bar(start, y, (length, 11.0), look.colour);
            svg.text(start + length + 6.0, y + BASELINE, look.class(), &label);
        }
        self.y += room as f64 * ROW + 6.0;
    }

    /// Each system's median for a family, as a power of ten of microseconds.
    fn medians(&self, family: &FamilyReport) -> Vec<(Look, f64)> {
        let median = |look: &Look| {
            let median = family.microseconds.get(&look.system)?.p50;
            Some((*look, median.clamp(1e-3, 1e9).log10()))
        };
        self.looks.iter().filter_map(median).collect()
    }

    fn queries(&mut self) {
        let families = &self.report.families;
        let rows: Vec<_> = families.iter().map(|f| self.medians(f)).collect();
        let Some((least, most)) = extent(rows.iter().flatten().map(|(_, power)| *power)) else {
            return;
        };
        let (low, high) = (least - 0.1, most.max(least + 1.0));
        let aside = match self.report.mean_ratio() {
            Some(_) => "and how many times faster than the best peer",
            None => "",
        };
        self.heading("Median query time", aside);
        self.legend();

        let longest = families.iter().map(|f| f.name.chars().count()).max();
        let fitting = LONGEST_NAME.min(((self.right - self.left) / 2.0 / LETTER) as usize);
        let start = self.left + longest.unwrap_or(0).min(fitting) as f64 * LETTER + 10.0;
        let length = self.right - 66.0 - start;
        let x_of = |power: f64| start + length * (power - low) / (high - low);
        let (top, bottom) = (self.y + 9.0, self.y + rows.len() as f64 * ROW + 9.0);
        let spacing = if length / (high - low) < 44.0 { 2 } else { 1 };
        for power in low.ceil() as i32..=high.floor() as i32 {
            let x = x_of(power.into());
            self.svg.line((x, top), (x, bottom));
            if power % spacing == 0 {
                (self.svg).text(x, bottom + 14.0, "small middle", &tick(power));
            }
        }
        for (family, medians) in families.iter().zip(&rows) {
            self.y += ROW;
            let (svg, y) = (&mut *self.svg, self.y);
            svg.text(
                self.left,
                y + BASELINE,
                "",
                &shortened(&family.name, fitting),
            );
            if let Some((from, to)) = extent(medians.iter().map(|(_, power)| x_of(*power))) {
                svg.bar(from, y, (to - from, 3.0), SPAN_COLOUR);
            }
            for (look, power) in medians.iter().rev() {
                svg.mark(x_of(*power), y, look.shape, look.colour);
            }
            if let Some(ratio) = family.ratio {
                let class = if ratio >= 1.0 { "ours end" } else { "end" };
                svg.text(self.right, y + BASELINE, class, &times(ratio));
            }
        }
        self.y = bottom + 14.0;
    }

    fn legend(&mut self) {
        self.y += ROW + 1.0;
        let mut x = self.left + 5.0;
        for look in &self.looks {
            self.svg.mark(x, self.y, look.shape, look.colour);
            (self.svg).text(x + 9.0, self.y + BASELINE, look.class(), look.name);
            x += look.name.len() as f64 * LETTER + 28.0;
        }
        self.y += 5.0;
    }
}

/// The least and the most.
fn extent(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    (values.map(|value| (value, value))).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn times(ratio: f64) -> String {
    match ratio {
        ..1.0 => format!("{ratio:.2}×"),
        ..10.0 => format!("{ratio:.1}×"),
        _ => format!("{}×", grouped(ratio.round() as u64)),
    }
}

/// The time that is ten to the `power` microseconds.
fn tick(power: i32) -> String {
    let (unit, base) = match power {
        ..0 => ("ns", -3),
        0..3 => ("µs", 0),
        3..6 => ("ms", 3),
        _ => ("s", 6),
    };
    format!("{} {unit}", 10f64.powi(power - base))
}

fn shortened(name: &str, most: usize) -> String {
    match name.chars().count() <= most {
        true => name.to_owned(),
        false => name.chars().take(most - 1).chain(['…']).collect(),
    }
}
