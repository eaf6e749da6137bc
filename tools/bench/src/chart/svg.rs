//! The few shapes that the chart is made of.

use std::fmt::Write;

use crate::report::printable;

/// A page's theme need not be the browser's, so there is no background and every colour must suit
/// both white and near-black.
const STYLE: &str = "text{font:12px -apple-system,'Segoe UI',Helvetica,Arial,sans-serif;fill:#727c87}\
    .title{font-size:17px;font-weight:700}.heading{font-size:13px;font-weight:700}\
    .small{font-size:11px}.ours{fill:#2f81f7;font-weight:700}\
    .end{text-anchor:end}.middle{text-anchor:middle}line{stroke:#727c87;stroke-opacity:.25}";

/// Systems differ in shape as well as in colour.
#[derive(Clone, Copy)]
pub enum Shape {
    Circle,
    Square,
    Diamond,
    Triangle,
}

#[derive(Default)]
pub struct Svg(String);

impl Svg {
    fn add(&mut self, element: std::fmt::Arguments<'_>) {
        // Writing to a string cannot fail.
        let _ = writeln!(self.0, "{element}");
    }

    pub fn text(&mut self, x: f64, y: f64, class: &str, text: &str) {
        let text = escaped(text);
        self.add(format_args!(
            r#"<text x="{x:.1}" y="{y:.1}" class="{class}">{text}</text>"#
        ));
    }

    pub fn line(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64)) {
        self.add(format_args!(
            r#"<line x1="{x1:.1}" y1="{y1:.1}" x2="{x2:.1}" y2="{y2:.1}"/>"#
        ));
    }

    /// A bar from `x`, centred on `y`.
    pub fn bar(&mut self, x: f64, y: f64, (width, height): (f64, f64), colour: &str) {
        let (top, radius) = (y - height / 2.0, 2f64.min(width / 2.0));
        self.add(format_args!(
            r#"<rect x="{x:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}" rx="{radius:.1}" fill="{colour}"/>"#
        ));
    }

    pub fn mark(&mut self, x: f64, y: f64, shape: Shape, colour: &str) {
        let outline = match shape {
            Shape::Circle => "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
            Shape::Square => "m-3.3-3.3h6.6v6.6h-6.6z",
            Shape::Diamond => "m0-4.6l4.6 4.6l-4.6 4.6l-4.6-4.6z",
            Shape::Triangle => "m0-4.4l4.4 8h-8.8z",
        };
        self.add(format_args!(
            r#"<path d="M{x:.1} {y:.1}{outline}" fill="{colour}"/>"#
        ));
    }

    pub fn finish(self, width: f64, height: f64, title: &str) -> String {
        let (title, body) = (escaped(title), self.0);
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0}" height="{height:.0}" viewBox="0 0 {width:.0} {height:.0}" role="img">
<title>{title}</title>
<style>{STYLE}</style>
{body}</svg>
"#
        )
    }
}

fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;")
}
