//! Any value as rows and columns.
//!
//! A list has a row for each element, and a Map one for each entry, starting with its `key`; anything else is one row.
//! A row that is a struct spreads over columns by key, and one that is a list by position. Any other is a `value`.

use super::Result;
use super::view::{KEY, VALUE, View, Viewer};
use crate::Error;
use crate::read::{MAX_COLUMNS, positional_name};
use hashbrown::HashMap;
use retroframe_heap::{Shape, Value};
use retroframe_vm::key_order;
use retroframe_vm::values::NONE;

pub struct Grid {
    whole: View,
    /// How many places there are to ask [`read`](Self::read) about. Some may be Absent, and so not rows.
    pub places: usize,
    pub row_count: usize,
    pub columns: Vec<String>,
    /// For each shape of row, the column of each of its fields.
    by_field: HashMap<Shape, Vec<usize>>,
    by_position: Vec<usize>,
    value_column: usize,
}

impl Grid {
    /// Looks at every row, since any of them may bring a column.
    pub fn new(viewer: &mut Viewer<'_>, whole: View) -> Result<Grid> {
        let places = if let View::List(rows) | View::Map(rows) = &whole { viewer.len(rows)? } else { 1 };
        let (columns, by_field, by_position) = Default::default();
        let mut grid = Grid { whole, places, row_count: 0, columns, by_field, by_position, value_column: 0 };
        let (mut shapes, mut longest, mut has_values) = (HashMap::new(), 0, false);
        for place in 0..places {
            let Some((_, row)) = grid.row(viewer, place)? else { continue };
            grid.row_count += 1;
            match row {
                View::Struct(_, fields) if grid.spreads(&fields.keys) => _ = shapes.insert(fields.shape, fields),
                View::List(list) if !grid.is_map() => longest = longest.max(viewer.len(&list)?),
                View::Missing => {}
                _ => has_values = true,
            }
        }
        let keys: hashbrown::HashSet<&str> =
            shapes.values().flat_map(|fields| &fields.keys).map(|(key, _)| &**key).collect();
        if keys.len() + longest > MAX_COLUMNS {
            return Err(Error::Unwritable(format!("a table cannot have more than {MAX_COLUMNS} columns; try JSON")));
        }
        let mut keys: Vec<&str> = keys.into_iter().collect();
        keys.sort_by(|a, b| viewer.rank(a).cmp(&viewer.rank(b)).then_with(|| key_order(a, b)));

        let mut indices = HashMap::new();
        let (is_map, columns) = (grid.is_map(), &mut grid.columns);
        let mut column = |name: &str| {
            *indices.entry_ref(name).or_insert_with(|| {
                columns.push(name.to_owned());
                columns.len() - 1
            })
        };
        is_map.then_some(KEY).iter().chain(&keys).for_each(|key| _ = column(key));
        for (&shape, fields) in &shapes {
            let mut by_field = vec![0; fields.keys.len()];
            fields.keys.iter().for_each(|(key, field)| by_field[*field] = column(key));
            grid.by_field.insert(shape, by_field);
        }
        grid.by_position = (0..longest).map(|position| column(&positional_name(position))).collect();
        if has_values || (keys.is_empty() && longest == 0 && (is_map || grid.row_count > 0)) {
            grid.value_column = column(VALUE);
        }
        Ok(grid)
    }

    fn is_map(&self) -> bool {
        matches!(self.whole, View::Map(_))
    }

    fn spreads(&self, keys: &[(String, usize)]) -> bool {
        !self.is_map() || keys.iter().all(|(key, _)| key != KEY)
    }

    /// An entry's key if this is a Map, and the row.
    fn row(&self, viewer: &mut Viewer<'_>, place: usize) -> Result<Option<(Option<Value>, View)>> {
        Ok(match &self.whole {
            View::List(rows) => viewer.row_at(rows, place)?.map(|row| (None, row)),
            View::Map(entries) => {
                let entry = viewer.get(entries, place)?;
                Some((Some(viewer.get(&entry, 0)?), viewer.view_at(&entry, 1)?))
            }
            only => Some((None, only.clone())),
        })
    }

    /// Fills `cells` with one for each column, and says whether there is a row in that place.
    pub fn read(&self, viewer: &mut Viewer<'_>, place: usize, cells: &mut Vec<View>) -> Result<bool> {
        let Some((key, row)) = self.row(viewer, place)? else { return Ok(false) };
        viewer.spend(self.columns.len())?;
        cells.clear();
        cells.resize(self.columns.len(), View::Missing);
        if self.is_map() {
            cells[0] = viewer.view(key.unwrap_or(NONE))?;
        }
        let spread = match &row {
            View::Struct(frame, fields) => self.by_field.get(&fields.shape).map(|columns| (frame, columns)),
            View::List(frame) if !self.is_map() => Some((frame, &self.by_position)),
            _ => None,
        };
        match (spread, &row) {
            (Some((frame, columns)), _) => {
                for (index, &column) in columns.iter().enumerate().take(viewer.len(frame)?) {
                    cells[column] = viewer.view_at(frame, index)?;
                }
            }
            (None, View::Missing) => {}
            (None, _) => cells.get_mut(self.value_column).into_iter().for_each(|cell| *cell = row.clone()),
        }
        Ok(true)
    }
}
