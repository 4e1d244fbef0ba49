//! The error for a call that no method takes: what was tried, as it was written, and the likely remedy.

use crate::diagnostics::print::brief;
use crate::runtime::{Fault, Runtime, Worker};
use crate::values::class_of;
use retroframe_compiler::bytecode::{Code, Pc};
use retroframe_compiler::program::{ClassId, ClassKind, FunctionId, SourceId};
use retroframe_heap::{Value, raw};

const ADDED_TEXT: &str = "`+` on strings makes a parser, not text: use `&` to join text";
const REPEATED_TEXT: &str = "`*` on a string makes a parser, not text: use `&` or `joinStrings` to join text";
const CALLED_SUM: &str = "`sum(x)` makes a collector that starts from x, not a total: write `xs | sum`";

#[cold]
pub fn no_method(
    worker: &Worker,
    function: FunctionId,
    args: &[Value],
    matching: usize,
    site: Option<(&Code, Pc)>,
) -> Fault {
    let runtime: &Runtime = worker.runtime();
    let function = &runtime.program.functions[function.index()];
    let values: Vec<String> = args.iter().map(|arg| brief(worker, arg)).collect();
    let call = format!("{}({})", function.name, values.join(", "));
    if matching > 1 {
        return Fault::error(format!("{call} is ambiguous: {matching} methods match, and none is preferred"));
    }
    let types: Vec<&str> = args
        .iter()
        .map(|arg| if runtime.is_lazy(arg) { "lazy collection" } else { runtime.class_name(class_of(arg)) })
        .collect();
    let hint = (function.source == SourceId::CORE).then(|| hint(worker, &function.name, args)).flatten();
    let hint = hint.map(|hint| format!("; {hint}")).unwrap_or_default();
    let comparison =
        site.filter(|_| &*function.name == "lessThan").and_then(|(code, pc)| Some((code, code.comparison_at(pc)?)));
    if let Some((code, (symbol, is_swapped))) =
        comparison.filter(|&(code, (symbol, _))| symbol != "<" || code.source == SourceId::CORE)
    {
        let (a, b) = if is_swapped { (1, 0) } else { (0, 1) };
        let operation = match code.source {
            SourceId::CORE => format!("cannot compare {} with {}", values[a], values[b]),
            _ => format!("cannot compute {} {symbol} {}", values[a], values[b]),
        };
        return Fault::error(format!("{operation}: `lessThan` has no method for {} and {}{hint}", types[a], types[b]));
    }
    let operation = match (function.source, &*function.name, &values[..]) {
        (SourceId::CORE, "at", [a, b]) => format!("cannot look up {b} in {a}"),
        (SourceId::CORE, "replaceElement" | "startUpdate", [a, b, ..]) => format!("cannot update {a} at {b}"),
        (SourceId::CORE, "concatUpdate", [a, b]) => format!("cannot append {b} to {a}"),
        (SourceId::CORE, "iterator", [a, _]) => format!("cannot loop over {a}"),
        (SourceId::CORE, name, [a, b]) if operator(name).is_some() => {
            format!("cannot compute {a} {} {b}", operator(name).unwrap_or(name))
        }
        _ => format!("cannot call {call}"),
    };
    Fault::error(format!("{operation}: `{}` has no method for ({}){hint}", function.name, types.join(", ")))
}

/// The likely remedy, when a Core function has no method for these arguments.
fn hint(worker: &Worker, function: &str, args: &[Value]) -> Option<&'static str> {
    let runtime = worker.runtime();
    let data = if function == "pipe" { &args[..1] } else { args };
    if let Some(advice) = data.iter().find_map(|arg| misuse_of(worker, arg)) {
        return Some(advice);
    }
    let classes: Vec<ClassId> = args.iter().map(class_of).collect();
    let has = |class| classes.contains(&class);
    let is_arithmetic = operator(function).is_some_and(|op| !"&|".contains(op));
    let is_update = matches!(function, "replaceElement" | "startUpdate" | "concatUpdate");
    let is_access = function == "at" || (is_update && function != "concatUpdate");
    let takes_words =
        function.starts_with("bit") || matches!(function, "uAdd" | "uSubtract" | "uMultiply" | "uDivWithRemainder");
    let is_for_text = ["matches", "extract", "replaceMatches", "splitAtMatches", "parseDate"]
        .iter()
        .any(|it| function.starts_with(it));
    let is_computed = |value| runtime.is_lazy(value) || runtime.class_name(class_of(value)) == "Range";
    let is_lambda = |class: ClassId| runtime.program.classes[class.index()].kind == ClassKind::Closure;
    Some(match classes[..] {
        _ if has(ClassId::ABSENT) && (is_arithmetic || is_update) => {
            "a missing key reads Absent: `x ?: 0` replaces that, and `newMap(0)` gives updates a value to start from"
        }
        _ if is_arithmetic && has(ClassId::NONE) => "leave out missing values with `filter(-> # is not None)`",
        _ if is_arithmetic && has(ClassId::NUMBER) && args.iter().any(|arg| may_be_a_cell(runtime, arg)) => {
            "if the text comes from a table, `--null`, `--decimal` or `--type` says how to read it"
        }
        _ if function == "add" && has(ClassId::STRING) && has(ClassId::NUMBER) => {
            "`s & string(n)` joins text, and `parseNumber(s)` reads a number"
        }
        [ClassId::STRING, ClassId::NUMBER] if function == "multiply" => {
            "`parseNumber(s)` reads a number, and `joinStrings(1..n | _ -> s, \"\")` repeats text"
        }
        _ if is_arithmetic && has(ClassId::STRING) && has(ClassId::NUMBER) => "`parseNumber(s)` reads a number",
        _ if is_arithmetic && has(ClassId::U32) => "`number(w)` turns a U32 into a Number",
        _ if is_arithmetic && (has(ClassId::TRUE) || has(ClassId::FALSE)) && has(ClassId::NUMBER) => match function {
            "lessThan" => "comparisons do not chain: write `a < b and b < c`",
            _ => "a Boolean is no number: write `condition ? 1 : 0`",
        },
        _ if takes_words && has(ClassId::NUMBER) => {
            "it works on U32s: `u32(n)` makes one from a number, and `number(w)` turns it back"
        }
        [ClassId::ARRAY | ClassId::STRING, ClassId::STRING | ClassId::ARRAY] if function == "join" => {
            "`joinStrings(parts, separator)` joins text"
        }
        [only] if function == "sort" && is_lambda(only) => {
            "write `sortBy(xs, key)`, with the collection as an argument"
        }
        [only] if matches!(function, "min" | "max") && is_lambda(only) => {
            "write `xs | lambda | max` for the greatest result, or `xs | topN(1, lambda)` for its element"
        }
        [_, ClassId::NUMBER | ClassId::STRING | ClassId::TRUE | ClassId::FALSE] if function == "pipe" => {
            "`|` passes no argument to a call: put the call in a lambda, as in `xs | -> round(#, 2)`"
        }
        [ClassId::NUMBER] if function == "top" => "`topN(n, key)` gives several, and `take(n)` the first few",
        [ClassId::STRING] if function == "number" => "`parseNumber(s)` reads a number",
        [ClassId::ARRAY | ClassId::STRING, ClassId::STRING] if function == "at" => {
            "only a Struct has fields: `size(x)` is a length, and `rows^.name` a column"
        }
        [ClassId::STRUCT, ClassId::STRUCT | ClassId::NUMBER] if function == "at" => {
            "a Struct's keys are names; `summarize(s)` makes one collector of a Struct of collectors"
        }
        [ClassId::NUMBER, ClassId::STRING, ..] if is_for_text => "`string(x)` turns any value into text",
        [ClassId::ARRAY, ClassId::NUMBER] if function == "at" => "an element is written `a[i]`",
        _ if is_update && is_computed(&args[0]) => "store it first with `| save`",
        [ClassId::ARRAY, _] if function == "concatUpdate" => "`a &= [x]` appends one element",
        _ if function.starts_with("concat") && has(ClassId::STRING) => "`string(x)` turns any value into text",
        [ClassId::STRUCT, ClassId::ARRAY, ..] if is_access => {
            "a field is written `s.name` or `s @ \"name\"`; for keys that come and go, use `newMap()`"
        }
        [_, key] if function == "at" && is_lambda(key) => "`minAt` and `maxAt` take a key; `topN` takes a lambda",
        _ => return None,
    })
}

/// Whether it is text that could have come from a table: one has been read, and the program does not spell it.
fn may_be_a_cell(runtime: &Runtime, value: &Value) -> bool {
    runtime.has_read_a_table() && value.as_str().is_some() && runtime.constant_text(raw::bits(value)).is_none()
}

/// The cause, if a value looks like what other languages' ways of making text or a total give here instead.
pub fn misuse_of(worker: &Worker, value: &Value) -> Option<&'static str> {
    // Far enough for any expression; the printer looks at each link of a longer chain for itself.
    const MAX_LINKS: usize = 16;
    let mut value = value.clone();
    for _ in 0..MAX_LINKS {
        let class = &worker.runtime().program.classes[class_of(&value).index()];
        let part = |index| worker.mutator.get(&worker.mutator.get(&value, 0).ok()?, index).ok();
        let is_text = |index| part(index).is_some_and(|part| part.as_str().is_some());
        value = match &*class.name {
            _ if class.source != SourceId::CORE => return None,
            "Sum" if worker.mutator.get(&value, 0).ok()?.as_number().is_none() => return Some(CALLED_SUM),
            "Sequence" if is_text(0) && is_text(1) => return Some(ADDED_TEXT),
            "Repeat" if is_text(0) && part(1)?.is_identical(&part(2)?) => return Some(REPEATED_TEXT),
            "Sequence" | "Guarded" => part(is_text(0).into())?,
            _ => return None,
        };
    }
    None
}

fn operator(function: &str) -> Option<&'static str> {
    const OPERATORS: [(&str, &str); 9] = [
        ("add", "+"),
        ("subtract", "-"),
        ("multiply", "*"),
        ("divide", "/"),
        ("modulo", "%"),
        ("exponent", "**"),
        ("lessThan", "<"),
        ("concat", "&"),
        ("pipe", "|"),
    ];
    OPERATORS.iter().find(|(name, _)| *name == function).map(|(_, operator)| *operator)
}
