//! Tensors whose values are computed one by one from those of one or two others. Each has the storage of the first.

use std::borrow::Cow;
use std::ops::Div;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::call::put_back;
use super::destination::refuse_symmetric;
use super::destination::sealed::Place;
use crate::base::axes::PerAxis;
use crate::base::choices::{Choice, note};
use crate::base::memory;
use crate::base::parallel::any_in_chunk;
use crate::error::error;
use crate::index::blocks::map::BlockMap;
use crate::index::pattern::natural_split;
use crate::index::well_order::known::Order;
use crate::kernel::blocks::operand::Blocks;
use crate::kernel::entrywise::partner::{Contents, Partner};
use crate::kernel::entrywise::places::Places;
use crate::kernel::entrywise::rewrite::{fill_all, new_entries, new_values};
use crate::kernel::entrywise::union;
use crate::kernel::unary::convert::row_major;
use crate::kernel::unary::revalue::Fill;
use crate::kernel::{Held, Operand, Sparse};
use crate::scalar::take;
use crate::{AnyTensor, BlockSparseTensor, DenseTensor, Result, Scalar, SparseTensor, TensorView};

/// A tensor's values in the order in which they lie.
pub struct Own<'a, T> {
    view: &'a TensorView<'a, T>,
    contents: Contents<'a, T>,
}

impl<'a, T: Scalar> Own<'a, T> {
    #[inline(never)]
    pub fn of(view: &'a TensorView<'a, T>) -> Result<Self> {
        let contents = match view.contents()? {
            Contents::Plain(Operand::Dense(dense)) => {
                Contents::Plain(Operand::Dense(row_major(dense)?))
            }
            other => other,
        };
        Ok(Self { view, contents })
    }

    pub fn parts(&self) -> (Places<'_>, &[T]) {
        self.contents.in_order().expect("made row-major")
    }

    /// The tensor with the values that `fill` gives.
    #[inline(never)]
    pub fn rewritten<V: Scalar>(&self, fill: &Fill<'_, V>) -> Result<AnyTensor<V>> {
        let (places, values) = self.parts();
        Ok(match (places, self.view.stored_blocks()) {
            (Places::Entries(layout), _) => {
                SparseTensor::from_kernel(new_entries(layout, fill)?)?.into()
            }
            (_, None) => {
                DenseTensor::from_parts(self.view.shape(), new_values(values.len(), fill)?).into()
            }
            (_, Some(blocks)) => {
                let mut result = blocks.with_values(new_values(values.len(), fill)?);
                if self.view.as_blocks().is_none() {
                    result.reverse_directions();
                }
                result.into()
            }
        })
    }

    pub fn mapped<V: Scalar>(&self, map: impl Fn(&T) -> V + Sync) -> Result<AnyTensor<V>> {
        let values = self.parts().1;
        self.rewritten(&|own, slots| {
            slots.iter_mut().zip(&values[own]).for_each(|(slot, value)| *slot = map(value));
            Ok(())
        })
    }

    pub fn indexed<V: Scalar>(
        &self,
        map: impl Fn(&[usize], &T) -> V + Sync,
    ) -> Result<AnyTensor<V>> {
        let (places, values) = self.parts();
        self.rewritten(&|own, slots| {
            let values = &values[own.clone()];
            places.visit(own, slots, |slot, number, coords| *slot = map(coords, &values[number]));
            Ok(())
        })
    }

    /// `other` must have this tensor's shape.
    pub fn partner<'s, U: Scalar>(
        &'s self,
        other: &'s TensorView<'s, U>,
    ) -> Result<Partner<'s, U>> {
        check_same_shape(self.view.shape(), other.shape())?;
        Partner::new(self.parts().0, other.contents()?)
    }

    /// `combine` gets each value, the partner's at its place, and whether that is stored.
    pub fn joined<U: Scalar, V: Scalar>(
        &self,
        partner: &Partner<'_, U>,
        combine: impl Fn(&T, &U, bool) -> V + Sync,
    ) -> Result<AnyTensor<V>> {
        let values = self.parts().1;
        self.rewritten(&|own, slots| {
            partner.beside(own.clone(), &mut |beside| {
                let pairs = values[own.clone()].iter().zip(beside.values).enumerate();
                for (slot, (number, (value, other))) in slots.iter_mut().zip(pairs) {
                    *slot = combine(value, other, beside.is_stored(number));
                }
            })
        })
    }
}

pub fn check_same_shape(left: &[usize], right: &[usize]) -> Result<()> {
    if left == right {
        Ok(())
    } else {
        Err(error!(Shape, "the shapes {left:?} and {right:?} differ"))
    }
}

/// The entries where `mask` is not zero if they are `inside`, and otherwise the rest.
pub fn masked<T: Scalar, U: Scalar>(
    tensor: &TensorView<'_, T>,
    mask: &TensorView<'_, U>,
    inside: bool,
) -> Result<AnyTensor<T>> {
    let own = Own::of(tensor)?;
    own.joined(&own.partner(mask)?, |value, mask, _| {
        if mask.is_zero() != inside { value.clone() } else { T::zero() }
    })
}

/// `combine` of both values wherever either tensor stores one.
pub fn united<T: Scalar, U: Scalar, V: Scalar>(
    left: &TensorView<'_, T>,
    right: &TensorView<'_, U>,
    combine: impl Fn(&T, &U) -> V + Sync,
) -> Result<AnyTensor<V>> {
    check_same_shape(left.shape(), right.shape())?;
    let own = Own::of(left)?;
    let (places, other) = (own.parts().0, right.contents()?);
    if matches!(places, Places::Cells(_))
        || other.in_order().is_some_and(|(other, _)| places.is_same(other))
    {
        return own.joined(&Partner::new(places, other)?, |left, right, _| combine(left, right));
    }
    let blocks = left.stored_blocks();
    if let Some((first, second)) =
        blocks.zip(right.stored_blocks()).filter(|(a, b)| a.layout() == b.layout())
    {
        note(Choice::UnionOfBlocks);
        let both = first.block_map().blocks.iter().chain(&second.block_map().blocks);
        let block_map = BlockMap::packed(
            first.block_map().cuts.clone(),
            memory::gather(both.map(|block| block.coords.clone()))?,
        )?;
        let values =
            at_places(Places::Blocks(&block_map), (own.contents, other), &combine, |fill| {
                new_values(block_map.cells(), fill)
            })?;
        let result = Blocks { block_map: Cow::Owned(block_map), data: Held::Owned(values) };
        return Ok(BlockSparseTensor::from_kernel(result, first.layout().charges.clone()).into());
    }
    let result: AnyTensor<V> = match (own.contents.into_operand()?, other.into_operand()?) {
        (Operand::Sparse(left), Operand::Sparse(right)) => {
            SparseTensor::from_kernel(united_entries(left, right, &combine)?)?.into()
        }
        (left, right) => {
            let (shape, len) = (PerAxis::from_slice(right.shape()), right.len());
            let both = (Contents::Plain(left), Contents::Plain(right));
            DenseTensor::from_parts(
                &shape,
                at_places(Places::Cells(&shape), both, &combine, |fill| new_values(len, fill))?,
            )
            .into()
        }
    };
    match blocks {
        Some(blocks) => {
            BlockSparseTensor::from_tensor(blocks.layout().clone(), &result).map(Into::into)
        }
        None => result.into_sparse().map(Into::into),
    }
}

fn united_entries<T: Scalar, U: Scalar, V: Scalar>(
    left: Sparse<'_, T>,
    right: Sparse<'_, U>,
    combine: &(impl Fn(&T, &U) -> V + Sync),
) -> Result<Sparse<'static, V>> {
    if left.len() + right.len() == 0 {
        return Ok(Sparse::zeros(&left.shape));
    }
    if Order::is_narrow(&left.shape, natural_split(&left.shape)) {
        note(Choice::UnionByMerging);
        return union::merged(&left, &right, combine);
    }
    note(Choice::UnionWide);
    let places = union::places_of_both([left.layout(), right.layout()])?;
    let both = (Contents::Plain(Operand::Sparse(left)), Contents::Plain(Operand::Sparse(right)));
    at_places(Places::Entries(places.layout()), both, combine, |fill| {
        new_entries(places.layout(), fill)
    })
}

/// Has `make` fill `places` with `combine` of what two tensors hold there.
fn at_places<T: Scalar, U: Scalar, V, R>(
    places: Places<'_>,
    (left, right): (Contents<'_, T>, Contents<'_, U>),
    combine: &(impl Fn(&T, &U) -> V + Sync),
    make: impl FnOnce(&Fill<'_, V>) -> Result<R>,
) -> Result<R> {
    let (left, right) = (Partner::new(places, left)?, Partner::new(places, right)?);
    make(&|own, slots| {
        let mut outcome = Ok(());
        left.beside(own.clone(), &mut |left| {
            outcome = right.beside(own.clone(), &mut |right| {
                let pairs = left.values.iter().zip(right.values);
                slots
                    .iter_mut()
                    .zip(pairs)
                    .for_each(|(slot, (left, right))| *slot = combine(left, right));
            });
        })
        .and(outcome)
    })
}

/// Sets values, given their places, and shows each finished part to the last argument.
type Change<'a, T> = dyn Fn(Places<'_>, &mut [T], &(dyn Fn(&[T]) + Sync)) -> Result<()> + 'a;

/// Lets `change` set a destination's values where they are. A sparse one loses those that become zero.
#[inline(never)]
fn change<T: Scalar>(place: &mut Place<'_, T>, change: &Change<'_, T>) -> Result<()> {
    match place {
        Place::Dense(shape, cells) => change(Places::Cells(shape), cells, &|_| ()),
        Place::Sparse(sparse) => sparse.change_values(|layout, values| {
            // While a part is in the cache, looking for zeros costs next to nothing.
            let has_zeros = AtomicBool::new(false);
            change(Places::Entries(layout), values, &|part| {
                if any_in_chunk(part, T::is_zero) {
                    has_zeros.store(true, Relaxed);
                }
            })?;
            Ok(has_zeros.into_inner())
        }),
        Place::Blocks(blocks) => {
            let (block_map, values) = blocks.parts_mut()?;
            change(Places::Blocks(block_map), values, &|_| ())
        }
        Place::Symmetric(_) => Err(refuse_symmetric()),
        Place::Strided(_) | Place::Scattered(_) => {
            let mut copy = place.copy_cells()?;
            let (shape, cells) = copy.parts_mut();
            change(Places::Cells(shape), cells, &|_| ())?;
            put_back(copy, place)
        }
    }
}

pub fn map_in_place<T: Scalar>(
    place: &mut Place<'_, T>,
    map: impl Fn(&mut T) + Sync,
) -> Result<()> {
    map_parts(place, &|values| values.iter_mut().for_each(&map))
}

#[inline(never)]
pub fn map_parts<T: Scalar>(
    place: &mut Place<'_, T>,
    map: &(dyn Fn(&mut [T]) + Sync),
) -> Result<()> {
    change(place, &|_, values, finished| {
        fill_all(values, &|_, values| {
            map(values);
            finished(values);
            Ok(())
        })
    })
}

/// Has `update` change some values by those of `other` beside them, which is repeated as for [`Partner::repeated`].
#[inline(never)]
pub fn update<T: Scalar>(
    place: &mut Place<'_, T>,
    (other, axes): (&TensorView<'_, T>, &[usize]),
    update: &(dyn Fn(&mut [T], &[T]) + Sync),
) -> Result<()> {
    change(place, &|places, values, finished| {
        let partner = Partner::repeated(places, other.contents()?, axes, values.len())?;
        fill_all(values, &|own, values| {
            partner.beside(own, &mut |beside| update(values, beside.values))?;
            finished(values);
            Ok(())
        })
    })
}

pub fn add_each<T: Scalar>(values: &mut [T], others: &[T]) {
    values.iter_mut().zip(others).for_each(|(value, other)| *value = take(value) + other.clone());
}

pub fn multiply_each<T: Scalar>(values: &mut [T], others: &[T]) {
    values.iter_mut().zip(others).for_each(|(value, other)| *value = take(value) * other.clone());
}

pub fn divide_each<T: Scalar + Div<Output = T>>(values: &mut [T], others: &[T]) {
    values.iter_mut().zip(others).for_each(|(value, other)| *value = take(value) / other.clone());
}
