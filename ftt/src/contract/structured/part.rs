//! An operand or an intermediate result of any storage, and the steps on one or two of them.

use super::terms::{self, Images, PlainStep};
use crate::base::axes::{PerAxis, cells, has, labels_where, picked};
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::contract::step::output::{StepOutput, StepResult};
use crate::contract::step::single;
use crate::kernel::blocks::operand::Blocks;
use crate::kernel::unary::convert::{dense_zeros, into_cells, to_cells};
use crate::kernel::unary::finite::are_finite;
use crate::kernel::{Dense, Labeled, Node, Operand, Sparse, Target, Values, blocks};
use crate::tensor::Structure;
use crate::{Result, Scalar, tuning};

pub enum Stored<'a, T> {
    Plain(Operand<'a, T>),
    Blocks(Blocks<'a, T>),
    Orbits(Images<'a, T>),
}

pub type Part<'a, T> = Labeled<Stored<'a, T>>;

/// What the last step is to give.
pub enum Goal<'s, T> {
    Plain(StepOutput<'s, T>),
    /// Packed blocks with these labels, from operands that are all in blocks.
    Blocks(&'s [usize], Progress<'s>),
}

/// The result, unless it went to dense cells.
pub type Outcome<'a, T> = Result<Option<Stored<'a, T>>>;

impl<'s, T: Scalar> Goal<'s, T> {
    pub fn labels(&self) -> &'s [usize] {
        match self {
            Self::Plain(output) => output.labels(),
            Self::Blocks(labels, _) => labels,
        }
    }

    /// The same goal, with its progress going elsewhere.
    pub fn reporting_to<'w>(&'w mut self, progress: Progress<'w>) -> Goal<'w, T> {
        match self {
            Self::Plain(output) => Goal::Plain(output.reporting_to(progress)),
            Self::Blocks(labels, _) => Goal::Blocks(labels, progress),
        }
    }

    pub fn into_plain(self) -> StepOutput<'s, T> {
        let Self::Plain(output) = self else { unreachable!("only blocks give blocks") };
        output
    }
}

impl<'a, T: Scalar> Stored<'a, T> {
    pub fn of_result(result: Option<Sparse<'a, T>>) -> Option<Self> {
        result.map(|sparse| Self::Plain(Operand::Sparse(sparse)))
    }

    /// The result of a plain goal.
    pub fn into_sparse(self) -> Sparse<'a, T> {
        let Self::Plain(Operand::Sparse(sparse)) = self else {
            unreachable!("the goal was sparse")
        };
        sparse
    }

    pub fn into_blocks(self) -> Blocks<'a, T> {
        match self {
            Self::Blocks(blocks) => blocks,
            Self::Plain(Operand::Dense(dense)) => Blocks::from_dense(dense),
            _ => unreachable!("only blocks and dense tensors meet as blocks"),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Plain(operand) => operand.len(),
            Self::Blocks(blocks) => blocks.block_map.cells(),
            Self::Orbits(images) => images.len(),
        }
    }

    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Plain(operand) => operand.bytes(),
            Self::Blocks(blocks) => blocks.bytes(),
            Self::Orbits(images) => images.bytes(),
        }
    }

    pub fn is_dense(&self) -> bool {
        matches!(self, Self::Plain(Operand::Dense(_)))
    }

    pub fn is_plain(&self) -> bool {
        matches!(self, Self::Plain(_))
    }

    pub fn borrowed(&self) -> Stored<'_, T> {
        match self {
            Self::Plain(operand) => Stored::Plain(operand.borrowed()),
            Self::Blocks(blocks) => Stored::Blocks(blocks.borrowed()),
            Self::Orbits(images) => Stored::Orbits(images.borrowed()),
        }
    }

    /// A step's result, with a copy of whatever it borrows.
    pub fn into_owned(self) -> Result<Stored<'static, T>> {
        Ok(match self {
            Self::Plain(Operand::Sparse(sparse)) => {
                Stored::Plain(Operand::Sparse(sparse.into_owned()?))
            }
            Self::Plain(Operand::Dense(dense)) => {
                let shape = dense.shape.clone();
                Stored::Plain(Operand::Dense(Dense::row_major(
                    &shape,
                    Values::Owned(into_cells(dense)?),
                )))
            }
            Self::Blocks(blocks) => Stored::Blocks(blocks.into_owned()),
            Self::Orbits(_) => unreachable!("no step gives orbits"),
        })
    }
}

impl<'a, T: Scalar> Part<'a, T> {
    /// `node` stands in for the operand if that has a `structure`.
    pub(super) fn of(
        node: Node<'a, T>,
        structure: Option<&Labeled<&'a Structure<'a, T>>>,
    ) -> Result<Self> {
        let tensor = match structure {
            None => Stored::Plain(node.tensor),
            Some(Labeled { tensor: Structure::Symmetric(tensor), labels }) => {
                Stored::Orbits(Images::of_symmetric(tensor, labels))
            }
            Some(Labeled { tensor: Structure::Blocks { tensor, .. }, labels }) => Stored::Blocks(
                Labeled::new(tensor.as_kernel()?, labels).without_unit_axes()?.tensor,
            ),
        };
        Ok(Self { tensor, labels: node.labels })
    }

    pub fn into_node(self) -> Node<'a, T> {
        let Stored::Plain(tensor) = self.tensor else { unreachable!("it was seen to be plain") };
        Node { tensor, labels: self.labels }
    }

    /// Takes diagonals, and sums the labels that are not `needed`. Orbits do so in each term.
    pub(super) fn prepared(self, needed: &dyn Fn(usize) -> bool) -> Result<Self> {
        let Self { tensor, labels } = self;
        Ok(match tensor {
            Stored::Plain(tensor) => {
                single::prepared(Node { tensor, labels }, needed)?.map(Stored::Plain)
            }
            Stored::Blocks(tensor) => {
                Labeled { tensor, labels }.prepared(needed)?.map(Stored::Blocks)
            }
            tensor => Self { tensor, labels },
        })
    }

    pub(super) fn into_images(self) -> Result<Images<'a, T>> {
        let tensor = match self.tensor {
            Stored::Orbits(images) => return Ok(images),
            Stored::Plain(operand) => operand,
            Stored::Blocks(blocks) => {
                note(Choice::BlocksAsEntries);
                Operand::Sparse(blocks.to_entries()?)
            }
        };
        Ok(Images::of_plain(Node { tensor, labels: self.labels }))
    }
}

/// Beside blocks that have all its labels and no fewer cells, a sparse part is made dense. The blocks then stay
/// as they are, rather than being sorted into entries of several times their size.
pub fn fill_small_partner<T: Scalar>(mut parts: Vec<Part<'_, T>>) -> Result<Vec<Part<'_, T>>> {
    if let [one, other] = &mut parts[..] {
        let (whole, part) =
            if let Stored::Blocks(_) = one.tensor { (one, other) } else { (other, one) };
        if let (Stored::Blocks(blocks), Stored::Plain(Operand::Sparse(sparse))) =
            (&whole.tensor, &part.tensor)
            && part.labels.iter().all(|&label| whole.has(label))
            && cells(&sparse.shape) <= whole.tensor.len() as f64
            && are_finite(blocks.data.cells().slice(0, blocks.data.cells().len()))?
        {
            note(Choice::PartnerOfBlocksMadeDense);
            let cells = Values::Owned(to_cells(sparse.borrowed())?);
            part.tensor = Stored::Plain(Operand::Dense(Dense::row_major(&sparse.shape, cells)));
        }
    }
    Ok(parts)
}

fn meet_as_blocks<T: Scalar>(parts: &[Part<'_, T>]) -> bool {
    let is_blocks = |part: &Part<'_, T>| matches!(part.tensor, Stored::Blocks(_));
    parts.iter().any(is_blocks)
        && parts.iter().all(|part| is_blocks(part) || part.tensor.is_dense())
}

/// The last step, on one or two prepared parts that meet as blocks. The result is packed.
pub fn to_blocks<T: Scalar>(
    parts: Vec<Part<'_, T>>,
    labels: &[usize],
    progress: Progress<'_>,
) -> Result<Labeled<Blocks<'static, T>>> {
    let mut parts = parts.into_iter().map(|part| part.map(Stored::into_blocks));
    let left = parts.next().expect("a step has an operand");
    match parts.next() {
        Some(right) => Ok(Labeled::new(blocks::multiply([left, right], labels, progress)?, labels)),
        None => left.arranged(labels),
    }
}

/// A step on one or two prepared parts.
pub fn to_output<'a, T: Scalar>(
    mut parts: Vec<Part<'_, T>>,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    if parts.len() == 2 && meet_as_blocks(&parts) {
        let progress = output.progress();
        let mark = Mark::now().without(|| parts.iter().map(|part| part.tensor.bytes()).sum());
        parts = vec![to_blocks(parts, output.labels(), progress)?.map(Stored::Blocks)];
        mark.settle(|| parts[0].tensor.bytes());
    }
    match output {
        StepOutput::Dense(target) if meet_as_blocks(&parts) => {
            blocks::put_in_cells(&parts.remove(0).map(Stored::into_blocks), target).map(|()| None)
        }
        output => terms::run(
            &parts.into_iter().map(Part::into_images).collect::<Result<Vec<_>>>()?,
            None,
            output,
        ),
    }
}

/// A `step` on three or more prepared parts. It runs once for each image of the one that is `in_images`, and takes any
/// other blocks and orbits as entries.
pub fn fused<'a, T: Scalar>(
    parts: Vec<Part<'_, T>>,
    in_images: Option<usize>,
    extents: &[usize],
    step: &PlainStep<'_, T>,
    output: StepOutput<'_, T>,
) -> StepResult<'a, T> {
    let images = parts.into_iter().enumerate().map(|(number, part)| {
        if !matches!(part.tensor, Stored::Orbits(_)) {
            return part.into_images();
        }
        if in_images == Some(number) {
            note(Choice::FusedImages);
            return part.into_images();
        }
        note(Choice::FusedExpanded);
        let mut labels = PerAxis::new();
        part.labels
            .iter()
            .for_each(|&label| labels.extend((!has(&labels, label)).then_some(label)));
        let (shape, progress) = (&picked(extents, &labels), Progress::NONE);
        let whole = to_output(vec![part], StepOutput::Sparse { labels: &labels, shape, progress })?;
        let tensor = Operand::Sparse(whole.expect("a sparse output gives a result"));
        Ok(Images::of_plain(Node { tensor, labels }))
    });
    let mut images = images.collect::<Result<Vec<_>>>()?;
    if let Some(place) = in_images {
        let mut own = images.remove(place);
        own.merge_alike(
            &images.iter().filter_map(Images::first).collect::<Vec<_>>(),
            output.labels(),
        )?;
        images.insert(place, own);
    }
    terms::run(&images, Some(step), output)
}

/// The product of two prepared parts, with the labels that are still `needed`.
pub fn intermediate<'a, T: Scalar>(
    parts: Vec<Part<'_, T>>,
    needed: &dyn Fn(usize) -> bool,
    extents: &[usize],
    progress: Progress<'_>,
) -> Result<Part<'a, T>> {
    // The smaller part's labels take the place of the larger one's first summed label, so that the
    // larger one streams into the result.
    let larger = usize::from(parts[1].tensor.len() > parts[0].tensor.len());
    let (large, small) = (&parts[larger], &parts[1 - larger]);
    let summed = large.labels.iter().position(|&label| !needed(label)).unwrap_or(0);
    let mut labels = PerAxis::new();
    for &label in large.labels[..summed]
        .iter()
        .chain(&labels_where(&small.labels, &|label| !large.has(label)))
        .chain(&large.labels[summed..])
    {
        if needed(label) && !has(&labels, label) {
            labels.push(label);
        }
    }
    if meet_as_blocks(&parts) {
        return Ok(to_blocks(parts, &labels, progress)?.map(Stored::Blocks));
    }
    let shape = &picked(extents, &labels)[..];
    let fills = |part: &Part<'_, T>| {
        let width = cells(&picked(extents, &labels_where(&labels, &|label| !part.has(label))));
        part.tensor.len() as f64 * width >= tuning::dense_enough() * cells(shape)
    };
    let tensor = if parts.iter().any(|part| part.tensor.is_dense()) && parts.iter().all(fills) {
        let mut data = dense_zeros(shape)?;
        to_output::<T>(
            parts,
            StepOutput::Dense(Target { progress, ..Target::zeros(&mut data, shape, &labels) }),
        )?;
        Operand::Dense(Dense::row_major(shape, Values::Owned(data)))
    } else {
        Operand::Sparse(
            to_output(parts, StepOutput::Sparse { labels: &labels, shape, progress })?
                .expect("a sparse output gives a result"),
        )
    };
    Ok(Part { tensor: Stored::Plain(tensor), labels })
}
