//! Between words and the scalars in them.

use super::hoist::Hoist;
use super::value::{Abs, Bounds, Int, Ir};
use super::{Specialiser, Step};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{BITS32_TAG, DOUBLE_OFFSET, INT_TAG};
use retroframe_vm::feedback::Kinds;

impl<'r> Specialiser<'r> {
    pub fn is_int32(&mut self, word: Ir) -> Ir {
        let tag = self.ins().sshr_imm_s(word, 32);
        self.compare(IntCC::Equal, tag, INT_TAG as i64 >> 32)
    }

    pub fn is_number(&mut self, word: Ir) -> Ir {
        let tag = self.ins().ushr_imm_s(word, i64::from(DOUBLE_OFFSET.trailing_zeros()));
        self.compare(IntCC::NotEqual, tag, 0)
    }

    pub fn is_within(&mut self, int: Int, bounds: Bounds) -> Ir {
        if int.bounds.low >= bounds.low {
            self.compare(IntCC::SignedLessThanOrEqual, int.ir, bounds.high)
        } else if int.bounds.high <= bounds.high {
            self.compare(IntCC::SignedGreaterThanOrEqual, int.ir, bounds.low)
        } else if bounds == Bounds::INT32 {
            let narrow = self.low_half(int.ir);
            self.ins().icmp(IntCC::Equal, narrow, int.ir)
        } else {
            let above = self.ins().iadd_imm_s(int.ir, -bounds.low);
            self.compare(IntCC::UnsignedLessThanOrEqual, above, bounds.high - bounds.low)
        }
    }

    fn low_half(&mut self, value: Ir) -> Ir {
        let half = self.ins().ireduce(I32, value);
        self.ins().sextend(I64, half)
    }

    /// Bets that a whole number lies within `bounds`.
    pub fn narrow(&mut self, int: Int, bounds: Bounds) -> Int {
        if bounds.contains(int.bounds) {
            return int;
        }
        let is_within = self.is_within(int, bounds);
        self.guard(is_within);
        let narrowed = Int::new(int.ir, int.bounds.meet(bounds));
        self.state.refine(&Abs::Int(int), Abs::Int(narrowed));
        narrowed
    }

    pub fn cast(&mut self, ty: cranelift_codegen::ir::Type, value: Ir) -> Ir {
        self.ins().bitcast(ty, MemFlagsData::new(), value)
    }

    /// Records that a word has turned out to be a 32-bit whole number.
    pub fn assume_int32(&mut self, word: Ir) -> Abs<'r> {
        let int = Abs::Int(Int::new(self.low_half(word), Bounds::INT32));
        self.learn_class(word, ClassId::NUMBER);
        self.state.refine(&Abs::Word(word), int.clone());
        int
    }

    /// Bets that a word is a number of these kinds.
    pub fn unbox_number(&mut self, word: Ir, kinds: Kinds) -> Abs<'r> {
        self.wishes.push((word, Hoist::Number(kinds)));
        if kinds.is_only(Kinds::INT32) && !self.request.is_cautious {
            let is_int = self.is_int32(word);
            self.guard(is_int);
            return self.assume_int32(word);
        }
        if self.state.facts(word).class != Some(ClassId::NUMBER) {
            let is_number = self.is_number(word);
            self.guard(is_number);
        }
        let double = self.double_in(word);
        let is_whole = kinds.is_only(Kinds::WHOLE) && !self.request.is_cautious;
        let number = if is_whole { Abs::Int(self.exact_int(double, Bounds::WHOLE)) } else { Abs::Float(double) };
        self.learn_class(word, ClassId::NUMBER);
        self.state.refine(&Abs::Word(word), number.clone());
        number
    }

    /// The number that a word is known to be.
    pub fn double_in(&mut self, word: Ir) -> Ir {
        let (done, double) = self.meeting(F64);
        let (is_int, int) = (self.is_int32(word), self.new_block());
        self.branch_off(is_int, int, &[]);
        let bits = self.ins().iadd_imm_s(word, -(DOUBLE_OFFSET as i64));
        let direct = self.cast(F64, bits);
        self.jump(done, &[direct]);
        self.state.block = int;
        let half = self.ins().ireduce(I32, word);
        let converted = self.ins().fcvt_from_sint(F64, half);
        self.arrive(done, &[converted]);
        double
    }

    /// Bets that a double is whole and within `bounds`, which also rules out NaN.
    pub fn exact_int(&mut self, double: Ir, bounds: Bounds) -> Int {
        let whole = self.ins().fcvt_to_sint_sat(I64, double);
        let back = self.ins().fcvt_from_sint(F64, whole);
        let is_exact = self.ins().fcmp(FloatCC::Equal, back, double);
        self.guard(is_exact);
        self.state.unchecked.retain(|unchecked| *unchecked != double);
        self.narrow(Int::new(whole, Bounds::new(i64::MIN, i64::MAX)), bounds)
    }

    /// Bets that a value is a whole number; a word or a double, that it is of these kinds. Gives a constant or an `Int`.
    pub fn whole(&mut self, value: &Abs<'r>, kinds: Kinds) -> Step<Abs<'r>> {
        let bounds =
            if kinds.intersects(Kinds::WIDE) || self.request.is_cautious { Bounds::WHOLE } else { Bounds::INT32 };
        match self.resolve_number(value)? {
            whole if whole.bounds().is_some() => Ok(whole),
            Abs::Float(double) => Ok(Abs::Int(self.exact_int(double, bounds))),
            Abs::Word(word) => {
                let number = self.unbox_number(word, if bounds == Bounds::INT32 { Kinds::INT32 } else { Kinds::WHOLE });
                self.whole(&number, kinds)
            }
            _ => self.give_up(),
        }
    }

    /// A value that is known to be whole, in a register.
    pub fn as_int(&mut self, value: &Abs<'r>) -> Int {
        match (value, value.bounds()) {
            (Abs::Int(int), _) => *int,
            (_, Some(bounds)) => Int::new(self.int(bounds.low), bounds),
            _ => unreachable!("the value is known to be whole"),
        }
    }

    /// A value that is known to be a number, as a double.
    pub fn as_double(&mut self, value: &Abs<'r>) -> Ir {
        match (value, value.const_number()) {
            (Abs::Float(double), _) => *double,
            (Abs::Int(int), _) => self.ins().fcvt_from_sint(F64, int.ir),
            (_, Some(number)) => self.double(number),
            _ => unreachable!("the value is known to be a number"),
        }
    }

    /// The word for a scalar. It makes no bets.
    pub fn box_scalar(&mut self, value: &Abs<'r>) -> Ir {
        match *value {
            Abs::Const(bits) => self.int(bits as i64),
            Abs::Int(int) if Bounds::INT32.contains(int.bounds) => self.ins().bor_imm_s(int.ir, INT_TAG as i64),
            Abs::Int(int) => {
                let (fits, double) = (self.is_within(int, Bounds::INT32), self.as_double(value));
                self.box_number(fits, int.ir, double)
            }
            Abs::Float(double) => {
                let half = self.ins().fcvt_to_sint_sat(I32, double);
                let (back, whole) = (self.ins().fcvt_from_sint(F64, half), self.ins().uextend(I64, half));
                let fits = self.ins().fcmp(FloatCC::Equal, back, double);
                self.box_number(fits, whole, double)
            }
            Abs::Bits32(bits) => self.ins().bor_imm_s(bits, BITS32_TAG as i64),
            Abs::Boolean(truth) => {
                let bit = self.ins().uextend(I64, truth);
                self.ins().iadd_imm_s(bit, i64::from(ClassId::FALSE.0))
            }
            Abs::Word(_) | Abs::Record(..) | Abs::View(_) => unreachable!("not a scalar"),
        }
    }

    fn box_number(&mut self, fits: Ir, whole: Ir, double: Ir) -> Ir {
        let (as_int, bits) = (self.ins().bor_imm_s(whole, INT_TAG as i64), self.cast(I64, double));
        let as_double = self.ins().iadd_imm_s(bits, DOUBLE_OFFSET as i64);
        self.ins().select(fits, as_int, as_double)
    }
}
