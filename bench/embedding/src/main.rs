//! What a call costs, from the host to a script and from a script to the host, and what a whole request costs.
//!
//! ```text
//! cargo run --release --manifest-path bench/embedding/Cargo.toml
//! ```
//!
//! The contestants take turns, and each one's best round counts, so a busy spell on the machine favours nobody.

mod peers;
#[path = "../../../crates/retroframe/examples/soak/pricing.rs"]
mod pricing;

use pricing::{Order, Quote};
use retroframe::{Engine, Limits, Source, Tier};
use std::hint::black_box;
use std::time::{Duration, Instant};

const CALLS: i64 = 200_000;
const REQUESTS: i64 = 10_000;
const ROUNDS: usize = 15;

const RETROSPECT: &str = "
    function step(total, i) = (total + i) % 1000
    function drive(n) {
      total = 0
      for i in 1..n sequential total { total = hostStep(total, i) }
      return total
    }";
const RHAI: &str = "
    fn step(total, i) { (total + i) % 1000 }
    fn drive(n) { let total = 0; for i in 1..=n { total = host_step(total, i); } total }";
const LUA: &str = "
    function step(total, i) return (total + i) % 1000 end
    function drive(n) local total = 0; for i = 1, n do total = host_step(total, i) end; return total end";

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
/// Makes its calls, and gives a digest of their results.
type Contestant<'a> = (&'a str, &'a mut dyn FnMut() -> Result<i64>);

fn step(total: i64, i: i64) -> i64 {
    black_box((total + i) % 1000)
}

fn repeat<E: Into<Box<dyn std::error::Error>>>(
    call: impl FnMut(i64, i64) -> std::result::Result<i64, E>,
) -> Result<i64> {
    (1..=CALLS).try_fold(0, call).map_err(Into::into)
}

fn race(title: &str, calls: i64, digest: i64, contestants: &mut [Contestant<'_>]) -> Result<()> {
    let mut best = vec![Duration::MAX; contestants.len()];
    for _ in 0..ROUNDS {
        for ((name, round), best) in contestants.iter_mut().zip(&mut best) {
            let start = Instant::now();
            assert_eq!(round()?, digest, "{name}");
            *best = start.elapsed().min(*best);
        }
    }
    println!("{title}");
    for ((name, _), best) in contestants.iter().zip(best) {
        println!("  {name:<52}{:>7.0} ns", best.as_nanos() as f64 / calls as f64);
    }
    Ok(())
}

/// Retroframe opens a session for each request, with limits on memory, time and steps. The peers have no limits.
fn requests() -> Result<()> {
    let machine = |tier| {
        let program = Engine::builder().tier(tier).build()?.compile(Source::new("pricing", pricing::RULES))?;
        program.machine(Limits::new().memory_bytes(16 << 20).time(Duration::from_secs(60)).steps(1_000_000))
    };
    let (mut compiled, mut interpreted) = (machine(Tier::Auto)?, machine(Tier::Interpreter)?);
    let (mut rhai, mut lua, orders) = (peers::rhai()?, peers::lua()?, Vec::from_iter((0..100).map(pricing::order)));
    for order in &orders {
        let quote: Quote = compiled.call("quote", (order,))?;
        assert_eq!([&rhai(order)?, &lua(order)?], [&quote; 2]);
    }
    let points = |quote: &mut dyn FnMut(&Order) -> Result<Quote>| -> Result<i64> {
        orders.iter().cycle().take(REQUESTS as usize).map(|order| Ok(quote(order)?.points as i64)).sum()
    };
    race(
        "A whole request: an order goes in, 50 lines of rules run, and a quote comes out",
        REQUESTS,
        points(&mut lua)?,
        &mut [
            ("Retroframe", &mut || points(&mut |order| Ok(compiled.call("quote", (order,))?))),
            ("Retroframe, interpreted", &mut || points(&mut |order| Ok(interpreted.call("quote", (order,))?))),
            ("Rhai", &mut || points(&mut rhai)),
            ("mlua, Lua 5.4", &mut || points(&mut lua)),
        ],
    )
}

fn main() -> Result<()> {
    calls()?;
    requests()
}

fn calls() -> Result<()> {
    let digest = (1..=CALLS).sum::<i64>() % 1000;
    let machine = |tier, limits| {
        let engine = Engine::builder().tier(tier).function("hostStep", |total, i| Ok(step(total, i))).build()?;
        engine.compile(Source::new("costs", RETROSPECT))?.machine(limits)
    };
    let limits = Limits::new().time(Duration::from_secs(60)).steps(1 << 40);
    let (mut limited, mut interpreted) =
        (machine(Tier::Auto, limits.clone())?, machine(Tier::Interpreter, limits.clone())?);
    let mut unentered = machine(Tier::Auto, limits)?;

    let mut rhai = rhai::Engine::new();
    rhai.register_fn("host_step", step);
    let (ast, scope) = (rhai.compile(RHAI)?, &mut rhai::Scope::new());
    let functions_only = || rhai::CallFnOptions::new().eval_ast(false);

    let lua = mlua::Lua::new();
    lua.globals().set("host_step", lua.create_function(|_, (total, i)| Ok(step(total, i)))?)?;
    lua.load(LUA).exec()?;
    let (lua_step, lua_drive): (mlua::Function, mlua::Function) =
        (lua.globals().get("step")?, lua.globals().get("drive")?);

    let in_one_session = |machine: &mut retroframe::Machine| {
        let mut session = machine.enter();
        repeat(|total, i| session.call("step", (total, i)))
    };
    race(
        "The host calls a script's function",
        CALLS,
        digest,
        &mut [
            ("Retroframe, in one session", &mut || in_one_session(&mut limited)),
            ("Retroframe, in one session, interpreted", &mut || in_one_session(&mut interpreted)),
            ("Retroframe, a session and fresh limits for each", &mut || {
                repeat(|total, i| unentered.call("step", (total, i)))
            }),
            ("Rhai", &mut || {
                repeat(|total, i| rhai.call_fn_with_options(functions_only(), scope, &ast, "step", (total, i)))
            }),
            ("mlua, Lua 5.4", &mut || repeat(|total, i| lua_step.call((total, i)))),
        ],
    )?;
    race(
        "A script's loop calls the host's function",
        CALLS,
        digest,
        &mut [
            ("Retroframe", &mut || Ok(limited.call("drive", (CALLS,))?)),
            ("Retroframe, interpreted", &mut || Ok(interpreted.call("drive", (CALLS,))?)),
            ("Rhai", &mut || Ok(rhai.call_fn(scope, &ast, "drive", (CALLS,))?)),
            ("mlua, Lua 5.4", &mut || Ok(lua_drive.call(CALLS)?)),
        ],
    )
}
