//! Summing and widening a column of numbers.

use super::{Contests, NIL, timed};
use anyhow::{Result, ensure};
use retroframe_heap::{Error, Heap, Mutator, Site, Value};
use std::hint::black_box;

/// An array from a site of its own, so that it starts with the narrowest layout.
fn array(mutator: &Mutator, elements: impl ExactSizeIterator<Item = Option<f64>>) -> Result<Value, Error> {
    let mut array = mutator.array(&Site::new(), elements.len())?;
    for element in elements {
        mutator.push(&mut array, element.and_then(Value::number).unwrap_or(NIL))?;
    }
    Ok(array)
}

/// Numbers below 1,000 in no order.
fn samples(length: usize) -> Vec<i32> {
    let seeds = std::iter::successors(Some(20_240_229_u64), |seed| Some(seed * 16_807 % 2_147_483_647));
    seeds.take(length).map(|seed| (seed % 1000) as i32).collect()
}

/// Sums a column in which a tenth of the elements are missing.
pub fn sum(contests: &mut Contests, length: usize) -> Result<()> {
    let mutator = Heap::new().enter();
    for (kind, scale) in [("fractions", 0.01), ("whole numbers", 1.0)] {
        let plain: Vec<_> = samples(length).into_iter().map(|x| (x % 10 != 0).then(|| f64::from(x) * scale)).collect();
        let plain_sum = || black_box(&plain).iter().map(|x| x.unwrap_or(0.0)).sum::<f64>();
        let ours = array(&mutator, plain.iter().copied())?;
        let column = mutator.column(&ours, &[])?;
        ensure!((column.sum() / plain_sum() - 1.0).abs() < 1e-9, "the sums differ");
        contests.hold(
            &format!("Sum {length} {kind} with gaps"),
            length,
            &mut || Ok(timed(|| black_box(column).sum()).0),
            &mut [("`Vec<Option<f64>>`", &mut || Ok(timed(plain_sum).0))],
        )?;
    }
    Ok(())
}

/// Stores a fraction in a column of 32-bit whole numbers. Both sides allocate the new column and free the old.
pub fn widen(contests: &mut Contests, length: usize) -> Result<()> {
    let mutator = Heap::new().enter();
    let wholes: Vec<i32> = samples(length).into_iter().map(|x| x * 1000).collect();
    let mut ours = || {
        let mut column = array(&mutator, wholes.iter().map(|&x| Some(f64::from(x))))?;
        ensure!(mutator.element_bytes(&column)? == 4, "the column did not start narrow");
        let (time, outcome) = timed(|| mutator.set(&mut column, 0, Value::number(0.5).expect("not NaN")));
        outcome?;
        ensure!(mutator.element_bytes(&column)? == 8, "the column did not widen");
        Ok(time)
    };
    let mut plain = || {
        let column = black_box(wholes.clone());
        Ok(timed(|| column.into_iter().map(f64::from).collect::<Vec<_>>()).0)
    };
    contests.hold(&format!("Widen {length} whole numbers to doubles"), length, &mut ours, &mut [("`Vec`", &mut plain)])
}
