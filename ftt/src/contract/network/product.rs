//! One step of a route on dense and sparse inputs, and the storage of its result.

use ftt_plan::order::Kernel;

use crate::base::axes::{cells, labels_where};
use crate::base::choices::{Choice, note};
use crate::base::{budget, parallel};
use crate::contract::step::output::{StepOutput, StepResult};
use crate::kernel::mixed::Several;
use crate::kernel::unary::convert::{into_dense, into_sparse, to_sparse};
use crate::kernel::{Dense, Labeled, Node, Operand, Sparse, Values, sparse};
use crate::scalar::is_built_in;
use crate::{Result, Scalar, tuning};

/// A dense intermediate result, made sparse if a sample finds it mostly zero.
pub fn thinned<'a, T: Scalar>(shape: &[usize], data: Vec<T>) -> Result<Operand<'a, T>> {
    let draws = tuning::density_sample().min(data.len());
    let draw = |n: usize| {
        let stratum = parallel::share(data.len(), draws, n);
        &data[stratum.start + (n.wrapping_mul(0x9e37_79b9) >> 3) % stratum.len()]
    };
    let share = (0..draws).filter(|&n| !draw(n).is_zero()).count() as f64 / draws as f64;
    let threshold =
        if is_built_in::<T>() { tuning::dense_for_vectors() } else { tuning::dense_enough() };
    // A sample can mislead, so there must be room for the worst.
    let fits = budget::check(data.len() as f64 * size_of::<(u64, T, u32, T)>() as f64).is_ok();
    let is_thin = share < threshold && data.len() >= tuning::density_sample() / 4 && fits;
    let dense = Dense::row_major(shape, Values::Owned(data));
    Ok(if is_thin {
        note(Choice::IntermediateMadeSparse);
        Operand::Sparse(to_sparse(dense, |value| !value.is_zero())?)
    } else {
        Operand::Dense(dense)
    })
}

/// A sparse intermediate result, made dense if it is nearly so.
pub fn filled<'a, T: Scalar>(sparse: Sparse<'a, T>) -> Result<Operand<'a, T>> {
    let fits = budget::check(2.0 * cells(&sparse.shape) * size_of::<T>() as f64).is_ok();
    if sparse.density() >= tuning::full_enough() && fits {
        note(Choice::IntermediateMadeDense);
        into_dense(Operand::Sparse(sparse)).map(Operand::Dense)
    } else {
        Ok(Operand::Sparse(sparse))
    }
}

fn as_sparse<T: Scalar>(node: Node<'_, T>) -> Result<Labeled<Sparse<'_, T>>> {
    Ok(Labeled { tensor: into_sparse(node.tensor)?, labels: node.labels })
}

/// Runs one step. Its inputs may have other storages than the plan expected.
pub fn multiply<'a, T: Scalar>(
    kernel: &Kernel,
    mut inputs: Vec<Node<'a, T>>,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    let progress = output.progress();
    match kernel {
        Kernel::Single => output.single(inputs.remove(0)),
        Kernel::Pair => output.pair([inputs.remove(0), inputs.remove(0)]),
        Kernel::Shoelace(order) if inputs.iter().any(|node| !node.labels.is_empty()) => {
            let order = labels_where(order, &|label| inputs.iter().any(|node| node.has(label)));
            let inputs: Vec<_> = inputs.into_iter().map(as_sparse).collect::<Result<_>>()?;
            if inputs.iter().any(|input| input.tensor.len() == 0) {
                return output.zeros();
            }
            let product =
                sparse::multiply_many(inputs, &order, output.labels(), output.shape(), progress)?;
            let node = Node::new(Operand::Sparse(product), output.labels());
            output.single(node)
        }
        // Slices have left only scalars.
        Kernel::Shoelace(_) => multiply(&Kernel::SeveralDense(0), inputs, output),
        Kernel::SeveralDense(position) => {
            let sparse = as_sparse(inputs.remove(*position))?;
            if sparse.tensor.len() == 0 {
                return output.zeros();
            }

            let dense = inputs
                .into_iter()
                .map(|node| Ok(Labeled { tensor: into_dense(node.tensor)?, labels: node.labels }));
            let several = Several { sparse, dense: dense.collect::<Result<_>>()? };
            match output {
                StepOutput::Dense(target) => several.multiply_into(target).map(|()| None),
                StepOutput::Sparse { labels, shape, progress } => {
                    several.multiply(labels, shape, progress).map(Some)
                }
            }
        }
    }
}
