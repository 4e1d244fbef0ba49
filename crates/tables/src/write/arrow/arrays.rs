//! Filling Arrow arrays from cells whose type has been found.

use super::fixed::Fixed;
use super::nested::{take_key, write_as_text};
use super::problem;
use crate::charge::Charge;
use crate::error::Problem;
use crate::write::cells::{Cells, Content, MAX_TEXT_BYTES, TOKEN_BYTES, Token, Tokens};
use crate::write::grid::CHANGED;
use arrow_array::builder::{BooleanBuilder, NullBufferBuilder};
use arrow_array::{
    Array, ArrayRef, DictionaryArray, Float64Array, Int64Array, ListArray, NullArray, StringArray, StructArray,
    UInt32Array, make_array, new_empty_array,
};
use arrow_buffer::{BooleanBuffer, MutableBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType, FieldRef, Fields};
use hashbrown::HashMap;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Problem>;

/// How many arrays of scalars make up one of this type.
pub fn leaf_count(data_type: &DataType) -> usize {
    match data_type {
        DataType::List(element) => leaf_count(element.data_type()),
        DataType::Struct(members) => members.iter().map(|member| leaf_count(member.data_type())).sum(),
        _ => 1,
    }
}

/// A column of texts with each spelled once, as it is in the batch.
pub fn as_dictionary(cells: &Cells, rows: usize) -> std::result::Result<ArrayRef, ArrowError> {
    let (content, ends) = cells.joined_texts();
    let offsets: Vec<i32> = std::iter::once(0).chain(ends.iter().map(|&end| end as i32)).collect();
    let texts = StringArray::try_new(OffsetBuffer::new(offsets.into()), content.as_bytes().into(), None)?;
    let code = |token| if let Token::Text(code) = token { code } else { u32::MAX };
    let mut codes: Vec<u32> = cells.tokens().map(code).collect();
    codes.resize(rows, u32::MAX);
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(rows, |row| codes[row] != u32::MAX));
    let nulls = Some(nulls).filter(|nulls| nulls.null_count() > 0);
    if nulls.is_some() {
        codes.iter_mut().filter(|code| **code == u32::MAX).for_each(|code| *code = 0);
    } else if ends.len() == rows {
        return Ok(Arc::new(texts));
    }
    Ok(Arc::new(DictionaryArray::try_new(UInt32Array::new(codes.into(), nulls), Arc::new(texts))?))
}

/// A column of numbers in one of the two types that they mostly have. `None` for another, or if a cell does not fit.
pub fn as_numbers(cells: &Cells, rows: usize, data_type: &DataType) -> Option<ArrayRef> {
    let numbers: Vec<f64> = match (cells.content(), data_type) {
        (Content::Numbers, DataType::Float64 | DataType::Int64) if cells.numbers().len() == rows => {
            cells.numbers().collect()
        }
        _ => return None,
    };
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(rows, |row| !numbers[row].is_nan()));
    let nulls = Some(nulls).filter(|nulls| nulls.null_count() > 0);
    if *data_type == DataType::Float64 {
        return Some(Arc::new(Float64Array::new(numbers.into(), nulls)));
    }
    let mut fits = true;
    let integer = |number: f64| {
        fits &= number as i64 as f64 == number || number.is_nan();
        number as i64
    };
    let integers: Vec<i64> = numbers.into_iter().map(integer).collect();
    fits.then(|| Arc::new(Int64Array::new(integers.into(), nulls)) as ArrayRef)
}

pub struct Builder {
    values: Values,
    nulls: NullBufferBuilder,
}

enum Values {
    Null,
    Boolean(BooleanBuilder),
    Fixed { data_type: DataType, fixed: Fixed, bits: MutableBuffer },
    Text { content: Vec<u8>, offsets: Vec<i32> },
    List { field: FieldRef, elements: Box<Builder>, offsets: Vec<i32> },
    Struct { fields: Fields, indices: HashMap<String, usize>, members: Vec<Builder> },
}

impl Builder {
    pub fn new(data_type: &DataType) -> Builder {
        let values = match (data_type, Fixed::of(data_type)) {
            (_, Some(fixed)) => Values::Fixed { data_type: data_type.clone(), fixed, bits: MutableBuffer::new(0) },
            (DataType::Boolean, _) => Values::Boolean(BooleanBuilder::with_capacity(0)),
            (DataType::Utf8, _) => Values::Text { content: Vec::new(), offsets: vec![0] },
            (DataType::List(field), _) => Values::List {
                field: field.clone(),
                elements: Builder::new(field.data_type()).into(),
                offsets: vec![0],
            },
            (DataType::Struct(fields), _) => Values::Struct {
                fields: fields.clone(),
                indices: fields.iter().map(|field| field.name().clone()).zip(0..).collect(),
                members: fields.iter().map(|field| Builder::new(field.data_type())).collect(),
            },
            _ => Values::Null,
        };
        Builder { values, nulls: NullBufferBuilder::new(0) }
    }

    /// Adds a column's next rows, and pays for them.
    pub fn append(&mut self, tokens: &mut Tokens<'_>, rows: usize, charge: &mut Charge) -> Result<()> {
        const BYTES_BETWEEN_CHARGES: usize = 64 << 10;
        if let Values::Fixed { fixed, bits, .. } = &mut self.values {
            charge.add(rows * fixed.bytes)?;
            bits.reserve(rows * fixed.bytes);
            return append_fixed(*fixed, tokens, rows, bits, &mut self.nulls).ok_or_else(|| problem(CHANGED));
        }
        let mut unpaid = 0;
        let mut pay = |bytes: usize| -> Result<()> {
            unpaid += bytes;
            if unpaid >= BYTES_BETWEEN_CHARGES {
                charge.add(std::mem::take(&mut unpaid))?;
            }
            Ok(())
        };
        (0..rows).try_for_each(|_| self.push(tokens.take_one(), tokens, &mut pay))?;
        Ok(charge.add(unpaid)?)
    }

    /// Adds the value that starts with `token`.
    fn push(&mut self, token: Token, tokens: &mut Tokens<'_>, pay: &mut impl FnMut(usize) -> Result<()>) -> Result<()> {
        pay(TOKEN_BYTES)?;
        self.nulls.append(token != Token::Missing);
        match (&mut self.values, token) {
            (Values::Null, Token::Missing) => {}
            (Values::Boolean(truths), Token::Boolean(truth)) => truths.append_value(truth),
            (Values::Boolean(truths), Token::Missing) => truths.append_null(),
            (Values::Fixed { fixed, bits, .. }, _) => {
                push_bits(bits_of(fixed, token, tokens.cells).ok_or_else(|| problem(CHANGED))?, fixed.bytes, bits);
            }
            (Values::Text { content, offsets }, _) => {
                let before = content.len();
                if token != Token::Missing {
                    write_as_text(token, tokens, content)?;
                }
                pay(content.len() - before)?;
                if content.len() > MAX_TEXT_BYTES {
                    return Err(problem("a batch's column would have over 2 GB of text"));
                }
                offsets.push(content.len() as i32);
            }
            (Values::List { elements, offsets, .. }, Token::Missing | Token::List(_) | Token::Map(_)) => {
                if let Token::List(count) | Token::Map(count) = token {
                    (0..count).try_for_each(|_| elements.push(tokens.take_one(), tokens, pay))?;
                }
                let end = i32::try_from(elements.nulls.len());
                offsets.push(end.map_err(|_| problem("a batch's lists would have too many elements"))?);
            }
            (Values::Struct { indices, members, .. }, Token::Missing | Token::Struct(_)) => {
                for _ in 0..if let Token::Struct(count) = token { count } else { 0 } {
                    let index = indices.get(take_key(tokens)).ok_or_else(|| problem(CHANGED))?;
                    members[*index].push(tokens.take_one(), tokens, pay)?;
                }
                let rows = self.nulls.len();
                let mut lacking = members.iter_mut().filter(|member| member.nulls.len() < rows);
                lacking.try_for_each(|member| member.push(Token::Missing, tokens, pay))?;
            }
            _ => return Err(problem(CHANGED)),
        }
        Ok(())
    }

    pub fn finish(mut self) -> std::result::Result<ArrayRef, ArrowError> {
        let (rows, nulls) = (self.nulls.len(), self.nulls.finish());
        Ok(match self.values {
            Values::Null => Arc::new(NullArray::new(rows)),
            Values::Boolean(mut truths) => Arc::new(truths.finish()),
            Values::Fixed { data_type, bits, .. } => {
                let empty = new_empty_array(&data_type).to_data().into_builder();
                make_array(empty.len(rows).buffers(vec![bits.into()]).nulls(nulls).build()?)
            }
            Values::Text { content, offsets } => {
                Arc::new(StringArray::try_new(OffsetBuffer::new(offsets.into()), content.into(), nulls)?)
            }
            Values::List { field, elements, offsets } => {
                Arc::new(ListArray::try_new(field, OffsetBuffer::new(offsets.into()), elements.finish()?, nulls)?)
            }
            Values::Struct { fields, members, .. } => {
                let arrays = members.into_iter().map(Builder::finish).collect::<std::result::Result<_, _>>()?;
                Arc::new(StructArray::try_new(fields, arrays, nulls)?)
            }
        })
    }
}

fn append_fixed(
    fixed: Fixed,
    tokens: &mut Tokens<'_>,
    rows: usize,
    bits: &mut MutableBuffer,
    nulls: &mut NullBufferBuilder,
) -> Option<()> {
    let cells = tokens.cells;
    // Each text is parsed once, however often it is used.
    let repeats = cells.content() == Content::Texts && cells.texts().len() < rows;
    let parsed: Vec<_> = cells.texts().take_while(|_| repeats).map(|text| fixed.of_text(text)).collect();
    let mut present = 0;
    for _ in 0..rows {
        let token = tokens.take_one();
        if token == Token::Missing {
            nulls.append_n_non_nulls(std::mem::take(&mut present));
            nulls.append_null();
        } else {
            present += 1;
        }
        let value = match token {
            Token::Text(code) if repeats => parsed[code as usize]?,
            _ => bits_of(&fixed, token, cells)?,
        };
        push_bits(value, fixed.bytes, bits);
    }
    nulls.append_n_non_nulls(present);
    Some(())
}

#[inline(always)]
fn bits_of(fixed: &Fixed, token: Token, cells: &Cells) -> Option<i128> {
    match token {
        Token::Number(number) => fixed.of_number(number),
        Token::Missing => Some(0),
        Token::Text(code) => fixed.of_text(cells.text(code)),
        _ => None,
    }
}

#[inline(always)]
fn push_bits(value: i128, bytes: usize, bits: &mut MutableBuffer) {
    match bytes {
        8 => bits.push(value as i64),
        4 => bits.push(value as i32),
        2 => bits.push(value as i16),
        1 => bits.push(value as i8),
        16 => bits.push(value),
        _ => bits.push(arrow_buffer::i256::from_i128(value)),
    }
}
