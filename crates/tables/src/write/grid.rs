//! Any value as rows and columns.
//!
//! Any row may bring a column or a wider type, so all of them are looked at before the first is handed out. A stored
//! value is then read again. A lazy list is computed only once, and its rows wait in a [`Spill`].

use super::batch::{Batch, Batcher};
use super::cells::Cells;
use super::header::Header;
use super::parts::{Part, Parts};
use super::spill::Spill;
use super::view::Viewer;
use super::{Result, WriteOptions};

/// Looks at the cells on the first pass, for a format that must know their types.
pub trait Survey {
    /// How deep it looks. Whatever is nested deeper comes as JSON.
    fn max_depth(&self) -> usize;

    /// Whether more cells could change what is known of a column.
    fn wants(&self, column: usize) -> bool;

    fn admit(&mut self, column: usize, name: &str, cells: &Cells) -> Result<()>;
}

pub struct Grid<'a> {
    header: Header<'a>,
    /// The header's numbers for the columns, in the order of output.
    pub order: Vec<usize>,
    /// The other way round.
    positions: Vec<Option<usize>>,
    batcher: Batcher,
    rows: Rows<'a>,
}

enum Rows<'a> {
    Stored { part: Part, place: usize },
    Spilled(Spill<'a>),
}

impl<'a> Grid<'a> {
    pub fn new(
        viewer: &mut Viewer<'_>,
        mut parts: Parts,
        options: &'a WriteOptions,
        mut survey: Option<&mut dyn Survey>,
    ) -> Result<Grid<'a>> {
        let (is_lazy, max_depth) =
            (matches!(parts, Parts::Lazy { .. }), survey.as_ref().map_or(0, |it| it.max_depth()));
        let (mut header, mut batcher, mut row_count) = (Header::new(options), Batcher::new(max_depth), 0);
        let mut rows = Rows::Spilled(Spill::new(options.spill_folder.as_deref()));
        while let Some(part) = parts.next(viewer)? {
            let mut place = 0;
            header.begin(&part)?;
            if !is_lazy {
                rows = Rows::Stored { part: part.clone(), place };
            }
            if !is_lazy && survey.is_none() {
                (row_count, place) = (header.survey(viewer, &part)?, part.places);
            }
            while place < part.places {
                let wanted = |column| is_lazy || survey.as_ref().is_some_and(|survey| survey.wants(column));
                let batch = batcher.next(viewer, &mut header, &part, &mut place, wanted)?;
                row_count += batch.rows;
                if let Some(survey) = &mut survey {
                    let mut columns = batch.columns.iter();
                    columns.try_for_each(|(column, cells)| survey.admit(*column, header.name(*column), cells))?;
                }
                if let (Rows::Spilled(spill), 1..) = (&mut rows, batch.rows) {
                    spill.push(viewer, batch)?;
                }
            }
        }
        let order = header.finish(viewer, row_count)?;
        let mut positions = vec![None; header.len()];
        order.iter().enumerate().for_each(|(position, &column)| positions[column] = Some(position));
        Ok(Grid { header, order, positions, batcher: Batcher::new(max_depth), rows })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.order.iter().map(|&column| self.header.name(column))
    }

    /// The next rows, with a column for each position.
    pub fn next(&mut self, viewer: &mut Viewer<'_>) -> Result<Option<Batch>> {
        let mut batch = loop {
            let batch = match &mut self.rows {
                Rows::Spilled(spill) => spill.pop(viewer)?,
                Rows::Stored { part, place } if *place == part.places => None,
                Rows::Stored { part, place } => {
                    Some(self.batcher.next(viewer, &mut self.header, part, place, |_| true)?)
                }
            };
            match batch {
                Some(batch) if batch.rows == 0 => {}
                Some(batch) => break batch,
                None => return Ok(None),
            }
        };
        let mut columns: Vec<(usize, Cells)> = self.order.iter().map(|&column| (column, Cells::default())).collect();
        for (column, cells) in batch.columns {
            let position = self.positions.get(column).copied().flatten().ok_or_else(changed)?;
            columns[position].1 = cells;
        }
        batch.columns = columns;
        viewer.spend(batch.rows * batch.columns.len())?;
        Ok(Some(batch))
    }
}

pub const CHANGED: &str = "a lazy part gave another result when it was computed again; save it first";

fn changed() -> crate::Error {
    crate::Error::Unwritable(CHANGED.to_owned())
}
