//! Snapshots as one of the formats. The VM does the work.

use crate::error::Problem;
use crate::{Error, Table, WriteOptions};
use retroframe_heap::{Kind, Value, raw};
use retroframe_vm::{Machine, snapshot};
use std::fmt;
use std::io::{self, ErrorKind, Read, Write};

/// What anything but a load says of a snapshot.
pub(crate) const ONLY_LOADED: &str = "is a snapshot, which holds one value; load it by itself, with --input";

/// An input that has turned out to be a snapshot, from its first byte.
pub(crate) struct Opened(pub Box<dyn Read + Send>);

impl fmt::Debug for Opened {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Opened").finish_non_exhaustive()
    }
}

struct Watched<'a>(Opened, &'a mut dyn FnMut());

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (self.1)();
        // A pipe that has waited for a while lets the VM look at the limits.
        self.0
            .0
            .read(buffer)
            .map_err(|it| if it.kind() == ErrorKind::WouldBlock { ErrorKind::Interrupted.into() } else { it })
    }
}

pub(crate) fn load(machine: &mut Machine, input: Opened, report: &mut dyn FnMut()) -> Result<Table, Problem> {
    let value = snapshot::restore(machine, &mut Watched(input, report)).map_err(|error| match error {
        snapshot::Error::Io(error) => error.into(),
        snapshot::Error::Run(fault) => {
            let report = machine.report(fault);
            report.limit.map_or_else(|| Problem::new(&report.message), Problem::Limit)
        }
        snapshot::Error::Unreadable(it) | snapshot::Error::Mismatch(it) | snapshot::Error::Unsavable(it) => {
            Problem::new(it)
        }
    })?;
    let layout =
        raw::layout(&value).filter(|_| value.kind() == Kind::Array).map(|(it, _)| machine.runtime().describe(it));
    Ok(Table { value, columns: Vec::new(), types: Vec::new(), warnings: Vec::new(), layout })
}

pub(crate) fn write(
    machine: &mut Machine,
    value: &Value,
    options: &WriteOptions,
    out: &mut dyn Write,
) -> Result<(), Error> {
    if options.chosen_columns.is_some() {
        return Err(Error::Unwritable("a snapshot holds the whole value; choose its columns with `select`".to_owned()));
    }
    snapshot::save(machine, value, out).map_err(|error| match error {
        snapshot::Error::Io(error) => Error::Output(error),
        snapshot::Error::Run(fault) => Error::of_fault(machine, fault),
        snapshot::Error::Unsavable(it) | snapshot::Error::Mismatch(it) | snapshot::Error::Unreadable(it) => {
            Error::Unwritable(it)
        }
    })
}
