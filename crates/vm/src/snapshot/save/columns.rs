//! Writing a batch of an array's rows, a column at a time.
//!
//! What the heap stores as a slice is copied as one. Anything else is read value by value, and then gets the tightest
//! column that suits what was found, so every layout can be written.

use super::Work;
use super::types::Types;
use crate::runtime::Worker;
use crate::snapshot::Result;
use crate::snapshot::wire::{self, MAX_COLUMN_DEPTH, column};
use crate::values::shapes::ShapeInfo;
use retroframe_heap::raw::{self, Section, Stored};
use retroframe_heap::{Kind, Numbers, Shape, Symbol, Value};
use rustc_hash::FxHashMap;

/// More rows gain nothing, and would push a reader's columns out of the cache.
const MAX_ROWS: usize = 8192;
/// Fewer values than this are not searched for repeats.
const MIN_CODED_ROWS: usize = 16;
/// The standard library's NaN need not have the same bits everywhere.
const NAN: f64 = f64::from_bits(0x7FF8 << 48);

pub struct Batch {
    pub rows: usize,
    /// What must be on the stack, in this order, when the batch is read.
    pub values: Vec<Work>,
}

/// Appends a batch of about `cells` fields, which starts at the row `first`.
pub fn write(
    worker: &Worker,
    types: &mut Types,
    bytes: &mut Vec<u8>,
    array: &Value,
    (first, cells): (usize, usize),
) -> Result<Batch> {
    let section = Section::of(&worker.mutator, array, first, MAX_ROWS, cells)?;
    wire::put_count(bytes, section.row_count());
    let mut writer = Writer { worker, types, bytes, values: Vec::new() };
    writer.column(&section, 0)?;
    Ok(Batch { rows: section.row_count(), values: writer.values })
}

struct Writer<'a> {
    worker: &'a Worker,
    types: &'a mut Types,
    bytes: &'a mut Vec<u8>,
    values: Vec<Work>,
}

impl Writer<'_> {
    fn column(&mut self, section: &Section<'_>, depth: usize) -> Result<()> {
        let may_nest = depth < MAX_COLUMN_DEPTH;
        match if section.row_count() == 0 { Stored::Other } else { section.stored() } {
            Stored::Constant(symbol) => self.coded(vec![Value::symbol(symbol)], std::iter::empty()),
            Stored::Numbers(numbers, missing) => self.numbers(section, numbers, missing)?,
            Stored::Symbols(numbers, symbols) if section.row_count() >= MIN_CODED_ROWS => {
                self.symbols(numbers, symbols)
            }
            Stored::ShortCodes(codes) => self.recoded(section, codes),
            Stored::LongCodes(codes) => self.recoded(section, codes),
            Stored::Records(shape, fields) if may_nest && self.is_plain(shape) => {
                wire::put_tagged(self.bytes, column::RECORDS, self.types.of_shape(self.worker, shape)?);
                fields.iter().try_for_each(|field| self.column(field, depth + 1))?;
            }
            Stored::Mixed(tags, choices) if may_nest => {
                self.bytes.extend([column::MIXED, choices.len() as u8]);
                self.bytes.extend(tags);
                for (shape, choice) in &choices {
                    if shape.is_some() { self.column(choice, depth + 1)? } else { self.gathered(choice)? }
                }
            }
            _ => self.gathered(section)?,
        }
        Ok(())
    }

    /// Whether any fields at all make a sound record of this shape.
    fn is_plain(&self, shape: Shape) -> bool {
        let image = self.worker.runtime();
        matches!(image.shapes.info(shape), ShapeInfo::Array) || image.is_programs_own(shape)
    }

    #[inline]
    fn cells<const N: usize>(&mut self, cells: impl ExactSizeIterator<Item = [u8; N]>) {
        let start = self.bytes.len();
        self.bytes.resize(start + cells.len() * N, 0);
        self.bytes[start..].as_chunks_mut().0.iter_mut().zip(cells).for_each(|(place, cell)| *place = cell);
    }

    /// Starts a column of numbers.
    fn head(&mut self, tag: u8, missing: Option<Symbol>) -> Result<()> {
        let ty = missing.map(|symbol| self.types.of_symbol(self.worker, symbol)).transpose()?;
        wire::put_tagged(self.bytes, tag, ty.map_or(0, |ty| ty + 1));
        Ok(())
    }

    #[inline]
    fn integers<T: Copy + PartialEq + TryFrom<i64> + Into<i32>, const N: usize>(
        &mut self,
        tag: u8,
        numbers: &[T],
        missing: Option<(Symbol, i64)>,
        encode: impl Fn(T) -> [u8; N],
    ) -> Result<()> {
        let marker = missing.and_then(|(_, marker)| T::try_from(marker).ok());
        // A layout may allow a symbol that these rows lack, and that the reader's program lacks too.
        let marker = marker.filter(|marker| numbers.contains(marker));
        self.head(tag, marker.and(missing).map(|(symbol, _)| symbol))?;
        marker.into_iter().for_each(|marker| wire::put_count(self.bytes, wire::zigzag(marker.into())));
        self.cells(numbers.iter().map(|&number| encode(number)));
        Ok(())
    }

    #[inline]
    fn doubles(&mut self, numbers: impl ExactSizeIterator<Item = f64> + Clone, missing: Option<Symbol>) -> Result<()> {
        let missing = missing.filter(|_| numbers.clone().fold(false, |has, number| has | number.is_nan()));
        self.head(column::F64, missing)?;
        self.cells(numbers.map(|number| if number.is_nan() { NAN } else { number }.to_le_bytes()));
        Ok(())
    }

    fn numbers(&mut self, section: &Section<'_>, numbers: Numbers<'_>, missing: Option<(Symbol, i64)>) -> Result<()> {
        let (symbol, marker) = missing.unzip();
        match numbers {
            Numbers::I8(numbers) => self.integers(column::I8, numbers, missing, i8::to_le_bytes),
            Numbers::U8(numbers) => self.integers(column::U8, numbers, missing, u8::to_le_bytes),
            Numbers::I16(numbers) => self.integers(column::I16, numbers, missing, i16::to_le_bytes),
            Numbers::I32(numbers) => self.integers(column::I32, numbers, missing, i32::to_le_bytes),
            Numbers::I64(numbers) => {
                self.doubles(numbers.iter().map(|&it| if Some(it) == marker { NAN } else { it as f64 }), symbol)
            }
            Numbers::F64(numbers) => self.doubles(numbers.iter().copied(), symbol),
            _ => self.gathered(section),
        }
    }

    fn symbols(&mut self, numbers: &[u8], symbols: &[Symbol]) {
        let used: Vec<u8> = symbols.iter().map(|it| it.0 as u8).filter(|it| numbers.contains(it)).collect();
        let mut codes = [0; 256];
        (0..).zip(&used).for_each(|(code, &number)| codes[usize::from(number)] = code);
        let values = used.iter().map(|&number| Value::symbol(Symbol(number.into()))).collect();
        self.coded(values, numbers.iter().map(|&number| codes[usize::from(number)]));
    }

    /// A batch has only the values that its own rows use.
    fn recoded<T: Copy + Into<usize>>(&mut self, section: &Section<'_>, stored: &[T]) {
        const UNKNOWN: u16 = u16::MAX;
        let mut known = vec![UNKNOWN; 1_usize << (8 * size_of::<T>())];
        let (mut values, mut codes) = (Vec::new(), Vec::with_capacity(stored.len()));
        for (row, &code) in stored.iter().enumerate() {
            let code: usize = code.into();
            if known[code] == UNKNOWN {
                known[code] = values.len() as u16;
                values.push(section.value(row).unwrap_or_default());
            }
            codes.push(known[code]);
        }
        self.coded(values, codes.into_iter());
    }

    #[inline]
    fn coded(&mut self, values: Vec<Value>, codes: impl ExactSizeIterator<Item = u16>) {
        wire::put_tagged(self.bytes, column::CODED, values.len());
        match wire::code_bytes(values.len()) {
            0 => {}
            1 => self.cells(codes.map(|code| [code as u8])),
            _ => self.cells(codes.map(u16::to_le_bytes)),
        }
        let work = |value: Value| if value.as_str().is_some() { Work::Recurring(value) } else { Work::Value(value) };
        self.values.extend(values.into_iter().map(work));
    }

    fn gathered(&mut self, section: &Section<'_>) -> Result<()> {
        let searched = section.words().map(repeats);
        if let Some(Some((firsts, codes))) = searched {
            let values = firsts.into_iter().map(|row| section.value(row).unwrap_or_default()).collect();
            self.coded(values, codes.into_iter());
            return Ok(());
        }
        let values: Vec<Value> = section.values().collect();
        let missing = values.iter().find_map(Value::as_symbol);
        let is_missing = |value: &Value| missing.is_some() && value.as_symbol() == missing;
        let is_only =
            |test: fn(&Value) -> bool| values.iter().all(|it| test(it) || is_missing(it)) && values.iter().any(test);
        if is_only(|value| value.as_int().is_some_and(|integer| integer != i32::MIN)) {
            let numbers: Vec<i32> = values.iter().map(|value| value.as_int().unwrap_or(i32::MIN)).collect();
            self.integers(column::I32, &numbers, missing.map(|symbol| (symbol, i32::MIN.into())), i32::to_le_bytes)?;
        } else if is_only(|value| value.as_number().is_some()) {
            self.doubles(values.iter().map(|value| value.as_number().unwrap_or(NAN)), missing)?;
        } else if missing.is_none() && is_only(|value| matches!(value.kind(), Kind::Bits32(_))) {
            self.bytes.push(column::U32);
            self.cells(values.iter().map(|value| value.as_bits32().unwrap_or(0).to_le_bytes()));
        } else if let Some((firsts, codes)) = searched.unwrap_or_else(|| repeats(values.iter().map(raw::bits))) {
            self.coded(firsts.into_iter().map(|row| values[row].clone()).collect(), codes.into_iter());
        } else {
            self.bytes.push(column::VALUES);
            self.values.extend(values.into_iter().map(Work::Value));
        }
        Ok(())
    }
}

/// The first row of each distinct value, and which of those each row has; unless too few repeat for that to pay.
fn repeats(rows: impl ExactSizeIterator<Item = u64>) -> Option<(Vec<usize>, Vec<u16>)> {
    let count = rows.len();
    if count < MIN_CODED_ROWS {
        return None;
    }
    let (mut known, mut firsts, mut codes) = (FxHashMap::<u64, u16>::default(), Vec::new(), vec![0_u16; count]);
    for (row, (bits, code)) in rows.zip(&mut codes).enumerate() {
        *code = match known.get(&bits) {
            Some(&found) => found,
            None if firsts.len() == count / 2 => return None,
            None => {
                let new = firsts.len() as u16;
                known.insert(bits, new);
                firsts.push(row);
                new
            }
        };
    }
    Some((firsts, codes))
}
