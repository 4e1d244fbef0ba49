//! Playing tapes into arrays. A row's cells go straight into the array's columns.
//!
//! Invariant: every row that is an object becomes a struct of all the columns admitted so far, with None in those that
//! it lacks. When a column is added the rows get a new shape and a new site, so that no layout mixes two shapes.

use super::interner::Interner;
use super::sites::{ListPlace, Place, Sites};
use super::tape::{KeysId, Tape, TextId, Token};
use super::{Result, names};
use crate::charge::Charge;
use crate::error::Problem;
use hashbrown::HashMap;
use retroframe_heap::{Shape, Site, Value};
use retroframe_vm::values::{self, NONE};
use retroframe_vm::{Worker, key_order};
use std::rc::Rc;
use std::sync::Arc;

/// As many as a spreadsheet has. Each evolution of a layout takes time and space for every column.
pub const MAX_COLUMNS: usize = 16_384;
/// Roughly what the runtime keeps for a shape, and for each of its keys.
const SHAPE_BYTES: usize = 512;
const KEY_BYTES: usize = 256;
/// In values, of which a text counts for one more with each [`TEXT_BYTES_PER_WORK`].
const WORK_BETWEEN_CHECKS: usize = 16 << 10;
const TEXT_BYTES_PER_WORK: usize = 64;

pub struct Builder {
    columns: Vec<String>,
    /// `None` until there has been an object.
    row_shape: Option<Shape>,
    sites: Sites,
    site: Arc<Site>,
    /// Those of `sites` that have been used, to be had without a lock.
    list_sites: HashMap<ListPlace, Arc<Site>>,
    shapes: hashbrown::HashSet<Shape>,
    charge: Charge,
}

impl Builder {
    pub fn new(worker: &Worker, sites: &Sites, columns: Vec<String>) -> Result<Builder> {
        let (site, sites, (list_sites, shapes)) = (sites.at(Place::Rows(None)), sites.clone(), Default::default());
        let charge = Charge::new(worker.mutator.budget());
        let mut builder = Builder { columns: Vec::new(), row_shape: None, sites, site, list_sites, shapes, charge };
        if !columns.is_empty() {
            builder.set_columns(worker, columns)?;
        }
        Ok(builder)
    }

    /// In the file's order.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn row_shape(&self) -> Option<Shape> {
        self.row_shape
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    /// Takes on the columns that a tape brings, and says whether rows have a new shape from now on.
    pub fn admit(&mut self, worker: &Worker, tape: &Tape) -> Result<bool> {
        let known = self.row_shape.map(|shape| worker.runtime().shapes.info(shape));
        let (mut added, mut seen, mut has_objects) = (Vec::new(), hashbrown::HashSet::new(), false);
        for keys in tape.keys.iter().filter(|keys| keys.are_columns) {
            worker.check_limits()?;
            if keys.names.len().max(added.len()) > MAX_COLUMNS {
                return Err(too_many_columns());
            }
            has_objects = true;
            let is_new = |name: &String| known.and_then(|info| info.find_str(name)).is_none();
            let names = names::distinct(keys.names.iter().map(|&name| tape.text(name)));
            added.extend(names.into_iter().filter(|name| is_new(name) && seen.insert(name.clone())));
        }
        let is_reshaped = !added.is_empty() || (has_objects && known.is_none());
        if is_reshaped {
            self.set_columns(worker, [self.columns.clone(), added].concat())?;
        }
        Ok(is_reshaped)
    }

    fn set_columns(&mut self, worker: &Worker, columns: Vec<String>) -> Result<()> {
        if columns.len() > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        self.row_shape = Some(self.shape_for(worker, &columns)?);
        self.site = self.sites.at(Place::Rows(self.row_shape));
        self.columns = columns;
        Ok(())
    }

    fn shape_for(&mut self, worker: &Worker, names: &[String]) -> Result<Shape> {
        // Shapes outlive the run and belong to no budget, but a file must not be able to make them without end.
        let bytes = SHAPE_BYTES + names.iter().map(|name| KEY_BYTES + 2 * name.len()).sum::<usize>();
        let affordable = Charge::of(self.charge.payer(), bytes)?;
        let mut sorted: Vec<&str> = names.iter().map(String::as_str).collect();
        worker.check_limits()?;
        sorted.sort_unstable_by(|a, b| key_order(a, b));
        worker.check_limits()?;
        let shape = worker.runtime().shapes.for_struct(sorted)?;
        drop(affordable);
        if self.shapes.insert(shape) {
            self.charge.add(bytes)?;
        }
        Ok(shape)
    }

    /// Appends the rows of a tape that has been [admitted](Self::admit).
    pub fn append(&mut self, worker: &Worker, tape: &Tape, interner: &mut Interner, rows: &mut Value) -> Result<()> {
        let mut player = Player {
            builder: self,
            worker,
            tape,
            interner,
            tokens: tape.tokens.iter(),
            texts: vec![None; tape.text_count()],
            plans: vec![[None, None]; tape.keys.len()],
            work: 0,
        };
        let mut fields = Vec::new();
        while let Some(&token) = player.tokens.next() {
            if let Token::Object { keys, count } = token {
                let shape = player.fields(keys, count, true, &mut fields)?;
                worker.mutator.push_record(rows, shape, &fields)?;
            } else {
                worker.mutator.push(rows, player.value(token, ListPlace::default())?)?;
                player.spend(1)?;
            }
        }
        Ok(())
    }
}

pub fn too_many_columns() -> Problem {
    Problem::new(format!("there are more than {MAX_COLUMNS} columns"))
}

/// How objects with one list of keys become structs.
struct Plan {
    shape: Shape,
    field_count: usize,
    /// The field for each key.
    fields: Vec<usize>,
}

struct Player<'a> {
    builder: &'a mut Builder,
    worker: &'a Worker,
    tape: &'a Tape,
    interner: &'a mut Interner,
    tokens: std::slice::Iter<'a, Token>,
    texts: Vec<Option<Value>>,
    /// For each list of keys: when nested, and as a row.
    plans: Vec<[Option<Rc<Plan>>; 2]>,
    work: usize,
}

impl Player<'_> {
    #[inline]
    fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work >= WORK_BETWEEN_CHECKS {
            self.work = 0;
            self.worker.check_limits()?;
            // Records overdraw the budget instead of being refused.
            self.worker.mutator.budget().charge(0)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn next_value(&mut self, place: ListPlace) -> Result<Value> {
        match self.tokens.next().copied().unwrap_or(Token::Missing) {
            Token::Number(number) => Ok(values::number(number)),
            Token::Text(id) => self.text(id),
            token => self.value(token, place),
        }
    }

    fn value(&mut self, token: Token, place: ListPlace) -> Result<Value> {
        match token {
            Token::Missing => Ok(NONE),
            Token::Boolean(truth) => Ok(values::boolean(truth)),
            Token::Number(number) => Ok(values::number(number)),
            Token::Text(id) => self.text(id),
            Token::List { count } => self.list(count, place),
            Token::Object { keys, count } => self.object(keys, count),
        }
    }

    #[inline(always)]
    fn text(&mut self, id: TextId) -> Result<Value> {
        match &self.texts[id.0 as usize] {
            Some(text) => Ok(text.clone()),
            None => self.first_text(id),
        }
    }

    #[inline(never)]
    fn first_text(&mut self, id: TextId) -> Result<Value> {
        self.spend(self.tape.text(id).len() / TEXT_BYTES_PER_WORK)?;
        let text = self.interner.text(&self.worker.mutator, self.tape.text(id))?;
        Ok(self.texts[id.0 as usize].insert(text).clone())
    }

    #[inline(never)]
    fn list(&mut self, count: u32, place: ListPlace) -> Result<Value> {
        let mutator = &self.worker.mutator;
        let Builder { list_sites, sites, .. } = self.builder;
        let site = list_sites.entry(place).or_insert_with(|| sites.at(Place::List(place)));
        let mut list = mutator.array(site, count as usize)?;
        for _ in 0..count {
            mutator.push(&mut list, self.next_value(ListPlace { lists: place.lists + 1, ..place })?)?;
            self.spend(1)?;
        }
        Ok(list)
    }

    #[inline(never)]
    fn object(&mut self, keys: KeysId, count: u32) -> Result<Value> {
        let mut fields = Vec::new();
        let shape = self.fields(keys, count, false, &mut fields)?;
        Ok(self.worker.mutator.record(shape, &mut fields)?)
    }

    /// Reads an object's values into `fields`, in the order of the shape that it gives.
    fn fields(&mut self, keys: KeysId, count: u32, is_row: bool, fields: &mut Vec<Value>) -> Result<Shape> {
        let plan = match &self.plans[keys.0 as usize][usize::from(is_row)] {
            Some(plan) => plan.clone(),
            None => self.plan(keys, is_row)?,
        };
        if count as usize != plan.field_count {
            fields.clear();
        }
        fields.resize(plan.field_count, NONE);
        for &field in &plan.fields[..count as usize] {
            fields[field] = self.next_value(ListPlace { field: Some((plan.shape, field)), lists: 0 })?;
        }
        self.spend(1 + plan.field_count)?;
        Ok(plan.shape)
    }

    #[cold]
    fn plan(&mut self, keys: KeysId, is_row: bool) -> Result<Rc<Plan>> {
        let names = &self.tape.keys[keys.0 as usize].names;
        drop(Charge::of(self.builder.charge.payer(), names.len() * KEY_BYTES)?);
        let names = names::distinct(names.iter().map(|&name| self.tape.text(name)));
        let shape = match self.builder.row_shape {
            Some(shape) if is_row => shape,
            _ => self.builder.shape_for(self.worker, &names)?,
        };
        let info = self.worker.runtime().shapes.info(shape);
        let mut fields = Vec::with_capacity(names.len());
        for name in &names {
            self.worker.check_limits()?;
            fields.extend(info.find_str(name));
        }
        let plan = Rc::new(Plan { shape, field_count: info.keys().len(), fields });
        Ok(self.plans[keys.0 as usize][usize::from(is_row)].insert(plan).clone())
    }
}
