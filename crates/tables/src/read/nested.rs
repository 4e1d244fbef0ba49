//! Making the lists and irregular objects that are on a tape, one value at a time.

use super::Result;
use super::interner::Interner;
use super::sites::{ListPlace, Place, Sites};
use super::tape::{KeysId, Tape, TextId, Token};
use crate::charge::Charge;
use hashbrown::HashMap;
use retroframe_heap::{Shape, Site, Value};
use retroframe_vm::values::{self, NONE};
use retroframe_vm::{Worker, key_order};
use std::rc::Rc;
use std::sync::Arc;

/// Shapes are never freed, so an input makes no more than this much of them for what is nested in its rows.
const MAX_NESTED_SHAPE_BYTES: usize = 2 << 20;
/// Roughly what the runtime keeps for a shape, and for each of its keys.
const SHAPE_BYTES: usize = 512;
const KEY_BYTES: usize = 256;
/// In values, of which a text counts for one more with each [`TEXT_BYTES_PER_WORK`].
const WORK_BETWEEN_CHECKS: usize = 16 << 10;
const TEXT_BYTES_PER_WORK: usize = 64;

/// The shapes and sites that one input has used.
pub struct Nested {
    sites: Sites,
    /// Those of `sites` that have been used, to be had without a lock.
    list_sites: HashMap<ListPlace, Arc<Site>>,
    /// By their sorted keys.
    shapes: HashMap<Vec<String>, Shape>,
    /// How much more may go on shapes, before new sets of keys make dictionaries.
    spare_shape_bytes: usize,
    /// Whether earlier inputs have made so many that this one has only the runtime's ration for data.
    is_rationed: bool,
    charge: Charge,
}

/// How objects with one list of keys become structs.
pub struct Plan {
    pub form: Form,
    /// The field for each key.
    pub fields: Vec<usize>,
}

pub enum Form {
    Shaped(Shape),
    /// With this Array of keys.
    Dictionary(Value),
}

impl Plan {
    /// Where the lists in one of the fields come from.
    pub fn place(&self, field: usize) -> ListPlace {
        let Form::Shaped(shape) = self.form else { return ListPlace::default() };
        ListPlace { field: Some((shape, field)), lists: 0 }
    }
}

impl Nested {
    pub fn new(worker: &Worker, sites: &Sites) -> Nested {
        Nested {
            sites: sites.clone(),
            list_sites: HashMap::new(),
            shapes: HashMap::new(),
            spare_shape_bytes: MAX_NESTED_SHAPE_BYTES,
            is_rationed: sites.is_full(),
            charge: Charge::new(worker.mutator.budget()),
        }
    }

    /// For structs with these distinct names, which must have a shape.
    pub fn shaped_plan(&mut self, worker: &Worker, names: &[String]) -> Result<Plan> {
        let (keys, fields) = sorted(worker, names)?;
        Ok(Plan { form: Form::Shaped(self.shape_of_sorted(worker, keys)?), fields })
    }

    fn shape_of_sorted(&mut self, worker: &Worker, keys: Vec<String>) -> Result<Shape> {
        if let Some(&known) = self.shapes.get(&keys) {
            return Ok(known);
        }
        // Shapes outlive the run and belong to no budget, but a file must not be able to make them without end.
        self.charge.add(shape_bytes(&keys))?;
        let shape = worker.runtime().shapes.for_struct(keys.iter().map(String::as_str))?;
        self.sites.note_shape(shape, shape_bytes(&keys));
        Ok(*self.shapes.entry(keys).or_insert(shape))
    }

    /// The same for structs that may be dictionaries.
    pub fn plan(&mut self, worker: &Worker, names: &[String]) -> Result<Plan> {
        let (keys, fields) = sorted(worker, names)?;
        let bytes = if self.shapes.contains_key(&keys) { 0 } else { shape_bytes(&keys) };
        if self.is_rationed {
            if let Some(shape) = worker.runtime().shapes.for_data(keys.iter().map(String::as_str))? {
                return Ok(Plan { form: Form::Shaped(shape), fields });
            }
        } else if let Some(left) = self.spare_shape_bytes.checked_sub(bytes) {
            self.spare_shape_bytes = left;
            return Ok(Plan { form: Form::Shaped(self.shape_of_sorted(worker, keys)?), fields });
        }
        let keys = worker.runtime().shapes.dictionary_keys(&worker.mutator, keys.iter().map(String::as_str))?;
        Ok(Plan { form: Form::Dictionary(keys), fields })
    }
}

/// The names in the order of a struct's fields, and the field that each of them is.
fn sorted(worker: &Worker, names: &[String]) -> Result<(Vec<String>, Vec<usize>)> {
    let (mut order, mut fields): (Vec<usize>, _) = ((0..names.len()).collect(), vec![0; names.len()]);
    worker.check_limits()?;
    order.sort_unstable_by(|&a, &b| key_order(&names[a], &names[b]));
    worker.check_limits()?;
    order.iter().enumerate().for_each(|(field, &index)| fields[index] = field);
    Ok((order.iter().map(|&index| names[index].clone()).collect(), fields))
}

fn shape_bytes(keys: &[String]) -> usize {
    SHAPE_BYTES + keys.iter().map(|key| KEY_BYTES + 2 * key.len()).sum::<usize>()
}

pub struct Player<'a> {
    nested: &'a mut Nested,
    worker: &'a Worker,
    tape: &'a Tape,
    tokens: std::slice::Iter<'a, Token>,
    texts: Vec<Option<Value>>,
    plans: Vec<Option<Rc<Plan>>>,
    work: usize,
}

impl<'a> Player<'a> {
    pub fn new(nested: &'a mut Nested, worker: &'a Worker, tape: &'a Tape) -> Player<'a> {
        let (texts, plans) = (vec![None; tape.text_count()], vec![None; tape.keys.len()]);
        Player { nested, worker, tape, tokens: [].iter(), texts, plans, work: 0 }
    }

    pub fn worker(&self) -> &'a Worker {
        self.worker
    }

    /// For structs with these distinct names.
    pub fn plan(&mut self, names: &[String]) -> Result<Plan> {
        self.nested.plan(self.worker, names)
    }

    /// A struct, from its fields in order.
    pub fn make_struct(&self, plan: &Plan, mut fields: Vec<Value>) -> Result<Value> {
        Ok(match &plan.form {
            Form::Shaped(shape) => self.worker.mutator.record(*shape, &mut fields)?,
            Form::Dictionary(keys) => {
                self.worker.runtime().shapes.new_dictionary(&self.worker.mutator, keys.clone(), fields.into_iter())?
            }
        })
    }

    /// The value whose first token is at `start`.
    pub fn value_at(&mut self, start: u32, place: ListPlace, interner: &mut Interner<'_>) -> Result<Value> {
        self.tokens = self.tape.tokens[start as usize..].iter();
        self.next_value(place, interner)
    }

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

    #[inline]
    fn next_value(&mut self, place: ListPlace, interner: &mut Interner<'_>) -> Result<Value> {
        self.spend(1)?;
        match self.tokens.next().copied().unwrap_or(Token::Missing) {
            Token::Missing => Ok(NONE),
            Token::Boolean(truth) => Ok(values::boolean(truth)),
            Token::Number(number) => Ok(values::number(number)),
            Token::Text(id) => self.texts[id.0 as usize].clone().map_or_else(|| self.first_text(id, interner), Ok),
            Token::List { count } => self.list(count, place, interner),
            Token::Object { keys, count } => self.object(keys, count, interner),
        }
    }

    #[inline(never)]
    fn first_text(&mut self, id: TextId, interner: &mut Interner<'_>) -> Result<Value> {
        self.spend(self.tape.text(id).len() / TEXT_BYTES_PER_WORK)?;
        let text = interner.text(&self.worker.mutator, self.tape.text(id))?;
        Ok(self.texts[id.0 as usize].insert(text).clone())
    }

    #[inline(never)]
    fn list(&mut self, count: u32, place: ListPlace, interner: &mut Interner<'_>) -> Result<Value> {
        let mutator = &self.worker.mutator;
        let Nested { list_sites, sites, .. } = self.nested;
        let site = list_sites.entry(place).or_insert_with(|| sites.at(Place::List(place)));
        let mut list = mutator.array(site, count as usize)?;
        for _ in 0..count {
            mutator.push(&mut list, self.next_value(ListPlace { lists: place.lists + 1, ..place }, interner)?)?;
        }
        Ok(list)
    }

    #[inline(never)]
    fn object(&mut self, keys: KeysId, count: u32, interner: &mut Interner<'_>) -> Result<Value> {
        let plan = self.plans[keys.0 as usize].clone().map_or_else(|| self.first_plan(keys), Ok)?;
        let mut fields = vec![NONE; plan.fields.len()];
        for &field in &plan.fields[..count as usize] {
            fields[field] = self.next_value(plan.place(field), interner)?;
        }
        self.make_struct(&plan, fields)
    }

    #[cold]
    fn first_plan(&mut self, keys: KeysId) -> Result<Rc<Plan>> {
        drop(Charge::of(self.nested.charge.payer(), self.tape.keys[keys.0 as usize].len() * KEY_BYTES)?);
        let plan = self.plan(&self.tape.names(keys))?;
        Ok(self.plans[keys.0 as usize].insert(Rc::new(plan)).clone())
    }
}
