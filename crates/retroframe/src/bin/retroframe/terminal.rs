//! Writing to the user.
//!
//! Invariant: no control character from a program or its data reaches a terminal as it is, but for tabs and newlines.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};

/// Whether a terminal might obey the character, or reorder the text around it.
pub fn is_unsafe(char: char) -> bool {
    (char.is_control() && !matches!(char, '\n' | '\t'))
        || matches!(char, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The escapes are JSON's, so JSON stays valid.
pub fn escaped(text: &str) -> Cow<'_, str> {
    let escape = |char: char| if is_unsafe(char) { format!("\\u{:04x}", u32::from(char)) } else { char.into() };
    if text.contains(is_unsafe) { text.chars().map(escape).collect::<String>().into() } else { text.into() }
}

/// Writes a line to standard error. If that is closed there is nobody left to tell.
pub fn tell(text: &str) {
    _ = writeln!(io::stderr(), "{}", escaped(text));
}

/// Standard output: escaped if it is a terminal, and otherwise exact.
pub fn stdout() -> Box<dyn Write> {
    let out = io::stdout().lock();
    if out.is_terminal() { Box::new(Escaping { out, unfinished: Vec::new() }) } else { Box::new(out) }
}

struct Escaping<W> {
    out: W,
    /// The start of a character whose end has yet to be written.
    unfinished: Vec<u8>,
}

impl<W: Write> Write for Escaping<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let joined = [&std::mem::take(&mut self.unfinished), bytes].concat();
        let mut chunks = joined.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            self.out.write_all(escaped(chunk.valid()).as_bytes())?;
            if chunks.peek().is_none() {
                self.unfinished = chunk.invalid().to_vec();
            } else {
                write!(self.out, "{}", char::REPLACEMENT_CHARACTER)?;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[test]
fn escapes_a_character_that_two_writes_share() {
    let mut terminal = Escaping { out: Vec::new(), unfinished: Vec::new() };
    "é\u{1b}[2J\u{9b}\t\n".bytes().for_each(|byte| terminal.write_all(&[byte]).unwrap());
    assert_eq!(String::from_utf8(terminal.out).unwrap(), "é\\u001b[2J\\u009b\t\n");
}
