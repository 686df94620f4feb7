//! Putting a right side's value in a destination, which gives the extents of the labels that it lacks.

use super::value::{Held, Value};
use crate::base::axes::{PerAxis, has, picked, places_of};
use crate::contract::call::{of_labeled, store};
use crate::contract::destination::sealed::Place;
use crate::error::error;
use crate::kernel::{Labeled, Prior};
use crate::storage::Kind;
use crate::{AnyTensor, Result, Scalar, Tensor};

#[derive(Clone, Copy)]
pub struct Left {
    /// The word of every label.
    pub names: &'static [&'static str],
    pub output: &'static [usize],
}

/// A right side that borrows nothing, since it has read its destination.
pub struct Finished<T> {
    tensor: AnyTensor<T>,
    /// Its labels, if it may lack some of the left side's.
    partial: Option<(PerAxis, Left)>,
}

impl<T: Scalar> Finished<T> {
    pub(crate) fn whole(tensor: AnyTensor<T>) -> Self {
        Self { tensor, partial: None }
    }

    pub(super) fn partial(tensor: AnyTensor<T>, labels: &[usize], left: Left) -> Self {
        Self { tensor, partial: Some((labels.into(), left)) }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.tensor.bytes()
    }

    pub(crate) fn store(&self, place: &mut Place<'_, T>, prior: Prior) -> Result<()> {
        match &self.partial {
            None => store(&self.tensor, place, prior),
            Some((labels, left)) => left.store(
                Value { tensor: Held::Lent(self.tensor.view()), labels: labels.clone() },
                place,
                prior,
            ),
        }
    }
}

impl Left {
    #[inline(never)]
    pub fn store<T: Scalar>(
        self,
        mut value: Value<'_, T>,
        place: &mut Place<'_, T>,
        prior: Prior,
    ) -> Result<()> {
        let (out, labels) = (self.output, self.distinct());
        self.check_fit(Labeled::new(value.shape(), &value.labels), place.shape())?;
        if value.labels[..] == *out && value.shape() == place.shape() {
            return store(value.view(), place, prior);
        }
        let shape = picked(place.shape(), &places_of(out, &labels));
        let is_whole = labels
            .iter()
            .zip(&shape)
            .all(|(&label, &extent)| has(&value.labels, label) && value.extent(label) == extent);
        if is_whole {
            return store(value.into_tensor(out, Kind::Any)?, place, prior);
        }
        value = value.into_dense()?;
        let view = value.view();
        let repeated = Value::repeated(&view, &value.labels, (&labels, &shape))?;
        match labels[..] == *out {
            true => store(repeated, place, prior),
            false => store(
                of_labeled(&[Labeled::new(&repeated, &labels)], out, Kind::Sparse)?,
                place,
                prior,
            ),
        }
    }

    pub fn distinct(self) -> PerAxis {
        let out = self.output;
        (0..out.len()).filter(|&axis| !has(&out[..axis], out[axis])).map(|axis| out[axis]).collect()
    }

    pub fn check_fit(self, right: Labeled<&[usize]>, shape: &[usize]) -> Result<()> {
        let Self { output, names } = self;
        if output.len() != shape.len() {
            let labels = ftt_plan::counted(output.len(), "label", "labels");
            return Err(error!(
                Shape,
                "the left side has {labels}, but its shape {shape:?} has rank {}",
                shape.len()
            ));
        }
        for ((&label, &extent), first) in output.iter().zip(shape).zip(places_of(output, output)) {
            let (name, own) =
                (names[label], right.axis_of(label).map_or(1, |axis| right.tensor[axis]));
            if shape[first] != extent {
                return Err(error!(
                    Shape,
                    "label `{name}` has extents {} and {extent} on the left side", shape[first]
                ));
            }
            if own != 1 && own != extent {
                return Err(error!(
                    Shape,
                    "label `{name}` has extent {extent} on the left side, but {own} on the right"
                ));
            }
        }
        Ok(())
    }
}
