//! serde. The forms hold shapes, coordinates and values only, so that storage can change under them.

mod structured;

use std::borrow::Cow;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::base::memory;
use crate::scalar::Modular;
use crate::{
    AnyTensor, BlockSparseTensor, DenseTensor, Scalar, SparseTensor, SymmetricTensor, Tensor,
};

#[derive(Serialize, Deserialize)]
#[serde(rename = "DenseTensor", deny_unknown_fields)]
struct DenseForm<'a, T: Clone> {
    shape: Cow<'a, [usize]>,
    values: Cow<'a, [T]>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "SparseTensor", deny_unknown_fields)]
struct SparseForm<'a, T: Clone> {
    shape: Cow<'a, [usize]>,
    /// One list for each axis.
    coords: Vec<Vec<usize>>,
    values: Cow<'a, [T]>,
}

#[derive(Serialize, Deserialize)]
#[serde(
    rename = "AnyTensor",
    bound(serialize = "T: Scalar + Serialize", deserialize = "T: Scalar + Deserialize<'de>")
)]
enum AnyForm<'a, T: Clone> {
    Dense(Cow<'a, DenseTensor<T>>),
    Sparse(Cow<'a, SparseTensor<T>>),
    BlockSparse(Cow<'a, BlockSparseTensor<T>>),
    Symmetric(Cow<'a, SymmetricTensor<T>>),
}

/// As `{ shape, values }`, in row-major order.
impl<T: Scalar + Serialize> Serialize for DenseTensor<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        DenseForm { shape: self.shape().into(), values: self.as_slice().into() }
            .serialize(serializer)
    }
}

impl<'de, T: Scalar + Deserialize<'de>> Deserialize<'de> for DenseTensor<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let DenseForm { shape, values } = DenseForm::deserialize(deserializer)?;
        Self::from_vec(shape, values.into_owned()).map_err(D::Error::custom)
    }
}

/// As `{ shape, coords, values }`, with a list of coordinates for each axis.
impl<T: Scalar + Serialize> Serialize for SparseTensor<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let lists = (0..self.rank()).map(|_| memory::with_capacity(self.nnz()));
        let mut coords = memory::try_collect(lists).map_err(serde::ser::Error::custom)?;
        for (at, _) in self.entries() {
            coords.iter_mut().zip(&*at).for_each(|(list, &coord)| list.push(coord));
        }
        SparseForm { shape: self.shape().into(), coords, values: self.parts().1.into() }
            .serialize(serializer)
    }
}

impl<'de, T: Scalar + Deserialize<'de>> Deserialize<'de> for SparseTensor<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let SparseForm { shape, coords, values } = SparseForm::deserialize(deserializer)?;
        Self::from_coo(shape, &coords, &values).map_err(D::Error::custom)
    }
}

impl<T: Scalar + Serialize> Serialize for AnyTensor<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Dense(dense) => AnyForm::Dense(Cow::Borrowed(dense)),
            Self::Sparse(sparse) => AnyForm::Sparse(Cow::Borrowed(sparse)),
            Self::BlockSparse(blocks) => AnyForm::BlockSparse(Cow::Borrowed(blocks)),
            Self::Symmetric(symmetric) => AnyForm::Symmetric(Cow::Borrowed(symmetric)),
        }
        .serialize(serializer)
    }
}

impl<'de, T: Scalar + Deserialize<'de>> Deserialize<'de> for AnyTensor<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(match AnyForm::deserialize(deserializer)? {
            AnyForm::Dense(dense) => dense.into_owned().into(),
            AnyForm::Sparse(sparse) => sparse.into_owned().into(),
            AnyForm::BlockSparse(blocks) => blocks.into_owned().into(),
            AnyForm::Symmetric(symmetric) => symmetric.into_owned().into(),
        })
    }
}

impl<const M: u64> Serialize for Modular<M> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.get().serialize(serializer)
    }
}

impl<'de, const M: u64> Deserialize<'de> for Modular<M> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = u64::deserialize(deserializer)?;
        (value < M)
            .then(|| Self::new(value))
            .ok_or_else(|| D::Error::custom(format_args!("{value} is not a remainder modulo {M}")))
    }
}
