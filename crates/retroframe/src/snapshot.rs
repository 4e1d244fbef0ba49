//! Values saved as bytes, and restored from them. The VM does the work.

use crate::{Error, ErrorKind, FromScript, IntoScript, Result, Session};
use retroframe_vm::{self as vm, snapshot};
use std::io::{Read, Write};

impl Session<'_> {
    /// Writes a snapshot of a value, and flushes. [`restore`](Self::restore) brings it back exactly, in any process and
    /// any later release. `docs/snapshots.md` says what a snapshot holds.
    ///
    /// A future, a stream or an [`Object`](crate::Object) is an error of the kind [`Conversion`](ErrorKind::Conversion).
    /// After any error, what has been written is no snapshot. To replace a file only on success, give
    /// [`Format::Snapshot`](crate::Format::Snapshot) to [`write_file`](Self::write_file).
    ///
    /// ```
    /// use retroframe::{Engine, Limits, Source, Value};
    ///
    /// let text = "function start(_) = newMap(0)
    ///     procedure bump(counts=, key) { counts[key] += 1 }";
    /// let program = Engine::new().compile(Source::new("count.r8t", text))?;
    /// let (mut before, mut after) = (program.machine(Limits::new())?, program.machine(Limits::new())?);
    ///
    /// let (mut session, mut bytes) = (before.enter(), Vec::new());
    /// session.update("start", ())?;
    /// session.update("bump", (7,))?;
    /// let state: Value = session.state()?;
    /// session.save(state, &mut bytes)?;
    ///
    /// let mut session = after.enter();
    /// let state: Value = session.restore(&mut &bytes[..])?;
    /// session.set_state(state)?;
    /// session.update("bump", (7,))?;
    /// assert_eq!(session.state::<std::collections::BTreeMap<u8, u8>>()?[&7], 2);
    /// # Ok::<(), retroframe::Error>(())
    /// ```
    pub fn save(&mut self, value: impl IntoScript, out: &mut dyn Write) -> Result<()> {
        let value = value.into_script(&mut self.bridge(), 0)?;
        self.with_snapshot(|vm| snapshot::save(vm, &value, out))
    }

    /// Reads a snapshot, which must be all that `input` has, within the machine's limits.
    ///
    /// One that is damaged, cut short or from a later release is an error of the kind [`Io`](ErrorKind::Io). One that
    /// needs what this program lacks, such as another program's lambda, is a [`Conversion`](ErrorKind::Conversion).
    /// No limit interrupts a read that blocks; [`Input::reader`](crate::Input::reader) is for sources that may stall.
    pub fn restore<R: FromScript>(&mut self, input: &mut dyn Read) -> Result<R> {
        let value = self.with_snapshot(|vm| snapshot::restore(vm, input))?;
        self.result(value)
    }

    fn with_snapshot<T>(&mut self, work: impl FnOnce(&mut vm::Machine) -> Result<T, snapshot::Error>) -> Result<T> {
        use snapshot::Error::*;
        self.execute(|vm| match work(vm) {
            Ok(result) => Ok(Ok(result)),
            Err(Unsavable(message) | Mismatch(message)) => Ok(Err(Error::new(ErrorKind::Conversion, message))),
            Err(Unreadable(message)) => Ok(Err(Error::new(ErrorKind::Io, message))),
            Err(Io(error)) => Ok(Err(error.into())),
            Err(Run(fault)) => Err(vm.report(fault)),
        })?
    }
}
