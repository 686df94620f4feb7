//! A part of a right side that has been computed.

use crate::base::axes::{PerAxis, has, labels_where, place_of, places_of};
use crate::contract::call::{by_labels_with, converted, of_labeled};
use crate::contract::destination::sealed::Sealed;
use crate::contract::entrywise::{self, Own};
use crate::contract::pointwise::{Function, Operation};
use crate::contract::settings::Settings;
use crate::kernel::entrywise::partner::Partner;
use crate::kernel::{Dense, Labeled, Operand};
use crate::storage::Kind;
use crate::tensor::addressable_cells;
use crate::{AnyTensor, Result, Scalar, Tensor, TensorView};

/// Its labels are distinct. It is constant along any other, and along an axis of extent 1.
pub struct Value<'a, T> {
    pub tensor: Held<'a, T>,
    pub labels: PerAxis,
}

pub enum Held<'a, T> {
    Lent(TensorView<'a, T>),
    Made(AnyTensor<T>),
}

impl<'a, T: Scalar> Value<'a, T> {
    pub fn made(tensor: AnyTensor<T>, labels: &[usize]) -> Self {
        Self { tensor: Held::Made(tensor), labels: labels.into() }
    }

    pub fn view(&self) -> TensorView<'_, T> {
        match &self.tensor {
            Held::Lent(view) => view.view(),
            Held::Made(tensor) => tensor.view(),
        }
    }

    pub fn shape(&self) -> &[usize] {
        match &self.tensor {
            Held::Lent(view) => view.shape(),
            Held::Made(tensor) => tensor.shape(),
        }
    }

    pub fn extent(&self, label: usize) -> usize {
        place_of(&self.labels, label).map_or(1, |axis| self.shape()[axis])
    }

    /// Whether it has all the labels of `other`, and varies along all that that does.
    pub fn covers(&self, other: &Self) -> bool {
        let covers = |(&label, &extent)| {
            has(&self.labels, label) && (extent == 1 || self.extent(label) == extent)
        };
        other.labels.iter().zip(other.shape()).all(covers)
    }

    pub fn into_dense(self) -> Result<Self> {
        match self.view().kind() {
            Kind::Dense => Ok(self),
            _ => Ok(Self::made(self.view().to_dense()?.into(), &self.labels)),
        }
    }

    /// The tensor with the axes `out`, which are its labels in some order, perhaps with repeats.
    pub fn into_tensor(self, out: &[usize], storage: Kind) -> Result<AnyTensor<T>> {
        match self.tensor {
            Held::Made(tensor) if self.labels[..] == *out => converted(tensor, storage),
            // Only this way keeps the charges.
            _ if self.view().kind() == Kind::Blocks => by_labels_with(
                &Settings::default().as_part(),
                &[self.view()],
                &[&self.labels],
                out,
                storage,
            ),
            _ => of_labeled(&[Labeled::new(&self.view(), &self.labels)], out, storage),
        }
    }

    /// A view with these labels and extents, among which are its own.
    pub fn repeated<'v>(
        view: &'v TensorView<'v, T>,
        own: &[usize],
        (labels, shape): (&[usize], &[usize]),
    ) -> Result<TensorView<'v, T>> {
        let Operand::Dense(dense) = view.in_own_order()? else { unreachable!("it was made dense") };
        let stride = |&label| {
            place_of(own, label)
                .filter(|&axis| dense.shape[axis] != 1)
                .map_or(0, |axis| dense.strides[axis])
        };
        let strides = labels.iter().map(stride).collect();
        addressable_cells(shape)?;
        Ok(TensorView::of_kernel(Operand::Dense(Dense { shape: shape.into(), strides, ..dense })))
    }

    /// With `function` applied to its entries.
    pub fn mapped(self, function: Function<'_, T>) -> Result<Self> {
        if let Held::Made(mut tensor) = self.tensor {
            entrywise::map_parts(&mut Sealed::<T>::place(&mut tensor), function)?;
            return Ok(Self::made(tensor, &self.labels));
        }
        let own = self.view();
        let own = Own::of(&own)?;
        let values = own.parts().1;
        let result = own.rewritten(&|own, slots: &mut [T]| {
            slots.clone_from_slice(&values[own]);
            function(slots);
            Ok(())
        })?;
        Ok(Self::made(result, &self.labels))
    }

    /// With `function` applied to its values at the entries of `sample`, which has its labels, stored or not.
    pub fn mapped_at(self, sample: &TensorView<'_, T>, function: Function<'_, T>) -> Result<Self> {
        let (own, view) = (Own::of(sample)?, self.view());
        let partner = own.partner(&view)?;
        let result = own.rewritten(&|own, slots: &mut [T]| {
            partner
                .beside(own, &mut |beside| slots.clone_from_slice(beside.values))
                .map(|()| function(slots))
        })?;
        Ok(Self::made(result, &self.labels))
    }

    /// Its entries, repeated along the labels that only `divisor` has, and divided by that.
    pub fn divided_into_more(
        self,
        divisor: &Self,
        all: &[usize],
        (division, one): (Operation<T>, &T),
    ) -> Result<Self> {
        let storage = if self.view().kind() == Kind::Dense { Kind::Dense } else { Kind::Sparse };
        let more = labels_where(&divisor.labels, &|label| self.extent(label) == 1);
        let shape: PerAxis = more.iter().map(|&label| divisor.extent(label)).collect();
        let ones = TensorView::from_strided(
            &shape,
            PerAxis::repeated(0, shape.len()),
            0,
            std::slice::from_ref(one),
        );
        let labels = labels_where(all, &|label| has(&self.labels, label) || has(&more, label));
        let repeated = of_labeled(
            &[Labeled::new(&self.view(), &self.labels), Labeled::new(&ones, &more)],
            &labels,
            storage,
        )?;
        Self::made(repeated, &labels).updated(divisor, division)
    }

    /// With each entry changed by the value of `other` at its place. It must cover `other`.
    pub fn updated(self, other: &Self, operation: Operation<T>) -> Result<Self> {
        let (view, axes) = (other.view(), places_of(&self.labels, &other.labels));
        if let Held::Made(mut tensor) = self.tensor {
            entrywise::update(&mut Sealed::<T>::place(&mut tensor), (&view, &axes), &operation)?;
            return Ok(Self::made(tensor, &self.labels));
        }
        let own = self.view();
        let own = Own::of(&own)?;
        let (places, values) = own.parts();
        let partner = Partner::repeated(places, view.contents()?, &axes, values.len())?;
        let result = own.rewritten(&|own, slots: &mut [T]| {
            slots.clone_from_slice(&values[own.clone()]);
            partner.beside(own, &mut |beside| operation(slots, beside.values))
        })?;
        Ok(Self::made(result, &self.labels))
    }
}
