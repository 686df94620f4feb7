//! From an expression and its operands to a distributed result.
//!
//! `bind` gives every axis a label, and `order` chooses the steps that `network` runs. For a step on two sparse distributed
//! tensors, `survey` samples them, `choice` picks the exchange by its `costs`, and `pair` runs it. In any other step one
//! operand stays: `anchoring` picks it, and `anchored` brings it the rest.

mod anchored;
mod anchoring;
mod bind;
mod checksum;
mod choice;
mod costs;
mod network;
mod node;
mod operand;
mod order;
mod pair;
mod runner;
mod side;
mod survey;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use ftt::Order;
use ftt_plan::Expression;

use self::bind::Bound;
use self::checksum::checksum;
use self::node::Held;
pub use self::operand::Operand;
use self::operand::Source;
use crate::error::error;
use crate::opening::Kind;
use crate::{
    Cluster, DistributedDense, DistributedTensor, Error, Exchange, MessageScalar, Result, Step,
};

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

    /// Has sparse distributed tensors meet two at a time, and by this exchange rather than the cheapest.
    #[must_use]
    pub fn exchange(mut self, exchange: Exchange) -> Self {
        self.exchange = Some(exchange);
        self
    }

    /// Keeps what a call allocates on each rank within `bytes`, by running steps in more stages and
    /// slices, or else fails with [`ErrorKind::MemoryLimit`](crate::ErrorKind::MemoryLimit).
    ///
    /// Not counted are the buffers of a round, the samples that choose an exchange (at most 0.5 MB for each
    /// rank, and about 30 MB in all), lists of the entries to send, and what [`ftt::Einsum::memory_limit`] leaves out.
    #[must_use]
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.memory_limit = bytes;
        self
    }

    /// Contracts the operands. A result with no axes is a tensor of rank 0.
    ///
    /// The first distributed operand names the cluster, so that must be the same one on every rank. If a rank that is in several
    /// gives none, any of them whose other ranks call this expression next takes no further contractions.
    ///
    /// # Errors
    ///
    /// If no operand is distributed, or they are on different clusters; if the ranks differ in the
    /// expression, a setting, a shape or the values of a replicated operand; if a scalar's arithmetic panics; and as for
    /// [`ftt::Einsum::run`] on any rank.
    pub fn run<T: MessageScalar>(
        &self,
        operands: &[Operand<'_, T>],
    ) -> Result<DistributedTensor<T>> {
        match self.contract(operands, false)? {
            (Held::Sparse(Cow::Owned(result)), steps) => Ok(DistributedTensor { steps, ..result }),
            _ => unreachable!("the last step gives a new tensor of the storage asked for"),
        }
    }

    /// As [`run`](Self::run), with a dense result.
    ///
    /// # Errors
    ///
    /// If the result has no axis, and as for [`run`](Self::run).
    pub fn run_dense<T: MessageScalar>(
        &self,
        operands: &[Operand<'_, T>],
    ) -> Result<DistributedDense<T>> {
        match self.contract(operands, true)? {
            (Held::Dense(Cow::Owned(mut result)), steps) => {
                result.steps = steps;
                Ok(result)
            }
            _ => unreachable!("the last step gives a new tensor of the storage asked for"),
        }
    }

    fn contract<'a, T: MessageScalar>(
        &self,
        operands: &[Operand<'a, T>],
        is_dense: bool,
    ) -> Result<(Held<'a, T>, Vec<Step>)> {
        let mut clusters = operands.iter().filter_map(Operand::cluster);
        let call =
            format_args!("{self:?} with {operands:?}{}", if is_dense { ", to dense" } else { "" });
        let Some(cluster) = clusters.next() else {
            Cluster::report_unnamed::<T>(call, &self.expression)?;
            return Err(error!(
                Notation,
                "no operand is distributed; for such operands there is `ftt::einsum!`"
            ));
        };
        cluster.open::<T>(call, Kind::Contraction(&self.expression))?;
        let bound = cluster.together(|| {
            if !clusters.all(|other| other.is_same(cluster)) {
                return Err(error!(Mismatch, "the operands are on different clusters"));
            }
            if let Some(Exchange::Grid { rows, columns }) = self.exchange
                && rows.checked_mul(columns) != Some(cluster.size())
            {
                let ranks = ftt_plan::counted(cluster.size(), "rank", "ranks");
                return Err(error!(Shape, "a grid of {rows} by {columns} does not fit {ranks}"));
            }
            Bound::new(self, operands)
        })?;
        if is_dense && bound.output.is_empty() {
            return Err(error!(Shape, "a distributed dense tensor needs an axis"));
        }
        compare_replicated(cluster, operands)?;
        network::run(self, cluster, (operands, &bound), is_dense)
    }
}

fn compare_replicated<T: MessageScalar>(
    cluster: &Cluster,
    operands: &[Operand<'_, T>],
) -> Result<()> {
    if cluster.size() == 1 || operands.iter().all(|operand| operand.cluster().is_some()) {
        return Ok(());
    }
    let sum = |operand: &Operand<'_, T>| {
        if let Source::Replicated(view) = &operand.0 { checksum(view) } else { Ok(0) }
    };
    let sums = cluster.together(|| operands.iter().map(sum).collect::<Result<Vec<_>>>())?;
    cluster.first_difference(&sums).map_or(Ok(()), |place| {
        Err(error!(
            Mismatch,
            "operand {} is replicated, but its values differ between the ranks",
            place + 1
        ))
    })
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
