//! Runs everything that the manual shows, and every example.
//!
//! A page can show a result in three ways: an `r8t` block that ends in `// => result`; a `console` block of
//! `$ retroframe` commands, each followed by its output; and, within a line, `` `code` → `result` ``.

use crate::{retroframe, root};
use std::fs;

fn check_page(name: &str) {
    let page = fs::read_to_string(root().join("docs").join(name)).unwrap();
    let mut problems = Vec::new();
    let mut check = |arguments: &[&str], shown: &str| {
        let outcome = retroframe(arguments);
        let printed = outcome.err + &outcome.out;
        if !printed.trim_end().lines().map(str::trim_end).eq(shown.trim_end().lines()) {
            problems.push(format!("{}\nshows\n{shown}\nbut gives\n{printed}", arguments.join(" ")));
        }
    };
    for part in page.replace("\r\n", "\n").split("```") {
        if let Some(snippet) = part.strip_prefix("r8t\n") {
            let (code, shown) = snippet.split_once("// => ").expect("every snippet shows its result");
            check(&["eval", "--", code], shown);
        } else if let Some(session) = part.strip_prefix("console") {
            for exchange in session.split("\n$ retroframe ").skip(1) {
                let (arguments, shown) = split_command(exchange);
                check(&arguments.iter().map(String::as_str).collect::<Vec<_>>(), shown);
            }
        } else {
            for (at, arrow) in part.match_indices("` → `") {
                let (code, shown) = (part[..at].rsplit('`').next(), part[at + arrow.len()..].split('`').next());
                check(&["eval", "--", &code.unwrap().replace("\\|", "|")], shown.unwrap());
            }
        }
    }
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

/// A command ends at the first line break that is outside quotes.
fn split_command(exchange: &str) -> (Vec<String>, &str) {
    let split_at = |(end, _)| Some((shlex::split(&exchange[..end])?, &exchange[end + 1..]));
    exchange.match_indices('\n').find_map(split_at).expect("quotes are closed")
}

#[test]
fn the_language_guide() {
    check_page("language.md");
}

#[test]
fn the_library_reference() {
    check_page("library.md");
}

#[test]
fn the_tutorial() {
    check_page("tutorial.md");
}

#[test]
fn the_commands_page() {
    check_page("command.md");
}

#[test]
fn the_readme() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let arguments = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- ")).unwrap();
    let outcome = retroframe(&arguments.split(' ').collect::<Vec<_>>());
    assert!(outcome.status == Some(0) && readme.contains(&format!("```text\n{}```", outcome.out)), "{outcome:?}");
}

#[test]
fn the_examples() {
    for tier in ["interpreter", "auto", "eager"] {
        let outcome = retroframe(&["test", "examples", "--tier", tier]);
        assert_eq!(outcome.status, Some(0), "{}{}", outcome.out, outcome.err);
    }
}
