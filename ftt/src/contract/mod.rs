//! From an expression and its operands to a result: bind the extents, choose the order and the
//! kernels, and run them.

mod bind;
mod destination;
mod direct;
mod einsum;
mod network;
mod reduce;
mod settings;
mod sink;
mod step;
mod structured;
pub mod sum;

use ftt_plan::Expression;

pub use destination::Destination;
#[cfg(feature = "ndarray")]
pub use destination::sealed::Scattered;
pub use destination::sealed::{Place, Sealed};
pub use einsum::Einsum;
pub use network::{Plan, Planner};
pub use settings::{Order, Settings};
pub use sum::Summand;

use self::bind::{Bound, Output};
use self::sink::{Sink, Sunk};
use crate::blocks::BlockLayout;
use crate::index::grid::whole;
use crate::index::{PerAxis, cells};
use crate::kernel::convert::dense_zeros;
use crate::kernel::dense::{Loops, multiply_loops};
use crate::kernel::{Labeled, Operand, Prior, Sparse};
use crate::tensor::storage::Kind;
use crate::watch::Watch;
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, Error, Result, Scalar, SparseTensor, TensorView,
};

/// An operand or an intermediate result, with its labels.
type Node<'a, T> = Labeled<Operand<'a, T>>;

/// A call of a macro or of an [`Einsum`].
pub struct Call<'a, T> {
    /// What to compute.
    pub expression: &'a Expression,
    /// One for each input term.
    pub operands: &'a [TensorView<'a, T>],
    /// How to compute it.
    pub settings: &'a Settings,
    /// None for one or two operands that need no plan. Such a call compiles no code for networks.
    pub planner: Option<Planner<T>>,
}

impl<'a, T: Scalar> Call<'a, T> {
    #[inline(never)]
    pub(crate) fn evaluate(&self, storage: Kind) -> Result<AnyTensor<T>> {
        let (mut loops, mut shape) = (Loops::default(), PerAxis::new());
        if storage <= Kind::Any
            && let Some(inputs) = self.direct_loops(&mut loops, &mut shape)
        {
            let mut cells = dense_zeros(&shape).map_err(suggest_sparse)?;
            multiply_loops(&mut loops, [0; 3], inputs, &mut cells, Prior::Zeros, Watch::NONE)?;
            return Ok(DenseTensor::from_parts(&shape, cells).into());
        }
        let (bound, output) = Bound::new(self.expression, self.operands)?;
        match bound.kind(storage) {
            Kind::Sparse => {
                return Ok(SparseTensor::from_kernel(self.to_sparse(bound, &output)?)?.into());
            }
            Kind::Blocks if bound.kind(Kind::Any) == Kind::Blocks => {
                return self.to_blocks(bound, &output).map(Into::into);
            }
            Kind::Blocks => {
                self.settings
                    .watch()
                    .holding(2.0 * cells(&output.shape) * size_of::<T>() as f64)?;
                let one_block = BlockLayout::from_cuts(
                    output.shape.iter().map(|&extent| whole(extent)).collect(),
                    None,
                );
                return BlockSparseTensor::from_tensor(one_block, &self.evaluate(Kind::Any)?)
                    .map(Into::into);
            }
            Kind::Dense | Kind::Any => {}
        }
        let bytes = cells(&output.shape) * size_of::<T>() as f64;
        self.settings.watch().holding(bytes).map_err(suggest_sparse)?;
        let mut cells = dense_zeros(&output.shape).map_err(suggest_sparse)?;
        self.write(bound, &output, &mut cells, Prior::Zeros)?;
        Ok(DenseTensor::from_parts(&output.shape, cells).into())
    }

    fn to_sparse(&self, bound: Bound<'a, T>, output: &Output) -> Result<Sparse<'a, T>> {
        output.to_sparse(|sink| self.run(bound, sink))
    }

    fn write(
        &self,
        bound: Bound<'a, T>,
        output: &Output,
        cells: &mut [T],
        prior: Prior,
    ) -> Result<()> {
        output.write(cells, prior, |sink| self.run(bound, sink))
    }

    fn run(&self, bound: Bound<'a, T>, sink: Sink<'_, T>) -> Sunk<'a, T> {
        if bound.structured.is_some() {
            return self.structured_to_sink(bound, sink);
        }
        if let Some(planner) = &self.planner {
            return planner.run(bound, self.settings, sink);
        }
        if bound.is_empty() {
            return sink.zeros();
        }
        run_step(bound.nodes.into_iter(), sink)
    }
}

/// Contracts one or two operands, none of them empty.
fn run_step<'a, T: Scalar>(
    mut nodes: impl Iterator<Item = Node<'a, T>>,
    sink: Sink<'_, T>,
) -> Sunk<'a, T> {
    let left = nodes.next().expect("an expression has an operand");
    let Some(right) = nodes.next() else { return sink.single(reduce::intra_intersect(left)?) };
    let left = reduce::prepared(left, |label| right.has(label) || sink.labels().contains(&label))?;
    let right = reduce::prepared(right, |label| left.has(label) || sink.labels().contains(&label))?;
    sink.pair([left, right])
}

/// One or two operands, contracted by labels that the library has made up.
pub fn by_labels<T: Scalar>(
    operands: &[TensorView<'_, T>],
    inputs: &[&[usize]],
    output: &[usize],
    storage: Kind,
) -> Result<AnyTensor<T>> {
    let terms: PerAxis<_> = inputs.iter().map(|&labels| (labels, None)).collect();
    let expression =
        &Expression::new(&terms, (output, None)).expect("the output's labels are the inputs'");
    Call { expression, operands, settings: &Settings::default(), planner: None }.evaluate(storage)
}

#[cold]
fn suggest_sparse(error: Error) -> Error {
    let advice = "if most of the result is zero, ask for `output = sparse`";
    Error::new(error.kind(), format_args!("{error}; {advice}"))
}
