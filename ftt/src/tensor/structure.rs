//! The storages that are more than a list of entries or of cells, as views hold them.

use std::ops::Deref;
use std::sync::Arc;

use super::blocks::Charges;
use super::{BlockSparseTensor, SymmetricTensor};
use crate::base::memory;
use crate::kernel::Sparse;
use crate::kernel::unary::convert;
use crate::kernel::unary::finite::are_finite;
use crate::{Result, Scalar};

/// A tensor that is borrowed, or was made for a view.
pub(crate) enum Lent<'a, X> {
    Borrowed(&'a X),
    Made(Arc<X>),
}

impl<X> Clone for Lent<'_, X> {
    fn clone(&self) -> Self {
        match self {
            Self::Borrowed(tensor) => Self::Borrowed(tensor),
            Self::Made(tensor) => Self::Made(Arc::clone(tensor)),
        }
    }
}

impl<X> Deref for Lent<'_, X> {
    type Target = X;

    fn deref(&self) -> &X {
        match self {
            Self::Borrowed(tensor) => tensor,
            Self::Made(tensor) => tensor,
        }
    }
}

#[derive(Clone)]
pub(crate) enum Structure<'a, T> {
    /// The conjugate of a real tensor differs from it only in being `is_dual`.
    Blocks {
        tensor: Lent<'a, BlockSparseTensor<T>>,
        is_dual: bool,
    },
    Symmetric(Lent<'a, SymmetricTensor<T>>),
}

impl<T> Structure<'_, T> {
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Blocks { tensor, .. } => BlockSparseTensor::shape(tensor),
            Self::Symmetric(tensor) => SymmetricTensor::shape(tensor),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Blocks { tensor, .. } => tensor.len(),
            Self::Symmetric(tensor) => tensor.len(),
        }
    }

    pub fn charges(&self) -> Option<Charges> {
        let Self::Blocks { tensor, is_dual } = self else { return None };
        tensor
            .layout()
            .charges
            .as_ref()
            .map(|charges| if *is_dual { charges.dual() } else { charges.clone() })
    }
}

impl<T: Scalar> Structure<'_, T> {
    /// Every entry, with the zeros that blocks store.
    pub fn entries(&self) -> Result<Sparse<'static, T>> {
        match self {
            Self::Blocks { tensor, .. } => tensor.as_kernel()?.to_entries(),
            Self::Symmetric(tensor) => tensor.expanded(),
        }
    }

    /// Whether no stored value is NaN or infinite.
    pub fn is_finite(&self) -> Result<bool> {
        match self {
            Self::Blocks { tensor, .. } => are_finite(tensor.values()?),
            Self::Symmetric(tensor) => (tensor.classes().iter())
                .try_fold(true, |all, class| Ok(all && are_finite(class.entries.parts().1)?)),
        }
    }

    pub fn value_at(&self, coords: &[usize]) -> T {
        match self {
            Self::Blocks { tensor, .. } => tensor.value_at(coords),
            Self::Symmetric(tensor) => tensor.value_at(coords),
        }
    }

    /// A copy with `map`, which must commute with negation, applied to each value.
    pub fn mapped(&self, map: &(dyn Fn(T) -> T + Sync)) -> Result<Self> {
        Ok(match self {
            Self::Blocks { tensor, is_dual } => {
                let mut values = memory::copied(tensor.values()?)?;
                convert::map_values(&mut values, map)?;
                Self::Blocks {
                    tensor: Lent::Made(Arc::new(tensor.with_values(values))),
                    is_dual: *is_dual,
                }
            }
            Self::Symmetric(tensor) => Self::Symmetric(Lent::Made(Arc::new(tensor.mapped(map)?))),
        })
    }
}
