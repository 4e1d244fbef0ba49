//! Templates: how a set of values is built from scalars and pointers.
//!
//! Invariant: [`Template::join`] holds whatever either side holds, and a template can only widen a bounded number of
//! times, since depth, union width and each scalar's ladder are all finite.

use crate::{Shape, Symbol};
use smallvec::SmallVec;

/// How many symbols can stack in one null channel.
pub const CHANNEL_SYMBOLS: usize = 8;
const MAX_CHOICES: usize = 8;
/// A record nested deeper than this is buffered behind a pointer.
pub const MAX_DEPTH: usize = 5;
/// So is a nested record with more fields than this.
pub const MAX_NESTED_FIELDS: usize = 32;
/// How many nested records and fields of theirs one template melts. Records that share their parts can otherwise
/// unfold into a template far larger than they are.
pub const MAX_MELTED: usize = 512;
/// Whole numbers up to this magnitude are exact in a double.
pub const MAX_EXACT: i64 = 1 << 53;

/// Takes a nested record's share of what is left of [`MAX_MELTED`], if there is enough.
pub fn take_room(room: &mut usize, field_count: usize) -> bool {
    room.checked_sub(1 + field_count).inspect(|&left| *room = left).is_some()
}

/// The physical form of one field or column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Storage {
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    I64,
    F64,
    /// A whole [`Value`](crate::Value), which may hold a count.
    Word,
    /// Eight channel bytes and then eight 64-bit payloads, repeated.
    Blocked,
}

impl Storage {
    /// Bytes for each element.
    #[inline]
    pub const fn bytes(self) -> usize {
        match self {
            Storage::I8 | Storage::U8 => 1,
            Storage::I16 | Storage::U16 => 2,
            Storage::I32 | Storage::U32 => 4,
            Storage::I64 | Storage::F64 | Storage::Word => 8,
            Storage::Blocked => 9,
        }
    }

    /// The size of a column's block.
    #[inline]
    pub const fn column_bytes(self, capacity: usize) -> usize {
        match self {
            Storage::Blocked => capacity.next_multiple_of(8) * 9,
            _ => (capacity * self.bytes()).next_multiple_of(8),
        }
    }
}

/// A range of whole numbers and the narrowest storage for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IntRange {
    pub low: i64,
    pub high: i64,
    pub storage: Storage,
    /// The first of [`CHANNEL_SYMBOLS`] values that the storage has and the range leaves unused.
    pub channel: Option<i64>,
}

const fn rung(low: i64, high: i64, storage: Storage, channel: Option<i64>) -> IntRange {
    IntRange { low, high, storage, channel }
}

const I32_MIN: i64 = i32::MIN as i64;
const I32_MAX: i64 = i32::MAX as i64;

/// Each width first keeps its channel free, and gives it up only for a column with no symbols.
static LADDER: [IntRange; 10] = [
    rung(0, 127, Storage::I8, Some(-128)),
    rung(-120, 127, Storage::I8, Some(-128)),
    rung(0, 247, Storage::U8, Some(248)),
    rung(-128, 127, Storage::I8, None),
    rung(0, 255, Storage::U8, None),
    rung(-32760, 32767, Storage::I16, Some(-32768)),
    rung(-32768, 32767, Storage::I16, None),
    rung(I32_MIN + 8, I32_MAX, Storage::I32, Some(I32_MIN)),
    rung(I32_MIN, I32_MAX, Storage::I32, None),
    rung(-MAX_EXACT, MAX_EXACT, Storage::I64, Some(i64::MIN)),
];

/// The scalars that a slot holds besides symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    Int(&'static IntRange),
    /// Symbols are NaNs.
    Double,
    /// Has no slack, and so no symbols.
    Bits32,
    /// Has no slack; symbols go in an external channel.
    Bits64,
}

impl Payload {
    fn ints(low: i64, high: i64, needs_channel: bool) -> Payload {
        let fits =
            |rung: &&IntRange| rung.low <= low && high <= rung.high && (rung.channel.is_some() || !needs_channel);
        LADDER.iter().find(fits).map_or(Payload::Double, Payload::Int)
    }

    pub fn of_number(number: f64) -> Payload {
        let whole = number as i64;
        if whole as f64 == number { Payload::ints(whole, whole, false) } else { Payload::Double }
    }
}

/// Scalars and symbols that share one slot. A lone symbol needs no slot at all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scalar {
    pub payload: Option<Payload>,
    /// Sorted. More than [`CHANNEL_SYMBOLS`] of them, possible only with no payload, stand for every symbol.
    pub symbols: SmallVec<[Symbol; CHANNEL_SYMBOLS]>,
}

impl Scalar {
    pub fn holds_every_symbol(&self) -> bool {
        self.symbols.len() > CHANNEL_SYMBOLS
    }

    /// `None` for a constant.
    pub fn storage(&self) -> Option<Storage> {
        Some(match (self.payload, &self.symbols[..]) {
            (None, [_]) => return None,
            (None, [.., Symbol(..256)]) if !self.holds_every_symbol() => Storage::U8,
            (None, _) => Storage::U16,
            (Some(Payload::Int(range)), _) => range.storage,
            (Some(Payload::Double), _) => Storage::F64,
            (Some(Payload::Bits32), _) => Storage::U32,
            (Some(Payload::Bits64), []) => Storage::I64,
            (Some(Payload::Bits64), _) => Storage::Blocked,
        })
    }

    fn join(&self, other: &Scalar) -> Option<Scalar> {
        let mut symbols = self.symbols.clone();
        if !self.holds_every_symbol() {
            symbols.extend(other.symbols.iter().copied().filter(|symbol| !self.symbols.contains(symbol)));
            symbols.sort_unstable();
        }
        let has_symbols = !symbols.is_empty();
        let (Some(ours), Some(theirs)) = (self.payload.or(other.payload), other.payload.or(self.payload)) else {
            return Some(Scalar { payload: None, symbols });
        };
        let payload = match (ours, theirs) {
            _ if symbols.len() > CHANNEL_SYMBOLS => return None,
            (Payload::Int(a), Payload::Int(b)) => Payload::ints(a.low.min(b.low), a.high.max(b.high), has_symbols),
            (Payload::Int(_) | Payload::Double, Payload::Int(_) | Payload::Double) => Payload::Double,
            (Payload::Bits32, Payload::Bits32) if !has_symbols => Payload::Bits32,
            (Payload::Bits64, Payload::Bits64) => Payload::Bits64,
            _ => return None,
        };
        Some(Scalar { payload: Some(payload), symbols })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Template {
    /// Holds nothing.
    #[default]
    Empty,
    Scalar(Scalar),
    /// Holds anything, buffering what is not one word. Symbols are quasi-nulls.
    Word,
    /// Codes for texts and immediates, in a [coded](super::Coded) layout. No single value is stored in it.
    Coded(Storage),
    Compound(Shape, Box<[Template]>),
    /// At most one scalar, which comes first, and compounds in order of shape.
    Union(Box<[Template]>),
}

impl Template {
    pub fn payload(payload: Payload) -> Template {
        Template::Scalar(Scalar { payload: Some(payload), ..Scalar::default() })
    }

    pub fn symbol(symbol: Symbol) -> Template {
        Template::Scalar(Scalar { payload: None, symbols: [symbol].into_iter().collect() })
    }

    /// The same, with at least 32 bits for every whole number.
    pub fn with_wide_ints(&self) -> Template {
        let all = |parts: &[Template]| parts.iter().map(Template::with_wide_ints).collect();
        match self {
            Template::Scalar(scalar @ Scalar { payload: Some(Payload::Int(range)), .. })
                if range.storage.bytes() < 4 =>
            {
                Template::Scalar(Scalar { payload: Some(Payload::ints(0, I32_MAX, true)), ..scalar.clone() })
            }
            Template::Compound(shape, fields) => Template::Compound(*shape, all(fields)),
            Template::Union(choices) => Template::Union(all(choices)),
            other => other.clone(),
        }
    }

    /// The symbols and the record of a union that has no other choices.
    pub fn as_nullable(&self) -> Option<(&Scalar, &Template)> {
        match self.choices() {
            [Template::Scalar(scalar), record] if scalar.payload.is_none() && !scalar.holds_every_symbol() => {
                Some((scalar, record))
            }
            _ => None,
        }
    }

    fn choices(&self) -> &[Template] {
        match self {
            Template::Union(choices) => choices,
            _ => std::slice::from_ref(self),
        }
    }

    fn shape(&self) -> Option<Shape> {
        match self {
            Template::Compound(shape, _) => Some(*shape),
            _ => None,
        }
    }

    /// The narrowest template that holds what both hold.
    pub fn join(&self, other: &Template) -> Template {
        self.join_within(other, true)
    }

    /// A union inside a union is buffered, unless it is only nullable: a tree of mixed nodes would otherwise unfold.
    fn join_within(&self, other: &Template, may_branch: bool) -> Template {
        match (self, other) {
            (Template::Word | Template::Coded(_), _) | (_, Template::Word | Template::Coded(_)) => Template::Word,
            (Template::Empty, only) | (only, Template::Empty) => only.clone(),
            (Template::Scalar(a), Template::Scalar(b)) => a.join(b).map_or(Template::Word, Template::Scalar),
            (Template::Compound(shape, a), Template::Compound(same, b)) if shape == same => {
                Template::Compound(*shape, a.iter().zip(b).map(|(a, b)| a.join_within(b, may_branch)).collect())
            }
            _ => {
                let mut choices = self.choices().to_vec();
                for choice in other.choices() {
                    match choices.binary_search_by_key(&choice.shape(), Template::shape) {
                        Ok(index) => choices[index] = choices[index].join_within(choice, false),
                        Err(index) => choices.insert(index, choice.clone()),
                    }
                }
                let is_flat = choices.len() <= MAX_CHOICES && !choices.contains(&Template::Word);
                let union = Template::Union(choices.into());
                if is_flat && (may_branch || union.as_nullable().is_some()) { union } else { Template::Word }
            }
        }
    }

    pub fn has_words(&self) -> bool {
        match self {
            Template::Empty | Template::Scalar(_) => false,
            Template::Word | Template::Coded(_) => true,
            Template::Compound(_, parts) | Template::Union(parts) => parts.iter().any(Template::has_words),
        }
    }

    /// Whether each field is one slot. A union's tag and slots must agree, and so must a payload and its external
    /// null channel.
    pub(crate) fn can_be_read_piecemeal(&self) -> bool {
        match self {
            Template::Union(_) | Template::Coded(_) => false,
            Template::Scalar(scalar) => scalar.storage() != Some(Storage::Blocked),
            Template::Compound(_, fields) => fields.iter().all(Template::can_be_read_piecemeal),
            Template::Empty | Template::Word => true,
        }
    }

    /// How many nodes it has.
    pub(crate) fn size(&self) -> usize {
        match self {
            Template::Compound(_, parts) | Template::Union(parts) => {
                1 + parts.iter().map(Template::size).sum::<usize>()
            }
            _ => 1,
        }
    }

    /// Buffers the nested records that go beyond [`MAX_MELTED`], taking them in order.
    pub(crate) fn bounded(mut self) -> Template {
        self.bound(false, &mut { MAX_MELTED });
        self
    }

    fn bound(&mut self, is_nested: bool, room: &mut usize) {
        let fits = match self {
            Template::Compound(_, fields) => {
                let fits = !is_nested || take_room(room, fields.len());
                fields.iter_mut().filter(|_| fits).for_each(|field| field.bound(true, room));
                fits
            }
            Template::Union(choices) => {
                choices.iter_mut().for_each(|choice| choice.bound(is_nested, room));
                !choices.contains(&Template::Word)
            }
            _ => true,
        };
        if !fits {
            *self = Template::Word;
        }
    }
}
