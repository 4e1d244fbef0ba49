//! Keeps 50 machines at work for two million calls, and shows what they hold and what their slowest calls took.
//!
//! ```text
//! cargo run --release --example soak            # or: -- CALLS
//! ```
//!
//! Times are the calling thread's CPU time, so other work on the computer hardly changes them. It needs Linux.

mod pricing;
mod traffic;

use retroframe::{Engine, Limits, Machine, Result, Source};
use std::time::Duration;
use traffic::Request;

const TENANTS: usize = 50;
const REPORTS: u32 = 10;

#[cfg(target_os = "linux")]
fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(not(target_os = "linux"))]
fn cpu_time() -> Duration {
    Duration::ZERO
}

fn timed(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let start = cpu_time();
    work().map(|()| cpu_time() - start)
}

fn resident_memory() -> Result<String> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    Ok(status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap_or_default().trim().to_owned())
}

/// Prints the best of several rounds.
fn cost(name: &str, turns: u32, mut work: impl FnMut(u32) -> Result<()>) -> Result<()> {
    let rounds: Result<Vec<_>> = (0..10).map(|_| timed(|| (0..turns).try_for_each(&mut work))).collect();
    println!("{name:<32}{:>10.2?}", rounds?.into_iter().min().unwrap_or_default() / turns);
    Ok(())
}

fn costs(machine: &mut Machine) -> Result<()> {
    let (engine, orders) = (Engine::new(), Vec::from_iter((0..100).map(pricing::order)));
    let program =
        engine.compile(Source::new("small", "function f(n) = n + 1\nfunction g(n) = waitFor(future(_ -> n))"))?;
    let mut small = program.machine(traffic::limits())?;
    cost("compiling one line", 20, |_| engine.compile(Source::expression("line", "1 + 2")).map(drop))?;
    cost("a session with one call", 20_000, |n| small.call::<u32>("f", (n,)).map(drop))?;
    cost("a session with a future", 5_000, |n| small.call::<u32>("g", (n,)).map(drop))?;
    cost("a whole request", 10_000, |n| machine.call::<pricing::Quote>("quote", (&orders[n as usize % 100],)).map(drop))
}

/// The code is compiled while the state is small, as it would be in a service.
fn large_state() -> Result<()> {
    let program = Engine::new().compile(Source::new("log", "procedure note(log=, entry) { log &= [entry] }"))?;
    let mut machine = program.machine(Limits::new())?;
    for _ in 0..5000 {
        let mut session = machine.enter();
        session.set_state(["first"])?;
        session.update("note", ("one more",))?;
    }
    machine.enter().set_state(Vec::from_iter((0..1_000_000).map(|number| format!("order {number}"))))?;
    cost("one more string in a million", 1000, |_| machine.enter().update("note", ("one more",)))
}

/// The JIT takes far longer over this function than a call may.
fn long_compilation() -> Result<()> {
    let rule = |number| format!("  if o.sku == \"s{number}\" {{ p = round(p * 0.9{number}, 2) }}\n");
    let text = format!("function price(o) {{\n  p = o.price\n{}  return p\n}}", String::from_iter((0..1200).map(rule)));
    let program = Engine::new().compile(Source::new("rules", text))?;
    let mut machine = program.machine(Limits::new().time(Duration::from_millis(10)))?;
    let (mut times, mut failures) = (Vec::new(), 0);
    for number in 0..3000 {
        let order = serde_json::json!({"sku": format!("s{}", number * 7 % 1200), "price": 19.99});
        let start = cpu_time();
        failures += u32::from(machine.call::<f64>("price", (&order,)).is_err());
        times.push(cpu_time() - start);
    }
    let (first, slowest) = (times[0], times[1..].iter().copied().max().unwrap_or_default());
    println!("1,200 rules under a 10 ms limit: {failures} failed; first call {first:.1?}, slowest later {slowest:.1?}");
    Ok(())
}

fn main() -> Result<()> {
    let calls = std::env::args().nth(1).and_then(|calls| calls.parse().ok()).unwrap_or(2_000_000);
    let (engine, period): (_, u32) = (traffic::engine()?, calls / REPORTS);
    let mut machines: Vec<Machine> =
        (0..TENANTS).map(|number| traffic::tenant(&engine, number)).collect::<Result<_>>()?;
    println!("{:>9}{:>12}{:>12}{:>10}{:>10}  calls of 1 ms or more", "calls", "resident", "counted", "mean", "slowest");
    for first in (0..REPORTS).map(|report| report * period) {
        let (mut total, mut slowest, mut slow_calls) = (Duration::ZERO, Duration::ZERO, Vec::new());
        for number in first..first + period {
            let request = Request::new(number);
            let time = timed(|| request.serve(&mut machines[number as usize % TENANTS]))?;
            (total, slowest) = (total + time, slowest.max(time));
            slow_calls.extend((time >= Duration::from_millis(1)).then_some(number));
        }
        let (resident, counted_kb) =
            (resident_memory()?, machines.iter().map(Machine::memory_bytes).sum::<usize>() >> 10);
        let (calls, mean) = (first + period, total / period.max(1));
        println!("{calls:>9}{resident:>12}{counted_kb:>9} kB{mean:>10.1?}{slowest:>10.1?}  {slow_calls:?}");
    }
    costs(&mut machines[0])?;
    large_state()?;
    long_compilation()
}
