//! Summing a file's duplicate entries, where an integer's overflow must be an error.

use super::scalar::{Widening, name_of, widening};
use super::{FileScalar, ScalarKind};
use crate::base::memory;
use crate::error::error;
use crate::index::collector::Collector;
use crate::kernel::{Sparse, Values};
use crate::{Result, SparseTensor};

/// The tensor of the entries that the file `name` has given.
pub fn summed<T: FileScalar>(entries: Collector<T>, name: &str) -> Result<SparseTensor<T>> {
    if const { matches!(T::KIND, ScalarKind::Integer) }
        && let Some(widening) = widening::<T>()
    {
        return summed_with_checks(entries, widening, name);
    }
    SparseTensor::from_collector(entries)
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
