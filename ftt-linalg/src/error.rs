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
    /// One that ftt has too, such as a wrong shape.
    Tensor(ftt::ErrorKind),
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
        Self::new(ErrorKind::Tensor(error.kind()), error)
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

/// An [`Error`] of the named kind, ours or ftt's, with a formatted message.
macro_rules! error {
    (@kind NotFinite) => { $crate::ErrorKind::NotFinite };
    (@kind NoConvergence) => { $crate::ErrorKind::NoConvergence };
    (@kind $kind:ident) => { $crate::ErrorKind::Tensor(ftt::ErrorKind::$kind) };
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::error::error!(@kind $kind), format_args!($($message)+))
    };
}
pub(crate) use error;

/// An empty list with room for `count` items.
pub(crate) fn with_capacity<E>(count: usize) -> Result<Vec<E>> {
    let mut list = Vec::new();
    list.try_reserve_exact(count).map_err(|_| error!(TooLarge, "cannot allocate {count} items"))?;
    Ok(list)
}

pub(crate) fn check_share(name: &str, share: f64) -> Result<()> {
    match share >= 0.0 {
        true => Ok(()),
        false => Err(error!(Value, "the {name} must be 0 or more, not {share}")),
    }
}
