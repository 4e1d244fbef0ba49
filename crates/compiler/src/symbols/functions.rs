//! Functions, found by name and arity, and the methods declared for each.

use super::{Symbols, is_extensible, is_visible};
use crate::diagnostic::Result;
use crate::program::{FunctionId, SourceId};
use crate::{Diagnostic, synonyms};
use retroframe_syntax::Span;
use retroframe_syntax::ast::{FunctionDeclaration, Method, Name, Parameter, Passing, Path, Pattern, Unit};
use smallvec::SmallVec;

pub(crate) struct Signature<'a> {
    pub declaration: &'a FunctionDeclaration<'a>,
    pub source: SourceId,
    /// One for each argument.
    pub inout: InOutFlags,
    /// Each with the module that declares it.
    pub methods: SmallVec<[(SourceId, &'a Method<'a>); 1]>,
}

pub(crate) type InOutFlags = SmallVec<[bool; 16]>;

/// Which arguments are inout. A collector is two: its read-only half and then its inout half.
pub(crate) fn inout_flags(passings: impl Iterator<Item = Passing>) -> InOutFlags {
    let mut flags = InOutFlags::new();
    for passing in passings {
        if passing == Passing::Collector {
            flags.push(false);
        }
        flags.push(passing != Passing::Value);
    }
    flags
}

fn parameter_flags(parameters: &[Parameter]) -> InOutFlags {
    inout_flags(parameters.iter().map(|parameter| parameter.passing))
}

impl<'a> Signature<'a> {
    pub fn name(&self) -> &'a str {
        self.declaration.name.text
    }

    pub fn result_count(&self) -> u32 {
        u32::from(!self.declaration.is_procedure) + self.inout.iter().filter(|&&inout| inout).count() as u32
    }

    /// Whether it is one of Core's that a pipe gives its collection to.
    pub fn is_stage(&self) -> bool {
        self.source == SourceId::CORE && synonyms::is_stage(self.name())
    }

    /// How it would be called, for messages.
    pub fn usage(&self) -> String {
        let spell = |parameter: &Parameter<'a>| {
            let name = match parameter.pattern {
                Pattern::Variable(name) => name.text,
                _ => "_",
            };
            match parameter.passing {
                Passing::Value => name.to_owned(),
                Passing::InOut => format!("{name}="),
                Passing::Collector => format!("{name}<<"),
            }
        };
        let parameters: Vec<String> = self.declaration.parameters.iter().map(spell).collect();
        format!("{}({})", self.name(), parameters.join(", "))
    }
}

impl<'a> Symbols<'a> {
    pub(super) fn declare_functions(
        &mut self,
        source: SourceId,
        functions: &'a [FunctionDeclaration<'a>],
        methods: &'a [Method<'a>],
    ) -> Result<()> {
        let names = &mut self.modules[source.index()].functions;
        names.reserve(functions.len());
        self.functions.reserve(functions.len());
        for declaration in functions {
            let Name { text: name, span } = declaration.name;
            let inout = parameter_flags(declaration.parameters);
            if names.insert((name, inout.len() as u32), FunctionId(self.functions.len() as u32)).is_some() {
                let message = format!("'{name}' is declared twice with {}", arguments(inout.len()));
                return Err(
                    Diagnostic::new(source, span, message).with_help("use 'method' to add a case to a function")
                );
            }
            self.functions.push(Signature { declaration, source, inout, methods: SmallVec::new() });
        }
        methods.iter().try_for_each(|method| self.attach(source, method))
    }

    pub fn declare_prelude(&mut self, unit: &'a Unit<'a>) {
        for (declaration, method) in unit.functions.iter().zip(&unit.methods) {
            let (source, inout) = (SourceId::CORE, parameter_flags(declaration.parameters));
            self.prelude.insert((declaration.name.text, inout.len() as u32), FunctionId(self.functions.len() as u32));
            self.functions.push(Signature { declaration, source, inout, methods: [(source, method)].into() });
        }
    }

    fn attach(&mut self, source: SourceId, method: &'a Method<'a>) -> Result<()> {
        let function = self.resolve_function(source, &method.function, &parameter_flags(method.parameters))?;
        let signature = &mut self.functions[function.index()];
        if !is_extensible(source, signature.source, signature.declaration.visibility) {
            let message = format!("'{}' is not open, so another module cannot add methods to it", signature.name());
            return Err(Diagnostic::new(source, method.function.name.span, message));
        }
        signature.methods.push((source, method));
        Ok(())
    }

    fn is_function_visible(&self, from: SourceId, function: FunctionId) -> bool {
        let signature = &self.functions[function.index()];
        is_visible(from, signature.source, signature.declaration.visibility)
    }

    pub fn find_function(&self, from: SourceId, path: &Path<'a>, arity: usize) -> Result<Option<FunctionId>> {
        let key = (path.name.text, arity as u32);
        let declared = |module: SourceId| {
            let hosts = (module == SourceId::CORE && from != module).then(|| self.prelude.get(&key)).flatten();
            hosts.or_else(|| self.modules[module.index()].functions.get(&key)).copied()
        };
        self.find(from, path, |module| declared(module).filter(|&found| self.is_function_visible(from, found)))
    }

    fn private_function(&self, from: SourceId, path: &Path<'a>, arity: usize) -> Option<Box<Diagnostic>> {
        self.private_name(from, path, |module| module.functions.contains_key(&(path.name.text, arity as u32)))
    }

    /// Finds the function for a call or a method, which must agree with it on which arguments are inout.
    pub fn resolve_function(&self, from: SourceId, path: &Path<'a>, inout: &[bool]) -> Result<FunctionId> {
        let Name { text: name, span } = path.name;
        let Some(function) = self.find_function(from, path, inout.len())? else {
            self.private_function(from, path, inout.len()).map_or(Ok(()), Err)?;
            let visible = self.visible_functions(from, path)?;
            if let Some(usages) = usages_of(name, &visible) {
                let message = format!("'{name}' does not take {}", arguments(inout.len()));
                let advice = advice_on_arity(name, inout.len(), &visible).map(|advice| format!("; {advice}"));
                return Err(Diagnostic::new(from, span, message).with_help(usages + &advice.unwrap_or_default()));
            }
            let error = Diagnostic::new(from, span, format!("unknown function '{name}'"));
            return Err(error.suggesting(name, visible.iter().map(|signature| signature.name())));
        };
        let signature = &self.functions[function.index()];
        if let Some(index) = signature.inout.iter().zip(inout).position(|(declared, given)| declared != given) {
            let problem = if inout[index] { "is not inout, so it cannot" } else { "is inout, so it must" };
            let message = format!("argument {} of '{name}' {problem} be followed by '='", index + 1);
            return Err(
                Diagnostic::new(from, span, message).with_help(format!("it is declared as {}", signature.usage()))
            );
        }
        Ok(function)
    }

    /// The error for a bare name that is neither one of `variables` nor a function without parameters.
    pub fn unknown_name(&self, from: SourceId, name: Name<'a>, variables: Vec<&'a str>) -> Box<Diagnostic> {
        if let Some(error) = self.private_function(from, &Path { module: None, name }, 0) {
            return error;
        }
        let error = Diagnostic::new(from, name.span, format!("unknown variable '{}'", name.text));
        let visible = self.visible_functions(from, &Path { module: None, name }).unwrap_or_default();
        if let Some(usages) = usages_of(name.text, &visible) {
            return Diagnostic::new(
                from,
                name.span,
                format!("'{}' is no variable, and the function of that name needs arguments", name.text),
            )
            .with_help(format!("{usages}; a function is not a value, but a lambda can call one"));
        }
        let functions = visible.iter().map(|signature| signature.name());
        let types =
            self.searched(from, None).into_iter().flatten().flat_map(|module| &self.modules[module.index()].types);
        // Catches `true` and `none`.
        let capitalised = types.map(|(&ty, _)| ty).filter(|ty| ty.eq_ignore_ascii_case(name.text));
        error.suggesting(name.text, variables.into_iter().chain(functions).chain(capitalised))
    }

    fn visible_functions(&self, from: SourceId, path: &Path) -> Result<Vec<&Signature<'a>>> {
        let modules: Vec<SourceId> = self.searched(from, path.module)?.collect();
        let is_candidate = |signature: &&Signature| {
            modules.contains(&signature.source) && is_visible(from, signature.source, signature.declaration.visibility)
        };
        Ok(self.functions.iter().filter(is_candidate).collect())
    }

    pub fn core_function(&self, name: &'a str, arity: usize) -> Result<FunctionId> {
        let declared = self.modules[SourceId::CORE.index()].functions.get(&(name, arity as u32)).copied();
        declared.ok_or_else(|| {
            Diagnostic::new(SourceId::CORE, Span::default(), format!("Core lacks the function {name}/{arity}"))
        })
    }
}

fn usages_of(name: &str, functions: &[&Signature]) -> Option<String> {
    let usages: Vec<String> = functions.iter().filter(|it| it.name() == name).map(|it| it.usage()).collect();
    (!usages.is_empty()).then(|| format!("there is {}", usages.join(" and ")))
}

fn advice_on_arity(name: &str, arity: usize, functions: &[&Signature]) -> Option<String> {
    let mut cores = functions.iter().filter(|it| it.name() == name && it.source == SourceId::CORE).peekable();
    cores.peek()?;
    synonyms::for_arity(name, arity).map(str::to_owned).or_else(|| {
        let stage = cores.find(|it| it.is_stage() && it.inout.len() + 1 == arity)?;
        Some(format!("it gets its collection from a pipe: write 'xs | {}'", stage.usage().trim_end_matches("()")))
    })
}

fn arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}
