//! One figure over contenders and positions: a table to read, and a plot.

use anyhow::Result;
use dittoq_benches::{Plot, Summary, Table};

/// A figure with a line for each series.
pub struct Figure {
    heading: String,
    axis: String,
    plot: Plot,
    series: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Figure {
    pub fn new(title: &str, axis: &str, unit: &str) -> Self {
        Self {
            heading: format!("{title} ({unit})"),
            axis: axis.to_owned(),
            plot: Plot::new(title, axis, unit),
            series: Vec::new(),
            rows: Vec::new(),
        }
    }

    pub fn logarithmic(mut self) -> Self {
        self.plot = self.plot.logarithmic();
        self
    }

    /// Adds every series' value at one position. Each call must name the same series in order.
    pub fn add<'a>(&mut self, position: u64, values: impl IntoIterator<Item = (&'a str, Summary)>) {
        let mut row = vec![position.to_string()];
        for (series, value) in values {
            if self.rows.is_empty() {
                self.series.push(series.to_owned());
            }
            self.plot.point(series, position, value);
            row.push(value.to_string());
        }
        self.rows.push(row);
    }

    /// Prints the table, and saves the plot as `name`.
    pub fn finish(self, name: &str) -> Result<()> {
        let mut table = Table::new([&self.axis].into_iter().chain(&self.series));
        self.rows.iter().for_each(|row| table.row(row));
        let path = self.plot.save_lines(&format!("experiments/{name}"))?;
        println!("\n{}\n\n{table}\n{}", self.heading, path.display());
        Ok(())
    }
}

/// The CSV cells for the median, the least and the most.
pub fn cells(summary: Summary) -> [String; 3] {
    [summary.median, summary.min, summary.max].map(|value| format!("{value:.3}"))
}

pub fn save_csv(table: &Table, name: &str) -> Result<()> {
    let path = table.save_csv(&format!("experiments/{name}"))?;
    println!("{}", path.display());
    Ok(())
}
