//! Parquet and Arrow as other writers make them, and the types that pass through.

use crate::arrow::{ipc_stream, parquet, typed_batch};
use crate::support::*;
use arrow_array::types::*;
use arrow_array::*;
use arrow_ipc::writer::{IpcWriteOptions, StreamWriter};
use arrow_schema::{DataType, Field, TimeUnit, UnionFields};
use parquet::basic::Compression;
use parquet::data_type::{DataType as StoredType, FixedLenByteArrayType, Int96, Int96Type};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};
use parquet::file::writer::SerializedFileWriter;
use retroframe_tables::{Format, ReadOptions, WriteOptions, to_record_batch};
use retroframe_vm::Options;
use std::sync::Arc;

fn one(array: impl Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([("a", Arc::new(array) as ArrayRef)]).unwrap()
}

/// A Parquet file of one column that Arrow's writer would not make.
fn stored<T: StoredType>(column: &str, values: &[T::T]) -> Vec<u8> {
    let schema = parquet::schema::parser::parse_message_type(&format!("message m {{ required {column}; }}")).unwrap();
    let mut file = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Default::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, None, None).unwrap();
    column.close().and_then(|()| group.close()).unwrap();
    file.into_inner().unwrap()
}

fn plain_numbers() -> Vec<u8> {
    let properties = WriterProperties::builder().set_statistics_enabled(EnabledStatistics::None);
    parquet(&one(Int64Array::from(vec![1000, 2000])), properties.set_dictionary_enabled(false))
}

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
    [&bytes[..at], new, &bytes[at + old.len()..]].concat()
}

fn with_changed_footer(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (front, tail) = bytes.split_last_chunk::<8>().unwrap();
    let (data, footer) = front.split_at(front.len() - u32::from_le_bytes(*tail.first_chunk().unwrap()) as usize);
    let footer = replaced(footer, old, new);
    [data, &footer, &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
}

/// The rows that a program makes of a file, with the file's types as hints.
fn passed_through(bytes: Vec<u8>, code: &str) -> RecordBatch {
    with_machine(code, Options::default(), |machine| {
        let table = load(machine, &file("t", bytes), &Default::default()).unwrap();
        let (columns_when_empty, column_order, column_types) = (table.columns.clone(), table.columns, table.types);
        let options = WriteOptions { column_order, column_types, columns_when_empty, ..Default::default() };
        let result = machine.run(vec![table.value]).unwrap();
        let written = bytes_of(machine, result.clone(), Format::Parquet, &options).unwrap();
        let expected = bytes_of(machine, result.clone(), Format::JsonLines, &options).unwrap();
        assert_eq!(run(&file("t", written), "rows", Format::JsonLines).unwrap().as_bytes(), expected);
        to_record_batch(machine, result, &options).unwrap()
    })
}

#[test]
fn a_whole_number_beyond_what_doubles_count_to_is_text() {
    let ids = one(Int64Array::from(vec![Some(1 << 60), Some(-(1 << 53)), None, Some(i32::MIN.into())]));
    let expected = r#"{"a":"1152921504606846976"} {"a":-9007199254740992} {"a":null} {"a":-2147483648}"#;
    assert_eq!(rows("t", parquet(&ids, WriterProperties::builder())), expected);
    let round = one(Decimal128Array::from(vec![10_i128.pow(18), 5]).with_precision_and_scale(38, 0).unwrap());
    assert_eq!(rows("t", ipc_stream(&round, None)), r#"{"a":"1000000000000000000"} {"a":5}"#);
    assert_eq!(rows("t", ipc_stream(&one(Int32Array::from(vec![i32::MIN])), None)), r#"{"a":-2147483648}"#);
}

#[test]
fn no_date_is_too_far_away() {
    let int96 = |day: u32, nanoseconds: u32| Int96::from(vec![nanoseconds, 0, day]);
    let bytes = stored::<Int96Type>("int96 a", &[int96(5_373_484, 0), int96(1_721_426, 1)]);
    assert_eq!(rows("t", bytes), r#"{"a":"9999-12-31T00:00:00"} {"a":"0001-01-01T00:00:00.000000001"}"#);
    let ends = ipc_stream(&one(Date32Array::from(vec![i32::MAX, -719_529])), None);
    assert_eq!(rows("t", &ends), r#"{"a":"+5881580-07-11"} {"a":"-0001-12-31"}"#);
    assert_eq!(passed_through(ends, "rows").column(0).data_type(), &DataType::Date32);
}

#[test]
fn every_kind_of_column_has_values() {
    let bytes = |column, bytes: Vec<u8>| stored::<FixedLenByteArrayType>(column, &[bytes.into()]);
    let uuid = bytes("fixed_len_byte_array(16) a (UUID)", (0..16).collect());
    assert_eq!(rows("t", uuid), r#"{"a":"00010203-0405-0607-0809-0a0b0c0d0e0f"}"#);
    let texts = stored::<parquet::data_type::ByteArrayType>("binary a (STRING)", &[vec![0xff].into(), "é".into()]);
    assert_eq!(rows("t", texts), r#"{"a":"0xff"} {"a":"é"}"#);
    let interval = bytes("fixed_len_byte_array(12) a (INTERVAL)", [14, 2, 1500].map(u32::to_le_bytes).concat());
    let expected = r#"{"a":{"days":2,"months":14,"seconds":1.5}}"#;
    assert_eq!(rows("t", interval), expected);
    let interval = IntervalMonthDayNanoArray::from(vec![IntervalMonthDayNano::new(14, 2, 1_500_000_000)]);
    assert_eq!(rows("t", ipc_stream(&one(interval), None)), expected);

    let fields = [Field::new("n", DataType::Int32, true), Field::new("s", DataType::Utf8, true)];
    let members: Vec<ArrayRef> = vec![Arc::new(Int32Array::from(vec![7])), Arc::new(StringArray::from(vec!["x"]))];
    let fields = UnionFields::try_new([3, 5], fields).unwrap();
    let union = UnionArray::try_new(fields, vec![5, 3].into(), Some(vec![0, 0].into()), members).unwrap();
    assert_eq!(rows("t", ipc_stream(&one(union), None)), r#"{"a":"x"} {"a":7}"#);
}

#[test]
fn a_footer_may_have_fields_that_are_not_known() {
    // After the column's name: a list, a map and a set, and then the scale as a string.
    let odd: [&[u8]; 4] =
        [b"\x09\xc8\x01\x15\x02", b"\x0b\xc8\x01\x01\x85\x01k\x02", b"\x0a\xc8\x01\x21\x01\x02", b"\x08\x0e\x01s"];
    for field in odd {
        let bytes = with_changed_footer(&plain_numbers(), b"\x01a\x00", &[b"\x01a", field, b"\x00"].concat());
        assert_eq!(rows("t", bytes), r#"{"a":1000} {"a":2000}"#);
    }
}

#[test]
fn a_pages_checksum_is_checked() {
    let mut checksum = flate2::Crc::new();
    checksum.update(&[1000, 2000].map(i64::to_le_bytes).concat());
    let zigzag = u64::from((checksum.sum() << 1) ^ ((checksum.sum() as i32 >> 31) as u32));
    let varint = [0, 7, 14, 21, 28].map(|shift| (zigzag >> shift) as u8 & 0x7f | if shift < 28 { 0x80 } else { 0 });
    // The checksum follows the page's two sizes. That takes the page a little past the end that the footer gives.
    let summed =
        replaced(&plain_numbers(), b"\x15\x20\x15\x20\x2c", &[b"\x15\x20\x15\x20\x15", &varint[..], b"\x1c"].concat());
    assert_eq!(rows("t", &summed), r#"{"a":1000} {"a":2000}"#);
    assert_mentions(&error("t", replaced(&summed, &2000_i64.to_le_bytes(), &2001_i64.to_le_bytes())), &["checksum"]);
}

#[test]
fn brotli_is_read_within_the_limit() {
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        let brotli = || WriterProperties::builder().set_compression(Compression::BROTLI(Default::default()));
        let texts = |length| one(StringArray::from(vec![Some("x".repeat(length)), None]));
        let source = |length| file("t", parquet(&texts(length), brotli().set_writer_version(version)));
        assert_eq!(run(&source(5000), "size(rows[1].a)", Format::Text).unwrap(), "5000\n");
        assert_eq!(load_within(1 << 20, &source(4 << 20)), Some(retroframe_vm::Limit::Memory));
    }
}

#[test]
fn streams_may_be_old_or_follow_each_other() {
    let batch = one(Int32Array::from(vec![1]));
    let options = IpcWriteOptions::try_new(8, true, arrow_ipc::MetadataVersion::V4).unwrap();
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    assert_eq!(rows("t", writer.into_inner().unwrap()), r#"{"a":1}"#);
    assert_eq!(rows("t", ipc_stream(&batch, None).repeat(2)), r#"{"a":1} {"a":1}"#);
    for rest in [ipc_stream(&typed_batch(), None), b"\n".to_vec()] {
        let source = file("t", [ipc_stream(&batch, None), rest].concat());
        let outcome =
            with_machine("rows", Options::default(), |machine| read_once(machine, &source, &Default::default()));
        assert_eq!(outcome.rows.unwrap(), r#"{"a":1}"#);
        assert_mentions(&outcome.warnings[0], &["has not been read"]);
    }
}

#[test]
fn a_column_that_passes_through_keeps_its_type() {
    let days = ListArray::from_iter_primitive::<Date32Type, _, _>([Some([Some(3), None]), None]);
    let wide = Decimal128Array::from(vec![1_234_560_000_000_000_000_000, 1]).with_precision_and_scale(38, 18).unwrap();
    let more: [(&str, ArrayRef); 7] = [
        ("days", Arc::new(days)),
        ("wide", Arc::new(wide)),
        ("whole", Arc::new(Float64Array::from(vec![1.0, 2.0]))),
        ("single", Arc::new(Float32Array::from(vec![0.1, 2.0]))),
        ("time", Arc::new(Time64MicrosecondArray::from(vec![1, 86_400_000_000]))),
        ("span", Arc::new(DurationMillisecondArray::from(vec![1500, -1]))),
        ("none", Arc::new(Int16Array::from(vec![None, None]))),
    ];
    let typed = typed_batch();
    let kept = ["long", "huge", "day", "at", "cost"].map(|name| (name, typed.column_by_name(name).unwrap().clone()));
    let batch =
        RecordBatch::try_from_iter_with_nullable(kept.into_iter().chain(more).map(|(a, b)| (a, b, true))).unwrap();
    for bytes in [parquet(&batch, WriterProperties::builder()), ipc_stream(&batch, None)] {
        assert_eq!(passed_through(bytes.clone(), "rows"), batch);
        assert_eq!(passed_through(bytes, "rows | filter(_ -> False)"), batch.slice(0, 0));
    }
}

#[test]
fn a_type_is_not_kept_at_the_cost_of_a_cell() {
    let code = r#"rows | r -> {long: "7", day: "2024-1-5", at: "1970-01-01T00:00:00.0001Z", cost: 0.125, huge: -1}"#;
    let batch = passed_through(ipc_stream(&typed_batch(), None), code);
    let types: Vec<_> = batch.columns().iter().map(|column| column.data_type().clone()).collect();
    assert_eq!(types, [DataType::Utf8, DataType::Int64, DataType::Utf8, DataType::Utf8, DataType::Float64]);

    let far = stored::<Int96Type>("int96 a", &[Int96::from(vec![0, 0, 5_373_484])]);
    assert_eq!(passed_through(far, "rows").column(0).data_type(), &DataType::Timestamp(TimeUnit::Microsecond, None));
}

#[test]
fn one_cell_among_many_decides_a_columns_type() {
    let small = || ipc_stream(&one(Int16Array::from(vec![1])), None);
    for (odd, expected) in [
        ("None", DataType::Int16),
        ("-40000", DataType::Int64),
        ("7.5", DataType::Float64),
        ("2 ** 53", DataType::Int64),
        ("2 ** 60", DataType::Float64),
        ("True", DataType::Utf8),
    ] {
        let code = format!("1..20 | (i -> {{a: i == 9 ? {odd} : i}}) | save");
        let batch = with_machine(&code, Options::default(), |machine| {
            let column_types = load(machine, &file("t", small()), &Default::default()).unwrap().types;
            let result = machine.run(vec![Default::default()]).unwrap();
            to_record_batch(machine, result, &WriteOptions { column_types, ..Default::default() }).unwrap()
        });
        assert_eq!(batch.column(0).data_type(), &expected, "{odd}");
    }
}

#[test]
fn what_one_input_has_as_text_stays_text() {
    let batch = with_machine("[{a: \"12345678901234567\"}]", Options::default(), |machine| {
        let column_types = [DataType::Int64, DataType::Utf8].map(|given| ("a".to_owned(), given)).into();
        let result = machine.run(vec![Default::default()]).unwrap();
        to_record_batch(machine, result, &WriteOptions { column_types, ..Default::default() }).unwrap()
    });
    assert_eq!(batch.column(0).data_type(), &DataType::Utf8);
}

#[test]
fn a_struct_that_is_empty_at_first_is_still_a_struct() {
    let written = crate::arrow::converted("{\"m\":{},\"e\":{}}\n{\"m\":{\"a\":1}}\n", Format::Parquet).unwrap();
    assert_eq!(rows("t", written), r#"{"m":{"a":null},"e":"{}"} {"m":{"a":1},"e":null}"#);
}

#[test]
fn threads_row_groups_and_dictionaries_change_no_value() {
    const ROWS: i32 = 5000;
    let text = |spell: fn(i32) -> Option<String>| Arc::new((0..ROWS).map(spell).collect::<StringArray>()) as ArrayRef;
    let days = Arc::new(Date32Array::from_iter_values((0..ROWS).map(|row| row % 1500))) as ArrayRef;
    let field = Field::new("day", DataType::Date32, true);
    let nested = StructArray::new(vec![field].into(), vec![days], Some((0..ROWS).map(|row| row % 3 > 0).collect()));
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>((0..ROWS).map(|row| Some([Some(row)])));
    let batch = RecordBatch::try_from_iter([
        ("few", text(|row| (row % 5 > 0).then(|| format!("k{}", (row + row / 900) % 7)))),
        ("all", text(|row| Some(format!("a text of its own, {row}")))),
        ("nested", Arc::new(nested)),
        ("list", Arc::new(lists)),
    ]);
    let batch = batch.unwrap();
    let expected = run(&file("t", ipc_stream(&batch, None)), "rows", Format::JsonLines).unwrap();
    let last = r#"{"few":"k6","all":"a text of its own, 4999","nested":{"day":"1971-05-15"},"list":[4999]}"#;
    assert_eq!(expected.lines().last(), Some(last));
    for (dictionary_bytes, threads) in [(1 << 20, 1), (1 << 20, 3), (2000, 2)] {
        let properties = WriterProperties::builder().set_max_row_group_row_count(Some(900)).set_write_batch_size(100);
        let source = file("t", parquet(&batch, properties.set_dictionary_page_size_limit(dictionary_bytes)));
        let options = ReadOptions { threads, ..Default::default() };
        let outcome = with_machine("rows", Options::default(), |machine| read_once(machine, &source, &options));
        assert!(outcome.rows.unwrap() == expected.trim_end().replace('\n', " "));
        assert_eq!(run_streamed(&source, "rows | -> #.list | take(1)", &options, Options::default()).unwrap(), "[[0]]");
    }
}

#[test]
fn a_column_that_is_not_wanted_is_not_decoded() {
    let long = Arc::new(StringArray::from(vec!["x".repeat(4 << 20)])) as ArrayRef;
    let batch = RecordBatch::try_from_iter([("long", long), ("n", Arc::new(Int32Array::from(vec![7])))]).unwrap();
    let source = file("t", parquet(&batch, WriterProperties::builder()));
    for (wanted, expected) in [("n", "[{n: 7}]"), ("other", "[{}]")] {
        let options = ReadOptions { projection: Some([wanted.to_owned()].into()), ..Default::default() };
        let limits = Options { max_memory_bytes: 1 << 20, ..Options::default() };
        assert_eq!(run_streamed(&source, "rows", &options, limits).unwrap(), expected);
        let stream = file("t", ipc_stream(&batch, None));
        assert_eq!(run_streamed(&stream, "rows", &options, Options::default()).unwrap(), expected);
    }
}
