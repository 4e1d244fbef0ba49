//! Putting batches into arrays, a column at a time.
//!
//! Invariant: every row that is an object becomes a struct of all the wanted columns admitted so far, with None in
//! those that it lacks. When one is added the rows get a new shape and a new site, so that no layout mixes two shapes.

use super::Result;
use super::batch::{Batch, Column, NO_CODE};
use super::interner::{Dictionaries, Interner};
use super::nested::{Form, Nested, Plan, Player};
use super::sites::{ListPlace, Place, Sites};
use crate::error::Problem;
use hashbrown::HashMap;
use retroframe_compiler::program::ClassId;
use retroframe_heap::{Chunk, Mutator, Shape, Shared, Site, Symbol, Value};
use retroframe_vm::Worker;
use retroframe_vm::values::{self, NONE};
use std::collections::BTreeSet;
use std::sync::Arc;

/// As many as a spreadsheet has. Each evolution of a layout takes time and space for every column.
pub const MAX_COLUMNS: usize = 16_384;
const MISSING: Symbol = values::symbol(ClassId::NONE);

pub struct Builder {
    columns: Vec<String>,
    /// For each of the columns, its field in a row, if it is wanted.
    fields: HashMap<String, Option<usize>>,
    field_count: usize,
    projection: Option<BTreeSet<String>>,
    /// `None` until there has been an object.
    row_shape: Option<Shape>,
    /// The keys of rows that are dictionaries, and so have no shape.
    row_keys: Option<Shared>,
    /// Whether the input is one short batch, whose rows may be.
    is_short: bool,
    sites: Sites,
    site: Arc<Site>,
    nested: Nested,
    codes_texts: bool,
}

impl Builder {
    pub fn new(
        worker: &Worker,
        sites: &Sites,
        columns: &[String],
        projection: Option<BTreeSet<String>>,
    ) -> Result<Builder> {
        let mut builder = Builder {
            columns: Vec::new(),
            fields: HashMap::new(),
            field_count: 0,
            projection,
            row_shape: None,
            row_keys: None,
            is_short: false,
            sites: sites.clone(),
            site: sites.at(Place::Rows(None)),
            nested: Nested::new(worker, sites),
            codes_texts: false,
        };
        builder.add_columns(worker, columns, !columns.is_empty())?;
        Ok(builder)
    }

    /// For an input that is known to be one short batch, whose rows do not need a shape.
    pub fn for_short_input(
        worker: &Worker,
        sites: &Sites,
        columns: &[String],
        projection: Option<BTreeSet<String>>,
    ) -> Result<Builder> {
        let mut builder = Builder { is_short: true, ..Builder::new(worker, sites, &[], projection)? };
        builder.add_columns(worker, columns, !columns.is_empty())?;
        Ok(builder)
    }

    /// Keeps repeated texts as codes, which pays if the rows all go into one array that lasts.
    pub fn with_codes(self) -> Builder {
        Builder { codes_texts: true, ..self }
    }

    /// In the file's order, wanted or not.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn row_shape(&self) -> Option<Shape> {
        self.row_shape
    }

    /// How many fields a row has.
    pub fn field_count(&self) -> usize {
        self.field_count
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    /// Takes on the columns that a batch brings, and says whether rows have a new shape from now on.
    pub fn admit(&mut self, worker: &Worker, batch: &Batch) -> Result<bool> {
        self.add_columns(worker, &batch.names, batch.row_count > 0)
    }

    /// Whether no later column can change the rows' shape.
    pub fn has_all_wanted(&self) -> bool {
        self.projection.as_ref().is_some_and(|wanted| wanted.len() == self.field_count)
    }

    fn is_wanted(&self, name: &str) -> bool {
        self.projection.as_ref().is_none_or(|wanted| wanted.contains(name))
    }

    fn add_columns(&mut self, worker: &Worker, names: &[String], has_objects: bool) -> Result<bool> {
        let mut is_reshaped = has_objects && self.row_shape.is_none();
        for name in names {
            if !self.fields.contains_key(name) {
                if self.columns.len() == MAX_COLUMNS {
                    return Err(too_many_columns());
                }
                is_reshaped |= self.is_wanted(name);
                self.fields.insert(name.clone(), None);
                self.columns.push(name.clone());
            }
        }
        if is_reshaped {
            let wanted: Vec<String> = self.columns.iter().filter(|name| self.is_wanted(name)).cloned().collect();
            let Plan { form, fields } = if self.is_short {
                self.nested.plan(worker, &wanted)?
            } else {
                self.nested.shaped_plan(worker, &wanted)?
            };
            self.field_count = wanted.len();
            self.fields.extend(wanted.into_iter().zip(fields.into_iter().map(Some)));
            (self.row_shape, self.row_keys) = match form {
                Form::Shaped(shape) => (Some(shape), None),
                Form::Dictionary(keys) => (None, Some(worker.mutator.share(keys))),
            };
            self.site = self.sites.at(Place::Rows(self.row_shape));
        }
        Ok(is_reshaped)
    }

    /// Appends the rows of a batch that has been [admitted](Self::admit).
    pub fn append(&mut self, worker: &Worker, batch: &Batch, texts: &mut Dictionaries, rows: &mut Value) -> Result<()> {
        let mut player = Player::new(&mut self.nested, worker, &batch.tape);
        let mut objects = Chunk::Repeated(NONE, 0);
        let dictionary = self.row_keys.clone().map(|keys| Form::Dictionary(keys.into_value()));
        if let Some(form) = self.row_shape.map(Form::Shaped).or(dictionary) {
            let plan = Plan { form, fields: Vec::new() };
            let mut fields = missing_fields(self.field_count, batch.row_count);
            for (name, column) in batch.names.iter().zip(&batch.columns) {
                if let Some(&Some(field)) = self.fields.get(name) {
                    fields[field] = chunk(column, plan.place(field), &mut player, &mut texts.of_column(name))?;
                }
            }
            objects = structs(&plan, fields, batch.row_count, &player)?;
        }
        if let Some(others) = &batch.others {
            let cells = chunk(&others.cells, ListPlace::default(), &mut player, &mut texts.of_column(""))?;
            objects = Chunk::Mixed { tags: &others.tags, choices: vec![objects, cells] };
        }
        let append = if self.codes_texts { Mutator::append_coded } else { Mutator::append };
        let appended = append(&worker.mutator, rows, &objects);
        // A halted mutator refuses as if it had no memory, and records overdraw the budget instead of being refused.
        worker.check_limits()?;
        Ok(appended.and_then(|()| worker.mutator.budget().charge(0))?)
    }
}

pub fn too_many_columns() -> Problem {
    Problem::new(format!("there are more than {MAX_COLUMNS} columns"))
}

fn missing_fields<'a>(field_count: usize, row_count: usize) -> Vec<Chunk<'a>> {
    (0..field_count).map(|_| Chunk::Repeated(NONE, row_count)).collect()
}

/// `count` structs, from a column for each of their fields.
fn structs<'a>(plan: &Plan, fields: Vec<Chunk<'a>>, count: usize, player: &Player<'_>) -> Result<Chunk<'a>> {
    if let Form::Shaped(shape) = plan.form {
        return Ok(Chunk::Records { shape, fields, count });
    }
    let columns = fields.iter().map(|field| field.values(&player.worker().mutator));
    let columns = columns.collect::<std::result::Result<Vec<_>, _>>()?;
    let row = |row: usize| player.make_struct(plan, columns.iter().map(|column| column[row].clone()).collect());
    Ok(Chunk::Values((0..count).map(row).collect::<Result<_>>()?))
}

/// A column as the heap takes it.
fn chunk<'a>(
    column: &'a Column,
    place: ListPlace,
    player: &mut Player<'_>,
    interner: &mut Interner<'_>,
) -> Result<Chunk<'a>> {
    Ok(match column {
        _ if column.len() == 0 => Chunk::Repeated(NONE, 0),
        Column::Missing(count) => Chunk::Repeated(NONE, *count),
        Column::Booleans(cells) => Chunk::Coded {
            values: [false, true].map(values::boolean).into(),
            codes: cells.iter().map(|cell| cell.map_or(NO_CODE, u32::from)).collect(),
            missing: MISSING,
        },
        Column::Integers(cells) => Chunk::Integers(cells, MISSING),
        Column::Doubles(cells) => Chunk::Doubles(cells, MISSING),
        Column::Texts { dictionary, codes } => Chunk::Coded {
            values: interner.values(player.worker(), dictionary)?,
            codes: codes.into(),
            missing: MISSING,
        },
        Column::Structs { names, fields: columns, count } => {
            let (plan, mut fields) = (player.plan(names)?, missing_fields(names.len(), *count));
            for (column, &field) in columns.iter().zip(&plan.fields) {
                fields[field] = chunk(column, plan.place(field), player, interner)?;
            }
            structs(&plan, fields, *count, player)?
        }
        Column::Mixed { tags, choices } => {
            let choices = choices.iter().map(|choice| chunk(choice, place, player, interner));
            Chunk::Mixed { tags, choices: choices.collect::<Result<_>>()? }
        }
        Column::Tokens(starts) => {
            let value = |&start| if start == NO_CODE { Ok(NONE) } else { player.value_at(start, place, interner) };
            Chunk::Values(starts.iter().map(value).collect::<Result<_>>()?)
        }
    })
}
