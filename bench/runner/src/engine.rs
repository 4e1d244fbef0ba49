//! Finding or building each engine, and the commands that run a benchmark on it.

use crate::benchmark::Benchmark;
use crate::process::output;
use crate::root;
use anyhow::{Context, Result, ensure};
use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use tempfile::TempDir;

/// A program that must be installed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Peer {
    name: &'static str,
    program: &'static str,
    version_flag: &'static str,
}

pub const LUAJIT: Peer = Peer { name: "LuaJIT", program: "luajit", version_flag: "-v" };
pub const NODE: Peer = Peer { name: "Node", program: "node", version_flag: "--version" };
pub const RUST: Peer = Peer { name: "Rust", program: "rustc", version_flag: "--version" };
pub const PROLOG: Peer = Peer { name: "SWI-Prolog", program: "swipl", version_flag: "--version" };

/// Each engine is looked for, or built, only when a section first needs it.
pub struct Engines {
    retroframe: OnceCell<PathBuf>,
    versions: RefCell<BTreeMap<Peer, String>>,
    rust_twins: TempDir,
}

impl Engines {
    pub fn new(retroframe: Option<PathBuf>) -> Result<Engines> {
        let retroframe = retroframe.map_or_else(OnceCell::new, OnceCell::from);
        Ok(Engines { retroframe, versions: RefCell::default(), rust_twins: TempDir::new()? })
    }

    pub fn retroframe(&self) -> Result<Command> {
        let path = self.retroframe.get().cloned().map_or_else(build_retroframe, Ok)?;
        Ok(Command::new(self.retroframe.get_or_init(|| path)))
    }

    pub fn peer(&self, peer: Peer) -> Result<Command> {
        if !self.versions.borrow().contains_key(&peer) {
            let banner = output(Command::new(peer.program).arg(peer.version_flag)).with_context(|| {
                format!("this section needs {}: install it, so that `{}` is on the PATH", peer.name, peer.program)
            })?;
            let version = banner.stdout.split_whitespace().find(|word| word.contains('.')).unwrap_or_default();
            self.versions.borrow_mut().insert(peer, version.trim_start_matches('v').to_owned());
        }
        Ok(Command::new(peer.program))
    }

    /// Runs the `main.r8t` in `folder`.
    pub fn retrospect(&self, folder: &Path, n: u64, threads: u32) -> Result<Command> {
        let mut command = self.retroframe()?;
        command.arg("run").arg(folder.join("main.r8t")).args([format!("n={n}"), format!("--threads={threads}")]);
        Ok(command)
    }

    pub fn script(&self, peer: Peer, file: &Path, n: u64) -> Result<Command> {
        let mut command = self.peer(peer)?;
        command.arg(file).arg(n.to_string());
        Ok(command)
    }

    pub fn rust_twin(&self, benchmark: &Benchmark, n: u64) -> Result<Command> {
        let binary = self.rust_twins.path().join(&benchmark.name);
        if !binary.exists() {
            let source = benchmark.folder.join("main.rs");
            output(self.peer(RUST)?.args(["-O", "--edition=2021", "-o"]).args([&binary, &source]))?;
        }
        let mut command = Command::new(binary);
        command.arg(n.to_string());
        Ok(command)
    }

    pub fn report_versions(&self) {
        let versions = self.versions.borrow();
        let names: Vec<_> = versions.iter().map(|(peer, version)| format!("{} {version}", peer.name)).collect();
        if !names.is_empty() {
            println!("Peers: {}.", names.join(", "));
        }
    }
}

/// Builds the release command, and asks Cargo where it went.
fn build_retroframe() -> Result<PathBuf> {
    let build = Command::new(env!("CARGO"))
        .args(["build", "--release", "--package=retroframe", "--message-format=json-render-diagnostics"])
        .arg("--manifest-path")
        .arg(root().join("Cargo.toml"))
        .stderr(Stdio::inherit())
        .output()?;
    ensure!(build.status.success(), "the retroframe command did not build");
    serde_json::Deserializer::from_slice(&build.stdout)
        .into_iter::<serde_json::Value>()
        .find_map(|message| message.ok()?["executable"].as_str().map(PathBuf::from))
        .context("Cargo built no executable")
}
