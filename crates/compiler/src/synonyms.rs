//! What to write in place of a name that other languages and tools have. Only consulted once a lookup has failed.

/// Core's functions that get their collection from a pipe.
const STAGES: &str = "count sum product min max minAt maxAt top topN anyTrue anyFalse allTrue allFalse distinct save \
    saveWithDefault saveOver saveUnordered saveSequential take mean variance stddev median quantile groupBy filter \
    summarize pivot window orderBy rank denseRank lag lead running rolling correlation covariance countDistinct \
    firstValue lastValue skipNone";

/// Names in lower case and without underscores, and their advice.
const NAMES: &[(&str, &str)] = &[
    ("avg average", "write 'xs | mean'"),
    ("len length nrow nchar strlen", "write 'size(x)'; 'xs | count' counts what a filter lets through"),
    ("head limit", "write 'xs | take(n)'"),
    ("first", "write 'xs[1]', or 'xs | take(n)'"),
    ("tail last", "write 'xs[size(xs)]', or 'xs[size(xs) - n + 1..]'"),
    ("unique uniq dedup dropduplicates", "write 'xs | distinct'"),
    ("nunique ndistinct", "write 'xs | countDistinct'"),
    ("sorted order sortvalues arrange", "write 'sort(xs)', or 'rows | orderBy(\"key\")'"),
    ("desc", "write 'rows | orderBy(descending(\"key\"))'"),
    ("agg aggregate summarise", "write 'rows | summarize(\"key\", {n: count})'"),
    ("merge", "write 'innerJoin(left, right, \"key\")' for tables, or 'a & b' for Structs"),
    ("drop", "write 'rows | without([\"name\"])'"),
    ("shift", "write 'xs | lag(1)' or 'xs | lead(1)'"),
    ("corr cor", "write 'rows | -> [#.x, #.y] | correlation'"),
    ("cumsum", "write 'xs | running(sum)'"),
    ("strptime strftime", "write 'parseDate(s, \"%d/%m/%Y\")' or 'formatDate(days, \"%d/%m/%Y\")'"),
    ("regex regexp grepl gsub", "write 'matches(s, pattern)' or 'replaceMatches(s, pattern, new)'"),
    ("reversed rev", "write 'reverse(xs)'"),
    ("std stdev sd stddevsamp", "write 'xs | stddev'"),
    ("var", "write 'xs | variance'"),
    ("percentile", "write 'xs | quantile(0.9)'"),
    ("prod", "write 'xs | product'"),
    ("minimum maximum", "write 'xs | min' or 'xs | max'"),
    ("argmin argmax minby maxby", "write 'rows | minAt(\"key\")' or 'rows | maxAt(\"key\")'"),
    ("nlargest nsmallest", "write 'xs | topN(n, -> #.key)'"),
    ("any some", "write 'xs | x -> x > 0 | anyTrue'"),
    ("all every", "write 'xs | x -> x > 0 | allTrue'"),
    ("map apply mutate foreach", "a lambda is itself a stage: write 'xs | x -> x * 2'"),
    ("where", "write 'xs | filter(x -> x > 0)'"),
    ("dropna", "write 'xs | skipNone', or 'rows | skipNone(\"key\")'"),
    ("reduce fold accumulate", "write 'for x in xs sequential total { total += x }'"),
    ("counter valuecounts tally", "write 'xs | groupBy(-> #, count)'"),
    ("list tolist array toarray values", "write 'xs | save', or 'xs | saveUnordered' to close up gaps"),
    ("dict hashmap", "write 'newMap()', or a Struct such as '{x: 1}'"),
    ("zeros ones fill", "write 'newMatrix([n], 0)'"),
    ("zip", "write 'join(a, b)'"),
    ("items entries pairs ipairs", "write 'for key: value in c', or 'withKeys(c)'"),
    ("append push insert", "write 'a &= [x]'"),
    ("extend", "write 'a &= more'"),
    ("pop remove", "write 'a[i..i] = []' for an Array, or 'm[key] = Absent' for a Map"),
    ("slice substr substring", "write 'x[first..last]', counting from 1"),
    ("includes has haskey isin", "write 'contains(xs, x)'; for a Map's key, 'm[key] is not Absent'"),
    ("find index", "write 'indexOf(s, part)' for a string, or 'xs | filter(...) | take(1)'"),
    ("str tostring repr", "write 'string(x)'"),
    ("int toint integer", "write 'truncate(x)' for a number, or 'parseInt(s)' for a string"),
    ("float tonumber parsefloat", "write 'parseNumber(s)'"),
    ("format sprintf tofixed", "write 'formatNumber(x, 2)' or 'string(x)', and join text with '&'"),
    ("upper toupper touppercase", "write 'upperCase(s)'"),
    ("lower tolower tolowercase", "write 'lowerCase(s)'"),
    ("strip", "write 'trim(s)'"),
    ("ord chr", "write 'codePoints(s)[1]' or 'fromCodePoints([code])'"),
    ("ceil", "write 'ceiling(x)'"),
    ("trunc", "write 'truncate(x)'"),
    ("pow power", "write 'x ** y'"),
    ("ln", "write 'log(x)'"),
    ("rand randint", "write 'random', or 'floor(random * n) + 1'"),
    ("inf", "write 'infinity'"),
    ("xor", "write 'bitXor(u32(a), u32(b))', or 'a != b' for Booleans"),
    ("null nil undefined na nan", "a missing value is written 'None'"),
    ("isnull isna isnan isnone", "write 'x is None'"),
    ("coalesce ifnull fillna", "write 'orElse(x, other)'"),
    ("isinstance typeof", "write 'x is Number'"),
    (
        "print println printf puts echo console",
        "a program prints what it returns; 'trace x' shows a variable on the way",
    ),
    ("raise throw", "'assert False, \"message\"' raises an error, and 'fail(reason)' ends an attempt"),
    ("math np numpy", "Core's functions need no prefix: write 'sqrt(x)' or 'pi'"),
    ("readcsv readjson", "a program reads no files; the command's '--input rows=file.csv' gives it a table"),
];

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    NAMES.iter().flat_map(|(names, _)| names.split(' '))
}

pub(crate) fn for_name(name: &str) -> Option<&'static str> {
    let plain = name.replace('_', "").to_ascii_lowercase();
    NAMES.iter().find(|(names, _)| names.split(' ').any(|it| it == plain)).map(|&(_, advice)| advice)
}

/// For one of Core's names with a number of arguments that it does not take.
pub(crate) fn for_arity(name: &str, arity: usize) -> Option<&'static str> {
    Some(match (name, arity) {
        ("sort", 2) => "'sortBy(xs, -> #.key)' sorts by a key",
        ("min" | "max", 3..) => "for more values, write '[a, b, c] | min' or '[a, b, c] | max'",
        ("count", 1) => "write 'xs | count', or 'xs | filter(test) | count'",
        ("range", _) => "a range is written '1..n', and includes both ends",
        ("log", 2) => "for another base, write 'log(x) / log(base)'",
        ("random", _) => "'floor(random * n) + 1' is a whole number from 1 to n",
        ("top", 2) => "'xs | topN(n, -> #.key)' gives several",
        ("get", 2..) => "a Map is read with 'm[key] ?: other', and a field that may be missing with 'lookup(s, name)'",
        ("set", ..2) => "'xs | distinct' gives each value once, and 'newMap()' can serve as a set",
        ("enumerate", 1) => "'for [i]: x in xs' gives each index and value",
        ("join", 1) => "'joinStrings(parts, separator)' joins text",
        ("groupBy", 1) => "'groupBy(key, save)' keeps each group's elements",
        _ => return None,
    })
}

pub(crate) fn is_stage(name: &str) -> bool {
    STAGES.split_whitespace().any(|stage| stage == name)
}
