//! Rows of text, for the terminal and for CSV.

use std::path::PathBuf;
use std::{fmt, io, iter};

use anyhow::Context;

use crate::output_path;

/// A table. It prints as aligned Markdown, with columns of figures set to the right.
#[derive(Clone, Debug)]
pub struct Table {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// An empty table with these column names.
    pub fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self {
            header: header.into_iter().map(|name| name.to_string()).collect(),
            rows: Vec::new(),
        }
    }

    /// Adds a row.
    ///
    /// # Panics
    /// If it is not as wide as the header.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        let row: Vec<_> = cells.into_iter().map(|cell| cell.to_string()).collect();
        assert_eq!(row.len(), self.header.len(), "{row:?} misfits its table");
        self.rows.push(row);
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Writes `target/bench/NAME.csv`, and gives its path.
    pub fn save_csv(&self, name: &str) -> anyhow::Result<PathBuf> {
        let path = output_path(&format!("{name}.csv"))?;
        csv::Writer::from_path(&path)
            .and_then(|writer| self.write_csv(writer))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    fn write_csv(&self, mut writer: csv::Writer<impl io::Write>) -> csv::Result<()> {
        self.lines().try_for_each(|row| writer.write_record(row))?;
        Ok(writer.flush()?)
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        iter::once(&self.header).chain(&self.rows)
    }

    fn width(&self, column: usize) -> usize {
        let widths = self.lines().map(|row| row[column].chars().count());
        widths.fold(1, usize::max)
    }

    fn holds_figures(&self, column: usize) -> bool {
        let is_figure = |cell: &str| cell.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        let mut cells = self.rows.iter().map(|row| &row[column]);
        cells.all(|cell| cell.is_empty() || is_figure(cell))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<_> = (0..self.header.len())
            .map(|column| (self.width(column), self.holds_figures(column)))
            .collect();
        for (index, row) in self.lines().enumerate() {
            for (cell, &(width, right)) in row.iter().zip(&columns) {
                if right {
                    write!(f, "| {cell:>width$} ")?;
                } else {
                    write!(f, "| {cell:<width$} ")?;
                }
            }
            writeln!(f, "|")?;
            if index == 0 {
                for &(width, right) in &columns {
                    write!(f, "|-{:-<width$}{}", "", if right { ':' } else { '-' })?;
                }
                writeln!(f, "|")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_align_right_and_words_left() {
        let mut table = Table::new(["name", "rate"]);
        table.row(["a", "1 ±20%"]);
        table.row(["other", "7"]);
        let lines = [
            "| name  |   rate |",
            "|-------|-------:|",
            "| a     | 1 ±20% |",
            "| other |      7 |",
        ];
        assert_eq!(table.to_string().lines().collect::<Vec<_>>(), lines);
    }

    #[test]
    fn commas_and_quotes_stay_text_in_csv() {
        let mut table = Table::new(["name", "note"]);
        table.row(["a,b", "say \"hi\""]);
        let mut bytes = Vec::new();
        let writer = csv::Writer::from_writer(&mut bytes);
        table.write_csv(writer).unwrap();
        assert_eq!(bytes, b"name,note\n\"a,b\",\"say \"\"hi\"\"\"\n");
    }
}
