//! Executable memory. Small units share pages, and no page is ever both writable and executable.
//!
//! To add code to a page that other threads may be running, a copy of the page is written, made executable, and moved
//! over it in one step. A chunk is unmapped when the last code in it goes.

use memmap2::{Mmap, MmapMut};
use std::io;
use std::sync::{Arc, Weak};

const CHUNK_BYTES: usize = 32 << 10;
const ALIGNMENT: usize = 32;

/// Machine code, for as long as this lives.
pub struct Executable {
    address: usize,
    _chunk: Arc<Mmap>,
}

impl Executable {
    pub fn address(&self) -> usize {
        self.address
    }
}

#[derive(Default)]
pub struct CodeMemory {
    /// The newest chunk, and how much of it is in use.
    open: Weak<Mmap>,
    used_bytes: usize,
}

/// An executable mapping of at least `bytes`, which starts with these parts.
fn map(parts: &[&[u8]], bytes: usize) -> io::Result<Mmap> {
    let (mut pages, mut at) = (MmapMut::map_anon(bytes)?, 0);
    for part in parts {
        pages[at..at + part.len()].copy_from_slice(part);
        at += part.len();
    }
    pages.make_exec()
}

impl CodeMemory {
    pub fn install(&mut self, code: &[u8]) -> io::Result<Executable> {
        let start = self.used_bytes.next_multiple_of(ALIGNMENT);
        if let Some(chunk) = self.open.upgrade().filter(|chunk| start + code.len() <= chunk.len())
            && append(&chunk, start, code).is_ok()
        {
            self.used_bytes = start + code.len();
            return Ok(Executable { address: chunk.as_ptr().addr() + start, _chunk: chunk });
        }
        let chunk = Arc::new(map(&[code], code.len().max(CHUNK_BYTES))?);
        (self.open, self.used_bytes) = (Arc::downgrade(&chunk), code.len());
        Ok(Executable { address: chunk.as_ptr().addr(), _chunk: chunk })
    }
}

#[cfg(target_os = "linux")]
fn append(chunk: &Mmap, start: usize, code: &[u8]) -> io::Result<()> {
    // SAFETY: this only reads a setting.
    let page_bytes = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let first = start / page_bytes * page_bytes;
    let bytes = (start + code.len() - first).next_multiple_of(page_bytes);
    let pages = map(&[&chunk[first..start], code], bytes)?;
    // SAFETY: both ranges are whole pages of our own mappings. The new pages have the same bytes wherever the old ones
    // have code, and the kernel holds back any thread that touches them until the move is done.
    let moved = unsafe {
        let (flags, target) = (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, chunk.as_ptr().add(first));
        libc::mremap(pages.as_ptr().cast_mut().cast(), bytes, bytes, flags, target)
    };
    if moved == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    // Its pages now belong to the chunk.
    std::mem::forget(pages);
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn append(_: &Mmap, _: usize, _: &[u8]) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn small_units_share_a_page_and_the_last_frees_it() {
        let mut memory = CodeMemory::default();
        let units: Vec<Executable> = (1..=50).map(|fill| memory.install(&[fill; 200]).unwrap()).collect();
        let chunk = memory.open.upgrade().unwrap();
        for (unit, fill) in units.iter().zip(1..) {
            assert_eq!(chunk[unit.address - chunk.as_ptr().addr()..][..200], [fill; 200]);
        }
        drop((units, chunk));
        assert!(memory.open.upgrade().is_none());
    }
}
