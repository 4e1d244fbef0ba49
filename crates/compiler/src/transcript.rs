//! Compiling a text an entry at a time, as an interactive session does.
//!
//! Each entry is compiled as a whole program: its own statements, with the declarations of all the entries so far.
//!
//! Invariant: a value made by one of these programs means the same to every later one. Each class keeps its number,
//! and the statements of earlier entries are lowered again, though never run, for the sake of their lambdas.

use crate::Diagnostic;
use crate::diagnostic::Result;
use crate::program::{Class, SourceId};
use retroframe_syntax::ast::{Block, Method, Parameter, Passing, Unit};
use retroframe_syntax::{Arena, Mode, Span, parse_part};

/// An entry's program returns a struct of its variables. If the entry has a result, that is under this key.
pub const RESULT_KEY: &str = "=";

#[derive(Clone, Debug)]
pub struct Entry {
    /// Its part of the text.
    pub span: Span,
    pub inputs: Vec<String>,
    /// Whether it failed as it ran. It then declares nothing, but keeps its imports so that modules keep their numbers.
    pub is_void: bool,
}

/// What came before the newest entry, which is the rest of the text.
#[derive(Clone, Copy, Debug)]
pub struct Transcript<'a> {
    pub entries: &'a [Entry],
    /// Those of the last program. Modules must not have changed since.
    pub classes: &'a [Class],
}

/// The statements of earlier entries, each with its inputs.
pub(crate) type Earlier<'a> = Vec<(Block<'a>, &'a [String])>;

impl<'a> Transcript<'a> {
    pub(crate) fn newest_start(&self) -> u32 {
        self.entries.last().map_or(0, |entry| entry.span.end)
    }

    pub(crate) fn parse(&self, arena: &'a Arena, source: SourceId, text: &'a str) -> Result<(Unit<'a>, Earlier<'a>)> {
        let parse =
            |span| parse_part(arena, text, span, Mode::Eval).map_err(|error| Diagnostic::syntax(source, *error));
        let (mut whole, mut earlier) = (parse(Span::default())?, Vec::new());
        for entry in self.entries {
            let mut unit = parse(entry.span)?;
            if entry.is_void {
                unit = Unit { imports: unit.imports, ..parse(Span::default())? };
            }
            earlier.push((unit.main, &entry.inputs[..]));
            absorb(&mut whole, unit);
        }
        absorb(&mut whole, parse(Span::new(self.newest_start(), text.len() as u32))?);
        Ok((whole, earlier))
    }
}

/// What is declared again is replaced. A function takes its methods with it.
fn absorb<'a>(whole: &mut Unit<'a>, unit: Unit<'a>) {
    for import in unit.imports {
        let spelling = |it: &retroframe_syntax::ast::Import<'a>| (it.path.text, it.alias.map(|alias| alias.text));
        if !whole.imports.iter().any(|old| spelling(old) == spelling(&import)) {
            whole.imports.push(import);
        }
    }
    let is_replaced = |name: &str, parameters: &[Parameter]| {
        unit.functions.iter().any(|new| new.name.text == name && arity(new.parameters) == arity(parameters))
    };
    whole.functions.retain(|old| !is_replaced(old.name.text, old.parameters));
    whole.methods.retain(|old| {
        !is_replaced(old.function.name.text, old.parameters) && !unit.methods.iter().any(|new| has_same_head(old, new))
    });
    // In place, since a type must come before those that name it.
    let old_count = whole.types.len();
    for new in unit.types {
        match whole.types[..old_count].iter_mut().find(|old| old.name.text == new.name.text) {
            Some(old) => *old = new,
            None => whole.types.push(new),
        }
    }
    whole.functions.extend(unit.functions);
    whole.methods.extend(unit.methods);
    (whole.main, whole.warnings) = (unit.main, unit.warnings);
}

fn arity(parameters: &[Parameter]) -> usize {
    parameters.len() + parameters.iter().filter(|parameter| parameter.passing == Passing::Collector).count()
}

fn has_same_head<'a>(a: &Method<'a>, b: &Method<'a>) -> bool {
    let types = |method: &Method<'a>| method.parameters.iter().map(|parameter| parameter.ty.map(|ty| ty.name.text));
    (a.function.name.text, a.is_default) == (b.function.name.text, b.is_default)
        && a.predicate.or(b.predicate).is_none()
        && types(a).eq(types(b))
}
