//! What each layout costs, and what converting and freeing it take.
#![cfg(not(heap_loom))]

use retroframe_heap::{Budget, Chunk, Error, Heap, Mutator, Site, Symbol, Value};

fn number(number: f64) -> Value {
    Value::number(number).unwrap()
}

fn symbols(count: u16) -> impl Iterator<Item = Value> {
    (1..=count).map(|symbol| Value::symbol(Symbol(symbol)))
}

/// The bytes per element of an array of these, as its layout says and as the accounts agree.
fn cost(mutator: &Mutator, values: impl IntoIterator<Item = Value>) -> usize {
    const LENGTH: usize = 4000;
    let values: Vec<Value> = values.into_iter().collect();
    let before = mutator.live_bytes();
    let mut array = mutator.array(&Site::new(), LENGTH).unwrap();
    values.iter().cycle().take(LENGTH).for_each(|value| mutator.push(&mut array, value.clone()).unwrap());
    let bytes = mutator.element_bytes(&array).unwrap();
    assert_eq!((mutator.live_bytes() - before) / LENGTH, bytes);
    for (index, value) in values.iter().cycle().take(LENGTH).enumerate() {
        assert_eq!(mutator.get(&array, index).unwrap().kind(), value.kind());
    }
    bytes
}

#[test]
fn null_channels_in_numbers() {
    let mutator = &Heap::new().enter();
    // The ends of a range, and its bytes with no symbol and with eight.
    for (low, high, plain, nullable) in [
        (0.0, 127.0, 1, 1),
        (-120.0, 127.0, 1, 1),
        (0.0, 247.0, 1, 1),
        (-128.0, 127.0, 1, 2),
        (0.0, 255.0, 1, 2),
        (-32760.0, 32767.0, 2, 2),
        (-32768.0, 32767.0, 2, 4),
        (-2147483640.0, 2147483647.0, 4, 4),
        (-2147483648.0, 2147483647.0, 4, 8),
        (-9007199254740992.0, 9007199254740992.0, 8, 8),
        (f64::NEG_INFINITY, 0.5, 8, 8),
    ] {
        assert_eq!(cost(mutator, [number(low), number(high)]), plain, "{low}..={high}");
        assert_eq!(cost(mutator, [number(low), number(high)].into_iter().chain(symbols(8))), nullable);
        assert_eq!(cost(mutator, symbols(8).chain([number(low), number(high)])), nullable);
    }
    assert_eq!(cost(mutator, symbols(9).chain([number(1.0)])), 8);
}

#[test]
fn null_channels_elsewhere() {
    let heap = Heap::new();
    let mutator = &heap.enter();
    let nullable = |value: Value| cost(mutator, symbols(2).chain([value]));
    assert_eq!([1, 2, 9].map(|count| cost(mutator, symbols(count))), [0, 1, 2]);
    assert_eq!(nullable(mutator.text("quasi-null").unwrap()), 8);
    assert_eq!((cost(mutator, [Value::bits32(7)]), nullable(Value::bits32(7))), (4, 8));
    assert_eq!((cost(mutator, [mutator.bits64(!0)]), nullable(mutator.bits64(!0))), (8, 9));
    let point = mutator.record(heap.shape(0, 2), &mut [number(0.5), number(1.5)]).unwrap();
    assert_eq!((cost(mutator, [point.clone()]), nullable(point)), (16, 16));
}

#[test]
fn a_nullable_record_uses_a_field_s_slack_before_it_takes_a_byte() {
    let heap = Heap::new();
    let mutator = &heap.enter();
    let (int, text) = (Value::int, mutator.text("quasi-null").unwrap());
    let with_symbols = |count, first: Value| symbols(count).chain([first]).collect::<Vec<_>>();
    // The values of a record's last field, and what a row takes with one symbol beside the record, and with eight.
    for (values, one, eight) in [
        (vec![int(0), int(127)], 1, 1),
        (vec![int(0), int(247)], 1, 1),
        (vec![int(-32760), int(32767)], 2, 2),
        (vec![int(i32::MIN + 8), int(i32::MAX)], 4, 4),
        (vec![number(-9007199254740992.0)], 8, 8),
        (with_symbols(8, number(f64::INFINITY)), 8, 8),
        (with_symbols(8, text), 8, 8),
        (symbols(2).collect(), 1, 1),
        (with_symbols(7, int(-120)), 1, 2),
        (with_symbols(8, int(-120)), 2, 2),
        (vec![int(-128), int(127)], 2, 2),
        (vec![Value::symbol(Symbol(1)), Value::symbol(Symbol(254))], 1, 2),
        (vec![Value::bits32(7)], 5, 5),
    ] {
        for (count, bytes) in [(1, one), (8, eight)] {
            let shape = heap.shape(0, 2);
            let record = |last: &Value| mutator.record(shape, &mut [Value::bits32(0), last.clone()]).unwrap();
            let rows: Vec<Value> = values.iter().map(record).chain(symbols(count)).collect();
            assert_eq!(cost(mutator, rows.clone()), 4 + bytes, "{values:?} and {count} symbols");
            assert_eq!(cost(mutator, rows.into_iter().rev()), 4 + bytes, "{count} symbols and {values:?}");
        }
    }
}

#[test]
fn a_table_s_first_missing_row_rewrites_no_column() {
    let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
    let mutator = heap.enter_with(&budget);
    let row = mutator.record(heap.shape(0, 2), &mut [Value::int(1), number(0.5)]).unwrap();
    let mut table = mutator.filled(&Site::new(), 100_000, &row).unwrap();
    let peak = budget.peak_bytes();
    mutator.set(&mut table, 7, Value::symbol(Symbol(1))).unwrap();
    assert!(budget.peak_bytes() - peak < 50_000);
    assert_eq!([6, 7].map(|row| mutator.get(&table, row).unwrap().as_symbol()), [None, Some(Symbol(1))]);
}

/// What each of many values takes, once the layouts have settled.
fn bytes_each(mutator: &Mutator, mut make: impl FnMut(i32) -> Value) -> usize {
    (0..8).for_each(|index| drop(make(index)));
    let before = mutator.live_bytes();
    let values: Vec<Value> = (0..1024).map(make).collect();
    (mutator.live_bytes() - before) / values.len()
}

#[test]
fn small_records_melt_into_a_record_when_nullable_or_holding_pointers() {
    let heap = Heap::new();
    let mutator = &heap.enter();
    let (none, text) = (Value::symbol(Symbol(1)), mutator.text("shared").unwrap());
    let two_of = |fields: &[Value], is_nullable: bool| {
        let (outer, inner) = (heap.shape(0, 2), heap.shape(0, fields.len()));
        let record = || mutator.record(inner, &mut fields.to_vec()).unwrap();
        let field = |is_absent: bool| if is_absent && is_nullable { none.clone() } else { record() };
        bytes_each(mutator, |n| mutator.record(outer, &mut [field(n % 2 == 0), field(n % 2 == 1)]).unwrap())
    };
    assert_eq!(two_of(&[number(0.5), number(1.5)], true), 16 + 2 * 16);
    assert_eq!(two_of(&[text.clone(), Value::int(3)], false), 16 + 2 * 12);
    assert_eq!(two_of(&[text.clone(), Value::int(3)], true), 16 + 2 * 12);
    assert_eq!(two_of(&[Value::bits32(1)], true), 16 + 16);
    assert_eq!(two_of(&vec![text.clone(); 4], false), 16 + 2 * 32);
    let (middle, outer, inner) = (heap.shape(0, 2), heap.shape(0, 2), heap.shape(0, 1));
    let unless = |is_absent: bool, shape, fields: &mut [Value]| {
        if is_absent { none.clone() } else { mutator.record(shape, fields).unwrap() }
    };
    let nested = |n| unless(n % 2 == 0, middle, &mut [unless(n % 4 == 1, inner, &mut [text.clone()]), number(0.5)]);
    assert_eq!(bytes_each(mutator, |n| unless(false, outer, &mut [nested(n), number(0.5)])), 16 + 24);
    // A larger one keeps its own block, which may be shared, or absent.
    assert_eq!(two_of(&vec![text.clone(); 5], false), 32 + 2 * 56);
    assert_eq!(two_of(&vec![number(0.5); 5], true), 32 + 56);
}

#[test]
fn shapes_that_lead_back_to_themselves_keep_their_sharing() {
    const LENGTH: usize = 20_000;
    // A long ring of shapes is not seen whole in any one value.
    for ring in 1..=9 {
        let heap = Heap::new();
        let mutator = &heap.enter();
        let shapes: Vec<_> = (0..ring).map(|_| heap.shape(0, 2)).collect();
        let link =
            |below: Value, step: usize| mutator.record(shapes[step % ring], &mut [below.clone(), below]).unwrap();
        let mut graph = (0..LENGTH).fold(Value::symbol(Symbol(1)), link);
        assert!(mutator.live_bytes() <= LENGTH * if ring <= 5 { 33 } else { 200 }, "a ring of {ring}");
        let mut depth = 0;
        while let Ok(below) = mutator.get(&graph, depth % 2) {
            (graph, depth) = (below, depth + 1);
        }
        assert_eq!(depth, LENGTH);
    }
}

#[test]
fn a_row_of_four_fields_takes_fourteen_bytes() {
    let heap = Heap::new();
    let (mutator, shape) = (&heap.enter(), heap.shape(0, 4));
    let [none, yes, no] = [1, 2, 3].map(|symbol| Value::symbol(Symbol(symbol)));
    let rows = [[Value::int(1 << 30), none.clone(), number(0.5), yes], [Value::int(0), Value::int(9), none, no]];
    assert_eq!(cost(mutator, rows.map(|mut fields| mutator.record(shape, &mut fields).unwrap())), 14);
}

#[test]
fn converting_rewrites_only_the_columns_that_change() {
    const ROWS: usize = 100_000;
    let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
    let (mutator, shape) = (heap.enter_with(&budget), heap.shape(0, 3));
    let row = |a, b| mutator.record(shape, &mut [a, b, number(0.25)]).unwrap();
    let mut table = mutator.filled(&Site::new(), ROWS, &row(Value::int(1), number(0.5))).unwrap();
    let (address, peak) = (retroframe_heap::raw::bits(&table), budget.peak_bytes());

    // Symbols that arrive in a free channel change no column at all.
    symbols(3).for_each(|symbol| mutator.set(&mut table, 0, row(symbol.clone(), symbol)).unwrap());
    assert!(budget.peak_bytes() - peak < ROWS / 2);

    mutator.set(&mut table, 1, row(Value::int(1000), number(0.5))).unwrap();
    assert_eq!(mutator.element_bytes(&table), Ok(18));
    assert!((ROWS..3 * ROWS).contains(&(budget.peak_bytes() - peak)));
    assert_eq!(retroframe_heap::raw::bits(&table), address);
}

#[test]
fn a_conversion_that_would_pass_the_limit_changes_nothing() {
    let mutator = Heap::new().enter_with(&Budget::new(850_000));
    let mut array = mutator.filled(&Site::new(), 100_000, &Value::int(3)).unwrap();
    assert_eq!(mutator.set(&mut array, 0, number(0.5)), Err(Error::OutOfMemory));
    assert_eq!((mutator.element_bytes(&array), mutator.get(&array, 0).unwrap().as_int()), (Ok(1), Some(3)));
}

#[test]
fn a_cleared_table_of_pointers_can_be_freed() {
    let heap = Heap::new();
    let (mut mutator, shape) = (heap.enter(), heap.shape(0, 2));
    let row = |n| mutator.record(shape, &mut [mutator.text("a").unwrap(), number(n)]).unwrap();
    let (site, narrow, wide) = (Site::new(), row(1.0), row(0.5));
    let mut table = mutator.filled(&site, 3, &narrow).unwrap();
    let stale = table.clone();
    mutator.filled(&site, 1, &wide).unwrap();
    mutator.refresh(&mut table).unwrap();
    mutator.synchronise().unwrap();
    drop((stale, table, narrow, wide));
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn values_a_million_deep_are_shared_and_dropped_on_a_small_stack() {
    let nest = || {
        let heap = Heap::new();
        let (mutator, pair, sites) = (heap.enter(), heap.shape(0, 2), [Site::new(), Site::new()]);
        let wrappers: [&dyn Fn(Value) -> Value; 4] = [
            &|inner| mutator.record(pair, &mut [Value::int(1), inner]).unwrap(),
            &|inner| mutator.filled(&sites[0], 1, &inner).unwrap(),
            &|inner| mutator.foreign(mutator.share(inner)),
            &|inner| mutator.cell(&sites[1], inner),
        ];
        for wrap in wrappers {
            drop(mutator.share((0..1_000_000).fold(Value::default(), |inner, _| wrap(inner))));
            assert_eq!(mutator.live_bytes(), 0);
        }
    };
    std::thread::Builder::new().stack_size(128 << 10).spawn(nest).unwrap().join().unwrap();
}

#[test]
fn a_view_reads_every_storage_and_skips_symbols() {
    let heap = Heap::new();
    let (mutator, shape) = (heap.enter(), heap.shape(0, 2));
    for extreme in [-120.0, 247.0, -32760.0, 1e9, 2f64.powi(53), 0.5] {
        let row = |value| mutator.record(shape, &mut [Value::bits32(0), value]).unwrap();
        let mut table = mutator.array(&Site::new(), 0).unwrap();
        (0..2000).for_each(|_| mutator.push_record(&mut table, shape, &[Value::bits32(0), number(extreme)]).unwrap());
        assert!(mutator.column(&table, &[1]).unwrap().as_numbers().is_some());
        symbols(8).for_each(|symbol| mutator.push(&mut table, row(symbol)).unwrap());
        let column = mutator.column(&table, &[1]).unwrap();
        assert_eq!((column.as_numbers(), column.count(), column.sum()), (None, 2000, 2000.0 * extreme));
        assert!(column.iter().eq((0..2008).map(|row| (row < 2000).then_some(extreme))));
        let errors = [&[][..], &[0], &[2]].map(|fields| mutator.column(&table, fields).unwrap_err());
        assert_eq!(errors, [Error::WrongKind, Error::WrongKind, Error::OutOfRange]);
    }
}

#[test]
fn a_record_keeps_each_field_whether_or_not_its_layout_already_fits() -> Result<(), Error> {
    let heap = Heap::new();
    let (mutator, shape) = (heap.enter(), heap.shape(0, 3));
    let (nil, half) = (Value::symbol(Symbol(1)), Value::number(0.5).unwrap());
    // The lowest whole numbers are where a 32-bit slot hides its symbols.
    let wholes = [Value::int(7), Value::int(-7), nil.clone(), Value::int(i32::MIN + 8), Value::int(i32::MIN)];
    for whole in &wholes {
        for double in [&half, &Value::int(-3), &nil] {
            let fields = [whole.clone(), double.clone(), mutator.text("held")?];
            let mut given = fields.clone();
            let record = mutator.record(shape, &mut given)?;
            for (index, field) in fields.iter().enumerate() {
                assert!(mutator.get(&record, index)?.is_identical(field), "field {index} of {fields:?}");
                assert_eq!(given[index].as_symbol(), Some(Symbol::UNSET));
            }
        }
    }
    assert_eq!(mutator.live_bytes(), 0);
    Ok(())
}

/// A chunk with the text of each of these numbers, or a symbol for zero.
fn names(mutator: &Mutator, numbers: impl Iterator<Item = usize>) -> Chunk<'static> {
    let numbers: Vec<usize> = numbers.collect();
    let values = numbers.iter().map(|number| mutator.text(&number.to_string()).unwrap()).collect();
    let codes = numbers.iter().zip(0..).map(|(&number, code)| if number == 0 { !0 } else { code }).collect();
    Chunk::Coded { values, codes, missing: Symbol(1) }
}

/// An array of those for `row % distinct`, filled in chunks.
fn coded(mutator: &Mutator, site: &Site, rows: usize, distinct: usize) -> Value {
    let mut array = mutator.array(site, 0).unwrap();
    for start in (0..rows).step_by(200) {
        let chunk = names(mutator, (start..rows.min(start + 200)).map(|row| row % distinct));
        mutator.append_coded(&mut array, &chunk).unwrap();
    }
    array
}

fn has_names(mutator: &Mutator, array: &Value, distinct: usize) -> bool {
    let number = |value: Value| value.as_str().map_or(0, |text| text.parse().unwrap());
    mutator.iter(array).unwrap().map(number).enumerate().all(|(row, number)| number == row % distinct)
}

#[test]
fn repeated_texts_take_the_narrowest_codes_that_pay() {
    let mutator = &Heap::new().enter();
    // What a row takes as the array is filled, and once it is shrunk.
    for (rows, distinct, filling, shrunk) in [
        (1000, 256, 1, 1),
        (2000, 257, 2, 2),
        (1000, 1000, 2, 8),
        (100, 3, 1, 8),
        (65_535, 65_535, 2, 8),
        (65_536, 65_536, 8, 8),
    ] {
        let mut array = coded(mutator, &Site::new(), rows, distinct);
        assert_eq!(mutator.element_bytes(&array), Ok(filling), "{rows} rows of {distinct}");
        assert!(has_names(mutator, &array, distinct));
        mutator.shrink(&mut array).unwrap();
        assert_eq!(mutator.element_bytes(&array), Ok(shrunk), "{rows} rows of {distinct}");
        assert!(has_names(mutator, &array, distinct));
        assert_eq!(mutator.verify([&array]).unwrap().bytes, mutator.live_bytes());
    }
    assert_eq!(mutator.live_bytes(), 0);
}

#[test]
fn a_coded_column_keeps_each_text_once() {
    let mutator = &Heap::new().enter();
    let mut array = coded(mutator, &Site::new(), 10_000, 10);
    mutator.shrink(&mut array).unwrap();
    assert!(mutator.live_bytes() < 10_000 + 700);
    assert!(mutator.get(&array, 3).unwrap().is_identical(&mutator.get(&array, 9_993).unwrap()));
}

#[test]
fn a_column_that_starts_with_symbols_is_coded_when_its_texts_come() {
    let mutator = &Heap::new().enter();
    let mut array = mutator.filled(&Site::new(), 1, &Value::symbol(Symbol(1))).unwrap();
    mutator.append_coded(&mut array, &names(mutator, 1..5)).unwrap();
    assert_eq!((mutator.element_bytes(&array), has_names(mutator, &array, 5)), (Ok(1), true));
}

#[test]
fn only_the_array_that_is_changed_loses_its_codes() {
    let (mutator, site) = (&Heap::new().enter(), Site::new());
    let mut table = coded(mutator, &site, 1000, 7);
    type Change<'a> = &'a dyn Fn(&mut Value) -> Result<(), Error>;
    let changes: [Change<'_>; 4] = [
        &|copy| mutator.set(copy, 0, Value::symbol(Symbol(2))),
        &|copy| mutator.push(copy, mutator.text("6")?),
        &|copy| mutator.truncate(copy, 500),
        &|copy| mutator.extend(copy, &copy.clone(), 6..100),
    ];
    for change in changes {
        let mut copy = table.clone();
        change(&mut copy).unwrap();
        assert_eq!((mutator.element_bytes(&copy), has_names(mutator, &copy, 7)), (Ok(8), true));
    }
    mutator.refresh(&mut table).unwrap();
    assert_eq!((mutator.element_bytes(&table), has_names(mutator, &table, 7)), (Ok(1), true));
}

#[test]
fn texts_that_codes_leave_no_room_to_point_to_stay_coded() {
    let mutator = &Heap::new().enter_with(&Budget::new(400_000));
    let mut array = coded(mutator, &Site::new(), 60_000, 7);
    assert_eq!(mutator.set(&mut array, 0, Value::int(1)), Err(Error::OutOfMemory));
    assert_eq!((mutator.element_bytes(&array), has_names(mutator, &array, 7)), (Ok(1), true));
}
