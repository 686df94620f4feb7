//! The forms of block-sparse and symmetric tensors.

use std::borrow::Cow;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use crate::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use crate::tensor::blocks::Factor;
use crate::tensor::symmetric::group::Element;
use crate::{BlockSparseTensor, Scalar, SparseTensor, SymmetricTensor, Symmetry};

/// As a list of `[value, order]`, where order 0 is U(1).
impl Serialize for Charge {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|&Factor { value, order }| (value, order)))
    }
}

impl<'de> Deserialize<'de> for Charge {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let factors = Vec::<(i64, u32)>::deserialize(deserializer)?.into_iter();
        let charges =
            factors.map(
                |(value, order)| {
                    if order == 0 { Self::u1(value) } else { Self::cyclic(value, order) }
                },
            );
        charges.reduce(Self::and).ok_or_else(|| D::Error::custom("a charge has at least one value"))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "BlockLayout", deny_unknown_fields)]
enum LayoutForm {
    Sizes(Vec<Vec<usize>>),
    Charged { axes: Vec<(Direction, Vec<(Charge, usize)>)>, total: Charge },
}

/// As `Sizes`, a list for each axis, or as `Charged { axes, total }`, with a direction and a list of
/// charges and sizes for each axis.
impl Serialize for BlockLayout {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let charged = |(axes, total): (&[ChargedAxis], &Charge)| LayoutForm::Charged {
            axes: axes.iter().map(|axis| (axis.direction(), axis.sectors().to_vec())).collect(),
            total: total.clone(),
        };
        self.charged_axes()
            .zip(self.total())
            .map_or_else(|| LayoutForm::Sizes(self.sizes()), charged)
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for BlockLayout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match LayoutForm::deserialize(deserializer)? {
            LayoutForm::Sizes(sizes) => Self::new(sizes),
            LayoutForm::Charged { axes, total } => Self::charged(
                axes.into_iter().map(|(direction, sectors)| ChargedAxis::new(direction, sectors)),
                total,
            ),
        }
        .map_err(D::Error::custom)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "BlockSparseTensor", deny_unknown_fields)]
struct BlocksForm<'a, T: Clone> {
    layout: Cow<'a, BlockLayout>,
    blocks: Vec<(Vec<usize>, Cow<'a, [T]>)>,
}

/// As `{ layout, blocks }`, with each block's numbers and its cells in row-major order.
impl<T: Scalar + Serialize> Serialize for BlockSparseTensor<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let blocks = self.blocks().map(|(block, cells)| (block.to_vec(), cells.into())).collect();
        BlocksForm::<T> { layout: Cow::Borrowed(self.layout()), blocks }.serialize(serializer)
    }
}

impl<'de, T: Scalar + Deserialize<'de>> Deserialize<'de> for BlockSparseTensor<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let BlocksForm::<T> { layout, blocks } = BlocksForm::deserialize(deserializer)?;
        let blocks = blocks.into_iter().map(|(block, cells)| (block, cells.into_owned()));
        Self::from_blocks(layout.into_owned(), blocks).map_err(D::Error::custom)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(
    rename = "SymmetricTensor",
    deny_unknown_fields,
    bound(serialize = "T: Scalar + Serialize", deserialize = "T: Scalar + Deserialize<'de>")
)]
struct OrbitsForm<T> {
    symmetric: Vec<Vec<usize>>,
    antisymmetric: Vec<Vec<usize>>,
    minus_one: Option<T>,
    orbits: SparseTensor<T>,
}

/// As `{ symmetric, antisymmetric, minus_one, orbits }`: two lists of permutations, the scalar −1 if
/// the second is not empty, and a sparse tensor with one member of each orbit.
impl<T: Scalar + Serialize> Serialize for SymmetricTensor<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Symmetry { generators, minus_one } = self.symmetry();
        let [symmetric, antisymmetric] = [false, true].map(|sign| {
            generators
                .iter()
                .filter(|element| element.is_negative == sign)
                .map(|element| element.axes.to_vec())
                .collect()
        });
        let orbits =
            SparseTensor::from_entries(self.shape(), self.orbits()).map_err(ser::Error::custom)?;
        OrbitsForm { symmetric, antisymmetric, minus_one: minus_one.clone(), orbits }
            .serialize(serializer)
    }
}

impl<'de, T: Scalar + Deserialize<'de>> Deserialize<'de> for SymmetricTensor<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let OrbitsForm::<T> { symmetric, antisymmetric, minus_one, orbits } =
            OrbitsForm::deserialize(deserializer)?;
        let negates =
            |sign: &T| !sign.is_zero() && (sign.clone() * sign.clone() + sign.clone()).is_zero();
        if !antisymmetric.is_empty() && !minus_one.as_ref().is_some_and(negates) {
            return Err(D::Error::custom("`minus_one` must be the scalar -1"));
        }
        let signed = [(symmetric, false), (antisymmetric, true)].into_iter();
        let generators = signed.flat_map(|(all, is_negative)| {
            all.into_iter().map(move |axes| Element { axes: axes[..].into(), is_negative })
        });
        Self::from_orbits(Symmetry { generators: generators.collect(), minus_one }, &orbits)
            .map_err(D::Error::custom)
    }
}
