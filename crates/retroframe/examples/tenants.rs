//! A service that runs its customers' scripts side by side, each within limits and with data of its own.
//!
//! ```text
//! cargo run --example tenants
//! ```

use retroframe::{Context, Engine, Error, Limits, Result, Source};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::time::Duration;

#[derive(Serialize)]
struct Line {
    product: &'static str,
    quantity: u32,
}

#[derive(Deserialize)]
struct Quote {
    total: f64,
    note: String,
}

/// What one tenant's script can reach, and no other's.
struct Prices(HashMap<&'static str, f64>);

const ORDER: [Line; 2] = [Line { product: "tea", quantity: 12 }, Line { product: "pot", quantity: 1 }];

const TENANTS: [(&str, &str); 6] = [
    (
        "honest",
        r#"function quote(order) {
             total = order | (line -> price(line.product) * line.quantity) | sum
             return total > 50 ? {total: total * 0.9, note: "bulk discount"} : {total, note: "list price"}
           }"#,
    ),
    ("careless", r#"function quote(_) = {total: price("cake"), note: ""}"#),
    ("greedy", "function quote(_) = 1..1000000000 | save"),
    ("endless", "function quote(_) { for _ in 1.. sequential { attempt { assert False } catch {} }; return None }"),
    ("bottomless", "function quote(order) = [quote(order)]"),
    ("nosy", r#"import "../honest.r8t""#),
];

fn price(context: &Context, product: String) -> Result<f64> {
    let Prices(prices) = context.data()?;
    prices.get(&*product).copied().ok_or_else(|| Error::host(format!("{product:?} is not for sale")))
}

/// A real service would keep each `Program`, and make only the machine for each request.
fn serve(engine: &Engine, tenant: &str, script: &str) -> Result<Quote> {
    let program = engine.compile(Source::new(tenant, script))?;
    let mut machine = program.machine(Limits::new().memory_bytes(16 << 20).time(Duration::from_millis(500)))?;
    machine.set_data(Prices(HashMap::from([("tea", 4.0), ("pot", 22.0)])));
    machine.call("quote", (&ORDER,))
}

fn main() -> Result<()> {
    let engine = &Engine::builder().function("price", price).max_source_bytes(64 << 10).build()?;
    std::thread::scope(|scope| {
        for (tenant, script) in TENANTS {
            // What a script wrote is printed escaped, since it may hold control characters.
            scope.spawn(move || match serve(engine, tenant, script) {
                Ok(Quote { total, note }) => println!("{tenant:>10}: {total:.2}, {note:?}"),
                Err(error) => println!("{tenant:>10}: {:?}, {:?}", error.kind(), error.message()),
            });
        }
    });
    Ok(())
}
