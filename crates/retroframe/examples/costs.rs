//! What it costs to pass values in and out, and to save and restore them, each beside a yardstick.
//!
//! ```text
//! cargo run --release --example costs
//! ```

use retroframe::{Engine, Limits, Result, Source, Value};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::hint::black_box;
use std::io::Write;
use std::time::Instant;

const ROWS: u32 = 10_000_000;
const SCRIPT: &str = r#"function ignore(order) = 0
    function numbers(n) = 1..n | i -> {id: i, price: i / 7, quantity: i % 100, store: i % 3000} | save
    function mixed(n) = 1..n | i -> {
      id: i, price: i % 10 == 0 ? None : i / 7, paid: i % 3 == 0, region: ["north", "south", "east"][i % 3 + 1]
    } | save"#;

#[derive(Serialize, Deserialize)]
struct Line {
    sku: String,
    quantity: u32,
    price: f64,
}

#[derive(Serialize, Deserialize)]
struct Order {
    id: u64,
    customer: String,
    is_member: bool,
    lines: Vec<Line>,
}

/// The least that one of `turns` takes in several rounds, in seconds. What it gives is dropped off the clock.
fn seconds<T>(turns: u32, mut work: impl FnMut() -> Result<T>) -> Result<f64> {
    let mut round = || {
        let start = Instant::now();
        (1..turns).try_for_each(|_| work().map(|result| drop(black_box(result))))?;
        work().map(|result| (start.elapsed().as_secs_f64() / f64::from(turns), result).0)
    };
    (0..5).try_fold(f64::MAX, |least, _| round().map(|time| time.min(least)))
}

fn in_new_file(fill: impl FnOnce(&mut File) -> Result<()>) -> Result<File> {
    let mut file = tempfile::tempfile()?;
    fill(&mut file).map(|()| file)
}

fn main() -> Result<()> {
    let program = Engine::new().compile(Source::new("costs.r8t", SCRIPT))?;
    let mut machine = program.machine(Limits::new().memory_bytes(4 << 30))?;
    let mut session = machine.enter();

    let line = |number| Line { sku: format!("SKU-{number:04}"), quantity: number, price: f64::from(number) * 2.25 };
    let order = Order { id: 4711, customer: "Ada".into(), is_member: true, lines: (1..=5).map(line).collect() };
    let (kept, json) = (session.value(&order)?, serde_json::to_string(&order).expect("an order is JSON"));
    let times = [
        seconds(20_000, || session.call::<u8>("ignore", (&order,)))?,
        seconds(20_000, || Ok(serde_json::to_string(black_box(&order))))?,
        seconds(20_000, || session.read::<Order>(&kept))?,
        seconds(20_000, || Ok(serde_json::from_str::<Order>(black_box(&json))))?,
    ];
    let [pass, write, take, parse] = times.map(|time| time * 1e9);
    println!(
        "an order of five lines: in {pass:.0} ns (serde_json {write:.0}), out {take:.0} ns (serde_json {parse:.0})"
    );

    let stored = tempfile::NamedTempFile::new()?;
    for function in ["numbers", "mixed"] {
        let rows: Value = session.call(function, (ROWS,))?;
        session.save(&rows, &mut File::create(&stored)?)?;
        let bytes = fs::read(&stored)?;
        let times = [
            seconds(1, || in_new_file(|file| session.save(&rows, file)))?,
            seconds(1, || session.restore::<Value>(&mut File::open(&stored)?))?,
            seconds(1, || in_new_file(|file| Ok(file.write_all(&bytes)?)))?,
            seconds(1, || Ok(fs::read(&stored)?))?,
        ];
        let [save, restore, write, read] = times.map(|time| time * 1e3);
        let (megabytes, ratio) = (bytes.len() / 1_000_000, (save + restore) / (write + read));
        println!(
            "{ROWS} rows of {function}, {megabytes} MB: save {save:.0} ms and restore {restore:.0} ms; \
             write {write:.0} ms and read {read:.0} ms; ratio {ratio:.2}"
        );
    }
    Ok(())
}
