//! All that the analysis knows of Core's functions. The arguments of any other function escape.
//!
//! A row here must stay true of its function, so a change to what one of them reads or keeps needs a look at its rule.

use Gives::{Array, Collected, Element, Groups, Keys, Nothing, Pivot, Saved, Series, Summary, Table, Windowed};
use Subject::{Each, First, Piped};
use Use::{Collector, Comparison, Filler, Key, Lambda, Lookup, Other};

/// Where a rule's first argument comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    /// The call has it.
    First,
    /// The call makes a collector, which gets a collection.
    Piped,
    /// The call makes a lambda.
    Each,
}

#[derive(Clone, Copy)]
pub enum Rule {
    At {
        is_index: bool,
    },
    Replace {
        is_index: bool,
    },
    StartUpdate {
        is_index: bool,
    },
    Release,
    Pipe,
    PipeUpdate,
    Concat,
    Append,
    Equal,
    /// Gives data for data.
    Arithmetic,
    Range,
    Print,
    Filter,
    /// Gives one of its arguments.
    Either,
    /// A new collection that is filled with the last argument.
    Container {
        is_map: bool,
    },
    WithKeys,
    Pairs,
    Flatten,
    Descending,
    ApplyToValue,
    Keys,
    Contains,
    Future,
    WaitFor,
    Loop(LoopPart),
    Fields(FieldVerb),
    /// With the fields of both sides, or only of the left.
    Join {
        is_merged: bool,
    },
    /// Goes through a collection: what it does with each further argument, and what it gives.
    Verb(&'static [Use], Gives),
}

#[derive(Clone, Copy)]
pub enum LoopPart {
    Begin,
    Item,
    Parallel,
    Exit,
    ExitState,
    Collect,
    Check,
    Emit,
    EmitAll,
    EmitKey,
    Finish,
}

/// What is done with a struct and some of its names.
#[derive(Clone, Copy)]
pub enum FieldVerb {
    Select,
    Without,
    /// Looks at those fields, and gives no field that the struct did not have.
    Check,
    Rename,
    Lookup,
}

#[derive(Clone, Copy)]
pub enum Use {
    /// It is applied to each element, and the results are compared.
    Lambda,
    /// The same, or else it names fields.
    Key,
    /// It is looked up in each element, and the results are compared.
    Lookup,
    /// It is applied to pairs of elements.
    Comparison,
    /// It, or each of its fields, collects some of the elements.
    Collector,
    /// It stands in for missing elements.
    Filler,
    Other,
}

#[derive(Clone, Copy)]
pub enum Gives {
    /// Nothing that depends on what is in the elements.
    Nothing,
    /// Something that depends on all that is in them.
    Summary,
    /// A collection with the same keys, and none of the elements.
    Keys,
    Element,
    Array,
    /// The elements at their keys.
    Saved,
    /// What its collector gives for the collection.
    Collected,
    /// An Array with a result for each element: what its collector gives, or else another element.
    Series,
    /// A Map of what its collector gives.
    Groups,
    /// Rows of keys and of its collectors' results.
    Table,
    /// Rows whose fields, whatever their names, are its collector's results.
    Pivot,
    /// The elements, with its collectors' results added.
    Windowed,
}

const fn verb(uses: &'static [Use], gives: Gives) -> Rule {
    Rule::Verb(uses, gives)
}

/// Each name, with its numbers of parameters.
const FUNCTIONS: &[(&[&str], &[usize], Subject, Rule)] = &[
    (&["at"], &[2], First, Rule::At { is_index: false }),
    (&["atIndex"], &[2], First, Rule::At { is_index: true }),
    (&["replaceElement"], &[3], First, Rule::Replace { is_index: false }),
    (&["replaceIndex"], &[3], First, Rule::Replace { is_index: true }),
    (&["startUpdate"], &[2], First, Rule::StartUpdate { is_index: false }),
    (&["startUpdateIndex"], &[2], First, Rule::StartUpdate { is_index: true }),
    (&["releaseElement", "releaseInner"], &[2], First, Rule::Release),
    (&["pipe", "lastPipe"], &[2], First, Rule::Pipe),
    (&["pipeUpdate"], &[2], First, Rule::PipeUpdate),
    (&["concat", "concatUpdate"], &[2], First, Rule::Concat),
    (&["appendUpdate"], &[2], First, Rule::Append),
    (&["equal"], &[2], First, Rule::Equal),
    (&["add", "subtract", "multiply", "divide", "modulo", "div", "mod", "min", "max"], &[2], First, Rule::Arithmetic),
    (&["addUpdate", "subtractUpdate", "multiplyUpdate"], &[2], First, Rule::Arithmetic),
    (&["negative", "abs", "floor", "ceiling", "round"], &[1], First, Rule::Arithmetic),
    (&["range", "rangeWithSize"], &[2], First, Rule::Range),
    (&["string"], &[1], First, Rule::Print),
    (&["filter"], &[1], Each, Rule::Filter),
    (&["newMap"], &[0, 1], First, Rule::Container { is_map: true }),
    (&["newMatrix"], &[2], First, Rule::Container { is_map: false }),
    (&["withKeys", "withAllKeys"], &[1], First, Rule::WithKeys),
    (&["join"], &[2], First, Rule::Pairs),
    (&["flatten"], &[1], First, Rule::Flatten),
    (&["applyToValue"], &[1], Each, Rule::ApplyToValue),
    (&["future"], &[1], First, Rule::Future),
    (&["waitFor"], &[1], First, Rule::WaitFor),
    // What `for` compiles to.
    (&["loopBegin"], &[2], First, Rule::Loop(LoopPart::Begin)),
    (&["loopItem"], &[3], First, Rule::Loop(LoopPart::Item)),
    (&["parallelLoop"], &[5], First, Rule::Loop(LoopPart::Parallel)),
    (&["loopExit"], &[1], First, Rule::Loop(LoopPart::Exit)),
    (&["loopExitState"], &[1], First, Rule::Loop(LoopPart::ExitState)),
    (&["collectBegin"], &[4], First, Rule::Loop(LoopPart::Collect)),
    (&["verifyEV"], &[1], First, Rule::Loop(LoopPart::Check)),
    (&["emitValue"], &[3], First, Rule::Loop(LoopPart::Emit)),
    (&["emitAll"], &[3], First, Rule::Loop(LoopPart::EmitAll)),
    (&["emitKey"], &[3], First, Rule::Loop(LoopPart::EmitKey)),
    (&["finalResultHelper"], &[2, 3], First, Rule::Loop(LoopPart::Finish)),
    // Functions of a collection.
    (&["size", "sizes"], &[1], First, verb(&[], Nothing)),
    (&["keys"], &[1], First, Rule::Keys),
    (&["contains"], &[2], First, Rule::Contains),
    (&["new"], &[1, 2], First, verb(&[Filler], Keys)),
    (&["reverse"], &[1], First, verb(&[], Array)),
    (&["sort", "min", "max"], &[1], First, verb(&[], Summary)),
    (&["indexOf", "joinStrings"], &[2], First, verb(&[Other], Summary)),
    (&["sortBy"], &[2], First, verb(&[Lambda], Array)),
    // Collectors.
    (&["count"], &[0], Piped, verb(&[], Nothing)),
    (&["sum"], &[0, 1], Piped, verb(&[Other], Summary)),
    (&["product", "min", "max", "mean", "median", "variance", "stddev"], &[0], Piped, verb(&[], Summary)),
    (&["distinct", "anyTrue", "anyFalse", "allTrue", "allFalse"], &[0], Piped, verb(&[], Summary)),
    (&["quantile"], &[1], Piped, verb(&[Other], Summary)),
    (&["minAt", "maxAt"], &[1], Piped, verb(&[Lookup], Element)),
    (&["top"], &[1], Piped, verb(&[Comparison], Element)),
    (&["topN"], &[2], Piped, verb(&[Other, Lambda], Array)),
    (&["take"], &[1], Piped, verb(&[Other], Array)),
    (&["saveUnordered", "saveSequential"], &[0], Piped, verb(&[], Array)),
    (&["save"], &[0], Piped, verb(&[], Saved)),
    (&["saveWithDefault"], &[1], Piped, verb(&[Filler], Saved)),
    (&["sequentially"], &[1], Piped, verb(&[Collector], Collected)),
    (&["groupBy"], &[2], Piped, verb(&[Lambda, Collector], Groups)),
    // The verbs of tables.
    (&["countDistinct", "correlation", "covariance"], &[0], Piped, verb(&[], Summary)),
    (&["pipeToStruct"], &[2], First, Rule::Pipe),
    (&["firstValue", "lastValue"], &[0], Piped, verb(&[], Element)),
    (&["orderBy"], &[1], Piped, verb(&[Key], Array)),
    (&["descending"], &[1], First, Rule::Descending),
    (&["rank", "denseRank"], &[1], Piped, verb(&[Key], Nothing)),
    (&["lag", "lead"], &[1], Piped, verb(&[Other], Series)),
    (&["running"], &[1], Piped, verb(&[Collector], Series)),
    (&["rolling"], &[2], Piped, verb(&[Other, Collector], Series)),
    (&["summarize"], &[1], Piped, verb(&[Collector], Collected)),
    (&["summarize"], &[2], Piped, verb(&[Key, Collector], Table)),
    (&["pivot"], &[3], Piped, verb(&[Key, Key, Collector], Pivot)),
    (&["window"], &[1], Piped, verb(&[Collector], Windowed)),
    (&["window"], &[2], Piped, verb(&[Key, Collector], Windowed)),
    (&["innerJoin", "leftJoin"], &[3], First, Rule::Join { is_merged: true }),
    (&["innerJoin", "leftJoin"], &[2], Piped, Rule::Join { is_merged: true }),
    (&["semiJoin", "antiJoin"], &[3], First, Rule::Join { is_merged: false }),
    (&["semiJoin", "antiJoin"], &[2], Piped, Rule::Join { is_merged: false }),
    (&["select"], &[2], First, Rule::Fields(FieldVerb::Select)),
    (&["select"], &[1], Each, Rule::Fields(FieldVerb::Select)),
    (&["without"], &[2], First, Rule::Fields(FieldVerb::Without)),
    (&["without"], &[1], Each, Rule::Fields(FieldVerb::Without)),
    (&["skipNone"], &[1], Each, Rule::Fields(FieldVerb::Check)),
    (&["rename"], &[2], First, Rule::Fields(FieldVerb::Rename)),
    (&["rename"], &[1], Each, Rule::Fields(FieldVerb::Rename)),
    (&["lookup"], &[2], First, Rule::Fields(FieldVerb::Lookup)),
    (&["skipNone"], &[0], Each, Rule::Either),
    (&["orElse"], &[1], Each, Rule::Either),
    (&["orElse"], &[2], First, Rule::Either),
];

/// The functions that Core only ever gives what has escaped. A program's method for any other could see any row.
pub const EXTENSIBLE: &[&str] = &[
    "add",
    "subtract",
    "multiply",
    "divide",
    "modulo",
    "exponent",
    "negative",
    "abs",
    "equal",
    "lessThan",
    "min",
    "max",
    "emptyState",
    "nextState",
    "splitState",
    "combineStates",
    "finalResult",
];

/// The place of a function's row.
pub fn find(name: &str, arity: usize) -> Option<usize> {
    FUNCTIONS.iter().position(|(names, arities, ..)| arities.contains(&arity) && names.contains(&name))
}

pub fn row(at: usize) -> (Subject, Rule) {
    (FUNCTIONS[at].2, FUNCTIONS[at].3)
}

/// What the analysis takes Core to have: each name, with its number of parameters if that matters.
pub fn known_functions() -> Vec<(&'static str, Option<usize>)> {
    let mut functions: Vec<_> = EXTENSIBLE.iter().map(|&name| (name, None)).collect();
    for &(names, arities, ..) in FUNCTIONS {
        functions.extend(names.iter().flat_map(|&name| arities.iter().map(move |&arity| (name, Some(arity)))));
    }
    functions
}
