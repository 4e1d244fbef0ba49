//! Parquet and Arrow files that are damaged, or that stand for far more than they hold.

use crate::arrow::{LINES, converted, ipc_stream, parquet, typed_batch};
use crate::support::*;
use arrow_array::builder::{ListBuilder, StringDictionaryBuilder};
use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use arrow_ipc::CompressionType;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder, WriterVersion};
use retroframe_tables::{Error, Format};
use retroframe_vm::{Limit, Options};
use std::sync::Arc;

const LIMIT_BYTES: usize = 4 << 20;

fn columns(arrays: impl IntoIterator<Item = ArrayRef>) -> RecordBatch {
    RecordBatch::try_from_iter(arrays.into_iter().enumerate().map(|(index, array)| (format!("c{index}"), array)))
        .unwrap()
}

fn long_text(bytes: usize) -> ArrayRef {
    Arc::new(StringArray::from(vec!["x".repeat(bytes)]))
}

fn plain(compression: Compression) -> WriterPropertiesBuilder {
    let properties = WriterProperties::builder().set_statistics_enabled(EnabledStatistics::None);
    properties.set_dictionary_enabled(false).set_compression(compression)
}

fn zstd() -> Compression {
    Compression::ZSTD(Default::default())
}

fn gzip() -> Compression {
    Compression::GZIP(Default::default())
}

/// The limit that loading a small file meets, if any, or else its error.
#[track_caller]
fn load_small(bytes: Vec<u8>) -> Result<Option<Limit>, String> {
    assert!(bytes.len() < LIMIT_BYTES / 4);
    let source = file("t", bytes);
    let outcome = with_machine("rows", Options { max_memory_bytes: LIMIT_BYTES, ..Options::default() }, |machine| {
        load(machine, &source, &Default::default()).map(drop)
    });
    match outcome {
        Ok(()) => Ok(None),
        Err(Error::Run(report)) => Ok(report.limit),
        Err(other) => Err(other.to_string()),
    }
}

#[test]
fn a_compressed_page_or_buffer_meets_the_limit() {
    let batch = columns([long_text(8 * LIMIT_BYTES)]);
    for compression in [zstd(), gzip(), Compression::LZ4_RAW] {
        assert_eq!(load_small(parquet(&batch, plain(compression))), Ok(Some(Limit::Memory)));
    }
    for compression in [CompressionType::ZSTD, CompressionType::LZ4_FRAME] {
        assert_eq!(load_small(ipc_stream(&batch, Some(compression))), Ok(Some(Limit::Memory)));
    }
}

#[test]
fn the_pages_of_all_columns_count_together() {
    let batch = columns(std::iter::repeat_n(long_text(LIMIT_BYTES / 8), 64));
    assert_eq!(load_small(parquet(&batch, plain(zstd()))), Ok(Some(Limit::Memory)));
}

#[test]
fn a_gzip_page_cannot_hide_its_size() {
    let mut bytes = parquet(&columns([long_text(8 * LIMIT_BYTES)]), plain(gzip()));
    // The magic, the first page's kind, and then its expanded size: 1, in as many bytes as before.
    assert_eq!([bytes[4], bytes[6], bytes[11]], [0x15; 3]);
    bytes[7..11].copy_from_slice(&[0x82, 0x80, 0x80, 0]);
    assert_mentions(&load_small(bytes).unwrap_err(), &["larger than it claims"]);
}

#[test]
fn a_page_that_claims_two_gigabytes_is_refused() {
    let mut bytes = converted(LINES, Format::Parquet).unwrap();
    assert_eq!([bytes[4], bytes[6]], [0x15; 2]);
    bytes.splice(7..8, [0xfe, 0xff, 0xff, 0xff, 0x0f]);
    assert_mentions(&error("t.parquet", bytes), &["t.parquet", "page's size is impossible"]);
}

/// The file gives no hint that its column was ever a dictionary.
fn one_text_many_times(properties: WriterPropertiesBuilder) -> Vec<u8> {
    let text = "x".repeat(LIMIT_BYTES / 64);
    parquet(&columns([Arc::new(StringArray::from(vec![&*text; 500])) as ArrayRef]), properties)
}

#[test]
fn a_dictionarys_entry_is_not_copied_for_each_use() {
    assert_eq!(load_small(one_text_many_times(plain(zstd()).set_dictionary_enabled(true))), Ok(None));
}

#[test]
fn shared_prefixes_are_paid_for_before_they_are_spelled_out() {
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        let properties = plain(zstd()).set_writer_version(version).set_encoding(Encoding::DELTA_BYTE_ARRAY);
        let properties = properties.set_data_page_size_limit(usize::MAX);
        assert_eq!(load_small(one_text_many_times(properties)), Ok(Some(Limit::Memory)));
    }
}

#[test]
fn one_endless_list_meets_the_limit() {
    let list = ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![None; 2_000_000])]);
    assert_eq!(load_small(parquet(&columns([Arc::new(list) as ArrayRef]), plain(zstd()))), Ok(Some(Limit::Memory)));
}

#[test]
fn a_count_of_values_that_take_no_room_is_not_believed_for_nothing() {
    let of_no_columns = |rows| {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(Arc::new(arrow_schema::Schema::empty()), Vec::new(), &options).unwrap()
    };
    let of_nulls = |rows| columns([Arc::new(NullArray::new(rows)) as ArrayRef]);
    for batch in [of_no_columns, of_nulls] {
        assert_eq!(load_small(ipc_stream(&batch(1000), None)), Ok(None));
        assert_eq!(load_small(ipc_stream(&batch(1 << 40), None)), Ok(Some(Limit::Memory)));
    }

    // A footer with a bare root, and one row group of no columns and 2^40 rows.
    let rows = [0x16, 0x80, 0x80, 0x80, 0x80, 0x80, 0x40];
    let footer = [&[0x15, 2, 0x19, 0x1c, 0x48, 0, 0][..], &rows, &[0x19, 0x1c, 0x19, 0x0c, 0x16, 0], &rows, &[0, 0]];
    assert_mentions(&load_small(with_footer(&footer.concat())).unwrap_err(), &["no column"]);
}

fn with_footer(footer: &[u8]) -> Vec<u8> {
    [b"PAR1", footer, &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
}

/// A file with no rows, whose schema has groups of one child around a last group of `leaves` numbers.
fn schema_only(depth: usize, name: &str, leaves: usize) -> Vec<u8> {
    fn varint(number: usize) -> Vec<u8> {
        if number < 0x80 { vec![number as u8] } else { [vec![number as u8 | 0x80], varint(number >> 7)].concat() }
    }
    let group = |children: usize| {
        [&[0x35, 0, 0x18], &*varint(name.len()), name.as_bytes(), &[0x15], &varint(2 * children), &[0]].concat()
    };
    let leaf = [0x15, 2, 0x25, 0, 0x18, 1, b'n', 0];
    let elements = [varint(depth + leaves), group(1).repeat(depth - 1), group(leaves), leaf.repeat(leaves)].concat();
    with_footer(&[&[0x15, 2, 0x19, 0xfc], &*elements, &[0x16, 0, 0x19, 0x0c, 0]].concat())
}

#[test]
fn a_schema_is_measured_before_it_is_decoded() {
    assert_eq!(load_small(schema_only(3, "group", 2)), Ok(None));
    assert_mentions(&load_small(schema_only(100_000, "g", 1)).unwrap_err(), &["nested more than 100 deep"]);
    assert_eq!(load_small(schema_only(2, &"g".repeat(100_000), 1000)), Ok(Some(Limit::Memory)));
}

#[test]
fn the_deepest_schema_is_read_and_dropped_on_a_small_stack() {
    let work = || load_small(schema_only(200, "g", 1));
    assert_eq!(std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap(), Ok(None));
}

fn valid_files() -> Vec<(&'static str, Vec<u8>)> {
    let mut lists = ListBuilder::new(StringDictionaryBuilder::<Int8Type>::new());
    (0..9).for_each(|length| lists.append_value(["some text", "some more"].map(Some).into_iter().cycle().take(length)));
    let lists = columns([Arc::new(lists.finish()) as ArrayRef]);
    let second_version = plain(Compression::UNCOMPRESSED).set_writer_version(WriterVersion::PARQUET_2_0);
    vec![
        ("t.parquet", converted(LINES, Format::Parquet).unwrap()),
        ("t.parquet", parquet(&typed_batch(), WriterProperties::builder())),
        ("t.parquet", parquet(&lists, second_version)),
        ("t.arrow", converted(LINES, Format::Arrow).unwrap()),
        ("t.arrows", ipc_stream(&typed_batch(), Some(CompressionType::LZ4_FRAME))),
        ("t.arrows", ipc_stream(&lists, None)),
    ]
}

#[test]
fn damage_is_an_error_or_other_values_but_never_a_panic() {
    /// Counts of -1, 2^31 - 1 and 2^63 - 1, as Thrift spells them and as Arrow does.
    const COUNTS: [&[u8]; 5] = [
        &[1],
        &[0xfe, 0xff, 0xff, 0xff, 0x0f],
        &[0xfe, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1],
        &[0xff; 8],
        &[0xff, 0xff, 0xff, 0x7f],
    ];
    let mut seed = 0x9e37_79b9_7f4a_7c15_u64;
    let mut random = |bound: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % bound
    };
    for (name, valid) in valid_files() {
        let mut refused = 0;
        let mut damaged = (0..2 * valid.len()).map(|turn| {
            let (mut bytes, at) = (valid.clone(), turn / 2);
            if turn % 2 == 0 {
                bytes[at..].iter_mut().zip(COUNTS[random(COUNTS.len())]).for_each(|(byte, count)| *byte = *count);
            } else {
                [at, random(valid.len())].into_iter().for_each(|at| bytes[at] ^= 1 << random(8));
            }
            file(name, bytes)
        });
        // A limit ends a machine's run, so the rest go to a new one.
        while with_machine("rows", Options { max_memory_bytes: LIMIT_BYTES, ..Options::default() }, |machine| {
            damaged.any(|source| {
                let outcome = load(machine, &source, &Default::default());
                refused += usize::from(outcome.is_err());
                matches!(outcome, Err(Error::Run(_)))
            })
        }) {}
        assert!(refused > valid.len() / 2, "{name}: {refused}");
    }
    assert_eq!(readers_panics(), 0);
}

#[test]
fn a_file_that_is_cut_short_is_an_error() {
    for (name, bytes) in valid_files() {
        with_machine("rows", Options::default(), |machine| {
            // Only a stream may end early, and only between messages, which are multiples of eight bytes.
            for length in (0..bytes.len()).filter(|length| name != "t.arrows" || length % 8 != 0) {
                let outcome = load(machine, &file(name, &bytes[..length]), &Default::default());
                assert!(matches!(outcome, Err(Error::Unreadable(_))), "{name} cut at {length}");
            }
        });
    }
}

#[test]
fn the_memory_limit_can_strike_anywhere() {
    for (name, bytes) in valid_files() {
        let mut limits = std::iter::successors(Some(8), |bytes| Some(bytes + 64 + bytes / 20));
        let enough = limits.position(|limit| load_within(limit, &file(name, &bytes)).is_none());
        assert!(enough.is_some_and(|step| step > 0));
    }
}
