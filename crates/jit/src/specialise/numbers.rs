//! Arithmetic: in [whole numbers](super::wholes) where that is exact, and otherwise in doubles.
//!
//! A NaN spreads through the operations that follow, so a chain of them is checked only once.

use super::value::{Abs, Bounds, Int, Ir};
use super::{Specialiser, Step};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I64};
use retroframe_compiler::bytecode::BinaryOp;
use retroframe_compiler::program::ClassId;
use retroframe_vm::feedback::{Kinds, RESULT};
use retroframe_vm::{number, values};

impl<'r> Specialiser<'r> {
    pub fn seen(&self, position: usize) -> Kinds {
        self.state.frame().feedback().kinds(position)
    }

    /// Whether it is a good bet that the instruction's result is of these kinds.
    pub fn expects(&self, kinds: Kinds) -> bool {
        self.seen(RESULT).is_only(kinds)
    }

    /// The operand at `position` as a number, or `None` on a path where it is not one.
    pub fn number(&mut self, value: &Abs<'r>, position: usize) -> Step<Option<Abs<'r>>> {
        let seen = self.seen(position);
        let only_numbers = seen.is_only(Kinds::NUMBER);
        let value = if only_numbers { self.resolve_number(value)? } else { self.resolve(value)? };
        let Abs::Word(word) = value else { return Ok(value.is_number().then_some(value)) };
        let facts = self.state.facts(word);
        if facts.is_object == Some(true)
            || facts.excludes(ClassId::NUMBER)
            || facts.class.is_some_and(|class| class != ClassId::NUMBER)
        {
            return Ok(None);
        }
        if facts.class.is_none() && !only_numbers {
            let cases: &[bool] =
                match (seen.intersects(Kinds::NUMBER) || self.request.is_cautious, seen == Kinds::EMPTY) {
                    (true, _) => &[true, false],
                    (false, false) => &[false],
                    (false, true) => &[],
                };
            let test = |this: &mut Self, &is_number: &bool| {
                let holds = this.is_number(word);
                if is_number { holds } else { this.compare(IntCC::Equal, holds, 0) }
            };
            let learn = |this: &mut Self, &is_number: &bool| match is_number {
                true => this.learn_class(word, ClassId::NUMBER),
                false => this.state.facts_mut(word).exclude(ClassId::NUMBER),
            };
            self.fork(cases, cases.len() == 2, test, learn)?;
            return self.number(&value, position);
        }
        Ok(Some(self.unbox_number(word, seen.numbers())))
    }

    /// The result of an operator, or `None` on a path where an operand is no number.
    pub fn arithmetic(&mut self, op: BinaryOp, operands: &[Abs<'r>]) -> Step<Option<Abs<'r>>> {
        if operands.iter().any(|operand| self.class_of(operand).is_some_and(|class| class != ClassId::NUMBER)) {
            return Ok(None);
        }
        let Some(a) = self.number(&operands[0], 0)? else { return Ok(None) };
        let Some(b) = self.number(&operands[1], 1)? else { return Ok(None) };
        if let (Some(a), Some(b)) = (a.const_number(), b.const_number()) {
            return Ok(number::binary(op, &values::number(a), &values::number(b)).map(|result| Abs::of(&result)));
        }
        let whole = match op {
            BinaryOp::LessThan | BinaryOp::Equal => Some(self.comparison(op, &a, &b)),
            BinaryOp::Exponent if b.const_whole() == Some(2) => return self.number_product(&a).map(Some),
            BinaryOp::Modulo => self.whole_division(&a, &b, true)?,
            _ if a.bounds().is_none() || b.bounds().is_none() => None,
            BinaryOp::Divide => self.exact_quotient(&a, &b),
            BinaryOp::Exponent => None,
            _ => self.whole_arithmetic(op, &a, &b),
        };
        whole.map_or_else(|| self.double_arithmetic(op, &a, &b), Ok).map(Some)
    }

    fn number_product(&mut self, a: &Abs<'r>) -> Step<Abs<'r>> {
        let whole = a.bounds().and_then(|_| self.whole_arithmetic(BinaryOp::Multiply, a, a));
        whole.map_or_else(|| self.double_arithmetic(BinaryOp::Multiply, a, a), Ok)
    }

    fn comparison(&mut self, op: BinaryOp, a: &Abs<'r>, b: &Abs<'r>) -> Abs<'r> {
        let is_less = op == BinaryOp::LessThan;
        if a.bounds().is_none() || b.bounds().is_none() {
            let (a, b) = (self.as_double(a), self.as_double(b));
            return Abs::Boolean(self.ins().fcmp(if is_less { FloatCC::LessThan } else { FloatCC::Equal }, a, b));
        }
        let (a, b) = (self.as_int(a), self.as_int(b));
        if self.is_at_most(a, b, -1) {
            Abs::boolean(is_less)
        } else if self.is_at_most(b, a, if is_less { 0 } else { -1 }) {
            Abs::boolean(false)
        } else if is_less {
            let truth = self.ins().icmp(IntCC::SignedLessThan, a.ir, b.ir);
            self.ranges.note_less_than(truth, a, b);
            Abs::Boolean(truth)
        } else {
            Abs::Boolean(self.ins().icmp(IntCC::Equal, a.ir, b.ir))
        }
    }

    /// Whether a number is known not to have its sign bit set.
    pub fn is_positive(&self, value: &Abs<'r>) -> bool {
        match value {
            Abs::Float(double) => self.positive.contains(double),
            _ => value.bounds().is_some_and(|bounds| bounds.low >= 0) || value.const_number() >= Some(0.0),
        }
    }

    /// A divisor, which must not be a negative zero.
    pub fn divisor(&mut self, value: &Abs<'r>) -> Ir {
        let (double, zero) = (self.as_double(value), self.ins().f64const(0.0));
        if matches!(value, Abs::Float(_)) && !self.is_positive(value) { self.ins().fadd(double, zero) } else { double }
    }

    fn double_arithmetic(&mut self, op: BinaryOp, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
        let (x, y) = (self.as_double(a), if op == BinaryOp::Divide { self.divisor(b) } else { self.as_double(b) });
        let is_power_of_two =
            |number: &f64| number.is_normal() && number.recip().is_normal() && number.to_bits() << 12 == 0;
        let result = match (op, a.const_number(), b.const_number()) {
            (BinaryOp::Add | BinaryOp::Subtract, _, Some(0.0))
            | (BinaryOp::Multiply | BinaryOp::Divide, _, Some(1.0)) => return Ok(a.clone()),
            (BinaryOp::Add, Some(0.0), _) | (BinaryOp::Multiply, Some(1.0), _) => return Ok(b.clone()),
            (BinaryOp::Multiply, Some(2.0), _) => self.ins().fadd(y, y),
            (BinaryOp::Multiply, _, Some(2.0)) => self.ins().fadd(x, x),
            (BinaryOp::Divide, _, Some(divisor)) if is_power_of_two(&divisor) => {
                let reciprocal = self.double(divisor.recip());
                self.ins().fmul(x, reciprocal)
            }
            (BinaryOp::Add, ..) => self.ins().fadd(x, y),
            (BinaryOp::Subtract, ..) => self.ins().fsub(x, y),
            (BinaryOp::Multiply, ..) => self.ins().fmul(x, y),
            (BinaryOp::Divide, ..) => self.ins().fdiv(x, y),
            (BinaryOp::Modulo, ..) => return self.call_math(number::modulo as _, &[x, y]),
            _ => return self.call_math(number::exponent as _, &[x, y]),
        };
        let (is_square, are_positive) =
            (op == BinaryOp::Multiply && a == b, self.is_positive(a) && self.is_positive(b));
        if is_square || (are_positive && op != BinaryOp::Subtract) {
            self.positive.insert(result);
        }
        // With an operand that is finite, and for a product not zero, only a NaN gives a NaN.
        let is_tame = |value: &Abs<'r>| match value.bounds() {
            Some(bounds) => matches!(op, BinaryOp::Add | BinaryOp::Subtract) || bounds.low > 0 || bounds.high < 0,
            None => value.const_number().is_some_and(f64::is_finite),
        };
        let is_safe = match op {
            BinaryOp::Add => are_positive,
            BinaryOp::Multiply => is_square || (a.bounds().is_some() && b.bounds().is_some()),
            _ => false,
        };
        self.double_result(result, &[a.clone(), b.clone()], !(is_safe || is_tame(a) || is_tame(b)))
    }

    pub fn call_math(&mut self, function: *const (), args: &[Ir]) -> Step<Abs<'r>> {
        let result = self.call_helper(function, args, Some(F64)).expect("the signature has a result");
        self.double_result(result, &[], true)
    }

    /// Wraps a double that is NaN if one of `spreaders` is, and perhaps of its own accord.
    pub fn double_result(&mut self, result: Ir, spreaders: &[Abs<'r>], may_make_nan: bool) -> Step<Abs<'r>> {
        if may_make_nan && self.seen(RESULT).intersects(Kinds::OTHER) {
            self.check_doubles();
            let is_number = self.ins().fcmp(FloatCC::Ordered, result, result);
            let (number, none) = (self.box_scalar(&Abs::Float(result)), self.int(ClassId::NONE.0.into()));
            let word = self.ins().select(is_number, number, none);
            self.state.add_word(word, super::state::Owner::Outside).is_object = Some(false);
            return Ok(Abs::Word(word));
        }
        let before = self.state.unchecked.len();
        self.state.unchecked.retain(|unchecked| !spreaders.contains(&Abs::Float(*unchecked)));
        if may_make_nan || self.state.unchecked.len() < before {
            self.checkpoint();
            self.state.unchecked.push(result);
        }
        Ok(Abs::Float(result))
    }

    /// A double that has been rounded, as a whole number if that is what the instruction has always given.
    pub fn rounded(&mut self, double: Ir, spreaders: &[Abs<'r>], may_make_nan: bool) -> Step<Abs<'r>> {
        if !self.expects(Kinds::WHOLE) {
            return self.double_result(double, spreaders, may_make_nan);
        }
        // Adding 1.5 * 2^52 leaves a small whole number in the low bits, and anything else, NaN included, far from it.
        if self.expects(Kinds::INT32) {
            const SHIFTER: f64 = 6_755_399_441_055_744.0;
            let shifter = self.double(SHIFTER);
            let shifted = self.ins().fadd(double, shifter);
            let bits = self.cast(I64, shifted);
            let whole = self.ins().iadd_imm_s(bits, -(SHIFTER.to_bits() as i64));
            self.state.unchecked.retain(|unchecked| !spreaders.contains(&Abs::Float(*unchecked)));
            return Ok(Abs::Int(self.narrow(Int::new(whole, Bounds::new(i64::MIN, i64::MAX)), Bounds::INT32)));
        }
        Ok(Abs::Int(self.exact_int(double, Bounds::WHOLE)))
    }
}
