//! Compares programs in a child process, so that a crash or a hang is one more verdict.
//!
//! The child is this test again. It reads `SEED TEXT` up to a zero byte, and answers with a line.

use crate::compare::{Finding, Setting, Verdict, compare};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

const IS_CHILD: &str = "DIFFERENTIAL_CHILD";
/// Tells an answer from what the test harness prints.
const MARK: &str = "verdict: ";

/// In a child, answers questions and then exits. Otherwise does nothing.
pub fn serve_if_child() {
    if std::env::var_os(IS_CHILD).is_none() {
        return;
    }
    let answer = |(verdict, detail): Finding| println!("\n{MARK}{verdict:?} {}", detail.replace('\n', " "));
    std::panic::set_hook(Box::new(move |panic| {
        answer((Verdict::Panics, panic.to_string()));
        std::process::exit(1);
    }));
    for question in std::io::stdin().lock().split(0) {
        let question = String::from_utf8(question.expect("the pipe is open")).expect("programs are UTF-8");
        let (seed, text) = question.split_once(' ').expect("a seed comes first");
        answer(compare(text, Setting::of(seed.parse().expect("a seed is a number"))));
    }
    std::process::exit(0);
}

/// A child, which is replaced after each failure, since that may have damaged it.
pub struct Worker {
    test: &'static str,
    process: Option<Process>,
}

impl Worker {
    /// `test` names a test that starts with [`serve_if_child`].
    pub fn new(test: &'static str) -> Worker {
        Worker { test, process: None }
    }

    pub fn compare(&mut self, seed: u64, text: &str, patience: Duration) -> Finding {
        let finding = self.process.get_or_insert_with(|| Process::start(self.test)).ask(seed, text, patience);
        if finding.0.is_failure() && finding.0 != Verdict::Invalid {
            self.process = None;
        }
        finding
    }
}

struct Process {
    child: Child,
    answers: Receiver<Finding>,
}

impl Process {
    fn start(test: &str) -> Process {
        let mut child = Command::new(std::env::current_exe().expect("the test has a path"))
            .args([test, "--exact", "--nocapture"])
            .env(IS_CHILD, "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .expect("the test can run itself");
        let lines = BufReader::new(child.stdout.take().expect("it is piped")).lines().map_while(Result::ok);
        let (sender, answers) = channel();
        std::thread::spawn(move || lines.filter_map(|line| parse(&line)).try_for_each(|answer| sender.send(answer)));
        Process { child, answers }
    }

    fn ask(&mut self, seed: u64, text: &str, patience: Duration) -> Finding {
        // If the child has died, the missing answer says so.
        _ = self.child.stdin.as_mut().expect("it is piped").write_all(format!("{seed} {text}\0").as_bytes());
        match self.answers.recv_timeout(patience) {
            Ok(finding) => finding,
            Err(RecvTimeoutError::Timeout) => (Verdict::Hangs, format!("no answer in {patience:?}")),
            Err(RecvTimeoutError::Disconnected) => (Verdict::Crashes, self.child.wait().expect("it ran").to_string()),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn parse(line: &str) -> Option<Finding> {
    let (name, detail) = line.strip_prefix(MARK)?.split_once(' ')?;
    Some((Verdict::ALL.into_iter().find(|verdict| format!("{verdict:?}") == name)?, detail.to_owned()))
}
