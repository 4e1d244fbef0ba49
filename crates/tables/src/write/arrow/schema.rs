//! The narrowest Arrow type that holds a column.
//!
//! Invariant: a type only widens, and text holds anything. It nests at most [`MAX_DEPTH`] deep, which bounds the
//! recursion here, in `columns`, and in the libraries.

use super::super::Result;
use super::super::view::{View, Viewer};
use super::refused;
use crate::read::MAX_COLUMNS;
use arrow_schema::{DataType, Field, Fields};
use hashbrown::HashMap;

const MAX_DEPTH: usize = 24;

pub enum Type {
    Null,
    Boolean,
    Integer,
    Double,
    Text,
    List(Box<Type>),
    Struct(Members),
}

#[derive(Default)]
pub struct Members {
    pub types: Vec<(String, Type)>,
    pub indices: HashMap<String, usize>,
}

impl Members {
    pub fn fields(&self) -> Fields {
        self.types.iter().map(|(name, member)| member.field(name)).collect()
    }
}

impl Type {
    pub fn field(&self, name: &str) -> Field {
        let data_type = match self {
            Type::Null => DataType::Null,
            Type::Boolean => DataType::Boolean,
            Type::Integer => DataType::Int64,
            Type::Double => DataType::Float64,
            Type::Text => DataType::Utf8,
            Type::List(element) => DataType::List(element.element_field().into()),
            Type::Struct(members) => DataType::Struct(members.fields()),
        };
        Field::new(name, data_type, true)
    }

    pub fn element_field(&self) -> Field {
        self.field(Field::LIST_FIELD_DEFAULT_NAME)
    }

    pub fn widen(&mut self, viewer: &mut Viewer<'_>, cell: &View, depth: usize) -> Result<()> {
        match (&mut *self, cell) {
            (_, View::Missing) | (Type::Text, _) | (Type::Double, View::Number(_)) => {}
            (Type::Null | Type::Boolean, View::Boolean(_)) => *self = Type::Boolean,
            (Type::Null | Type::Integer, View::Number(number)) => {
                let is_integer = number.fract() == 0.0 && number.abs() < i64::MAX as f64;
                *self = if is_integer { Type::Integer } else { Type::Double };
            }
            (_, View::List(_) | View::Map(_) | View::Struct(..)) if depth >= MAX_DEPTH => {
                return Err(refused(format_args!("it is nested more than {MAX_DEPTH} deep; try JSON")));
            }
            (Type::Null, View::List(_) | View::Map(_)) => {
                *self = Type::List(Box::new(Type::Null));
                self.widen(viewer, cell, depth)?;
            }
            (Type::List(element), View::List(list)) => {
                for index in 0..viewer.len(list)? {
                    let cell = viewer.view_at(list, index)?;
                    element.widen(viewer, &cell, depth + 1)?;
                }
            }
            (Type::List(element), View::Map(entries)) => {
                for index in 0..viewer.len(entries)? {
                    let entry = viewer.entry_at(entries, index)?;
                    element.widen(viewer, &entry, depth + 1)?;
                }
            }
            // Parquet has no struct without fields.
            (Type::Null, View::Struct(_, fields)) if !fields.keys.is_empty() => {
                *self = Type::Struct(Members::default());
                self.widen(viewer, cell, depth)?;
            }
            (Type::Struct(members), View::Struct(frame, fields)) if members.types.len() <= MAX_COLUMNS => {
                for (key, field) in &fields.keys {
                    let index = *members.indices.entry_ref(key).or_insert_with(|| {
                        members.types.push((key.clone(), Type::Null));
                        members.types.len() - 1
                    });
                    let cell = viewer.view_at(frame, *field)?;
                    members.types[index].1.widen(viewer, &cell, depth + 1)?;
                }
            }
            _ => *self = Type::Text,
        }
        Ok(())
    }
}
