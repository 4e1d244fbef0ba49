//! Removing the checks that earlier ones imply: by the orders that they have shown between whole numbers, and by what
//! is known of words.
//!
//! Nothing moves after this pass, so what it learns from a path may be built into the instructions on that path.

use crate::ir::{Block, Cfg, Condition, Division, End, Fact, Inst, IntOp, Op, Replacements, Scoped, Unit, Var};
use cranelift_entity::SecondaryMap;

/// How many known orders may be chained in one proof, and how many of a variable's are tried.
const MAX_PROOF_STEPS: u32 = 3;
const MAX_TRIED: usize = 6;

/// A variable, or zero, plus a constant.
#[derive(Clone, Copy, Default)]
struct Term(Option<Var>, i64);

/// That the first is at most the second.
#[derive(Clone, Copy)]
struct Order(Term, Term);

impl Term {
    fn plus(self, constant: i64) -> Term {
        Term(self.0, self.1 + constant)
    }
}

impl Order {
    fn negated(self) -> Order {
        Order(self.1.plus(1), self.0)
    }
}

struct Ranges<'c> {
    sums: SecondaryMap<Var, Option<Term>>,
    /// The Booleans that say whether an order holds.
    tests: SecondaryMap<Var, Option<Order>>,
    /// What each variable is at most.
    upper_bounds: Scoped<'c, Option<Var>, Term>,
    objects: Scoped<'c, Var, ()>,
    replacements: Replacements,
}

pub fn remove_checks(unit: &mut Unit<'_>) {
    let cfg = Cfg::of(unit);
    let mut ranges = Ranges {
        sums: SecondaryMap::new(),
        tests: SecondaryMap::new(),
        upper_bounds: Scoped::new(&cfg),
        objects: Scoped::new(&cfg),
        replacements: Replacements::default(),
    };
    for &block in cfg.order() {
        let mut insts = std::mem::take(&mut unit.blocks[block].insts);
        insts.retain_mut(|inst| ranges.is_needed(unit, block, inst));
        unit.blocks[block].insts = insts;
        if let End::Branch(condition, targets) = unit.blocks[block].end
            && let Some(order) = ranges.tests[condition]
        {
            for (target, order) in targets.into_iter().zip([order, order.negated()]) {
                if ranges.proves(block, order, MAX_PROOF_STEPS) {
                    unit.blocks[block].end = End::Jump(target, Vec::new());
                }
                ranges.learn(target, order);
            }
        }
    }
    unit.replace_uses(&ranges.replacements);
}

impl Ranges<'_> {
    fn term(&self, unit: &Unit<'_>, var: Var) -> Term {
        match unit.constant_of(var).map(|bits| bits as i64) {
            Some(constant) if constant.unsigned_abs() <= 1 << 54 => Term(None, constant),
            _ => self.sums[var].unwrap_or(Term(Some(var), 0)),
        }
    }

    fn learn(&mut self, block: Block, Order(left, right): Order) {
        // Bounds from below are the specialiser's business.
        if left.0.is_some() {
            self.upper_bounds.insert(block, left.0, right.plus(-left.1));
        }
    }

    fn proves(&self, block: Block, Order(left, right): Order, steps: u32) -> bool {
        if left.0 == right.0 {
            return left.1 <= right.1;
        }
        let mut bounds = self.upper_bounds.all(block, &left.0).take(MAX_TRIED);
        steps > 0 && bounds.any(|bound| self.proves(block, Order(bound.plus(left.1), right), steps - 1))
    }

    fn is_needed(&mut self, unit: &Unit<'_>, block: Block, inst: &mut Inst<'_>) -> bool {
        inst.args.iter_mut().for_each(|arg| *arg = self.replacements.resolve(*arg));
        let [a, b] = [0, 1].map(|index| inst.args.get(index).map_or(Term::default(), |&arg| self.term(unit, arg)));
        // Whole numbers are far from 2^63, so a small offset does not wrap.
        let sum = |term: Term, offset: i64| Some(term.plus(offset)).filter(|sum| i32::try_from(sum.1).is_ok());
        match &mut inst.op {
            Op::Int(IntOp::Add) if b.0.is_none() => self.sums[inst.results[0]] = sum(a, b.1),
            Op::Int(IntOp::Add) if a.0.is_none() => self.sums[inst.results[0]] = sum(b, a.1),
            Op::Int(IntOp::Subtract) if b.0.is_none() => self.sums[inst.results[0]] = sum(a, -b.1),
            Op::Compare(Condition::Less) => self.tests[inst.results[0]] = Some(Order(a.plus(1), b)),
            Op::Compare(Condition::AtMost) => self.tests[inst.results[0]] = Some(Order(a, b)),
            Op::Not => self.tests[inst.results[0]] = self.tests[inst.args[0]].map(Order::negated),
            Op::Divide(division) | Op::DivideByReciprocal(division) => {
                if let Division { gives_remainder: true, is_natural: [_, true], .. } = division {
                    self.learn(block, Order(Term(Some(inst.results[0]), 1), b));
                }
            }
            Op::Guard { .. } => {
                let Some(order) = self.tests[inst.args[0]] else { return true };
                let is_proved = self.proves(block, order, MAX_PROOF_STEPS);
                self.learn(block, order);
                return !is_proved;
            }
            Op::CheckRow { is_positive, .. } => {
                inst.results.drain(..).for_each(|row| self.replacements.insert(row, inst.args[0]));
                *is_positive |= a.0.is_none() && a.1 >= 1;
                let is_proved = *is_positive && self.proves(block, Order(a, b), MAX_PROOF_STEPS);
                if !is_proved {
                    self.learn(block, Order(a, b));
                    // A check of a later row covers the earlier constant ones.
                    if a.0.is_none() {
                        self.upper_bounds.insert(block, None, b.plus(-a.1));
                    }
                }
                return !is_proved;
            }
            Op::Assume(fact) => {
                if *fact != Fact::Immediate {
                    self.objects.insert(block, inst.args[0], ());
                }
                inst.args.truncate(1);
            }
            Op::LayoutOf { is_object } => *is_object |= self.objects.get(block, &inst.args[0]).is_some(),
            _ => {}
        }
        true
    }
}
