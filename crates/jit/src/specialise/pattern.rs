//! Patterns: the form that a register takes where several paths meet.
//!
//! Invariant: a pattern only widens, and can do so only a few times, so loops reach a fixed point.

use super::Specialiser;
use super::frames::{bounds_of, fields_of, is_boolean};
use super::state::{Owner, State};
use super::value::{Abs, Bounds, Ir, MAX_WHOLE, Row, View};
use crate::signature::are_twins;
use retroframe_compiler::program::ClassId;
use retroframe_heap::Shape;
use retroframe_heap::raw::{Layout, Node, Payload};

#[derive(Clone, Debug, PartialEq)]
pub enum Pattern<'r> {
    /// Every path has this very value, so it needs no block parameter.
    Same(Abs<'r>),
    /// `true` if all are likely to fit 32 bits.
    Int(Bounds, bool),
    Float,
    Bits32,
    Boolean,
    Word(WordPattern<'r>),
    Record(Shape, Vec<Pattern<'r>>),
    /// Rows of one array; the view's own row means nothing.
    Row(View<'r>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WordPattern<'r> {
    pub owner: Owner,
    pub class: Option<ClassId>,
    pub layout: Option<&'r Layout>,
    pub is_object: Option<bool>,
    pub is_unshared: bool,
}

impl<'r> WordPattern<'r> {
    pub const OWNED: WordPattern<'r> =
        WordPattern { owner: Owner::Unit, class: None, layout: None, is_object: None, is_unshared: false };
    const IMMEDIATE: WordPattern<'r> =
        WordPattern { owner: Owner::Outside, is_object: Some(false), ..WordPattern::OWNED };

    fn join(self, other: WordPattern<'r>) -> WordPattern<'r> {
        WordPattern {
            owner: match (self.owner, other.owner) {
                (Owner::Outside, only) | (only, Owner::Outside) => only,
                (a, b) => {
                    if a == b {
                        a
                    } else {
                        Owner::Unit
                    }
                }
            },
            class: self.class.filter(|_| self.class == other.class),
            layout: self.layout.filter(|a| other.layout.is_some_and(|b| are_twins(a, b))),
            is_object: self.is_object.filter(|_| self.is_object == other.is_object),
            is_unshared: self.is_unshared && other.is_unshared,
        }
    }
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

/// One merge's terms.
#[derive(Clone, Copy)]
pub struct Terms<'a, 'r> {
    /// The path that [`Pattern::Same`] refers to.
    pub first: &'a State<'r>,
    pub other: &'a State<'r>,
    pub price: Price,
    /// At a loop's head bounds jump ahead, and a likely small number is bet on.
    pub is_loop: bool,
}

impl<'r> Specialiser<'r> {
    /// `pattern` widened to take `value` too, if the price allows.
    pub fn widen(&self, pattern: &Pattern<'r>, value: &Abs<'r>, terms: Terms<'_, 'r>) -> Option<Pattern<'r>> {
        let is_same_array = |a: &View<'r>, b: &View<'r>| {
            a.frame == b.frame
                && std::ptr::eq(a.node, b.node)
                && !matches!(a.node, Node::Scalar(..))
                && have_same_owner(a.frame, terms)
        };
        match (pattern, value) {
            (Pattern::Same(same), _) if same == value && is_stable(same, terms) => return Some(pattern.clone()),
            (Pattern::Same(Abs::View(a)) | Pattern::Row(a), Abs::View(b))
                if is_same_array(a, b) && !super::frames::is_plain(a.node) =>
            {
                return Some(Pattern::Row(*a));
            }
            _ => {}
        }
        let (ours, theirs) = (self.loosen(pattern, terms.first), self.outline(value, terms.other));
        let constant = |state: &State<'r>, value: &Abs<'r>| {
            Some(state.known(value)).filter(|known| matches!(known, Abs::Const(_)))
        };
        if let Pattern::Same(same) = pattern
            && let Some(known) =
                constant(terms.first, same).filter(|known| Some(known) == constant(terms.other, value).as_ref())
        {
            return Some(Pattern::Same(known));
        }
        Some(match (&ours, &theirs) {
            (Pattern::Int(a, a_small), Pattern::Int(b, b_small)) => {
                let is_small = *a_small && *b_small;
                let b = if is_small && terms.is_loop { b.meet(Bounds::INT32) } else { *b };
                let a = if is_small && terms.is_loop { a.meet(Bounds::INT32) } else { *a };
                Pattern::Int(if terms.is_loop { leap(a, b) } else { a.hull(b) }, is_small)
            }
            (Pattern::Int(..) | Pattern::Float, Pattern::Int(..) | Pattern::Float) => Pattern::Float,
            (Pattern::Bits32, Pattern::Bits32) | (Pattern::Boolean, Pattern::Boolean) => ours,
            (Pattern::Record(shape, patterns), Pattern::Record(same, fields)) if shape == same => {
                let widen = |(pattern, field): (&Pattern<'r>, &Pattern<'r>)| match field {
                    Pattern::Same(field) => self.widen(pattern, field, terms),
                    _ => unreachable!("an outline is one level deep"),
                };
                Pattern::Record(*shape, patterns.iter().zip(fields).map(widen).collect::<Option<_>>()?)
            }
            _ => {
                let needed = price_of_word(pattern, &ours, terms.first).max(price_of_word(
                    &Pattern::Same(value.clone()),
                    &theirs,
                    terms.other,
                ));
                if needed > terms.price {
                    return None;
                }
                Pattern::Word(self.as_word(&ours).join(self.as_word(&theirs)))
            }
        })
    }

    /// A pattern that names no particular value at its top.
    pub fn loosen(&self, pattern: &Pattern<'r>, state: &State<'r>) -> Pattern<'r> {
        match pattern {
            Pattern::Same(value) => self.outline(value, state),
            Pattern::Row(view) => self.outline_of_node(view.node, state.lender(view.frame)),
            other => other.clone(),
        }
    }

    /// The kind of a value. A record's fields are left as they are.
    fn outline(&self, value: &Abs<'r>, state: &State<'r>) -> Pattern<'r> {
        let same = |fields: &[Abs<'r>]| fields.iter().cloned().map(Pattern::Same).collect();
        match state.known(value) {
            Abs::Int(int) => Pattern::Int(int.bounds, int.is_small),
            Abs::Float(_) => Pattern::Float,
            Abs::Bits32(_) => Pattern::Bits32,
            Abs::Boolean(_) => Pattern::Boolean,
            Abs::Record(shape, fields) => Pattern::Record(shape, same(&fields)),
            Abs::View(view @ View { node: Node::Compound(shape, _), .. }) => {
                Pattern::Record(*shape, same(&fields_of(view)))
            }
            Abs::View(view) => self.outline_of_node(view.node, state.lender(view.frame)),
            Abs::Word(word) => {
                let facts = state.facts(word);
                let owner = if facts.is_object == Some(false) { Owner::Outside } else { facts.owner };
                let is_unshared = facts.is_unshared && state.mentions(word) == 1;
                Pattern::Word(WordPattern {
                    owner,
                    class: facts.class,
                    layout: facts.layout,
                    is_object: facts.is_object,
                    is_unshared,
                })
            }
            constant => match constant.bounds() {
                Some(bounds) => Pattern::Int(bounds, Bounds::INT32.contains(bounds)),
                None if constant.is_number() => Pattern::Float,
                None if constant.const_boolean().is_some() => Pattern::Boolean,
                None if constant.const_bits32().is_some() => Pattern::Bits32,
                None if constant.is_const_string() => Pattern::Word(WordPattern {
                    class: Some(ClassId::STRING),
                    layout: Some(retroframe_heap::raw::text_layout(&self.runtime.heap)),
                    is_object: Some(true),
                    ..WordPattern::IMMEDIATE
                }),
                None => Pattern::Word(WordPattern::IMMEDIATE),
            },
        }
    }

    fn outline_of_node(&self, node: &Node, lender: Owner) -> Pattern<'r> {
        match node {
            Node::Compound(shape, fields) => {
                Pattern::Record(*shape, fields.iter().map(|field| self.outline_of_node(field, lender)).collect())
            }
            Node::Word(_) => Pattern::Word(WordPattern { owner: lender, ..WordPattern::OWNED }),
            Node::Scalar(_, scalar) if is_boolean(scalar) => Pattern::Boolean,
            Node::Scalar(_, scalar) if scalar.symbols.is_empty() => match scalar.payload {
                Some(Payload::Int(range)) => Pattern::Int(bounds_of(range), Bounds::INT32.contains(bounds_of(range))),
                Some(Payload::Double) => Pattern::Float,
                _ => Pattern::Bits32,
            },
            Node::Constant(symbol) => self.outline(&Abs::Const(symbol.0.into()), &self.state),
            Node::Scalar(..) => Pattern::Word(WordPattern::IMMEDIATE),
            Node::Empty | Node::Union { .. } => Pattern::Word(WordPattern::OWNED),
        }
    }

    fn as_word(&self, pattern: &Pattern<'r>) -> WordPattern<'r> {
        match pattern {
            Pattern::Word(word) => *word,
            Pattern::Record(shape, _) => WordPattern {
                class: Some(self.runtime.shapes.info(*shape).class()),
                is_object: Some(true),
                ..WordPattern::OWNED
            },
            _ => WordPattern::IMMEDIATE,
        }
    }

    /// Widens whatever depends on a root that the paths do not all keep.
    pub fn drop_dependencies(&self, pattern: &mut Pattern<'r>, kept: &[Ir], first: &State<'r>) {
        let is_lost = |owner: Owner| matches!(owner, Owner::Root(root) if !kept.contains(&root));
        let depends = |leaf: &Abs<'r>| match leaf {
            Abs::Word(word) => is_lost(first.facts(*word).owner),
            Abs::View(view) => is_lost(first.lender(view.frame)),
            _ => false,
        };
        let is_dependent = match &*pattern {
            Pattern::Same(value) => {
                let mut any = false;
                value.each_leaf(&mut |leaf| any |= depends(leaf));
                any
            }
            Pattern::Row(view) => depends(&Abs::View(*view)),
            _ => false,
        };
        if is_dependent {
            *pattern = match &*pattern {
                // Other paths need not know what the first does about it.
                Pattern::Same(Abs::Word(_)) => Pattern::Word(WordPattern::OWNED),
                Pattern::Same(Abs::View(view)) => self.outline_of_node(view.node, Owner::Unit),
                other => self.loosen(other, first),
            };
        }
        match pattern {
            Pattern::Word(word) if is_lost(word.owner) => word.owner = Owner::Unit,
            Pattern::Record(_, fields) => {
                fields.iter_mut().for_each(|field| self.drop_dependencies(field, kept, first))
            }
            _ => {}
        }
    }
}

impl<'r> Pattern<'r> {
    /// Visits the values that every path has.
    pub fn each_same(&self, visit: &mut impl FnMut(&Abs<'r>)) {
        match self {
            Pattern::Same(value) => value.each_leaf(visit),
            Pattern::Row(view) => visit(&Abs::View(View { row: Row::Const(1), ..*view })),
            Pattern::Record(_, fields) => fields.iter().for_each(|field| field.each_same(visit)),
            _ => {}
        }
    }
}

/// What it costs to hold a value as a word of which less is known.
fn price_of_word<'r>(pattern: &Pattern<'r>, outline: &Pattern<'r>, state: &State<'r>) -> Price {
    let known = if let Pattern::Same(value) = pattern { Some(state.known(value)) } else { None };
    match (pattern, &known, outline) {
        (_, _, Pattern::Record(..)) => Price::Allocation,
        (Pattern::Row(view), ..) | (_, Some(Abs::View(view)), _) if matches!(view.node, Node::Union { .. }) => {
            Price::Allocation
        }
        (_, Some(known), _) if known.const_singleton().is_some() => Price::Boxing,
        (_, _, Pattern::Word(_)) => Price::Free,
        _ => Price::Boxing,
    }
}

fn have_same_owner(word: Ir, terms: Terms<'_, '_>) -> bool {
    terms.first.find_facts(word).map(|facts| facts.owner) == terms.other.find_facts(word).map(|facts| facts.owner)
}

/// Whether a value that both paths have is kept alive the same way on both.
fn is_stable<'r>(value: &Abs<'r>, terms: Terms<'_, 'r>) -> bool {
    let mut is_stable = true;
    value.each_leaf(&mut |leaf| {
        if let Abs::Word(word) | Abs::View(View { frame: word, .. }) = leaf {
            is_stable &= have_same_owner(*word, terms);
        }
    });
    is_stable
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
