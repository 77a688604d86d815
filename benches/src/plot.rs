//! SVG plots of summaries: the median as a point or bar, the range as a whisker.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::{Summary, output_path};

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and then some darker ones.
const COLOURS: [RGBColor; 12] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(240, 228, 66),
    RGBColor(0, 0, 0),
    RGBColor(150, 150, 150),
    RGBColor(102, 51, 0),
    RGBColor(85, 34, 136),
    RGBColor(0, 85, 51),
];
const FONT: &str = "sans-serif";
const LEGEND_WIDTH: u32 = 220;

type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// Named series over evenly spaced, labelled positions, such as thread counts or shapes.
///
/// ```no_run
/// use dittoq_benches::{Plot, Summary};
///
/// let mut plot = Plot::new("Scaling", "threads", "million tasks a second");
/// plot.point("set-queue", 1, Summary::of([9.0, 10.0, 12.0]));
/// plot.point("set-queue", 2, Summary::of([6.0, 7.0, 7.5]));
/// plot.save_lines("scaling")?;
/// # anyhow::Ok(())
/// ```
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    x_label: String,
    y_label: String,
    axis: Axis,
    positions: Vec<String>,
    series: Vec<String>,
    points: Vec<Point>,
}

#[derive(Clone, Copy, Debug)]
struct Point {
    series: usize,
    position: usize,
    value: Summary,
}

/// The scale of the vertical axis.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Axis {
    Linear,
    Logarithmic,
    Ratios,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Lines,
    Bars,
}

impl Plot {
    /// An empty plot.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.to_owned(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            axis: Axis::Linear,
            positions: Vec::new(),
            series: Vec::new(),
            points: Vec::new(),
        }
    }

    /// Makes the vertical axis logarithmic. Every value must then be above zero.
    #[must_use]
    pub fn logarithmic(mut self) -> Self {
        self.axis = Axis::Logarithmic;
        self
    }

    /// Makes the vertical axis one of ratios. Bars then rise or fall from 1, and a halving is as
    /// long as a doubling.
    #[must_use]
    pub fn ratios(mut self) -> Self {
        self.axis = Axis::Ratios;
        self
    }

    /// Adds a value. Series and positions keep the order in which they first appear.
    pub fn point(&mut self, series: impl ToString, position: impl ToString, value: Summary) {
        self.points.push(Point {
            series: intern(&mut self.series, series.to_string()),
            position: intern(&mut self.positions, position.to_string()),
            value,
        });
    }

    /// Writes `target/bench/NAME.svg` with a line for each series, and gives its path.
    pub fn save_lines(&self, name: &str) -> anyhow::Result<PathBuf> {
        self.save(name, Mark::Lines)
    }

    /// Writes `target/bench/NAME.svg` with a group of bars at each position, and gives its path.
    pub fn save_bars(&self, name: &str) -> anyhow::Result<PathBuf> {
        self.save(name, Mark::Bars)
    }

    fn save(&self, name: &str, mark: Mark) -> anyhow::Result<PathBuf> {
        let path = output_path(&format!("{name}.svg"))?;
        self.render(mark)
            .and_then(|svg| Ok(fs::write(&path, svg)?))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    fn height(&self, value: f64) -> f64 {
        match self.axis {
            Axis::Linear => value,
            Axis::Logarithmic => value.log10(),
            Axis::Ratios => value.log2(),
        }
    }

    /// The heights of the bottom and the top of the chart.
    fn extent(&self) -> anyhow::Result<(f64, f64)> {
        let values = self.points.iter().flat_map(|p| [p.value.min, p.value.max]);
        let heights: Vec<_> = values.map(|value| self.height(value)).collect();
        ensure!(!heights.is_empty(), "the plot has no points");
        ensure!(
            heights.iter().all(|height| height.is_finite()),
            "a value has no place on the vertical axis"
        );
        let Summary { min, max, .. } = Summary::of(heights);
        Ok(match self.axis {
            Axis::Linear => (0.0, if max > 0.0 { max * 1.05 } else { 1.0 }),
            Axis::Logarithmic => (min.ceil() - 1.0, max.floor() + 1.0),
            Axis::Ratios => (min.floor().min(-1.0), max.ceil().max(1.0)),
        })
    }

    fn position_label(&self, x: f64) -> String {
        let on_a_position = x > -0.25 && (x - x.round()).abs() < 1e-6;
        let label = self.positions.get(x.round() as usize);
        let label = label.filter(|_| on_a_position);
        label.cloned().unwrap_or_default()
    }

    fn height_label(&self, height: f64) -> String {
        let value = match self.axis {
            Axis::Linear => height,
            Axis::Logarithmic => 10_f64.powf(height),
            Axis::Ratios => height.exp2(),
        };
        // The narrower type drops the rounding noise of the tick's arithmetic.
        (value as f32).to_string()
    }

    fn render(&self, mark: Mark) -> anyhow::Result<String> {
        let (bottom, top) = self.extent()?;
        let count = self.positions.len();
        let longest = self.positions.iter().map(String::len).fold(8, usize::max);
        let width = (count * longest * 8).max(760) as u32;
        let mut svg = String::new();
        {
            let size = (width + LEGEND_WIDTH, 480);
            let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            page.fill(&WHITE)?;
            let (area, legend) = page.split_horizontally(width);
            let mut chart = ChartBuilder::on(&area)
                .caption(&self.title, (FONT, 20))
                .margin(12)
                .x_label_area_size(48)
                .y_label_area_size(72)
                .build_cartesian_2d(-0.5..count as f64 - 0.5, bottom..top)?;
            let y_labels = match self.axis {
                Axis::Linear => 10,
                Axis::Logarithmic | Axis::Ratios => (top - bottom) as usize + 1,
            };
            chart
                .configure_mesh()
                .disable_x_mesh()
                .max_light_lines(0)
                .label_style((FONT, 14))
                .x_labels(count + 1)
                .y_labels(y_labels)
                .x_label_formatter(&|&x| self.position_label(x))
                .y_label_formatter(&|&y| self.height_label(y))
                .x_desc(&self.x_label)
                .y_desc(&self.y_label)
                .draw()?;
            for (series, name) in self.series.iter().enumerate() {
                let colour = COLOURS[series % COLOURS.len()];
                self.draw_series(&mut chart, series, colour, mark)?;
                let y = 50 + 22 * series as i32;
                legend.draw(&Rectangle::new([(0, y), (12, y + 12)], colour.filled()))?;
                legend.draw(&Text::new(name.as_str(), (18, y), (FONT, 15)))?;
            }
            page.present()?;
        }
        Ok(svg)
    }

    fn draw_series(
        &self,
        chart: &mut Chart<'_, '_>,
        series: usize,
        colour: RGBColor,
        mark: Mark,
    ) -> anyhow::Result<()> {
        let mut points: Vec<_> = self.points.iter().filter(|p| p.series == series).collect();
        points.sort_by_key(|point| point.position);
        let bar = 0.8 / self.series.len() as f64;
        let (shift, whisker_colour) = match mark {
            Mark::Lines => (0.0, colour),
            Mark::Bars => (bar * (series as f64 + 0.5) - 0.4, BLACK),
        };
        let at = |point: &Point, value| (point.position as f64 + shift, self.height(value));
        let medians = points.iter().map(|point| at(point, point.value.median));
        if mark == Mark::Lines {
            chart.draw_series(LineSeries::new(medians.clone(), colour.stroke_width(2)))?;
            chart.draw_series(medians.map(|centre| Circle::new(centre, 3, colour.filled())))?;
        } else {
            let base = match self.axis {
                Axis::Linear | Axis::Logarithmic => chart.y_range().start,
                Axis::Ratios => self.height(1.0),
            };
            chart.draw_series(medians.map(|(x, y)| {
                let corners = [(x - bar / 2.0, base), (x + bar / 2.0, y)];
                Rectangle::new(corners, colour.filled())
            }))?;
        }
        chart.draw_series(points.iter().map(|point| {
            let ends = [at(point, point.value.min), at(point, point.value.max)];
            PathElement::new(ends, whisker_colour)
        }))?;
        Ok(())
    }
}

fn intern(names: &mut Vec<String>, name: String) -> usize {
    let known = names.iter().position(|known| *known == name);
    known.unwrap_or_else(|| {
        names.push(name);
        names.len() - 1
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_position_and_series_is_labelled() {
        for count in 1..=30 {
            let mut plot = Plot::new("title", "x", "y");
            for position in 0..count {
                plot.point("a<b", format!("at{position};"), Summary::of([1.0, 2.0]));
            }
            for mark in [Mark::Lines, Mark::Bars] {
                let svg = plot.render(mark).unwrap();
                assert!(svg.contains("a&lt;b"));
                for position in 0..count {
                    let labels = svg.matches(&format!("at{position};")).count();
                    assert_eq!(labels, 1, "position {position} of {count}");
                }
            }
        }
    }

    #[test]
    fn zero_is_refused_on_a_logarithmic_axis() {
        let mut plot = Plot::new("title", "x", "y").logarithmic();
        plot.point("a", 1, Summary::of([0.0]));
        assert!(plot.render(Mark::Lines).is_err());
    }
}
