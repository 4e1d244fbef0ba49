//! Writing to a path.
//!
//! Invariant: the file holds either all that it held before or all of the new content, whenever the run fails. Until
//! the new content is complete it has no name, so a process that is killed meanwhile leaves nothing behind.

use super::{Result, WriteOptions, write};
use crate::format::{Codec, Format};
use retroframe_heap::Value;
use retroframe_vm::Machine;
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Like [`write`](fn@write), through [`replace_file`]. A path that ends in `.gz`, `.zst` or `.br` is compressed, and
/// `.arrows` stands for Arrow's stream format. Rows that have to wait do so beside the file.
pub fn write_to_path(
    machine: &mut Machine,
    value: Value,
    format: Format,
    options: &WriteOptions,
    path: &Path,
) -> Result<()> {
    let (codec, mut options) = (Codec::of_path(path), options.clone());
    let uncompressed = if codec.is_some() { path.with_extension("") } else { path.to_owned() };
    options.is_arrow_stream |= uncompressed.extension().is_some_and(|it| it.eq_ignore_ascii_case("arrows"));
    if let Ok(Target::File(file)) = Target::of(path) {
        options.spill_folder = Some(folder_of(&file).to_owned());
    }
    replace_file(path, |out| match codec {
        Some(codec) => codec.compress(options.threads, out, |out| write(machine, value, format, &options, out)),
        None => write(machine, value, format, &options, out),
    })
}

/// Fails if [`replace_file`] would now fail before it has written anything. Changes nothing.
pub fn check_writable(path: &Path) -> io::Result<()> {
    let check = || match Target::of(path)? {
        Target::File(file) => Draft::new(&file).map(drop),
        // Opening a named pipe would wait, and closing it would end it.
        Target::Descriptor(_) | Target::Device => Ok(()),
    };
    check().map_err(naming(path))
}

/// Has `fill` write a new file beside `path`, and only if that succeeds moves it into place. An existing file keeps its
/// permissions, and a link to it stays a link. A device, a pipe or a name for a file that the process has open, such as
/// `/dev/stdout`, cannot be replaced, and is written to directly.
pub fn replace_file<E: From<io::Error>>(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> std::result::Result<(), E>,
) -> std::result::Result<(), E> {
    match Target::of(path).map_err(naming(path))? {
        Target::Descriptor(number) => fill(&mut open_descriptor(path, number).map_err(naming(path))?),
        Target::Device => fill(&mut File::options().write(true).open(path).map_err(naming(path))?),
        Target::File(file) => {
            let mut draft = Draft::new(&file).map_err(naming(path))?;
            fill(&mut draft.content)?;
            Ok(draft.publish(&file).map_err(naming(path))?)
        }
    }
}

fn naming(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => "there is no such folder".to_owned(),
            kind => kind.to_string(),
        };
        io::Error::new(error.kind(), format!("cannot write {}: {cause}", path.display()))
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(file)
}

enum Target {
    /// A regular file, which need not exist, by its absolute name.
    File(PathBuf),
    Descriptor(u32),
    Device,
}

impl Target {
    fn of(path: &Path) -> io::Result<Target> {
        if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let mut name = std::path::absolute(path)?;
        for _ in 0..MAX_LINKS {
            let folder = fs::canonicalize(folder_of(&name))?;
            if (folder.starts_with("/proc") || folder == Path::new("/dev/fd"))
                && folder.ends_with("fd")
                && let Some(number) = name.file_name().and_then(|number| number.to_str()?.parse().ok())
            {
                return fs::metadata(&name).map(|_| Target::Descriptor(number));
            }
            match fs::read_link(&name) {
                Ok(next) => name = folder.join(next),
                Err(_) if name.metadata().is_ok_and(|about| !about.is_file()) => return Ok(Target::Device),
                Err(_) => return Ok(Target::File(name)),
            }
        }
        Err(io::ErrorKind::TooManyLinks.into())
    }
}

/// Standard output and standard error are shared with whoever writes before and after, place in the file included.
fn open_descriptor(path: &Path, number: u32) -> io::Result<Box<dyn Write>> {
    Ok(match number {
        1 => Box::new(Unbuffered(io::stdout())),
        2 => Box::new(io::stderr()),
        _ => Box::new(File::options().append(true).open(path)?),
    })
}

struct Unbuffered<W>(W);

impl<W: Write> Write for Unbuffered<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(bytes).and_then(|()| self.flush()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// New content for a file.
struct Draft {
    content: File,
    /// Those of the file, if it exists.
    permissions: Option<fs::Permissions>,
}

impl Draft {
    fn new(file: &Path) -> io::Result<Draft> {
        // Renaming would not notice that the file is read-only.
        let permissions = match File::options().write(true).open(file) {
            Ok(existing) => Some(existing.metadata()?.permissions()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        let content = unnamed::create(folder_of(file)).or_else(|_| tempfile::tempfile_in(folder_of(file)))?;
        Ok(Draft { content, permissions })
    }

    fn publish(mut self, file: &Path) -> io::Result<()> {
        let (folder, mut names) = (folder_of(file), tempfile::Builder::new());
        names.prefix(".retroframe-");
        let settle = |content: &File| {
            self.permissions.iter().try_for_each(|permissions| content.set_permissions(permissions.clone()))?;
            content.sync_all()
        };
        settle(&self.content)?;
        let named = match names.make_in(folder, |name| unnamed::link(&self.content, name)) {
            Ok(linked) => linked.into_temp_path(),
            // Not every system can give a name to a file that has none.
            Err(_) => {
                let mut copy = names.make_in(folder, |name| File::create_new(name))?;
                self.permissions.iter().try_for_each(|it| copy.as_file().set_permissions(it.clone()))?;
                self.content.rewind()?;
                io::copy(&mut self.content, copy.as_file_mut())?;
                settle(copy.as_file())?;
                copy.into_temp_path()
            }
        };
        named.persist(file).map_err(|failure| failure.error)
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};
    use std::os::fd::AsRawFd;
    use std::{fs::File, io, path::Path};

    pub fn create(folder: &Path) -> io::Result<File> {
        Ok(open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from_raw_mode(0o666))?.into())
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(linkat(CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use std::{fs::File, io, path::Path};

    pub fn create(_: &Path) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
