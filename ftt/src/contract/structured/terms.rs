//! A step on symmetric operands, as a sum of steps on sparse ones.
//!
//! A symmetric tensor is the sum of the images of its stored entries. An image is those very entries
//! under other labels, so nothing is expanded.

use crate::contract::bind::without_unit_axes;
use crate::contract::sink::{Sink, Sunk};
use crate::contract::{Node, run_step};
use crate::index::cells;
use crate::kernel::convert::{dense_zeros, from_full_cells, map_entries};
use crate::kernel::operand::entry_bytes;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::{Operand, Prior, Sparse, Target, sparse};
use crate::scalar::accumulate;
use crate::watch::Watch;
use crate::{Result, Scalar, SymmetricTensor, memory, parallel, tuning};

/// An operand as a sum of nodes, each with whether it is negated.
pub struct Images<'a, T> {
    nodes: Vec<(Node<'a, T>, bool)>,
    minus_one: Option<&'a T>,
}

impl<'a, T: Scalar> Images<'a, T> {
    pub fn of_plain(node: Node<'a, T>) -> Self {
        Self {
            nodes: Vec::from_iter((node.tensor.len() > 0).then_some((node, false))),
            minus_one: None,
        }
    }

    pub fn of_symmetric(tensor: &'a SymmetricTensor<T>, labels: &[usize]) -> Self {
        let nodes = tensor.classes().iter().flat_map(|class| {
            class.images.iter().map(|image| {
                let node = Node {
                    tensor: Operand::Sparse(class.entries.as_kernel()),
                    labels: image.relabel(labels),
                };
                (without_unit_axes(node), image.is_negative)
            })
        });
        Self { nodes: nodes.collect(), minus_one: tensor.symmetry().minus_one.as_ref() }
    }

    fn len(&self) -> usize {
        self.nodes.iter().map(|(node, _)| node.tensor.len()).sum()
    }
}

/// The products of one image of each of one or two operands.
struct Terms<'o, 'a, T>(&'o [Images<'a, T>]);

impl<'o, T: Scalar> Terms<'o, '_, T> {
    fn count(&self) -> usize {
        self.0.iter().map(|images| images.nodes.len()).product()
    }

    fn factors(&self, term: usize) -> impl Iterator<Item = &(Node<'_, T>, bool)> {
        let first = self.0[0].nodes.len();
        self.0
            .iter()
            .zip([term % first, term / first])
            .map(|(images, number)| &images.nodes[number])
    }

    fn with_sign(&self, is_negative: bool) -> Result<Vec<usize>> {
        let mut terms = memory::with_capacity(self.count())?;
        terms.extend((0..self.count()).filter(|&term| {
            self.factors(term).fold(false, |sign, factor| sign ^ factor.1) == is_negative
        }));
        Ok(terms)
    }

    fn run(&self, term: usize, sink: Sink<'_, T>) -> Sunk<'_, T> {
        let nodes = self
            .factors(term)
            .map(|(node, _)| Node { tensor: node.tensor.borrowed(), labels: node.labels.clone() });
        run_step(nodes, sink)
    }

    fn minus_one(&self) -> &T {
        self.0.iter().find_map(|images| images.minus_one).expect("a term is negative")
    }

    fn add_to(&self, terms: &[usize], target: Target<'_, T>) -> Result<()> {
        let Target { data, shape, labels, prior, watch } = target;
        let work: usize = self.0.iter().map(Images::len).sum();
        // Small terms with a small result go side by side; otherwise each has all threads.
        let is_small = work / self.count() < 2 * tuning::WORK_PER_THREAD
            && tuning::MOST_PARTS * data.len() <= work;
        let parts = if is_small { terms.len().min(tuning::MOST_PARTS / 2) } else { 1 };
        let meter = watch.meter(terms.len());
        sum_in_parts(data, prior, parts, work, &|part, data| {
            terms.iter().skip(part).step_by(parts.max(1)).try_for_each(|&term| {
                let watch = Watch { report: None, ..watch };
                let mut run = || {
                    self.run(
                        term,
                        Sink::Dense(Target { data, shape, labels, prior: Prior::Addend, watch }),
                    )
                };
                if parts > 1 { parallel::alone(run) } else { run() }?;
                meter.advance(1)
            })
        })
    }

    fn put_in_cells(&self, mut target: Target<'_, T>) -> Result<()> {
        let negative = self.with_sign(true)?;
        if !negative.is_empty() {
            let watch = target.watch.holding(size_of_val(target.data) as f64)?;
            let mut sum = dense_zeros(target.shape)?;
            self.add_to(
                &negative,
                Target { watch, ..Target::zeros(&mut sum, target.shape, target.labels) },
            )?;
            target.clear_if_stale()?;
            let terms = target.data.iter_mut().zip(sum).filter(|(_, value)| !value.is_zero());
            terms.for_each(|(cell, value)| accumulate(cell, self.minus_one().clone() * value));
            target.prior = Prior::Addend;
        }
        self.add_to(&self.with_sign(false)?, target)
    }
}

/// Runs a step on one or two operands.
pub fn run<'a, T: Scalar>(operands: &[Images<'_, T>], sink: Sink<'_, T>) -> Sunk<'a, T> {
    let terms = Terms(operands);
    let (Sink::Dense(Target { watch, .. }) | Sink::Sparse { watch, .. }) = sink;
    watch.holding(2.0 * terms.count() as f64 * size_of::<usize>() as f64)?;
    let owned = |sparse: Option<Sparse<'_, T>>| {
        sparse.map(|sparse| sparse::without_zeros(sparse)?.into_owned()).transpose()
    };
    let (labels, shape, watch) = match sink {
        _ if terms.count() == 0 => return sink.zeros(),
        _ if terms.count() == 1 => return owned(terms.run(0, sink)?),
        Sink::Dense(target) => return terms.put_in_cells(target).map(|()| None),
        Sink::Sparse { labels, shape, watch } => (labels, shape, watch),
    };
    if cells(shape)
        <= operands.iter().map(Images::len).sum::<usize>() as f64 * tuning::CELLS_FOR_TERMS
    {
        let (watch, mut data) =
            (watch.holding(cells(shape) * entry_bytes::<T>())?, dense_zeros(shape)?);
        terms.put_in_cells(Target { watch, ..Target::zeros(&mut data, shape, labels) })?;
        return from_full_cells(shape, data).map(Some);
    }
    let (mut sum, meter) = (sparse::Sum::default(), watch.meter(terms.count()));
    for is_negative in [false, true] {
        for term in terms.with_sign(is_negative)? {
            let watch = Watch {
                report: None,
                ..watch.holding(2.0 * sum.len() as f64 * entry_bytes::<T>())?
            };
            let part = owned(terms.run(term, Sink::Sparse { labels, shape, watch })?)?
                .expect("a sparse sink gives a result");
            sum.add(if is_negative {
                map_entries(part, &|value| terms.minus_one().clone() * value)?
            } else {
                part
            })?;
            meter.advance(1)?;
        }
    }
    sum.finish(shape).map(Some)
}
