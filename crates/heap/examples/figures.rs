//! Measures the figures that `docs/memory.md` quotes: `cargo run --release --example figures -- NAME`.

use retroframe_heap::{Budget, Error, Heap, Mutator, Site, Value};
use std::time::{Duration, Instant};

fn main() -> Result<(), Error> {
    let (heap, budget) = (Heap::new(), Budget::new(usize::MAX));
    let mutator = &mut heap.enter_with(&budget);
    match std::env::args().nth(1).as_deref() {
        Some("attempts") => {
            attempts(mutator, 2_000)?;
            attempts(mutator, 5_000_000)?;
        }
        Some("cycles") => cycles(mutator, 2_000_000, 100)?,
        Some("small-cycles") => cycles(mutator, 1_000_000, 0)?,
        _ => eprintln!("give one of: attempts, cycles, small-cycles"),
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let resident = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).map_or("unknown", str::trim);
    println!("peak: {} kB charged, {resident} resident", budget.peak_bytes() >> 10);
    Ok(())
}

/// Pushes a choicepoint, changes two elements, and fails or commits. Gives the best batch, as the least disturbed.
fn attempts(mutator: &Mutator, length: usize) -> Result<(), Error> {
    const BATCHES: usize = 1000;
    const ATTEMPTS: u32 = 10_000;
    let mut array = mutator.filled(&Site::new(), length, &Value::int(0))?;
    for fails in [true, false] {
        let mut best = Duration::MAX;
        for _ in 0..BATCHES {
            let start = Instant::now();
            for attempt in 0..ATTEMPTS as usize {
                mutator.choicepoint([&array])?;
                mutator.set(&mut array, attempt % 1000, Value::int(1))?;
                mutator.set(&mut array, length - 1 - attempt % 1000, Value::int(2))?;
                if fails {
                    array = Value::default();
                    mutator.fail(|_, saved| array = saved)?;
                } else {
                    mutator.cut()?;
                }
            }
            best = best.min(start.elapsed());
        }
        println!("{length} elements, {}: {:?} each", if fails { "fail" } else { "cut" }, best / ATTEMPTS);
    }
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
