//! Comparing the lists of numbers that benchmarks print.

/// Whole numbers must match exactly. Fractions need only be close, since engines may sum in different orders.
pub fn same_value(got: &str, expected: &str) -> bool {
    let (Some(got), Some(expected)) = (numbers(got), numbers(expected)) else { return false };
    let is_same = |(a, b): (&f64, &f64)| if b.fract() == 0.0 { a == b } else { (a - b).abs() <= 1e-9 * b.abs() };
    got.len() == expected.len() && got.iter().zip(&expected).all(is_same)
}

fn numbers(list: &str) -> Option<Vec<f64>> {
    list.strip_prefix('[')?.strip_suffix(']')?.split(',').map(|number| number.trim().parse().ok()).collect()
}

#[test]
fn only_spelling_and_last_digits_may_differ() {
    assert!(same_value("[7,2.5E-4, 0.30000000000000004]", "[7, 0.00025, 0.3]"));
    assert!(!same_value("[10000000001]", "[10000000000]"));
    assert!(!same_value("[0.3001]", "[0.3]"));
    assert!(!same_value("[1]", "[1, 2]"));
    assert!(!same_value("[None]", "[None]"));
}
