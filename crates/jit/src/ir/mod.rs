//! The JIT's own IR: typed variables in static single assignment, in blocks with parameters.
//!
//! Heap values are as immutable here as they are to a program. A write consumes its array and gives a new variable, so
//! a load depends on its operands alone, and no pass needs an alias analysis. Every word has an [`Ownership`], and a
//! frame may be written only through a variable whose type says that nothing else holds it.

mod builder;
mod cfg;
mod exit;
mod liveness;
mod op;
mod origins;
mod print;
mod scoped;

pub use builder::Builder;
pub use cfg::{Cfg, Loop};
pub use exit::{AttemptState, Exit, FrameState, NodeAddress, Reason, Recipe};
pub use liveness::{Liveness, WordSet};
pub use op::*;
pub use origins::{Aspect, Origins};
pub use print::{print, title};
pub use scoped::Scoped;

use crate::signature::Site;
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(u32);
entity_impl!(Var, "v");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Block(u32);
entity_impl!(Block, "b");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ExitId(u32);
entity_impl!(ExitId, "exit");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FrameId(u32);
entity_impl!(FrameId, "frame");

/// What keeps a word's object alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ownership {
    /// It is no object.
    Trivial,
    /// Something that outlasts the unit.
    Lent,
    /// This other word, for as long as that one is alive and unchanged.
    Borrowed(Var),
    /// A reference of its own, which must be consumed exactly once.
    Owned,
    /// The same, and one write in place is allowed. The only other holder, if any, is the trail, which has logged it.
    Writable,
    /// The only reference.
    Unique,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    /// 64 bits.
    Int,
    /// A double; it may be a negative zero, or a NaN that has yet to be checked for.
    Float,
    Bool,
    /// Two doubles.
    Lanes,
    /// A column's or a layout's address.
    Address,
    /// A whole value of the language.
    Word(Ownership),
}

impl Type {
    pub const TRIVIAL: Type = Type::Word(Ownership::Trivial);
    pub const LENT: Type = Type::Word(Ownership::Lent);
    pub const OWNED: Type = Type::Word(Ownership::Owned);
    pub const WRITABLE: Type = Type::Word(Ownership::Writable);
    pub const UNIQUE: Type = Type::Word(Ownership::Unique);

    pub fn borrowed(lender: Var) -> Type {
        Type::Word(Ownership::Borrowed(lender))
    }

    /// Whether a variable of this type is born with a reference.
    pub fn is_owned(self) -> bool {
        matches!(self, Type::OWNED | Type::WRITABLE | Type::UNIQUE)
    }

    /// Whether it may be an object.
    pub fn is_counted(self) -> bool {
        matches!(self, Type::Word(_)) && self != Type::TRIVIAL
    }
}

pub type Vars = SmallVec<[Var; 4]>;

#[derive(Clone)]
pub struct Inst<'r> {
    pub op: Op<'r>,
    pub args: Vars,
    pub results: Vars,
    /// Where it goes if it fails.
    pub exit: Option<ExitId>,
    /// The bytecode that it came from, which is blamed if it fails.
    pub site: Site,
}

#[derive(Clone, Default)]
pub enum End {
    /// Only while the block is being built.
    #[default]
    Open,
    Jump(Block, Vec<Var>),
    /// To the first block if the condition holds. Neither has parameters or another predecessor.
    Branch(Var, [Block; 2]),
    Exit(ExitId, Site),
    /// Consumes its words.
    Return(Vec<Var>),
}

impl End {
    pub fn successors(&self) -> &[Block] {
        match self {
            End::Jump(target, _) => std::slice::from_ref(target),
            End::Branch(_, targets) => targets,
            _ => &[],
        }
    }

    pub fn args(&self) -> &[Var] {
        match self {
            End::Jump(_, args) | End::Return(args) => args,
            End::Branch(condition, _) => std::slice::from_ref(condition),
            _ => &[],
        }
    }

    pub fn args_mut(&mut self) -> &mut [Var] {
        match self {
            End::Jump(_, args) | End::Return(args) => args,
            End::Branch(condition, _) => std::slice::from_mut(condition),
            _ => &mut [],
        }
    }

    pub fn exit(&self) -> Option<ExitId> {
        if let End::Exit(exit, _) = self { Some(*exit) } else { None }
    }
}

#[derive(Clone, Default)]
pub struct BlockData<'r> {
    pub params: Vec<Var>,
    pub insts: Vec<Inst<'r>>,
    pub end: End,
}

#[derive(Clone, Copy)]
struct VarData {
    ty: Type,
    /// A constant belongs to no block.
    constant: Option<u64>,
}

/// What is compiled as one native function. Its first block's parameters are its own.
#[derive(Default)]
pub struct Unit<'r> {
    vars: PrimaryMap<Var, VarData>,
    constants: FxHashMap<(Type, u64), Var>,
    pub blocks: PrimaryMap<Block, BlockData<'r>>,
    pub exits: PrimaryMap<ExitId, Exit>,
    pub frames: PrimaryMap<FrameId, FrameState>,
}

impl<'r> Unit<'r> {
    pub const ENTRY: Block = Block(0);

    pub fn new_var(&mut self, ty: Type) -> Var {
        self.vars.push(VarData { ty, constant: None })
    }

    /// Variables are numbered in the order that they were made.
    pub fn next_var(&self) -> Var {
        self.vars.next_key()
    }

    pub fn var_count(&self) -> usize {
        self.vars.len()
    }

    pub fn new_block(&mut self) -> Block {
        self.blocks.push(BlockData::default())
    }

    pub fn new_param(&mut self, block: Block, ty: Type) -> Var {
        let param = self.new_var(ty);
        self.blocks[block].params.push(param);
        param
    }

    pub fn constant(&mut self, ty: Type, bits: u64) -> Var {
        *self.constants.entry((ty, bits)).or_insert_with(|| self.vars.push(VarData { ty, constant: Some(bits) }))
    }

    pub fn int(&mut self, value: i64) -> Var {
        self.constant(Type::Int, value as u64)
    }

    pub fn constant_of(&self, var: Var) -> Option<u64> {
        self.vars[var].constant
    }

    pub fn ty(&self, var: Var) -> Type {
        self.vars[var].ty
    }

    pub fn set_ty(&mut self, var: Var, ty: Type) {
        self.vars[var].ty = ty;
    }

    pub fn lender(&self, var: Var) -> Option<Var> {
        if let Type::Word(Ownership::Borrowed(lender)) = self.ty(var) { Some(lender) } else { None }
    }

    /// A word, what it is borrowed from, and so on.
    pub fn lineage(&self, var: Var) -> impl Iterator<Item = Var> + Clone {
        std::iter::successors(Some(var), |&var| self.lender(var))
    }

    /// Whether a word is safe to use anywhere in the unit.
    pub fn is_immortal(&self, var: Var) -> bool {
        self.lineage(var).last().is_some_and(|root| !self.ty(root).is_owned())
    }

    /// The variables from which an exit rebuilds its frames.
    pub fn exit_vars(&self, exit: Option<ExitId>) -> impl Iterator<Item = Var> {
        let frames = exit.map_or(&[][..], |exit| &self.exits[exit].frames);
        frames.iter().flat_map(|&frame| self.frames[frame].vars.iter().copied())
    }

    /// Makes every use of a variable, as a lender too, a use of its replacement.
    pub fn replace_uses(&mut self, replacements: &Replacements) {
        if replacements.is_empty() {
            return;
        }
        let replace = |var: &mut Var| *var = replacements.resolve(*var);
        for block in self.blocks.values_mut() {
            block.insts.iter_mut().flat_map(|inst| &mut inst.args).chain(block.end.args_mut()).for_each(replace);
        }
        self.frames.values_mut().flat_map(|frame| &mut frame.vars).for_each(replace);
        self.exits.values_mut().flat_map(|exit| &mut exit.held).for_each(replace);
        for var in self.vars.values_mut() {
            if let Type::Word(Ownership::Borrowed(lender)) = &mut var.ty {
                replace(lender);
            }
        }
    }
}

/// Variables that others are to stand for.
#[derive(Default)]
pub struct Replacements(Vec<Option<Var>>);

impl Replacements {
    pub fn insert(&mut self, old: Var, new: Var) {
        self.0.resize(self.0.len().max(old.0 as usize + 1), None);
        self.0[old.0 as usize] = Some(new);
    }

    pub fn resolve(&self, mut var: Var) -> Var {
        while let Some(&Some(next)) = self.0.get(var.0 as usize) {
            var = next;
        }
        var
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
