//! Expressions that are known only at run time.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::Arc;

use ftt_plan::Expression;
use num_traits::One;

use super::Order;
use super::call::Call;
use super::masked::Mask;
use super::network::Planner;
use super::settings::Settings;
use crate::error::error;
use crate::tensor::storage::{Kind, Storage};
use crate::{AnyTensor, Error, ErrorKind, Result, Scalar, Tensor, TensorView};

/// A parsed, reusable einsum expression, for when [`einsum!`](crate::einsum) cannot know the string.
///
/// ```
/// use ftt::{DenseTensor, Einsum, SparseTensor, Tensor};
///
/// let a = SparseTensor::from_entries([2, 3], [([0, 1], 2.0), ([1, 2], 3.0)])?;
/// let x = DenseTensor::from_vec([3], vec![1.0, 10.0, 100.0])?;
/// let y = Einsum::new("ij,j->i")?.run(&[a.view(), x.view()])?;
/// assert_eq!(y.into_dense()?.as_slice(), [20.0, 300.0]);
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Einsum {
    pub(super) expression: Expression,
    pub(super) settings: Settings,
    pub(super) storage: Kind,
}

impl Einsum {
    /// Parses a string in NumPy's notation.
    ///
    /// # Errors
    ///
    /// If it is malformed or longer than 2^20 bytes, or its output has a label that no input has.
    /// [`from_labels`](Self::from_labels) has no such limit.
    pub fn new(notation: &str) -> Result<Self> {
        // Parsing takes some tens of bytes for each one, in allocations that cannot fail gracefully.
        const MOST_BYTES: usize = 1 << 20;
        if notation.len() > MOST_BYTES {
            return Err(error!(
                TooLarge,
                "the string has {} bytes, but {MOST_BYTES} are the most; use `Einsum::from_labels`",
                notation.len()
            ));
        }
        let parsed =
            ftt_plan::parse(notation).map_err(|error| Error::new(ErrorKind::Notation, error))?;
        Ok(Self::of(parsed.expression))
    }

    /// An expression with integers as labels, which suits generated networks.
    ///
    /// ```
    /// let product = ftt::Einsum::from_labels([[0, 1], [1, 2]], [0, 2])?;
    /// assert_eq!(product.to_string(), "0 1,1 2->0 2");
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no input, or the output has a label that no input has.
    pub fn from_labels(
        inputs: impl IntoIterator<Item = impl AsRef<[usize]>>,
        output: impl AsRef<[usize]>,
    ) -> Result<Self> {
        let (inputs, output): (Vec<_>, _) = (inputs.into_iter().collect(), output.as_ref());
        let terms: Vec<_> = inputs.iter().map(|labels| (labels.as_ref(), None)).collect();
        if terms.is_empty() {
            return Err(error!(Notation, "an expression needs at least one operand"));
        }
        let expression = Expression::new(&terms, (output, None));
        expression
            .map(Self::of)
            .map_err(|place| error!(Notation, "output label `{}` is in no input", output[place]))
    }

    fn of(expression: Expression) -> Self {
        Self { expression, settings: Settings::default(), storage: Kind::Any }
    }

    /// Sets the order of multiplication, as `order =` does in the macros.
    pub fn order(mut self, order: Order) -> Self {
        self.settings.order = order;
        self
    }

    /// Sets the result's storage, as `output =` does in the macros: `.output(storage::Sparse)`.
    ///
    /// By default, and with [`storage::Any`](crate::storage::Any), it follows from the
    /// operands' storages. A block-sparse result of other operands has a single block.
    pub fn output<S: Storage>(mut self, _storage: S) -> Self {
        self.storage = S::KIND;
        self
    }

    /// Keeps the memory that a call allocates, its result included, within `bytes`.
    ///
    /// Where a step would pass the limit, the contraction is cut into slices over its labels, at
    /// most 4,096. If that does not suffice, the call fails with [`ErrorKind::MemoryLimit`] and the
    /// size that it had reached. Not counted are the operands, a few megabytes of scratch for each
    /// thread, and what scalars such as `BigInt` hold on the heap.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.settings.memory_limit = Some(bytes);
        self
    }

    /// Has `report` called with the share of the work that is done, which rises from 0 to 1.
    ///
    /// It is called from any thread, one at a time, after about each hundredth of the work or each
    /// tenth of a second. If it breaks, the call soon fails with [`ErrorKind::Cancelled`]. During a sort, or a
    /// search for the order, which [`plan`](Self::plan) makes too, the share stands still; for a scalar that
    /// owns memory, nothing is reported then.
    ///
    /// ```
    /// use ftt::{DenseTensor, Einsum, ErrorKind, Tensor};
    /// use std::ops::ControlFlow;
    ///
    /// let a = DenseTensor::<f64>::identity(50)?;
    /// let impatient = Einsum::new("ij,jk,kl->il")?.progress(|done| {
    ///     if done < 0.4 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    /// });
    /// let error = impatient.run(&[a.view(), a.view(), a.view()]).unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::Cancelled);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    pub fn progress(
        mut self,
        report: impl Fn(f64) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.settings.progress = Some(Arc::new(report));
        self
    }

    /// Contracts the operands. A result with no axes is a tensor of rank 0.
    ///
    /// # Errors
    ///
    /// If the number of operands, a rank, an extent or the order does not fit the expression; if a
    /// view could not be built; if the result is too large to allocate or passes the memory limit;
    /// or if the call is cancelled.
    pub fn run<T: Scalar>(&self, operands: &[TensorView<'_, T>]) -> Result<AnyTensor<T>> {
        self.call(operands).evaluate(self.storage)
    }

    /// As [`run`](Self::run), for just the cells at which `mask` is not zero. It does what `mask = m` does in
    /// [`einsum!`](crate::einsum). The result is sparse unless an [`output`](Self::output) is set.
    ///
    /// # Errors
    ///
    /// If the mask has another shape than the result, and as for [`run`](Self::run).
    pub fn run_masked<T: Scalar + One>(
        &self,
        operands: &[TensorView<'_, T>],
        mask: &(impl Tensor + ?Sized),
    ) -> Result<AnyTensor<T>> {
        self.with_mask(operands, &Mask { tensor: mask.view(), inside: true })
    }

    /// As [`run_masked`](Self::run_masked), for the cells at which `mask` is zero: `mask = !m`.
    ///
    /// # Errors
    ///
    /// As there.
    pub fn run_masked_out<T: Scalar + One>(
        &self,
        operands: &[TensorView<'_, T>],
        mask: &(impl Tensor + ?Sized),
    ) -> Result<AnyTensor<T>> {
        self.with_mask(operands, &Mask { tensor: mask.view(), inside: false })
    }

    fn with_mask<T: Scalar + One, U: Scalar>(
        &self,
        operands: &[TensorView<'_, T>],
        mask: &Mask<'_, U>,
    ) -> Result<AnyTensor<T>> {
        self.call(operands).evaluate_masked(mask, self.storage)
    }

    fn call<'a, T: Scalar>(&'a self, operands: &'a [TensorView<'a, T>]) -> Call<'a, T> {
        let planner = (operands.len() > 2 || self.settings.needs_plan()).then(Planner::new);
        Call::new(&self.expression, operands, &self.settings, planner)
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
            .field("order", &self.settings.order)
            .field("memory_limit", &self.settings.memory_limit)
            .finish_non_exhaustive()
    }
}
