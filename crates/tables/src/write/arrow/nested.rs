//! Nested values among a column's tokens. They nest only as deep as the schema may, which bounds the recursion.

use crate::write::cells::{Token, Tokens};
use crate::write::json::{write_number, write_string};
use std::io::{self, Write};

/// The key of a struct's next member.
pub fn take_key<'a>(tokens: &mut Tokens<'a>) -> &'a str {
    let cells = tokens.cells;
    if let Token::Text(code) = tokens.take_one() { cells.text(code) } else { "" }
}

/// Passes over the members of the value that starts with `token`.
pub fn skip(token: Token, tokens: &mut Tokens<'_>) {
    let count = match token {
        Token::List(count) | Token::Map(count) => count as usize,
        Token::Struct(count) => 2 * count as usize,
        _ => 0,
    };
    (0..count).for_each(|_| skip(tokens.take_one(), tokens));
}

/// A text as it is, and anything else as JSON.
pub fn write_as_text(token: Token, tokens: &mut Tokens<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    match token {
        Token::Text(code) => out.write_all(tokens.cells.text(code).as_bytes()),
        other => write_json(other, tokens, out),
    }
}

fn write_json(token: Token, tokens: &mut Tokens<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let (count, [opening, closing]) = match token {
        Token::Missing => return out.write_all(b"null"),
        Token::Boolean(truth) => return write!(out, "{truth}"),
        Token::Number(number) if number.is_finite() => return write_number(number, out),
        Token::Number(number) => return write_string(if number < 0.0 { "-Infinity" } else { "Infinity" }, out),
        Token::Text(code) => return write_string(tokens.cells.text(code), out),
        Token::Json(code) => return out.write_all(tokens.cells.text(code).as_bytes()),
        Token::List(count) => (count, *b"[]"),
        Token::Map(count) | Token::Struct(count) => (count, *b"{}"),
    };
    out.push(opening);
    for index in 0..count {
        out.extend((index > 0).then_some(b','));
        if let Token::Struct(_) = token {
            write_string(take_key(tokens), out)?;
            out.push(b':');
        } else if let Token::Map(_) = token {
            // An entry is a struct, the word `key`, the key, the word `value` and the value.
            let mut key = Vec::new();
            write_as_text(tokens.nth(2).unwrap_or(Token::Missing), tokens, &mut key)?;
            tokens.next();
            write_string(&String::from_utf8_lossy(&key), out)?;
            out.push(b':');
        }
        write_json(tokens.take_one(), tokens, out)?;
    }
    out.push(closing);
    Ok(())
}
