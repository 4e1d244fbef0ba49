//! Arithmetic on whole numbers. They stay in 64-bit registers while they are exact in a double, and carry bounds, so
//! most operations on them need no check.

use super::value::{Abs, Bounds, Int, Ir};
use super::{Specialiser, Step};
use crate::edge;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I32, I64};
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_vm::feedback::{Kinds, NEGATIVE};

impl<'r> Specialiser<'r> {
    /// A sum, difference or product of whole numbers, unless it is likely to be too big to be exact.
    pub fn whole_arithmetic(&mut self, op: BinaryOp, a: &Abs<'r>, b: &Abs<'r>) -> Option<Abs<'r>> {
        let identity = i64::from(op == BinaryOp::Multiply);
        if b.const_whole() == Some(identity) || (op != BinaryOp::Subtract && a.const_whole() == Some(identity)) {
            return Some(if b.const_whole() == Some(identity) { a.clone() } else { b.clone() });
        }
        let (x, y) = (a.bounds()?, b.bounds()?);
        let apply = |x: i64, y: i64| match op {
            BinaryOp::Add => x.saturating_add(y),
            BinaryOp::Subtract => x.saturating_sub(y),
            _ => x.saturating_mul(y),
        };
        let corners = [apply(x.low, y.low), apply(x.low, y.high), apply(x.high, y.low), apply(x.high, y.high)];
        let mut bounds = Bounds::new(corners.into_iter().min()?, corners.into_iter().max()?);
        if op == BinaryOp::Multiply && a == b {
            bounds.low = bounds.low.max(0);
        }
        let is_small = self.expects(Kinds::INT32) && !self.request.is_cautious;
        if !Bounds::WHOLE.contains(bounds) && !self.expects(Kinds::WHOLE) {
            return None;
        }
        let operands = [self.as_int(a), self.as_int(b)];
        if let Some(result) = self.recall(op, operands) {
            return Some(Abs::Int(result));
        }
        let [a, b] = operands.map(|int| int.ir);
        let ir = match op {
            BinaryOp::Add => self.ins().iadd(a, b),
            BinaryOp::Subtract => self.ins().isub(a, b),
            _ if bounds.low > i64::MIN && bounds.high < i64::MAX => self.ins().imul(a, b),
            _ => {
                let (product, overflowed) = self.ins().smul_overflow(a, b);
                self.guard_that(IntCC::Equal, overflowed, 0);
                product
            }
        };
        let int = Int { ir, bounds, is_small: is_small || Bounds::INT32.contains(bounds) };
        let limits = if is_small && !Bounds::WHOLE.contains(bounds) { Bounds::INT32 } else { Bounds::WHOLE };
        let result = self.narrow(int, limits);
        match op {
            BinaryOp::Add if x.low == x.high => self.ranges.note_offset(ir, operands[1], x.low),
            BinaryOp::Add if y.low == y.high => self.ranges.note_offset(ir, operands[0], y.low),
            BinaryOp::Subtract if y.low == y.high => self.ranges.note_offset(ir, operands[0], -y.low),
            _ => {}
        }
        self.memorise(op, operands, result);
        Some(Abs::Int(result))
    }

    /// Halving, and the like, where it has always come out whole.
    pub fn exact_quotient(&mut self, a: &Abs<'r>, b: &Abs<'r>) -> Option<Abs<'r>> {
        let divisor = b
            .const_whole()
            .filter(|&divisor| divisor > 0 && divisor.count_ones() == 1 && self.expects(Kinds::WHOLE))?;
        let a = self.as_int(a);
        let remainder = self.ins().band_imm_s(a.ir, divisor - 1);
        self.guard_that(IntCC::Equal, remainder, 0);
        let ir = self.ins().sshr_imm_s(a.ir, i64::from(divisor.trailing_zeros()));
        Some(Abs::Int(Int {
            is_small: a.is_small,
            ..Int::new(ir, Bounds::new(a.bounds.low.div_euclid(divisor), a.bounds.high.div_euclid(divisor)))
        }))
    }

    /// `a % b` or `div(a, b)` in integers, if both are or have always been whole, and `b` never zero.
    pub fn whole_division(&mut self, a: &Abs<'r>, b: &Abs<'r>, wants_remainder: bool) -> Step<Option<Abs<'r>>> {
        let is_whole = |value: &Abs<'r>, position| {
            value.bounds().is_some() || (matches!(value, Abs::Float(_)) && self.seen(position).is_only(Kinds::WHOLE))
        };
        let has_positive_divisor = b.bounds().is_some_and(|bounds| bounds.low > 0);
        if !is_whole(a, 0) || !is_whole(b, 1) || !(has_positive_divisor || self.expects(Kinds::WHOLE)) {
            return Ok(None);
        }
        let (a, b) = (self.whole(a, self.seen(0))?, self.whole(b, self.seen(1))?);
        let (x, mut y) = (self.as_int(&a), self.as_int(&b));
        let op = if wants_remainder { BinaryOp::Modulo } else { BinaryOp::Divide };
        if let Some(result) = self.recall(op, [x, y]) {
            return Ok(Some(Abs::Int(result)));
        }
        // Core divides by sizes, and programs by little else.
        if y.bounds.high > 0 && !self.request.is_cautious && !self.state.frame().feedback().has(NEGATIVE) {
            y = self.narrow(y, Bounds::new(1, y.bounds.high));
        } else if y.bounds.low <= 0 && y.bounds.high >= 0 {
            self.guard_that(IntCC::NotEqual, y.ir, 0);
        }
        let are_natural = x.bounds.low >= 0 && y.bounds.low >= 0;
        let ir = match b.const_whole().filter(|&divisor| divisor > 0 && divisor.count_ones() == 1) {
            Some(divisor) if wants_remainder => self.ins().band_imm_s(x.ir, divisor - 1),
            Some(divisor) => self.ins().sshr_imm_s(x.ir, i64::from(divisor.trailing_zeros())),
            None if are_natural => self.natural_division(x, y, wants_remainder),
            None => {
                let (done, result) = self.meeting(I64);
                let (signs, signed) = (self.ins().bor(x.ir, y.ir), self.cold_block());
                let has_negative = self.compare(IntCC::SignedLessThan, if y.bounds.low >= 0 { x.ir } else { signs }, 0);
                self.branch_off(has_negative, signed, &[]);
                let natural = self.natural_division(x, y, wants_remainder);
                self.jump(done, &[natural]);
                self.state.block = signed;
                let helper = if wants_remainder { edge::floored_remainder } else { edge::floored_quotient };
                let floored = self.call_for_word(helper as _, &[x.ir, y.ir]);
                self.arrive(done, &[floored]);
                result
            }
        };
        let magnitude = x.bounds.high.max(-x.bounds.low);
        let bounds = match wants_remainder {
            true => Bounds::new((y.bounds.low + 1).min(0), (y.bounds.high - 1).max(0)),
            false if y.bounds.low >= 0 => {
                let least = y.bounds.low.max(1);
                Bounds::new(x.bounds.low.min(0).div_euclid(least), x.bounds.high.max(0) / least)
            }
            false => Bounds::new(-magnitude, magnitude),
        };
        let is_small = Bounds::INT32.contains(bounds) || (self.expects(Kinds::INT32) && !self.request.is_cautious);
        let result = Int { ir, bounds, is_small };
        self.memorise(op, [x, y], result);
        if wants_remainder && y.bounds.low > 0 {
            self.learn_at_most(result, y, -1);
        }
        Ok(Some(Abs::Int(result)))
    }

    fn natural_division(&mut self, x: Int, y: Int, wants_remainder: bool) -> Ir {
        let is_invariant = (y.ir.as_u32() as usize) < self.first_loop_value && y.bounds.low != y.bounds.high;
        if is_invariant && x.bounds.high.max(y.bounds.high) <= Bounds::INT32.high {
            let quotient = self.quotient_by_reciprocal(x.ir, y.ir);
            let product = self.ins().imul(quotient, y.ir);
            return if wants_remainder { self.ins().isub(x.ir, product) } else { quotient };
        }
        let is_narrow = x.bounds.high <= Bounds::UINT32.high && y.bounds.high <= Bounds::UINT32.high;
        let [x, y] = [x.ir, y.ir].map(|value| if is_narrow { self.ins().ireduce(I32, value) } else { value });
        let result = if wants_remainder { self.ins().urem(x, y) } else { self.ins().udiv(x, y) };
        if is_narrow { self.ins().uextend(I64, result) } else { result }
    }

    /// Divides by multiplying with a reciprocal, which Cranelift moves out of the loop.
    ///
    /// The reciprocal, scaled by 2^63, is too big by a fraction between 0 and 2^-40 + 2^-32. For operands below 2^31
    /// that adds less than 1/y to the quotient, which cannot carry it to the next whole number.
    fn quotient_by_reciprocal(&mut self, x: Ir, y: Ir) -> Ir {
        let scale = self.context_field(edge::offset::RECIPROCAL_SCALE);
        let scale = self.cast(F64, scale);
        let divisor = self.ins().fcvt_from_sint(F64, y);
        let reciprocal = self.ins().fdiv(scale, divisor);
        let reciprocal = self.ins().fcvt_to_uint_sat(I64, reciprocal);
        let (reciprocal, doubled) = (self.ins().iadd_imm_s(reciprocal, 1), self.ins().iadd(x, x));
        self.ins().umulhi(doubled, reciprocal)
    }
}
