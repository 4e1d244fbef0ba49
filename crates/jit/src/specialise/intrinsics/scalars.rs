//! Primitives on numbers and 32-bit words.

use crate::specialise::value::{Abs, Bounds, Int, Ir};
use crate::specialise::{Specialiser, Step, Stop};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use retroframe_compiler::program::ClassId;
use retroframe_heap::Value;
use retroframe_vm::feedback::{Kinds, RESULT};
use retroframe_vm::number::ENDLESS;
use retroframe_vm::primitives::{Body, Primitive};

impl<'r> Specialiser<'r> {
    pub(super) fn scalar_intrinsic(&mut self, primitive: &'static Primitive, values: &[Abs<'r>]) -> Step<Abs<'r>> {
        match (primitive.name, primitive.body, values) {
            (_, Body::Unary(function), [x]) => self.unary(primitive.name, function, x),
            (_, Body::Binary(function), [a, b]) => self.binary(primitive.name, function, a, b),
            ("checkIndex", _, [index, count]) => self.check_index(index, count),
            ("isIdentical", _, [a, b]) => self.is_identical(a, b),
            ("equalsItself", _, [x]) if self.class_of(x).is_some_and(|class| self.is_immediate(class)) => {
                Ok(Abs::boolean(true))
            }
            ("haveSameShape", _, [a, b]) => self.have_same_shape(a, b),
            (name, ..) if name.starts_with("string") => self.string_operation(name, values),
            (name, ..) if name.starts_with("word") => self.word_operation(name, values),
            _ => Err(Stop::Unsupported),
        }
    }

    fn number_argument(&mut self, value: &Abs<'r>, position: usize) -> Step<Abs<'r>> {
        self.number(value, position)?.ok_or(Stop::Unsupported)
    }

    fn unary(&mut self, name: &str, function: extern "C" fn(f64) -> f64, x: &Abs<'r>) -> Step<Abs<'r>> {
        let x = self.number_argument(x, 0)?;
        if let Some(constant) = x.const_number() {
            return Ok(Abs::number(function(constant)));
        }
        let (double, spreaders) = (self.as_double(&x), std::slice::from_ref(&x));
        match (name, &x) {
            ("numberFloor" | "numberCeiling", Abs::Int(_)) => Ok(x.clone()),
            ("numberAbs", &Abs::Int(int)) => {
                let bounds = Bounds::new(int.bounds.low.max(0), int.bounds.high.max(-int.bounds.low));
                Ok(Abs::Int(Int {
                    ir: self.ins().iabs(int.ir),
                    bounds,
                    is_small: self.seen(RESULT).is_only(Kinds::INT32),
                }))
            }
            ("numberFloor" | "numberCeiling", _) => {
                let rounded = if name == "numberFloor" { self.ins().floor(double) } else { self.ins().ceil(double) };
                self.rounded(rounded, spreaders, false)
            }
            ("numberAbs" | "numberSqrt", _) => {
                let result = if name == "numberAbs" { self.ins().fabs(double) } else { self.ins().sqrt(double) };
                let is_positive = name == "numberAbs" || self.is_positive(&x);
                self.positive.extend(is_positive.then_some(result));
                self.double_result(result, spreaders, !is_positive)
            }
            _ => self.call_math(function as _, &[double]),
        }
    }

    fn binary(
        &mut self,
        name: &str,
        function: extern "C" fn(f64, f64) -> f64,
        a: &Abs<'r>,
        b: &Abs<'r>,
    ) -> Step<Abs<'r>> {
        let (a, b) = (self.number_argument(a, 0)?, self.number_argument(b, 1)?);
        if let (Some(a), Some(b)) = (a.const_number(), b.const_number()) {
            return Ok(Abs::number(function(a, b)));
        }
        if name != "numberDiv" {
            let args = [self.as_double(&a), self.as_double(&b)];
            return self.call_math(function as _, &args);
        }
        if let Some(quotient) = self.whole_division(&a, &b, false)? {
            return Ok(quotient);
        }
        let (x, y) = (self.as_double(&a), self.divisor(&b));
        let quotient = self.ins().fdiv(x, y);
        let floored = self.ins().floor(quotient);
        self.rounded(floored, &[a, b], true)
    }

    pub(super) fn whole_argument(&mut self, value: &Abs<'r>, position: usize) -> Step<Abs<'r>> {
        self.whole(value, self.seen(position))
    }

    fn check_index(&mut self, index: &Abs<'r>, count: &Abs<'r>) -> Step<Abs<'r>> {
        let (index, count) = (self.whole_argument(index, 0)?, self.whole_argument(count, 1)?);
        let (int, count) = (self.as_int(&index), self.as_int(&count));
        self.guard_index(int, count);
        Ok(self.state.known(&index))
    }

    pub(super) fn range_begin(&mut self, low: &Abs<'r>, high: &Abs<'r>) -> Step<(Abs<'r>, Abs<'r>)> {
        let is_core = self.state.frame().instance.is_core;
        let is_endless = self.class_of(high) == Some(ClassId::NONE);
        if !is_endless && self.class_of(high).is_none() && self.seen(1).intersects(Kinds::OTHER) {
            return Err(Stop::Unsupported);
        }
        let mut bound = |value: &Abs<'r>, position: usize| match self.whole_argument(value, position)? {
            Abs::Int(int) if !is_core => Ok(Abs::Int(self.narrow(int, Bounds::INT32))),
            whole if is_core || whole.bounds().is_some_and(|bounds| Bounds::INT32.contains(bounds)) => Ok(whole),
            _ => self.give_up(),
        };
        let (low, last) = (bound(low, 0)?, if is_endless { Abs::number(ENDLESS as f64) } else { bound(high, 1)? });
        let first = self.as_int(&low);
        let before =
            Int::new(self.ins().iadd_imm_s(first.ir, -1), Bounds::new(first.bounds.low - 1, first.bounds.high - 1));
        let end = self.as_int(&last);
        if !is_core && end.bounds.low < before.bounds.high {
            let has_size = self.ins().icmp(IntCC::SignedGreaterThanOrEqual, end.ir, before.ir);
            self.guard(has_size);
        }
        Ok((
            low.const_whole()
                .map_or(Abs::Int(Int { is_small: first.is_small, ..before }), |low| Abs::number((low - 1) as f64)),
            last,
        ))
    }

    /// Only ever a short cut in Core, so a record that has not been allocated is identical to nothing.
    fn is_identical(&mut self, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
        let values = [self.resolve(a)?, self.resolve(b)?];
        if values.iter().any(|value| matches!(value, Abs::Record(..) | Abs::View(_))) {
            return Ok(Abs::boolean(false));
        }
        if let [Abs::Const(a), Abs::Const(b)] = values {
            return Ok(Abs::boolean(a == b));
        }
        let [a, b] = values.map(|value| if let Abs::Word(word) = value { word } else { self.box_scalar(&value) });
        Ok(Abs::Boolean(self.ins().icmp(IntCC::Equal, a, b)))
    }

    fn have_same_shape(&mut self, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
        let shapes = [self.resolve(a)?, self.resolve(b)?].map(|value| match value {
            Abs::Record(shape, _) => Ok(Some(shape)),
            Abs::View(view) => {
                Ok(if let retroframe_heap::raw::Node::Compound(shape, _) = view.node { Some(*shape) } else { None })
            }
            Abs::Word(word) if self.state.facts(word).is_object != Some(false) => Err(()),
            _ => Ok(None),
        });
        match shapes {
            [Ok(None), _] | [_, Ok(None)] => Ok(Abs::boolean(false)),
            [Ok(Some(a)), Ok(Some(b))] if self.runtime.shapes.info(a).class() != ClassId::FUTURE => {
                Ok(Abs::boolean(a == b))
            }
            _ => Err(Stop::Unsupported),
        }
    }

    fn bits32(&mut self, value: &Abs<'r>) -> Step<Ir> {
        self.classify(value, &[ClassId::U32])?;
        match self.resolve(value)? {
            Abs::Bits32(bits) => Ok(bits),
            Abs::Word(word) if self.class_of(value) == Some(ClassId::U32) => {
                Ok(self.ins().band_imm_s(word, i64::from(u32::MAX)))
            }
            other => match other.const_bits32() {
                Some(bits) => Ok(self.int(bits.into())),
                None => self.give_up(),
            },
        }
    }

    fn word_operation(&mut self, name: &str, values: &[Abs<'r>]) -> Step<Abs<'r>> {
        if let "wordOf" | "wordWrap" = name {
            let whole = self.whole(&values[0], Kinds::WHOLE)?;
            if let Some(constant) =
                whole.const_whole().filter(|&whole| name == "wordWrap" || u32::try_from(whole).is_ok())
            {
                return Ok(Abs::of(&Value::bits32(constant as u32)));
            }
            let int = self.as_int(&whole);
            return Ok(Abs::Bits32(if name == "wordOf" {
                self.narrow(int, Bounds::UINT32).ir
            } else {
                self.ins().band_imm_s(int.ir, i64::from(u32::MAX))
            }));
        }
        let a = self.bits32(&values[0])?;
        let Some(second) = values.get(1) else {
            let narrow = self.ins().ireduce(I32, a);
            let count = match name {
                "wordValue" => {
                    return Ok(self
                        .state
                        .known(&values[0])
                        .const_bits32()
                        .map_or(Abs::Int(Int::new(a, Bounds::UINT32)), |bits| Abs::number(bits.into())));
                }
                "wordOnes" => self.ins().popcnt(narrow),
                "wordLeadingZeros" => self.ins().clz(narrow),
                "wordTrailingZeros" => self.ins().ctz(narrow),
                _ => return Err(Stop::Unsupported),
            };
            return Ok(Abs::Int(Int::new(self.ins().uextend(I64, count), Bounds::new(0, 32))));
        };
        let b = self.bits32(second)?;
        let (high, product) = (self.ins().ishl_imm_s(a, 32), self.ins().imul(a, b));
        let pair = self.ins().bor(high, b);
        let wide = match name {
            "wordAnd" => self.ins().band(a, b),
            "wordOr" => self.ins().bor(a, b),
            "wordXor" => self.ins().bxor(a, b),
            "wordProductLow" => product,
            "wordProductHigh" => self.ins().ushr_imm_s(product, 32),
            "wordQuotient" => {
                let divisor = self.bits32(&values[2])?;
                self.guard_that(IntCC::NotEqual, divisor, 0);
                self.ins().udiv(pair, divisor)
            }
            "wordFunnel" => {
                let shift = self.whole_argument(&values[2], 2)?;
                let shift = self.as_int(&shift).ir;
                self.ins().ushr(pair, shift)
            }
            _ => return Err(Stop::Unsupported),
        };
        Ok(Abs::Bits32(self.ins().band_imm_s(wide, i64::from(u32::MAX))))
    }
}
