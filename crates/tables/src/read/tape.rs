//! Tapes: the lists and irregular objects of a [batch](super::batch), which have no form as columns.
//!
//! Invariant: the tokens are whole values in prefix order, nested at most [`MAX_DEPTH`] deep. Each
//! distinct text and list of keys is stored once, so the builder looks each up once for the whole tape.

use super::Result;
use super::dictionary::Dictionary;
use super::gather::Cell;
use super::meter::{Allowance, Charge, LONG_BYTES};
use hashbrown::HashMap;
use retroframe_heap::Error;
use std::ops::Range;

/// Parsers and the builder recurse, so this is what bounds their stack.
pub const MAX_DEPTH: usize = 100;
const RECENT_KEYS: usize = 61;
const TOKENS_BETWEEN_CHECKS: usize = 16 << 10;

/// Fails once parsing should stop.
pub type Watch<'a> = &'a dyn Fn() -> Result<()>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TextId(pub u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct KeysId(pub u32);

#[derive(Clone, Copy)]
pub enum Token {
    Missing,
    Boolean(bool),
    Number(f64),
    Text(TextId),
    /// The elements follow.
    List {
        count: u32,
    },
    /// Values for the first `count` of the keys follow; the others are missing.
    Object {
        keys: KeysId,
        count: u32,
    },
}

pub struct Tape {
    pub tokens: Vec<Token>,
    /// In order of first use.
    pub keys: Vec<Vec<TextId>>,
    keys_ids: HashMap<Vec<TextId>, KeysId>,
    /// Guesses, by a cheap sum of the names, that save hashing them.
    recent_keys: [KeysId; RECENT_KEYS],
    key_count: usize,
    dictionary: Dictionary,
    next_check: usize,
    charge: Charge,
    /// Whether a long text was left out for want of memory, which makes the next check fail.
    was_refused: bool,
}

impl Tape {
    pub fn new(allowance: &Allowance) -> Tape {
        Tape {
            tokens: Vec::new(),
            keys: Vec::new(),
            keys_ids: HashMap::new(),
            recent_keys: [KeysId(0); RECENT_KEYS],
            key_count: 0,
            dictionary: Dictionary::default(),
            next_check: 0,
            charge: Charge::new(allowance),
            was_refused: false,
        }
    }

    pub fn allowance(&self) -> &Allowance {
        self.charge.payer()
    }

    /// The value that starts at a token.
    pub fn cell(&self, start: usize) -> Cell<'_> {
        match self.tokens[start] {
            Token::Missing => Cell::Missing,
            Token::Boolean(truth) => Cell::Boolean(truth),
            Token::Number(number) => super::types::number_or_missing(number),
            Token::Text(id) => Cell::Text(self.text(id)),
            Token::List { .. } | Token::Object { .. } => Cell::Tokens(start as u32),
        }
    }

    #[inline]
    pub fn push(&mut self, token: Token) {
        self.tokens.push(token);
    }

    #[cfg(feature = "arrow")]
    #[inline]
    pub fn push_text(&mut self, text: &str) {
        let id = self.text_id(text);
        self.push(Token::Text(id));
    }

    #[inline]
    pub fn text_id(&mut self, text: &str) -> TextId {
        self.text_id_within(text, 0..text.len())
    }

    /// The same for a part of a longer text, which is quicker.
    #[inline(always)]
    pub fn text_id_within(&mut self, source: &str, part: Range<usize>) -> TextId {
        let is_refused = part.len() > LONG_BYTES && !self.pay_for(&source[part.clone()]);
        TextId(self.dictionary.code(source, if is_refused { 0..0 } else { part }))
    }

    #[cold]
    fn pay_for(&mut self, text: &str) -> bool {
        self.was_refused |= !self.dictionary.has_long(text) && self.charge.add(text.len()).is_err();
        self.next_check = 0;
        !self.was_refused
    }

    #[inline]
    pub fn text(&self, TextId(id): TextId) -> &str {
        self.dictionary.texts.get(id)
    }

    pub fn text_count(&self) -> usize {
        self.dictionary.texts.len()
    }

    /// A distinct name for each of some keys.
    pub fn names(&self, KeysId(id): KeysId) -> Vec<String> {
        super::names::distinct(self.keys[id as usize].iter().map(|&name| self.text(name)))
    }

    #[inline]
    pub fn keys_id(&mut self, names: &[TextId]) -> KeysId {
        let place = names.iter().fold(0_usize, |sum, name| sum.wrapping_mul(31).wrapping_add(name.0 as usize + 1))
            % RECENT_KEYS;
        if self.keys.get(self.recent_keys[place].0 as usize).is_none_or(|known| known != names) {
            self.recent_keys[place] = self.look_up_keys(names);
        }
        self.recent_keys[place]
    }

    #[inline(never)]
    fn look_up_keys(&mut self, names: &[TextId]) -> KeysId {
        *self.keys_ids.entry_ref(names).or_insert_with(|| {
            self.key_count += names.len();
            self.keys.push(names.to_vec());
            KeysId(self.keys.len() as u32 - 1)
        })
    }

    #[cfg(feature = "arrow")]
    pub fn keys_named(&mut self, names: &[impl AsRef<str>]) -> KeysId {
        let names: Vec<TextId> = names.iter().map(|name| self.text_id(name.as_ref())).collect();
        self.keys_id(&names)
    }

    /// For parsers to call often: now and then it [settles](Self::settle).
    #[inline]
    pub fn check(&mut self, watch: Watch<'_>) -> Result<()> {
        if self.work() < self.next_check { Ok(()) } else { self.settle(watch) }
    }

    #[inline]
    fn work(&self) -> usize {
        self.tokens.len() + self.key_count + self.dictionary.texts.bytes() / 16
    }

    /// Pays for what has been added, and asks whether to go on.
    pub fn settle(&mut self, watch: Watch<'_>) -> Result<()> {
        if self.was_refused {
            return Err(Error::OutOfMemory.into());
        }
        self.next_check = self.work() + TOKENS_BETWEEN_CHECKS;
        let key_bytes = self.keys.len() * 96 + self.key_count * 8;
        self.charge.set(size_of_val(&*self.tokens) + self.dictionary.bytes() + key_bytes)?;
        watch()
    }
}
