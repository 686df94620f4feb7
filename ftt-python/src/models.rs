//! CP and Tucker models.

use std::ops::ControlFlow;

use ftt::{DenseTensor, Tensor};
use ftt_linalg::{Als, Float};
use pyo3::prelude::*;

use crate::arrays::Dense;
use crate::errors::of_linalg;
use crate::number::{Number, with_scalar};
use crate::operand::Operand;
use crate::results::Made;
use crate::threads;

type Object<'py> = Bound<'py, PyAny>;
/// The weights or the core and then the factors, the fit, and the iterations.
type Fitted<'py> = (Vec<Object<'py>>, f64, usize);

/// One rank asks for a CP model, and a list for a Tucker model.
#[derive(FromPyObject)]
pub enum Ranks {
    Cp(usize),
    Tucker(Vec<usize>),
}

/// `limits` are the seed, the iterations and the tolerance.
#[pyfunction]
pub fn fit<'py>(
    operand: &Object<'py>,
    scalar: &str,
    ranks: Ranks,
    start: Option<Vec<Object<'py>>>,
    limits: (u64, usize, f64),
    progress: Option<Object<'py>>,
) -> PyResult<Fitted<'py>> {
    with_scalar!(floats scalar, T => fit_as::<T>(operand, ranks, start, limits, progress.as_ref()))
}

fn fit_as<'py, T: Number + Float + From<T::Real>>(
    object: &Object<'py>,
    ranks: Ranks,
    start: Option<Vec<Object<'py>>>,
    (seed, iterations, tolerance): (u64, usize, f64),
    progress: Option<&Object<'py>>,
) -> PyResult<Fitted<'py>> {
    let (py, operand) = (object.py(), Operand::<T>::new(object)?);
    let start = start
        .map(|start| start.iter().map(Dense::<T>::new).collect::<PyResult<Vec<_>>>())
        .transpose()?;
    let fitted = threads::run(py, f64::INFINITY, progress, move |watch| {
        let report = |count: usize, _| {
            watch.as_ref().map_or(ControlFlow::Continue(()), |watch| {
                watch.report(count as f64 / iterations as f64)
            })
        };
        let mut als =
            Als::new().seed(seed).iterations(iterations).tolerance(tolerance).progress(report);
        if let Some(start) = &start {
            als = als.start(
                start
                    .iter()
                    .map(|factor| factor.view().to_dense())
                    .collect::<ftt::Result<Vec<_>>>()?,
            );
        }
        let tensor = operand.checked()?;
        Ok(match ranks {
            Ranks::Cp(rank) => als.cp(&tensor.view(), rank).and_then(|cp| {
                let weights = DenseTensor::from_vec(
                    [rank],
                    cp.weights.into_iter().map(Into::into).collect(),
                )?;
                Ok((weights, cp.factors, cp.fit, cp.iterations))
            }),
            Ranks::Tucker(ref ranks) => als
                .tucker(&tensor.view(), ranks)
                .map(|own| (own.core, own.factors, own.fit, own.iterations)),
        })
    });
    let (first, factors, fit, iterations) = fitted?.map_err(of_linalg)?;
    let arrays =
        [first].into_iter().chain(factors).map(|tensor| Made::Dense(tensor).into_python(py));
    Ok((arrays.collect::<PyResult<_>>()?, fit, iterations))
}
