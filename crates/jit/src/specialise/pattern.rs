//! Patterns: the form that a register takes where several paths meet.
//!
//! Invariant: a pattern only widens, and can do so only a few times, so loops reach a fixed point.

use super::knowledge::{Kind, Knowledge};
use super::value::{Abs, Bounds, MAX_WHOLE, View, is_boolean, is_plain};
use retroframe_heap::Shape;
use retroframe_heap::raw::{self, Node, Payload};
use retroframe_vm::Runtime;

#[derive(Clone, Debug, PartialEq)]
pub enum Pattern<'r> {
    /// Every path has this very value, so it needs no block parameter.
    Same(Abs<'r>),
    /// `true` if all are likely to fit 32 bits.
    Int(Bounds, bool),
    Float,
    Bits32,
    Boolean,
    Character,
    Word(Kind<'r>),
    Record(Shape, Vec<Pattern<'r>>),
    /// Rows of one array; the view's own row means nothing.
    Row(View<'r>),
}

/// How much a merge may cost. Paths that cannot merge at the price stay apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Price {
    /// Every value keeps its type.
    Free,
    /// Scalars may be boxed.
    Boxing,
    /// Records may be allocated.
    Allocation,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meeting {
    Merge,
    /// At a loop's head bounds jump ahead, and with `true` a likely small number is bet on.
    Loop(bool),
}

/// One merge's terms.
#[derive(Clone, Copy)]
pub struct Terms<'a, 'r> {
    pub runtime: &'r Runtime,
    /// What the paths that have met so far know, and what the new one does.
    pub ours: &'a Knowledge<'r>,
    pub theirs: &'a Knowledge<'r>,
    pub price: Price,
    pub meeting: Meeting,
}

impl<'r> Pattern<'r> {
    /// The kind of a value. A record's fields are left as they are.
    pub fn outline(value: &Abs<'r>, knowledge: &Knowledge<'r>, runtime: &'r Runtime) -> Pattern<'r> {
        let known = knowledge.known(value);
        if let Some((shape, fields)) = known.as_record() {
            return Pattern::Record(shape, fields.iter().cloned().map(Pattern::Same).collect());
        }
        match known {
            Abs::Int(int) => Pattern::Int(int.bounds, int.is_small),
            Abs::Float(_) => Pattern::Float,
            Abs::Bits32(_) => Pattern::Bits32,
            Abs::Boolean(_) => Pattern::Boolean,
            Abs::Character(_) => Pattern::Character,
            Abs::View(view) => Pattern::of_node(view.node),
            Abs::Word(word) => Pattern::Word(knowledge.facts(word).kind),
            constant if constant.is_const_string() => Pattern::Word(Kind::of(raw::text_layout(&runtime.heap))),
            constant => Pattern::of_immediate(&constant),
        }
    }

    fn of_immediate(constant: &Abs<'r>) -> Pattern<'r> {
        match constant.bounds() {
            Some(bounds) => Pattern::whole(bounds),
            None if constant.is_number() => Pattern::Float,
            None if constant.const_boolean().is_some() => Pattern::Boolean,
            None if constant.const_bits32().is_some() => Pattern::Bits32,
            None => Pattern::Word(Kind::IMMEDIATE),
        }
    }

    pub fn whole(bounds: Bounds) -> Pattern<'r> {
        Pattern::Int(bounds, Bounds::INT32.contains(bounds))
    }

    fn of_node(node: &Node) -> Pattern<'r> {
        match node {
            Node::Compound(shape, fields) => Pattern::Record(*shape, fields.iter().map(Pattern::of_node).collect()),
            Node::Scalar(_, scalar) if is_boolean(scalar) => Pattern::Boolean,
            Node::Scalar(_, scalar) if scalar.symbols.is_empty() => match scalar.payload {
                Some(Payload::Int(range)) => Pattern::whole(Bounds::of(range)),
                Some(Payload::Double) => Pattern::Float,
                _ => Pattern::Bits32,
            },
            Node::Constant(symbol) => Pattern::of_immediate(&Abs::Const(symbol.0.into())),
            Node::Scalar(..) => Pattern::Word(Kind::IMMEDIATE),
            Node::Word(_) | Node::Coded(_) | Node::Empty | Node::Union { .. } => Pattern::Word(Kind::default()),
        }
    }

    /// A pattern that names no particular value at its top.
    pub fn loosened(&self, knowledge: &Knowledge<'r>, runtime: &'r Runtime) -> Pattern<'r> {
        match self {
            Pattern::Same(value) => Pattern::outline(value, knowledge, runtime),
            Pattern::Row(view) => Pattern::of_node(view.node),
            other => other.clone(),
        }
    }

    /// What is known of its values once they are boxed.
    fn kind(&self, runtime: &'r Runtime) -> Kind<'r> {
        match self {
            Pattern::Word(kind) => *kind,
            Pattern::Character => Kind::of(raw::text_layout(&runtime.heap)),
            Pattern::Record(shape, _) => Kind { class: Some(runtime.shapes.info(*shape).class()), ..Kind::default() },
            _ => Kind::IMMEDIATE,
        }
    }

    /// What it costs to hold its values as words, of which less is known.
    fn price_as_word(&self, outline: &Pattern<'r>, knowledge: &Knowledge<'r>) -> Price {
        let known = if let Pattern::Same(value) = self { Some(knowledge.known(value)) } else { None };
        match (self, &known, outline) {
            (_, _, Pattern::Record(..)) => Price::Allocation,
            (Pattern::Row(view), ..) | (_, Some(Abs::View(view)), _) if matches!(view.node, Node::Union { .. }) => {
                Price::Allocation
            }
            (_, Some(known), _) if known.const_singleton().is_some() => Price::Boxing,
            (_, _, Pattern::Word(_) | Pattern::Character) => Price::Free,
            _ => Price::Boxing,
        }
    }

    /// Widened to take `value` too, if the price allows.
    pub fn widened(&self, value: &Abs<'r>, terms: Terms<'_, 'r>) -> Option<Pattern<'r>> {
        let constant =
            |knowledge: &Knowledge<'r>, value| Some(knowledge.known(value)).filter(|it| matches!(it, Abs::Const(_)));
        match (self, value) {
            // An index that each path has pinned to a constant would only have to be pinned again.
            (Pattern::Same(same @ Abs::Int(_)), _)
                if same == value && terms.price == Price::Free && terms.meeting == Meeting::Merge =>
            {
                let constants = constant(terms.ours, same).zip(constant(terms.theirs, value));
                return constants.is_none_or(|(ours, theirs)| ours == theirs).then(|| self.clone());
            }
            (Pattern::Same(same), _) if same == value => return Some(self.clone()),
            (Pattern::Same(Abs::View(a)) | Pattern::Row(a), Abs::View(b)) if may_be_rows(a, b) => {
                return Some(Pattern::Row(*a));
            }
            (Pattern::Same(same), _) => {
                if let Some(known) =
                    constant(terms.ours, same).filter(|it| Some(it) == constant(terms.theirs, value).as_ref())
                {
                    return Some(Pattern::Same(known));
                }
            }
            _ => {}
        }
        let (ours, theirs) =
            (self.loosened(terms.ours, terms.runtime), Pattern::outline(value, terms.theirs, terms.runtime));
        Some(match (&ours, &theirs) {
            (&Pattern::Int(a, a_small), &Pattern::Int(b, b_small)) => match terms.meeting {
                Meeting::Merge => Pattern::Int(a.hull(b), a_small && b_small),
                Meeting::Loop(true) if a_small && b_small => {
                    Pattern::Int(leap(a.meet(Bounds::INT32), b.meet(Bounds::INT32)), true)
                }
                Meeting::Loop(_) => Pattern::whole(leap(a, b)),
            },
            (Pattern::Int(..) | Pattern::Float, Pattern::Int(..) | Pattern::Float) => Pattern::Float,
            (Pattern::Bits32, Pattern::Bits32)
            | (Pattern::Boolean, Pattern::Boolean)
            | (Pattern::Character, Pattern::Character) => ours,
            (Pattern::Record(shape, patterns), Pattern::Record(same, fields)) if shape == same => {
                let widen = |(pattern, field): (&Pattern<'r>, &Pattern<'r>)| match field {
                    Pattern::Same(field) => pattern.widened(field, terms),
                    _ => unreachable!("an outline is one level deep"),
                };
                Pattern::Record(*shape, patterns.iter().zip(fields).map(widen).collect::<Option<_>>()?)
            }
            _ => {
                let theirs_price = Pattern::Same(value.clone()).price_as_word(&theirs, terms.theirs);
                if self.price_as_word(&ours, terms.ours).max(theirs_price) > terms.price {
                    return None;
                }
                Pattern::Word(ours.kind(terms.runtime).join(theirs.kind(terms.runtime)))
            }
        })
    }

    /// Widens it as far as `guess`, from an earlier try at the same loop, shows that it will have to be.
    pub fn seed(&mut self, guess: &Pattern<'r>, knowledge: &Knowledge<'r>, runtime: &'r Runtime) {
        if matches!(guess, Pattern::Same(_) | Pattern::Row(_)) || matches!(self, Pattern::Row(_)) {
            return;
        }
        *self = match (self.loosened(knowledge, runtime), guess) {
            (Pattern::Int(bounds, true), &Pattern::Int(guessed, true)) => {
                Pattern::Int(bounds.meet(Bounds::INT32).hull(guessed), true)
            }
            (Pattern::Int(bounds, _), &Pattern::Int(guessed, _)) => Pattern::whole(bounds.hull(guessed)),
            (Pattern::Word(kind), Pattern::Word(guessed))
                if !matches!(self, Pattern::Same(Abs::View(_) | Abs::Const(_))) =>
            {
                Pattern::Word(kind.join(*guessed))
            }
            (Pattern::Int(..), Pattern::Float) => Pattern::Float,
            (Pattern::Record(shape, mut fields), Pattern::Record(same, guesses)) if shape == *same => {
                fields.iter_mut().zip(guesses).for_each(|(field, guess)| field.seed(guess, knowledge, runtime));
                Pattern::Record(shape, fields)
            }
            (ours @ (Pattern::Float | Pattern::Boolean | Pattern::Bits32 | Pattern::Character), _)
                if ours == *guess =>
            {
                ours
            }
            _ => return,
        };
    }

    /// Makes it independent of the variables for which `is_lasting` does not hold.
    pub fn generalise(
        &mut self,
        is_lasting: &impl Fn(crate::ir::Var) -> bool,
        knowledge: &Knowledge<'r>,
        runtime: &'r Runtime,
    ) {
        let Pattern::Same(value) = &*self else { return };
        let mut is_all_lasting = true;
        value.each_leaf(&mut |leaf| is_all_lasting &= leaf.vars().all(is_lasting));
        *self = match value {
            _ if is_all_lasting => return,
            Abs::View(view) if is_lasting(view.frame) && may_be_rows(view, view) => Pattern::Row(*view),
            _ => self.loosened(knowledge, runtime),
        };
        if let Pattern::Record(_, fields) = self {
            fields.iter_mut().for_each(|field| field.generalise(is_lasting, knowledge, runtime));
        }
    }
}

/// Whether two views differ only in their rows, and are worth leaving unloaded.
fn may_be_rows(a: &View<'_>, b: &View<'_>) -> bool {
    let is_same_part = a.frame == b.frame && a.row.is_some() && std::ptr::eq(a.node, b.node);
    is_same_part && !is_plain(a.node) && !matches!(a.node, Node::Scalar(..))
}

/// Bounds that hold both, where each end that has to move goes to the next landmark.
fn leap(old: Bounds, new: Bounds) -> Bounds {
    const LOWS: [i64; 4] = [1, 0, Bounds::INT32.low, -MAX_WHOLE];
    const HIGHS: [i64; 3] = [Bounds::INT32.high, Bounds::UINT32.high, MAX_WHOLE];
    Bounds::new(
        if new.low < old.low { LOWS.into_iter().find(|&low| low <= new.low).unwrap_or(new.low) } else { old.low },
        if new.high > old.high {
            HIGHS.into_iter().find(|&high| high >= new.high).unwrap_or(new.high)
        } else {
            old.high
        },
    )
}
