//! Compares the fast path and its shortcuts with the stressed mode, which has neither.

use crate::runtime::feedback::{FELL, JUMPED, Kinds, NEGATIVE, NOT_ASCII};
use crate::{CORE, Entered, Fault, Machine, Options, PrintError, Report, Runtime, Task, Thresholds, Tier, Worker};
use retroframe_compiler::program::{ClassId, Program};
use retroframe_compiler::{Mode, Request, compile};
use std::sync::Arc;

/// Makes the interpreter record feedback, and compiles nothing.
struct Watcher;

impl Tier for Watcher {
    fn thresholds(&self) -> Thresholds {
        Thresholds::NEVER
    }

    fn enter(&self, _: &Worker, _: &mut Task) -> Result<Entered, Fault> {
        Ok(Entered::Declined)
    }
}

/// For one instruction: its place, kinds of number, flags, number of layouts and cached classes.
type Seen = (String, [Kinds; 4], [bool; 4], usize, Vec<Vec<ClassId>>);

struct Observation {
    result: Result<String, Arc<Report>>,
    fuel_left: i64,
    feedback: Vec<Seen>,
}

fn feedback_of(runtime: &Runtime) -> Vec<Seen> {
    let instructions = runtime.instances.iter().flat_map(|it| (0..).zip(&it.feedback).map(move |each| (it, each)));
    instructions
        .map(|(instance, (pc, feedback))| {
            (
                format!("{} at {pc}", runtime.code(instance.code).name),
                [0, 1, 2, 3].map(|position| Kinds::in_flags(feedback.flags(), position)),
                [JUMPED, FELL, NOT_ASCII, NEGATIVE].map(|flag| feedback.has(flag)),
                feedback.layouts(&runtime.heap).len(),
                runtime.cached_calls(instance, pc).map(<[_]>::to_vec).collect(),
            )
        })
        .collect()
}

fn observe(program: &Arc<Program>, tier: Option<Box<dyn Tier>>, options: Options) -> Observation {
    let runtime = Arc::new(Runtime::new(program.clone(), tier).unwrap());
    let (mut machine, mut text) = (Machine::new(runtime.clone(), options), Vec::new());
    let result = machine.run(Vec::new()).and_then(|value| match machine.print(value, &mut text) {
        Err(PrintError::Script(report)) => Err(report),
        _ => Ok(String::from_utf8_lossy(&text).into_owned()),
    });
    let fuel_left = machine.worker().fuel.get();
    assert_eq!(machine.finish().leaked_bytes, 0);
    Observation { result, fuel_left, feedback: feedback_of(&runtime) }
}

/// Gives the outcome that all modes agree on.
#[track_caller]
fn agreed(text: &str, max_steps: Option<u64>) -> Result<String, Arc<Report>> {
    let request = Request { core: CORE, prelude: "", name: "test", text, inputs: &[], mode: Mode::Program };
    let program = compile(&request).unwrap_or_else(|error| panic!("{}: {text}", error.message)).program.into();
    let options = |stress| Options { stress, max_steps, ..Options::default() };
    let wanted = observe(&program, Some(Box::new(Watcher)), options(true));
    let watched = observe(&program, Some(Box::new(Watcher)), options(false));
    for got in [&observe(&program, None, options(false)), &watched] {
        assert_eq!((&got.result, got.fuel_left), (&wanted.result, wanted.fuel_left), "{text}");
    }
    assert_eq!(watched.feedback.len(), wanted.feedback.len(), "{text}");
    watched.feedback.iter().zip(&wanted.feedback).for_each(|(got, wanted)| assert_eq!(got, wanted, "{text}"));
    wanted.result
}

/// Runs `body` at one site, twice for each pair `a` and `b` of the values. It gives `r`; errors become their messages.
#[track_caller]
fn check_pairs(values: &str, body: &str) {
    let text = format!(
        "values = {values}
        out = []
        for i in 1..size(values) sequential out {{
          for j in 2..2 * size(values) + 1 sequential out {{
            attempt {{ out &= [string(f(values[i], values[div(j, 2)]))] }} catch e {{ out &= [e.message] }}
          }}
        }}
        return out
        function f(a, b) {{
          {body}
          return r
        }}"
    );
    assert!(agreed(&text, None).is_ok(), "{text}");
}

#[test]
fn functions_of_scalars() {
    let values = r#"[0, 7, -2147483648, 2147483647, -2.5, 1e10, None, "a", "é", True]"#;
    for body in ["min(a, b)", "max(a, b)", "-b", "string(b)", "[a == b, a == b ? 1 : 2]", "a < b ? a % b : a * b"] {
        check_pairs(values, &format!("r = {body}"));
    }
    check_pairs("[0, 1, 3, -2147483648, 2.5, None]", "r = a..b\n r = [min(r), max(r)]");
}

#[test]
fn equality_and_searching() {
    let values = r#"[1, "a", None, [], [1, 2], [1, 3], [1, 2, "a"], [1, [2]], [Absent, 1], {x: 1, y: 2}, {x: 1, y: 3}, {x: 2}, 1..2, u32(1)]"#;
    check_pairs(values, "r = a == b");
    check_pairs(values, "r = contains(a, b)");
    check_pairs(r#"[codePoints("abc"), codePoints("aé"), 98, 233, 98.5, Absent]"#, "r = contains(a, b)");
}

#[test]
fn elements_and_fields() {
    let values = r#"[[1, 2.5], [{x: 1}, {x: "s"}], 1..6 | save, "ab", "éa", {x: 1}, {w: 0, x: {x: 2}}, 0, 2, 1.5, 2..2, ..2, 1..9]"#;
    check_pairs(r#"["", "abc", "éa", 0.., 2.., 4.., ..0, 3..2]"#, "r = a is String ? a[b] : 0");
    for body in ["r = a[b]", "r = [size(a), a.x]", "r = a.x.x", "r = a[b].x"] {
        check_pairs(values, body);
    }
    for update in ["r[b] = a", "r[b] += 0.5", "r.x = b", "r.x *= b", "r.x.x -= b", "r[b].x += 1"] {
        // The first time `r` is shared, and the second time it is not.
        check_pairs(values, &format!("r = a\n for _ in 1..2 sequential r {{ {update} }}\n r = [r, a]"));
    }
}

#[test]
fn vectors_and_matrices() {
    let values = "[2, 0, [1, 2], [0.5, 0], [1, 2] * 3, [1, 2, 3], [], [1, None], [[1], [2]], [1, 2, 3, 4, 5]]";
    for operator in ["+", "-", "*", "/"] {
        check_pairs(values, &format!("v = a {operator} b\n r = [v, v is Number ? 0 : v[2]]"));
    }
    let body = "r = newMatrix([2, 3], 0)\n r[a, b] = 0.5\n r[a, b] += 1\n r = [r[a, b], r[b, a], r]";
    check_pairs("[0, 1, 2, 3, 1.5]", body);
}

#[test]
fn loops() {
    let values = r#"[[1, Absent, None, "a"], 3..5, reverse(3..5), "aé!", {x: 1}, 1..6 | save, [], 7]"#;
    check_pairs(values, "r = []\n for x in b sequential r { r &= [x] }");
    check_pairs(values, "r = []\n for k: x in b sequential r { r &= [[k, x]] }");
    check_pairs(values, "r = withKeys(b) | saveSequential");
}

#[test]
fn maps() {
    for key in [
        "k",
        "k % 6",
        "string(k % 9)",
        "k * 1e10",
        "string(k)",
        "[k % 5, div(k, 5)]",
        "{k}",
        "[[k]]",
        "k % 2 == 0 ? k : u32(k)",
    ] {
        let text = format!(
            "m = newMap(0)
            out = [m[1], m[[1]]]
            old = m
            for i in 1..150 sequential m, out, old {{
              k = i * i % 37
              key = {key}
              if i % 3 == 0 {{ m[key] = Absent }} else if i % 3 == 1 {{ m[key] += i }} else {{ m[key] = m[key] ?: 0.5 }}
              if i % 11 == 0 {{
                for first: _ in m sequential m {{ break {{ m[first] = Absent }} }}
              }}
              if i % 40 == 0 {{ old = m }}
              out &= [size(m), m[key], m @ key] | filter(-> # is Number) | saveSequential
            }}
            for k: v in m sequential out {{ out &= [[k, v]] }}
            return [out, m, old]"
        );
        assert!(agreed(&text, None).is_ok(), "{text}");
    }
}

#[test]
fn parsers() {
    let text = r#"out = []
        for parser in ["ab", oneOf("ba"), oneOf("éa"), noneOf("b1"), digit, blank, word, newLine, parseNumber] sequential out {
          for text in ["", "abab1", "éa b", "12 \t", "\r\n\n"] sequential out {
            input = stream(text)
            out &= [parse(matched(0.. * parser), input=)]
          }
        }
        return out"#;
    assert!(agreed(text, None).is_ok());
}

#[test]
fn a_programs_own_methods_still_win() {
    let text = r#"m = newMap()
        out = []
        for x in [1, 1, Mine_(1), Any] sequential m, out {
          attempt { out &= [min(x, 2)] } catch {}
          out &= [x == None, [x] == [None]]
          attempt { m[1] = x } catch { out &= ["ambiguous"] }
        }
        return out
        compound Mine
        singleton Any
        method min(Mine a, b) = "mine"
        method equal(Any, b) = True
        method replaceElement(Map m, key, Mine value) = m"#;
    let wanted = r#"[1, False, False, 1, False, False, "mine", False, False, "ambiguous", True, True]"#;
    assert_eq!(agreed(text, None).unwrap(), wanted);
}

#[test]
fn errors_and_limits_are_reported_alike() {
    let text = "m = newMap(0)
        s = {a: [1, 2, 3, 4, 5, 6]}
        for i in 1.. sequential m, s {
          m[[i % 7, 1]] += 1
          half = div(i, 8) + 1
          s.a[half] += m[[i % 7, 1]]
        }
        return 0";
    assert!(agreed(text, None).unwrap_err().message.contains("out of bounds"));
    (100..110).for_each(|steps| assert!(agreed(text, Some(steps)).unwrap_err().limit.is_some()));
}
