//! Any instructions are restored or refused, within the limits and without a leak. What is restored can be used by the
//! program, and saved and restored again.
//!
//! An input is what a snapshot has between its header and its checksum, since a fuzzer would never guess the checksum. One
//! that starts with the signature stands for the instructions in it, so the files of version 1 can seed the corpus.
//!
//! ```text
//! mkdir -p corpus/snapshot && cp ../crates/retroframe/tests/embedding/version1/*.rfsnap corpus/snapshot
//! cargo +nightly fuzz run snapshot -- -max_len=16000
//! ```
#![no_main]

use retroframe::{Engine, ErrorKind, Limits, Program, Source, Value};
use std::sync::LazyLock;
use std::time::Duration;

const HEADER: &[u8] = b"\x89RFSNAP\n\x01\0\0\0";
/// It makes a value of each of Core's forms, so that none is refused as another program's.
const TEXT: &str = include_str!("../../crates/retroframe/tests/embedding/version1/everything.r8t");

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    static PROGRAM: LazyLock<Program> = LazyLock::new(|| Engine::new().compile(Source::new("fuzz", TEXT)).unwrap());
    let within = || bytes.strip_prefix(HEADER)?.get(4..bytes.len().checked_sub(HEADER.len() + 4)?);
    let instructions = within().unwrap_or(bytes);
    let mut file = [HEADER, &(instructions.len() as u32).to_le_bytes(), instructions].concat();
    file.extend(crc32fast::hash(&file).to_le_bytes());

    let limits = Limits::new().memory_bytes(16 << 20).steps(100_000).time(Duration::from_secs(1));
    let mut machine = PROGRAM.machine(limits).unwrap();
    let mut session = machine.enter();
    let outcome = session.restore::<Value>(&mut &file[..]).and_then(|value| {
        let mut again = Vec::new();
        let copy = session.save(&value, &mut again).and_then(|()| session.restore::<Value>(&mut &again[..]));
        assert!(copy.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::Io), "{copy:?}");
        let used = session.call::<Value>("probe", (copy?,));
        assert!(used.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::Internal), "{used:?}");
        session.print(used.unwrap_or(value), &mut std::io::sink())
    });
    assert!(outcome.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::Internal), "{outcome:?}");
    drop(session);
    assert_eq!(machine.memory_bytes(), 0);
});
