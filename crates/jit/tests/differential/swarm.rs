//! The part of the grammar that one seed uses. A program made of a few features combines them in ways that one made
//! of all would seldom reach.

use crate::grammar::{RULES, Rule};
use crate::types::{Substitution, Type};
use fastrand::Rng;

pub struct Swarm {
    rules: Vec<(&'static Rule, u32)>,
}

impl Swarm {
    pub fn new(random: &mut Rng) -> Swarm {
        let mut features: Vec<&str> = RULES.iter().map(|rule| rule.feature).collect();
        features.sort_unstable();
        features.dedup();
        let share = [0.1, 0.2, 0.3, 0.6][random.usize(..4)];
        features.retain(|&feature| feature == "always" || random.f64() < share);
        let enabled = RULES.iter().filter(|rule| rule.is_leaf || features.contains(&rule.feature));
        Swarm { rules: enabled.map(|rule| (rule, rule.weight * [1, 2, 2, 6][random.usize(..4)])).collect() }
    }

    /// Each rule, and its weight for this seed.
    pub fn rules(&self) -> impl Iterator<Item = (&'static Rule, u32)> {
        self.rules.iter().copied()
    }

    /// A type that a variable can have, nested at most `depth` deep.
    pub fn stored_type(&self, random: &mut Rng, depth: u32) -> Type {
        let fits = |ty: &Type| ty.arguments.is_empty() == (depth == 0);
        let stored = self.rules().filter(|(rule, _)| rule.result.name == "Stored");
        let mut choices: Vec<_> =
            stored.map(|(rule, weight)| (Type::parse(rule.template), weight)).filter(|(ty, _)| fits(ty)).collect();
        let pattern = draw(random, &mut choices).expect("every seed has scalars and containers");
        Substitution::default().apply(&pattern, &mut || {
            let depth = random.u32(..depth);
            self.stored_type(random, depth)
        })
    }
}

/// Whether a variable can have this type, and so a lone type variable can stand for it.
pub fn is_stored(ty: &Type) -> bool {
    let mut stored = RULES.iter().take_while(|rule| rule.result.name == "Stored");
    stored.any(|rule| rule.template.split('(').next() == Some(ty.name))
}

/// Takes out one of `choices`, by weight.
pub fn draw<T>(random: &mut Rng, choices: &mut Vec<(T, u32)>) -> Option<T> {
    let mut left = random.u32(..choices.iter().map(|(_, weight)| weight).sum::<u32>().max(1));
    let index = choices.iter().position(|(_, weight)| left.checked_sub(*weight).map(|rest| left = rest).is_none())?;
    Some(choices.swap_remove(index).0)
}
