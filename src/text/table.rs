//! Tables of numbers, with any of the usual separators.

use super::excerpt;

/// Cells beyond this many are not split. No table that we read is as wide.
const MAX_CELLS: usize = 64;

/// One line of a table.
pub struct Row<'a> {
    /// Counted from 1.
    pub line: usize,
    pub cells: Vec<&'a str>,
}

impl Row<'_> {
    /// The finite number in `column`, counted from 0.
    pub fn number(&self, column: usize) -> Result<f64, String> {
        self.parse(column, "a number", number)
    }

    /// `N` numbers from `first` on.
    pub fn numbers<const N: usize>(&self, first: usize) -> Result<[f64; N], String> {
        let mut values = [0.0; N];
        for (offset, value) in values.iter_mut().enumerate() {
            *value = self.number(first + offset)?;
        }
        Ok(values)
    }

    /// What `read` makes of `column`, or a message that `expected` belongs there.
    pub fn parse<T>(&self, column: usize, expected: &str, read: fn(&str) -> Option<T>) -> Result<T, String> {
        let cell = self.cells.get(column).copied().unwrap_or_default();
        let (line, column) = (self.line, column + 1);
        read(cell)
            .ok_or_else(|| format!("line {line}, column {column}: expected {expected}, found `{}`", excerpt(cell)))
    }
}

/// The rows of `text`, without comments, empty rows, and the title and header above the first row of data.
pub fn rows(text: &str) -> impl Iterator<Item = Row<'_>> {
    let all =
        text.lines().enumerate().map(|(index, line)| Row { line: index + 1, cells: cells(without_comment(line)) });
    let mut all = all.filter(|row| !row.cells.is_empty()).peekable();
    let above = std::iter::from_fn(|| all.next_if(|row| !is_data(row))).last();
    above.filter(|row| all.peek().is_some_and(|data| is_damaged_data(row, data))).into_iter().chain(all)
}

/// Whether `row`, which does not start with a number, is more like the `data` below it than like a header.
fn is_damaged_data(row: &Row, data: &Row) -> bool {
    let is_numeric = |cell: &str| {
        cell.trim_start_matches('-').starts_with(char::is_numeric)
            || 2 * cell.matches(|letter: char| letter.is_numeric() || letter == '.').count() > cell.len()
            || cell.starts_with('#')
            || cell.parse::<f64>().is_ok()
    };
    let numbers = row.cells.iter().filter(|cell| is_numeric(cell)).count();
    let [own_name, name] = [row, data].map(|row| row.cells[row.cells.len() - 1].replace(char::is_numeric, ""));
    let names_alike_file = own_name == name && name.contains('.') && name.ends_with(char::is_alphabetic);
    names_alike_file || (row.cells.len() == data.cells.len() && 2 * numbers >= row.cells.len())
}

fn is_data(row: &Row) -> bool {
    let first = row.cells[0];
    first.chars().all(|letter| letter.is_ascii_digit() || "+-.,eE".contains(letter))
        && first.contains(|letter: char| letter.is_ascii_digit())
}

/// What a spreadsheet writes in a cell that it could not compute is no comment.
fn without_comment(line: &str) -> &str {
    let is_error = |rest: &str| ["N/A", "VALUE!", "REF!", "DIV/0!", "NUM!"].iter().any(|error| rest.starts_with(error));
    line.split_once('#').filter(|(_, rest)| !is_error(rest)).map_or(line, |(content, _)| content)
}

/// A comma is a decimal mark where something else separates the cells.
fn cells(line: &str) -> Vec<&str> {
    let line = line.trim();
    let is_spaced = line.contains(char::is_whitespace)
        && line.matches(',').count() <= line.split_whitespace().count()
        && line.split_whitespace().all(|word| !word.starts_with(',') && !word.ends_with(','));
    let mut cells: Vec<_> = match [';', '|'].into_iter().find(|&separator| line.contains(separator)) {
        Some(separator) => line.splitn(MAX_CELLS, separator).collect(),
        None if is_spaced => line.split_whitespace().take(MAX_CELLS).collect(),
        None => line.splitn(MAX_CELLS, ',').collect(),
    };
    cells.iter_mut().for_each(|cell| *cell = cell.trim().trim_matches('"').trim());
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

fn number(cell: &str) -> Option<f64> {
    cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse()).ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_titles_and_empty_rows_do_not_matter() {
        for text in [
            "1.5 2\n3  -4\n",
            "Run of Monday\n\nt,x\n1.5,2,\n,,\n\"3\", -4 # last\n",
            "t;x\n1,5;2\n3;-4",
            "#t\tx\n1,5\t2\n3\t-4",
        ] {
            let values: Vec<_> = rows(text).map(|row| (row.cells.len(), row.numbers(0).unwrap())).collect();
            assert_eq!(values, [(2, [1.5, 2.0]), (2, [3.0, -4.0])], "{text}");
        }
    }

    #[test]
    fn a_bad_cell_is_named() {
        let row = rows("1 2\n\n3 nan").last().unwrap();
        assert_eq!(row.number(1).unwrap_err(), "line 3, column 2: expected a number, found `nan`");
    }

    #[test]
    fn a_damaged_first_row_is_not_taken_for_a_header() {
        for first in ["NaN,2,3,4", ",2,3,4", "#N/A,2,3,4", "1,about 2,3,4"] {
            let text = format!("Run 7 of 2024\nt,x,y,z\n{first}\n5,6,7,8");
            assert!(rows(&text).next().unwrap().numbers::<4>(0).unwrap_err().starts_with("line 3"), "{first}");
        }
        for (first, second) in
            [("NaN rgb/1.png", "0.2 rgb/2.png"), ("rgb/1.png", "0.2 rgb/2.png"), ("O.10", "0.2"), ("nan", "2")]
        {
            assert_eq!(rows(&format!("{first}\n{second}")).count(), 2, "{first}");
        }
        for (header, data) in [("time", "0.2"), ("stamp file", "0.2 rgb/2.png"), ("cam0", "0.2"), ("t,p1,p2", "1,2,3")]
        {
            assert_eq!(rows(&format!("{header}\n{data}")).count(), 1, "{header}");
        }
    }
}
