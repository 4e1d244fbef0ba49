//! The columns that rows spread over.
//!
//! A Map's entry starts with its `key`. A row that is a struct spreads over columns by key, and one that is a list by
//! position. Any other is a `value`. Columns are numbered as they turn up, and put in order once all have.

use super::parts::{Part, Row};
use super::view::{Fields, KEY, VALUE, View, Viewer};
use super::{Result, WriteOptions};
use crate::Error;
use crate::error::quoted;
use crate::read::{MAX_COLUMNS, positional_name};
use hashbrown::HashMap;
use retroframe_vm::key_order;
use std::rc::Rc;

const PLACES_PER_SCAN: usize = 16 << 10;
/// How many of the columns that exist are named in the error for one that does not.
const NAMES_SHOWN: usize = 20;

/// Why there is a column, in the order of output.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    Key,
    Field,
    Position(usize),
    Value,
}

pub struct Header<'a> {
    options: &'a WriteOptions,
    columns: Vec<(String, Origin)>,
    numbers: HashMap<String, usize>,
    are_chosen: Vec<bool>,
    /// For each shape of row, the column of each of its keys, in their order of output.
    by_shape: HashMap<usize, Rc<[usize]>>,
    by_position: Vec<usize>,
    is_map: bool,
}

impl<'a> Header<'a> {
    pub fn new(options: &'a WriteOptions) -> Header<'a> {
        let (columns, numbers, are_chosen, by_shape, by_position) = Default::default();
        Header { options, columns, numbers, are_chosen, by_shape, by_position, is_map: false }
    }

    pub fn name(&self, column: usize) -> &str {
        &self.columns[column].0
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// Whether the column will be written.
    pub fn is_chosen(&self, column: usize) -> bool {
        self.are_chosen[column]
    }

    fn column(&mut self, name: &str, origin: Origin) -> Result<usize> {
        if let Some(&known) = self.numbers.get(name) {
            self.columns[known].1 = self.columns[known].1.min(origin);
            return Ok(known);
        }
        if self.columns.len() >= MAX_COLUMNS + usize::from(self.is_map) + usize::from(origin == Origin::Value) {
            return Err(Error::Unwritable(format!("a table cannot have more than {MAX_COLUMNS} columns; try JSON")));
        }
        let chosen = self.options.chosen_columns.as_deref();
        self.are_chosen.push(chosen.is_none_or(|names| names.iter().any(|chosen| chosen == name)));
        self.numbers.insert(name.to_owned(), self.columns.len());
        self.columns.push((name.to_owned(), origin));
        Ok(self.columns.len() - 1)
    }

    /// The column of each of a struct's keys.
    pub fn columns_of(&mut self, fields: &Fields) -> Result<Rc<[usize]>> {
        if let Some(known) = self.by_shape.get(&fields.id) {
            return Ok(known.clone());
        }
        let columns = fields.keys.iter().map(|(key, _)| self.column(key, Origin::Field)).collect::<Result<_>>()?;
        Ok(self.by_shape.entry(fields.id).or_insert(columns).clone())
    }

    /// Comes before a part's rows, since a Map has its columns even when it has none.
    pub fn begin(&mut self, part: &Part) -> Result<()> {
        self.is_map = matches!(part.whole, View::Map(_));
        if self.is_map { self.column(KEY, Origin::Key).map(drop) } else { Ok(()) }
    }

    /// Takes on a row's columns, and visits its cells in those that `wanted` accepts. Each column comes at most once.
    pub fn spread(
        &mut self,
        viewer: &mut Viewer<'_>,
        row: &Row,
        wanted: impl Fn(usize) -> bool,
        mut visit: impl FnMut(&mut Viewer<'_>, usize, View) -> Result<()>,
    ) -> Result<()> {
        let wants = |header: &Header<'_>, column| header.is_chosen(column) && wanted(column);
        if let Some(key) = row.key.as_ref().filter(|_| wants(self, 0)) {
            let key = viewer.view(key.clone())?;
            visit(viewer, 0, key)?;
        }
        let mut member = |header: &Header<'_>, viewer: &mut Viewer<'_>, frame, index, column| {
            let cell = wants(header, column).then(|| viewer.view_at(frame, index)).transpose()?;
            cell.map_or(Ok(()), |cell| visit(viewer, column, cell))
        };
        match &row.content {
            View::Struct(frame, fields) if !self.is_map || fields.keys.iter().all(|(key, _)| key != KEY) => {
                let columns = self.columns_of(fields)?;
                viewer.spend(columns.len())?;
                let mut members = fields.keys.iter().zip(&*columns);
                members.try_for_each(|((_, field), &column)| member(self, viewer, frame, *field, column))
            }
            View::List(list) if !self.is_map => (0..viewer.len(list)?).try_for_each(|position| {
                if position == self.by_position.len() {
                    let column = self.column(&positional_name(position), Origin::Position(position))?;
                    self.by_position.push(column);
                }
                viewer.spend(1)?;
                member(self, viewer, list, position, self.by_position[position])
            }),
            View::Missing => Ok(()),
            other => match self.column(VALUE, Origin::Value)? {
                column if wants(self, column) => visit(viewer, column, other.clone()),
                _ => Ok(()),
            },
        }
    }

    /// Takes on the columns of all of a part's rows, and counts those.
    pub fn survey(&mut self, viewer: &mut Viewer<'_>, part: &Part) -> Result<usize> {
        self.begin(part)?;
        let mut row_count = 0;
        for start in (0..part.places).step_by(PLACES_PER_SCAN) {
            let places = start..part.places.min(start + PLACES_PER_SCAN);
            if let Some(uniform) = part.uniform(viewer, places.clone()) {
                self.columns_of(&viewer.fields_of(uniform.shape))?;
                viewer.spend(places.len())?;
                row_count += uniform.row_count;
                continue;
            }
            for place in places {
                let Some(row) = part.row(viewer, place)? else { continue };
                self.spread(viewer, &row, |_| false, |_, _, _| Ok(()))?;
                row_count += 1;
            }
        }
        Ok(row_count)
    }

    /// The columns to write, in order, once every row has been seen.
    pub fn finish(&mut self, viewer: &Viewer<'_>, row_count: usize) -> Result<Vec<usize>> {
        let options = self.options;
        if self.columns.len() == usize::from(self.is_map) && (self.is_map || row_count > 0) {
            self.column(VALUE, Origin::Value)?;
        } else if row_count == 0 {
            options.columns_when_empty.iter().try_for_each(|name| self.column(name, Origin::Field).map(drop))?;
        }
        let mut order: Vec<usize> = (0..self.columns.len()).collect();
        order.sort_by(|&a, &b| {
            let ((a, a_origin), (b, b_origin)) = (&self.columns[a], &self.columns[b]);
            a_origin.cmp(b_origin).then_with(|| viewer.rank(a).cmp(&viewer.rank(b))).then_with(|| key_order(a, b))
        });
        let Some(chosen) = &options.chosen_columns else { return Ok(order) };
        // With no row, there is no telling which columns the rows would have had.
        if row_count == 0 {
            return chosen.iter().map(|name| self.column(name, Origin::Field)).collect();
        }
        chosen.iter().map(|name| self.numbers.get(name).copied().ok_or_else(|| self.unknown(name, &order))).collect()
    }

    fn unknown(&self, name: &str, order: &[usize]) -> Error {
        let mut names: Vec<String> = order.iter().take(NAMES_SHOWN).map(|&column| quoted(self.name(column))).collect();
        names.extend((order.len() > NAMES_SHOWN).then(|| format!("and {} more", order.len() - NAMES_SHOWN)));
        Error::Unwritable(format!("the result has no column {}; it has {}", quoted(name), names.join(", ")))
    }
}
