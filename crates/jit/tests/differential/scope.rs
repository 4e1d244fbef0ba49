//! What a point of a generated program can read, write and do.
//!
//! A permission, such as to `break` or to `fail`, is a variable with no name.

use crate::grammar::RULES;
use crate::swarm::is_stored;
use crate::types::{Substitution, Type};
use fastrand::Rng;

#[derive(Clone)]
struct Variable {
    name: String,
    ty: Type,
    is_writable: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
    /// The variable cannot appear again in the statement, not even in its own index.
    InOut,
}

/// A variable, or a part of one.
pub struct Place {
    pub variable: String,
    pub text: String,
    pub ty: Type,
}

#[derive(Clone, Default)]
pub struct Scope {
    variables: Vec<Variable>,
    loops: u32,
}

impl Scope {
    pub fn declare(&mut self, name: &str, ty: Type, is_writable: bool) {
        self.variables.push(Variable { name: name.to_owned(), ty, is_writable });
    }

    pub fn hide_variable(&mut self, name: &str) {
        self.variables.retain(|variable| variable.name != name);
    }

    pub fn hide_types(&mut self, names: &[&str]) {
        self.variables.retain(|variable| !variable.ty.mentions(names));
    }

    /// How many loops are around this point.
    pub fn loops(&self) -> u32 {
        self.loops
    }

    pub fn enter_loop(&mut self) {
        self.loops += 1;
        self.hide_types(&["CanBreak", "CanContinue", "CanReturn", "CanBreakAndReturn", "Out"]);
    }

    /// Enters code that may run at any time and on any thread, so that it must neither fail nor have an effect.
    pub fn isolate(&mut self) {
        self.hide_types(&["CanFail", "CanErr", "Cell", "Check", "Log"]);
        self.variables.iter_mut().for_each(|variable| variable.is_writable = false);
    }

    /// Makes `name` the only variable that can be written.
    pub fn focus(&mut self, name: &str) {
        self.variables.iter_mut().for_each(|variable| variable.is_writable &= variable.name == name);
    }

    pub fn writable(&self) -> impl Iterator<Item = &str> {
        self.variables.iter().filter(|variable| variable.is_writable).map(|variable| variable.name.as_str())
    }

    /// The writable variables that hold the program's data.
    pub fn state(&self) -> Vec<String> {
        let state = self.variables.iter().filter(|variable| variable.is_writable && is_stored(&variable.ty));
        state.map(|variable| variable.name.clone()).collect()
    }

    /// A place that fits `pattern`. The newest variable is favoured, so that a lambda tends to use its parameter.
    pub fn place(&self, random: &mut Rng, pattern: &Type, known: &Substitution, access: Access) -> Option<Place> {
        let mut variables: Vec<_> =
            self.variables.iter().filter(|it| it.is_writable || access == Access::Read).collect();
        let shuffled = variables.len().saturating_sub(usize::from(random.u32(..3) == 0));
        random.shuffle(&mut variables[..shuffled]);
        variables.iter().rev().find_map(|variable| {
            let mut places = self.descend(random, variable, access);
            places.retain(|it| {
                known.matching(pattern, &it.ty).is_some() && (!pattern.is_variable() || is_stored(&it.ty))
            });
            // Whole variables are what the JIT tracks, so they get more than their share.
            let reach = if random.bool() { places.len().min(1) } else { places.len() };
            random.choice(places.drain(..reach))
        })
    }

    /// The places on one random path from a variable down to a scalar.
    fn descend(&self, random: &mut Rng, variable: &Variable, access: Access) -> Vec<Place> {
        let place = |text, ty| Place { variable: variable.name.clone(), text, ty };
        let mut places = vec![place(variable.name.clone(), variable.ty.clone())];
        while let Some(parent) = places.last().filter(|parent| !parent.ty.arguments.is_empty()) {
            let steps = RULES.iter().filter(|rule| rule.result.name == "Step");
            let steps = steps.filter(|rule| access != Access::InOut || !rule.template.contains('@'));
            let steps: Vec<_> = steps
                .filter_map(|rule| {
                    Some((rule, Substitution::default().matching(&rule.result.arguments[0], &parent.ty)?))
                })
                .collect();
            let Some((step, mut types)) = random.choice(steps) else { break };
            let ty = types.apply(&step.result.arguments[1], &mut || unreachable!("a part's type is in the whole's"));
            let step = step.template.replace('#', self.index(random, variable, access)).replace('@', &parent.text);
            places.push(place(format!("{}{step}", parent.text), ty));
        }
        places
    }

    /// A whole number with which to index `indexed`. In an inout argument, it is not one that could be passed inout too.
    fn index(&self, random: &mut Rng, indexed: &Variable, access: Access) -> &str {
        let whole = self.variables.iter().filter(|it| matches!(it.ty.name, "Turn" | "Int") && it.name != indexed.name);
        let usable: Vec<_> = whole.filter(|it| access != Access::InOut || !it.is_writable).collect();
        random.choice(usable).map_or("5", |variable| &variable.name)
    }
}
