//! Writing to the user.
//!
//! Invariant: no control character from a program or its data reaches a terminal as it is, but for tabs and newlines.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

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

/// Whether writing to `path`, or else to standard output, reaches a terminal.
pub fn is_terminal(path: Option<&Path>) -> bool {
    let Some(path) = path else { return io::stdout().is_terminal() };
    // Only a device is opened: opening a named pipe would wait, and closing it would end it.
    #[cfg(unix)]
    if path.metadata().is_ok_and(|about| std::os::unix::fs::FileTypeExt::is_char_device(&about.file_type())) {
        return std::fs::File::options().write(true).open(path).is_ok_and(|device| device.is_terminal());
    }
    _ = path;
    false
}

pub fn width() -> usize {
    terminal_size::terminal_size().map_or(usize::MAX, |(width, _)| width.0.into())
}
