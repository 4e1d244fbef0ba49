//! Generated inputs, against independent readers and against other ways of cutting them up.

use crate::support::*;
use proptest::prelude::*;
use retroframe_tables::ReadOptions;
use retroframe_vm::Options;

fn written_by_csv_core(rows: &[[String; 2]], terminator: csv_core::Terminator) -> Vec<u8> {
    let (mut writer, mut bytes, mut end) =
        (csv_core::WriterBuilder::new().terminator(terminator).build(), vec![0; 4096], 0);
    for [first, second] in [["a".to_owned(), "b".to_owned()]].iter().chain(rows) {
        end += writer.field(first.as_bytes(), &mut bytes[end..]).2;
        end += writer.delimiter(&mut bytes[end..]).1;
        end += writer.field(second.as_bytes(), &mut bytes[end..]).2;
        end += writer.terminator(&mut bytes[end..]).1;
    }
    bytes[..end].to_vec()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn cells_read_as_another_library_wrote_them(
        rows in prop::collection::vec(prop::array::uniform2("[x\",\n]([é\",\r\n ]{0,5}[x\",\n])?"), 0..8),
        terminator in prop::sample::select(&[csv_core::Terminator::CRLF, csv_core::Terminator::Any(b'\n')][..]),
    ) {
        let expected: Vec<String> = rows.iter().map(|[a, b]| serde_json::json!({"a": a, "b": b}).to_string()).collect();
        prop_assert_eq!(crate::support::rows("t.csv", written_by_csv_core(&rows, terminator)), expected.join(" "));
    }

    #[test]
    fn numbers_read_as_the_standard_library_reads_them(cells in prop::collection::vec("-?(0|[1-9][0-9]{0,9})\\.[0-9]{1,12}(e-?[0-9]{1,2})?", 100)) {
        with_machine("rows", Options::default(), |machine| {
            let rows = load(machine, &file("t.csv", format!("x\n{}", cells.join("\n"))), &Default::default()).unwrap().value;
            for (index, cell) in cells.iter().enumerate() {
                let read = machine.mutator().get(&machine.mutator().get(&rows, index).unwrap(), 0).unwrap();
                assert_eq!(read.as_number(), cell.parse().ok());
            }
        });
    }

    #[test]
    fn a_regular_chunk_reads_as_it_does_record_by_record(
        cells in prop::collection::vec(
            "-?[0-9]{1,9}([.,][0-9]{1,8})?|[-+ 019.,eNAé]{0,5}|\"([x1 ,;\r\n]|\"\"){0,4}\"|2024-01-3[01]|[ab]{14,17}", 30),
        delimiter in "[\t;]",
        end in "\r?\n",
    ) {
        let rows = cells.chunks(2).map(|pair| format!("{}{delimiter}k{delimiter}{}{end}", pair[0], pair[1]));
        let text = format!("a{delimiter}k{delimiter}b{end}{}", rows.collect::<String>());
        let options = ReadOptions { nulls: vec!["N".into(), "1".into()], delimiter: delimiter.parse().ok(), ..Default::default() };
        with_machine("rows", Options::default(), |machine| {
            // A blank line makes the chunk irregular.
            let [regular, irregular] = ["", "\n"].map(|more| read_once(machine, &file("t.csv", text.clone() + more), &options));
            assert_eq!(regular, irregular, "{text:?}");
        });
    }

    #[test]
    fn json_is_read_and_refused_as_another_library_does(
        texts in prop::collection::vec(
            r#"\[(-?[01](\.5)?(e-?1)?|true|null|\[|\]|,|,|\{"a":|\}| |"([xé\]\t]{0,9}|\\[n"\\x]|\\u(00e9|d83d|de00)){0,3}"){0,5}\]"#, 40),
    ) {
        fn as_doubles(value: &mut serde_json::Value) {
            match value {
                serde_json::Value::Number(number) => *value = (number.as_f64().unwrap() + 0.0).into(),
                serde_json::Value::Array(parts) => parts.iter_mut().for_each(as_doubles),
                serde_json::Value::Object(parts) => parts.values_mut().for_each(as_doubles),
                _ => {}
            }
        }
        let parsed = |text: &str| serde_json::from_str(text).ok().map(|mut value| (as_doubles(&mut value), value).1);
        let skipping = ReadOptions { projection: Some(Default::default()), ..Default::default() };
        with_machine("rows", Options::default(), |machine| {
            for text in texts.iter().map(|text| format!("{{\"x\":{text}}}")) {
                let [read, skipped] = [&Default::default(), &skipping].map(|options| read_once(machine, &file("t.jsonl", &text), options).rows);
                assert_eq!(read.as_ref().err(), skipped.as_ref().err(), "{text}");
                assert_eq!(read.ok().and_then(|row| parsed(&row)), parsed(&text), "{text}");
            }
        });
    }

    #[test]
    fn any_text_reads_the_same_however_it_is_cut(
        tables in prop::collection::vec("(a\n|a,b\n|a;b;\r|)[1xé\",; \r\n\n]{0,24}", 20),
        arrays in prop::collection::vec("\\[(1|,|,|\\[|\\]|\"|\"\\\\\"\"|\\{\"a\":1\\}|\n){0,10}\\]", 20),
    ) {
        let sources = tables.iter().map(|text| ("t.csv", text)).chain(arrays.iter().map(|text| ("t.json", text)));
        with_machine("rows", Options::default(), |machine| {
            for (name, text) in sources {
                let mut read = |chunk_bytes| read_once(machine, &file(name, text), &ReadOptions { chunk_bytes, ..Default::default() });
                let whole = read(1000);
                (1..8).for_each(|chunk_bytes| assert_eq!(read(chunk_bytes), whole, "{text:?} by {chunk_bytes}"));
            }
        });
    }
}
