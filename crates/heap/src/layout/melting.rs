//! Which nested records melt into a record's block.
//!
//! Melting saves a pointer, a header and a load. But each holder then has its own copy, a symbol takes as much room
//! as the record that it stands in for, and reading the field whole means building it again. So a record that holds
//! pointers, or that may be a symbol, melts only if it is small, and is no part of a *linked* structure: one
//! whose records point to other records, and are mostly shared or passed on whole.

use super::{Layouts, Payload, Shape, ShapeInfo, Template, plan_block};
use std::sync::atomic::Ordering::Relaxed;

/// Half a cache line.
const MAX_SMALL_BYTES: usize = 32;

/// Widens a shape's template, just joined with `more`, to what pays in a single block.
pub fn record_template(shape: Shape, joined: &Template, more: &Template, layouts: &Layouts) -> Template {
    let melted = for_record(joined, layouts);
    let records = |template| count_shapes(template, layouts, &|info| info.evolves);
    if records(&melted) < records(joined).max(records(more)) {
        layouts.note_linked(&[shape]);
    }
    melted
}

fn count_shapes(template: &Template, layouts: &Layouts, counts: &impl Fn(&ShapeInfo) -> bool) -> usize {
    let within = |parts: &[Template]| parts.iter().map(|part| count_shapes(part, layouts, counts)).sum::<usize>();
    match template {
        Template::Compound(shape, fields) => usize::from(layouts.shape(*shape).is_some_and(counts)) + within(fields),
        Template::Union(choices) => within(choices),
        _ => 0,
    }
}

fn for_record(template: &Template, layouts: &Layouts) -> Template {
    match template {
        Template::Scalar(scalar) => match scalar.payload {
            // Narrow integers would be lost in padding.
            Some(Payload::Int(_)) => template.join(&Template::payload(Payload::of_number(i32::MAX.into()))),
            Some(Payload::Bits64) if !scalar.symbols.is_empty() => Template::Word,
            _ => template.clone(),
        },
        Template::Compound(shape, fields) => {
            let melt = |field: &Template| match for_record(field, layouts) {
                Template::Compound(nested, parts) if fields.len() == 1 => Template::Compound(nested, parts),
                nested if pays(&nested, layouts) => nested,
                _ => Template::Word,
            };
            Template::Compound(*shape, fields.iter().map(melt).collect())
        }
        Template::Union(_) => template.as_nullable().map_or(Template::Word, |(symbols, record)| {
            Template::Union([Template::Scalar(symbols.clone()), for_record(record, layouts)].into())
        }),
        Template::Empty => Template::Empty,
        Template::Word | Template::Coded(_) => Template::Word,
    }
}

fn pays(field: &Template, layouts: &Layouts) -> bool {
    let shape = match field.as_nullable().map_or(field, |(_, record)| record) {
        Template::Compound(shape, _) if field.has_words() || field.as_nullable().is_some() => *shape,
        _ => return true,
    };
    // A boxed shape that holds pointers is a collection or a closure, which is mostly passed on whole.
    layouts.shape(shape).is_some_and(|info| info.evolves || !field.has_words())
        && count_shapes(field, layouts, &|info| info.evolves && info.is_linked.load(Relaxed)) == 0
        && plan_block(field, 0).1 <= MAX_SMALL_BYTES
}

/// The records that are melted right into a record's template.
pub fn nested_records(template: &Template) -> impl Iterator<Item = (Shape, &Template)> {
    let fields = if let Template::Compound(_, fields) = template { &fields[..] } else { &[] };
    fields.iter().filter_map(|field| match field.as_nullable().map_or(field, |(_, record)| record) {
        record @ Template::Compound(shape, _) => Some((*shape, record)),
        _ => None,
    })
}
