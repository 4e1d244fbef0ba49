//! Compile errors and warnings.

use crate::program::SourceId;
use crate::synonyms;
use retroframe_syntax::{Span, SyntaxError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub source: SourceId,
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
}

/// Boxed, to keep the frames of recursive walks small.
pub(crate) type Result<T> = std::result::Result<T, Box<Diagnostic>>;

impl Diagnostic {
    #[cold]
    pub(crate) fn new(source: SourceId, span: Span, message: impl Into<String>) -> Box<Self> {
        Box::new(Diagnostic { source, span, message: message.into(), help: None })
    }

    pub(crate) fn syntax(source: SourceId, SyntaxError { span, message, help }: SyntaxError) -> Box<Self> {
        Box::new(Diagnostic { source, span, message, help })
    }

    pub(crate) fn with_help(mut self: Box<Self>, help: impl Into<String>) -> Box<Self> {
        self.help = Some(help.into());
        self
    }

    /// An error within an expression that does not group as it reads most likely comes from that.
    pub(crate) fn caused_by(self: Box<Self>, traps: &[Diagnostic]) -> Box<Self> {
        let is_around = |trap: &&Diagnostic| {
            trap.source == self.source && trap.span.start <= self.span.start && self.span.end <= trap.span.end
        };
        match traps.iter().find(is_around) {
            Some(Diagnostic { message, help: Some(cure), .. }) if self.help.is_none() => {
                self.with_help(format!("{message}; {cure}"))
            }
            _ => self,
        }
    }

    /// Says what another language's `name` is here, or else offers the candidate that it is most likely a slip for.
    pub(crate) fn suggesting<'a>(
        self: Box<Self>,
        name: &str,
        mut candidates: impl Iterator<Item = &'a str>,
    ) -> Box<Self> {
        const LONGEST_COMPARED: usize = 64;
        if let Some(advice) = synonyms::for_name(name) {
            return self.with_help(advice);
        }
        let tolerance = name.len() / 3;
        let nearest = |candidates: &mut dyn Iterator<Item = &'a str>| {
            candidates
                .filter(|candidate| {
                    candidate.len() <= LONGEST_COMPARED && candidate.len().abs_diff(name.len()) <= tolerance
                })
                .map(|candidate| (edit_distance(name.as_bytes(), candidate.as_bytes()), candidate))
                .filter(|&(distance, candidate)| distance <= tolerance && candidate != name)
                .min()
        };
        let own = nearest(&mut candidates).map(|(_, candidate)| format!("did you mean '{candidate}'?"));
        let foreign =
            || synonyms::for_name(nearest(&mut synonyms::names().map(|name| name as &str)).filter(|it| it.0 == 1)?.1);
        match own.or_else(|| foreign().filter(|_| name.len() > 4).map(str::to_owned)) {
            Some(help) => self.with_help(help),
            None => self,
        }
    }
}

/// Counts insertions, deletions, replacements and swaps of neighbours. Case is ignored.
fn edit_distance(a: &[u8], b: &[u8]) -> usize {
    let same = |i: usize, j: usize| a[i - 1].eq_ignore_ascii_case(&b[j - 1]);
    let mut cost: Vec<Vec<usize>> = (0..=a.len()).map(|i| (i..=i + b.len()).collect()).collect();
    for i in 1..=a.len() {
        for j in 1..=b.len() {
            cost[i][j] = (cost[i - 1][j - 1] + usize::from(!same(i, j))).min(cost[i - 1][j].min(cost[i][j - 1]) + 1);
            if i > 1 && j > 1 && same(i, j - 1) && same(i - 1, j) {
                cost[i][j] = cost[i][j].min(cost[i - 2][j - 2] + 1);
            }
        }
    }
    cost[a.len()][b.len()]
}
