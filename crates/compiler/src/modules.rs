//! Finds and parses the files that a program imports, at any remove.
//!
//! The compiler opens no file: the host's [`Resolver`] does. Sources are numbered as they are found, and declared in
//! an order that puts each after all that it imports.

use crate::Diagnostic;
use crate::diagnostic::Result;
use crate::program::{Source, SourceId};
use crate::symbols::Import;
use retroframe_syntax::ast::{self, Unit};
use retroframe_syntax::{Arena, Mode, parse};
use rustc_hash::FxHashMap;

/// Given the name of an importing source and the path that it wrote, gives that module or says why it cannot.
/// Sources with the same name are one module.
pub type Resolver<'r> = dyn FnMut(&str, &str) -> std::result::Result<Source, String> + 'r;

pub(crate) struct Module<'a> {
    pub source: SourceId,
    pub text: &'a str,
    pub unit: Unit<'a>,
    /// One for each of the unit's imports that has been loaded.
    pub imports: Vec<Import<'a>>,
}

pub(crate) struct Loader<'a, 'l, 'r> {
    pub arena: &'a Arena,
    pub resolver: &'l mut Resolver<'r>,
    /// Grows as modules are found, so that it can explain an error in any of them.
    pub sources: &'l mut Vec<Source>,
}

impl<'a> Loader<'a, '_, '_> {
    /// Every module, with the main program last.
    pub fn load(self, main: Module<'a>) -> Result<Vec<Module<'a>>> {
        let mut known = FxHashMap::from_iter([(self.sources[main.source.index()].name.clone(), main.source)]);
        // Each of `importing` is waiting for the one after it.
        let (mut importing, mut loaded) = (vec![main], Vec::new());
        while let Some(module) = importing.last_mut() {
            let Some(&import) = module.unit.imports.get(module.imports.len()) else {
                loaded.extend(importing.pop());
                continue;
            };
            let (importer, name) = (module.source, self.name_for(&import, module)?);
            let found = (self.resolver)(&self.sources[importer.index()].name, import.path.text).map_err(|cause| {
                Diagnostic::new(importer, import.path.span, format!("cannot import {:?}: {cause}", import.path.text))
            })?;
            let next = SourceId(self.sources.len() as u32);
            let source = *known.entry(found.name.clone()).or_insert(next);
            module.imports.push(Import { name, source });
            if source == next {
                self.sources.push(found);
                importing.push(self.parse_library(source)?);
            } else if let Some(start) = importing.iter().position(|module| module.source == source) {
                return Err(self.cycle(&importing[start..], importer, &import));
            }
        }
        Ok(loaded)
    }

    fn parse(&self, source: SourceId, mode: Mode) -> Result<Module<'a>> {
        let text = &*self.arena.alloc_str(&self.sources[source.index()].text);
        let unit = parse(self.arena, text, mode).map_err(|error| Diagnostic::syntax(source, *error))?;
        Ok(Module { source, text, unit, imports: Vec::new() })
    }

    fn parse_library(&self, source: SourceId) -> Result<Module<'a>> {
        let module = self.parse(source, Mode::Program)?;
        match module.unit.main.statements.first() {
            None => Ok(module),
            Some(first) => Err(Diagnostic::new(source, first.span, "an imported file can only have declarations")
                .with_help("move its statements into a function")),
        }
    }

    fn name_for(&self, import: &ast::Import<'a>, importer: &Module<'a>) -> Result<&'a str> {
        let name = import.alias.map_or_else(|| &*self.arena.alloc_str(&default_name(import.path.text)), |it| it.text);
        let problem = if !name.starts_with(|first: char| first.is_ascii_uppercase()) {
            "this file's name does not make a name for a module".to_owned()
        } else if name == "Core" || importer.imports.iter().any(|earlier| earlier.name == name) {
            format!("there is already a module named '{name}'")
        } else {
            return Ok(name);
        };
        let help = format!("choose one: import {:?} as Name", import.path.text);
        Err(Diagnostic::new(importer.source, import.alias.unwrap_or(import.path).span, problem).with_help(help))
    }

    fn cycle(&self, members: &[Module], importer: SourceId, import: &ast::Import) -> Box<Diagnostic> {
        let names: Vec<&str> =
            members.iter().chain(&members[..1]).map(|it| &*self.sources[it.source.index()].name).collect();
        Diagnostic::new(importer, import.path.span, format!("imports cannot form a cycle: {}", names.join(" imports ")))
            .with_help("move what these files share into another that each imports")
    }
}

/// `lib/great_circle.r8t` is `GreatCircle`.
fn default_name(path: &str) -> String {
    let file = path.rsplit(['/', '\\']).next().unwrap_or(path);
    let stem = file.rsplit_once('.').map_or(file, |(stem, _)| stem);
    let words = stem.split(|char: char| !char.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.map(|word| word[..1].to_ascii_uppercase() + &word[1..]).collect()
}
