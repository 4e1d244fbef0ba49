//! From JSON values to a batch.
//!
//! Which column a field belongs to is known only once all of its object's keys are. So a row is first read into a short
//! list of items, which point into the text, and then dealt out. Lists go straight onto the tape; so does an object
//! that turns out to have no form as columns, by being read again.

use super::lexer::{Lexer, Scalar, Span, Step};
use crate::error::Problem;
use crate::read::batch::Batch;
use crate::read::builder::{MAX_COLUMNS, too_many_columns};
use crate::read::gather::{Cell, Cells, Gathering};
use crate::read::meter::Allowance;
use crate::read::tape::{KeysId, Tape, TextId, Token, Watch};
use crate::read::{ColumnType, ReadOptions, Result, names};

/// The heap stores no deeper or wider objects as columns.
const MAX_COLUMN_DEPTH: usize = 4;
const MAX_NESTED_KEYS: usize = 32;

#[derive(Clone, Copy)]
enum Item {
    Skipped,
    Scalar(Scalar),
    /// Where it starts on the tape.
    Tokens(u32),
    /// Its fields are the items from here up to `end`. It is at `offset` in the text.
    Object {
        keys: KeysId,
        end: u32,
        offset: u32,
    },
}

/// What the options say about the fields with some key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Treatment {
    Skip,
    AsItIs,
    /// Its spelling may be that of a missing cell.
    MayBeMissing,
    /// The same, and otherwise a number is kept as it is spelled.
    NumbersAsText,
    /// The same for any value.
    AllAsText,
}

/// Where one of a row's fields goes.
struct Target {
    column: usize,
    conversion: Option<(ColumnType, String)>,
}

pub struct Rows<'a> {
    batch: Gathering<'a>,
    values: Values<'a>,
    options: &'a ReadOptions,
    /// By key.
    treatments: Vec<Option<Treatment>>,
    /// By list of keys.
    targets: Vec<Option<Vec<Target>>>,
}

impl<'a> Rows<'a> {
    pub fn new(allowance: &Allowance, options: &'a ReadOptions, watch: Watch<'a>) -> Rows<'a> {
        let (items, keys, buffer) = Default::default();
        let values = Values { tape: Tape::new(allowance), items, keys, buffer, nulls: &options.nulls, watch };
        Rows { batch: Gathering::new(allowance, watch), values, options, treatments: Vec::new(), targets: Vec::new() }
    }

    pub fn finish(self) -> Result<Batch> {
        self.batch.finish(self.values.tape)
    }

    /// Reads one row.
    pub fn read(&mut self, lexer: &mut Lexer<'_>) -> Step<()> {
        self.values.items.clear();
        let (first, start) = (lexer.peek(), lexer.at);
        if first != b'{' {
            self.values.read_item(lexer, 0)?;
            self.batch.spend(2 * (lexer.at - start))?;
            self.batch.push_other(self.values.cell(lexer, 0));
            return Ok(());
        }
        let mut has_more = lexer.open(b'}', 0)?;
        while has_more {
            if self.values.keys.len() == MAX_COLUMNS {
                return Err(too_many_columns().into());
            }
            let key = self.values.read_key(lexer)?;
            match self.treatment(key) {
                Treatment::Skip => lexer.skip(1).map(|()| self.values.items.push(Item::Skipped))?,
                Treatment::AsItIs => self.values.read_item(lexer, 1)?,
                treatment => self.values.read_field(lexer, treatment)?,
            }
            has_more = lexer.has_more(b'}')?;
        }
        let keys = self.values.take_keys(0);
        // A text with escapes is copied twice.
        self.batch.spend(2 * (lexer.at - start))?;
        self.deal(lexer, keys, start)?;
        Ok(self.values.tape.check(self.values.watch)?)
    }

    /// Gives each of a row's fields to its column.
    fn deal(&mut self, lexer: &mut Lexer<'_>, keys: KeysId, start: usize) -> Step<()> {
        if !matches!(self.targets.get(keys.0 as usize), Some(Some(_))) {
            self.plan(keys)?;
        }
        let mut index = 0;
        for target in self.targets[keys.0 as usize].iter().flatten() {
            if let Item::Skipped = self.values.items[index] {
                index += 1;
            } else if let Some((named, name)) = &target.conversion {
                let cell = self.values.cell(lexer, index);
                if !named.push(cell, self.batch.cells(target.column)?) {
                    return Err(Problem::at(lexer.line_at(start), named.refusal(name, cell)).into());
                }
                index += 1;
            } else {
                index = self.values.push(lexer, index, 1, self.batch.cells(target.column)?)?;
            }
        }
        self.batch.end_rows(1);
        Ok(())
    }

    #[cold]
    fn plan(&mut self, keys: KeysId) -> Result<()> {
        let mut targets = Vec::new();
        for name in self.values.tape.names(keys) {
            self.batch.spend(size_of::<Target>())?;
            let column = self.batch.column(&name)?;
            targets.push(Target { column, conversion: self.options.type_of(&name).map(|named| (named, name)) });
        }
        self.targets.resize_with(self.targets.len().max(keys.0 as usize + 1), || None);
        self.targets[keys.0 as usize] = Some(targets);
        Ok(())
    }

    #[inline(always)]
    fn treatment(&mut self, key: TextId) -> Treatment {
        self.treatments.get(key.0 as usize).copied().flatten().unwrap_or_else(|| self.first_treatment(key))
    }

    #[cold]
    fn first_treatment(&mut self, key: TextId) -> Treatment {
        let (options, name) = (self.options, self.values.tape.text(key));
        let may_be_renamed = || options.projection.iter().flatten().any(|wanted| names::may_be_repeat_of(wanted, name));
        let treatment = match options.type_of(name) {
            _ if !options.needs(name) && !may_be_renamed() => Treatment::Skip,
            Some(ColumnType::Text) => Treatment::AllAsText,
            None if options.text_columns.iter().any(|column| column == name) => Treatment::NumbersAsText,
            _ if options.nulls.is_empty() => Treatment::AsItIs,
            _ => Treatment::MayBeMissing,
        };
        self.treatments.resize(self.treatments.len().max(key.0 as usize + 1), None);
        *self.treatments[key.0 as usize].insert(treatment)
    }
}

/// The values of the current row, and the tape.
struct Values<'a> {
    tape: Tape,
    items: Vec<Item>,
    /// Of the objects that are open, outermost first.
    keys: Vec<TextId>,
    /// For a text with escapes.
    buffer: String,
    nulls: &'a [String],
    watch: Watch<'a>,
}

impl Values<'_> {
    #[inline(always)]
    fn text_id(&mut self, lexer: &Lexer<'_>, span: Span) -> TextId {
        if span.has_escapes {
            self.tape.text_id(lexer.content(span, &mut self.buffer))
        } else {
            self.tape.text_id_within(lexer.text, span.part())
        }
    }

    #[inline(always)]
    fn read_key(&mut self, lexer: &mut Lexer<'_>) -> Step<TextId> {
        let span = lexer.key()?;
        let key = self.text_id(lexer, span);
        self.keys.push(key);
        Ok(key)
    }

    /// Closes the object whose keys start at `first`.
    #[inline]
    fn take_keys(&mut self, first: usize) -> KeysId {
        let keys = self.tape.keys_id(&self.keys[first..]);
        self.keys.truncate(first);
        keys
    }

    /// Reads a value that is within `depth` others as an item, or as an object's items.
    #[inline(always)]
    fn read_item(&mut self, lexer: &mut Lexer<'_>, depth: usize) -> Step<()> {
        let item = match lexer.peek() {
            b'{' if depth <= MAX_COLUMN_DEPTH => return self.read_object(lexer, depth),
            b'{' | b'[' => Item::Tokens(self.read_tokens(lexer, depth)?),
            _ => Item::Scalar(lexer.scalar()?),
        };
        self.items.push(item);
        Ok(())
    }

    #[inline(never)]
    fn read_object(&mut self, lexer: &mut Lexer<'_>, depth: usize) -> Step<()> {
        let (offset, index, first_key) = (lexer.at, self.items.len(), self.keys.len());
        self.items.push(Item::Skipped);
        let mut has_more = lexer.open(b'}', depth)?;
        while has_more {
            if self.keys.len() - first_key == MAX_NESTED_KEYS {
                self.keys.truncate(first_key);
                self.items.truncate(index + 1);
                lexer.at = offset;
                self.items[index] = Item::Tokens(self.read_tokens(lexer, depth)?);
                return Ok(());
            }
            self.read_key(lexer)?;
            self.read_item(lexer, depth + 1)?;
            has_more = lexer.has_more(b'}')?;
        }
        self.items[index] =
            Item::Object { keys: self.take_keys(first_key), end: self.items.len() as u32, offset: offset as u32 };
        Ok(self.tape.check(self.watch)?)
    }

    /// Reads one of a row's own fields, to which some option applies.
    fn read_field(&mut self, lexer: &mut Lexer<'_>, treatment: Treatment) -> Step<()> {
        let (first, start) = (lexer.peek(), lexer.at);
        let scalar = match first {
            b'{' | b'[' if treatment != Treatment::AllAsText => return self.read_item(lexer, 1),
            b'{' | b'[' => lexer.skip(1).map(|()| Scalar::Text(Span::verbatim(start..lexer.at)))?,
            _ => lexer.scalar()?,
        };
        let spelled = Span::verbatim(start..lexer.at);
        let scalar = match scalar {
            Scalar::Text(span) if self.is_null(lexer, span) => Scalar::Missing,
            Scalar::Number(_) if self.is_null(lexer, spelled) => Scalar::Missing,
            Scalar::Number(_) if treatment != Treatment::MayBeMissing => Scalar::Text(spelled),
            other => other,
        };
        self.items.push(Item::Scalar(scalar));
        Ok(())
    }

    fn is_null(&mut self, lexer: &Lexer<'_>, span: Span) -> bool {
        let text = lexer.content(span, &mut self.buffer);
        self.nulls.iter().any(|null| null == text)
    }

    /// Reads a value onto the tape, and gives where it starts there.
    fn read_tokens(&mut self, lexer: &mut Lexer<'_>, depth: usize) -> Step<u32> {
        self.tape.check(self.watch)?;
        let (start, first_key, first) = (self.tape.tokens.len(), self.keys.len(), lexer.peek());
        if first != b'[' && first != b'{' {
            return self.read_token(lexer, depth).map(|()| start as u32);
        }
        self.tape.push(Token::Missing);
        let (mut has_more, mut count) = (lexer.open(first + 2, depth)?, 0);
        while has_more {
            if first == b'{' {
                self.read_key(lexer)?;
            }
            self.read_tokens(lexer, depth + 1)?;
            (has_more, count) = (lexer.has_more(first + 2)?, count + 1);
        }
        self.tape.tokens[start] = if first == b'[' {
            Token::List { count }
        } else {
            Token::Object { keys: self.take_keys(first_key), count }
        };
        Ok(start as u32)
    }

    fn read_token(&mut self, lexer: &mut Lexer<'_>, depth: usize) -> Step<()> {
        let token = match lexer.scalar()? {
            Scalar::Missing => Token::Missing,
            Scalar::Boolean(truth) => Token::Boolean(truth),
            Scalar::Number(number) => Token::Number(number),
            // The elements of a row that is a list are its own fields.
            Scalar::Text(span) if depth == 1 && self.is_null(lexer, span) => Token::Missing,
            Scalar::Text(span) => Token::Text(self.text_id(lexer, span)),
        };
        self.tape.push(token);
        Ok(())
    }

    /// An item as a cell. An object is one only so that it can be refused.
    #[inline(always)]
    fn cell<'b>(&'b mut self, lexer: &Lexer<'b>, index: usize) -> Cell<'b> {
        match self.items[index] {
            Item::Skipped | Item::Scalar(Scalar::Missing) => Cell::Missing,
            Item::Scalar(Scalar::Boolean(truth)) => Cell::Boolean(truth),
            Item::Scalar(Scalar::Number(number)) => Cell::Number(number),
            Item::Scalar(Scalar::Text(span)) => Cell::Text(lexer.content(span, &mut self.buffer)),
            Item::Tokens(start) => Cell::Tokens(start),
            Item::Object { .. } => Cell::Tokens(0),
        }
    }

    /// Adds an item to a column, and gives the index of the next.
    #[inline(always)]
    fn push(&mut self, lexer: &mut Lexer<'_>, index: usize, depth: usize, cells: &mut Cells) -> Step<usize> {
        match self.items[index] {
            Item::Scalar(Scalar::Text(span)) if !span.has_escapes => cells.push_text(lexer.text, span.part()),
            Item::Scalar(Scalar::Number(number)) => cells.push_number(number),
            Item::Object { keys, end, offset } => {
                return self
                    .push_object(lexer, (keys, offset as usize), index + 1, depth, cells)
                    .map(|()| end as usize);
            }
            _ => cells.push(self.cell(lexer, index)),
        }
        Ok(index + 1)
    }

    #[inline(never)]
    fn push_object(
        &mut self,
        lexer: &mut Lexer<'_>,
        (keys, offset): (KeysId, usize),
        first_field: usize,
        depth: usize,
        cells: &mut Cells,
    ) -> Step<()> {
        if let Some(fields) = cells.push_struct(keys, &self.tape) {
            return fields
                .iter_mut()
                .try_fold(first_field, |index, field| self.push(lexer, index, depth + 1, field))
                .map(drop);
        }
        let end_of_row = std::mem::replace(&mut lexer.at, offset);
        cells.push(Cell::Tokens(self.read_tokens(lexer, depth)?));
        lexer.at = end_of_row;
        Ok(())
    }
}
