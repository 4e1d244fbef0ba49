//! Giving an array [coded](crate::layout::Coded) columns as it is filled, and taking them away again.
//!
//! Invariant: a coded array is only read, copied, shortened by the trail, or appended to here. Any other write first
//! gives it pointers. It gains codes only while no trail has it, so a rollback never has a row to put into one.

use super::dictionary::Dictionary;
use super::{Chunk, Frame};
use crate::layout::{Layout, Storage, Template};
use crate::{Error, Mutator, Value};
use std::ops::Range;

/// A shorter array would save next to nothing, and with pointers it has the same layout as others like it.
const MIN_ROWS: usize = 256;

impl Mutator {
    /// Like [`append`](Self::append), but keeps a column of texts that arrives as a [`Chunk::Coded`] as codes of one
    /// or two bytes, and each text once. That suits an array that is filled, [shrunk](Self::shrink), and then only read:
    /// any other change turns the codes into pointers.
    ///
    /// ```
    /// use retroframe_heap::{Chunk, Heap, Site, Symbol};
    /// let mutator = Heap::new().enter();
    /// let mut answers = mutator.array(&Site::new(), 0)?;
    /// let values = [mutator.text("yes")?, mutator.text("no")?].into();
    /// mutator.append_coded(&mut answers, &Chunk::Coded { values, codes: vec![0, 1, 0].into(), missing: Symbol(1) })?;
    /// assert_eq!((mutator.element_bytes(&answers)?, mutator.get(&answers, 1)?.as_str()), (1, Some("no")));
    ///
    /// mutator.set(&mut answers, 1, mutator.text("perhaps")?)?;
    /// assert_eq!(mutator.element_bytes(&answers)?, 8);
    /// # Ok::<(), retroframe_heap::Error>(())
    /// ```
    pub fn append_coded(&self, array: &mut Value, chunk: &Chunk<'_>) -> Result<(), Error> {
        let plain = self.layout_for_chunk(array, chunk)?;
        if chunk.len() == 0 {
            return Ok(());
        }
        self.make_extendable(array)?;
        // Following a replacement may have led to a later layout.
        let (frame, plain) = (self.frame(array)?, plain.latest());
        let mut choice = Choice { is_empty: frame.len() == 0, may_start: frame.object.holders() == 1, parts: vec![] };
        let template = match plain.columns.contains(&Storage::Blocked) {
            true => plain.template.clone(),
            false => choice.template(&plain.template, &frame.layout.template, chunk),
        };
        // SAFETY: the array may be extended and converted. Each layout is `plain`, which holds the array's rows and the
        // chunk, with words coded that are coded already, constant, or in no row. Each column that stays coded is wide
        // enough for its dictionary, and gets a code in each new row before the length grows.
        unsafe {
            let frame = self.recode(frame, plain, template)?;
            let dictionaries = || Dictionary::all(frame.object.body(), frame.layout);
            let codes = dictionaries().zip(choice.parts).map(|(dictionary, part)| self.codes_for(part, dictionary));
            let codes: Vec<Option<Vec<u16>>> = codes.collect::<Result<_, _>>()?;
            let mut outcomes = dictionaries().zip(&codes);
            let template = frame.layout.template.recoded(&mut |_| match outcomes.next() {
                Some((dictionary, Some(_))) if dictionary.len() <= 1 << u8::BITS => Template::Coded(Storage::U8),
                Some((_, Some(_))) => Template::Coded(Storage::U16),
                _ => Template::Word,
            });
            let frame = self.recode(frame, plain, template)?;
            self.reserve_unshared(frame, chunk.len())?;
            for (coded, codes) in frame.layout.coded.iter().zip(codes.into_iter().flatten()) {
                let first = frame.row(frame.len()).address(coded.codes);
                match coded.codes.storage {
                    Storage::U8 => codes.iter().enumerate().for_each(|(row, &code)| *first.add(row) = code as u8),
                    _ => first.cast::<u16>().copy_from_nonoverlapping(codes.as_ptr(), codes.len()),
                }
            }
            self.write_chunk(frame, chunk)
        }
    }

    /// # Safety
    /// As for [`convert`](Self::convert), to the layout of this template.
    unsafe fn recode<'a>(
        &'a self,
        array: Frame<'a>,
        plain: &'a Layout,
        template: Template,
    ) -> Result<Frame<'a>, Error> {
        let layout = self.core().layouts.coded(plain, template);
        if layout != array.layout {
            // SAFETY: as the caller says.
            unsafe { self.convert(array, layout)? };
        }
        Ok(Frame { layout, ..array })
    }

    /// A code for each of a chunk's values, unless the dictionary cannot take one of them.
    ///
    /// # Safety
    /// The dictionary's array is unshared.
    unsafe fn codes_for(&self, chunk: &Chunk<'_>, dictionary: Dictionary) -> Result<Option<Vec<u16>>, Error> {
        const UNKNOWN: u16 = u16::MAX;
        self.check_halt()?;
        // SAFETY: as the caller says.
        let intern = |value: &Value| unsafe { dictionary.intern(value, self.local()) };
        match chunk {
            Chunk::Repeated(value, count) => Ok(intern(value)?.map(|code| vec![code; *count])),
            // Each value is looked up once, unless there are so many that a table of them would cost more.
            Chunk::Coded { values, codes, missing } if values.len() / 64 <= codes.len() => {
                let (mut known, mut found) = (vec![UNKNOWN; values.len() + 1], vec![0; codes.len()]);
                for (found, &code) in found.iter_mut().zip(&codes[..]) {
                    let known = &mut known[values.len().min(code as usize)];
                    if *known == UNKNOWN {
                        let missing = Value::symbol(*missing);
                        let value = values.get(code as usize).unwrap_or(&missing);
                        let guessed = dictionary.guess(value, code as usize);
                        let Some(code) = guessed.map_or_else(|| intern(value), |code| Ok(Some(code)))? else {
                            return Ok(None);
                        };
                        *known = code;
                    }
                    *found = *known;
                }
                Ok(Some(found))
            }
            _ => chunk.values(self)?.iter().map(intern).collect(),
        }
    }

    /// What [`make_writable`](Self::make_writable) does for a coded array.
    #[cold]
    pub(super) fn decode(&self, array: &mut Value, rows: Range<usize>) -> Result<(), Error> {
        self.make_extendable(array)?;
        let frame = self.frame(array)?;
        // SAFETY: the array may be converted, and the layout holds all that its plain one does.
        unsafe { self.convert(frame, frame.layout.plain().latest())? };
        self.make_writable(array, rows)
    }

    /// Turns codes into pointers wherever, with their dictionary, they take no less room. It may be refused, harmlessly.
    ///
    /// # Safety
    /// The array is unshared.
    pub(super) unsafe fn drop_unprofitable_codes(&self, array: Frame<'_>) {
        // SAFETY: as the caller says, and a word holds whatever a code stands for.
        unsafe {
            let mut dictionaries = Dictionary::all(array.object.body(), array.layout);
            let template = array.layout.template.recoded(&mut |storage| {
                let saved = array.len() * (Storage::Word.bytes() - storage.bytes());
                let pays = dictionaries.next().is_some_and(|it| it.bytes() < saved) && array.len() >= MIN_ROWS;
                if pays { Template::Coded(storage) } else { Template::Word }
            });
            _ = self.recode(array, array.layout.plain(), template);
        }
    }
}

/// Chooses the columns to code for one append.
struct Choice<'c, 'a> {
    is_empty: bool,
    may_start: bool,
    /// What the chunk has for each that is chosen.
    parts: Vec<&'c Chunk<'a>>,
}

impl<'c, 'a> Choice<'c, 'a> {
    /// `plain` holds both the chunk and what the array's `old` template does.
    fn template(&mut self, plain: &Template, old: &Template, chunk: &'c Chunk<'a>) -> Template {
        let is_constant = matches!(old, Template::Scalar(scalar) if scalar.storage().is_none());
        let storage = match (plain, old, chunk) {
            (Template::Compound(shape, fields), _, Chunk::Records { fields: parts, .. }) => {
                let olds = if let Template::Compound(_, olds) = old { &olds[..] } else { &[] };
                let field = |(index, (field, part)): (usize, _)| {
                    self.template(field, olds.get(index).unwrap_or(&Template::Empty), part)
                };
                return Template::Compound(*shape, fields.iter().zip(parts).enumerate().map(field).collect());
            }
            (Template::Word, Template::Coded(storage), _) => *storage,
            (Template::Word, _, Chunk::Coded { .. }) if self.may_start && (self.is_empty || is_constant) => Storage::U8,
            _ => return plain.clone(),
        };
        self.parts.push(chunk);
        Template::Coded(storage)
    }
}
