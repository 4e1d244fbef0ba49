//! Every file in `cases/`, and every benchmark at its small size, in every way that it can be run.
//!
//! `retroframe test` checks the values, and that nothing has leaked.

use crate::{retroframe, root};
use std::fs;

fn run_all(flags: &[&str]) {
    run_with("bench", flags);
}

fn run_with(suite: &str, flags: &[&str]) {
    let benchmarks = tempfile::tempdir().unwrap();
    for folder in fs::read_dir(root().join(suite)).unwrap().map(|entry| entry.unwrap().path()) {
        let Ok(about) = fs::read_to_string(folder.join("case.json")) else { continue };
        let about: serde_json::Value = serde_json::from_str(&about).unwrap();
        let (program, expected) = (fs::read_to_string(folder.join("main.r8t")).unwrap(), &about["small_expect"]);
        let case = format!("{program}\n/* RUN (n={}) RETURNS\n{}\n*/\n", about["small_n"], expected.as_str().unwrap());
        fs::write(benchmarks.path().join(folder.file_name().unwrap()).with_extension("r8t"), case).unwrap();
    }
    let outcome = retroframe(&[&["test", "cases", benchmarks.path().to_str().unwrap()], flags].concat());
    assert_eq!(outcome.status, Some(0), "{}{}", outcome.out, outcome.err);
}

macro_rules! tiers {
    ($($module:ident $tier:literal,)*) => {$(
        mod $module {
            #[test]
            fn one_thread() {
                super::run_all(&["--tier", $tier, "--threads", "1"]);
            }

            #[test]
            fn two_threads() {
                super::run_all(&["--tier", $tier, "--threads", "2"]);
            }

            #[test]
            fn eight_threads() {
                super::run_all(&["--tier", $tier, "--threads", "8"]);
            }

            #[test]
            fn stressed() {
                super::run_all(&["--tier", $tier, "--threads", "2", "--stress"]);
            }
        }
    )*};
}

tiers! {
    interpreter "interpreter",
    auto "auto",
    eager "eager",
}

/// What is hot is compiled at a fixed point in the run, where `auto` may finish first.
#[test]
fn blocking() {
    run_all(&["--tier", "blocking", "--threads", "2"]);
}

#[test]
fn first_drafts() {
    ["interpreter", "blocking"].into_iter().for_each(|tier| run_with("bench/drafts", &["--tier", tier]));
}

#[test]
fn generated_code_counts_the_names_of_a_tables_columns() {
    let folder = tempfile::tempdir().unwrap();
    let [program, table] = ["names.r8t", "rows.csv"].map(|name| folder.path().join(name));
    let text = r#"row = rows[1]
        letters = 0
        for _ in 1..3000 sequential letters {
          names = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"]
          for name: _ in row sequential names { names[1] = name }
          letters += size(names[1])
        }
        return [letters, row]"#;
    fs::write(&program, text).and_then(|()| fs::write(&table, "alpha,beta\n1,2\n")).unwrap();
    let input = format!("rows={}", table.display());
    let outcome = retroframe(&["run", program.to_str().unwrap(), "--input", &input, "--dump-ir"]);
    assert_eq!(outcome.out.trim(), "[12000, {alpha: 1, beta: 2}]");
    assert!(outcome.err.contains("== loop in main at line 3: counts placed"), "{}", outcome.err);
}

#[test]
fn failing_guards() {
    run_all(&["--tier", "failing-guards", "--threads", "2"]);
}
