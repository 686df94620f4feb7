//! The error type, which travels between ranks.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The result of a fallible call, with [`Error`] as its default error.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. After a collective call, every rank has an equal one, but for a rank in several clusters
/// that gave no distributed operand.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    rank: Option<usize>,
}

macro_rules! kinds {
    (shared { $($(#[$shared_doc:meta])* $shared:ident,)* } own { $($(#[$own_doc:meta])* $own:ident,)* }) => {
        /// The broad class of an [`Error`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorKind {
            $($(#[$shared_doc])* $shared,)*
            $($(#[$own_doc])* $own,)*
        }

        /// In the order of their discriminants.
        const KINDS: &[ErrorKind] = &[$(ErrorKind::$shared,)* $(ErrorKind::$own,)*];

        impl From<ftt::Error> for Error {
            fn from(error: ftt::Error) -> Self {
                let kind = match error.kind() {
                    $(ftt::ErrorKind::$shared => ErrorKind::$shared,)*
                    _ => ErrorKind::Value,
                };
                Self::new(kind, error)
            }
        }
    };
}
kinds! {
    shared {
        /// An einsum expression or its order is malformed, or does not fit its operands.
        Notation,
        /// Ranks, extents or the sides of a grid disagree.
        Shape,
        /// A coordinate, or the number of a rank, is out of range.
        Index,
        /// A value does not fit its scalar type, or does not decode.
        Value,
        /// A rank's part is too large to allocate.
        TooLarge,
        /// A rank cannot keep to the [`memory_limit`](crate::Einsum::memory_limit).
        MemoryLimit,
        /// A file's contents are malformed.
        Format,
        /// The operating system refused a read or a write.
        Io,
    }
    own {
        /// The ranks made different calls or hold different replicated values, or the operands are on different clusters.
        Mismatch,
        /// A scalar's arithmetic, an iterator or other code of the caller's panicked.
        Panic,
    }
}

impl Error {
    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The lowest rank on which it arose; `None` if this same error arose on all, or outside a
    /// collective call.
    pub fn rank(&self) -> Option<usize> {
        self.rank
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string(), rank: None }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        [&[self.kind as u8], self.message.as_bytes()].concat()
    }

    pub(crate) fn from_bytes(bytes: &[u8], rank: Option<usize>) -> Self {
        let message = String::from_utf8_lossy(&bytes[1..]).into_owned();
        Self { kind: KINDS[usize::from(bytes[0])], message, rank }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.rank {
            Some(rank) => write!(f, "on rank {rank}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

// `unwrap` and `main` print this form.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {}

/// Runs `work`, and makes a panic an error: a rank that unwound would leave the others waiting.
pub(crate) fn caught<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("with no message");
        Err(error!(Panic, "panicked: {text}"))
    })
}

/// An [`Error`] of the named kind, with a formatted message.
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format_args!($($message)+))
    };
}
pub(crate) use error;

/// Room for `more` items, or an error where a vector would abort.
pub(crate) fn reserve<X>(list: &mut Vec<X>, more: usize) -> Result<()> {
    list.try_reserve(more).map_err(|_| {
        error!(TooLarge, "{} more bytes cannot be allocated", more.saturating_mul(size_of::<X>()))
    })
}

pub(crate) fn undecodable() -> Error {
    error!(Value, "`MessageScalar::decode` does not read what `encode` writes")
}
