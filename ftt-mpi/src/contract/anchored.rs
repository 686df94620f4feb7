//! A step in which each rank multiplies its own part of one operand, the anchor, with what that meets of the others.
//!
//! A product is linear in the anchor, so the ranks' products sum to the whole. For the same reason a memory limit can be kept
//! by taking the anchor's entries in stages.

use std::borrow::Cow;
use std::rc::Rc;

use ftt::__private::pieces;
use ftt::{AnyTensor, DenseTensor, SparseTensor, Tensor, TensorView};

use super::anchoring::Anchoring;
use super::node::{Held, Node};
use super::runner::{Runner, Tally};
use crate::dense::with_rows;
use crate::error::error;
use crate::moves::Traffic;
use crate::moves::entries::bytes_of;
use crate::moves::kept::{Move, Panel};
use crate::moves::renumbering::{Renumbered, restored};
use crate::{DistributedDense, ErrorKind, MessageScalar, Result, tuning};

pub struct Anchored<'a, T: Clone> {
    pub inputs: &'a [Node<'a, T>],
    pub plan: &'a Anchoring,
    pub out: &'a [usize],
    pub is_dense: bool,
}

/// All that this rank multiplies in one stage.
struct Stage<'a, T> {
    factors: Vec<Local<'a, T>>,
    /// Labels along which the factors have only some coordinates, and those.
    numbering: Vec<(usize, Vec<u64>)>,
    bytes: usize,
}

enum Local<'a, T> {
    View(TensorView<'a, T>),
    Panel(Panel<'a, T>),
    Renumbered(Rc<Renumbered<T>>),
    Owned(AnyTensor<T>),
}

impl<T: MessageScalar> Local<'_, T> {
    fn view(&self) -> TensorView<'_, T> {
        match self {
            Self::View(view) => view.view(),
            Self::Panel(panel) => panel.view(),
            Self::Renumbered(renumbered) => renumbered.tensor.view(),
            Self::Owned(tensor) => tensor.view(),
        }
    }
}

impl<T> Stage<'_, T> {
    fn coords_of(&self, label: usize) -> Option<&[u64]> {
        self.numbering.iter().find(|own| own.0 == label).map(|own| &own.1[..])
    }

    /// Counts `bytes` more against the room.
    fn take(&mut self, bytes: usize, traffic: &mut Traffic) -> Result<()> {
        let refusal = || {
            error!(
                MemoryLimit,
                "a rank needs {bytes} bytes for what its entries meet, but the memory limit leaves {}",
                traffic.room
            )
        };
        traffic.room = traffic.room.checked_sub(bytes).ok_or_else(refusal)?;
        self.bytes += bytes;
        Ok(())
    }
}

impl<T: MessageScalar> Anchored<'_, T> {
    pub fn run(&self, runner: &mut Runner<'_>) -> Result<Held<'static, T>> {
        let (cluster, shape) = (runner.cluster, runner.shape_of(self.out));
        let mut tally = Tally { entries: self.anchor().view().nnz(), ..Tally::new() };
        let routed = self.routed(runner, &mut tally.traffic)?;
        let (mut sum, mut rows) = (SparseTensor::zeros(&shape), None);
        let is_summed_by_rows = self.is_dense && !self.keeps_rows(runner);
        if is_summed_by_rows {
            let own =
                with_rows(&shape, pieces::share(shape[0], cluster.size(), cluster.rank()).len());
            rows = Some(DistributedDense::from_local(
                cluster,
                shape[0],
                cluster.together(|| Ok(DenseTensor::zeros(own)?))?,
            ));
        }
        let mut number = 0;
        while number < tally.stages {
            let own_rows = rows
                .as_ref()
                .map_or(0, |rows: &DistributedDense<T>| size_of_val(rows.local.as_slice()));
            let beside = routed.iter().flatten().map(Panel::bytes).sum::<usize>()
                + bytes_of(&sum)
                + own_rows;
            // The other half is for the product.
            tally.traffic.room =
                if runner.is_limited() { runner.room(beside) / 2 } else { usize::MAX };
            let mut stage =
                match self.stage(runner, &routed, [number, tally.stages], &mut tally.traffic) {
                    Err(error)
                        if error.kind() == ErrorKind::MemoryLimit
                            && self.anchor().side().is_some()
                            && tally.stages < tuning::MOST_STAGES =>
                    {
                        (number, tally.stages) = (2 * number, 2 * tally.stages);
                        continue;
                    }
                    stage => stage?,
                };
            let factors = std::mem::take(&mut stage.factors);
            let product = cluster.together(|| self.multiply(runner, factors, &stage, beside))?;
            match (&mut rows, product) {
                (Some(rows), AnyTensor::Dense(product)) => {
                    let listed = stage
                        .coords_of(self.out[0])
                        .map_or_else(|| Cow::Owned((0..shape[0] as u64).collect()), Cow::Borrowed);
                    rows.add(&listed, product.into_vec(), &mut tally.traffic)?;
                }
                (None, AnyTensor::Dense(product)) => {
                    rows = Some(DistributedDense::from_local(cluster, shape[0], product))
                }
                (_, product) => {
                    cluster.together(|| runner.add(&mut sum, product.into_sparse()?))?
                }
            }
            number += 1;
        }
        let Some(rows) = rows else {
            return Ok(Held::Sparse(Cow::Owned(runner.finish(
                sum,
                self.plan.placement.clone(),
                tally,
            )?)));
        };
        tally.entries += rows.local.nnz();
        runner.record(&tally);
        Ok(Held::Dense(Cow::Owned(rows)))
    }

    fn anchor(&self) -> &Node<'_, T> {
        &self.inputs[self.plan.anchor]
    }

    /// Whether a rank's dense product is just its own rows of the result.
    fn keeps_rows(&self, runner: &Runner<'_>) -> bool {
        runner.cluster.size() == 1 || self.shares_rows(self.out)
    }

    /// Whether a dense tensor with these labels has its rows where the anchor has.
    fn shares_rows(&self, labels: &[usize]) -> bool {
        self.anchor().dense().is_some() && labels[0] == self.anchor().labels[0]
    }

    /// The sparse operands whose moves do not depend on the anchor's entries, and so serve all stages.
    fn routed(
        &self,
        runner: &Runner<'_>,
        traffic: &mut Traffic,
    ) -> Result<Vec<Option<Panel<'_, T>>>> {
        let mut panels: Vec<Option<Panel<'_, T>>> = Vec::new();
        for (node, own) in self.inputs.iter().zip(&self.plan.moves) {
            traffic.room = runner.room(panels.iter().flatten().map(Panel::bytes).sum());
            let side = node.side().filter(|_| matches!(own, Move::Along(_)));
            let moved = side.map(|side| {
                let (local, mut kept) = (&side.tensor.local, runner.kept(side.tensor));
                own.run(runner.cluster, (local, kept.as_deref_mut()), local, traffic)
            });
            panels.push(moved.transpose()?);
        }
        Ok(panels)
    }

    /// The anchor's axes along which a distributed dense operand or result has its rows.
    fn row_axes(&self, runner: &Runner<'_>) -> Vec<usize> {
        let dense =
            self.inputs.iter().filter(|node| node.dense().is_some()).map(|node| node.labels[0]);
        let rows: Vec<_> = dense
            .chain(self.is_dense.then(|| self.out[0]))
            .filter(|_| runner.cluster.size() > 1)
            .collect();
        self.anchor()
            .side()
            .map_or(Vec::new(), |side| side.axes_where(|label| rows.contains(label)))
    }

    /// Gathers the factors for one of so many stages.
    fn stage<'s>(
        &'s self,
        runner: &Runner<'_>,
        routed: &'s [Option<Panel<'_, T>>],
        [number, stages]: [usize; 2],
        traffic: &mut Traffic,
    ) -> Result<Stage<'s, T>> {
        let (cluster, anchor) = (runner.cluster, self.anchor());
        let mut stage = Stage { factors: Vec::new(), numbering: Vec::new(), bytes: 0 };
        let part = cluster.together(|| {
            let Some(side) = anchor.side() else { return Ok(None) };
            let local = &side.tensor.local;
            if stages == 1 {
                return Ok(Some(Panel::Unmoved(local)));
            }
            let cut =
                |number: usize| (local.nnz() as u128 * number as u128 / stages as u128) as usize;
            stage.take(bytes_of(local) / stages, traffic)?;
            let run = cut(number)..cut(number + 1);
            Ok(Some(Panel::New(Rc::new(pieces::joined(
                local.shape(),
                &[(local, std::slice::from_ref(&run))],
            )?))))
        })?;
        let mut own = Some(
            cluster.together(|| self.numbered_anchor(runner, part.clone(), &mut stage, traffic))?,
        );

        if self.is_dense && !self.keeps_rows(runner) {
            // The rows of the product that go to other ranks arrive there before they are added.
            let rows =
                stage.coords_of(self.out[0]).map_or(runner.extents[self.out[0]], <[u64]>::len);
            let bytes = rows as f64 * size_of::<T>() as f64 * runner.cells(&self.out[1..]);
            cluster.together(|| stage.take(bytes as usize, traffic))?;
        }
        for (input, node) in self.inputs.iter().enumerate() {
            // With the number of its first axes that are numbered already.
            let (mut factor, numbered) = match (&node.held, &routed[input], &part) {
                _ if input == self.plan.anchor => (
                    own.take().expect("there is one anchor"),
                    if part.is_some() { usize::MAX } else { 1 },
                ),
                (Held::Dense(dense), ..) => {
                    self.rows_of(runner, (dense, &node.labels), &mut stage, traffic)?
                }
                (_, Some(panel), _) => (Local::View(panel.view()), 0),
                (Held::Sparse(tensor), None, Some(part)) => {
                    let mut kept = runner.kept(tensor);
                    let panel = self.plan.moves[input].run(
                        cluster,
                        (&tensor.local, kept.as_deref_mut()),
                        part,
                        traffic,
                    )?;
                    cluster.together(|| stage.take(panel.bytes(), traffic))?;
                    (Local::Panel(panel), 0)
                }
                _ => (Local::View(node.view()), 0),
            };
            for (axis, &label) in node.labels.iter().enumerate().skip(numbered) {
                let Some(coords) = stage.coords_of(label) else { continue };
                let coords: Vec<_> = coords.iter().map(|&coord| coord as usize).collect();
                factor = cluster.together(|| {
                    let selected = pieces::select(&factor.view(), axis, &coords)?;
                    stage.take(bytes_of(&selected), traffic).map(|()| Local::Owned(selected))
                })?;
            }
            stage.factors.push(factor);
        }
        Ok(stage)
    }

    /// Sets the stage's numbering, and returns the anchor in it.
    fn numbered_anchor<'s>(
        &'s self,
        runner: &Runner<'_>,
        part: Option<Panel<'s, T>>,
        stage: &mut Stage<'s, T>,
        traffic: &mut Traffic,
    ) -> Result<Local<'s, T>> {
        let (anchor, axes) = (self.anchor(), self.row_axes(runner));
        let (Some(part), Some(side)) = (part, anchor.side()) else {
            let own =
                anchor.dense().filter(|_| runner.cluster.size() > 1).map(DistributedDense::rows);
            stage
                .numbering
                .extend(own.map(|rows| (anchor.labels[0], rows.map(|row| row as u64).collect())));
            return Ok(Local::View(anchor.view()));
        };
        if axes.is_empty() {
            return Ok(Local::Panel(part));
        }
        stage.take(bytes_of(&*part), traffic)?;
        let renumbered = match runner.kept(side.tensor) {
            Some(mut kept) => kept.renumbered(&part, &axes)?,
            None => Rc::new(Renumbered::new(&part, &axes)?),
        };
        stage.numbering.extend(
            axes.iter().map(|&axis| anchor.labels[axis]).zip(renumbered.coords.iter().cloned()),
        );
        let listed: usize =
            renumbered.coords.iter().map(|coords| 2 * size_of_val(&coords[..])).sum();
        stage.take(listed, traffic)?;
        Ok(Local::Renumbered(renumbered))
    }

    /// The rows of a dense operand that the stage needs, and 1 if they are numbered as it has them.
    fn rows_of<'s>(
        &self,
        runner: &Runner<'_>,
        (dense, labels): (&'s DistributedDense<T>, &[usize]),
        stage: &mut Stage<'_, T>,
        traffic: &mut Traffic,
    ) -> Result<(Local<'s, T>, usize)> {
        if runner.cluster.size() == 1 || self.shares_rows(labels) {
            return Ok((Local::View(dense.local.view()), 1));
        }
        let count = stage.coords_of(labels[0]).map_or(dense.shape()[0], <[u64]>::len);
        runner.cluster.together(|| {
            stage.take(count.saturating_mul(dense.width()).saturating_mul(size_of::<T>()), traffic)
        })?;
        let rows = match stage.coords_of(labels[0]) {
            Some(rows) => dense.fetch(rows, traffic)?,
            None => dense.whole(traffic)?,
        };
        Ok((Local::Owned(rows.into()), 1))
    }

    /// The product has its coordinates back, but for the rows of a dense one.
    fn multiply(
        &self,
        runner: &Runner<'_>,
        factors: Vec<Local<'_, T>>,
        stage: &Stage<'_, T>,
        beside: usize,
    ) -> Result<AnyTensor<T>> {
        let labeled: Vec<_> = factors
            .iter()
            .zip(self.inputs)
            .map(|(own, node)| (own.view(), &node.labels[..]))
            .collect();
        let product =
            runner.multiply(&labeled, (self.out, Some(self.is_dense)), beside + stage.bytes)?;
        let numbered = self.out.iter().enumerate().skip(self.is_dense.into());
        let numbered: Vec<_> =
            numbered.filter_map(|(axis, &label)| Some((axis, stage.coords_of(label)?))).collect();
        if numbered.is_empty() {
            return Ok(product);
        }
        let mut shape = product.shape().to_vec();
        numbered.iter().for_each(|&(axis, _)| shape[axis] = runner.extents[self.out[axis]]);
        let product = restored(product.into_sparse()?, &shape, &numbered)?;
        Ok(if self.is_dense { product.to_dense()?.into() } else { product.into() })
    }
}
