/// Why a heap operation was refused. A refused operation leaves every value as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
// A whole word, so that a `Result<Value, Error>` comes back in two registers.
#[repr(usize)]
pub enum Error {
    /// The budget, or the system, has no room; or an array or text would have about 2^31 elements or bytes.
    #[error("out of memory")]
    OutOfMemory,
    /// The value is not the kind of object that the operation needs, or belongs to another heap.
    #[error("wrong kind of value")]
    WrongKind,
    /// An index, a range or a number of fields does not fit the frame.
    #[error("index out of range")]
    OutOfRange,
    /// There is no choicepoint to fail to or to cut.
    #[error("no choicepoint")]
    NoChoicepoint,
}
