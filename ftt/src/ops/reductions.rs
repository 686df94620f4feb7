//! The methods that work along axes by something other than the sum.

use num_traits::Float;

use super::folds::{Extreme, Reduce, WithFirstRun};
use super::products::{other_axes, sum_axes};
use crate::base::axes::{PerAxis, has, labels_where, picked, places_of, volume};
use crate::base::memory;
use crate::contract::destination::sealed::Sealed as _;
use crate::contract::entrywise::{Own, divide_each, update};
use crate::error::error;
use crate::kernel::entrywise::fold::{fold_cells, fold_entries};
use crate::kernel::entrywise::greatest::greatest;
use crate::kernel::entrywise::partner::Partner;
use crate::kernel::unary::convert::{from_places, into_cells, row_major};
use crate::kernel::unary::regroup::{Columns, permute, regroup};
use crate::kernel::unary::select::{subset, without_zeros};
use crate::kernel::{Operand, Values};
use crate::storage::sealed::Sealed;
use crate::storage::{self, Kind};
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, Result, Scalar, SparseTensor, Tensor, TensorView,
    tuning,
};

macro_rules! reductions {
    ($($tensor:ident => $result:ident $storage:ident),*) => {$(
        /// Along axes. A *line* is the cells that differ only in those axes; a reduction gives a value for each line,
        /// and the axes leave the shape.
        ///
        /// They fail if the axes are not distinct axes of this tensor, or the result cannot be allocated.
        impl<T: Scalar> $tensor<T> {
            /// The [entries](Tensor::entries) of each line reduced by `combine`, which must be associative and
            /// commutative. Unstored zeros take no part, and a line with no entries gives zero.
            pub fn reduce_axes(&self, axes: impl AsRef<[usize]>, combine: impl Fn(T, T) -> T + Sync) -> Result<$result<T>> {
                reduce(&self.view(), axes.as_ref(), combine, Unstored::Skipped).map(storage::$storage::unwrap)
            }

            /// The greatest value of each line, unstored zeros included; NaN if there is one. It also fails for
            /// an axis of extent 0.
            pub fn max_axes(&self, axes: impl AsRef<[usize]>) -> Result<$result<T>>
            where
                T: PartialOrd,
            {
                reduce(&self.view(), axes.as_ref(), Extreme::<true>::of, Unstored::Counted).map(storage::$storage::unwrap)
            }

            /// As [`max_axes`](Self::max_axes), for the least.
            pub fn min_axes(&self, axes: impl AsRef<[usize]>) -> Result<$result<T>>
            where
                T: PartialOrd,
            {
                reduce(&self.view(), axes.as_ref(), Extreme::<false>::of, Unstored::Counted).map(storage::$storage::unwrap)
            }

            /// The first coordinate along `axis` at which each line has what [`max_axes`](Self::max_axes) gives.
            /// A sparse result stores no zero, so its entries leave out the lines whose coordinate is 0, and so does a file of it. `get` and `to_dense` have them.
            pub fn argmax(&self, axis: usize) -> Result<$result<usize>>
            where
                T: PartialOrd,
            {
                place_of_extreme::<T, true>(&self.view(), axis).map(storage::$storage::unwrap)
            }

            /// As [`argmax`](Self::argmax), for the least.
            pub fn argmin(&self, axis: usize) -> Result<$result<usize>>
            where
                T: PartialOrd,
            {
                place_of_extreme::<T, false>(&self.view(), axis).map(storage::$storage::unwrap)
            }

            /// The `count` greatest entries of each line along `axis`, at their places. Of equal ones the first are
            /// taken, and NaN is the greatest. A zero among them is not stored.
            pub fn top_k(&self, axis: usize, count: usize) -> Result<SparseTensor<T>>
            where
                T: PartialOrd,
            {
                top_k(&self.view(), axis, count)
            }

            /// The exponential of each entry, divided by their sum over its line along `axis`. Unstored zeros take no
            /// part, and stay zero.
            pub fn softmax(&self, axis: usize) -> Result<Self>
            where
                T: Float,
            {
                softmax(&self.view(), axis).map(<Self as Tensor>::Storage::unwrap)
            }
        }
    )*};
}
reductions!(
    DenseTensor => DenseTensor Dense,
    SparseTensor => SparseTensor Sparse,
    BlockSparseTensor => SparseTensor Sparse,
    AnyTensor => AnyTensor Any
);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Unstored {
    Skipped,
    Counted,
}

fn check_not_empty(shape: &[usize], axes: &[usize]) -> Result<()> {
    match axes.iter().find(|&&axis| shape[axis] == 0) {
        Some(axis) => Err(error!(
            Shape,
            "axis {axis} has extent 0, so there is no greatest or least value along it"
        )),
        None => Ok(()),
    }
}

fn reduce<T: Scalar>(
    tensor: &TensorView<'_, T>,
    axes: &[usize],
    combine: impl Fn(T, T) -> T + Sync,
    unstored: Unstored,
) -> Result<AnyTensor<T>> {
    let (shape, fold) = (tensor.shape(), Reduce(combine));
    let kept = other_axes(shape, axes)?;
    if unstored == Unstored::Counted {
        check_not_empty(shape, axes)?;
    }
    let mut folded = labels_where(&(0..shape.len()).collect::<PerAxis>(), &|axis| has(axes, axis));
    let dense = match tensor.contents()?.into_operand()? {
        Operand::Dense(dense) if dense.len() == 0 => {
            return DenseTensor::zeros(picked(shape, &kept)).map(Into::into);
        }
        Operand::Dense(dense) => row_major(dense)?,
        Operand::Sparse(sparse) => {
            let len = volume(&picked(shape, &folded));
            let finish = |state, count| match unstored == Unstored::Counted && Some(count) != len {
                true => fold.0(state, T::zero()),
                false => state,
            };
            return SparseTensor::from_kernel(fold_entries(
                sparse,
                [&kept, &folded],
                &fold,
                &finish,
            )?)
            .map(Into::into);
        }
    };
    // A pass for each group of neighbouring axes, from the last.
    let mut cells = Values::Borrowed(dense.as_row_major().expect("just made so"));
    while let Some(last) = folded.as_vector().pop() {
        let mut first = last;
        while folded.last().is_some_and(|&axis| axis + 1 == first) {
            first = folded.as_vector().pop().expect("just seen");
        }
        let inner = kept.iter().filter(|&&axis| axis > last).map(|&axis| shape[axis]).product();
        cells = Values::Owned(fold_cells(
            &cells,
            [shape[first..=last].iter().product(), inner],
            &fold,
        )?);
    }
    Ok(DenseTensor::from_parts(&picked(shape, &kept), cells.into_vec()?).into())
}

fn place_of_extreme<T: Scalar + PartialOrd, const IS_MAX: bool>(
    tensor: &TensorView<'_, T>,
    axis: usize,
) -> Result<AnyTensor<usize>> {
    let (shape, fold) = (tensor.shape(), Extreme::<IS_MAX>);
    let kept = other_axes(shape, &[axis])?;
    check_not_empty(shape, &[axis])?;
    match tensor.contents()?.into_operand()? {
        Operand::Dense(dense) if dense.len() == 0 => {
            DenseTensor::zeros(picked(shape, &kept)).map(Into::into)
        }
        Operand::Dense(dense) => {
            let (dense, inner) = (row_major(dense)?, shape[axis + 1..].iter().product());
            let states = fold_cells(
                dense.as_row_major().expect("just made so"),
                [shape[axis], inner],
                &fold,
            )?;
            let places = memory::collect(states.into_iter().map(|(_, place)| place))?;
            Ok(DenseTensor::from_parts(&picked(shape, &kept), places).into())
        }
        Operand::Sparse(sparse) => {
            let finish = |state, _| Extreme::<IS_MAX>::place_among_zeros(state, shape[axis]);
            SparseTensor::from_kernel(fold_entries(
                sparse,
                [&kept, &[axis]],
                &WithFirstRun(fold),
                &finish,
            )?)
            .map(Into::into)
        }
    }
}

fn top_k<T: Scalar + PartialOrd>(
    tensor: &TensorView<'_, T>,
    axis: usize,
    count: usize,
) -> Result<SparseTensor<T>> {
    let mut order = other_axes(tensor.shape(), &[axis])?;
    order.push(axis);
    let chosen = match tensor.contents()?.into_operand()? {
        source if source.len() == 0 => return Ok(SparseTensor::zeros(tensor.shape())),
        Operand::Dense(dense) => {
            let (shape, len) = (picked(tensor.shape(), &order), tensor.shape()[axis]);
            let dense = dense.permuted(&order);
            let cells = match dense.as_row_major() {
                Some(cells) => Values::Borrowed(cells),
                None => Values::Owned(into_cells(dense.borrowed())?),
            };
            let mut places = greatest(&cells, (cells.len() / len, &|line| line * len), count)?;
            places.retain(|&place| !cells[place].is_zero());
            let values = memory::collect(places.iter().map(|&place| cells[place].clone()))?;
            from_places(
                &shape,
                memory::collect(places.iter().map(|&place| place as u64))?,
                Values::Owned(values),
            )?
        }
        Operand::Sparse(sparse) => {
            let lines = regroup(sparse, &order, order.len() - 1, Columns::Sorted)?;
            let offsets = &lines.pattern.offsets;
            let positions =
                greatest(&lines.values, (offsets.len() - 1, &|line| offsets.at(line)), count)?;
            without_zeros(subset(&lines, &positions)?)?
        }
    };
    SparseTensor::from_kernel(permute(
        chosen,
        &places_of(&order, &(0..order.len()).collect::<PerAxis>()),
    )?)
}

fn softmax<T: Scalar + Float>(tensor: &TensorView<'_, T>, axis: usize) -> Result<AnyTensor<T>> {
    let kept = other_axes(tensor.shape(), &[axis])?;
    let greatest = reduce(tensor, &[axis], Extreme::<true>::of, Unstored::Skipped)?;
    let (own, greatest) = (Own::of(tensor)?, greatest.view());
    let (places, values) = own.parts();
    let shifts = Partner::repeated(places, greatest.contents()?, &kept, values.len())?;
    let mut weights = own.joined(&shifts, |&value, &shift, _| (value - shift).exp())?;
    // Few lines are empty if the greatest values are many, and then cells spare an index.
    let storage = if greatest.density() > tuning::full_enough() { Kind::Dense } else { Kind::Any };
    let sums = sum_axes(weights.view(), &[axis], storage)?;
    update::<T>(&mut weights.place(), (&sums.view(), &kept), &divide_each)?;
    Ok(weights)
}
