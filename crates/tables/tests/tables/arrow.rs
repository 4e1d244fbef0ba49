//! Parquet, Arrow IPC and record batches.

use crate::support::*;
use arrow_array::types::Int8Type;
use arrow_array::*;
use retroframe_tables::{Error, Format, Source, WriteOptions, from_record_batch, load, to_record_batch};
use retroframe_vm::Options;
use std::io::Cursor;
use std::sync::Arc;

const LINES: &str = concat!(
    r#"{"z":1,"f":0.5,"t":"é","ok":true,"none":null,"list":[[1,null],[]],"point":{"x":1,"y":["a"]}}"#,
    "\n",
    r#"{"z":null,"f":2,"t":null,"ok":null,"none":null,"list":null,"point":null}"#,
);

fn converted(text: &str, format: Format) -> Result<Vec<u8>, Error> {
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

fn typed_batch() -> RecordBatch {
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

fn compressed_stream(batch: &RecordBatch) -> Vec<u8> {
    let options =
        arrow_ipc::writer::IpcWriteOptions::default().try_with_compression(Some(arrow_ipc::CompressionType::LZ4_FRAME));
    let mut writer =
        arrow_ipc::writer::StreamWriter::try_new_with_options(Vec::new(), &batch.schema(), options.unwrap()).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn arrows_types_lose_nothing() {
    assert_eq!(rows("t", compressed_stream(&typed_batch())), TYPED_ROWS);
}

#[test]
fn record_batches_convert_both_ways() {
    with_machine(
        "rows | r -> {day: r.day, twice: r.long is Number ? r.cost * 2 : None}",
        Options::default(),
        |machine| {
            let table = from_record_batch(machine, &typed_batch()).unwrap();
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
fn damage_is_an_error_or_other_values_but_never_a_crash() {
    let files = [("t.parquet", Format::Parquet), ("t.arrow", Format::Arrow)]
        .map(|(name, format)| (name, converted(LINES, format).unwrap()));
    let options = Options { max_memory_bytes: 16 << 20, ..Options::default() };
    for (name, bytes) in files.into_iter().chain([("t.arrows", compressed_stream(&typed_batch()))]) {
        let mut damaged = (0..bytes.len()).flat_map(|at| [0x7f, 0xff].map(|byte| (at, byte)));
        // A limit ends a machine's run, so the rest go to a new one.
        while with_machine("rows", options.clone(), |machine| {
            damaged.any(|(at, byte)| {
                let mut bytes = bytes.clone();
                bytes[at] = byte;
                matches!(load(machine, &file(name, bytes), &Default::default()), Err(Error::Run(_)))
            })
        }) {}
        with_machine("rows", options.clone(), |machine| {
            // Only a stream may end early, and only between messages, which are multiples of eight bytes.
            for length in (0..bytes.len()).filter(|length| name != "t.arrows" || length % 8 != 0) {
                let outcome = load(machine, &file(name, &bytes[..length]), &Default::default());
                assert!(matches!(outcome, Err(Error::Unreadable(_))), "{name} cut at {length}");
            }
        });
    }
}

#[test]
fn a_page_that_claims_two_gigabytes_is_refused() {
    let mut bytes = converted(LINES, Format::Parquet).unwrap();
    // The magic, the first page's kind, and then its expanded size.
    assert_eq!([bytes[4], bytes[6]], [0x15; 2]);
    bytes.splice(7..8, [0xfe, 0xff, 0xff, 0xff, 0x0f]);
    assert_mentions(&error("t.parquet", bytes), &["t.parquet", "page's size is impossible"]);
}
