//! Regular expressions. The arguments of each are `[string, pattern, ..]`.

use super::{Call, Gives, Outcome, Primitive, reads};
use crate::diagnostics::print::brief;
use crate::runtime::Fault;
use crate::runtime::patterns::Pattern;
use crate::values::{NONE, boolean};
use retroframe_heap::Value;
use std::ops::Range;

pub const PRIMITIVES: &[Primitive] = &[
    reads("regexMatches", |call, args| with_search(call, args, |search| search.is_match())).giving(Gives::Boolean),
    reads("regexGroup", |call, args| with_search(call, args, |search| search.group(&args[2]))),
    reads("regexGroups", |call, args| with_search(call, args, |search| search.groups())),
    reads("regexAll", |call, args| with_search(call, args, |search| search.all())),
    reads("regexReplace", |call, args| with_search(call, args, |search| search.replace(call.string(&args[2])?)))
        .giving(Gives::String),
    reads("regexSplit", |call, args| with_search(call, args, |search| search.split())),
];

/// One pattern's way through one string.
struct Search<'a> {
    call: &'a Call<'a>,
    pattern: &'a mut Pattern,
    string: &'a Value,
    text: &'a str,
    /// Where the last match ended.
    end: Option<usize>,
}

fn with_search(call: &Call<'_>, args: &[Value], work: impl FnOnce(&mut Search<'_>) -> Outcome) -> Outcome {
    let mut patterns = call.worker.patterns.borrow_mut();
    let pattern = patterns.get(call.worker, call.string(&args[1])?)?;
    work(&mut Search { call, pattern, string: &args[0], text: call.string(&args[0])?, end: None })
}

impl Search<'_> {
    /// The next match. An empty one does not count where the last one ended.
    fn next(&mut self, last_group: usize) -> Result<Option<Range<usize>>, Fault> {
        let (worker, start) = (self.call.worker, self.end.unwrap_or(0));
        let mut found = self.pattern.find(worker, self.text, start, last_group)?;
        if found.as_ref().is_some_and(|found| Some(found.end) == self.end) {
            let Some(char) = self.text[start..].chars().next() else { return Ok(None) };
            found = self.pattern.find(worker, self.text, start + char.len_utf8(), last_group)?;
        }
        self.end = found.as_ref().map(|found| found.end).or(self.end);
        Ok(found)
    }

    fn part(&self, bytes: Option<Range<usize>>) -> Outcome {
        Ok(bytes.map_or(Ok(NONE), |bytes| self.call.mutator().slice_text(self.string, bytes))?)
    }

    fn group_number(&self, name: &str) -> Option<usize> {
        name.parse().ok().filter(|&number| number <= self.pattern.group_count()).or(self.pattern.group_named(name))
    }

    fn is_match(&mut self) -> Outcome {
        self.pattern.is_match(self.call.worker, self.text).map(boolean)
    }

    fn group(&mut self, group: &Value) -> Outcome {
        let number = match group.as_str() {
            Some(name) => self.pattern.group_named(name),
            None => self.call.count(group).ok().filter(|&number| number <= self.pattern.group_count()),
        };
        let number = number.ok_or_else(|| no_such_group(&brief(self.call.worker, group)))?;
        let found = self.next(number)?;
        self.part(found.and_then(|_| self.pattern.group(number)))
    }

    fn groups(&mut self) -> Outcome {
        let count = self.pattern.group_count();
        if self.next(count)?.is_none() {
            return Ok(NONE);
        }
        let groups = (1..=count).map(|group| self.part(self.pattern.group(group)));
        self.call.array_of(groups.collect::<Result<Vec<_>, _>>()?)
    }

    fn all(&mut self) -> Outcome {
        let mut all = self.call.array_of([])?;
        while let found @ Some(_) = self.next(0)? {
            self.call.mutator().push(&mut all, self.part(found)?)?;
        }
        Ok(all)
    }

    fn split(&mut self) -> Outcome {
        let (mut parts, mut start) = (self.call.array_of([])?, 0);
        while let Some(found) = self.next(0)? {
            self.call.mutator().push(&mut parts, self.part(Some(start..found.start))?)?;
            start = found.end;
        }
        self.call.mutator().push(&mut parts, self.part(Some(start..self.text.len()))?)?;
        Ok(parts)
    }

    fn replace(&mut self, new: &str) -> Outcome {
        let mut last_group = 0;
        self.each_piece(new, |_, group| {
            last_group = last_group.max(group.unwrap_or(0));
            Ok(())
        })?;
        let Some(first) = self.next(last_group)? else { return Ok(self.string.clone()) };
        let (mutator, text) = (self.call.mutator(), self.text);
        let (mut result, mut start, mut next) = (self.call.text("")?, 0, Some(first));
        while let Some(found) = next {
            mutator.append_text(&mut result, &text[start..found.start])?;
            self.each_piece(new, |literal, group| {
                mutator.append_text(&mut result, literal)?;
                let bytes = group.and_then(|group| self.pattern.group(group)).unwrap_or_default();
                Ok(mutator.append_text(&mut result, &text[bytes])?)
            })?;
            (start, next) = (found.end, self.next(last_group)?);
        }
        mutator.append_text(&mut result, &text[start..])?;
        Ok(result)
    }

    /// Visits each stretch of a replacement's own text, with the group that follows it.
    fn each_piece(
        &self,
        mut rest: &str,
        mut visit: impl FnMut(&str, Option<usize>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        while let Some((literal, after)) = rest.split_once('$') {
            self.call.worker.spend(1)?;
            let digits = after.len() - after.trim_start_matches(|char: char| char.is_ascii_digit()).len();
            let braced = after.strip_prefix('{').map(|inner| inner.split_once('}').unwrap_or((after, "")));
            if let Some((name, following)) = braced.or((digits > 0).then(|| after.split_at(digits))) {
                let missing = || no_such_group(&name.chars().take(60).collect::<String>());
                visit(literal, Some(self.group_number(name).ok_or_else(missing)?))?;
                rest = following;
            } else {
                visit(&rest[..=literal.len()], None)?;
                rest = after.strip_prefix('$').unwrap_or(after);
            }
        }
        visit(rest, None)
    }
}

fn no_such_group(group: &str) -> Fault {
    Fault::error(format!("the pattern has no group {group}"))
}
