//! Programs that are split over files.

use crate::{Outcome, retroframe};
use std::fs;

/// Runs the first file.
fn run(files: &[(&str, &str)]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("lib")).unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    retroframe(&["run", folder.path().join(files[0].0).to_str().unwrap()])
}

#[track_caller]
fn assert_fails(outcome: &Outcome, status: i32, phrases: &[&str]) {
    assert_eq!(outcome.status, Some(status), "{outcome:?}");
    assert!(phrases.iter().all(|phrase| outcome.err.contains(phrase)), "{}", outcome.err);
}

#[test]
fn paths_start_from_the_importer_and_two_routes_give_one_module() {
    let outcome = run(&[
        ("main.r8t", "import \"lib/user.r8t\"\nimport \"token.r8t\"\nreturn [made is Token, mean]"),
        ("lib/user.r8t", "import \"../token.r8t\"\nfunction made() = Token\nfunction mean() = \"hides Core's\""),
        ("token.r8t", "singleton Token"),
    ]);
    assert_eq!(outcome.out, "[True, \"hides Core's\"]\n", "{outcome:?}");
}

#[test]
fn errors_name_the_file_that_they_are_in() {
    let main = ("main.r8t", "import \"lib/a.r8t\"\nreturn half(None)");
    let outcome = run(&[main, ("lib/a.r8t", "\n\nfunction half(x) = x / 2")]);
    assert_fails(&outcome, 1, &["function half(x) = x / 2", "a.r8t:3:", "main.r8t:2:"]);
    assert_fails(&run(&[main, ("lib/a.r8t", "function half(x) = y")]), 2, &["unknown variable 'y'", "a.r8t:1:20"]);
    assert_fails(&run(&[main]), 2, &["cannot import \"lib/a.r8t\"", "main.r8t:1:8"]);
}

#[test]
fn only_its_own_module_can_unwrap_a_compound() {
    let outcome =
        run(&[("main.r8t", "import \"a.r8t\"\nreturn box()_"), ("a.r8t", "compound Box\nfunction box() = Box_(1)")]);
    assert_fails(&outcome, 1, &["only compounds that this file declares"]);
}

#[test]
fn other_files_cannot_be_read_by_importing_them() {
    let outcome = run(&[("main.r8t", "import \"notes.txt\"\nreturn 1"), ("notes.txt", "confidential words")]);
    assert_fails(&outcome, 2, &["ends in .r8t"]);
    assert!(!outcome.err.contains("confidential"));
}
