//! Passing values to and from units, in pieces.

use super::eval::{Eval, Step};
use super::frames::loaded;
use super::stores::word_for;
use super::value::{Abs, Bounds, Int};
use super::words::{as_double, as_int, as_scalar, is_likely_small, narrow};
use crate::ir::{Type, Var};
use crate::signature::{MAX_FIELDS, MAX_RECORDS, Signature};
use retroframe_heap::raw::Node;
use retroframe_heap::{Shape, Symbol};

/// The narrowest signature of a value. A word that `outlasts` the call is lent.
pub fn signature_of<'r>(
    ev: &mut Eval<'_, 'r>,
    value: &Abs<'r>,
    outlasts: &dyn Fn(&Eval<'_, 'r>, Var) -> bool,
) -> Signature {
    signature_within(ev, value, outlasts, &mut Vec::new(), &mut { MAX_RECORDS }).unwrap_or(Signature::Owned)
}

/// `None` for a struct or a compound that holds another of its shape: each call could nest it one deeper.
fn signature_within<'r>(
    ev: &mut Eval<'_, 'r>,
    value: &Abs<'r>,
    outlasts: &dyn Fn(&Eval<'_, 'r>, Var) -> bool,
    around: &mut Vec<Shape>,
    budget: &mut usize,
) -> Option<Signature> {
    let known = loaded(ev, value);
    if let Some((shape, fields)) = known.as_record() {
        if around.contains(&shape) && ev.runtime().is_programs_own(shape) {
            return None;
        } else if *budget == 0 || fields.len() > MAX_FIELDS {
            return Some(Signature::Owned);
        }
        *budget -= 1;
        around.push(shape);
        let fields =
            fields.iter().map(|field| signature_within(ev, field, outlasts, around, budget)).collect::<Option<_>>();
        around.pop();
        return Some(Signature::Record(shape, fields?));
    }
    Some(match (known.const_singleton(), known.bounds(), &known) {
        (Some(class), ..) => Signature::Symbol(Symbol(class.0 as u16)),
        (_, Some(_), _) => {
            let int = as_int(ev, &known);
            if is_likely_small(ev, int) { Signature::Int32 } else { Signature::Whole }
        }
        _ if known.is_number() => Signature::Number,
        (.., Abs::Boolean(_)) => Signature::Boolean,
        _ if matches!(known, Abs::Bits32(_)) || known.const_bits32().is_some() => Signature::Bits32,
        (.., &Abs::Word(word)) if ev.facts(word).kind.is_object == Some(false) => Signature::Immediate,
        (.., &Abs::Word(word)) if !outlasts(ev, word) => Signature::Owned,
        (.., Abs::View(view)) if matches!(view.node, Node::Scalar(..)) => Signature::Immediate,
        (.., Abs::View(_)) => Signature::Owned,
        _ => Signature::Lent,
    })
}

/// Appends a value's pieces. The signature is a join of its own.
pub fn send<'r>(ev: &mut Eval<'_, 'r>, value: &Abs<'r>, signature: &Signature, pieces: &mut Vec<Var>) -> Step {
    let known = loaded(ev, value);
    pieces.push(match signature {
        Signature::Symbol(_) => return Ok(()),
        Signature::Record(_, signatures) => {
            let (_, fields) = known.as_record().expect("only a record has a record's signature");
            return fields.iter().zip(signatures).try_for_each(|(field, signature)| send(ev, field, signature, pieces));
        }
        Signature::Boolean | Signature::Bits32 => as_scalar(ev, &known),
        Signature::Int32 | Signature::Whole => {
            let int = as_int(ev, &known);
            narrow(ev, int, if *signature == Signature::Int32 { Bounds::INT32 } else { Bounds::WHOLE }).var
        }
        Signature::Number => as_double(ev, &known),
        Signature::Immediate | Signature::Lent | Signature::Owned => word_for(ev, value)?,
    });
    Ok(())
}

pub fn type_of(piece: &Signature) -> Type {
    match piece {
        Signature::Boolean => Type::Bool,
        Signature::Number => Type::Float,
        Signature::Immediate => Type::TRIVIAL,
        Signature::Lent => Type::LENT,
        Signature::Owned => Type::OWNED,
        _ => Type::Int,
    }
}

/// Puts a value together from the pieces that `next` gives, each of the type that it is asked for.
pub fn receive<'e, 'r>(
    ev: &mut Eval<'e, 'r>,
    signature: &Signature,
    next: &mut impl FnMut(&mut Eval<'e, 'r>, Type) -> Var,
) -> Abs<'r> {
    let piece = match signature {
        Signature::Symbol(symbol) => return Abs::Const(symbol.0.into()),
        Signature::Record(shape, fields) => {
            return Abs::Record(*shape, fields.iter().map(|it| receive(ev, it, next)).collect());
        }
        piece => next(ev, type_of(piece)),
    };
    match signature {
        Signature::Boolean => Abs::Boolean(piece),
        Signature::Int32 => ev.bounded(Int::new(piece, Bounds::INT32)),
        Signature::Whole => ev.bounded(Int::new(piece, Bounds::WHOLE)),
        Signature::Number => Abs::Float(piece),
        Signature::Bits32 => Abs::Bits32(piece),
        Signature::Immediate => ev.immediate(piece),
        _ => Abs::Word(piece),
    }
}
