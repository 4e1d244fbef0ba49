//! The specialiser's state on one path: the inlined frames, and what is known at this point of the generated code.
//!
//! Learning something about a value never rewrites a register. It adds a fact, so that paths which learned different
//! things can meet again without any code.

use super::ranges::Chain;
use super::value::{Abs, Int, Ir, Row, View};
use cranelift_codegen::ir::Block;
use retroframe_compiler::bytecode::{Code, Dest, Op, Operand, Pc, Reg};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::Layout;
use retroframe_vm::Instance;
use retroframe_vm::feedback::Feedback;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::rc::Rc;

#[derive(Clone)]
pub struct Frame<'r> {
    pub instance: &'r Instance,
    pub code: &'r Code,
    pub pc: Pc,
    /// The code's own, and then those that its open attempts keep.
    pub registers: Rc<Vec<Abs<'r>>>,
    pub attempts: Vec<OpenAttempt>,
}

/// An attempt that the unit has begun, and how it saved each register that its handlers read.
#[derive(Clone)]
pub struct OpenAttempt {
    pub pc: Pc,
    pub kept: Rc<[Reg]>,
    pub trailed: Rc<[Reg]>,
}

impl<'r> Frame<'r> {
    pub fn op(&self) -> &'r Op {
        &self.code.ops[self.pc as usize]
    }

    pub fn feedback(&self) -> &'r Feedback {
        &self.instance.feedback[self.pc as usize]
    }
}

/// Who keeps a word alive. However many registers mention it, generated code holds at most one count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// The generated code.
    Unit,
    /// This other word, which the unit owns and from which this one can be reached.
    Root(Ir),
    /// Something that outlasts the unit; or the word is no object.
    Outside,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Facts<'r> {
    pub word: Ir,
    pub owner: Owner,
    pub class: Option<ClassId>,
    /// Its layout, or a twin of that.
    pub layout: Option<&'r Layout>,
    /// `Some(true)` if it is known to be an object, `Some(false)` if known not to be.
    pub is_object: Option<bool>,
    /// Bits for the first classes, which it is known not to have.
    pub excluded: u16,
    /// Whether its count is known to be one.
    pub is_unshared: bool,
    /// Whether this path has just found that it is not.
    pub may_be_shared: bool,
    /// Whether it is a string that has been found not to be one of a struct's very keys.
    pub is_computed: bool,
    pub length: Option<Int>,
    /// The addresses of an array's columns, by number.
    pub columns: SmallVec<[(usize, Ir); 2]>,
    /// The frame and the address that it was loaded from.
    pub source: Option<(Ir, Ir)>,
    /// Whether the interpreter has just brought it up to date.
    pub is_fresh: bool,
}

impl<'r> Facts<'r> {
    pub fn new(word: Ir, owner: Owner) -> Facts<'r> {
        Facts {
            word,
            owner,
            class: None,
            layout: None,
            is_object: None,
            excluded: 0,
            is_unshared: false,
            may_be_shared: false,
            is_computed: false,
            length: None,
            columns: SmallVec::new(),
            source: None,
            is_fresh: false,
        }
    }

    pub fn set_layout(&mut self, layout: &'r Layout) {
        (self.layout, self.class, self.is_object) = (Some(layout), Some(ClassId(layout.class.into())), Some(true));
    }

    pub fn excludes(&self, class: ClassId) -> bool {
        class.0 < u16::BITS && self.excluded >> class.0 & 1 == 1
    }

    pub fn exclude(&mut self, class: ClassId) {
        self.excluded |= 1_u16.checked_shl(class.0).unwrap_or(0);
    }

    /// Forgets whatever `other` does not know too.
    pub fn intersect(&mut self, other: &Facts<'r>) {
        fn agree<T: PartialEq>(ours: &mut Option<T>, theirs: &Option<T>) {
            ours.take_if(|ours| Some(&*ours) != theirs.as_ref());
        }
        agree(&mut self.class, &other.class);
        agree(&mut self.layout, &other.layout);
        agree(&mut self.is_object, &other.is_object);
        agree(&mut self.length, &other.length);
        agree(&mut self.source, &other.source);
        self.excluded &= other.excluded;
        self.is_unshared &= other.is_unshared;
        self.is_fresh &= other.is_fresh;
        self.may_be_shared &= other.may_be_shared;
        self.is_computed &= other.is_computed;
        self.columns.retain(|column| other.columns.contains(column));
    }
}

#[derive(Clone)]
pub struct State<'r> {
    /// Where this path's code goes.
    pub block: Block,
    /// Outermost first.
    pub frames: Vec<Frame<'r>>,
    /// One for each word that a register, a view or a refinement mentions, and for each that the unit owns.
    pub words: Vec<Facts<'r>>,
    /// Values that have turned out to be something more particular.
    pub refinements: Vec<(Abs<'r>, Abs<'r>)>,
    /// Rows that are known to be within their arrays.
    pub rows_in_bounds: Vec<(Ir, Row)>,
    pub chain: Chain,
    /// Values that exits can read from their homes.
    pub at_home: Vec<Ir>,
    /// The exit to the last instruction since which nothing has had an effect.
    pub checkpoint: Option<Block>,
    /// Doubles computed since the checkpoint that may yet turn out to be NaN.
    pub unchecked: SmallVec<[Ir; 4]>,
}

impl<'r> State<'r> {
    pub fn new(block: Block) -> State<'r> {
        State {
            block,
            frames: Vec::new(),
            words: Vec::new(),
            refinements: Vec::new(),
            rows_in_bounds: Vec::new(),
            chain: Chain::default(),
            at_home: Vec::new(),
            checkpoint: None,
            unchecked: SmallVec::new(),
        }
    }

    pub fn frame(&self) -> &Frame<'r> {
        self.frames.last().expect("a path has a frame")
    }

    pub fn frame_mut(&mut self) -> &mut Frame<'r> {
        self.frames.last_mut().expect("a path has a frame")
    }

    pub fn put(&mut self, dest: Dest, value: Abs<'r>) {
        if let Some(register) = dest {
            Rc::make_mut(&mut self.frame_mut().registers)[register.0 as usize] = value;
        }
    }

    /// Empties the registers that these operands use for the last time.
    pub fn consume(&mut self, operands: &[Operand]) {
        for &operand in operands {
            if let Operand::Last(register) = operand {
                self.put(Some(register), Abs::EMPTY);
            }
        }
    }

    pub fn values(&self) -> impl Iterator<Item = &Abs<'r>> {
        self.frames.iter().flat_map(|frame| frame.registers.iter())
    }

    pub fn each_leaf(&self, visit: &mut impl FnMut(&Abs<'r>)) {
        self.values().for_each(|value| value.each_leaf(visit));
    }

    /// How many times the registers mention a word itself.
    pub fn mentions(&self, word: Ir) -> usize {
        let mut count = 0;
        self.each_leaf(&mut |leaf| count += usize::from(*leaf == Abs::Word(word)));
        count
    }

    pub fn find_facts(&self, word: Ir) -> Option<&Facts<'r>> {
        self.words.iter().rev().find(|facts| facts.word == word)
    }

    pub fn facts(&self, word: Ir) -> &Facts<'r> {
        self.find_facts(word).expect("every word in use has facts")
    }

    pub fn facts_mut(&mut self, word: Ir) -> &mut Facts<'r> {
        self.words.iter_mut().rev().find(|facts| facts.word == word).expect("every word in use has facts")
    }

    pub fn add_word(&mut self, word: Ir, owner: Owner) -> &mut Facts<'r> {
        self.words.push(Facts::new(word, owner));
        self.words.last_mut().expect("it was just pushed")
    }

    /// The owner of whatever is borrowed from `word`.
    pub fn lender(&self, word: Ir) -> Owner {
        match self.facts(word).owner {
            Owner::Unit => Owner::Root(word),
            other => other,
        }
    }

    pub fn refine(&mut self, value: &Abs<'r>, to: Abs<'r>) {
        // Bounds widen only on a path that cannot be taken, and could then lead `known` round in a circle.
        let widens = matches!((value, &to), (Abs::Int(from), Abs::Int(to)) if !from.bounds.contains(to.bounds));
        if *value != to && !widens {
            self.refinements.push((value.clone(), to));
        }
    }

    /// The most particular form known of a value.
    pub fn known(&self, value: &Abs<'r>) -> Abs<'r> {
        let mut value = value;
        while !matches!(value, Abs::Const(_) | Abs::Record(..))
            && let Some((_, refined)) = self.refinements.iter().rev().find(|(from, _)| from == value)
        {
            value = refined;
        }
        value.clone()
    }

    /// Forgets what was read from the frames that `is_affected` picks, and the words that it picks.
    pub fn forget(&mut self, is_frame: impl Fn(Ir) -> bool, is_word: impl Fn(Ir) -> bool) {
        let is_stale = |value: &Abs<'r>| match value {
            Abs::View(View { frame, .. }) => is_frame(*frame),
            Abs::Word(word) => is_word(*word),
            _ => false,
        };
        self.refinements.retain(|(from, to)| !is_stale(from) && !is_stale(to));
        self.rows_in_bounds.retain(|&(array, _)| !is_word(array));
        self.words.retain(|facts| !is_word(facts.word));
        for facts in &mut self.words {
            facts.source.take_if(|(frame, _)| is_frame(*frame));
        }
    }

    /// Forgets all but the latest of what branches have shown about scalars. Merging is quadratic in what is kept.
    pub fn forget_old_scalars(&mut self) {
        const KEPT: usize = 48;
        if self.refinements.len() > 2 * KEPT {
            let mut ages = (0..self.refinements.len()).rev();
            self.refinements
                .retain(|(from, _)| ages.next() < Some(KEPT) || matches!(from, Abs::Word(_) | Abs::View(_)));
        }
    }

    pub fn forget_columns(&mut self) {
        self.words.iter_mut().for_each(|facts| facts.columns.clear());
    }

    /// Orders paths so that one is always taken after every path that could still reach its instruction.
    pub fn order(&self, other: &State<'r>) -> Ordering {
        let key = |frame: &Frame<'r>| (frame.instance.id, frame.pc);
        self.frames.iter().map(key).cmp(other.frames.iter().map(key))
    }
}
