//! The functions that `for` statements compile to, on abstract values.

use super::analysis::Analysis;
use super::known::LoopPart;
use super::rules::{elements, keyed, pipe, stored};
use super::value::{Kind, Value};

pub fn call<'p>(analysis: &mut Analysis<'p>, part: LoopPart, args: &[Value<'p>]) -> Vec<Value<'p>> {
    match part {
        // A cursor is known by the item that it gives.
        LoopPart::Begin => {
            let item = item(analysis, &args[0], &args[1]);
            vec![analysis.make(Kind::Tuple(2), vec![item, Value::unknown()])]
        }
        LoopPart::Item => vec![args[0].clone(); 2],
        LoopPart::Parallel => vec![parallel(analysis, args)],
        LoopPart::Exit if args[0].forms().iter().all(|form| matches!(form.kind, Kind::Closure(_))) => {
            vec![analysis.make(Kind::Exit, args.to_vec())]
        }
        LoopPart::Exit => vec![analysis.escape_all(args)],
        LoopPart::ExitState => vec![args[0].each(|form| match form.kind {
            Kind::Exit => form.parts[0].clone(),
            Kind::Tuple(_) => Value::default(),
            _ => analysis.escape(&form.into()),
        })],
        LoopPart::Collect => {
            let output = analysis.make(Kind::Output, vec![args[0].clone(), Value::default()]);
            let has_key = args[2].may_be(Kind::EnumerateWithKeys);
            let kind = Value::of(if has_key { Kind::EnumerateWithKeys } else { Kind::Unkeyed });
            vec![analysis.make(Kind::Tuple(2), vec![output; 2]), kind]
        }
        LoopPart::Check => Vec::new(),
        LoopPart::Emit => vec![emit(analysis, &args[0].or(&args[1]), &args[2])],
        LoopPart::EmitAll => {
            let emitted = elements(analysis, &args[2]);
            vec![emit(analysis, &args[0].or(&args[1]), &emitted)]
        }
        LoopPart::EmitKey => {
            analysis.escape(&args[2]);
            vec![args[1].clone()]
        }
        LoopPart::Finish => {
            analysis.escape_all(&args[2..]);
            vec![collected(analysis, &args[0].or(&args[1]))]
        }
    }
}

fn item<'p>(analysis: &mut Analysis<'p>, collection: &Value<'p>, kind: &Value<'p>) -> Value<'p> {
    let element = elements(analysis, collection);
    if kind.may_be(Kind::EnumerateWithKeys) { keyed(analysis, element) } else { element }
}

/// The states after any number of turns, or what a `break` leaves with.
fn parallel<'p>(analysis: &mut Analysis<'p>, args: &[Value<'p>]) -> Value<'p> {
    let [collection, kind, body, setups, states] = args else { return analysis.escape_all(args) };
    let Some(&Kind::Closure(class)) = body.forms().first().map(|form| &form.kind) else {
        return analysis.escape_all(args);
    };
    let item = item(analysis, collection, kind);
    let mut outcome = states.clone();
    loop {
        let (_, states) = outcome.split(|kind| kind == Kind::Exit);
        let turn = analysis.call_closure(class, vec![body.clone(), setups.clone(), states, kind.clone(), item.clone()]);
        let wider = outcome.or(&turn);
        if wider == outcome {
            return outcome;
        }
        outcome = wider;
    }
}

fn emit<'p>(analysis: &mut Analysis<'p>, output: &Value<'p>, value: &Value<'p>) -> Value<'p> {
    let output = output.each(|form| match form.kind {
        Kind::Output => analysis.make(Kind::Output, vec![form.parts[0].clone(), form.parts[1].or(value)]),
        _ => analysis.escape_all(&[form.into(), value.clone()]),
    });
    // The collector's lambdas run now, even if the loop never finishes.
    collected(analysis, &output);
    output
}

fn collected<'p>(analysis: &mut Analysis<'p>, output: &Value<'p>) -> Value<'p> {
    output.each(|form| match &form.parts[..] {
        [collector, emitted] if form.kind == Kind::Output => {
            // What `save` gives has the keys of the loop's collection, which may be of either kind.
            let [vector, map] = [Kind::Vector, Kind::Map].map(|kind| stored(analysis, kind, emitted.clone()));
            pipe(analysis, &vector.or(&map), collector)
        }
        _ => analysis.escape(&form.into()),
    })
}
