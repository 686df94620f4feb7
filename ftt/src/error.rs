//! The one error type.

use std::fmt;
use std::sync::Arc;

/// The result of a fallible call, with [`Error`] as its default error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. The message names the cause; [`kind`](Self::kind) sorts it for programs.
#[derive(Clone)]
#[non_exhaustive]
pub struct Error(Arc<Cause>);

struct Cause {
    kind: ErrorKind,
    message: String,
    source: Option<std::io::Error>,
}

/// The broad class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An einsum expression or its order is malformed, or has another number of operands.
    Notation,
    /// Ranks, extents or lengths disagree.
    Shape,
    /// A coordinate, offset, stride or axis is out of range.
    Index,
    /// A value does not fit the scalar type or the structure that it is given to.
    Value,
    /// A result or a buffer is too large to allocate.
    TooLarge,
    /// The contraction cannot be done within its [`memory_limit`](crate::Einsum::memory_limit).
    MemoryLimit,
    /// The [`progress`](crate::Einsum::progress) callback asked to stop, or that of [`cancellable`](crate::cancellable).
    Cancelled,
    /// A file's contents are malformed, or a tensor does not fit the format.
    Format,
    /// The operating system refused a read or a write.
    Io,
}

impl Error {
    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Arc::new(Cause { kind, message: message.to_string(), source: None }))
    }

    /// The same error, with what it is about before its message.
    #[cold]
    pub(crate) fn about(&self, subject: impl fmt::Display) -> Self {
        Self::new(self.kind(), format_args!("{subject}: {self}"))
    }

    #[cold]
    pub(crate) fn io(place: impl fmt::Display, source: std::io::Error) -> Self {
        let message = format!("{place}: {source}");
        Self(Arc::new(Cause { kind: ErrorKind::Io, message, source: Some(source) }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

// `unwrap` and `main` print this form, where an escaped caret diagram would be unreadable.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.0.kind, self.0.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_ref().map(|source| source as _)
    }
}

/// Panics with the error's message, at the caller's line.
#[inline]
#[track_caller]
pub fn or_panic<R>(result: Result<R>) -> R {
    match result {
        Ok(result) => result,
        Err(error) => panic!("{error}"),
    }
}

/// An [`Error`] of the named kind, with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format_args!($($message)+))
    };
}
pub(crate) use error;
