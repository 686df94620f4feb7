//! From an expression and its operands to a distributed result.
//!
//! `bind` gives every axis a label, and `order` chooses the steps. For a step on two distributed
//! tensors, `survey` sketches their keys, `choice` picks the exchange, and `product` runs it.

mod bind;
mod choice;
mod network;
mod order;
mod product;
mod side;
mod survey;

use std::fmt;
use std::str::FromStr;

use ftt::{Order, Tensor, TensorView};
use ftt_plan::Expression;

use self::bind::Bound;
use crate::error::error;
use crate::{DistributedTensor, Error, Exchange, MessageScalar, Result};

/// An operand of [`Einsum::run`], made with `from` or `into`: a reference to a [`DistributedTensor`],
/// or to any [`Tensor`] of which every rank has an equal copy.
#[derive(Clone)]
pub struct Operand<'a, T>(Source<'a, T>);

#[derive(Clone)]
enum Source<'a, T> {
    Distributed(&'a DistributedTensor<T>),
    Replicated(TensorView<'a, T>),
}

impl<'a, T> From<&'a DistributedTensor<T>> for Operand<'a, T> {
    fn from(tensor: &'a DistributedTensor<T>) -> Self {
        Self(Source::Distributed(tensor))
    }
}

impl<'a, X: Tensor + ?Sized> From<&'a X> for Operand<'a, X::Scalar> {
    fn from(tensor: &'a X) -> Self {
        Self(Source::Replicated(tensor.view()))
    }
}

impl<T> Operand<'_, T> {
    fn shape(&self) -> &[usize] {
        match &self.0 {
            Source::Distributed(tensor) => tensor.shape(),
            Source::Replicated(view) => view.shape(),
        }
    }

    fn distributed(&self) -> Option<&DistributedTensor<T>> {
        if let Source::Distributed(tensor) = self.0 { Some(tensor) } else { None }
    }
}

impl<T> fmt::Debug for Operand<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Source::Distributed(tensor) => {
                write!(f, "distributed {:?} with {} entries", tensor.shape(), tensor.nnz())
            }
            Source::Replicated(view) => write!(f, "replicated {:?}", view.shape()),
        }
    }
}

/// A parsed, reusable expression, for a string that is known only at run time or for a setting that
/// [`einsum!`](crate::einsum) lacks.
///
/// ```
/// use ftt_mpi::{DistributedTensor, Einsum, Result};
///
/// fn square(a: &DistributedTensor<f64>) -> Result<DistributedTensor<f64>> {
///     Einsum::new("ij,jk->ik")?.memory_limit(8 << 30).run(&[a.into(), a.into()])
/// }
/// ```
#[derive(Clone)]
pub struct Einsum {
    local: ftt::Einsum,
    expression: Expression,
    order: Order,
    exchange: Option<Exchange>,
    memory_limit: usize,
}

impl Einsum {
    /// Parses a string in NumPy's notation. This is not collective.
    ///
    /// # Errors
    ///
    /// If it is malformed, or its output has a label that no input has.
    pub fn new(notation: &str) -> Result<Self> {
        Ok(Self {
            local: ftt::Einsum::new(notation)?,
            expression: ftt_plan::parse(notation)
                .map_err(|error| error!(Notation, "{error}"))?
                .expression,
            order: Order::Automatic,
            exchange: None,
            memory_limit: usize::MAX,
        })
    }

    /// Sets the order of multiplication.
    #[must_use]
    pub fn order(mut self, order: Order) -> Self {
        self.order = order;
        self
    }

    /// Has every step on two distributed tensors use this exchange, rather than the cheapest.
    #[must_use]
    pub fn exchange(mut self, exchange: Exchange) -> Self {
        self.exchange = Some(exchange);
        self
    }

    /// Keeps what a call allocates on each rank within `bytes`, by running steps in more stages and
    /// slices, or else fails with [`ErrorKind::MemoryLimit`](crate::ErrorKind::MemoryLimit).
    ///
    /// Not counted are the buffers of a round, the tables that choose an exchange (150 kB for each
    /// rank, from 2.4 to 75 MB), and what [`ftt::Einsum::memory_limit`] leaves out.
    #[must_use]
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = bytes;
        self
    }

    /// Contracts the operands. A result with no axes is a tensor of rank 0.
    ///
    /// The first distributed operand names the cluster, so that must be the same one on every rank.
    ///
    /// # Errors
    ///
    /// If no operand is distributed, or they are on different clusters; if the ranks differ in the
    /// expression, a setting or a shape; if a scalar's arithmetic panics; and as for
    /// [`ftt::Einsum::run`] on any rank.
    pub fn run<T: MessageScalar>(
        &self,
        operands: &[Operand<'_, T>],
    ) -> Result<DistributedTensor<T>> {
        let mut clusters =
            operands.iter().filter_map(Operand::distributed).map(DistributedTensor::cluster);
        let cluster = clusters.next().ok_or_else(|| {
            error!(Notation, "no operand is distributed; for such operands there is `ftt::einsum!`")
        })?;
        cluster.begin::<T>(format_args!("{self:?} with {operands:?}"))?;
        let bound = cluster.together(|| {
            if !clusters.all(|other| other.is_same(cluster)) {
                return Err(error!(Mismatch, "the operands are on different clusters"));
            }
            match self.exchange {
                Some(Exchange::Grid { rows, columns })
                    if rows.checked_mul(columns) != Some(cluster.size()) =>
                {
                    let ranks = ftt_plan::counted(cluster.size(), "rank", "ranks");
                    Err(error!(Shape, "a grid of {rows} by {columns} does not fit {ranks}"))
                }
                _ => Bound::new(self, operands),
            }
        })?;
        network::run(self, cluster, operands, &bound)
    }
}

impl FromStr for Einsum {
    type Err = Error;

    fn from_str(notation: &str) -> Result<Self> {
        Self::new(notation)
    }
}

/// The expression, with its output written out.
impl fmt::Display for Einsum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.expression.fmt(f)
    }
}

impl fmt::Debug for Einsum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Einsum")
            .field("expression", &self.to_string())
            .field("order", &self.order)
            .field("exchange", &self.exchange)
            .field("memory_limit", &Some(self.memory_limit).filter(|&bytes| bytes < usize::MAX))
            .finish()
    }
}
