//! Parts of dense tensors, and operators that are applied to them in place.

use ftt::{AnyTensor, Cut, DenseTensor, DenseViewMut, Tensor};
use ftt_oracle::{Block, Plain, Sample, all_cells, einsum};
use rand::prelude::*;

use crate::call::on_threads;
use crate::draw::{any_size, weighted};
use crate::operand::cells;
use crate::scalars::Tested;
use crate::thresholds;

/// A dense tensor as a part of a larger one, with gaps, steps and its axes in another order.
pub struct Frame<T> {
    whole: DenseTensor<T>,
    pub cuts: Vec<Cut>,
    pub axes: Vec<usize>,
    shape: Vec<usize>,
    /// For each axis of the whole: the part's axis, the first coordinate and the step.
    lines: Vec<(Option<usize>, usize, isize)>,
}

impl<T: Tested> Frame<T> {
    pub fn around(tensor: &AnyTensor<T>, rng: &mut StdRng) -> Option<Self> {
        let AnyTensor::Dense(tensor) = tensor else { return None };
        let mut order: Vec<_> =
            (0..tensor.rank()).map(Some).chain(rng.random_bool(0.2).then_some(None)).collect();
        if rng.random() {
            order.shuffle(rng);
        }
        let (mut cuts, mut lines, mut extents, has_gaps) =
            (Vec::new(), Vec::new(), Vec::new(), rng.random_bool(0.8));
        for &axis in &order {
            let step: isize =
                if has_gaps { weighted(&[(1, 6), (2, 1), (-1, 1), (-3, 1)], rng) } else { 1 };
            let [before, after] = [(); 2].map(|()| usize::from(has_gaps && rng.random_bool(0.3)));
            let extent = axis.map_or(1, |axis| tensor.shape()[axis]);
            let span = (extent * step.unsigned_abs()).saturating_sub(step.unsigned_abs() - 1);
            cuts.push(axis.map_or(before.into(), |_| Cut::stepped(before..before + span, step)));
            lines.push((
                axis,
                if step > 0 { before } else { (before + span).saturating_sub(1) },
                step,
            ));
            extents.push(before + span + after);
        }
        (cells(&extents) < 1e6).then_some(())?;
        let kept: Vec<_> = order.into_iter().flatten().collect();
        let axes =
            (0..kept.len()).map(|axis| kept.iter().position(|&own| own == axis).unwrap()).collect();
        let whole = DenseTensor::from_fn(extents, |_| T::garbage()).unwrap();
        let mut frame = Self { whole, cuts, axes, shape: tensor.shape().into(), lines };
        for at in all_cells(tensor.shape()) {
            let place = frame.place(&at);
            frame.whole[place] = tensor[at].clone();
        }
        Some(frame)
    }

    fn place(&self, at: &[usize]) -> Vec<usize> {
        let coord = |&(axis, first, step): &(Option<usize>, usize, isize)| {
            first.strict_add_signed(axis.map_or(0, |axis| at[axis] as isize * step))
        };
        self.lines.iter().map(coord).collect()
    }

    pub fn part(&mut self) -> DenseViewMut<'_, T> {
        self.whole.part_mut(&self.cuts).unwrap().permute(&self.axes).unwrap()
    }

    /// Asserts that a view reads it too, and that nothing around it has changed.
    pub fn into_part(mut self, context: &str) -> AnyTensor<T> {
        let viewed =
            self.whole.part(&self.cuts).unwrap().permute(&self.axes).unwrap().to_dense().unwrap();
        let part = DenseTensor::from_fn(self.shape.clone(), |at| {
            let place = self.place(at);
            std::mem::replace(&mut self.whole[place], T::garbage())
        });
        let part = part.unwrap();
        assert!(self.whole.as_slice().iter().all(|cell| *cell == T::garbage()), "{context}");
        assert_eq!(
            format!("{:?}", viewed.as_slice()),
            format!("{:?}", part.as_slice()),
            "{context}"
        );
        part.into()
    }
}

pub fn check(seed: u64, rng: &mut StdRng) {
    thresholds::set(seed, &[]);
    let rank = rng.random_range(1..=6);
    let longest = 2000f64.powf(1.0 / rank.max(3) as f64) as usize;
    let shape: Vec<_> =
        (0..rank).map(|_| weighted(&[(2, 8), (any_size(0, longest, rng), 8)], rng)).collect();
    let count = rng.random_range(0..=2);
    let mut axes = (0..rank).sample(rng, count);
    axes.shuffle(rng);
    let mut filled = |shape: Vec<usize>| Plain {
        entries: all_cells(&shape).map(|at| (at, Block::exact(rng))).collect(),
        shape,
    };
    let (state, operator) = (
        filled(shape.clone()),
        filled(axes.iter().chain(&axes).map(|&axis| shape[axis]).collect()),
    );

    let letter = |axis: usize, first: u8| char::from(first + axis as u8);
    let word =
        |axes: &[usize], first| String::from_iter(axes.iter().map(|&axis| letter(axis, first)));
    let output = String::from_iter(
        (0..rank).map(|axis| letter(axis, if axes.contains(&axis) { b'A' } else { b'a' })),
    );
    let spec = format!(
        "{}{},{}->{output}",
        word(&axes, b'A'),
        word(&axes, b'a'),
        word(&Vec::from_iter(0..rank), b'a')
    );
    let wanted = einsum(&spec, &[operator.clone(), state.clone()]);

    let (context, operator) =
        (&format!("seed {seed}: {spec}, {shape:?}"), operator.stored(rng.random()));
    let mut frame = Frame::around(&state.stored(true), rng).unwrap();
    on_threads(rng.random_range(0..4), || frame.part().apply(&operator, &axes)).unwrap();
    wanted.assert_equals(&frame.into_part(context), context);
}
