//! Running one step: the exchange, the local product, and the sum of the ranks' products.

use ftt::{AnyTensor, Order, Scalar, SparseTensor, Tensor, TensorView, storage, try_einsum};

use super::Einsum;
use super::choice::{Choice, Sizes, choose};
use super::side::Side;
use super::survey::survey;
use crate::error::error;
use crate::placement::{Ranks, hash};
use crate::rounds::{arrival_bytes, message_bytes, shuffle};
use crate::{Cluster, DistributedTensor, Exchange, MessageScalar, Result, Step, tuning};

/// A tensor on this rank, with its labels.
pub type Factor<'a, T> = (TensorView<'a, T>, &'a [usize]);

/// About the memory that a tensor takes.
pub fn bytes_of<X: Tensor>(tensor: &X) -> usize {
    // Four bytes for each entry, and the wider keys in tables beside them.
    let key = message_bytes::<()>(&tensor.shape());
    tensor.nnz() * (size_of::<X::Scalar>() + 4 + if key > 8 { key } else { 0 })
}

pub struct Runner<'a> {
    cluster: &'a Cluster,
    extents: &'a [usize],
    einsum: &'a Einsum,
    /// Within a step.
    order: Order,
    /// The bytes of the intermediate results on this rank.
    pub held: usize,
    pub steps: Vec<Step>,
}

/// What one rank has done in a step.
#[derive(Default)]
struct Tally {
    sent: usize,
    entries: usize,
}

impl<'a> Runner<'a> {
    pub fn new(
        cluster: &'a Cluster,
        extents: &'a [usize],
        einsum: &'a Einsum,
        order: Order,
    ) -> Self {
        Self { cluster, extents, einsum, order, held: 0, steps: Vec::new() }
    }

    /// What the memory limit leaves beside `more` bytes.
    fn room(&self, more: usize) -> usize {
        self.einsum.memory_limit.saturating_sub(self.held + more)
    }

    fn local(
        &self,
        factors: &[Factor<'_, impl Scalar>],
        out: &[usize],
        beside: usize,
    ) -> Result<ftt::Einsum> {
        let einsum = ftt::Einsum::from_labels(factors.iter().map(|factor| factor.1), out)?
            .order(self.order.clone());
        Ok(if self.einsum.memory_limit == usize::MAX {
            einsum
        } else {
            einsum.memory_limit(self.room(beside))
        })
    }

    fn multiply<T: Scalar>(
        &self,
        factors: &[Factor<'_, T>],
        out: &[usize],
        beside: usize,
    ) -> Result<SparseTensor<T>> {
        let views: Vec<_> = factors.iter().map(|factor| factor.0.clone()).collect();
        Ok(self.local(factors, out, beside)?.output(storage::Sparse).run(&views)?.into_sparse()?)
    }

    /// A step with no distributed operand.
    pub fn replicated<T: Scalar>(
        &self,
        factors: &[Factor<'_, T>],
        out: &[usize],
    ) -> Result<AnyTensor<T>> {
        let views: Vec<_> = factors.iter().map(|factor| factor.0.clone()).collect();
        self.cluster.together(|| Ok(self.local(factors, out, 0)?.run(&views)?))
    }

    /// A step in which only `side`, which is among the `factors`, is distributed.
    pub fn in_place<T: MessageScalar>(
        &mut self,
        side: Side<'_, T>,
        factors: &[Factor<'_, T>],
        out: &[usize],
    ) -> Result<DistributedTensor<T>> {
        let product = self.cluster.together(|| self.multiply(factors, out, 0))?;
        let tally = Tally { sent: 0, entries: side.tensor.local.nnz() };
        self.finish(product, side.places(&side.tensor.split, out), tally, None)
    }

    /// A step on two operands, each of whose labels stands once, and is shared or in `out`.
    pub fn pair<T: MessageScalar>(
        &mut self,
        sides: [Side<'_, T>; 2],
        out: &[usize],
    ) -> Result<DistributedTensor<T>> {
        if self.cluster.size() == 1 {
            return self.in_place(
                sides[0],
                &sides.map(|side| (side.tensor.local.view(), side.labels)),
                out,
            );
        }
        let shape: Vec<_> = out.iter().map(|&label| self.extents[label]).collect();
        let sizes = Sizes {
            entry_bytes: [sides[0].tensor.shape(), sides[1].tensor.shape(), &shape]
                .map(message_bytes::<T>),
            result_cells: shape.iter().map(|&extent| extent as f64).product(),
            is_split_by_kept: sides.map(|side| side.places(&side.tensor.split, out).is_some()),
        };
        let surveys = survey(self.cluster, sides, out)?;
        let choice = choose(self.cluster, &surveys, &sizes, self.einsum.exchange);
        let stages =
            if surveys[0].keys.shared.is_empty() { 1 } else { self.stages(sides, &choice, &sizes) };

        let (mut sum, mut tally) = (SparseTensor::zeros(&shape), Tally::default());
        for stage in 0..stages {
            let route = |side: usize, coords: &[usize]| {
                // The high bits of the hash place a key, and the lowest is its sign.
                let own_stage =
                    || (hash(coords, &surveys[side].keys.shared) as u32 >> 1) as usize % stages;
                if stages == 1 || own_stage() == stage {
                    choice.route(side, coords)
                } else {
                    Ranks::NONE
                }
            };
            let term = self.stage(sides, &choice, &route, out, bytes_of(&sum), &mut tally)?;
            self.cluster.together(|| self.add(&mut sum, term))?;
        }
        let mut split = Vec::new();
        for (number, side) in sides.into_iter().enumerate() {
            let axes = if choice.stays(number) { &side.tensor.split } else { choice.split(number) };
            split.extend(side.places(axes, out).unwrap_or_default());
            tally.entries += if choice.stays(number) { side.tensor.local.nnz() } else { 0 };
        }
        self.finish(
            sum,
            (!choice.needs_sum).then_some(split),
            tally,
            Some((choice.exchange, stages, choice.bytes)),
        )
    }

    /// Sends the entries of the operands that do not stay along `route`, and multiplies what arrives.
    fn stage<T: MessageScalar>(
        &self,
        sides: [Side<'_, T>; 2],
        choice: &Choice<'_>,
        route: &dyn Fn(usize, &[usize]) -> Ranks,
        out: &[usize],
        mut beside: usize,
        tally: &mut Tally,
    ) -> Result<SparseTensor<T>> {
        let mut panels = [None, None];
        for side in (0..2).filter(|&side| !choice.stays(side)) {
            let (local, room) = (&sides[side].tensor.local, self.room(beside));
            let panel =
                shuffle(self.cluster, local, &|coords| route(side, coords), room, &mut tally.sent)?;
            (beside, tally.entries) = (beside + bytes_of(&panel), tally.entries + panel.nnz());
            panels[side] = Some(panel);
        }
        let factors = [0, 1].map(|side| {
            (panels[side].as_ref().unwrap_or(&sides[side].tensor.local).view(), sides[side].labels)
        });
        self.cluster.together(|| self.multiply(&factors, out, beside))
    }

    /// Enough stages that a rank holds no more of the operands than of what it holds anyway.
    fn stages<T>(&self, sides: [Side<'_, T>; 2], choice: &Choice<'_>, sizes: &Sizes) -> usize {
        let entries = (sides[0].tensor.nnz() + sides[1].tensor.nnz()) as f64;
        let anyway = tuning::PANEL_SHARES * entries + choice.products.min(sizes.result_cells);
        let bytes: f64 = (0..2)
            .map(|n| choice.copies[n] * arrival_bytes::<T>(sides[n].tensor.shape()) as f64)
            .sum();
        let room =
            tuning::PANEL_ROOM * self.einsum.memory_limit as f64 * self.cluster.size() as f64;
        let stages = ((choice.copies[0] + choice.copies[1]) / anyway).max(bytes / room);
        (stages.ceil() as usize).clamp(1, tuning::MOST_STAGES)
    }

    fn add<T: Scalar>(&self, sum: &mut SparseTensor<T>, term: SparseTensor<T>) -> Result<()> {
        let needed = 2 * (bytes_of(sum) + bytes_of(&term));
        if sum.nnz() == 0 {
            *sum = term;
        } else if needed > self.room(0) {
            return Err(error!(
                MemoryLimit,
                "summing the stages takes {needed} bytes, but the memory limit leaves {}",
                self.room(0)
            ));
        } else {
            try_einsum!("...->...", term, add_to = sum)?;
        }
        Ok(())
    }

    /// Products that agree on the axes `split` are on one rank. Without such axes they are summed.
    fn finish<T: MessageScalar>(
        &mut self,
        product: SparseTensor<T>,
        split: Option<Vec<usize>>,
        mut tally: Tally,
        chosen: Option<(Exchange, usize, f64)>,
    ) -> Result<DistributedTensor<T>> {
        let cluster = self.cluster;
        let (balance, room) = (
            cluster.balance((tally.entries + product.nnz()) as i64),
            self.room(bytes_of(&product)),
        );
        let result = match split {
            Some(split) => DistributedTensor::from_disjoint(cluster, product, split),
            None => DistributedTensor::from_terms(cluster, product, room, &mut tally.sent)?,
        };
        self.steps.push(Step {
            exchange: chosen.map(|chosen| chosen.0),
            stages: chosen.map_or(1, |chosen| chosen.1),
            bytes: cluster.total(tally.sent),
            predicted_bytes: chosen.map(|chosen| chosen.2),
            balance,
        });
        Ok(result)
    }
}
