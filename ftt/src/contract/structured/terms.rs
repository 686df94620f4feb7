//! A step on symmetric operands, as a sum of steps on sparse ones.
//!
//! A symmetric tensor is the sum of the images of its stored entries. An image is those very entries
//! under other labels, so nothing is expanded.

use std::ops::Range;

use crate::base::axes::{PerAxis, cells, has, labels_where, picked, places_of};
use crate::base::budget::{self, Mark};
use crate::base::choices::{Choice, note};
use crate::base::long_sums::{cells_in_pairs, longest_run};
use crate::base::progress::Progress;
use crate::base::{memory, parallel};
use crate::contract::bind::without_unit_axes;
use crate::contract::step::output::{StepOutput, StepResult, run_step};
use crate::contract::step::single;
use crate::kernel::parts::sum_in_parts;
use crate::kernel::unary::convert::{dense_zeros, from_full_cells, map_entries, suits_cells};
use crate::kernel::unary::{scatter, select};
use crate::kernel::{Node, Operand, Prior, Sparse, Target, sparse};
use crate::scalar::accumulate;
use crate::{Result, Scalar, SymmetricTensor, tuning};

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

    /// A plain operand's one node, unless that is empty.
    pub fn first(&self) -> Option<&Node<'a, T>> {
        self.nodes.first().map(|(node, _)| node)
    }

    pub fn len(&self) -> usize {
        self.nodes.iter().map(|(node, _)| node.tensor.len()).sum()
    }

    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        self.nodes.iter().map(|(node, _)| node.tensor.bytes()).sum()
    }

    pub fn borrowed(&self) -> Images<'_, T> {
        let nodes = self
            .nodes
            .iter()
            .map(|(node, sign)| (Node::new(node.tensor.borrowed(), &node.labels), *sign));
        Images { nodes: nodes.collect(), minus_one: self.minus_one }
    }

    /// Adds up the images that give the same product with `others`, because those are one tensor under labels that the
    /// images exchange. `out` are the result's labels.
    pub fn merge_alike(&mut self, others: &[&Node<'_, T>], out: &[usize]) -> Result<()> {
        let mut merged: Vec<(Node<'a, T>, bool, usize)> = Vec::new();
        for (node, is_negative) in std::mem::take(&mut self.nodes) {
            match merged
                .iter_mut()
                .find(|(own, sign, _)| *sign == is_negative && are_alike([own, &node], others, out))
            {
                Some((.., count)) => *count += 1,
                None => merged.push((node, is_negative, 1)),
            }
        }
        for (mut node, is_negative, count) in merged {
            if let (Operand::Sparse(sparse), 2..) = (&mut node.tensor, count) {
                note(Choice::ImagesAlike);
                let multiple =
                    |value: T| (1..count).fold(value.clone(), |sum, _| sum + value.clone());
                *sparse = map_entries(sparse.clone(), &multiple)?;
            }
            self.nodes.extend((node.tensor.len() > 0).then_some((node, is_negative)));
        }
        Ok(())
    }

    /// Each image as `map` makes it, unless that is empty.
    pub fn mapped(self, map: &dyn Fn(Node<'a, T>) -> Result<Node<'a, T>>) -> Result<Self> {
        let mut nodes = Vec::new();
        for (node, is_negative) in self.nodes {
            nodes.extend(Some((map(node)?, is_negative)).filter(|(node, _)| node.tensor.len() > 0));
        }
        Ok(Self { nodes, ..self })
    }
}

/// Whether renaming the labels of one image to those of the other leaves `out` as it is, and only reorders `others`.
fn are_alike<T>(
    [first, second]: [&Node<'_, T>; 2],
    others: &[&Node<'_, T>],
    out: &[usize],
) -> bool {
    let renamed = |&label: &usize| first.axis_of(label).map_or(label, |axis| second.labels[axis]);
    let becomes = |from: &Node<'_, T>, to: &Node<'_, T>| {
        from.tensor.is_same(&to.tensor)
            && from.labels.iter().map(renamed).eq(to.labels.iter().copied())
    };
    let count =
        |test: &dyn Fn(&Node<'_, T>) -> bool| others.iter().filter(|other| test(other)).count();
    let copies = |own: &Node<'_, T>| {
        count(&|other| own.tensor.is_same(&other.tensor) && own.labels == other.labels)
    };
    // A repeated label could make the renaming join two.
    becomes(first, second)
        && first
            .labels
            .iter()
            .all(|&label| second.labels.iter().filter(|&&other| other == label).count() == 1)
        && out.iter().all(|label| renamed(label) == *label)
        && others.iter().all(|own| count(&|other| becomes(own, other)) == copies(own))
}

/// A step on three or more prepared operands, none of them empty.
pub type PlainStep<'f, T> =
    dyn for<'n> Fn(Vec<Node<'n, T>>, StepOutput<'_, T>) -> StepResult<'n, T> + Sync + 'f;

/// The products of one image of each operand, and the step that takes them if they are more than two.
struct Terms<'o, 'a, T>(&'o [Images<'a, T>], Option<&'o PlainStep<'o, T>>);

impl<'o, T: Scalar> Terms<'o, '_, T> {
    fn count(&self) -> usize {
        self.0.iter().map(|images| images.nodes.len()).product()
    }

    fn factors(&self, mut term: usize) -> impl Iterator<Item = &(Node<'_, T>, bool)> {
        self.0.iter().map(move |images| {
            let number = term % images.nodes.len();
            term /= images.nodes.len();
            &images.nodes[number]
        })
    }

    fn is_negative(&self, term: usize) -> bool {
        self.factors(term).fold(false, |sign, factor| sign ^ factor.1)
    }

    fn with_sign(&self, is_negative: bool) -> Result<Vec<usize>> {
        let mut terms = memory::with_capacity(self.count())?;
        terms.extend((0..self.count()).filter(|&term| self.is_negative(term) == is_negative));
        Ok(terms)
    }

    fn run(&self, term: usize, output: StepOutput<'_, T>) -> StepResult<'_, T> {
        let nodes = self
            .factors(term)
            .map(|(node, _)| Node { tensor: node.tensor.borrowed(), labels: node.labels.clone() });
        let Some(step) = self.1 else { return run_step(nodes, output) };
        let is_needed = |label| {
            has(output.labels(), label)
                || self.factors(term).filter(|(node, _)| node.has(label)).count() > 1
        };
        let nodes =
            nodes.map(|node| single::prepared(node, is_needed)).collect::<Result<Vec<_>>>()?;
        if nodes.iter().any(|node| node.tensor.len() == 0) {
            output.zeros()
        } else {
            step(nodes, output)
        }
    }

    /// The most products that one term adds to a cell of a result with the labels `out`.
    fn most_products(&self, out: &[usize]) -> usize {
        let (mut seen, mut most) = (PerAxis::from_slice(out), 1usize);
        for images in self.0 {
            let (node, _) = &images.nodes[0];
            let summed = labels_where(&node.labels, &|label| !has(&seen, label));
            let extents = picked(node.tensor.shape(), &node.axes_of(&summed));
            most = most.saturating_mul((cells(&extents) as usize).min(images.len()));
            seen.extend(summed);
        }
        most.max(1)
    }

    fn minus_one(&self) -> &T {
        self.0.iter().find_map(|images| images.minus_one).expect("a term is negative")
    }

    fn add_to(&self, terms: &[usize], target: Target<'_, T>) -> Result<()> {
        let Target { data, shape, labels, prior, progress } = target;
        let work: usize = self.0.iter().map(Images::len).sum();
        let largest = self.0.iter().max_by_key(|images| images.nodes.len()).expect("an operand");
        let lacking = labels_where(labels, &|label| !largest.nodes[0].0.has(label));
        let width = cells(&picked(shape, &places_of(labels, &lacking))) as usize;
        // Terms go side by side if they are more than the threads that each deserves; otherwise each has all threads.
        // Under a limit, what is charged at once must not depend on the threads.
        let are_small = work / self.count() < terms.len().max(2) * tuning::work_per_thread()
            && !budget::is_limited();
        let parts = match are_small {
            true => scatter::parts(work, width, data.len()).min(terms.len()),
            false => 1,
        };
        note(if parts > 1 { Choice::ImagesSideBySide } else { Choice::ImagesInTurn });
        let meter = progress.meter(terms.len());
        sum_in_parts(data, prior, parts, work, &|part, data| {
            let mut add = |numbers: Range<usize>, data: &mut [T]| {
                terms[numbers].iter().try_for_each(|&term| {
                    let (mark, prior, progress) = (Mark::now(), Prior::Addend, Progress::NONE);
                    self.run(
                        term,
                        StepOutput::Dense(Target { data, shape, labels, prior, progress }),
                    )?;
                    mark.settle(|| 0);
                    meter.advance(1)
                })
            };
            let own = parallel::share(terms.len(), parts.max(1), part);
            let run = || {
                cells_in_pairs(data, own, longest_run::<T>() / self.most_products(labels), &mut add)
            };
            if parts <= 1 { run() } else { parallel::alone(run) }
        })
    }

    fn put_in_cells(&self, mut target: Target<'_, T>) -> Result<()> {
        let negative = self.with_sign(true)?;
        if !negative.is_empty() {
            let progress = target.progress;
            let mut sum = dense_zeros(target.shape)?;
            self.add_to(
                &negative,
                Target { progress, ..Target::zeros(&mut sum, target.shape, target.labels) },
            )?;
            target.clear_if_stale()?;
            let terms = target.data.iter_mut().zip(sum).filter(|(_, value)| !value.is_zero());
            terms.for_each(|(cell, value)| accumulate(cell, self.minus_one().clone() * value));
            target.prior = Prior::Addend;
        }
        self.add_to(&self.with_sign(false)?, target)
    }

    fn merged(
        &self,
        labels: &[usize],
        shape: &[usize],
        progress: Progress<'_>,
    ) -> Result<Sparse<'static, T>> {
        note(Choice::ImagesMerged);
        let (mut sum, meter) = (sparse::Sum::default(), progress.meter(self.count()));
        for is_negative in [false, true] {
            for term in self.with_sign(is_negative)? {
                let (mark, progress) = (Mark::now(), Progress::NONE);
                let part = self.run(term, StepOutput::Sparse { labels, shape, progress })?;
                let mut part = owned(part.expect("a sparse output gives a result"))?;
                if is_negative {
                    part = map_entries(part, &|value| self.minus_one().clone() * value)?;
                }
                mark.settle(|| part.bytes());
                sum.add(part)?;
                meter.advance(1)?;
            }
        }
        sum.finish(shape)
    }
}

/// Runs a step on one or two operands, or the `step` that is given.
pub fn run<'a, T: Scalar>(
    operands: &[Images<'_, T>],
    step: Option<&PlainStep<'_, T>>,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    let terms = Terms(operands, step);
    let (labels, shape, progress) = match output {
        _ if terms.count() == 0 => return output.zeros(),
        _ if terms.count() == 1 && !terms.is_negative(0) => {
            return terms.run(0, output)?.map(owned).transpose();
        }
        StepOutput::Dense(target) => return terms.put_in_cells(target).map(|()| None),
        StepOutput::Sparse { labels, shape, progress } => (labels, shape, progress),
    };
    if suits_cells::<T>(
        shape,
        operands.iter().map(Images::len).sum::<usize>() as f64 * tuning::few_cells(),
    ) {
        let mut data = dense_zeros(shape)?;
        terms.put_in_cells(Target { progress, ..Target::zeros(&mut data, shape, labels) })?;
        return from_full_cells(shape, data).map(Some);
    }
    terms.merged(labels, shape, progress).map(Some)
}

/// The entries of one operand. None is added to a zero, which could change a NaN or the sign of a zero.
pub fn expand<T: Scalar>(
    images: Images<'_, T>,
    labels: &[usize],
    shape: &[usize],
) -> Result<Sparse<'static, T>> {
    Terms(&[images], None).merged(labels, shape, Progress::NONE)
}

fn owned<'a, T: Scalar>(sparse: Sparse<'_, T>) -> Result<Sparse<'a, T>> {
    select::without_zeros(sparse)?.into_owned()
}
