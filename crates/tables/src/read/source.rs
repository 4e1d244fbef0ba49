//! Where bytes come from.
//!
//! Invariant: no read waits for longer than [`PATIENCE`] without a look at the run's limits. A pipe can stall for
//! ever, so a thread of its own does the waiting.

use super::compression::SIGNATURE_BYTES;
use super::files::FileSet;
use super::meter::Meter;
use super::{Result, lock};
use crate::error::Problem;
use crate::format::Codec;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(super) const PATIENCE: Duration = Duration::from_millis(10);
pub(super) const BLOCK_BYTES: usize = 64 << 10;

type Opener = Box<dyn FnOnce() -> io::Result<Box<dyn Read>> + Send>;

/// An input. Clones of one that can be read only once share that one reading.
#[derive(Clone)]
pub struct Source {
    name: String,
    pub(super) origin: Origin,
}

#[derive(Clone)]
pub(super) enum Origin {
    File(PathBuf),
    Files(Arc<FileSet>),
    Memory(Arc<[u8]>),
    Pipe(Arc<Mutex<Option<Opener>>>),
}

impl Source {
    /// A file or a named pipe.
    pub fn path(path: impl AsRef<Path>) -> Source {
        let path = path.as_ref().to_owned();
        let name = path.display().to_string();
        if path.metadata().is_ok_and(|about| !about.is_file() && !about.is_dir()) {
            return Source::pipe(name, Box::new(move || Ok(Box::new(File::open(path)?))));
        }
        Source { name, origin: Origin::File(path) }
    }

    /// The same, or else all the files of a folder or a glob as one table.
    pub fn files(path: impl AsRef<Path>) -> Source {
        match FileSet::new(path.as_ref()) {
            Some(set) => Source { name: path.as_ref().display().to_string(), origin: Origin::Files(Arc::new(set)) },
            None => Source::path(path),
        }
    }

    /// Standard input, which the whole process can read once.
    pub fn stdin() -> Source {
        static ONLY: std::sync::LazyLock<Source> = std::sync::LazyLock::new(|| {
            Source::pipe("standard input".to_owned(), Box::new(|| Ok(Box::new(io::stdin()))))
        });
        ONLY.clone()
    }

    /// Bytes in memory. The name is for messages, and its extension counts as a file's does.
    pub fn bytes(name: &str, bytes: impl Into<Arc<[u8]>>) -> Source {
        Source { name: name.to_owned(), origin: Origin::Memory(bytes.into()) }
    }

    /// Anything else, which can be read once.
    pub fn reader(name: &str, reader: impl Read + Send + 'static) -> Source {
        Source::pipe(name.to_owned(), Box::new(|| Ok(Box::new(reader))))
    }

    fn pipe(name: String, opener: Opener) -> Source {
        Source { name, origin: Origin::Pipe(Arc::new(Mutex::new(Some(opener)))) }
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it can be read more than once.
    pub fn can_reopen(&self) -> bool {
        !matches!(self.origin, Origin::Pipe(_))
    }

    pub(super) fn size_bytes(&self) -> Option<u64> {
        match &self.origin {
            Origin::File(path) => path.metadata().ok().map(|about| about.len()),
            Origin::Memory(bytes) => Some(bytes.len() as u64),
            Origin::Files(_) | Origin::Pipe(_) => None,
        }
    }

    pub(super) fn open(&self, meter: Meter<'_>, position: &Position) -> Result<Input> {
        let raw: Box<dyn Read + Send> = match &self.origin {
            Origin::File(path) => Box::new(File::open(path)?),
            Origin::Files(_) => return Err(Problem::new("is several files, where one is needed")),
            Origin::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
            Origin::Pipe(opener) => {
                let opener = lock(opener).take();
                Box::new(Pipe::start(opener.ok_or_else(read_twice)?)?)
            }
        };
        let mut input = Input { reader: Box::new(Counted(raw, position.clone())), ahead: Vec::new(), codec: None };
        if let Some(codec) = Codec::of(input.peek(meter, SIGNATURE_BYTES)?, Path::new(&self.name)) {
            let reader = codec.decoder(meter, input.ahead, input.reader)?;
            input = Input { reader, ahead: Vec::new(), codec: Some(codec) };
        }
        Ok(input)
    }
}

fn read_twice() -> Problem {
    Problem::new("can be read only once, and this is a second reading; load it with --input, or save it to a file")
}

/// How many of a source's own bytes have been read.
#[derive(Clone, Default)]
pub(super) struct Position(Arc<AtomicU64>);

impl Position {
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub fn advance(&self, bytes: usize) {
        self.0.fetch_add(bytes as u64, Relaxed);
    }
}

struct Counted(Box<dyn Read + Send>, Position);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.advance(count))
    }
}

/// An open source's bytes, decompressed.
pub(super) struct Input {
    reader: Box<dyn Read + Send>,
    ahead: Vec<u8>,
    codec: Option<Codec>,
}

impl Input {
    #[cfg(feature = "arrow")]
    pub fn is_compressed(&self) -> bool {
        self.codec.is_some()
    }

    /// Gives `WouldBlock` whenever it has waited for long enough.
    pub fn into_reader(self) -> Box<dyn Read + Send> {
        Box::new(Cursor::new(self.ahead).chain(self.reader))
    }

    /// The first `count` bytes or more, if there are as many. They are still there to be read.
    pub fn peek(&mut self, meter: Meter<'_>, count: usize) -> Result<&[u8]> {
        let mut ahead = std::mem::take(&mut self.ahead);
        let missing = count.saturating_sub(ahead.len());
        self.read(meter, &mut ahead, missing)?;
        self.ahead = ahead;
        Ok(&self.ahead)
    }

    /// Appends `count` bytes, and says whether there were as many. The buffer grows only with what really arrives.
    pub fn read(&mut self, meter: Meter<'_>, buffer: &mut Vec<u8>, count: usize) -> Result<bool> {
        let goal = buffer.len().saturating_add(count);
        buffer.extend(self.ahead.drain(..count.min(self.ahead.len())));
        while buffer.len() < goal {
            meter.check_limits()?;
            let start = buffer.len();
            buffer.resize(goal.min(start + BLOCK_BYTES), 0);
            let outcome = self.reader.read(&mut buffer[start..]);
            buffer.truncate(start + outcome.as_ref().map_or(0, |&count| count));
            match outcome {
                Ok(0) => return Ok(false),
                Ok(_) => {}
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => {
                    let Some(codec) = self.codec else { return Err(error.into()) };
                    return Err(Problem::new(format!("the {} data is damaged or cut short: {error}", codec.name())));
                }
            }
        }
        Ok(true)
    }
}

/// A reader that gives `WouldBlock` when it has waited for long enough.
struct Pipe {
    blocks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
}

impl Pipe {
    fn start(opener: Opener) -> io::Result<Pipe> {
        let (sender, blocks) = sync_channel(2);
        let feed = move || {
            let pump = || {
                let (mut reader, mut block) = (opener()?, vec![0; BLOCK_BYTES]);
                loop {
                    match reader.read(&mut block) {
                        Ok(count) if count == 0 || sender.send(Ok(block[..count].to_vec())).is_err() => return Ok(()),
                        Err(error) if error.kind() == ErrorKind::WouldBlock => std::thread::sleep(PATIENCE),
                        Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                        _ => {}
                    }
                }
            };
            // A host's reader that panics must not look like one that has ended.
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(pump));
            if let Err(error) = outcome.unwrap_or_else(|_| Err(io::Error::other("the reader panicked"))) {
                _ = sender.send(Err(error));
            }
        };
        std::thread::Builder::new().name("retroframe pipe".into()).spawn(feed)?;
        Ok(Pipe { blocks, current: Cursor::default() })
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64 {
            match self.blocks.recv_timeout(PATIENCE) {
                Ok(block) => self.current = Cursor::new(block?),
                Err(RecvTimeoutError::Timeout) => return Err(ErrorKind::WouldBlock.into()),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
        }
        self.current.read(buffer)
    }
}
