//! One column of a batch. It owes nothing to the heap, so any thread can encode it, and a file can hold it.
//!
//! Invariant: the tokens are whole values in prefix order, one for each row. A number is stored as its bits, and any
//! other token as a NaN.

use std::io::{self, Read, Write};

pub const TOKEN_BYTES: usize = 8;
/// Arrow's offsets have 31 bits.
pub const MAX_TEXT_BYTES: usize = i32::MAX as usize;
const NAN: u64 = 0x7ff8 << 48;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token {
    Missing,
    Boolean(bool),
    Number(f64),
    Text(u32),
    /// A nested value, as the text of its JSON.
    Json(u32),
    /// So many elements follow.
    List(u32),
    /// So many entries follow, each a struct of `key` and then `value`.
    Map(u32),
    /// So many pairs follow, of a text and a value.
    Struct(u32),
}

impl Token {
    #[inline(always)]
    fn pack(self) -> u64 {
        let (tag, payload) = match self {
            Token::Number(number) => return number.to_bits(),
            Token::Missing => (0, 0),
            Token::Boolean(truth) => (1, truth.into()),
            Token::Text(code) => (2, code),
            Token::Json(code) => (3, code),
            Token::List(count) => (4, count),
            Token::Map(count) => (5, count),
            Token::Struct(count) => (6, count),
        };
        NAN | tag << 32 | u64::from(payload)
    }

    #[inline(always)]
    fn unpack(word: u64) -> Token {
        match (word >> 32).wrapping_sub(NAN >> 32) {
            7.. => Token::Number(f64::from_bits(word)),
            0 => Token::Missing,
            1 => Token::Boolean(word as u32 != 0),
            2 => Token::Text(word as u32),
            3 => Token::Json(word as u32),
            4 => Token::List(word as u32),
            5 => Token::Map(word as u32),
            6 => Token::Struct(word as u32),
        }
    }
}

/// What a column holds, apart from missing cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg(feature = "arrow")]
pub enum Content {
    Numbers,
    Texts,
    Mixed,
}

const NUMBERS: u64 = 1;
const TEXTS: u64 = 2;
const OTHERS: u64 = 4;

#[derive(Default)]
pub struct Cells {
    words: Vec<u64>,
    /// A text that is used again and again is usually here once.
    texts: String,
    ends: Vec<u32>,
    kinds: u64,
}

impl Cells {
    pub fn with_capacity(rows: usize) -> Cells {
        Cells { words: Vec::with_capacity(rows), ..Cells::default() }
    }

    /// NaN is missing.
    pub fn of_numbers(numbers: Vec<f64>) -> Cells {
        let word = |number: f64| if number.is_nan() { Token::Missing.pack() } else { number.to_bits() };
        Cells { words: numbers.into_iter().map(word).collect(), kinds: NUMBERS, ..Cells::default() }
    }

    #[inline(always)]
    pub fn push(&mut self, token: Token) {
        self.kinds |= match token {
            Token::Missing => 0,
            Token::Number(_) => NUMBERS,
            Token::Text(_) => TEXTS,
            _ => OTHERS,
        };
        self.words.push(token.pack());
    }

    /// Gives the text a code, unless all of them together would be too long.
    #[inline]
    pub fn add_text(&mut self, text: &str) -> Option<u32> {
        let end = Some(self.texts.len() + text.len()).filter(|&end| end <= MAX_TEXT_BYTES)?;
        self.texts.push_str(text);
        self.ends.push(end as u32);
        Some(self.ends.len() as u32 - 1)
    }

    #[cfg(feature = "arrow")]
    pub fn content(&self) -> Content {
        match self.kinds {
            0 | NUMBERS => Content::Numbers,
            TEXTS => Content::Texts,
            _ => Content::Mixed,
        }
    }

    /// Each token, with NaN for any but a number.
    #[cfg(feature = "arrow")]
    pub fn numbers(&self) -> impl ExactSizeIterator<Item = f64> {
        self.words.iter().map(|&word| f64::from_bits(word))
    }

    pub fn tokens(&self) -> Tokens<'_> {
        Tokens { cells: self, words: self.words.iter() }
    }

    #[inline]
    pub fn text(&self, code: u32) -> &str {
        let start = code.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.texts[start as usize..self.ends[code as usize] as usize]
    }

    /// In the order of their codes.
    pub fn texts(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.ends.len() as u32).map(|code| self.text(code))
    }

    /// All the texts as one, and where each ends.
    #[cfg(feature = "arrow")]
    pub fn joined_texts(&self) -> (&str, &[u32]) {
        (&self.texts, &self.ends)
    }

    pub fn save(&self, out: &mut impl Write) -> io::Result<()> {
        let sizes = [self.words.len(), self.ends.len(), self.texts.len(), self.kinds as usize];
        out.write_all(sizes.map(usize::to_ne_bytes).as_flattened())?;
        out.write_all(self.words.iter().map(|word| word.to_ne_bytes()).collect::<Vec<_>>().as_flattened())?;
        out.write_all(self.ends.iter().map(|end| end.to_ne_bytes()).collect::<Vec<_>>().as_flattened())?;
        out.write_all(self.texts.as_bytes())
    }

    /// Reads what [`save`](Self::save) wrote.
    pub fn restore(input: &mut impl Read) -> io::Result<Cells> {
        let sizes = read_items(input, 4, usize::from_ne_bytes)?;
        Ok(Cells {
            words: read_items(input, sizes[0], u64::from_ne_bytes)?,
            ends: read_items(input, sizes[1], u32::from_ne_bytes)?,
            texts: String::from_utf8(read_items(input, sizes[2], u8::from_ne_bytes)?).map_err(io::Error::other)?,
            kinds: sizes[3] as u64,
        })
    }
}

pub fn read_items<T, const BYTES: usize>(
    input: &mut impl Read,
    count: usize,
    decode: impl Fn([u8; BYTES]) -> T,
) -> io::Result<Vec<T>> {
    let mut items = vec![[0; BYTES]; count];
    input.read_exact(items.as_flattened_mut())?;
    Ok(items.into_iter().map(decode).collect())
}

#[derive(Clone)]
pub struct Tokens<'a> {
    pub cells: &'a Cells,
    words: std::slice::Iter<'a, u64>,
}

impl Tokens<'_> {
    /// Past its end, a column is missing. So one that few rows have need not be filled up.
    #[inline(always)]
    pub fn take_one(&mut self) -> Token {
        self.next().unwrap_or(Token::Missing)
    }
}

impl Iterator for Tokens<'_> {
    type Item = Token;

    #[inline(always)]
    fn next(&mut self) -> Option<Token> {
        self.words.next().map(|&word| Token::unpack(word))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.words.size_hint()
    }
}

impl ExactSizeIterator for Tokens<'_> {}
