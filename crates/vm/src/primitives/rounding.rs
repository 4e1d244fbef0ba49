//! Rounding to a number of decimals.
//!
//! What is rounded is the number as it prints: the shortest decimal that reads back as the same double. Halves go away
//! from zero. So 1.005 becomes 1.01, although the double nearest to it is a little less.

/// The powers of ten that a double holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20,
    1e21, 1e22,
];

/// `decimals` is an Integer. If negative, it rounds to tens, hundreds and so on.
pub extern "C" fn round_to(x: f64, decimals: f64) -> f64 {
    let (magnitude, decimals) = (x.abs(), decimals as i32);
    let by_digits = || if x.is_finite() { Decimal::of(magnitude).rounded(decimals).to_double() } else { magnitude };
    by_arithmetic(magnitude, decimals).unwrap_or_else(by_digits).copysign(x)
}

/// A finite number with exactly this many decimals, and no exponent.
pub fn to_fixed(x: f64, decimals: usize) -> String {
    let Decimal { digits, exponent } = Decimal::of(x.abs()).rounded(decimals as i32);
    let zeros = if digits == 0 { 0 } else { (exponent + decimals as i32) as usize };
    let units = format!("{digits}{}", "0".repeat(zeros));
    let mut text = format!("{}{units:0>1$}", if x < 0.0 && digits != 0 { "-" } else { "" }, decimals + 1);
    if decimals > 0 {
        text.insert(text.len() - decimals, '.');
    }
    text
}

/// Exact without making any digits, where the nearest half has at most 15 of them.
///
/// Such a decimal is what its own double prints as, and printing keeps the order of doubles. So a number prints as at
/// least that half just if it is at least the half's double, which one operation on exact operands gives.
#[inline]
fn by_arithmetic(magnitude: f64, decimals: i32) -> Option<f64> {
    let scale = *POWERS.get(decimals.unsigned_abs() as usize)?;
    let from_units = |units: f64| if decimals < 0 { units * scale } else { units / scale };
    let units = if decimals < 0 { magnitude / scale } else { magnitude * scale };
    (units < 1e14).then(|| {
        let below = units as i64 as f64;
        from_units(below + f64::from(magnitude >= from_units(below + 0.5)))
    })
}

/// `digits * 10^exponent`, with at most 17 digits.
struct Decimal {
    digits: u64,
    exponent: i32,
}

impl Decimal {
    /// The shortest that reads back as this finite magnitude.
    fn of(magnitude: f64) -> Decimal {
        let text = format!("{magnitude:e}");
        let (mantissa, exponent) = text.split_once('e').expect("the format has an exponent");
        let digits = mantissa.bytes().filter(u8::is_ascii_digit);
        Decimal {
            exponent: exponent.parse::<i32>().expect("an exponent is a number") + 1 - digits.clone().count() as i32,
            digits: digits.fold(0, |number, digit| number * 10 + u64::from(digit - b'0')),
        }
    }

    fn rounded(self, decimals: i32) -> Decimal {
        let exponent = decimals.saturating_neg();
        if exponent <= self.exponent {
            return self;
        }
        let unit = 10_u64.checked_pow(exponent.abs_diff(self.exponent));
        Decimal { digits: unit.map_or(0, |unit| (self.digits + unit / 2) / unit), exponent }
    }

    fn to_double(&self) -> f64 {
        format!("{}e{}", self.digits, self.exponent).parse().expect("it is spelled as a number")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_agrees_with_digits_at_and_beside_halves() {
        let (mut random, mut compared) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let (decimals, length) = (random.i32(-22..=22), random.u32(0..=14));
            let units = random.u64(..10_u64.pow(length));
            let near = Decimal { digits: units * 10 + [0, 5, 5, 7][random.usize(..4)], exponent: -decimals - 1 };
            for x in [near.to_double().next_down().abs(), near.to_double(), near.to_double().next_up()] {
                let Some(quick) = by_arithmetic(x, decimals) else { continue };
                assert_eq!(quick, Decimal::of(x).rounded(decimals).to_double(), "{x:e} to {decimals}");
                compared += 1;
            }
        }
        assert_eq!(compared, 60_000);
    }
}
