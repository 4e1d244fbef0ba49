//! A service's tenants, and the mix of requests that they get. Every answer is checked.

use super::pricing::{self, Quote};
use retroframe::{Context, Engine, Error, ErrorKind, Limits, Machine, Resource, Result, Source, Value};
use std::collections::HashMap;
use std::time::Duration;

const SCRIPT: &str = include_str!("tenant.r8t");

pub fn limits() -> Limits {
    Limits::new().memory_bytes(4 << 20).time(Duration::from_secs(60)).steps(1_000_000)
}

pub fn engine() -> Result<Engine> {
    Engine::builder()
        .function("refuse", || Err::<f64, _>(Error::host("not for sale")))
        .function("twice", |context: &Context, step: Value| {
            context.apply::<f64>(&step, context.apply::<f64>(&step, 0)?)
        })
        .async_function("stall", std::future::pending::<Result<f64>>)
        .build()
}

/// A program of the tenant's own, and a machine for it.
pub fn tenant(engine: &Engine, number: usize) -> Result<Machine> {
    let source = Source::new(format!("tenant {number}"), [pricing::RULES, SCRIPT].concat());
    let mut machine = engine.compile(source)?.machine(limits())?;
    machine.enter().update("fresh", ())?;
    Ok(machine)
}

/// What a tenant is asked. It is made beforehand, so that serving it takes only the machine's time.
pub struct Request {
    number: u32,
    order: pricing::Order,
    /// Its keys have never come before.
    cart: HashMap<String, u32>,
}

impl Request {
    pub fn new(number: u32) -> Request {
        let size = 1 + if number.is_multiple_of(61) { number / 61 % 200 } else { number % 11 };
        let cart = (0..size).map(|place| (format!("sku {number} {place}"), 2)).collect();
        Request { number, order: pricing::order(number % 1000), cart }
    }

    /// Panics if the outcome is not the right one.
    pub fn serve(&self, machine: &mut Machine) -> Result<()> {
        let (cart, size) = ((&self.cart,), self.cart.len());
        let fails = |outcome: Result<usize>, kind| assert_eq!(outcome.map_err(|error| error.kind()), Err(kind));
        match self.number % 23 {
            0..=5 => assert_eq!(machine.call::<Quote>("quote", (&self.order,))?.id, self.number % 1000),
            6..=9 => assert_eq!(machine.call::<usize>("total", cart)?, 2 * size),
            10..=13 => machine.enter().update("remember", cart)?,
            14 => fails(machine.enter().update("spoil", cart).map(|()| 0), ErrorKind::Script),
            15 => fails(machine.call("misspelt", cart), ErrorKind::Script),
            16 => fails(machine.call("refused", cart), ErrorKind::Host),
            17 => {
                fails(machine.enter_with(limits().steps(200)).call("endless", (0,)), ErrorKind::Limit(Resource::Steps))
            }
            18 if self.number.is_multiple_of(97) => {
                let mut session = machine.enter_with(limits().time(Duration::from_micros(200)));
                fails(session.call("stalled", ()), ErrorKind::Limit(Resource::Time));
            }
            18 => fails(machine.call("greedy", (1 << 20,)), ErrorKind::Limit(Resource::Memory)),
            19 => {
                let mut session = machine.enter();
                let handle = session.cancel_handle();
                assert_eq!(session.call::<usize>("total", cart)?, 2 * size);
                handle.cancel();
                fails(session.call("total", cart), ErrorKind::Cancelled);
                drop(session);
                handle.cancel();
            }
            20 => assert_eq!(machine.call::<usize>("shared", cart)?, 2 * size),
            21 => assert_eq!(machine.call::<usize>("doubled", cart)?, 2 * size),
            _ => assert_eq!(machine.call::<usize>("knotted", cart)?, size),
        }
        Ok(())
    }
}
