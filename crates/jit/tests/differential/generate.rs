//! Expands the grammar into a program.
//!
//! A rule that does not fit where it is tried, for want of a variable or a permission, gives way to another.

use crate::grammar::{RULES, Rule};
use crate::scope::{Access, Scope};
use crate::swarm::{Swarm, draw, is_stored};
use crate::tree::{Node, words};
use crate::types::{Substitution, Type};
use fastrand::Rng;

/// Types that hold a computation. One is never built from a variable that holds another, or each turn could double it.
const DEFERRED: [&str; 2] = ["Fn", "Seq"];
/// Types that are only a step on the way to another, so that reaching one costs no depth.
const INTERMEDIATE: [&str; 3] = ["Wide", "Real", "Each"];
const MAX_LOOPS: u32 = 3;

/// The program of a seed. Its main loop has `turns` turns, and its late changes come in the last third of them.
pub fn program(seed: u64, turns: u32) -> Node {
    let mut random = Rng::with_seed(seed);
    let swarm = Swarm::new(&mut random);
    let size = if random.u32(..100) == 0 { 3 } else { 1 + u32::from(random.u32(..12) == 0) };
    let depths = [1, 1, 1, 1, 2, 2, 2, 3];
    let themes = (0..size).map(|_| (depths[random.usize(..depths.len())], random.fork()));
    let themes = themes.map(|(depth, mut random)| swarm.stored_type(&mut random, depth)).collect();
    let depth = [1, 2, 2, 3, 3, 4][random.usize(..6)];
    let (calls, written) = (Vec::new(), Vec::new());
    let mut generator = Generator {
        depth,
        random,
        swarm,
        themes,
        size,
        turns,
        calls,
        written,
        names: 0,
        blocks: 0,
        statements_left: 0,
    };
    generator.program()
}

/// The plainest expression of a type: its first leaf, with the first of each choice.
pub fn simplest(ty: &Type) -> Option<Node> {
    let mut leaves = RULES.iter().filter(|rule| rule.is_leaf);
    let (rule, mut types) =
        leaves.find_map(|rule| Some((rule, Substitution::default().matching(&rule.result, ty)?)))?;
    let parts = rule.template.split('`').enumerate().map(|(index, piece)| match piece.strip_prefix("one ") {
        _ if index % 2 == 0 => Some(Node::Text(piece.to_owned())),
        Some(choices) => choices.split(' ').next().map(|first| Node::Text(first.to_owned())),
        None if piece == "isolate" => Some(Node::Text(String::new())),
        None if piece.starts_with(char::is_lowercase) => None,
        None => simplest(&types.apply(&Type::parse(piece), &mut || Type::parse("Int"))),
    });
    Some(Node::Phrase(ty.clone(), parts.collect::<Option<_>>()?))
}

/// What the letters in a template stand for.
#[derive(Clone, Default)]
struct Bindings {
    types: Substitution,
    names: Vec<(&'static str, String)>,
    /// The text of each place that has been found.
    places: Vec<String>,
}

/// How to call a function that the program has declared.
struct Call {
    result: Type,
    template: &'static str,
    bindings: Bindings,
}

/// A template that is being filled in.
struct Expansion {
    bindings: Bindings,
    scope: Scope,
    /// The scopes that `end` returns to.
    outer: Vec<Scope>,
    /// Variables that the current line passes inout.
    lent: Vec<String>,
    depth: u32,
    is_intermediate: bool,
}

impl Expansion {
    fn visible(&self) -> Scope {
        let mut scope = self.scope.clone();
        self.lent.iter().for_each(|variable| scope.hide_variable(variable));
        scope
    }
}

struct Generator {
    random: Rng,
    swarm: Swarm,
    /// The types that most variables have, or are made of. They are few, so that variables can be copied to each other.
    themes: Vec<Type>,
    /// From 1 to 3. It scales the numbers of variables, statements and declarations.
    size: u32,
    /// How deep a statement's expressions may be.
    depth: u32,
    turns: u32,
    calls: Vec<Call>,
    /// The variable of each write so far.
    written: Vec<String>,
    names: u32,
    /// How many blocks are open.
    blocks: u32,
    /// When none are left, each block gets one statement, which has no block.
    statements_left: u32,
}

impl Generator {
    fn program(&mut self) -> Node {
        let mut scope = Scope::default();
        scope.enter_loop();
        let mut lines = Vec::new();
        self.blocks = 1;
        for _ in 0..self.random.u32(..=self.size + 1) {
            self.statements_left = 1 + self.size;
            lines.extend(self.statement("Declaration", &scope));
        }
        (self.blocks, self.statements_left) = (0, self.random.u32(1..=3) + self.size * self.size);
        lines.insert(0, self.statement("Program", &Scope::default()).expect("some program always fits"));
        Node::Lines(lines)
    }

    fn statement(&mut self, kind: &'static str, scope: &Scope) -> Option<Node> {
        let depth = self.random.u32(1..=self.depth);
        self.by_rule(&Type::parse(kind), scope, depth)
    }

    /// The outermost block takes whatever statements the inner ones leave.
    fn block(&mut self, scope: &Scope) -> Node {
        let length = if self.blocks == 0 { self.statements_left } else { self.random.u32(1..=2) };
        let mut statements = Vec::new();
        self.blocks += 1;
        for index in 0..length.max(1) {
            if index == 0 || self.statements_left > 0 {
                self.statements_left = self.statements_left.saturating_sub(1);
                statements.extend(self.statement("Do", scope));
            }
        }
        self.blocks -= 1;
        Node::Lines(statements)
    }

    /// `targets` are the places that the rule has found, to which it would be idle to give their own values.
    fn expression(&mut self, ty: &Type, scope: &Scope, depth: u32, targets: &[String]) -> Option<Node> {
        let places_in_ten = if ty.arguments.is_empty() { 3 } else { 5 } + if depth == 0 { 3 } else { 0 };
        if self.random.u32(..10) < places_in_ten
            && let Some(place) = scope.place(&mut self.random, ty, &Substitution::default(), Access::Read)
            && !targets.contains(&place.text)
        {
            return Some(Node::Phrase(ty.clone(), vec![Node::Text(place.text)]));
        }
        let mut scope = scope.clone();
        if DEFERRED.contains(&ty.name) {
            scope.hide_types(&DEFERRED);
        }
        self.by_rule(ty, &scope, depth)
    }

    fn by_rule(&mut self, ty: &Type, scope: &Scope, depth: u32) -> Option<Node> {
        let (is_stored, can_nest) = (is_stored(ty), ty.name != "Do" || self.statements_left > 0);
        let fits = |rule: &Rule| {
            (rule.is_leaf || depth > 0)
                && (is_stored || !rule.result.is_variable())
                && (can_nest || !rule.template.contains("`block`"))
        };
        let mut choices = Vec::new();
        for (rule, weight) in self.swarm.rules().filter(|(rule, _)| fits(rule)) {
            let types = Substitution::default().matching(&rule.result, ty);
            choices.extend(types.map(|types| ((rule.template, Bindings { types, ..Bindings::default() }), weight)));
        }
        let call_weight = 1 + choices.iter().map(|(_, weight)| weight).sum::<u32>() / 4;
        let calls = self.calls.iter().filter(|call| call.result == *ty && depth > 0);
        choices.extend(calls.map(|call| ((call.template, call.bindings.clone()), call_weight)));
        loop {
            let (template, bindings) = draw(&mut self.random, &mut choices)?;
            // A rule that is one hole only says that one type is a kind of another.
            let is_subtype = template.starts_with('`') && template[1..].find('`') == Some(template.len() - 2);
            let depth = depth.saturating_sub(u32::from(!is_subtype));
            let is_intermediate = INTERMEDIATE.contains(&ty.name);
            let expansion = Expansion {
                bindings,
                scope: scope.clone(),
                outer: Vec::new(),
                lent: Vec::new(),
                depth,
                is_intermediate,
            };
            if let Some(parts) = self.expand(template, expansion) {
                return Some(Node::Phrase(ty.clone(), parts));
            }
        }
    }

    fn expand(&mut self, template: &'static str, mut at: Expansion) -> Option<Vec<Node>> {
        let (mut parts, mut carried, mut rest) = (Vec::new(), Vec::new(), template);
        let first_write = self.written.len();
        while let Some((text, after)) = rest.split_once('`') {
            let hole;
            (hole, rest) = after.split_once('`').unwrap_or_else(|| panic!("a hole is not closed in {template}"));
            parts.push(Node::Text(text.to_owned()));
            if text.contains('\n') {
                at.lent.clear();
            }
            if let Some(result) = hole.strip_prefix("gives ") {
                let result = self.resolve(result, &mut at);
                self.calls.push(Call {
                    result,
                    template: std::mem::take(&mut rest).trim(),
                    bindings: at.bindings.clone(),
                });
            } else if hole == "carried" {
                carried.push(parts.len());
                parts.push(names(at.scope.writable(), ""));
            } else {
                self.fill(hole, &mut at, &mut parts)?;
            }
        }
        parts.push(Node::Text(rest.to_owned()));
        // Only now is it known what a loop's body assigns.
        for part in carried {
            let own = at.bindings.names.iter().map(|(_, name)| name).filter(|name| !at.bindings.places.contains(name));
            let assigned: Vec<_> = self.written[first_write..].iter().chain(own).collect();
            if let Node::Names(names) = &mut parts[part] {
                names.retain(|name| matches!(name, Node::Text(name) if assigned.contains(&name)));
            }
        }
        Some(parts)
    }

    fn fill(&mut self, hole: &'static str, at: &mut Expansion, parts: &mut Vec<Node>) -> Option<()> {
        match hole.split(' ').collect::<Vec<_>>()[..] {
            ["one", ref choices @ ..] => parts.push(Node::Text((*self.random.choice(choices)?).to_owned())),
            ["turns"] => parts.push(Node::Count(self.turns)),
            ["moment"] => parts.push(Node::Count(self.random.u32(self.turns * 2 / 3..self.turns))),
            ["block"] => parts.push(self.block(&at.scope)),
            ["state"] => parts.push(self.state(&mut at.scope)?),
            ["probes"] => parts.push(self.probes(&at.scope)),
            ["results"] => parts.push(names(at.scope.state().iter().map(String::as_str), "")),
            ["names"] => parts.push(names(at.scope.writable(), "")),
            ["inouts"] => {
                self.written.extend(at.scope.writable().map(str::to_owned));
                parts.push(names(at.scope.writable(), "="));
            }
            ["begin"] => at.outer.push(at.scope.clone()),
            ["end"] => at.scope = at.outer.pop().expect("`begin` comes first"),
            ["loop"] => (at.scope.loops() < MAX_LOOPS).then(|| at.scope.enter_loop())?,
            ["isolate"] => at.scope.isolate(),
            ["focus", letter] => {
                let place = self.name(letter, &mut at.bindings);
                at.scope.focus(words(&place).next()?);
            }
            ["hide", ref types @ ..] => at.scope.hide_types(types),
            ["grant", ty] => {
                let ty = self.resolve(ty, at);
                at.scope.declare("", ty, false);
            }
            [kind @ ("let" | "var"), letter, ty] => {
                let (name, ty) = (self.name(letter, &mut at.bindings), self.resolve(ty, at));
                at.scope.declare(&name, ty, kind == "var");
            }
            ["needs", ty] => _ = self.place(ty, Access::Read, at)?,
            [kind @ ("read" | "write" | "inout"), letter, ty] => {
                let access = match kind {
                    "read" => Access::Read,
                    "write" => Access::Write,
                    _ => Access::InOut,
                };
                let text = self.place(ty, access, at)?;
                at.bindings.names.push((letter, text));
            }
            [letter] if letter.len() == 1 && letter.starts_with(char::is_lowercase) => {
                parts.push(Node::Text(self.name(letter, &mut at.bindings)));
            }
            [kind @ ("Do" | "Update" | "Hot" | "Probe" | "Error")] => {
                parts.push(Node::Lines(self.statement(kind, &at.scope).into_iter().collect()))
            }
            [ty] if ty.starts_with(char::is_uppercase) => {
                let ty = self.resolve(ty, at);
                let depth = at.depth + u32::from(!at.is_intermediate && INTERMEDIATE.contains(&ty.name));
                parts.push(self.expression(&ty, &at.visible(), depth, &at.bindings.places)?);
            }
            _ => panic!("`{hole}` is not a hole"),
        }
        Some(())
    }

    fn place(&mut self, pattern: &'static str, access: Access, at: &mut Expansion) -> Option<String> {
        let pattern = Type::parse(pattern);
        let scope = at.visible();
        let mut tries = (0..3).filter_map(|_| scope.place(&mut self.random, &pattern, &at.bindings.types, access));
        let place = tries.find(|place| !at.bindings.places.contains(&place.text))?;
        at.bindings.places.push(place.text.clone());
        at.bindings.types = at.bindings.types.matching(&pattern, &place.ty)?;
        if access == Access::InOut {
            at.lent.push(place.variable.clone());
        }
        if access != Access::Read {
            self.written.push(place.variable);
        }
        Some(place.text)
    }

    /// Declares a few variables, most of them of the same type.
    fn state(&mut self, scope: &mut Scope) -> Option<Node> {
        let mut types = [self.themes.clone(), self.themes.clone()].concat();
        types.extend((0..self.random.u32(..=self.size)).map(|_| self.related_type()));
        let lines = types.into_iter().map(|ty| {
            let depth = u32::from(self.random.u32(..4) == 0);
            let (name, value) = (self.fresh("v"), self.expression(&ty, scope, depth, &[])?);
            scope.declare(&name, ty, true);
            Some(Node::Phrase(Type::parse("Do"), vec![Node::Text(format!("{name} = ")), value]))
        });
        lines.collect::<Option<_>>().map(Node::Lines)
    }

    /// Statements that fold most variables into the checksum, so that a value which is wrong for one turn shows.
    fn probes(&mut self, scope: &Scope) -> Node {
        let (state, mut probes) = (scope.state(), Vec::new());
        for probed in &state {
            let mut scope = scope.clone();
            state.iter().filter(|&other| other != probed).for_each(|other| scope.hide_variable(other));
            if self.random.u32(..4) > 0 {
                probes.extend(self.by_rule(&Type::parse("Probe"), &scope, 1));
            }
        }
        Node::Lines(probes)
    }

    fn resolve(&mut self, pattern: &'static str, at: &mut Expansion) -> Type {
        at.bindings.types.apply(&Type::parse(pattern), &mut || self.related_type())
    }

    /// Usually a theme or a part of one.
    fn related_type(&mut self) -> Type {
        if self.random.u32(..5) == 0 {
            let depth = self.random.u32(..2);
            return self.swarm.stored_type(&mut self.random, depth);
        }
        let mut ty = &self.themes[self.random.usize(..self.themes.len())];
        while !ty.arguments.is_empty() && self.random.u32(..5) < 3 {
            ty = &ty.arguments[self.random.usize(..ty.arguments.len())];
        }
        ty.clone()
    }

    fn name(&mut self, letter: &'static str, bindings: &mut Bindings) -> String {
        if let Some((_, name)) = bindings.names.iter().find(|(bound, _)| *bound == letter) {
            return name.clone();
        }
        let name = self.fresh(letter);
        bindings.names.push((letter, name.clone()));
        name
    }

    fn fresh(&mut self, letter: &str) -> String {
        self.names += 1;
        format!("{letter}{letter}{}", self.names)
    }
}

fn names<'a>(variables: impl Iterator<Item = &'a str>, suffix: &str) -> Node {
    Node::Names(variables.map(|variable| Node::Text(format!("{variable}{suffix}"))).collect())
}
