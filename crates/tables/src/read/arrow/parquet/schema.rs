//! What the library is asked to make of each of a Parquet file's columns.
//!
//! Where its own choice would lose something, the column is read as plain bytes and [marked](Mark): it wraps an INT96
//! outside the years 1677 to 2262, and drops an interval's months. Texts are read as bytes too, since it refuses a file
//! for one that is not UTF-8.

use crate::read::Result;
use crate::read::arrow::damaged;
use crate::read::arrow::texts::Mark;
use arrow_schema::{DataType, Field, FieldRef, Fields};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::Result as LibraryResult;
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, Type, TypePtr};
use std::ops::Range;
use std::sync::Arc;

const INT96_BYTES: i32 = 12;
const MAX_DECIMAL64_DIGITS: u8 = 18;

pub struct Schema {
    /// The types that the file gives its columns.
    pub declared: Fields,
    /// The columns as the library is told that they are stored, and what it is to make of them.
    pub stored: SchemaDescriptor,
    pub asked: Fields,
    /// For each field, its stored columns.
    pub leaves: Vec<Range<usize>>,
}

impl Schema {
    pub fn of(file: &FileMetaData) -> Result<Schema> {
        let (mut given, notes) = (file.schema_descr_ptr(), file.key_value_metadata());
        // Neither a faulty Arrow schema among the notes, nor one column's odd annotation, need stop the rest.
        let convert = |columns: &SchemaDescriptor| {
            parquet_to_arrow_schema(columns, notes).or_else(|_| parquet_to_arrow_schema(columns, None))
        };
        let declared = convert(&given).or_else(|_| {
            given = Arc::new(SchemaDescriptor::new(rewrite(&given.root_schema_ptr(), &without_odd_annotation)?));
            convert(&given)
        });
        let declared = declared.map_err(damaged)?.fields;
        let stored = SchemaDescriptor::new(rewrite(&given.root_schema_ptr(), &as_bytes_if_better).map_err(damaged)?);
        let (mut columns, mut asked, mut leaves) = (given.columns().iter(), Vec::new(), Vec::new());
        for field in &declared {
            let start = given.num_columns() - columns.len();
            asked.push(ask(field, &mut || columns.next().map(Arc::as_ref)));
            leaves.push(start..given.num_columns() - columns.len());
        }
        Ok(Schema { declared, stored, asked: asked.into(), leaves })
    }

    pub fn leaves_of(&self, fields: &[usize]) -> impl Iterator<Item = usize> {
        fields.iter().flat_map(|&field| self.leaves[field].clone())
    }
}

fn rewrite(node: &TypePtr, change_leaf: &impl Fn(&TypePtr) -> LibraryResult<TypePtr>) -> LibraryResult<TypePtr> {
    let Type::GroupType { basic_info, fields } = &**node else { return change_leaf(node) };
    let fields = fields.iter().map(|field| rewrite(field, change_leaf)).collect::<LibraryResult<_>>()?;
    Ok(Arc::new(Type::GroupType { basic_info: basic_info.clone(), fields }))
}

fn bare(leaf: &Type, physical: Physical, length: i32) -> LibraryResult<TypePtr> {
    let builder = Type::primitive_type_builder(leaf.name(), physical).with_length(length);
    builder.with_repetition(leaf.get_basic_info().repetition()).build().map(Arc::new)
}

fn without_odd_annotation(leaf: &TypePtr) -> LibraryResult<TypePtr> {
    let alone = Type::group_type_builder("").with_fields(vec![leaf.clone()]).build()?;
    match (parquet_to_arrow_schema(&SchemaDescriptor::new(Arc::new(alone)), None), &**leaf) {
        (Err(_), &Type::PrimitiveType { physical_type, type_length, .. }) => bare(leaf, physical_type, type_length),
        _ => Ok(leaf.clone()),
    }
}

/// An INT96 is stored just as twelve bytes are.
fn as_bytes_if_better(leaf: &TypePtr) -> LibraryResult<TypePtr> {
    match (leaf.get_physical_type(), leaf.get_basic_info().converted_type()) {
        (Physical::INT96, _) | (_, ConvertedType::INTERVAL) => bare(leaf, Physical::FIXED_LEN_BYTE_ARRAY, INT96_BYTES),
        (Physical::BYTE_ARRAY, ConvertedType::UTF8 | ConvertedType::JSON) => bare(leaf, Physical::BYTE_ARRAY, -1),
        _ => Ok(leaf.clone()),
    }
}

/// `next_column` gives the stored columns in order, which is that of the fields' leaves.
fn ask<'a>(field: &Field, next_column: &mut dyn FnMut() -> Option<&'a ColumnDescriptor>) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::List(element) => DataType::List(ask(element, next_column)),
        DataType::LargeList(element) => DataType::LargeList(ask(element, next_column)),
        // A missing list of a fixed size would be padded to that size.
        DataType::FixedSizeList(element, _) | DataType::ListView(element) | DataType::LargeListView(element) => {
            DataType::List(ask(element, next_column))
        }
        DataType::Map(entry, is_sorted) => DataType::Map(ask(entry, next_column), *is_sorted),
        DataType::Struct(members) => DataType::Struct(members.iter().map(|member| ask(member, next_column)).collect()),
        DataType::Dictionary(_, values) => return ask(&field.clone().with_data_type((**values).clone()), next_column),
        _ => return Arc::new(next_column().map_or_else(|| field.clone(), |column| ask_for_leaf(field, column))),
    };
    Arc::new(field.clone().with_data_type(data_type))
}

fn ask_for_leaf(field: &Field, column: &ColumnDescriptor) -> Field {
    let data_type = match (field.data_type(), column.physical_type()) {
        (DataType::Timestamp(_, Some(_)), Physical::INT96) => return Mark::Int96WithZone.put_on(field),
        (_, Physical::INT96) => return Mark::Int96.put_on(field),
        _ if column.converted_type() == ConvertedType::INTERVAL => return Mark::Interval.put_on(field),
        _ if column.logical_type_ref() == Some(&LogicalType::Uuid) => return Mark::Uuid.put_on(field),
        // Any other form has a copy of a dictionary's entry for each use of it.
        (DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View | DataType::Binary | DataType::LargeBinary, _) => {
            DataType::BinaryView
        }
        (&DataType::Decimal128(precision @ ..=MAX_DECIMAL64_DIGITS, scale), Physical::INT32 | Physical::INT64) => {
            DataType::Decimal64(precision, scale)
        }
        (other, _) => other.clone(),
    };
    field.clone().with_data_type(data_type)
}
