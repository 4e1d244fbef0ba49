//! Parquet, Arrow IPC and record batches.

use crate::support::*;
use arrow_array::types::Int8Type;
use arrow_array::*;
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{IpcWriteOptions, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use retroframe_tables::{Error, Format, Source, WriteOptions, from_record_batch, to_record_batch};
use retroframe_vm::Options;
use std::io::Cursor;
use std::sync::Arc;

pub const LINES: &str = concat!(
    r#"{"z":1,"f":0.5,"t":"é","ok":true,"none":null,"list":[[1,null],[]],"point":{"x":1,"y":["a"]}}"#,
    "\n",
    r#"{"z":null,"f":2,"t":null,"ok":null,"none":null,"list":null,"point":null}"#,
);

pub fn converted(text: &str, format: Format) -> Result<Vec<u8>, Error> {
    with_machine("rows", Options::default(), |machine| {
        let table = load(machine, &file("t.jsonl", text), &Default::default())?;
        bytes_of(machine, table.value, format, &WriteOptions { column_order: table.columns, ..Default::default() })
    })
}

#[test]
fn what_is_written_reads_back() {
    for format in [Format::Parquet, Format::Arrow] {
        let bytes = converted(LINES, format).unwrap();
        assert_eq!(rows("t", &bytes), LINES.replace('\n', " "));
        assert_eq!(run(&Source::reader("pipe", Cursor::new(bytes)), "size(rows)", Format::Text).unwrap(), "2\n");
        assert_eq!(
            rows("t", converted("{\"a\":1}\n{\"a\":\"x\"}\n{\"a\":[2]}", format).unwrap()),
            r#"{"a":"1"} {"a":"x"} {"a":"[2]"}"#
        );
    }
}

#[test]
fn long_tables_span_batches() {
    let text: String =
        (0..100_000).map(|row| format!("{{\"n\":{row},\"t\":\"some text to fill a batch\"}}\n")).collect();
    for format in [Format::Parquet, Format::Arrow] {
        let source = file("t", converted(&text, format).unwrap());
        assert_eq!(run(&source, "rows | r -> r.n | sum", Format::Text).unwrap(), "4999950000\n");
    }
}

pub fn typed_batch() -> RecordBatch {
    let columns: [(&str, ArrayRef); 7] = [
        ("long", Arc::new(Int64Array::from(vec![1 << 53, (1 << 53) + 1]))),
        ("huge", Arc::new(UInt64Array::from(vec![Some(u64::MAX), None]))),
        ("nan", Arc::new(Float64Array::from(vec![f64::from_bits(0xffff_ffff_0000_0001), -0.0]))),
        ("code", Arc::new([None, Some("a")].into_iter().collect::<DictionaryArray<Int8Type>>())),
        ("day", Arc::new(Date32Array::from(vec![19_000, -1]))),
        ("at", Arc::new(TimestampMillisecondArray::from(vec![0, 1500]).with_timezone("+01:00"))),
        (
            "cost",
            Arc::new(
                Decimal128Array::from(vec![150, 123_456_789_012_345_678]).with_precision_and_scale(20, 2).unwrap(),
            ),
        ),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

const TYPED_ROWS: &str = concat!(
    r#"{"long":9007199254740992,"huge":"18446744073709551615","nan":null,"code":null,"day":"2022-01-08","#,
    r#""at":"1970-01-01T00:00:00Z","cost":1.5} "#,
    r#"{"long":"9007199254740993","huge":null,"nan":0,"code":"a","day":"1969-12-31","#,
    r#""at":"1970-01-01T00:00:01.500Z","cost":"1234567890123456.78"}"#,
);

pub fn ipc_stream(batch: &RecordBatch, compression: Option<CompressionType>) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(compression).unwrap();
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

pub fn parquet(batch: &RecordBatch, properties: WriterPropertiesBuilder) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn arrows_types_lose_nothing() {
    assert_eq!(rows("t", ipc_stream(&typed_batch(), Some(CompressionType::LZ4_FRAME))), TYPED_ROWS);
    assert_eq!(rows("t", parquet(&typed_batch(), WriterProperties::builder())), TYPED_ROWS);
}

#[test]
fn record_batches_convert_both_ways() {
    with_machine(
        "rows | r -> {day: r.day, twice: r.long is Number ? r.cost * 2 : None}",
        Options::default(),
        |machine| {
            let table = from_record_batch(machine, &Default::default(), &typed_batch()).unwrap();
            let result = machine.run(vec![table.value]).unwrap();
            let batch = to_record_batch(machine, result, &Default::default()).unwrap();
            assert_eq!(**batch.column(0), StringArray::from(vec!["2022-01-08", "1969-12-31"]));
            assert_eq!(**batch.column(1), Int64Array::from(vec![Some(3), None]));
        },
    );
}

#[test]
fn nesting_too_deep_for_columns_is_refused() {
    let text = format!("{{\"a\":{}1{}}}", "[".repeat(40), "]".repeat(40));
    assert_mentions(&converted(&text, Format::Parquet).unwrap_err().to_string(), &["nested"]);
}

#[test]
fn lists_and_texts_span_pages_in_every_encoding_and_compression() {
    let mut lists = builder::ListBuilder::new(builder::StringBuilder::new());
    (0..3000)
        .for_each(|row| lists.append_value((0..row % 7).map(|at| (at != 3).then(|| format!("a text, {}", row * at)))));
    let batch = RecordBatch::try_from_iter([("list", Arc::new(lists.finish()) as ArrayRef)]).unwrap();
    let expected = run(&file("t", ipc_stream(&batch, None)), "rows", Format::Text).unwrap();
    for (encoding, compression) in [
        (None, Compression::GZIP(Default::default())),
        (Some(Encoding::PLAIN), Compression::LZ4),
        (Some(Encoding::DELTA_BYTE_ARRAY), Compression::ZSTD(Default::default())),
        (Some(Encoding::DELTA_LENGTH_BYTE_ARRAY), Compression::UNCOMPRESSED),
    ] {
        for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
            let properties = WriterProperties::builder().set_writer_version(version).set_compression(compression);
            let properties = properties.set_write_batch_size(100).set_data_page_row_count_limit(400);
            let properties = encoding
                .into_iter()
                .fold(properties, |it, encoding| it.set_dictionary_enabled(false).set_encoding(encoding));
            let read = run(&file("t", parquet(&batch, properties)), "rows", Format::Text);
            assert!(read.as_ref() == Ok(&expected), "{encoding:?} {version:?}: {:?}", read.err());
        }
    }
}
