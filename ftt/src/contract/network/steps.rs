//! Running a route's steps on one slice of the operands.

use ftt_plan::order::Kernel;

use super::masks::Masks;
use crate::base::axes::{PerAxis, cells, labels_where, picked};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::base::{memory, parallel};
use crate::contract::plan::axes;
use crate::contract::plan::route::Route;
use crate::contract::step::output::{StepOutput, StepResult};
use crate::contract::step::single;
use crate::kernel::mixed::Several;
use crate::kernel::unary::convert::{dense_zeros, into_dense, into_sparse, to_sparse};
use crate::kernel::{Dense, Labeled, Node, Operand, Sparse, Target, Values, sparse};
use crate::scalar::is_built_in;
use crate::{Result, Scalar, tuning};

pub struct Execution<'r, 'a, T> {
    route: &'r Route,
    extents: &'r [usize],
    /// By number; a tensor leaves when its step takes it.
    tensors: Vec<Option<Node<'a, T>>>,
    /// For each of them, whether the masks have been applied to it.
    is_masked: Vec<bool>,
    masks: Masks<'a, T>,
    /// The step that runs, or that failed.
    pub step: usize,
}

impl<'r, 'a, T: Scalar> Execution<'r, 'a, T> {
    pub fn new(
        route: &'r Route,
        extents: &'r [usize],
        operands: impl Iterator<Item = Node<'a, T>>,
    ) -> Result<Self> {
        let tensors: Vec<_> = operands.map(Some).collect();
        let masks =
            Masks::new(tensors.iter().flatten().filter(|_| route.steps.len() > 2), extents.len())?;
        Ok(Self { route, extents, is_masked: vec![false; tensors.len()], tensors, masks, step: 0 })
    }

    /// The memory of the tensors that are at hand.
    fn bytes(&self) -> usize {
        self.tensors.iter().flatten().map(|node| node.tensor.bytes()).sum::<usize>()
            + self.masks.bytes()
    }

    pub fn run(&mut self, mut output: StepOutput<'_, T>, whole: Progress<'_>) -> StepResult<'a, T> {
        let (route, total) = (self.route, self.route.cost().max(1.0));
        let (mut done, start) = (0.0, Mark::now().without(|| self.bytes()));
        loop {
            let step = &route.steps[self.step];
            let report = |share: f64| {
                whole
                    .report
                    .map_or(Ok(()), |report| report((done + share * step.work.cost) / total))
            };
            let progress = Progress { report: whole.report.and(Some(&report)) };

            let mut inputs = Vec::new();
            for &input in &step.inputs {
                let mut node = self.tensors[input].take().expect("a tensor is taken once");
                match input < route.operand_count() {
                    true if step.kernel == Kernel::Single => node = single::intra_intersect(node)?,
                    true => {
                        node = single::prepared(node, |label| route.estimate(input).has(label))?
                    }
                    false => {}
                }
                inputs.push(node);
            }
            if inputs.iter().any(|node| node.tensor.len() == 0) {
                return output.zeros();
            }
            if self.step + 1 == route.steps.len() {
                return multiply(&step.kernel, inputs, output.reporting_to(progress));
            }
            let result = self.intermediate(inputs, output.labels(), progress)?;
            self.tensors.push(Some(result));
            start.settle(|| self.bytes());
            report(1.0)?;
            (done, self.step) = (done + step.work.cost, self.step + 1);
        }
    }

    fn intermediate(
        &mut self,
        inputs: Vec<Node<'a, T>>,
        out: &[usize],
        progress: Progress<'_>,
    ) -> Result<Node<'a, T>> {
        let kernel = &self.route.steps[self.step].kernel;
        let mut labels =
            axes::natural(self.route, self.step, &inputs.iter().map(known).collect::<Vec<_>>());
        let at_hand = |tensor: usize| self.tensors.get(tensor)?.as_ref().map(known);
        axes::suit_consumer(self.route, self.tensors.len(), &mut labels, out, &at_hand);
        let shape = picked(self.extents, &labels);

        let masked_inputs = inputs
            .iter()
            .zip(&self.route.steps[self.step].inputs)
            .filter(|&(_, &input)| self.is_masked[input]);
        let applied: Vec<_> = masked_inputs.map(|(node, _)| node.labels.clone()).collect();

        let mark = Mark::now().without(|| inputs.iter().map(|node| node.tensor.bytes()).sum());
        let mut tensor = if self.may_fill(&inputs, &labels)
            >= tuning::dense_enough() * cells(&shape)
        {
            let mut data = dense_zeros(&shape)?;
            multiply(
                kernel,
                inputs,
                StepOutput::Dense(Target { progress, ..Target::zeros(&mut data, &shape, &labels) }),
            )?;
            mark.settle(|| memory::bytes_of(&data));
            thinned(&shape, data)?
        } else {
            let result = multiply(
                kernel,
                inputs,
                StepOutput::Sparse { labels: &labels, shape: &shape, progress },
            )?;
            let result = result.expect("a sparse output gives a result");
            mark.settle(|| result.bytes());
            Operand::Sparse(result)
        };
        let is_masked = !tensor.is_dense() && tensor.len() >= tuning::smallest_masked();
        self.is_masked.push(is_masked);
        if let Operand::Sparse(sparse) = tensor {
            tensor = filled(if is_masked {
                self.masks.apply(sparse, &labels, &applied)?
            } else {
                sparse
            })?;
        }
        Ok(Node { tensor, labels })
    }

    /// A number of cells that a dense result may have without wasting memory or time.
    fn may_fill(&self, inputs: &[Node<'_, T>], labels: &[usize]) -> f64 {
        let sparse: PerAxis<_> = inputs.iter().filter(|node| !node.tensor.is_dense()).collect();
        match sparse[..] {
            [] => f64::INFINITY,
            [only] => {
                only.tensor.len() as f64
                    * cells(&picked(self.extents, &labels_where(labels, &|label| !only.has(label))))
            }
            _ => {
                sparse.iter().map(|node| node.tensor.len() as f64).sum::<f64>()
                    * tuning::dense_enough()
            }
        }
    }
}

fn known<'n, T>(node: &'n Node<'_, T>) -> axes::Known<'n> {
    (&node.labels, node.tensor.is_dense())
}

/// A dense intermediate result, made sparse if a sample finds it mostly zero.
fn thinned<'a, T: Scalar>(shape: &[usize], data: Vec<T>) -> Result<Operand<'a, T>> {
    let draws = tuning::density_sample().min(data.len());
    let draw = |n: usize| {
        let stratum = parallel::share(data.len(), draws, n);
        &data[stratum.start + (n.wrapping_mul(0x9e37_79b9) >> 3) % stratum.len()]
    };
    let share = (0..draws).filter(|&n| !draw(n).is_zero()).count() as f64 / draws as f64;
    let threshold =
        if is_built_in::<T>() { tuning::thin_for_vectors() } else { tuning::dense_enough() };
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
fn filled<'a, T: Scalar>(sparse: Sparse<'a, T>) -> Result<Operand<'a, T>> {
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
fn multiply<'a, T: Scalar>(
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
