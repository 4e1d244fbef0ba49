//! Describing layouts, so that a user can see why their data takes the bytes that it does.

use crate::program::Image;
use crate::runtime::Runtime;
use crate::values::number;
use crate::values::shapes::ShapeInfo;
use retroframe_compiler::Span;
use retroframe_compiler::program::{ClassId, SourceId};
use retroframe_heap::raw::{self, Access, Cause, Form, Layout, Payload, Scalar, Storage, Template};
use retroframe_heap::{Kind, Shape, Symbol};

#[derive(Clone, Debug, PartialEq)]
pub struct LayoutEntry {
    /// The program's call that makes the arrays; a record's layout is shared by every place that makes one.
    pub site: Option<(SourceId, Span)>,
    /// "array", "record" or a kind of cell.
    pub kind: String,
    /// What is stored, and how.
    pub content: String,
    /// For each element of an array; for a whole record, header included.
    pub bytes: usize,
    /// The value that last made it evolve.
    pub cause: Option<String>,
}

/// The layouts of every array site that has stored something, in source order, and then those of records.
pub fn all(runtime: &Runtime) -> Vec<LayoutEntry> {
    let describer = Describer(runtime);
    let mut entries = Vec::new();
    for instance in runtime.instances.iter() {
        for (pc, feedback) in instance.feedback.iter().enumerate() {
            let array = raw::site_layout(&runtime.heap, &feedback.site).map(|layout| describer.describe(layout));
            let cell = raw::cell_site_layout(&runtime.heap, &feedback.site)
                .map(|(access, layout)| describer.describe_cell(access, layout));
            // The futures with which Core shares a loop among threads are not the program's data.
            let cell = cell.filter(|_| !instance.is_core);
            let array = array.filter(|_| {
                !runtime.chain(instance).any(|it| it.is_core && &*runtime.code(it.code).name == "startPart")
            });
            if let (Some(entry), Some(site)) =
                (array.or(cell).filter(|entry| entry.cause.is_some()), runtime.program_site(instance, pc))
            {
                entries.push(LayoutEntry { site: Some(site), ..entry });
            }
        }
    }
    entries.sort_by_key(|entry| entry.site.map(|(source, span)| (source, span.start, entry.content.clone())));
    entries.dedup();
    let mut shapes: Vec<Shape> = runtime.record_shapes().chain(runtime.shapes.all()).collect();
    shapes.sort_unstable();
    shapes.dedup();
    let records = shapes.into_iter().filter_map(|shape| raw::shape_layout(&runtime.heap, shape));
    let is_internal = |entry: &LayoutEntry| ["{canParallel:", "{=:"].iter().any(|it| entry.content.starts_with(it));
    entries.extend(
        records
            .filter(|layout| layout.cause.is_some())
            .map(|layout| describer.describe(layout))
            .filter(|entry| !is_internal(entry)),
    );
    entries
}

/// Puts layouts and constants in the words of a program.
pub struct Describer<'a>(pub &'a Image);

impl Describer<'_> {
    pub fn describe(&self, layout: &Layout) -> LayoutEntry {
        let is_array = layout.form == Form::Array;
        LayoutEntry {
            site: None,
            kind: (if is_array { "array" } else { "record" }).to_owned(),
            content: self.describe_template(&layout.template),
            bytes: if is_array { layout.element_bytes() } else { layout.block_bytes as usize },
            cause: layout.cause.as_ref().map(|cause| self.describe_cause(cause)),
        }
    }

    fn describe_cell(&self, access: Access, layout: &Layout) -> LayoutEntry {
        let method = match access {
            Access::Word => "one atomic word",
            Access::Sequence => "sequence lock",
            Access::Buffered => "buffered pointer",
            Access::Loose => "loose fields",
        };
        LayoutEntry { kind: format!("cell, {method}"), ..self.describe(layout) }
    }

    fn symbol_name(&self, symbol: Symbol) -> String {
        self.0.class_name(ClassId(symbol.0.into())).to_owned()
    }

    fn describe_cause(&self, cause: &Cause) -> String {
        match cause {
            Cause::Number(value) => number::format(*value),
            Cause::Symbol(symbol) => self.symbol_name(*symbol),
            Cause::Text(text) => format!("{text:?}"),
            Cause::Record(shape) => {
                let count = raw::shape_layout(&self.0.heap, *shape).map_or(0, |layout| layout.fields().len());
                self.describe_record(*shape, vec!["_".to_owned(); count])
            }
            Cause::Array => "an array".to_owned(),
            Cause::Merge => "merging with another site".to_owned(),
            Cause::Other => "an object".to_owned(),
        }
    }

    pub fn describe_briefly(&self, layout: &Layout) -> String {
        match layout.form {
            Form::Text => "string".to_owned(),
            Form::Array => format!("array of {}", self.describe_template(&layout.template)),
            _ => self.describe_template(&layout.template),
        }
    }

    /// An immediate, or a string that the runtime keeps.
    pub fn describe_constant(&self, bits: u64) -> String {
        match (raw::immediate(bits).as_ref().map(retroframe_heap::Value::kind), self.0.constant_text(bits)) {
            (Some(Kind::Number(value)), _) => number::format(value),
            (Some(Kind::Symbol(symbol)), _) => self.symbol_name(symbol),
            (Some(Kind::Bits32(value)), _) => format!("u32({value})"),
            (_, text) => text.map_or("a string".to_owned(), |text| format!("{text:?}")),
        }
    }

    pub fn describe_record(&self, shape: Shape, fields: Vec<String>) -> String {
        match self.0.shapes.info(shape) {
            ShapeInfo::Array => format!("[{}]", fields.join(", ")),
            ShapeInfo::Struct(keys) => {
                let field = |(key, field): (&retroframe_heap::Shared, String)| {
                    format!("{}: {field}", key.as_str().unwrap_or_default())
                };
                format!("{{{}}}", keys.iter().zip(fields).map(field).collect::<Vec<_>>().join(", "))
            }
            ShapeInfo::Dictionary => "{any keys}".to_owned(),
            info => format!("{}({})", self.0.class_name(info.class()), fields.join(", ")),
        }
    }

    fn describe_template(&self, template: &Template) -> String {
        let all = |parts: &[Template]| parts.iter().map(|part| self.describe_template(part)).collect::<Vec<_>>();
        match template {
            Template::Empty => "nothing".to_owned(),
            Template::Word => "pointer".to_owned(),
            Template::Coded(storage) => format!("code{}", storage.bytes() * 8),
            Template::Scalar(scalar) => self.describe_scalar(scalar),
            Template::Compound(shape, fields) => self.describe_record(*shape, all(fields)),
            Template::Union(choices) => match template.as_nullable() {
                Some((symbols, record)) => {
                    format!("{} or {}", self.describe_template(record), self.describe_scalar(symbols))
                }
                None => format!("tagged({})", all(choices).join(" | ")),
            },
        }
    }

    fn describe_scalar(&self, scalar: &Scalar) -> String {
        if scalar.holds_every_symbol() {
            return "any singleton".to_owned();
        }
        let payload = scalar.payload.map(|payload| match payload {
            Payload::Int(range) if range.storage == Storage::U8 => "uint8".to_owned(),
            Payload::Int(range) => format!("int{}", range.storage.bytes() * 8),
            Payload::Double => "double".to_owned(),
            Payload::Bits32 => "U32".to_owned(),
            Payload::Bits64 => "64 bits".to_owned(),
        });
        payload
            .into_iter()
            .chain(scalar.symbols.iter().map(|&symbol| self.symbol_name(symbol)))
            .collect::<Vec<_>>()
            .join(" or ")
    }
}
