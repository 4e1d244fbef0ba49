//! Compile errors and warnings.

use crate::program::SourceId;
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

    /// Offers the candidate that `name` is most likely a slip for, if any is close.
    pub(crate) fn suggesting<'a>(self: Box<Self>, name: &str, candidates: impl Iterator<Item = &'a str>) -> Box<Self> {
        const LONGEST_COMPARED: usize = 64;
        let tolerance = name.len() / 3;
        let nearest = candidates
            .filter(|candidate| {
                candidate.len() <= LONGEST_COMPARED && candidate.len().abs_diff(name.len()) <= tolerance
            })
            .map(|candidate| (edit_distance(name.as_bytes(), candidate.as_bytes()), candidate))
            .filter(|&(distance, candidate)| distance <= tolerance && candidate != name)
            .min();
        match nearest {
            Some((_, candidate)) => self.with_help(format!("did you mean '{candidate}'?")),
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
