//! Formats a table for the terminal.

use std::fmt;

/// A header and its rows. A column that has numbers is aligned to the right.
#[derive(Debug)]
pub struct Table<const COLUMNS: usize>(Vec<[String; COLUMNS]>);

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(header: [&str; COLUMNS], rows: impl Iterator<Item = [String; COLUMNS]>) -> Self {
        Self(
            std::iter::once(header.map(String::from))
                .chain(rows)
                .collect(),
        )
    }
}

impl<const COLUMNS: usize> fmt::Display for Table<COLUMNS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_figure = |first: char| first.is_ascii_digit() || first == '±';
        for row in &self.0 {
            let mut line = String::new();
            for (column, cell) in row.iter().enumerate() {
                let mut cells = self.0.iter().map(|row| &row[column]);
                let widths = cells.clone().map(|cell| cell.chars().count());
                let width = widths.max().unwrap_or(0);
                line += &match cells.any(|cell| cell.starts_with(is_figure)) {
                    true => format!("{cell:>width$}  "),
                    false => format!("{cell:<width$}  "),
                };
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
