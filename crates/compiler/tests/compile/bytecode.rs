//! Compares the bytecode of small programs with `bytecode.txt`, where each follows its source.
//!
//! To add a case, add its source there on lines that start with `>`, and run with `UPDATE_GOLDEN=1`.

use crate::compiled;
use retroframe_compiler::disassemble;
use retroframe_compiler::program::{CodeId, SourceId};

fn listing(case: &str) -> String {
    let quoted: Vec<&str> = case.lines().filter(|line| line.starts_with('>')).collect();
    let source: Vec<&str> = quoted.iter().map(|line| line[1..].trim_start()).collect();
    let program = compiled(&source.join("\n")).program;
    let own_codes = (0..).map(CodeId).zip(&program.codes).filter(|(_, code)| code.source != SourceId::CORE);
    quoted.join("\n") + "\n" + &own_codes.map(|(id, _)| disassemble(&program, id)).collect::<String>()
}

#[test]
fn bytecode_is_as_recorded() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/compile/bytecode.txt");
    let recorded = std::fs::read_to_string(path).unwrap();
    let listings: Vec<String> = recorded.split("\n\n").map(listing).collect();
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        return std::fs::write(path, listings.join("\n")).unwrap();
    }
    for (case, listing) in recorded.split("\n\n").zip(listings) {
        assert!(case.trim_end() == listing.trim_end(), "recorded:\n{case}\n\nnow:\n{listing}");
    }
}
