//! What Core's operators, indexing and loops do to abstract values. A form that a rule does not expect escapes.

use super::analysis::{Analysis, Receiver};
use super::known::{self, Gives, Rule, Subject, Use};
use super::value::{Form, Kind, Value};
use super::{loops, verbs};

/// The results of a call of one of Core's functions.
pub fn call<'p>(analysis: &mut Analysis<'p>, name: &str, args: &[Value<'p>], result_count: usize) -> Vec<Value<'p>> {
    let Some(row) = known::find(name, args.len()) else { return vec![analysis.escape_all(args); result_count] };
    match known::row(row) {
        (Subject::First, rule) => apply(analysis, rule, args),
        (Subject::Piped, rule) => {
            // A join reads its right table even if it never gets a left one.
            if let Rule::Join { .. } = rule {
                complete(analysis, row, &Value::default(), args);
            }
            vec![analysis.make(Kind::Step(row), args.to_vec())]
        }
        (Subject::Each, _) => vec![analysis.make(Kind::Partial(row), args.to_vec())],
    }
}

/// Gives a collector its collection, or a lambda its argument.
fn complete<'p>(analysis: &mut Analysis<'p>, row: usize, subject: &Value<'p>, rest: &[Value<'p>]) -> Value<'p> {
    let args: Vec<_> = [subject].into_iter().chain(rest).cloned().collect();
    apply(analysis, known::row(row).1, &args).into_iter().collect()
}

fn apply<'p>(analysis: &mut Analysis<'p>, rule: Rule, args: &[Value<'p>]) -> Vec<Value<'p>> {
    let key = |analysis: &mut Analysis<'p>, is_index: bool| match is_index {
        true => analysis.make(Kind::Tuple(1), vec![args[1].clone()]),
        false => args[1].clone(),
    };
    let result = match rule {
        Rule::At { is_index } => {
            let key = key(analysis, is_index);
            at(analysis, &args[0], &key)
        }
        Rule::Replace { is_index } => {
            let key = key(analysis, is_index);
            replace(analysis, &args[0], &key, &args[2])
        }
        Rule::StartUpdate { is_index } => {
            let key = key(analysis, is_index);
            return vec![at(analysis, &args[0], &key), analysis.make(Kind::Updater, vec![args[0].clone(), key])];
        }
        // The element has been read already, and is about to be replaced.
        Rule::Release => return vec![Value::default(), args[0].clone()],
        Rule::Pipe => pipe(analysis, &args[0], &args[1]),
        Rule::PipeUpdate => pipe_update(analysis, &args[0], &args[1]),
        Rule::Concat => concatenated(analysis, &args[0].or(&args[1])),
        Rule::Append => {
            let more = stored(analysis, Kind::Vector, args[1].clone());
            concatenated(analysis, &args[0].or(&more))
        }
        Rule::Equal => equal(analysis, &args[0], &args[1]),
        Rule::Arithmetic if args.iter().all(Value::is_data) => Value::data(),
        Rule::Arithmetic => analysis.escape_all(args),
        Rule::ApplyToValue => {
            let [key, value] = [1, 2].map(|index| {
                let index = analysis.make(Kind::Tuple(1), vec![Value::of(Kind::Index(index))]);
                at(analysis, &args[0], &index)
            });
            let value = at(analysis, &args[1], &value);
            analysis.make(Kind::Tuple(2), vec![key, value])
        }
        Rule::Future => {
            let result = at(analysis, &args[0], &Value::of(Kind::Tuple(0)));
            analysis.make(Kind::Future, vec![result])
        }
        Rule::WaitFor => content(analysis, Kind::Future, &args[0]),
        Rule::Keys => {
            let (rows, others) = args[0].split(|kind| matches!(kind, Kind::Row(_)));
            let names = rows.each(|row| analysis.make(Kind::Names, vec![row.into()]));
            names.or(&verbs::go_through(analysis, &[], Gives::Keys, &[others]))
        }
        Rule::Contains => {
            let (names, others) = args[0].split(|kind| kind == Kind::Names);
            names.each(|form| at(analysis, &form.parts[0], &args[1]));
            verbs::go_through(analysis, &[Use::Other], Gives::Summary, &[others, args[1].clone()])
        }
        Rule::Range => {
            analysis.escape_all(args);
            Value::of(Kind::Range)
        }
        Rule::Print => {
            analysis.hand_over(&args[0], Receiver::Output);
            Value::unknown()
        }
        Rule::Filter => {
            at(analysis, &args[1], &args[0]);
            args[0].clone()
        }
        Rule::Either => args.iter().cloned().collect(),
        Rule::Descending => analysis.make(Kind::Descending, args.to_vec()),
        Rule::Container { is_map } => {
            let element = args.last().cloned().unwrap_or_default();
            stored(analysis, if is_map { Kind::Map } else { Kind::Vector }, element)
        }
        Rule::WithKeys => derive(analysis, &args[0], &Value::default(), |analysis, element| keyed(analysis, element)),
        Rule::Pairs => {
            let [first, second] = [0, 1].map(|side| elements(analysis, &args[side]));
            let pair = analysis.make(Kind::Tuple(2), vec![first, second]);
            let held = args[1].each(source_of);
            derive(analysis, &args[0], &held, |_, _| pair.clone())
        }
        Rule::Flatten => {
            let inner = elements(analysis, &args[0]);
            let element = elements(analysis, &inner);
            analysis.make(Kind::Sequence, vec![element, args[0].clone()])
        }
        Rule::Verb(uses, gives) => verbs::go_through(analysis, uses, gives, args),
        Rule::Fields(verb) => verbs::on_fields(analysis, verb, &args[0], &args[1]),
        Rule::Join { is_merged } => verbs::join(analysis, is_merged, args),
        Rule::Loop(part) => return loops::call(analysis, part, args),
    };
    vec![result]
}

/// What is inside a value of a kind that has one part.
pub fn content<'p>(analysis: &mut Analysis<'p>, kind: Kind<'p>, wrapper: &Value<'p>) -> Value<'p> {
    wrapper.each(|form| if form.kind == kind { form.parts[0].clone() } else { analysis.escape(&form.into()) })
}

pub fn stored<'p>(analysis: &mut Analysis<'p>, kind: Kind<'p>, element: Value<'p>) -> Value<'p> {
    analysis.make(kind, vec![element, Value::default()])
}

/// `[key, element]`. A key has always escaped, since it was hashed.
pub fn keyed<'p>(analysis: &mut Analysis<'p>, element: Value<'p>) -> Value<'p> {
    analysis.make(Kind::Tuple(2), vec![Value::unknown(), element])
}

pub fn elements<'p>(analysis: &mut Analysis<'p>, collection: &Value<'p>) -> Value<'p> {
    collection.each(|form| match form.kind {
        Kind::Vector | Kind::Map | Kind::Sequence => form.parts[0].clone(),
        Kind::Tuple(_) | Kind::Field(_) => form.union_of_parts(),
        Kind::Range | Kind::Data => Value::data(),
        _ => analysis.escape(&form.into()),
    })
}

/// What a collection that is derived from this one lets `==` see. Matrices are compared by their own elements.
fn source_of<'p>(base: &Form<'p>) -> Value<'p> {
    match base.kind {
        Kind::Vector => base.parts[1].clone(),
        Kind::Tuple(_) => Value::default(),
        _ => base.union_of_parts(),
    }
}

/// A collection with the keys of `base`. Something unknown may be a lambda instead, and then so is the result.
pub fn with_keys_of<'p>(analysis: &mut Analysis<'p>, base: &Form<'p>, parts: Vec<Value<'p>>) -> Value<'p> {
    match base.kind {
        Kind::Vector | Kind::Tuple(_) | Kind::Range => analysis.make(Kind::Vector, parts),
        Kind::Map | Kind::Field(_) => analysis.make(Kind::Map, parts),
        Kind::Sequence => analysis.make(Kind::Sequence, parts),
        _ => analysis.make(Kind::Vector, parts.clone()).or(&analysis.make(Kind::Map, parts)).or(&Value::unknown()),
    }
}

/// A lazy collection, which also holds `held`.
fn derive<'p>(
    analysis: &mut Analysis<'p>,
    base: &Value<'p>,
    held: &Value<'p>,
    mut step: impl FnMut(&mut Analysis<'p>, Value<'p>) -> Value<'p>,
) -> Value<'p> {
    base.each(|form| {
        let element = elements(analysis, &form.into());
        let parts = vec![step(analysis, element), source_of(form).or(held)];
        with_keys_of(analysis, form, parts)
    })
}

fn is_lambda(kind: Kind<'_>) -> bool {
    matches!(kind, Kind::Closure(_) | Kind::Then | Kind::Partial(_))
}

pub fn pipe<'p>(analysis: &mut Analysis<'p>, left: &Value<'p>, right: &Value<'p>) -> Value<'p> {
    let (lambdas, collection) = left.split(|kind| is_lambda(kind) || matches!(kind, Kind::Step(_)));
    let composed = lambdas.each(|form| analysis.make(Kind::Then, vec![form.into(), right.clone()]));
    if collection.forms().is_empty() {
        return composed;
    } else if right.may_be(Kind::Unknown) {
        return composed.or(&analysis.escape_all(&[collection, right.clone()]));
    }
    let piped = right.each(|step| match step.kind {
        Kind::Closure(_) | Kind::Partial(_) | Kind::Map | Kind::Vector | Kind::Tuple(_) => {
            let step = step.into();
            derive(analysis, &collection, &step, |analysis, element| at(analysis, &step, &element))
        }
        Kind::Then => {
            let first = pipe(analysis, &collection, &step.parts[0]);
            pipe(analysis, &first, &step.parts[1])
        }
        Kind::Step(row) => complete(analysis, row, &collection, &step.parts),
        // A struct may be one of collectors, or look up the collection's names.
        Kind::Field(_) => {
            let found = derive(analysis, &collection, &step.into(), |_, _| step.parts[0].clone());
            found.or(&verbs::collect(analysis, &collection, &step.into()))
        }
        _ => analysis.escape_all(&[collection.clone(), step.into()]),
    });
    // What is unknown may be a lambda, and then the result is a step that nothing here describes.
    composed.or(&piped).or(&collection.split(|kind| kind == Kind::Unknown).0)
}

/// `x |= f`, which goes down through matrices.
fn pipe_update<'p>(analysis: &mut Analysis<'p>, target: &Value<'p>, lambda: &Value<'p>) -> Value<'p> {
    if !lambda.forms().iter().all(|form| is_lambda(form.kind)) {
        return analysis.escape_all(&[target.clone(), lambda.clone()]);
    }
    let (matrices, others) = target.split(|kind| matches!(kind, Kind::Vector | Kind::Tuple(_)));
    let mut updated = at(analysis, lambda, &others);
    if [Kind::Unknown, Kind::Data, Kind::Range].into_iter().any(|kind| others.may_be(kind)) {
        // It may be matrices to any depth, which only a result that has escaped describes.
        let result = at(analysis, lambda, &Value::unknown());
        updated = updated.or(&analysis.escape(&result));
    }
    updated.or(&matrices.each(|form| {
        let element = elements(analysis, &form.into());
        let element = pipe_update(analysis, &element, lambda);
        stored(analysis, Kind::Vector, element)
    }))
}

pub fn at<'p>(analysis: &mut Analysis<'p>, target: &Value<'p>, key: &Value<'p>) -> Value<'p> {
    let (names, other_keys) = key.split(|kind| matches!(kind, Kind::Text(_)));
    let is_name = other_keys.forms().is_empty();
    let texts =
        || names.forms().iter().filter_map(|form| if let Kind::Text(name) = form.kind { Some(name) } else { None });
    target.each(|form| match form.kind {
        Kind::Row(input) if is_name => texts().map(|name| analysis.read(input, name)).collect(),
        Kind::Joined if is_name => texts().map(|name| verbs::joined_field(analysis, &form.parts[0], name)).collect(),
        Kind::Data => {
            analysis.escape(key);
            Value::data()
        }
        Kind::Error if *key == Value::of(Kind::Text("line")) => Value::unknown(),
        Kind::Field(name) if is_name && !names.may_be(Kind::Text(name)) => Value::default(),
        Kind::Field(_) | Kind::Map => {
            analysis.escape(key);
            form.parts[0].clone()
        }
        Kind::Vector | Kind::Tuple(_) => {
            analysis.escape(key);
            other_keys.each(|key| index(analysis, form, key))
        }
        Kind::Closure(class) => analysis.call_closure(class, vec![form.into(), key.clone()]),
        Kind::Then => {
            let first = at(analysis, &form.parts[0], key);
            at(analysis, &form.parts[1], &first)
        }
        Kind::Partial(row) => complete(analysis, row, key, &form.parts),
        Kind::Updater => replace(analysis, &form.parts[0], &form.parts[1], key),
        _ => analysis.escape_all(&[form.into(), key.clone()]),
    })
}

/// An element or a slice of a matrix.
fn index<'p>(analysis: &mut Analysis<'p>, matrix: &Form<'p>, key: &Form<'p>) -> Value<'p> {
    let element = elements(analysis, &matrix.into());
    let slice = analysis.make(Kind::Vector, vec![element.clone(), source_of(matrix)]);
    let index = if key.kind == Kind::Tuple(1) { key.parts[0].clone() } else { Value::unknown() };
    index.each(|index| match (index.kind, matrix.kind) {
        (Kind::Index(index), Kind::Tuple(_)) => matrix.parts.get(index as usize - 1).cloned().unwrap_or_default(),
        (Kind::Index(_) | Kind::Data, _) => element.clone(),
        (Kind::Range, _) => slice.clone(),
        _ => element.or(&slice),
    })
}

/// The container afterwards. It may still hold whatever it held.
fn replace<'p>(analysis: &mut Analysis<'p>, container: &Value<'p>, key: &Value<'p>, value: &Value<'p>) -> Value<'p> {
    analysis.escape(key);
    let is_name = key.forms().iter().all(|form| matches!(form.kind, Kind::Text(_)));
    let position = match key.forms() {
        [Form { kind: Kind::Tuple(1), parts }] => match parts[0].forms() {
            &[Form { kind: Kind::Index(index), .. }] => Some(index as usize - 1),
            _ => None,
        },
        _ => None,
    };
    let may_slice =
        !key.forms().iter().all(|form| matches!(form.kind, Kind::Tuple(_)) && form.union_of_parts().is_data());
    let in_vector = |analysis: &mut Analysis<'p>| {
        // A slice takes the elements of a vector.
        let (vectors, _) = value.split(|kind| may_slice && matches!(kind, Kind::Vector | Kind::Tuple(_)));
        let element = value.or(&elements(analysis, &vectors));
        let element = if value.may_be(Kind::Range) { element.or(&Value::data()) } else { element };
        stored(analysis, Kind::Vector, element)
    };
    container.each(|form| match (form.kind, position) {
        (Kind::Row(_) | Kind::Field(_) | Kind::Joined, _) if is_name => {
            // The field must be there.
            at(analysis, &form.into(), key);
            let fields = key.each(|name| match name.kind {
                Kind::Text(name) => analysis.make(Kind::Field(name), vec![value.clone()]),
                _ => Value::default(),
            });
            fields.or(&form.into())
        }
        (Kind::Tuple(_), Some(position)) => {
            let mut parts = form.parts.clone();
            parts.get_mut(position).into_iter().for_each(|part| *part = part.or(value));
            analysis.make(form.kind, parts)
        }
        (Kind::Vector | Kind::Tuple(_), _) if is_name => Value::default(),
        (Kind::Vector | Kind::Tuple(_), _) => concatenated(analysis, &form.into()).or(&in_vector(analysis)),
        (Kind::Field(_) | Kind::Map, _) => {
            let parts =
                form.parts.iter().enumerate().map(|(at, part)| if at == 0 { part.or(value) } else { part.clone() });
            analysis.make(form.kind, parts.collect())
        }
        (Kind::Unknown | Kind::Data, _) if !holds_anything(value) => Value::unknown(),
        (Kind::Unknown | Kind::Data, _) => {
            stored(analysis, Kind::Map, value.clone()).or(&in_vector(analysis)).or(&form.into())
        }
        _ => analysis.escape_all(&[form.into(), value.clone()]),
    })
}

/// Whether it would make any difference if the value escaped.
fn holds_anything(value: &Value<'_>) -> bool {
    let is_tracked = |kind| matches!(kind, Kind::Row(_) | Kind::Error | Kind::Closure(_));
    value.forms().iter().any(|form| is_tracked(form.kind) || form.parts.iter().any(holds_anything))
}

/// What `&` makes of its operands: vectors lose their positions, and structs are merged.
fn concatenated<'p>(analysis: &mut Analysis<'p>, operands: &Value<'p>) -> Value<'p> {
    operands.each(|form| match form.kind {
        Kind::Tuple(_) => stored(analysis, Kind::Vector, form.union_of_parts()),
        Kind::Vector | Kind::Map | Kind::Field(_) | Kind::Row(_) | Kind::Joined => form.into(),
        _ => analysis.escape(&form.into()),
    })
}

/// Comparing with a plain constant looks at nothing but a type, unless the program has its own method for that type.
fn equal<'p>(analysis: &mut Analysis<'p>, left: &Value<'p>, right: &Value<'p>) -> Value<'p> {
    for (side, other) in [(left, right), (right, left)] {
        let is_constant = other.forms().iter().all(|form| matches!(form.kind, Kind::Text(_) | Kind::Index(_)));
        analysis.escape(&side.split(|kind| !is_constant || kind == Kind::Compound).0);
    }
    Value::unknown()
}
