//! The owned tensor with a symmetry under permutations of its axes.
//!
//! An entry on a diagonal has fewer images than the group has elements, and weighing it down would
//! need division. So the stored entries are divided into classes by the elements that fix them, and
//! each class knows its own images.

pub(crate) mod group;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt;
use std::ops::Neg;

use num_complex::ComplexFloat;
use num_traits::One;

use self::group::Element;
use super::{SparseTensor, Tensor, TensorView, storage};
use crate::base::axes::{PerAxis, picked};
use crate::error::error;
use crate::index::collector::Collector;
use crate::kernel::Sparse;
use crate::kernel::unary::convert;
use crate::{Coords, Result, Scalar, Shape};

/// The permutations of axes that leave a [`SymmetricTensor`] as it is, or negate it. All their
/// products belong to it too, up to 40,320.
#[derive(Clone)]
pub struct Symmetry<T> {
    pub(crate) generators: Vec<Element>,
    /// Negation is kept as a value, so that nothing else need ask it of the scalar.
    pub(crate) minus_one: Option<T>,
}

impl<T> Symmetry<T> {
    /// No symmetry yet.
    pub fn new() -> Self {
        Self { generators: Vec::new(), minus_one: None }
    }

    /// Adds that the tensor equals its [`permute`](SparseTensor::permute) by `axes`, which name every axis:
    /// `[1, 0, 2]` exchanges the first two of three.
    #[must_use]
    pub fn symmetric(mut self, axes: impl AsRef<[usize]>) -> Self {
        self.generators.push(Element { axes: axes.as_ref().into(), is_negative: false });
        self
    }

    /// Adds that the tensor is the negation of its [`permute`](SparseTensor::permute) by `axes`.
    #[must_use]
    pub fn antisymmetric(mut self, axes: impl AsRef<[usize]>) -> Self
    where
        T: One + Neg<Output = T>,
    {
        self.generators.push(Element { axes: axes.as_ref().into(), is_negative: true });
        Self { minus_one: Some(-T::one()), ..self }
    }
}

impl<T> fmt::Debug for Symmetry<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Symmetry");
        for Element { axes, is_negative } in &self.generators {
            fields.field(if *is_negative { "antisymmetric" } else { "symmetric" }, axes);
        }
        fields.finish()
    }
}

impl<T> Default for Symmetry<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Scalar> Symmetry<T> {
    fn signed(&self, value: T, is_negative: bool) -> T {
        self.minus_one
            .iter()
            .filter(|_| is_negative)
            .fold(value, |value, sign| sign.clone() * value)
    }
}

/// A sparse tensor that stores one entry of each orbit under a [`Symmetry`].
///
/// It is contracted without being expanded. As an operand it counts as sparse, and results have no
/// symmetry.
///
/// ```
/// use ftt::{DenseTensor, SymmetricTensor, Symmetry, Tensor, einsum};
///
/// // Two-electron integrals: (pq|rs) = (qp|rs) = (rs|pq), which makes eight.
/// let eightfold = Symmetry::new().symmetric([1, 0, 2, 3]).symmetric([2, 3, 0, 1]);
/// let eri = SymmetricTensor::from_entries([3; 4], eightfold, [([0, 1, 0, 2], 0.5)])?;
/// assert_eq!((eri.nnz(), eri.orbits().count()), (8, 1));
///
/// let density = DenseTensor::from_vec([3, 3], vec![1.0; 9])?;
/// assert_eq!(einsum!("pqrs,rs->pq", eri, density).get([2, 0]), Some(1.0));
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// Two are equal if they have the same shape, group and values.
#[derive(Clone)]
#[must_use]
pub struct SymmetricTensor<T> {
    shape: PerAxis,
    symmetry: Symmetry<T>,
    group: Vec<Element>,
    classes: Vec<Class<T>>,
}

/// The least members of the orbits that have one stabilizer, and the ways to their other members.
#[derive(Clone)]
pub(crate) struct Class<T> {
    pub entries: SparseTensor<T>,
    pub images: Vec<Element>,
}

/// How much of each orbit an input has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Given {
    AnyMembers,
    AllMembers,
}

impl<T> SymmetricTensor<T> {
    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The symmetry that it was made with.
    pub fn symmetry(&self) -> &Symmetry<T> {
        &self.symmetry
    }

    pub(crate) fn classes(&self) -> &[Class<T>] {
        &self.classes
    }

    /// The entries with all their images.
    pub(crate) fn len(&self) -> usize {
        self.classes.iter().map(|class| class.entries.parts().1.len() * class.images.len()).sum()
    }
}

impl<T: Scalar + PartialEq> SymmetricTensor<T> {
    /// The tensor in which each of `entries` stands for its whole orbit. Duplicates of one cell are
    /// summed first, as in [`SparseTensor::from_entries`].
    ///
    /// # Errors
    ///
    /// If two members of an orbit are given and disagree, or the symmetry makes an entry its own
    /// negation; if the symmetry does not fit the shape; and as for [`SparseTensor::from_entries`].
    pub fn from_entries<C: AsRef<[usize]>>(
        shape: impl AsRef<[usize]>,
        symmetry: Symmetry<T>,
        entries: impl IntoIterator<Item = (C, T)>,
    ) -> Result<Self> {
        Self::new(symmetry, &SparseTensor::from_entries(shape, entries)?, Given::AnyMembers, &T::eq)
    }

    /// The same values as `tensor`, which must have the symmetry exactly. Computed floats need
    /// [`from_rounded`](Self::from_rounded).
    ///
    /// # Errors
    ///
    /// If two cells break the symmetry, the symmetry does not fit the shape, the tensor's view could
    /// not be built, or the entries are too many to allocate.
    pub fn from_tensor(
        symmetry: Symmetry<T>,
        tensor: &(impl Tensor<Scalar = T> + ?Sized),
    ) -> Result<Self> {
        Self::new(symmetry, &tensor.to_sparse()?, Given::AllMembers, &T::eq)
    }

    /// As [`from_tensor`](Self::from_tensor), for values that have the symmetry up to an absolute
    /// `tolerance`. The first member of each orbit gives its value.
    ///
    /// # Errors
    ///
    /// As for [`from_tensor`](Self::from_tensor).
    pub fn from_rounded(
        symmetry: Symmetry<T>,
        tensor: &(impl Tensor<Scalar = T> + ?Sized),
        tolerance: T::Real,
    ) -> Result<Self>
    where
        T: ComplexFloat,
    {
        Self::new(symmetry, &tensor.to_sparse()?, Given::AllMembers, &|&a, &b| {
            a == b || (a - b).abs() <= tolerance
        })
    }
}

impl<T: Scalar> SymmetricTensor<T> {
    /// From entries of which no two may share an orbit, which takes no comparison of values.
    #[cfg(feature = "serde")]
    pub(crate) fn from_orbits(symmetry: Symmetry<T>, orbits: &SparseTensor<T>) -> Result<Self> {
        let tensor = Self::new(symmetry, orbits, Given::AnyMembers, &|_, _| true)?;
        if tensor.orbits().count() < orbits.nnz() {
            return Err(error!(Value, "two entries are in one orbit, or one is its own negation"));
        }
        Ok(tensor)
    }

    fn new(
        symmetry: Symmetry<T>,
        source: &SparseTensor<T>,
        given: Given,
        equal: &dyn Fn(&T, &T) -> bool,
    ) -> Result<Self> {
        let (layout, values) = source.parts();
        let group = group::span(layout.shape, &symmetry.generators)?;
        // Two NaNs agree.
        let agree = |a: &T, b: &T| equal(a, b) || !(equal(a, a) || equal(b, b));
        let mut classes = BTreeMap::new();
        'entries: for (at, value) in source.entries() {
            for element in &group[1..] {
                let image = picked(&at, &element.axes);
                let wanted = symmetry.signed(value.clone(), element.is_negative);
                if image[..] == at[..]
                    && element.is_negative
                    && !(value.clone() + value.clone()).is_zero()
                {
                    if equal(&value, &wanted) {
                        continue 'entries;
                    }
                    return Err(broken(&at, &image, element));
                }
                let fits = match layout.find(&image) {
                    // That entry has checked the whole orbit.
                    Some(_) if image[..] < at[..] => continue 'entries,
                    Some(entry) => agree(&values[entry], &wanted),
                    None => given == Given::AnyMembers || equal(&T::zero(), &wanted),
                };
                if !fits {
                    return Err(broken(&at, &image, element));
                }
            }
            let (least, is_negative) = group::least(&group, &at);
            let (entries, _) = match classes.entry(group::stabilizer(&group, &least)) {
                Entry::Occupied(class) => class.into_mut(),
                Entry::Vacant(class) => {
                    class.insert((Collector::new(layout.shape, 0), group::images(&group, &least)))
                }
            };
            entries.push(&least, symmetry.signed(value, is_negative))?;
        }
        let classes = classes.into_values().map(|(entries, images)| {
            let mut entries = SparseTensor::from_collector(entries)?;
            entries.shrink_to_fit();
            Ok(Class { entries, images })
        });
        Ok(Self {
            shape: layout.shape.into(),
            symmetry,
            group,
            classes: classes.collect::<Result<_>>()?,
        })
    }

    /// The stored entries: the least member of each orbit, in no fixed order.
    pub fn orbits(&self) -> impl Iterator<Item = (Coords, T)> {
        self.classes.iter().flat_map(|class| class.entries.entries())
    }

    pub(crate) fn value_at(&self, coords: &[usize]) -> T {
        let (least, is_negative) = group::least(&self.group, coords);
        let mut parts = self.classes.iter().map(|class| class.entries.parts());
        let stored = parts.find_map(|(layout, values)| Some(&values[layout.find(&least)?]));
        stored.map_or_else(T::zero, |value| self.symmetry.signed(value.clone(), is_negative))
    }

    pub(crate) fn expanded(&self) -> Result<Sparse<'static, T>> {
        let mut all = Collector::with_room(&self.shape, self.len())?;
        for Class { entries, images } in &self.classes {
            for (at, value) in entries.entries() {
                images.iter().try_for_each(|image| {
                    all.push(
                        &picked(&at, &image.axes),
                        self.symmetry.signed(value.clone(), image.is_negative),
                    )
                })?;
            }
        }
        SparseTensor::from_collector(all).map(SparseTensor::into_kernel)
    }

    /// The tensor with `map`, which must commute with negation, applied to each value.
    pub(crate) fn mapped(&self, map: &(dyn Fn(T) -> T + Sync)) -> Result<Self> {
        let classes = self.classes.iter().map(|Class { entries, images }| {
            let entries =
                SparseTensor::from_kernel(convert::map_entries(entries.as_kernel(), map)?)?;
            Ok(Class { entries, images: images.clone() })
        });
        let mut classes: Vec<_> = classes.collect::<Result<_>>()?;
        classes.retain(|class| class.entries.nnz() > 0);
        Ok(Self {
            shape: self.shape.clone(),
            symmetry: self.symmetry.clone(),
            group: self.group.clone(),
            classes,
        })
    }
}

#[cold]
fn broken(at: &[usize], image: &[usize], element: &Element) -> crate::Error {
    let (axes, relation) =
        (&element.axes[..], if element.is_negative { "opposite" } else { "equal" });
    if at == image {
        return error!(
            Value,
            "the entry at {at:?} must be zero, since the permutation {axes:?} negates it"
        );
    }
    error!(
        Value,
        "the values at {at:?} and {image:?} must be {relation} under the permutation {axes:?}, but are not"
    )
}

impl<T: Scalar> Tensor for SymmetricTensor<T> {
    type Scalar = T;
    type Storage = storage::Sparse;

    fn shape(&self) -> impl Shape {
        self.shape()
    }

    fn view(&self) -> TensorView<'_, T> {
        TensorView::of_symmetric(self)
    }
}

impl<T: Scalar + PartialEq> PartialEq for SymmetricTensor<T> {
    fn eq(&self, other: &Self) -> bool {
        let [own, theirs] =
            [self, other].map(|tensor| tensor.classes.iter().map(|class| &class.entries));
        self.shape == other.shape && self.group == other.group && own.eq(theirs)
    }
}

impl<T: Scalar + Eq> Eq for SymmetricTensor<T> {}
