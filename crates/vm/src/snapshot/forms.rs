//! The forms in which snapshots hold Core's own singletons, compounds and lambdas.
//!
//! A form is a name and a list of parts, and is fixed once it has been released. Most are just the content of
//! Core's class of that name. A release that renames or rearranges a class has to translate here, in both directions,
//! which the version 1 file among the tests checks. That also holds each reducer's state, so a change to what a state
//! means needs a new form for its reducer. A new class needs a new row, or a place in [`TRANSIENT`].

use super::rules::{self, Inspector, Rule};
use super::{Error, Result};
use crate::program::Image;
use crate::runtime::Worker;
use crate::values::NONE;
use retroframe_compiler::program::{ClassId, TypeId};
use retroframe_heap::{Mutator, Value, raw};
use rustc_hash::FxBuildHasher;
use smallvec::{SmallVec, smallvec};
use std::hash::BuildHasher;
use std::mem::take;

/// Every program has these.
pub const PUBLIC_SINGLETONS: &[&str] = &[
    "None",
    "Absent",
    "True",
    "False",
    "EnumerateValues",
    "EnumerateWithKeys",
    "EnumerateAllKeys",
    "TrivialParser",
    "AtEnd",
    "NewLine",
];

#[rustfmt::skip]
const PRIVATE_SINGLETONS: &[&str] = &[
    "Add", "Subtract", "Multiply", "Divide", "Modulo", "Exponent", "Div", "ApplyRight", "Negative", "Floor", "Ceiling",
    "KeyOnly", "WithKey", "AlwaysWithKey", "Count", "Product", "Min", "Max", "Distinct", "Mean", "Variance", "Stddev",
    "FirstValue", "LastValue", "Correlation", "Covariance", "SaveUnordered", "SaveByKey",
    "ParseInt", "ParseNumber", "AnyChar",
];

pub fn is_singleton(name: &str) -> bool {
    PUBLIC_SINGLETONS.contains(&name) || PRIVATE_SINGLETONS.contains(&name)
}

/// What Core makes only for the length of one of its own loops.
#[rustfmt::skip]
const TRANSIENT: &[&str] = &[
    "Walk", "LoopDone", "ForLoop", "Spreader", "Recorder", "BlockState", "Blocks", "Merging", "Rows", "AppendRows",
    "EnumerateGaps", "Store", "StoreHeldFirst", "Positions",
];

/// Core's stand-in for an Absent value that keeps its key, which is how a snapshot spells it.
pub const GAP: &str = "Gap";

/// `[keys, values, initial value]`. Core builds it, since it has a hash table.
pub const MAP: &str = crate::program::MAP;
pub const MAP_PARTS: usize = 3;

pub struct Form {
    pub name: &'static str,
    /// For each part, the types that it may have, or one of the words of [`Test::named`].
    parts: &'static [&'static str],
    /// Whether the content is an array of the parts, and not the only part itself.
    is_list: bool,
    rule: Option<Rule>,
    /// Whether Core's list ends with one more part, which only says how to make the Maps of a `groupBy`.
    has_blank: bool,
}

const fn list(name: &'static str, parts: &'static [&'static str]) -> Form {
    Form { name, parts, is_list: true, rule: None, has_blank: false }
}

const fn one(name: &'static str, part: &'static [&'static str; 1]) -> Form {
    Form { is_list: false, ..list(name, part) }
}

impl Form {
    const fn with(self, rule: Rule) -> Form {
        Form { rule: Some(rule), ..self }
    }

    const fn with_blank(self) -> Form {
        Form { has_blank: true, ..self }
    }
}

const STEP: &str = "Lambda|KeyStep";
const JOIN_STEP: &str = "Lambda|Matcher";
const KIND: &str = "EnumerationKind";

const FORMS: &[Form] = &[
    // Ranges and stored matrices.
    list("Range", &["Integer|None", "Integer|None"]).with(rules::range),
    one("ReversedRange", &["Range"]).with(rules::reversed_range),
    list("ReshapedArray", &["shape", "Array"]).with(rules::reshaped_array),
    // Lazy collections.
    one("BaseMatrix", &["shape"]),
    list("Reshaped", &["shape", "Matrix"]).with(rules::reshaped),
    list("Strided", &["Matrix", "count", "whole", "whole"]).with(rules::strided),
    list("SubMatrix", &["Matrix", "shape", "whole", "Array"]).with(rules::sub_matrix),
    list("Combined", &["Operator", "Operand", "Operand", "shape", "weight"]).with(rules::combined),
    one("Computed", &["Array|ReshapedArray"]),
    list("ConcatVector", &["Matrix", "Matrix", "count", "count", "count", "weight"]).with(rules::concat_vector),
    list("Rope", &["Array", "Array", "Array"]).with(rules::rope),
    list("DerivedIndexedMatrix", &["IndexedMatrix", STEP]),
    list("DerivedIndexed", &["IndexedCollection", STEP]),
    list("DerivedMatrix", &["Matrix", STEP]),
    list("DerivedCollection", &["Enumerable", STEP]),
    list("JoinedMatrix", &["Matrix", "Matrix"]).with(rules::joined_matrix),
    list("JoinedStruct", &["IndexedCollection", "IndexedCollection"]).with(rules::joined_struct),
    one("Flattened", &["any"]),
    one("CodePoints", &["String|Array"]).with(rules::code_points),
    list("JoinedRows", &["Enumerable", JOIN_STEP]),
    one("JoinStage", &[JOIN_STEP]),
    list("Matcher", &["Lambda", "Map", "Array|None", "Array", "count"]).with(rules::matcher),
    // Lambdas and keys.
    one("Descending", &["any"]),
    list("Composed", &["Lambda", "Lambda"]),
    one("Filter", &["Lambda"]),
    one("ApplyToValue", &["Lambda"]),
    list("Pile", &["places", "weight", "weight", "Boolean"]),
    list("ArrayUpdater", &["Array", "count"]).with(rules::array_updater),
    list("StructUpdater", &["Struct", "String"]).with(rules::struct_updater),
    list("MatrixUpdater", &["shape", "Array", "count"]).with(rules::matrix_updater),
    list("MapUpdater", &["Map", "count"]).with(rules::map_updater),
    list("SliceUpdater", &["Matrix|String", "Array|Range"]),
    // Iterators.
    list("PositionIterator", &["Indexed|Matrix", KIND, "count", "count"]).with(rules::position_iterator),
    one("TrivialIterator", &["any"]),
    list("DerivedIterator", &["any", STEP, KIND]),
    list("FlattenedIterator", &["any", "any", "any", KIND]),
    list("StringIterator", &["String", "count", "count", KIND]).with(rules::string_iterator),
    list("JoinIterator", &["any", JOIN_STEP, "any", "count", "count", KIND]).with(rules::join_iterator),
    // Collectors, their loops and their states.
    one("LoopExit", &["any"]),
    one("SequentialCollector", &["Collector"]),
    list("LoopCollector", &[KIND, "any", "any"]),
    list("Unfinished", &["any"]),
    list("TransformedCollector", &["Lambda", "Collector"]),
    list("TransformedLoop", &["any", "Lambda", "any"]),
    one("Sum", &["any"]),
    one("MinAt", &["any"]),
    one("MaxAt", &["any"]),
    one("Top", &["Lambda"]),
    list("BooleanReducer", &["Boolean", "Boolean"]),
    one("Quantile", &["Number"]).with(rules::quantile),
    list("TopN", &["count", "Lambda"]),
    one("Take", &["count"]),
    list("GroupBy", &["Lambda", "Collector"]),
    list("ExactGroupLoop", &["any", "Lambda"]).with(rules::exact_loop).with_blank(),
    list("InexactGroupLoop", &["any", "Lambda"]).with_blank(),
    list("MatchLoop", &["any", "Matcher"]),
    list("Finishing", &["Collector", "Lambda"]),
    list("FinishingLoop", &["any", "Lambda"]),
    one("FieldsCollector", &["Struct"]).with(rules::fields_collector),
    list("FieldsLoop", &["FieldBranch|FieldLeaf|None", "Struct"]).with(rules::fields_loop),
    list("FieldBranch", &["FieldBranch|FieldLeaf", "FieldBranch|FieldLeaf"]),
    list("FieldLeaf", &["any", "Struct"]),
    one("OverAll", &["Lambda"]),
    one("Window", &["Lambda"]),
    one("Save", &["any"]),
    one("SaveOver", &["any"]),
    one("SaverLoop", &["Loop"]),
    one("SaverUpdates", &["Array"]),
    list("AppendValues", &["site"]),
    list("AppendByPosition", &["site", "shape", "any", "Boolean"]),
    list("ValueOutput", &["any", "any"]),
    list("KeyedOutput", &["any", "any"]),
    // Parsers.
    list("Stream", &["String", "count"]).with(rules::stream),
    one("OneOf", &["CodePoints|Array"]),
    one("NoneOf", &["CodePoints|Array"]),
    list("OneOfRange", &["count", "count"]),
    list("Sequence", &["Parser", "Parser"]),
    one("OutputMatch", &["Parser"]),
    one("Group", &["Parser"]),
    one("Peek", &["Parser"]),
    one("PeekNot", &["Option"]),
    list("Guarded", &["Parser", "Parser"]),
    list("Choose", &["Option", "Parser"]),
    list("Repeat", &["Option", "count", "count"]),
];

/// One of Core's lambdas that a program can get hold of.
pub struct CoreLambda {
    pub name: &'static str,
    /// How it starts in Core's text, which may change.
    pub written: &'static str,
    /// The name of each variable that it captures, and what that must be.
    pub captures: &'static [(&'static str, &'static str)],
}

const fn lambda(name: &'static str, written: &'static str, captures: &'static [(&str, &str)]) -> CoreLambda {
    CoreLambda { name, written, captures }
}

const NAMES: (&str, &str) = ("list", "Struct");
const KEY: (&str, &str) = ("keyOf", "Lambda");
const INNER: (&str, &str) = ("inner", "Collector");
const KEYS: &[(&str, &str)] =
    &[("a", "Lambda"), ("b", "Lambda"), ("c", "Lambda"), ("d", "Lambda"), ("f", "Lambda"), ("g", "Lambda")];

pub const CORE_LAMBDAS: &[CoreLambda] = &[
    lambda("negative", "-> -#", &[]),
    lambda("floor", "-> floor(#)", &[]),
    lambda("ceiling", "-> ceiling(#)", &[]),
    lambda("updateFlattened", "v -> Flattened_(outer @ inner @ v)", &[("outer", "any"), ("inner", "any")]),
    lambda("select", "row -> structOnly(row, list)", &[NAMES]),
    lambda("without", "row -> structWithout(row, list)", &[NAMES]),
    lambda("rename", "row -> structRename(row, list)", &[NAMES]),
    lambda("orElse", "x -> orElse(x, other)", &[("other", "any")]),
    lambda("skipNone", "x -> orElse(x, Absent)", &[]),
    lambda("skipNoneIn", "row -> (hasNone(structOnly(row, list))", &[NAMES]),
    lambda("field", "row -> structGet(row, structKey(list, 1))", &[NAMES]),
    lambda("descending", "row -> descending(inner @ row)", &[("inner", "Lambda")]),
    lambda("keys2", "row -> [a @ row, b @ row]", KEYS.split_at(2).0),
    lambda("keys3", "row -> [a @ row, b @ row, c @ row]", KEYS.split_at(3).0),
    lambda("keys4", "row -> [a @ row, b @ row, c @ row, d @ row]", KEYS.split_at(4).0),
    lambda("keys5", "row -> [a @ row, b @ row, c @ row, d @ row, f @ row]", KEYS.split_at(5).0),
    lambda("keys6", "row -> [a @ row, b @ row, c @ row, d @ row, f @ row, g @ row]", KEYS),
    lambda("keys", "row -> (parts | part -> (part @ row)", &[("parts", "Array")]),
    lambda("hasMatch", "row -> ((at(index, keyOf @ row)", &[("index", "Map"), KEY, ("keepsMatches", "Boolean")]),
    lambda("countDistinct", "values -> arraySize(values)", &[]),
    lambda("summarize", "groups -> groupTable(groups, list)", &[NAMES]),
    lambda("pivot", "groups -> pivoted(groups, list)", &[NAMES]),
    lambda("orderBy", "items -> sortBy(items, keyOf)", &[KEY]),
    lambda("rankKey", "item -> ((keyOf @ item) ?: None)", &[KEY]),
    lambda("rank", "values -> ranksOf(values, isDense)", &[("isDense", "Boolean")]),
    lambda("shift", "items -> shifted(items, by)", &[("by", "Integer")]),
    lambda("running", "items -> runningResults(items, inner)", &[INNER]),
    lambda("rolling", "items -> rollingResults(items, n, inner)", &[("n", "positive"), INNER]),
    lambda("oneGroup", "_ -> 1, collectors)", &[]),
    lambda("window", "rows -> windowed(rows, keyOf, checked)", &[KEY, ("checked", "Struct")]),
    lambda("windowField", "[row, value] -> structMerge(row, structFilled(list, value))", &[NAMES]),
    lambda("windowResult", "group -> arrayGet(results, group)", &[("results", "Array")]),
];

/// What one part must be.
pub enum Test {
    Any,
    Types(Vec<TypeId>),
    /// A whole number that is not negative.
    Count,
    Positive,
    Whole,
    /// A guess at a cost, which decides only when a lazy value is stored.
    Weight,
    Shape,
    /// These two mean something only to one runtime. A snapshot has None in their place.
    Site,
    Places,
}

impl Test {
    pub fn named(image: &Image, words: &str) -> Test {
        match words {
            "any" => Test::Any,
            "count" => Test::Count,
            "positive" => Test::Positive,
            "whole" => Test::Whole,
            "weight" => Test::Weight,
            "shape" => Test::Shape,
            "site" => Test::Site,
            "places" => Test::Places,
            _ => Test::Types(words.split('|').filter_map(|name| rules::core_type(image, name)).collect()),
        }
    }

    pub fn accepts(&self, inspector: &Inspector<'_>, part: &Value) -> bool {
        match self {
            Test::Any => true,
            Test::Types(types) => types.iter().any(|&ty| inspector.worker.runtime().is(part, ty)),
            Test::Count => rules::count(part).is_some(),
            Test::Positive => rules::count(part) > Some(0.0),
            Test::Whole => rules::whole(part).is_some(),
            Test::Weight => rules::weight(part).is_some(),
            Test::Shape => inspector.sizes(part).is_some(),
            Test::Site | Test::Places => part.is_identical(&NONE),
        }
    }
}

/// A form, with its types looked up in one program.
pub struct BoundForm {
    pub form: &'static Form,
    tests: Vec<Test>,
}

impl BoundForm {
    pub fn find(image: &Image, name: &str) -> Option<BoundForm> {
        let form = FORMS.iter().find(|form| form.name == name)?;
        Some(BoundForm { form, tests: form.parts.iter().map(|words| Test::named(image, words)).collect() })
    }

    pub fn part_count(&self) -> usize {
        self.tests.len()
    }

    /// Whether Core could have made a value of these parts, which are as a snapshot has them.
    pub fn accepts(&self, inspector: &mut Inspector<'_>, parts: &[Value]) -> Result<bool> {
        let is_sound = parts.len() == self.tests.len()
            && self.tests.iter().zip(parts).all(|(test, part)| test.accepts(inspector, part))
            && self.form.rule.is_none_or(|rule| rule(inspector, parts).is_some());
        // A rule gives up when the run is stopped.
        inspector.worker.check_limits().map(|()| is_sound).map_err(Error::Run)
    }

    /// The parts that a snapshot has for a compound's content.
    pub fn parts_of(&self, mutator: &Mutator, content: Value) -> Result<SmallVec<[Value; 8]>> {
        let mut parts: SmallVec<_> =
            if self.form.is_list { mutator.iter(&content)?.collect() } else { smallvec![content] };
        parts.truncate(parts.len().saturating_sub(self.form.has_blank.into()));
        let is_local = |test: &Test| matches!(test, Test::Site | Test::Places);
        parts.iter_mut().zip(&self.tests).filter(|(_, test)| is_local(test)).for_each(|(part, _)| *part = NONE);
        Ok(parts)
    }

    /// The reverse, for parts that it accepts.
    pub fn content_of(&self, worker: &Worker, parts: &mut [Value]) -> Result<Value> {
        let (image, mutator) = (worker.runtime(), &worker.mutator);
        let site = |number: u8| {
            let site = image.restored_sites.at(FxBuildHasher.hash_one((self.form.name, number)));
            Value::bits32(raw::array_layout_at(&image.heap, &site).id)
        };
        let list = |parts: &mut [Value]| {
            mutator.record(image.shapes.short_array(parts.len()).expect("a form has few parts"), parts)
        };
        let local = |(part, test): (&mut Value, &Test)| match test {
            Test::Site => site(0),
            Test::Places => Value::bits32(0),
            _ => take(part),
        };
        let mut parts: SmallVec<[Value; 8]> = parts.iter_mut().zip(&self.tests).map(local).collect();
        if self.form.has_blank {
            parts.push(list(&mut [site(0), site(1), site(2), Value::int(0)])?);
        }
        Ok(if self.form.is_list { list(&mut parts)? } else { take(&mut parts[0]) })
    }

    /// For an updater: which part it has taken an element out of, and the fields that lead there. What is left in that
    /// place is no value.
    pub fn hole(&self, worker: &Worker, parts: &[Value]) -> Option<(usize, Vec<usize>)> {
        let position = || (rules::count(parts.last()?)? as usize).checked_sub(1);
        match self.form.name {
            "ArrayUpdater" => Some((0, vec![position()?])),
            "MatrixUpdater" => Some((1, vec![position()?])),
            "MapUpdater" => Some((0, vec![0, crate::values::maps::VALUES, position()?])),
            "StructUpdater" => {
                let (shapes, record) = (&worker.runtime().shapes, parts.first()?);
                let field = shapes.open(&worker.mutator, record)?.find(parts.last()?)?;
                Some((0, if shapes.is_dictionary(record) { vec![1, field] } else { vec![field] }))
            }
            _ => None,
        }
    }
}

/// Why a value of one of Core's classes that has no form cannot be saved.
pub fn refusal(image: &Image, class: ClassId) -> Error {
    Error::Unsavable(match image.class_name(class) {
        "Future" => "a snapshot cannot hold a future; save what `waitFor` gives".to_owned(),
        "HostObject" => "a snapshot cannot hold a host object".to_owned(),
        "HostStream" | "StreamIterator" => {
            "a snapshot cannot hold a stream; store its rows first, with `| saveSequential`".to_owned()
        }
        name if TRANSIENT.contains(&name) || name.contains('@') => {
            format!("a snapshot cannot hold {name}, which belongs to a loop or a call that is still running")
        }
        name => format!("a snapshot cannot hold a {name}"),
    })
}

#[cfg(test)]
mod tests {
    use super::super::lambdas;
    use super::*;
    use retroframe_compiler::program::ClassKind;
    use retroframe_compiler::{Mode, Request, Verified, compile_all};
    use std::collections::BTreeSet;

    #[test]
    fn each_of_cores_classes_is_provided_for() {
        let request =
            Request { core: crate::CORE, prelude: "", name: "test", text: "", inputs: &[], mode: Mode::Program };
        let image = Image::new(Verified::new(compile_all(&request).unwrap().program).unwrap(), false).unwrap();
        let is_declared = |kind| matches!(kind, ClassKind::Singleton | ClassKind::Compound);
        let classes: Vec<&str> =
            image.program.classes.iter().filter(|class| is_declared(class.kind)).map(|class| &*class.name).collect();
        let others = ["Unset", GAP, MAP, "HostObject", "HostStream", "StreamIterator"];
        let mut known = [PUBLIC_SINGLETONS, PRIVATE_SINGLETONS, TRANSIENT, &others].concat();
        known.extend(FORMS.iter().map(|form| form.name));
        let (known, classes) = (BTreeSet::from_iter(known), BTreeSet::from_iter(classes));
        assert_eq!(Vec::from_iter(known.symmetric_difference(&classes)), [&""; 0], "in Core or here, but not in both");

        for lambda in CORE_LAMBDAS {
            let found = lambdas::classes(&image.program).filter(|(_, class)| {
                lambdas::of_core(&image.program, class).is_some_and(|found| found.name == lambda.name)
            });
            let captures: Vec<_> = found.map(|(class, _)| lambdas::captures(&image, class)).collect();
            assert_eq!(
                captures,
                [lambda.captures.iter().map(|&(name, _)| name).collect::<Vec<_>>()],
                "{}",
                lambda.name
            );
        }

        let captures = CORE_LAMBDAS.iter().flat_map(|lambda| lambda.captures).map(|(_, words)| words);
        for words in FORMS.iter().flat_map(|form| form.parts).chain(captures) {
            if let Test::Types(types) = Test::named(&image, words) {
                assert_eq!(types.len(), words.split('|').count(), "{words}");
            }
        }
    }
}
