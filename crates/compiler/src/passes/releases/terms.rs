//! Names for values, so that two keys can be seen to be the same, and one be computed again.
//!
//! Invariant: equal terms have equal values, provided that the operands in them pass their [`Recipe::guard`]s, and that
//! control goes from one to the other without leaving the instructions between them.

use crate::bytecode::{BinaryOp, Op, Operand, Pc, Reg};
use crate::program::{ConstId, FunctionId, ShapeId, SourceId};
use crate::symbols::Symbols;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A larger expression is only equal to itself.
const MAX_OPERATIONS: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TermId(u32);

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Term {
    Const(ConstId),
    /// What a register holds after this many of the instructions that write it.
    Held(Reg, usize),
    Computed(Recipe, SmallVec<[TermId; 2]>),
}

/// An instruction that depends only on its operands, if those are of Core's plain types.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Recipe {
    Call(FunctionId, Role),
    Binary(BinaryOp, FunctionId),
    Make(ShapeId),
    Unwrap,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    AtIndex,
    At,
    Size,
    Concat,
    /// Any other function of numbers and strings.
    Plain,
}

impl Recipe {
    pub fn of(op: &Op, symbols: &Symbols) -> Option<Recipe> {
        Some(match *op {
            Op::Binary { op, function, .. } => Recipe::Binary(op, function),
            Op::Make { shape, .. } => Recipe::Make(shape),
            Op::Unwrap { .. } => Recipe::Unwrap,
            Op::Call { function, ref results, .. } if results.len() == 1 => {
                let signature = Some(&symbols.functions[function.index()]).filter(|it| it.source == SourceId::CORE)?;
                let role = match signature.name() {
                    "atIndex" => Role::AtIndex,
                    "at" => Role::At,
                    "size" => Role::Size,
                    "concat" => Role::Concat,
                    "negative" | "abs" | "floor" | "ceiling" | "round" | "truncate" | "div" | "mod" | "min" | "max"
                    | "sqrt" | "string" | "parseInt" | "lowerCase" | "upperCase" | "trim" => Role::Plain,
                    _ => return None,
                };
                Recipe::Call(function, role)
            }
            _ => return None,
        })
    }

    /// The type, by its name in Core, that an operand must have.
    pub fn guard(self, operand: usize) -> Option<&'static str> {
        match self {
            Recipe::Call(_, Role::AtIndex | Role::At | Role::Size) if operand == 0 => Some("PlainContainer"),
            Recipe::Call(..) | Recipe::Binary(..) => Some("PlainScalar"),
            Recipe::Make(_) | Recipe::Unwrap => None,
        }
    }

    pub fn op(self, args: Box<[Operand]>, dest: Reg) -> Op {
        let dest = Some(dest);
        match self {
            Recipe::Call(function, _) => Op::Call { function, args, results: [dest].into() },
            Recipe::Binary(op, function) => Op::Binary { op, function, dest, operands: [args[0], args[1]] },
            Recipe::Make(shape) => Op::Make { dest, shape, fields: args },
            Recipe::Unwrap => Op::Unwrap { dest, source: args[0] },
        }
    }
}

/// Follows a draft from its first instruction to its last.
pub struct Terms {
    /// Each with the number of its operations.
    terms: Vec<(Term, u32)>,
    ids: FxHashMap<Term, TermId>,
    /// For each register, the instructions that write it.
    writers: Vec<Vec<Pc>>,
    /// For each temporary, how its value was computed.
    computed: Vec<Option<TermId>>,
    /// When those were set, in order.
    definitions: Vec<(Pc, Reg)>,
}

impl Terms {
    pub fn new(register_count: usize) -> Terms {
        Terms {
            terms: Vec::new(),
            ids: FxHashMap::default(),
            writers: vec![Vec::new(); register_count],
            computed: vec![None; register_count],
            definitions: Vec::new(),
        }
    }

    pub fn get(&self, id: TermId) -> &Term {
        &self.terms[id.0 as usize].0
    }

    fn intern(&mut self, term: Term, operations: u32) -> TermId {
        *self.ids.entry(term).or_insert_with_key(|term| {
            self.terms.push((term.clone(), operations));
            TermId(self.terms.len() as u32 - 1)
        })
    }

    /// What an operand is at the instruction that has been reached.
    pub fn of(&mut self, operand: Operand) -> TermId {
        match operand {
            Operand::Const(constant) => self.intern(Term::Const(constant), 0),
            Operand::Keep(register) | Operand::Last(register) => self.computed[register.0 as usize]
                .unwrap_or_else(|| self.intern(Term::Held(register, self.writers[register.0 as usize].len()), 0)),
        }
    }

    /// Control may arrive without having run the instructions from `pc` on.
    pub fn forget_since(&mut self, pc: Pc) {
        while let Some((_, register)) = self.definitions.pop_if(|(at, _)| *at >= pc) {
            self.computed[register.0 as usize] = None;
        }
    }

    /// Moves past an instruction. Only a temporary's value is known by its recipe: a variable's is there to be read.
    pub fn pass(&mut self, pc: Pc, op: &Op, recipe: Option<Recipe>, temporary: Option<Reg>) {
        let term = recipe.filter(|_| temporary.is_some()).and_then(|recipe| {
            let operands: SmallVec<_> = op.operands().iter().map(|&operand| self.of(operand)).collect();
            let operations = 1 + operands.iter().map(|id: &TermId| self.terms[id.0 as usize].1).sum::<u32>();
            (operations <= MAX_OPERATIONS).then(|| self.intern(Term::Computed(recipe, operands), operations))
        });
        for register in written(op) {
            self.writers[register.0 as usize].push(pc);
            self.computed[register.0 as usize] = term;
            self.definitions.extend(term.map(|_| (pc, register)));
        }
    }

    /// Visits the registers from which a term is computed, with the versions that it needs.
    pub fn each_leaf(&self, id: TermId, visit: &mut impl FnMut(Reg, usize)) {
        match self.get(id) {
            Term::Const(_) => {}
            &Term::Held(register, version) => visit(register, version),
            Term::Computed(_, operands) => operands.iter().for_each(|&operand| self.each_leaf(operand, visit)),
        }
    }

    /// Whether a term that was computed before `pc` could be computed again there.
    pub fn lasts_until(&self, id: TermId, pc: Pc) -> bool {
        let mut lasts = true;
        self.each_leaf(id, &mut |register, version| {
            lasts &= self.writers[register.0 as usize].get(version).is_none_or(|&next| next >= pc);
        });
        lasts
    }
}

/// The registers whose old values an instruction ends.
pub fn written(op: &Op) -> impl Iterator<Item = Reg> {
    let others = match op {
        Op::Drop { registers } => registers,
        Op::LoopHead { counter: Some(counter), .. } => std::slice::from_ref(&counter.position),
        _ => &[],
    };
    op.dests().flatten().chain(others).copied()
}
