//! Strings. A single ASCII character is lent from the runtime's table, and compared by its code.

use crate::edge;
use crate::specialise::emit::{CONSTANT, TRUSTED};
use crate::specialise::state::Owner;
use crate::specialise::value::{Abs, Bounds, Int, Ir};
use crate::specialise::{Specialiser, Step, Stop};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData};
use retroframe_compiler::program::ClassId;
use retroframe_heap::raw::{self, offset};
use retroframe_vm::feedback::{Kinds, NOT_ASCII, RESULT};

const LAST_ASCII: i64 = 127;
/// A longer constant is compared by a call.
const MAX_INLINE_BYTES: usize = 32;

impl<'r> Specialiser<'r> {
    pub(super) fn string_operation(&mut self, name: &str, values: &[Abs<'r>]) -> Step<Abs<'r>> {
        let is_ascii = !self.state.frame().feedback().has(NOT_ASCII);
        match (name, values) {
            ("stringSize", [text]) => self.text_length(text, offset::TEXT_CHARS).map(Abs::Int),
            ("stringByteCount", [text]) => self.text_length(text, offset::TEXT_BYTES).map(Abs::Int),
            ("stringCodeAt", [text, position]) => self.code_at(text, position),
            ("stringAt", [text, index]) if is_ascii => self.character_at(text, index),
            ("stringOfCode", [code]) if is_ascii => {
                let code = self.whole_argument(code, 0)?;
                let code = self.as_int(&code);
                let code = self.narrow(code, Bounds::new(0, LAST_ASCII));
                Ok(self.character(code.ir))
            }
            ("stringEqual", [a, b]) => self.strings_equal(a, b),
            ("stringLess", [a, b]) => self.string_precedes(a, b),
            ("stringHash", [text]) => {
                let text = self.text(text)?;
                Ok(Abs::Bits32(self.call_for_word(edge::hash_of_text as _, &[text])))
            }
            _ => Err(Stop::Unsupported),
        }
    }

    fn text(&mut self, value: &Abs<'r>) -> Step<Ir> {
        self.classify(value, &[ClassId::STRING])?;
        match self.resolve(value)? {
            _ if self.class_of(value) != Some(ClassId::STRING) => self.give_up(),
            Abs::Word(word) => Ok(word),
            constant => Ok(self.box_scalar(&constant)),
        }
    }

    fn text_length(&mut self, text: &Abs<'r>, field: i32) -> Step<Int> {
        let text = self.text(text)?;
        Ok(Int::new(self.ins().uload32(TRUSTED, text, field), Bounds::new(0, Bounds::INT32.high)))
    }

    /// Bets that a text has a byte at this offset, and loads it.
    fn byte_at(&mut self, text: Ir, position: Ir) -> Ir {
        let length = self.ins().uload32(TRUSTED, text, offset::TEXT_BYTES);
        let is_within = self.ins().icmp(IntCC::UnsignedLessThan, position, length);
        self.guard(is_within);
        let (found, content) = self.meeting(I64);
        let (room, own) =
            (self.load(I32, text, offset::TEXT_ROOM), self.ins().iadd_imm_s(text, i64::from(offset::TEXT_CONTENT)));
        self.branch_off(room, found, &[own]);
        let shared = self.load(I64, text, offset::SLICE_CONTENT);
        self.arrive(found, &[shared]);
        let address = self.ins().iadd(content, position);
        self.ins().uload8(I64, TRUSTED, address, 0)
    }

    /// The code point at a byte offset. ASCII is read in line.
    fn code_at(&mut self, value: &Abs<'r>, position: &Abs<'r>) -> Step<Abs<'r>> {
        let (text, position) = (self.text(value)?, self.whole_argument(position, 1)?);
        if self.seen(RESULT) != Kinds::INT32 {
            return Err(Stop::Unsupported);
        }
        let position = self.as_int(&position).ir;
        let byte = self.byte_at(text, position);
        let (done, code) = self.meeting(I64);
        let is_ascii = self.compare(IntCC::UnsignedLessThanOrEqual, byte, LAST_ASCII);
        self.unless(is_ascii, done, &[byte]);
        let decoded = self.call_for_word(edge::code_at as _, &[text, position]);
        self.guard_that(IntCC::SignedGreaterThanOrEqual, decoded, 0);
        self.arrive(done, &[decoded]);
        Ok(Abs::Int(Int::new(code, Bounds::new(0, char::MAX as i64))))
    }

    /// Bets that the whole string is ASCII.
    fn character_at(&mut self, value: &Abs<'r>, index: &Abs<'r>) -> Step<Abs<'r>> {
        let (text, index) = (self.text(value)?, self.whole_argument(index, 1)?);
        let [bytes, chars] = [offset::TEXT_BYTES, offset::TEXT_CHARS].map(|at| self.ins().uload32(TRUSTED, text, at));
        let is_ascii = self.ins().icmp(IntCC::Equal, bytes, chars);
        self.guard(is_ascii);
        let index = self.as_int(&index).ir;
        let position = self.ins().iadd_imm_s(index, -1);
        let code = self.byte_at(text, position);
        Ok(self.character(code))
    }

    /// The string for an ASCII code. Its load may move anywhere, and so usually ends up only in exits.
    fn character(&mut self, code: Ir) -> Abs<'r> {
        let (table, index) = (self.address(self.runtime.characters.as_ptr()), self.ins().band_imm_s(code, LAST_ASCII));
        let distance = self.ins().ishl_imm_s(index, 3);
        let entry = self.ins().iadd(table, distance);
        let word = self.ins().load(I64, CONSTANT, entry, 0);
        self.state.add_word(word, Owner::Outside).set_layout(raw::text_layout(&self.runtime.heap));
        self.characters.insert(word, code);
        Abs::Word(word)
    }

    /// The bytes of a string that is a short constant.
    fn constant_bytes(&self, value: &Abs<'r>) -> Option<&'r [u8]> {
        let Abs::Const(bits) = self.state.known(value) else { return None };
        self.runtime.constant_text(bits).filter(|text| text.len() <= MAX_INLINE_BYTES).map(str::as_bytes)
    }

    /// The code of a string that is known to be one ASCII character.
    fn code_of(&mut self, value: &Abs<'r>) -> Option<Ir> {
        match (self.state.known(value), self.constant_bytes(value)) {
            (Abs::Word(word), _) => self.characters.get(&word).copied(),
            (_, Some(&[code])) => Some(self.int(code.into())),
            _ => None,
        }
    }

    fn string_precedes(&mut self, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
        let texts = [self.text(a)?, self.text(b)?];
        if let (Some(a), Some(b)) = (self.code_of(a), self.code_of(b)) {
            return Ok(Abs::Boolean(self.ins().icmp(IntCC::UnsignedLessThan, a, b)));
        }
        let precedes = self.call_for_word(edge::string_precedes as _, &texts);
        Ok(Abs::Boolean(self.compare(IntCC::NotEqual, precedes, 0)))
    }

    fn strings_equal(&mut self, a: &Abs<'r>, b: &Abs<'r>) -> Step<Abs<'r>> {
        let [x, y] = [self.text(a)?, self.text(b)?];
        if let (Some(a), Some(b)) = (self.code_of(a), self.code_of(b)) {
            return Ok(Abs::Boolean(self.ins().icmp(IntCC::Equal, a, b)));
        }
        let (done, difference) = self.meeting(I64);
        let last = match (self.constant_bytes(a), self.constant_bytes(b)) {
            (Some(bytes), _) => self.difference_from(y, bytes, done),
            (_, Some(bytes)) => self.difference_from(x, bytes, done),
            _ => {
                let (are_same, zero) = (self.ins().icmp(IntCC::Equal, x, y), self.int(0));
                self.branch_off(are_same, done, &[zero]);
                let lengths = [x, y].map(|text| self.load(I32, text, offset::TEXT_BYTES));
                let lengths_differ = self.ins().icmp(IntCC::NotEqual, lengths[0], lengths[1]);
                let different = self.int(1);
                self.branch_off(lengths_differ, done, &[different]);
                self.call_for_word(edge::strings_differ as _, &[x, y])
            }
        };
        self.arrive(done, &[last]);
        Ok(Abs::Boolean(self.compare(IntCC::Equal, difference, 0)))
    }

    /// Zero if a text has just these bytes. If its length differs, goes to `done` with something else.
    fn difference_from(&mut self, text: Ir, bytes: &[u8], done: Block) -> Ir {
        let length = self.ins().uload32(TRUSTED, text, offset::TEXT_BYTES);
        let mut difference = self.ins().bxor_imm_s(length, bytes.len() as i64);
        let Some(width) = [8, 4, 2, 1].into_iter().find(|&width| width <= bytes.len()) else { return difference };
        self.branch_off(difference, done, &[difference]);
        // The last piece may overlap the one before it.
        for start in (0..bytes.len()).step_by(width).map(|start| start.min(bytes.len() - width)) {
            let (flags, at) = (MemFlagsData::new().with_notrap(), offset::TEXT_CONTENT + start as i32);
            let found = match width {
                8 => self.ins().load(I64, flags, text, at),
                4 => self.ins().uload32(flags, text, at),
                2 => self.ins().uload16(I64, flags, text, at),
                _ => self.ins().uload8(I64, flags, text, at),
            };
            let wanted = bytes[start..start + width].iter().rev().fold(0, |word, &byte| word << 8 | i64::from(byte));
            let changed = self.ins().bxor_imm_s(found, wanted);
            difference = self.ins().bor(difference, changed);
        }
        difference
    }
}
