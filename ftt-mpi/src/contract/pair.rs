//! A step on two sparse distributed operands, each of whose labels stands once, and is shared or in the result.

use ftt::__private::pieces::{self, Keyed};
use ftt::{SparseTensor, Tensor};

use super::choice::{Choice, choose};
use super::costs::Situation;
use super::runner::{Runner, Tally};
use super::side::Side;
use super::survey::survey;
use crate::moves::entries::{arrival_bytes, bytes_of};
use crate::moves::kept::{Move, Panel};
use crate::placement::mixed;
use crate::{DistributedTensor, MessageScalar, Result, tuning};

pub fn run<T: MessageScalar>(
    runner: &mut Runner<'_>,
    sides: [Side<'_, T>; 2],
    out: &[usize],
) -> Result<DistributedTensor<T>> {
    let cluster = runner.cluster;
    let step = &Situation {
        sides,
        surveys: survey(cluster, sides)?,
        kept: sides.map(|side| runner.kept(side.tensor).map_or(Vec::new(), |kept| kept.routes())),
        out,
        result_shape: runner.shape_of(out),
        result_cells: runner.cells(out),
        ranks: cluster.size(),
    };
    let choice = choose(step, runner.einsum.exchange);
    let (stages, exchange) =
        (stages(runner, step, &choice), Some((choice.exchange, choice.costs.bytes)));
    let (mut sum, mut tally) =
        (SparseTensor::zeros(&step.result_shape), Tally { stages, exchange, ..Tally::new() });
    for stage in 0..stages {
        let term = run_stage(runner, step, &choice.moves, (stage, bytes_of(&sum)), &mut tally)?;
        cluster.together(|| runner.add(&mut sum, term))?;
    }
    let staying = sides.iter().zip(&choice.moves).filter(|own| *own.1 == Move::Stay);
    tally.entries += staying.map(|(side, _)| side.tensor.local.nnz()).sum::<usize>();
    runner.finish(sum, choice.placement, tally)
}

/// Enough that a rank holds no more of the operands than of what it holds anyway.
fn stages<T>(runner: &Runner<'_>, step: &Situation<'_, T>, choice: &Choice) -> usize {
    let (copies, entries) =
        (choice.costs.copies, step.surveys[0].entries + step.surveys[1].entries);
    let anyway = tuning::PANEL_SHARES * entries + step.products().min(step.result_cells);
    let bytes: f64 =
        (0..2).map(|n| copies[n] * arrival_bytes::<T>(step.sides[n].tensor.shape()) as f64).sum();
    let room = tuning::PANEL_ROOM * runner.einsum.memory_limit as f64 * step.ranks as f64;
    let stages = ((copies[0] + copies[1]) / anyway).max(bytes / room);
    (stages.ceil() as usize)
        .clamp(1, if step.surveys[0].shared.is_empty() { 1 } else { tuning::MOST_STAGES })
}

/// Moves the entries whose shared keys fall in `stage`, and multiplies what arrives.
fn run_stage<T: MessageScalar>(
    runner: &Runner<'_>,
    step: &Situation<'_, T>,
    moves: &[Move; 2],
    (stage, mut beside): (usize, usize),
    tally: &mut Tally,
) -> Result<SparseTensor<T>> {
    let (cluster, sides, stages) = (runner.cluster, step.sides, tally.stages);
    let part = |side: usize| -> Result<_> {
        let local = &sides[side].tensor.local;
        if stages == 1 || moves[side] == Move::Stay {
            return Ok(None);
        }
        let is_due = |key: u64| mixed(key) % stages as u64 == stage as u64;
        let runs = Keyed::new(local, &step.surveys[side].shared)
            .divide(1, |_, key| 0..is_due(key).into())?;
        Ok(Some(pieces::joined(local.shape(), &[(local, &runs[0])])?))
    };
    let parts = cluster.together(|| Ok([part(0)?, part(1)?]))?;
    let own = [0, 1].map(|side| parts[side].as_ref().unwrap_or(&sides[side].tensor.local));
    beside += parts.iter().flatten().map(bytes_of).sum::<usize>();

    let mut panels = own.map(Panel::Unmoved);
    // A fetch is for the other operand's entries where they have arrived.
    for side in if matches!(moves[0], Move::Fetch(_)) { [1, 0] } else { [0, 1] } {
        let mut kept = runner.kept(sides[side].tensor).filter(|_| stages == 1);
        tally.traffic.room = runner.room(beside);
        panels[side] = moves[side].run(
            cluster,
            (own[side], kept.as_deref_mut()),
            &panels[1 - side],
            &mut tally.traffic,
        )?;
        beside += panels[side].bytes();
        tally.entries += if moves[side] == Move::Stay { 0 } else { panels[side].nnz() };
    }
    let factors = [0, 1].map(|side| (panels[side].view(), sides[side].labels));
    cluster.together(|| {
        Ok(runner.multiply(&factors, (step.out, Some(false)), beside)?.into_sparse()?)
    })
}
