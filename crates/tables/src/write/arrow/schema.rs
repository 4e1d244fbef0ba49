//! The Arrow type of each column: the one that an input gave it, if that still holds every cell, or else the narrowest.
//!
//! Invariant: a form only widens, and text holds anything. It nests at most [`MAX_DEPTH`] deep, which bounds the
//! recursion here, in `arrays`, and in the libraries.

use super::fixed::{Fixed, whole};
use super::nested::{skip, take_key};
use super::refused;
use crate::read::MAX_COLUMNS;
use crate::write::Result;
use crate::write::cells::{Cells, Content, Token, Tokens};
use crate::write::grid::Survey;
use arrow_schema::{DataType, Field, Fields, TimeUnit};
use hashbrown::HashMap;

const MAX_DEPTH: usize = 24;

pub struct Types {
    hints: HashMap<String, Vec<DataType>>,
    /// By the header's numbers.
    columns: Vec<Option<Type>>,
}

impl Types {
    pub fn new(given: &[(String, DataType)], is_for_parquet: bool) -> Types {
        let mut hints = HashMap::<String, Vec<DataType>>::new();
        for (name, data_type) in given {
            hints.entry_ref(name.as_str()).or_default().push(writable(data_type, is_for_parquet, 0));
        }
        Types { hints, columns: Vec::new() }
    }

    fn type_of(&mut self, column: usize, name: &str) -> &mut Type {
        if column >= self.columns.len() {
            self.columns.resize_with(column + 1, || None);
        }
        self.columns[column].get_or_insert_with(|| Type::new(self.hints.get(name).cloned().unwrap_or_default()))
    }

    pub fn field(&mut self, column: usize, name: &str) -> Field {
        self.type_of(column, name).field(name)
    }
}

impl Survey for Types {
    fn max_depth(&self) -> usize {
        MAX_DEPTH
    }

    fn wants(&self, column: usize) -> bool {
        !self.columns.get(column).and_then(Option::as_ref).is_some_and(Type::holds_anything)
    }

    fn admit(&mut self, column: usize, name: &str, cells: &Cells) -> Result<()> {
        let (column, mut tokens) = (self.type_of(column, name), cells.tokens());
        match cells.content() {
            _ if column.holds_anything() => {}
            Content::Texts => cells.texts().for_each(|text| column.admit_text(text)),
            Content::Numbers => column.admit_numbers(cells),
            Content::Mixed => {
                while let Some(token) = tokens.next() {
                    column.admit(token, &mut tokens)?;
                }
            }
        }
        Ok(())
    }
}

/// The nearest type to an input's among those that are written. `Null` says nothing.
fn writable(given: &DataType, is_for_parquet: bool, depth: usize) -> DataType {
    let inner = |field: &Field| writable(field.data_type(), is_for_parquet, depth + 1);
    match given {
        DataType::Dictionary(_, values) => writable(values, is_for_parquet, depth),
        DataType::RunEndEncoded(_, values) => writable(values.data_type(), is_for_parquet, depth),
        _ if given.is_nested() && depth >= MAX_DEPTH => DataType::Null,
        DataType::List(element)
        | DataType::LargeList(element)
        | DataType::ListView(element)
        | DataType::LargeListView(element)
        | DataType::FixedSizeList(element, _)
        | DataType::Map(element, _) => DataType::new_list(inner(element), true),
        DataType::Struct(fields) if !fields.is_empty() => {
            DataType::Struct(fields.iter().map(|field| Field::new(field.name(), inner(field), true)).collect())
        }
        DataType::Boolean => DataType::Boolean,
        DataType::Float16 => DataType::Float32,
        // Parquet has none of these.
        DataType::Date64 if is_for_parquet => DataType::Date32,
        DataType::Time32(_) if is_for_parquet => DataType::Time32(TimeUnit::Millisecond),
        DataType::Timestamp(TimeUnit::Second, zone) if is_for_parquet => {
            DataType::Timestamp(TimeUnit::Millisecond, zone.clone())
        }
        _ if Fixed::of(given).is_some() => given.clone(),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => DataType::Utf8,
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
            DataType::Utf8
        }
        _ => DataType::Null,
    }
}

struct Type {
    form: Form,
    /// What the inputs have in this place.
    hints: Vec<DataType>,
    /// Those of them that are of a fixed width and have held every cell so far.
    fitting: Vec<(Fixed, DataType)>,
}

enum Form {
    Null,
    Boolean,
    Integer,
    Double,
    Text,
    List(Box<Type>),
    Struct(Members),
}

#[derive(Default)]
struct Members {
    types: Vec<(String, Type)>,
    indices: HashMap<String, usize>,
}

impl Type {
    fn new(hints: Vec<DataType>) -> Type {
        // What one input has as text stays text, even if another's column of that name could hold it.
        let candidates = hints.iter().filter(|_| !hints.contains(&DataType::Utf8));
        let fitting = candidates.filter_map(|hint| Some((Fixed::of(hint)?, hint.clone()))).collect();
        Type { form: Form::Null, hints, fitting }
    }

    fn holds_anything(&self) -> bool {
        matches!(self.form, Form::Text) && self.fitting.is_empty()
    }

    fn field(&self, name: &str) -> Field {
        let data_type = match (&self.form, self.fitting.first()) {
            (Form::Null, _) => self.hints.first().cloned().unwrap_or(DataType::Null),
            (_, Some((_, kept))) => kept.clone(),
            (Form::Boolean, _) => DataType::Boolean,
            (Form::Integer, _) => DataType::Int64,
            (Form::Double, _) => DataType::Float64,
            (Form::List(element), _) => DataType::List(element.field(Field::LIST_FIELD_DEFAULT_NAME).into()),
            // Parquet has no struct without fields.
            (Form::Struct(members), _) if !members.types.is_empty() => {
                let mut fields: Vec<Field> = members.types.iter().map(|(name, member)| member.field(name)).collect();
                if let Some(given) = hinted_members(&self.hints).next() {
                    fields.sort_by_cached_key(|field| given.find(field.name()).map_or(usize::MAX, |(place, _)| place));
                }
                DataType::Struct(fields.into())
            }
            (Form::Text | Form::Struct(_), _) => DataType::Utf8,
        };
        Field::new(name, data_type, true)
    }

    fn admit_numbers(&mut self, cells: &Cells) {
        if let Some((least, greatest, are_whole)) =
            summary(cells).filter(|_| self.fitting.iter().all(|(fixed, _)| fixed.takes_ranges()))
        {
            return [least, greatest]
                .into_iter()
                .chain((!are_whole).then_some(0.5))
                .for_each(|it| self.admit_number(it));
        }
        cells.numbers().filter(|number| !number.is_nan()).for_each(|number| self.admit_number(number));
    }

    #[inline]
    fn admit_number(&mut self, number: f64) {
        if self.fitting.iter().any(|(fixed, _)| fixed.of_number(number).is_none()) {
            self.fitting.retain(|(fixed, _)| fixed.of_number(number).is_some());
        }
        match self.form {
            Form::Double | Form::Text => {}
            Form::Integer if whole(number).is_some() => {}
            Form::Null if whole(number).is_some() => self.form = Form::Integer,
            Form::Null | Form::Integer => self.form = Form::Double,
            _ => self.form = Form::Text,
        }
    }

    fn admit_text(&mut self, text: &str) {
        self.fitting.retain(|(fixed, _)| fixed.of_text(text).is_some());
        self.form = Form::Text;
    }

    /// Takes the whole of the value that starts with `token`.
    fn admit(&mut self, token: Token, tokens: &mut Tokens<'_>) -> Result<()> {
        if !matches!(token, Token::Missing | Token::Number(_) | Token::Text(_)) {
            self.fitting.clear();
        }
        match (&mut self.form, token) {
            (_, Token::Missing) => {}
            (_, Token::Number(number)) => self.admit_number(number),
            (_, Token::Text(code)) => self.admit_text(tokens.cells.text(code)),
            (Form::Text, _) => skip(token, tokens),
            (_, Token::Json(_)) => {
                return Err(refused(format_args!("it is nested more than {MAX_DEPTH} deep; try JSON")));
            }
            (Form::Null | Form::Boolean, Token::Boolean(_)) => self.form = Form::Boolean,
            (Form::Null, Token::List(_) | Token::Map(_)) => {
                let hints = self.hints.iter().filter_map(|hint| match hint {
                    DataType::List(element) => Some(element.data_type().clone()),
                    _ => None,
                });
                self.form = Form::List(Box::new(Type::new(hints.collect())));
                self.admit(token, tokens)?;
            }
            (Form::List(element), Token::List(count) | Token::Map(count)) => {
                (0..count).try_for_each(|_| element.admit(tokens.take_one(), tokens))?;
            }
            (Form::Null, Token::Struct(_)) => {
                self.form = Form::Struct(Members::default());
                self.admit(token, tokens)?;
            }
            (Form::Struct(Members { types, indices }), Token::Struct(count)) if types.len() <= MAX_COLUMNS => {
                for _ in 0..count {
                    let key = take_key(tokens);
                    let index = *indices.entry_ref(key).or_insert_with(|| {
                        let given = hinted_members(&self.hints).filter_map(|members| members.find(key));
                        types.push((key.to_owned(), Type::new(given.map(|(_, it)| it.data_type().clone()).collect())));
                        types.len() - 1
                    });
                    types[index].1.admit(tokens.take_one(), tokens)?;
                }
            }
            _ => {
                self.form = Form::Text;
                skip(token, tokens);
            }
        }
        Ok(())
    }
}

/// The least and the greatest of a column's numbers, and whether all are whole. `None` if there are none, or huge ones.
fn summary(cells: &Cells) -> Option<(f64, f64, bool)> {
    const HUGE: f64 = (1_u64 << 51) as f64;
    let (mut least, mut greatest, mut has_fraction) = (f64::INFINITY, f64::NEG_INFINITY, false);
    // NaN fails each comparison. The sum is too large to have a fraction, and so rounds, with no branch.
    for number in cells.numbers() {
        least = if number < least { number } else { least };
        greatest = if number > greatest { number } else { greatest };
        has_fraction |= (number + 3.0 * HUGE - 3.0 * HUGE - number).abs() > 0.0;
    }
    (-HUGE < least && least <= greatest && greatest < HUGE).then_some((least, greatest, !has_fraction))
}

fn hinted_members(hints: &[DataType]) -> impl Iterator<Item = &Fields> {
    hints.iter().filter_map(|hint| if let DataType::Struct(members) = hint { Some(members) } else { None })
}
