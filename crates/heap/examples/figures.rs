//! Measures the figures that `docs/memory.md` quotes: `cargo run --release --example figures -- NAME`.

use retroframe_heap::{Budget, Error, Heap, Mutator, Site, Value};
use std::time::Instant;

fn main() -> Result<(), Error> {
    let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
    let mutator = &mut heap.enter_with(&budget);
    match std::env::args().nth(1).as_deref() {
        Some("cycles") => cycles(mutator, 2_000_000, 100)?,
        Some("small-cycles") => cycles(mutator, 1_000_000, 0)?,
        _ => eprintln!("give one of: cycles, small-cycles"),
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let resident = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).map_or("unknown", str::trim);
    println!("peak: {} kB charged, {resident} resident", budget.peak_bytes() >> 10);
    Ok(())
}

/// Makes and drops cells that each hold themselves and an array of doubles.
fn cycles(mutator: &mut Mutator, count: usize, length: usize) -> Result<(), Error> {
    let (pair, cells, arrays) = (mutator.heap().shape(0, 2), Site::new(), Site::new());
    let (half, start) = (Value::number(0.5).expect("not NaN"), Instant::now());
    for _ in 0..count {
        let cell = mutator.cell(&cells, Value::default());
        let cargo = if length > 0 { mutator.filled(&arrays, length, &half)? } else { Value::default() };
        mutator.store(&cell, mutator.record(pair, &mut [cell.clone(), cargo])?)?;
        if mutator.needs_attention() {
            mutator.synchronise()?;
        }
    }
    println!("{count} cycles: {:?}, {} collections", start.elapsed(), mutator.heap().statistics().collections);
    Ok(())
}
