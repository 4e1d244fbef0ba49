//! What Core's collectors, joins and functions of fields do to abstract values.

use super::analysis::Analysis;
use super::known::{self, FieldVerb, Gives, Rule, Use};
use super::rules::{at, elements, pipe, stored, with_keys_of};
use super::value::{Kind, Value};

/// `args` starts with the collection.
pub fn go_through<'p>(analysis: &mut Analysis<'p>, uses: &[Use], gives: Gives, args: &[Value<'p>]) -> Value<'p> {
    let collection = &args[0];
    let element = elements(analysis, collection);
    let (mut filler, mut collected) = (Value::default(), element.clone());
    for (how, arg) in uses.iter().zip(&args[1..]) {
        let escaping = match how {
            Use::Lambda => at(analysis, arg, &element),
            Use::Key => key(analysis, arg, &element),
            Use::Lookup => at(analysis, &element, arg),
            Use::Comparison => {
                let pair = analysis.make(Kind::Tuple(2), vec![element.clone(); 2]);
                at(analysis, arg, &pair)
            }
            Use::Collector => {
                let group = stored(analysis, Kind::Vector, element.clone());
                collected = collect(analysis, if matches!(gives, Gives::Collected) { collection } else { &group }, arg);
                continue;
            }
            Use::Filler => {
                filler = arg.clone();
                continue;
            }
            Use::Other => arg.clone(),
        };
        analysis.escape(&escaping);
    }
    match gives {
        Gives::Nothing => Value::data(),
        Gives::Summary => analysis.escape(&element),
        Gives::Keys => collection.each(|form| {
            let is_lazy = matches!(form.kind, Kind::Vector | Kind::Sequence);
            let source = if is_lazy { form.parts[1].clone() } else { Value::default() };
            with_keys_of(analysis, form, vec![filler.or(&Value::unknown()), source])
        }),
        Gives::Element => element,
        Gives::Array => stored(analysis, Kind::Vector, element),
        Gives::Saved => collection.each(|form| {
            let element = elements(analysis, &form.into()).or(&filler);
            with_keys_of(analysis, form, vec![element, Value::default()])
        }),
        Gives::Collected => collected,
        Gives::Series => stored(analysis, Kind::Vector, collected),
        Gives::Groups => stored(analysis, Kind::Map, collected),
        Gives::Table => {
            let keys = names_in(analysis, &args[1]).each(|key| match key.kind {
                Kind::Text(name) | Kind::Field(name) => analysis.make(Kind::Field(name), vec![Value::unknown()]),
                _ => Value::default(),
            });
            stored(analysis, Kind::Vector, collected.or(&keys).or(&Value::unknown()))
        }
        Gives::Pivot => {
            let row = stored(analysis, Kind::Map, collected).or(&Value::unknown());
            stored(analysis, Kind::Vector, row)
        }
        Gives::Windowed => {
            let added = collected.each(|form| match form.kind {
                // Each row gets the whole result, or its own element of a series.
                Kind::Field(_) => {
                    let (fields, _) = args[args.len() - 1].split(|kind| kind == form.kind);
                    let collector = fields.each(|field| field.parts[0].clone());
                    let (series, whole) = form.parts[0].split(|kind| kind == Kind::Vector && may_end(&collector, true));
                    let own = elements(analysis, &series).or(if may_end(&collector, false) {
                        &form.parts[0]
                    } else {
                        &whole
                    });
                    analysis.make(form.kind, vec![own])
                }
                _ => analysis.escape(&form.into()),
            });
            stored(analysis, Kind::Vector, element.or(&added))
        }
    }
}

/// Whether a collector's last step may be one that gives a series, or else one that does not.
fn may_end(collector: &Value<'_>, in_series: bool) -> bool {
    collector.forms().iter().any(|form| match form.kind {
        Kind::Then => may_end(&form.parts[1], in_series),
        Kind::Step(row) => matches!(known::row(row).1, Rule::Verb(_, Gives::Series)) == in_series,
        _ => !in_series,
    })
}

/// Runs a collector, or a struct of them.
pub fn collect<'p>(analysis: &mut Analysis<'p>, collection: &Value<'p>, collector: &Value<'p>) -> Value<'p> {
    if collector.may_be(Kind::Unknown) {
        return pipe(analysis, collection, collector);
    }
    collector.each(|form| match form.kind {
        Kind::Field(_) => {
            let element = elements(analysis, collection);
            let group = stored(analysis, Kind::Vector, element);
            let result = collect(analysis, &group, &form.parts[0]);
            analysis.make(form.kind, vec![result])
        }
        _ => pipe(analysis, collection, &form.into()),
    })
}

/// All that a key, or a list or struct of keys, takes from an element.
fn key<'p>(analysis: &mut Analysis<'p>, keys: &Value<'p>, element: &Value<'p>) -> Value<'p> {
    keys.each(|form| match form.kind {
        Kind::Text(_) => at(analysis, element, &form.into()),
        Kind::Vector => key(analysis, &form.parts[0], element),
        Kind::Tuple(_) | Kind::Field(_) | Kind::Descending => key(analysis, &form.union_of_parts(), element),
        Kind::Closure(_) | Kind::Then | Kind::Partial(_) => at(analysis, &form.into(), element),
        _ => analysis.escape_all(&[form.into(), element.clone()]),
    })
}

/// A name, or the names in an Array.
fn names_in<'p>(analysis: &mut Analysis<'p>, names: &Value<'p>) -> Value<'p> {
    let (lists, single) = names.split(|kind| matches!(kind, Kind::Tuple(_) | Kind::Vector));
    single.or(&elements(analysis, &lists))
}

pub fn on_fields<'p>(
    analysis: &mut Analysis<'p>,
    verb: FieldVerb,
    subject: &Value<'p>,
    names: &Value<'p>,
) -> Value<'p> {
    let under = |analysis: &mut Analysis<'p>, names: &Value<'p>, value: &Value<'p>| {
        names.each(|name| match name.kind {
            Kind::Text(name) => analysis.make(Kind::Field(name), vec![value.clone()]),
            _ => analysis.escape_all(&[subject.clone(), name.into()]),
        })
    };
    match verb {
        // With no names it gives a struct that no field describes.
        FieldVerb::Select => names_in(analysis, names)
            .each(|name| {
                let field = at(analysis, subject, &name.into());
                under(analysis, &name.into(), &field)
            })
            .or(&Value::unknown()),
        FieldVerb::Check | FieldVerb::Without => {
            let names = names_in(analysis, names);
            if matches!(verb, FieldVerb::Without) {
                analysis.note_dropped(&names);
            }
            at(analysis, subject, &names);
            subject.clone()
        }
        FieldVerb::Rename => subject.or(&names.each(|form| match form.kind {
            Kind::Field(old) => {
                analysis.note_dropped(&form.into());
                // It matters whether the new name is taken.
                at(analysis, subject, &form.parts[0]);
                let field = at(analysis, subject, &Value::of(Kind::Text(old)));
                under(analysis, &form.parts[0], &field)
            }
            _ => analysis.escape_all(&[subject.clone(), form.into()]),
        })),
        FieldVerb::Lookup => {
            let (vectors, others) = subject.split(|kind| matches!(kind, Kind::Vector | Kind::Tuple(_)));
            let index = analysis.make(Kind::Tuple(1), vec![names.clone()]);
            at(analysis, &others, names).or(&at(analysis, &vectors, &index))
        }
    }
}

/// `args` is `[left, right, on]`.
pub fn join<'p>(analysis: &mut Analysis<'p>, is_merged: bool, args: &[Value<'p>]) -> Value<'p> {
    let [left, right] = [0, 1].map(|side| elements(analysis, &args[side]));
    let keys = names_in(analysis, &args[2]).each(|form| match form.kind {
        Kind::Field(name) => {
            at(analysis, &left, &Value::of(Kind::Text(name))).or(&at(analysis, &right, &form.parts[0]))
        }
        _ => at(analysis, &left.or(&right), &form.into()),
    });
    analysis.escape(&keys);
    let row = if is_merged { analysis.make(Kind::Joined, vec![left.or(&right)]) } else { left };
    analysis.make(Kind::Vector, vec![row, args[0].or(&args[1])])
}

/// A field of a joined row. A name that clashes gets the first free suffix, so whether there is an `id_3`, and what it
/// is, depends on `id` and `id_2`.
pub fn joined_field<'p>(analysis: &mut Analysis<'p>, sides: &Value<'p>, mut name: &str) -> Value<'p> {
    let mut found = field_of_any_side(analysis, sides, name);
    while let Some((stem, Ok(suffix))) = name.rsplit_once('_').map(|(stem, suffix)| (stem, suffix.parse::<u16>())) {
        (2..suffix).for_each(|earlier| _ = field_of_any_side(analysis, sides, &format!("{stem}_{earlier}")));
        found = found.or(&field_of_any_side(analysis, sides, stem));
        name = stem;
    }
    found
}

fn field_of_any_side<'p>(analysis: &mut Analysis<'p>, sides: &Value<'p>, name: &str) -> Value<'p> {
    if !analysis.spend(sides.forms().len()) {
        return Value::unknown();
    }
    sides.each(|form| match form.kind {
        Kind::Row(input) => analysis.read(input, name),
        Kind::Field(other) if other != name => Value::default(),
        Kind::Field(_) | Kind::Map => form.parts[0].clone(),
        Kind::Joined => field_of_any_side(analysis, &form.parts[0], name),
        _ => analysis.escape(&form.into()),
    })
}
