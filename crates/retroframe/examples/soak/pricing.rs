//! A request to a pricing service: an order goes in, 50 lines of rules run, and a quote comes out.
//!
//! `bench/embedding` gives the same orders to Rhai and to Lua.

use serde::{Deserialize, Serialize};

/// Declares `quote(order)`.
pub const RULES: &str = include_str!("pricing.r8t");

#[derive(Serialize)]
pub struct Order {
    id: u32,
    customer: Customer,
    coupon: &'static str,
    express: bool,
    lines: Vec<Line>,
}

#[derive(Serialize)]
struct Customer {
    tier: &'static str,
    country: &'static str,
    years: u32,
}

#[derive(Serialize)]
struct Line {
    sku: String,
    category: &'static str,
    quantity: u32,
    price: f64,
    weight: f64,
}

#[derive(Debug, Deserialize, PartialEq)]
pub struct Quote {
    pub id: u32,
    pub discount: f64,
    pub tax: f64,
    pub shipping: f64,
    pub total: f64,
    pub points: f64,
    pub note: String,
}

/// An order of five lines. Between them, the first hundred take every branch of the rules.
pub fn order(id: u32) -> Order {
    let pick = |choices: &[&'static str], number: u32| choices[number as usize % choices.len()];
    let line = |place: u32| {
        let number = id * 7 + place * 13;
        Line {
            sku: format!("{}-{}", pick(&["TEA", "POT", "CUP"], number), number % 4),
            category: if id.is_multiple_of(11) { "clearance" } else { pick(&["food", "books", "tools"], number / 2) },
            quantity: 1 + number % (2 + id % 23),
            price: f64::from(199 + number * 37 % 1500) / 100.0,
            weight: f64::from(1 + number % 9) / 8.0,
        }
    };
    let customer =
        Customer { tier: pick(&["plain", "gold"], id / 2), country: pick(&["DE", "US", "FR"], id), years: id % 8 };
    let coupon = pick(&["", "SPRING", "", "OLD"], id);
    Order { id, customer, coupon, express: id.is_multiple_of(5), lines: (0..5).map(line).collect() }
}
