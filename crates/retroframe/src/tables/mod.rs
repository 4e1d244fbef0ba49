//! Files and record batches, in and out. `retroframe-tables` does the work.

mod format;
mod input;
mod output;

pub use format::Format;
pub use input::Input;
pub use output::Output;

use crate::{Error, ErrorKind, Result, Session};
use retroframe_tables as tables;

impl Session<'_> {
    fn with_tables<T>(
        &mut self,
        work: impl FnOnce(&mut retroframe_vm::Machine, &tables::Sites) -> Result<T, tables::Error>,
    ) -> Result<T> {
        let sites = self.machine.tenancy.replica.table_sites.clone();
        self.execute(|vm| match work(vm, &sites) {
            Ok(result) => Ok(Ok(result)),
            Err(tables::Error::Unreadable(remark)) => Ok(Err(Error::new(ErrorKind::Io, remark))),
            Err(tables::Error::Unwritable(message)) => Ok(Err(Error::new(ErrorKind::Conversion, message))),
            Err(tables::Error::Output(error)) => Ok(Err(error.into())),
            Err(tables::Error::Run(report)) => Err(report),
        })?
    }
}
