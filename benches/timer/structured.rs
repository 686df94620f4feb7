//! Jobs on block-sparse and symmetric tensors. Their names are `STORAGE:STRING`, or `dmrg`.

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{AnyTensor, BlockSparseTensor, Einsum, SymmetricTensor, Symmetry, Tensor, einsum};

use crate::clock::Figures;
use crate::{Job, Outcome};

/// The effective Hamiltonian of two spins on their wave function. The operand has the size of each
/// sector of the bonds.
pub fn dmrg(job: &Job) -> Outcome<Figures> {
    let axis = |sectors: &[(i64, usize)]| {
        ChargedAxis::new(
            Direction::Out,
            sectors.iter().map(|&(charge, size)| (Charge::u1(charge), size)),
        )
    };
    let sizes = &job.operands[0].values;
    let bond = axis(
        &(1 - sizes.len() as i64..)
            .step_by(2)
            .zip(sizes.iter().map(|&size| size as usize))
            .collect::<Vec<_>>(),
    );
    let (spin, link) = (axis(&[(-1, 1), (1, 1)]), axis(&[(-2, 1), (0, 3), (2, 1)]));
    let filled = |axes: &[&ChargedAxis]| {
        let layout = BlockLayout::charged(axes.iter().copied().cloned(), Charge::u1(0))?;
        BlockSparseTensor::from_fn(layout, |at| {
            1.0 + ((1..).zip(at).map(|(n, coord)| n * coord).sum::<usize>() as f64).cos() / 2.0
        })
    };
    let left = filled(&[&bond.dual(), &link, &bond])?;
    let state = filled(&[&bond.dual(), &spin.dual(), &spin.dual(), &bond])?;
    let site = filled(&[&link.dual(), &link, &spin.dual(), &spin])?;
    let right = filled(&[&bond, &link.dual(), &bond.dual()])?;
    job.time(|| Ok(einsum!("xwa,asuc,wvts,vyru,zyc->xtrz", left, state, site, site, right)))
}

/// Holds the sparse operands as `storage`, or leaves them if `is_plain`. For blocks, a last operand
/// has their sizes.
pub fn contract(job: &Job, storage: &str, notation: &str, is_plain: bool) -> Outcome<Figures> {
    let mut operands = &job.operands[..];
    let sizes = operands.split_off_last().filter(|_| storage == "blocks");
    let sizes =
        sizes.map(|sizes| sizes.values.iter().map(|&size| size as usize).collect::<Vec<_>>());
    let operands = if sizes.is_some() { operands } else { &job.operands };
    let tensors = operands.iter().map(|operand| match (operand.to_tensor::<f64>()?, &sizes) {
        (tensor, _) if is_plain || operand.coords.is_none() => Ok(tensor),
        (tensor, Some(sizes)) => {
            BlockSparseTensor::from_tensor(BlockLayout::new(vec![sizes; tensor.rank()])?, &tensor)
                .map(Into::into)
        }
        (tensor, None) => {
            let symmetry = match tensor.rank() {
                3 => Symmetry::new().symmetric([1, 0, 2]).symmetric([0, 2, 1]),
                _ => Symmetry::new().symmetric([1, 0, 2, 3]).symmetric([2, 3, 0, 1]),
            };
            SymmetricTensor::from_tensor(symmetry, &tensor).map(Into::into)
        }
    });
    let tensors: Vec<AnyTensor<f64>> = tensors.collect::<ftt::Result<_>>()?;
    let (views, einsum): (Vec<_>, _) =
        (tensors.iter().map(Tensor::view).collect(), Einsum::new(notation)?);
    job.time(|| einsum.run(&views))
}
