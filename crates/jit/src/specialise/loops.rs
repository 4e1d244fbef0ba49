//! A loop's fixed point: its body is specialised again and again until its head agrees with every path that reaches it.
//!
//! A failed try costs only IR, which nothing leads to. A head has a few versions, so a reducer whose state starts as
//! Absent gets a first turn of its own and a steady state in registers.

use super::entry_bets::EntryBets;
use super::eval::Eval;
use super::explore::{Explorer, Scope};
use super::frames::{load_if_plain, load_orphans};
use super::knowledge::Knowledge;
use super::merge::{Junction, prepared};
use super::path::Path;
use super::pattern::{Meeting, Pattern, Price};
use super::value::Bounds;
use crate::ir::{Block, Var};
use crate::signature::Site;
use retroframe_compiler::bytecode::{Op, Reg};
use retroframe_vm::Runtime;
use rustc_hash::FxHashMap;
use std::rc::Rc;

const MAX_HEADS: usize = 3;
/// A loop whose heads would come to more IR than this has fewer.
const MAX_COPIED_INSTS: usize = 1200;

/// What each loop settled on, as a first guess for when an enclosing loop tries again.
#[derive(Default)]
pub struct Memo<'r>(FxHashMap<Vec<Site>, Guess<'r>>);

#[derive(Clone, Default)]
struct Guess<'r> {
    bets: EntryBets<'r>,
    /// If there was one head.
    patterns: Vec<Pattern<'r>>,
}

/// The versions of a loop's head.
struct Heads<'r> {
    runtime: &'r Runtime,
    /// What every entry knows, which nothing in the loop can outdate.
    knowledge: Rc<Knowledge<'r>>,
    /// Variables from here on are made in the loop.
    first_var: Var,
    price: Price,
    meeting: Meeting,
    junctions: Vec<Junction<'r>>,
}

/// One try at a loop's body.
#[derive(Default)]
struct Try<'r> {
    /// Of the heads.
    blocks: Vec<Block>,
    repeating: Vec<Path<'r>>,
    leaving: Vec<Path<'r>>,
}

enum Verdict<'r> {
    Settled(Try<'r>),
    Widened,
    /// What has been written is kept, so that the unit is seen to be too big.
    TooBig,
    NeedsFewerHeads,
    Bet(EntryBets<'r>),
}

impl<'r> Heads<'r> {
    fn new(ev: &Eval<'_, 'r>, entries: &[Path<'r>], price: Price) -> Heads<'r> {
        let mut common = Junction { patterns: Vec::new(), knowledge: entries[0].knowledge.clone() };
        entries.iter().for_each(|entry| common.keep_only_what_is_known_to(entry));
        let is_bold = ev.profile().at(entries[0].frame().site()).caution < super::Caution::Cautious;
        let (knowledge, first_var, meeting) = (common.knowledge, ev.unit().next_var(), Meeting::Loop(is_bold));
        Heads { runtime: ev.runtime(), knowledge, first_var, price, meeting, junctions: Vec::new() }
    }

    /// Starts again, ready to pay more for having fewer.
    fn raise_price(&mut self) {
        self.price = if self.price == Price::Free { Price::Boxing } else { Price::Allocation };
        self.junctions.clear();
    }

    /// The head that takes this path as it is.
    fn find(&self, path: &Path<'r>) -> Option<usize> {
        let takes = |head: &Junction<'r>| {
            head.widened(path, self.runtime, self.price, self.meeting).is_some_and(|it| it == head.patterns)
        };
        self.junctions.iter().position(takes)
    }

    /// Widens a head for this path, or adds one, if need be. Fails if there would be too many.
    fn admit(&mut self, path: &Path<'r>) -> Option<()> {
        let mut widened = None;
        for (index, head) in self.junctions.iter().enumerate() {
            match head.widened(path, self.runtime, self.price, self.meeting) {
                Some(patterns) if patterns == head.patterns => return Some(()),
                patterns => widened = patterns.map(|patterns| (index, patterns)).or(widened),
            }
        }
        if let Some((index, patterns)) = widened {
            self.junctions[index].patterns = patterns;
            return Some(());
        }
        // What this try has made is only good for this try.
        let mut head = Junction { knowledge: self.knowledge.clone(), ..Junction::of(path) };
        head.patterns
            .iter_mut()
            .for_each(|it| it.generalise(&|var| var < self.first_var, &path.knowledge, self.runtime));
        head.patterns = head.widened(path, self.runtime, Price::Allocation, self.meeting)?;
        (self.junctions.len() < MAX_HEADS).then(|| self.junctions.push(head))
    }

    /// Widens what is sure to change: the counter, and whatever did last time.
    fn seed(&mut self, entry: &Path<'r>, guess: &[Pattern<'r>]) {
        if let [only] = &mut self.junctions[..] {
            only.patterns
                .iter_mut()
                .zip(guess)
                .for_each(|(pattern, guess)| pattern.seed(guess, &self.knowledge, self.runtime));
        }
        let (Op::LoopHead { counter: Some(counter), .. }, registers) = (entry.frame().op(), entry.frame().registers())
        else {
            return;
        };
        let bounds = |register: Reg| entry.knowledge.known(&registers[register.0 as usize]).bounds();
        if let (Some(position), Some(last)) = (bounds(counter.position), bounds(counter.last)) {
            let guess = Pattern::whole(Bounds::new(position.low, position.high.max(last.high)));
            for head in &mut self.junctions {
                let index = head.patterns.len() - registers.len() + counter.position.0 as usize;
                head.patterns[index].seed(&guess, &self.knowledge, self.runtime);
            }
        }
    }
}

/// Specialises a loop for these entries, and gives the paths that leave it.
pub fn iterate<'r>(explorer: &mut Explorer<'_, 'r>, entries: Vec<Path<'r>>, scope: Scope) -> Vec<Path<'r>> {
    let place: Vec<Site> = entries[0].sites().collect();
    let remembered = explorer.memo().0.remove(&place);
    let (mut may_bet, mut guess) = (remembered.is_none(), remembered.unwrap_or_default());
    let mut entries = enter(explorer, entries, &guess.bets);
    let price = if explorer.eval().is_compact() { Price::Allocation } else { Price::Free };
    let Some(mut heads) = (!entries.is_empty()).then(|| Heads::new(explorer.eval(), &entries, price)) else {
        return entries;
    };
    while !explorer.is_too_big() {
        if heads.junctions.is_empty() {
            if entries.iter().try_for_each(|entry| heads.admit(entry)).is_none() {
                heads.raise_price();
                continue;
            }
            heads.seed(&entries[0], &std::mem::take(&mut guess.patterns));
        }
        let first_block = explorer.eval().unit().blocks.next_key();
        let may_bet = std::mem::take(&mut may_bet) && heads.meeting == Meeting::Loop(true);
        match try_heads(explorer, &mut heads, &entries[0], scope, may_bet) {
            Verdict::Settled(settled) => {
                let paths = || entries.iter().chain(&settled.repeating);
                if let Some(targets) = paths().map(|path| heads.find(path)).collect::<Option<Vec<usize>>>() {
                    for (path, head) in entries.into_iter().chain(settled.repeating).zip(targets) {
                        heads.junctions[head].arrive(explorer.eval(), settled.blocks[head], path);
                    }
                    let patterns =
                        heads.junctions.pop().filter(|_| heads.junctions.is_empty()).map(|only| only.patterns);
                    explorer.memo().0.insert(place, Guess { bets: guess.bets, patterns: patterns.unwrap_or_default() });
                    return settled.leaving;
                } else if paths().try_for_each(|path| heads.admit(path)).is_none()
                    || heads.junctions.len() > settled.blocks.len()
                {
                    heads.raise_price();
                }
            }
            Verdict::Widened => {}
            Verdict::TooBig => break,
            Verdict::NeedsFewerHeads => heads.raise_price(),
            Verdict::Bet(bets) => {
                explorer.eval().ir().discard_from(first_block);
                (entries, guess.bets) = (enter(explorer, entries, &bets), bets);
                if entries.is_empty() {
                    break;
                }
                heads = Heads::new(explorer.eval(), &entries, heads.price);
                continue;
            }
        }
        explorer.eval().ir().discard_from(first_block);
    }
    Vec::new()
}

/// Does on each entry what the loop would otherwise do on every turn.
fn enter<'r>(explorer: &mut Explorer<'_, 'r>, entries: Vec<Path<'r>>, bets: &EntryBets<'r>) -> Vec<Path<'r>> {
    let mut enter = |entry| {
        let ev = explorer.eval();
        ev.resume(entry);
        if !bets.is_empty() {
            ev.end_bets();
            bets.make(ev).ok()?;
        }
        load_orphans(ev, &[]);
        ev.rewrite_registers(|ev, _, value| {
            value.with_leaves(&mut |leaf| Some(load_if_plain(ev, leaf)).filter(|it| it != leaf))
        });
        ev.check_doubles();
        let mut path = ev.suspend();
        explorer.prune(&mut path);
        Some(path)
    };
    entries.into_iter().filter_map(&mut enter).collect()
}

/// Specialises the body once from each head, adding heads as needed.
fn try_heads<'r>(
    explorer: &mut Explorer<'_, 'r>,
    heads: &mut Heads<'r>,
    entry: &Path<'r>,
    scope: Scope,
    may_bet: bool,
) -> Verdict<'r> {
    let (mut attempt, mut used) = (Try::default(), Vec::<Vec<Pattern<'r>>>::new());
    while let Some(head) = heads.junctions.get(used.len()) {
        let size = explorer.eval().size();
        used.push(head.patterns.clone());
        attempt.blocks.push(head.begin(explorer.eval(), entry));
        let outcome = explorer.take_turn(heads.first_var, scope);
        let repeating: Vec<Path<'r>> =
            outcome.repeating.into_iter().map(|path| prepared(explorer.eval(), path)).collect();
        if let Some(bets) =
            (may_bet && used.len() == 1).then(|| EntryBets::find(entry, &repeating)).filter(|it| !it.is_empty())
        {
            return Verdict::Bet(bets);
        }
        let (count, body) = (heads.junctions.len(), explorer.eval().size() - size);
        let has_room = repeating.iter().try_for_each(|path| heads.admit(path)).is_some();
        if !has_room || (heads.junctions.len() > count && body * heads.junctions.len() > MAX_COPIED_INSTS) {
            return Verdict::NeedsFewerHeads;
        } else if used.iter().zip(&heads.junctions).any(|(old, new)| *old != new.patterns) {
            return Verdict::Widened;
        } else if explorer.is_too_big() {
            return Verdict::TooBig;
        }
        attempt.leaving.extend(outcome.leaving);
        attempt.repeating.extend(repeating);
    }
    Verdict::Settled(attempt)
}
