//! Choosing which of a place's units should take some arguments.

use crate::signature::{Loss, Signature, join_all, loss_of_all};

/// Past this many, the last is widened to take whatever comes.
const MAX_VARIANTS: usize = 4;

#[derive(Debug, PartialEq, Eq)]
pub enum Choice {
    Reuse(usize),
    /// Replace that one by a unit with these parameters.
    Widen(usize, Box<[Signature]>),
    Add,
}

/// `variants` are the parameters of the units that exist. A recursive unit is worth a copy even to save a count.
pub fn choose(variants: &[&[Signature]], wanted: &[Signature], is_recursive: bool) -> Choice {
    let joined = || variants.iter().enumerate().map(|(index, &params)| (index, params, join_all(params, wanted)));
    let covering = joined().filter(|(_, params, both)| **params == **both);
    let cheapest = covering.map(|(index, params, _)| (loss_of_all(wanted, params), index)).min();
    let is_lossless = |narrow, both: &[Signature]| loss_of_all(narrow, both) == Loss::None;
    match (cheapest, joined().find(|(_, params, both)| is_lossless(params, both) && is_lossless(wanted, both))) {
        (Some((loss, index)), _) if loss == Loss::None || (loss == Loss::Small && !is_recursive) => {
            Choice::Reuse(index)
        }
        (_, Some((index, _, both))) => Choice::Widen(index, both),
        _ if variants.len() < MAX_VARIANTS => Choice::Add,
        (Some((_, index)), _) => Choice::Reuse(index),
        _ => joined().next_back().map_or(Choice::Add, |(index, _, both)| Choice::Widen(index, both)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Signature::*;

    #[test]
    fn numbers_share_a_unit_and_other_values_get_their_own() {
        assert_eq!(choose(&[&[Number]], &[Int32], false), Choice::Reuse(0));
        assert_eq!(choose(&[&[Int32]], &[Number], false), Choice::Widen(0, [Number].into()));
        assert_eq!(choose(&[&[Int32]], &[Owned], false), Choice::Add);
    }

    #[test]
    fn only_recursion_is_copied_to_save_a_count() {
        assert_eq!(choose(&[&[Owned]], &[Lent], false), Choice::Reuse(0));
        assert_eq!(choose(&[&[Owned]], &[Lent], true), Choice::Add);
    }

    #[test]
    fn a_full_place_widens_its_last_unit() {
        assert_eq!(
            choose(&[&[Int32], &[Boolean], &[Bits32], &[Lent]], &[Owned], false),
            Choice::Widen(3, [Owned].into())
        );
    }
}
