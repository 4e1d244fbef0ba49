//! Where generated code lives, and for how long.

use retroframe::internal::Inspect;
use retroframe::{Engine, Limits, Machine, Source, Tier};
use std::ops::Range;

/// A machine that has run a loop as generated code, which calls the host.
fn compiled_machine() -> Machine {
    let engine = Engine::builder().tier(Tier::Eager).function("twice", |n: u8| Ok(2 * n)).build().unwrap();
    let source = Source::expression("test", "n = 0; for i in 1..3 sequential n { n += twice(i) }; n");
    let mut machine = engine.compile(source).unwrap().machine(Limits::new()).unwrap();
    assert!(machine.run::<u8>(()).unwrap() == 12 && machine.statistics().compilations > 0);
    machine
}

/// The executable mappings that come from no file.
fn generated_code() -> Vec<Range<usize>> {
    let address = |digits| usize::from_str_radix(digits, 16).unwrap();
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    let anonymous = maps.lines().filter(|line| line.contains(" r-xp ") && !line.contains('/') && !line.contains("[v"));
    let ranges = anonymous.filter_map(|line| line.split(' ').next()?.split_once('-'));
    ranges.map(|(start, end)| address(start)..address(end)).collect()
}

/// Counts executable pages, which other tests' threads disturb far less than they do resident memory.
#[test]
fn dropped_engines_give_back_their_code() {
    let pages = || generated_code().iter().map(|mapping| mapping.len() / 4096).sum::<usize>();
    let pages_before = pages();
    (0..1000).for_each(|_| drop(compiled_machine()));
    assert!(pages() < pages_before + 500);
}

/// Linux puts a thread's memory terabytes away from the executable.
#[test]
fn code_calls_the_runtime_from_over_two_gigabytes_away() {
    let _machine = std::thread::spawn(compiled_machine).join().unwrap();
    let runtime = (Engine::new as fn() -> Engine) as usize;
    let distances: Vec<usize> = generated_code().iter().map(|mapping| mapping.start.abs_diff(runtime)).collect();
    assert!(distances.iter().any(|&distance| distance > 1 << 31), "{distances:x?}");
}
