//! Summing a file's duplicate entries, where an integer's overflow must be an error.

use num_traits::PrimInt;

use super::scalar::{Widening, name_of, widening};
use super::{FileScalar, ScalarKind};
use crate::base::memory;
use crate::error::error;
use crate::index::collector::Collector;
use crate::kernel::{Sparse, Values};
use crate::scalar::{Checked, downcast, is};
use crate::{Result, Scalar, SparseTensor};

/// The tensor of the entries that the file `name` has given.
pub fn summed<T: FileScalar>(entries: Collector<T>, name: &str) -> Result<SparseTensor<T>> {
    if const { matches!(T::KIND, ScalarKind::Integer) }
        && let Some(widening) = widening::<T>()
    {
        return summed_with_checks(entries, widening, name);
    }
    if const { size_of::<T>() == size_of::<i128>() && matches!(T::KIND, ScalarKind::Integer) } {
        if is::<T, i128>() {
            return summed_as_widest::<T, i128>(entries, name);
        }
        if is::<T, u128>() {
            return summed_as_widest::<T, u128>(entries, name);
        }
    }
    SparseTensor::from_collector(entries)
}

/// `W` is `T`, which has no wider type.
fn summed_as_widest<T: FileScalar, W: PrimInt + Scalar>(
    entries: Collector<T>,
    name: &str,
) -> Result<SparseTensor<T>> {
    let checked = entries
        .mapped(|value| Checked::<W>::new(downcast(value.clone()).expect("the same type")))?;
    let Sparse { shape, split, pattern, values } =
        SparseTensor::from_collector(checked)?.into_kernel();
    let overflow = || {
        error!(Format, "{name}: the sum of duplicate entries overflows the type {}", name_of::<T>())
    };
    let values = memory::try_collect(
        values.iter().map(|sum| sum.get().and_then(downcast).ok_or_else(overflow)),
    )?;
    SparseTensor::from_kernel(Sparse { shape, split, pattern, values: Values::Owned(values) })
}

fn summed_with_checks<T: FileScalar>(
    entries: Collector<T>,
    (widen, narrow): Widening<T>,
    name: &str,
) -> Result<SparseTensor<T>> {
    let total = |sign: i128| {
        entries.values().iter().map(widen).filter(|value| value.signum() == sign).sum::<i128>()
    };
    if narrow(total(1)).is_some() && narrow(total(-1)).is_some() {
        return SparseTensor::from_collector(entries);
    }
    let wide = SparseTensor::from_collector(entries.mapped(widen)?)?.into_kernel();
    let mut values = memory::with_capacity(wide.len())?;
    for &sum in &*wide.values {
        let value = narrow(sum).ok_or_else(|| {
            error!(
                Format,
                "{name}: duplicate entries sum to {sum}, which is not a value of type {}",
                name_of::<T>()
            )
        });
        values.push(value?);
    }
    SparseTensor::from_kernel(Sparse {
        shape: wide.shape,
        split: wide.split,
        pattern: wide.pattern,
        values: Values::Owned(values),
    })
}
