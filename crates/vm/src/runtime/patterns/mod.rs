//! Compiled regular expressions, and each thread's cache of them.
//!
//! The library's searches cannot be interrupted, so they get only those whose worst case is short. Any other goes
//! [stepwise], over the same automaton and with the same result. All that a pattern holds is charged to the run.

mod stepwise;

use super::charge::Charge;
use super::{Fault, Limit, Worker};
use regex_automata::nfa::thompson::{self, NFA};
use regex_automata::util::primitives::NonMaxUsize;
use regex_automata::util::syntax;
use regex_automata::{Input, PatternID, meta};
use std::error::Error;
use std::ops::Range;
use stepwise::Stepwise;

const MAX_SOURCE_BYTES: usize = 4096;
const MAX_GROUPS: usize = 32;
/// Each takes up to a few milliseconds, and compiling cannot be interrupted.
const MAX_WIDE_FOLDINGS: usize = 24;
const MAX_AUTOMATON_BYTES: usize = 2 << 20;
const LAZY_AUTOMATON_BYTES: usize = 1 << 20;
const MAX_CACHED: usize = 32;
const MAX_CACHED_BYTES: usize = 16 << 20;
/// The most bytes of text times states that one search by the library may face.
const MAX_UNCHECKED_WORK: usize = 1 << 22;
/// The library visits few of the states at each byte, so this much of that measure counts as a step.
const WORK_PER_STEP: usize = 1 << 12;
/// The most that parsing one escape or class takes, which for `\w` is a list of all its ranges.
const CLASS_BYTES: usize = 16 << 10;

/// The start and the end of each group in turn.
type Slots = Vec<Option<NonMaxUsize>>;

/// The patterns that a thread has used, the latest first.
#[derive(Default)]
#[allow(clippy::vec_box, reason = "a pattern is large, and each use moves it to the front")]
pub(crate) struct Patterns(Vec<Box<Pattern>>);

impl Patterns {
    pub fn get(&mut self, worker: &Worker, source: &str) -> Result<&mut Pattern, Fault> {
        match self.0.iter().position(|pattern| *pattern.source == *source) {
            Some(at) => self.0[..=at].rotate_right(1),
            None => {
                let most_bytes = MAX_CACHED_BYTES.min(worker.max_memory_bytes() / 8);
                while self.0.len() >= MAX_CACHED
                    || self.0.iter().map(|it| it.charge.bytes()).sum::<usize>() > most_bytes
                {
                    self.0.pop();
                }
                self.0.insert(0, Box::new(Pattern::new(worker, source)?));
            }
        }
        Ok(&mut self.0[0])
    }
}

pub(crate) struct Pattern {
    source: Box<str>,
    regex: meta::Regex,
    cache: meta::Cache,
    automaton: NFA,
    stepwise: Option<Stepwise>,
    /// Of the last match.
    slots: Slots,
    /// What is charged besides the cache.
    fixed_bytes: usize,
    charge: Charge,
}

impl Pattern {
    #[cold]
    fn new(worker: &Worker, source: &str) -> Result<Pattern, Fault> {
        if source.len() > MAX_SOURCE_BYTES {
            return Err(Fault::error(format!("a pattern has at most {MAX_SOURCE_BYTES} bytes, not {}", source.len())));
        }
        if wide_foldings(source) > MAX_WIDE_FOLDINGS {
            return Err(invalid(source, &format!("it ignores case in over {MAX_WIDE_FOLDINGS} classes")));
        }
        let (budget, parsing) = (worker.mutator.budget(), Charge::default());
        parsing.add(budget, 256 * source.len() + CLASS_BYTES * source.matches(['\\', '[']).count())?;
        let tree = syntax::parse(source).map_err(|error| invalid(source, &cause(&error)))?;
        // Up to four automata exist at once: ours, and the library's forward, reverse and inner ones.
        let room = MAX_AUTOMATON_BYTES.min(budget.limit_bytes().saturating_sub(budget.used_bytes()) / 4);
        let refused = |error: &dyn Error, size_limit: Option<usize>| match size_limit {
            Some(_) if room < MAX_AUTOMATON_BYTES => Fault::Limit(Limit::Memory),
            Some(_) => invalid(source, "it is too large once its repetitions and classes are written out"),
            None => invalid(source, &cause(error)),
        };
        let automaton =
            NFA::compiler().configure(thompson::Config::new().nfa_size_limit(Some(room))).build_from_hir(&tree);
        let automaton = automaton.map_err(|error| refused(&error, error.size_limit()))?;
        let slot_count = automaton.group_info().slot_len();
        if slot_count > 2 * (MAX_GROUPS + 1) {
            return Err(invalid(
                source,
                &format!("it has over {MAX_GROUPS} groups; (?:...) brackets without making one"),
            ));
        }
        worker.spend((source.len() + automaton.states().len()) as u64)?;
        let config = meta::Config::new()
            .nfa_size_limit(Some(room))
            .onepass_size_limit(Some(room / 2))
            .hybrid_cache_capacity(LAZY_AUTOMATON_BYTES);
        let regex = meta::Builder::new().configure(config).build_from_hir(&tree);
        let regex = regex.map_err(|error| refused(&error, error.size_limit()))?;
        let fixed_bytes = size_of::<Pattern>() + source.len() + regex.memory_usage() + automaton.memory_usage();
        let (cache, slots, charge) = (regex.create_cache(), vec![None; slot_count], Charge::default());
        charge.add(budget, fixed_bytes)?;
        Ok(Pattern { source: source.into(), regex, cache, automaton, stepwise: None, slots, fixed_bytes, charge })
    }

    /// Not counting the whole match, which is group 0.
    pub fn group_count(&self) -> usize {
        self.slots.len() / 2 - 1
    }

    pub fn group_named(&self, name: &str) -> Option<usize> {
        self.automaton.group_info().to_index(PatternID::ZERO, name)
    }

    /// Where a group was in the last match, if the search asked for it and it took part.
    pub fn group(&self, group: usize) -> Option<Range<usize>> {
        Some(self.slots[2 * group]?.get()..self.slots[2 * group + 1]?.get())
    }

    fn work(&self, bytes: usize) -> usize {
        bytes.saturating_mul(self.automaton.states().len())
    }

    pub fn is_match(&mut self, worker: &Worker, text: &str) -> Result<bool, Fault> {
        if self.work(text.len()) > MAX_UNCHECKED_WORK {
            return Ok(self.find(worker, text, 0, 0)?.is_some());
        }
        let found = self.regex.is_match_with(&mut self.cache, &Input::new(text));
        self.pay(worker, text.len())?;
        Ok(found)
    }

    /// The first match at or after `start`. It notes the groups up to `last_group`.
    pub fn find(
        &mut self,
        worker: &Worker,
        text: &str,
        start: usize,
        last_group: usize,
    ) -> Result<Option<Range<usize>>, Fault> {
        let (is_long, wanted) = (self.work(text.len() - start) > MAX_UNCHECKED_WORK, 2 * (last_group + 1));
        self.slots.fill(None);
        if is_long {
            if self.stepwise.is_none() {
                self.fixed_bytes += Stepwise::most_bytes(&self.automaton);
                self.pay(worker, 0)?;
            }
            let stepwise = self.stepwise.get_or_insert_with(|| Stepwise::new(self.automaton.clone()));
            stepwise.search(worker, text, start, &mut self.slots[..wanted])?;
            return Ok(self.group(0));
        }
        let input = Input::new(text).range(start..);
        let matched = self.regex.search_slots_with(&mut self.cache, &input, &mut self.slots[..wanted]);
        let found = matched.and_then(|_| self.group(0));
        self.pay(worker, found.as_ref().map_or(text.len(), |found| found.end) - start)?;
        Ok(found)
    }

    /// Charges for a search through this many bytes, and for what the library's cache has grown by.
    fn pay(&self, worker: &Worker, searched_bytes: usize) -> Result<(), Fault> {
        if let growth @ 1.. = (self.fixed_bytes + self.cache.memory_usage()).saturating_sub(self.charge.bytes()) {
            self.charge.add(worker.mutator.budget(), growth)?;
        }
        worker.spend(1 + (self.work(searched_bytes) / WORK_PER_STEP) as u64)
    }
}

fn invalid(source: &str, cause: &str) -> Fault {
    let shown: String = source.chars().take(60).collect();
    let rest = if shown.len() < source.len() { "..." } else { "" };
    Fault::error(format!("the pattern {shown:?}{rest} is not valid: {cause}"))
}

/// An error's last line, which for one of syntax follows a drawing of its place.
fn cause(error: &dyn Error) -> String {
    error.to_string().lines().last().unwrap_or_default().trim_start_matches("error: ").to_owned()
}

/// At most how many classes that may span much of Unicode would have their case folded, a code point at a time.
fn wide_foldings(source: &str) -> usize {
    let sets_flag = |after: &str| after.chars().take_while(char::is_ascii_alphabetic).any(|flag| flag == 'i');
    let widens = |after: &str| after.starts_with(['D', 'S', 'W', 'w', 'p', 'P', 'x', 'u', 'U']);
    let is_wide = !source.is_ascii() || source.contains('^') || source.split('\\').skip(1).any(widens);
    let foldings = ["[", "\\p", "\\P", "&&", "--", "~~"].map(|mark| source.matches(mark).count());
    if is_wide && source.split('?').skip(1).any(sets_flag) { foldings.iter().sum() } else { 0 }
}
