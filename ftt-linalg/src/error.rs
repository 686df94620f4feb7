//! The error type.

use std::fmt;

/// The result of a fallible call, with [`Error`] as its default error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. The message names the cause; [`kind`](Self::kind) sorts it for programs.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The broad class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The labels are malformed, or do not fit the tensor.
    Notation,
    /// Ranks, extents or blocks disagree.
    Shape,
    /// A coordinate or an axis is out of range.
    Index,
    /// A setting is out of range, or an operand lacks a property, such as being Hermitian.
    Value,
    /// A result or a buffer is too large to allocate.
    TooLarge,
    /// A contraction cannot be done within its [`memory_limit`](ftt::Einsum::memory_limit).
    MemoryLimit,
    /// A callback asked to stop.
    Cancelled,
    /// A file's contents are malformed, or a tensor does not fit the format.
    Format,
    /// The operating system refused a read or a write.
    Io,
    /// An operand or a result has a NaN or an infinity.
    NotFinite,
    /// An iteration did not reach its tolerance.
    NoConvergence,
}

impl Error {
    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string() }
    }
}

impl From<ftt::Error> for Error {
    fn from(error: ftt::Error) -> Self {
        let kind = match error.kind() {
            ftt::ErrorKind::Notation => ErrorKind::Notation,
            ftt::ErrorKind::Shape => ErrorKind::Shape,
            ftt::ErrorKind::Index => ErrorKind::Index,
            ftt::ErrorKind::TooLarge => ErrorKind::TooLarge,
            ftt::ErrorKind::MemoryLimit => ErrorKind::MemoryLimit,
            ftt::ErrorKind::Cancelled => ErrorKind::Cancelled,
            ftt::ErrorKind::Format => ErrorKind::Format,
            ftt::ErrorKind::Io => ErrorKind::Io,
            _ => ErrorKind::Value,
        };
        Self::new(kind, error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `unwrap` and `main` print this form.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {}

/// An [`Error`] of the named kind, with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format_args!($($message)+))
    };
}
pub(crate) use error;

/// An empty list with room for `count` items.
pub(crate) fn with_capacity<E>(count: usize) -> Result<Vec<E>> {
    let mut list = Vec::new();
    list.try_reserve_exact(count).map_err(|_| error!(TooLarge, "cannot allocate {count} items"))?;
    Ok(list)
}

pub(crate) fn check_tolerance(tolerance: f64) -> Result<()> {
    match tolerance >= 0.0 {
        true => Ok(()),
        false => Err(error!(Value, "the tolerance must be 0 or more, not {tolerance}")),
    }
}
