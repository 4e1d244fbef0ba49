//! Test files: programs, each followed by a comment that says what it should do.
//!
//! ```text
//! return n + 1
//! /* RUN (n=2) RETURNS
//! 3
//! */
//! ```

use crate::arguments::{Binding, binding};

const OPENING: &str = "\n/* RUN (";
/// How far fractions may differ, in proportion. The order of a long parallel sum shows in its last digits.
const TOLERANCE: f64 = 1e-10;

pub struct Case<'a> {
    pub program: &'a str,
    /// The file's line on which the program starts.
    pub line: usize,
    pub variables: Vec<Binding>,
    pub expected: Expected<'a>,
}

#[derive(Clone, Copy)]
pub enum Expected<'a> {
    Returns(&'a str),
    Errors,
    Rejected,
}

/// Fails with the line of a comment that cannot be read.
pub fn parse(text: &str) -> Result<Vec<Case<'_>>, usize> {
    let (mut cases, mut rest) = (Vec::new(), text);
    let line_of = |rest: &str| text[..text.len() - rest.len()].matches('\n').count() + 1;
    while let Some((program, comment)) = rest.split_once(OPENING) {
        let (variables, expected, after) = parse_comment(comment).ok_or_else(|| line_of(comment))?;
        cases.push(Case { program, line: line_of(rest), variables, expected });
        rest = after.trim_start_matches(['\r', '\n']);
    }
    Ok(cases)
}

fn parse_comment(text: &str) -> Option<(Vec<Binding>, Expected<'_>, &str)> {
    let (variables, text) = text.split_once(')')?;
    let (comment, after) = text.split_once("*/")?;
    let variables = variables.replace(' ', "");
    let variables =
        variables.split(',').filter(|it| !it.is_empty()).map(|it| binding(it).ok()).collect::<Option<_>>()?;
    let head = comment.lines().next()?;
    let expected = if head.contains("RETURNS") {
        // Other implementations put options after the keyword, and more than the value after a rule.
        let value = comment.split_once("RETURNS")?.1.trim_start_matches(' ');
        let is_option = |line: &str| line.trim_end().chars().all(|char| matches!(char, ' ' | 'A'..='Z' | '_'));
        let value = value.split_once('\n').filter(|(line, _)| is_option(line)).map_or(value, |(_, value)| value);
        Expected::Returns(value.split("\n---").next()?.trim())
    } else if head.contains("ERRORS") {
        Expected::Errors
    } else {
        head.contains("REJECTED").then_some(Expected::Rejected)?
    };
    Some((variables, expected, after))
}

/// Compares print forms. Spacing is ignored, whole numbers must match exactly, and fractions closely.
pub fn is_same_value(got: &str, wanted: &str) -> bool {
    let (got, wanted): (Vec<_>, Vec<_>) = (tokens(got).collect(), tokens(wanted).collect());
    got.len() == wanted.len() && got.into_iter().zip(wanted).all(|(got, wanted)| is_same_token(got, wanted))
}

fn is_same_token(got: &str, wanted: &str) -> bool {
    let number = |token: &str| token.parse().ok().filter(|number: &f64| number.is_finite());
    match (number(got), number(wanted)) {
        (Some(got), Some(wanted)) if wanted.fract() == 0.0 && wanted.abs() <= (1_u64 << 53) as f64 => got == wanted,
        (Some(got), Some(wanted)) => (got - wanted).abs() <= TOLERANCE * got.abs().max(wanted.abs()),
        _ => got == wanted,
    }
}

fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    let is_in_word = |char: char| char.is_alphanumeric() || matches!(char, '_' | '.' | '+' | '-');
    std::iter::from_fn(move || {
        text = text.trim_start();
        let length = match text.chars().next()? {
            '"' => string_length(text),
            first if is_in_word(first) => text.find(|char| !is_in_word(char)).unwrap_or(text.len()),
            first => first.len_utf8(),
        };
        let token;
        (token, text) = text.split_at(length);
        Some(token)
    })
}

fn string_length(text: &str) -> usize {
    let mut bytes = text.bytes().enumerate().skip(1);
    while let Some((position, byte)) = bytes.next() {
        match byte {
            b'"' => return position + 1,
            b'\\' => _ = bytes.next(),
            _ => {}
        }
    }
    text.len()
}
