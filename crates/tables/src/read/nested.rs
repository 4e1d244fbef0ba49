//! Making the lists and irregular objects that are on a tape, one value at a time.

use super::Result;
use super::interner::Interner;
use super::sites::{ListPlace, Place, Sites};
use super::tape::{KeysId, Tape, TextId, Token};
use crate::charge::Charge;
use hashbrown::{HashMap, HashSet};
use retroframe_heap::{Shape, Site, Value};
use retroframe_vm::values::{self, NONE};
use retroframe_vm::{Worker, key_order};
use std::rc::Rc;
use std::sync::Arc;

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
    shapes: HashSet<Shape>,
    charge: Charge,
}

impl Nested {
    pub fn new(worker: &Worker, sites: &Sites) -> Nested {
        let charge = Charge::new(worker.mutator.budget());
        Nested { sites: sites.clone(), list_sites: HashMap::new(), shapes: HashSet::new(), charge }
    }

    /// The shape for some distinct names, and the field that each of them is.
    pub fn shape_for(&mut self, worker: &Worker, names: &[String]) -> Result<(Shape, Vec<usize>)> {
        // Shapes outlive the run and belong to no budget, but a file must not be able to make them without end.
        let bytes = SHAPE_BYTES + names.iter().map(|name| KEY_BYTES + 2 * name.len()).sum::<usize>();
        let affordable = Charge::of(self.charge.payer(), bytes)?;
        let mut sorted: Vec<usize> = (0..names.len()).collect();
        worker.check_limits()?;
        sorted.sort_unstable_by(|&a, &b| key_order(&names[a], &names[b]));
        worker.check_limits()?;
        let shape = worker.runtime().shapes.for_struct(sorted.iter().map(|&index| names[index].as_str()))?;
        drop(affordable);
        if self.shapes.insert(shape) {
            self.charge.add(bytes)?;
        }
        let mut fields = vec![0; names.len()];
        sorted.into_iter().enumerate().for_each(|(field, index)| fields[index] = field);
        Ok((shape, fields))
    }
}

/// How objects with one list of keys become structs: their shape, and the field for each key.
type Plan = Rc<(Shape, Vec<usize>)>;

pub struct Player<'a> {
    nested: &'a mut Nested,
    worker: &'a Worker,
    tape: &'a Tape,
    tokens: std::slice::Iter<'a, Token>,
    texts: Vec<Option<Value>>,
    plans: Vec<Option<Plan>>,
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

    pub fn shape_for(&mut self, names: &[String]) -> Result<(Shape, Vec<usize>)> {
        self.nested.shape_for(self.worker, names)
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
        let plan = self.plans[keys.0 as usize].clone().map_or_else(|| self.plan(keys), Ok)?;
        let (shape, order) = &*plan;
        let mut fields = vec![NONE; order.len()];
        for &field in &order[..count as usize] {
            fields[field] = self.next_value(ListPlace { field: Some((*shape, field)), lists: 0 }, interner)?;
        }
        Ok(self.worker.mutator.record(*shape, &mut fields)?)
    }

    #[cold]
    fn plan(&mut self, keys: KeysId) -> Result<Plan> {
        let names = &self.tape.keys[keys.0 as usize].names;
        drop(Charge::of(self.nested.charge.payer(), names.len() * KEY_BYTES)?);
        let plan = self.shape_for(&self.tape.names(keys))?;
        Ok(self.plans[keys.0 as usize].insert(Rc::new(plan)).clone())
    }
}
