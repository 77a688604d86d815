//! Writes the SVG elements of a timeline.

use super::layout::{Bar, Layout};
use super::text::{CHAR_WIDTH, escaped, shortened, width_of};
use crate::format::{self, Value};
use crate::operation::Access;

const FONT_SIZE: usize = 13;
const LINE_HEIGHT: usize = 20;
const TRACK_HEIGHT: usize = 36;
const BAR_HEIGHT: usize = 24;
const MARGIN: usize = 16;
/// The most characters on a line of the caption.
const CAPTION_CHARS: usize = 80;

/// The fill colors, which are given to the values in turn and then repeat. A take that got no value
/// is white.
const FILLS: [&str; 8] = [
    "#a6cee3", "#fdbf6f", "#b2df8a", "#fb9a99", "#cab2d6", "#ffff99", "#8dd3c7", "#fccde5",
];
pub const FAINT_COLOR: &str = "#555";

/// A picture to which content is added from top to bottom. Its coordinates do not include the
/// margin.
#[derive(Debug, Default)]
pub struct Canvas {
    elements: Vec<String>,
    width: usize,
    height: usize,
}

impl Canvas {
    pub fn paragraph(&mut self, text: &str, style: &str) {
        let mut lines: Vec<String> = Vec::new();
        for word in text
            .split_terminator(' ')
            .map(|it| shortened(it, CAPTION_CHARS - 1))
        {
            match lines.last_mut() {
                Some(line) if width_of(line) + width_of(&word) < CAPTION_CHARS * CHAR_WIDTH => {
                    *line += &format!(" {word}");
                }
                _ => lines.push(word),
            }
        }
        for line in lines {
            self.width = self.width.max(width_of(&line));
            self.text(0, self.height + LINE_HEIGHT / 2, style, &line);
            self.height += LINE_HEIGHT;
        }
    }

    pub fn chart(&mut self, layout: &Layout, shown: &[&Access<Value>]) {
        let name = |process: &u64| format!("process {process}");
        let names = layout.rows.keys().map(|it| width_of(&name(it)));
        let left = names.max().unwrap_or(0) + MARGIN;
        let (right, top) = (left + layout.width, self.height + MARGIN);
        let tracks: usize = layout.rows.values().map(Vec::len).sum();
        let height = tracks * TRACK_HEIGHT + LINE_HEIGHT;

        let tick = format!(r#"text-anchor="middle" fill="{FAINT_COLOR}""#);
        for (index, column) in layout.columns.iter().enumerate() {
            let (x, width) = (left + column.span.start, column.span.len());
            if index % 2 == 0 {
                self.elements.push(format!(
                    r##"<rect x="{x}" y="{top}" width="{width}" height="{height}" fill="#f2f2f2"/>"##
                ));
            }
            self.text(
                x + width / 2,
                top + height - LINE_HEIGHT / 2,
                &tick,
                &column.label,
            );
        }

        let mut values = Vec::new();
        for value in shown.iter().filter_map(|it| it.value()) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
        let mut y = top;
        for (process, tracks) in &layout.rows {
            self.text(0, y + tracks.len() * TRACK_HEIGHT / 2, "", &name(process));
            for track in tracks {
                for bar in track {
                    let index = values
                        .iter()
                        .position(|it| Some(*it) == bar.operation.value());
                    let fill = index.map_or("white", |index| FILLS[index % FILLS.len()]);
                    self.bar(bar, left, y + TRACK_HEIGHT / 2, fill);
                }
                y += TRACK_HEIGHT;
            }
            (self.elements).push(format!(r##"<path d="M0 {y}H{right}" stroke="#ccc"/>"##));
        }
        self.width = self.width.max(right);
        self.height = top + height + MARGIN;
    }

    fn bar(&mut self, bar: &Bar, left: usize, middle: usize, fill: &str) {
        // The gap keeps a bar from touching one that it precedes.
        let (x, width) = (left + bar.span.start + 3, bar.span.len() - 6);
        let y = middle - BAR_HEIGHT / 2;
        let corner = if bar.operation.is_put() { 0 } else { 10 };
        let dashes = bar.operation.end().map_or("4 3", |_| "none");
        let tooltip = escaped(&format::encode(bar.operation));
        self.elements.push(format!(
            r##"<g><title>{tooltip}</title><rect x="{x}" y="{y}" width="{width}" height="{BAR_HEIGHT}" rx="{corner}" fill="{fill}" stroke="#333" stroke-dasharray="{dashes}"/>"##
        ));
        self.text(x + width / 2, middle, r#"text-anchor="middle""#, &bar.label);
        self.elements.push("</g>".to_owned());
    }

    fn text(&mut self, x: usize, middle: usize, style: &str, text: &str) {
        let (y, text) = (middle + FONT_SIZE / 3, escaped(text));
        (self.elements).push(format!(r#"<text x="{x}" y="{y}" {style}>{text}</text>"#));
    }

    pub fn finish(self) -> String {
        let (width, height) = (self.width + 2 * MARGIN, self.height + 2 * MARGIN);
        let elements = self.elements.join("\n");
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="monospace" font-size="{FONT_SIZE}" xml:space="preserve">
<rect width="{width}" height="{height}" fill="white"/>
<g transform="translate({MARGIN} {MARGIN})">
{elements}
</g>
</svg>
"#
        )
    }
}
