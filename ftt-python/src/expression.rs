//! Parsed subscripts, and the calls on them.

use std::borrow::Cow;
use std::sync::Arc;

use ftt::num_traits::One;
use ftt::scalar::Conjugate;
use ftt::{Einsum, Order, storage};
use numpy::prelude::*;
use numpy::{PyArrayDyn, PyUntypedArray};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::errors::to_python;
use crate::number::{Number, with_scalar};
use crate::operand::{Operand, Operands};
use crate::results::{Form, Made};
use crate::threads::{self, Watch};
use crate::work::Terms;

type Object<'py> = Bound<'py, PyAny>;
/// A plan's text, path, products and bytes.
type Planned = (String, Vec<Vec<usize>>, f64, f64);

/// Subscripts with their settings.
#[pyclass(frozen, module = "ftt._core")]
pub struct Expression {
    einsum: Arc<Einsum>,
    terms: Terms,
    is_dense: bool,
    /// Whether its search for an order may take far longer than its products.
    is_thorough: bool,
}

#[pymethods]
impl Expression {
    #[new]
    #[pyo3(signature = (subscripts, is_dense=None, is_thorough=false, path=None, memory_limit=None))]
    fn new(
        subscripts: &str,
        is_dense: Option<bool>,
        is_thorough: bool,
        path: Option<Vec<Vec<usize>>>,
        memory_limit: Option<usize>,
    ) -> PyResult<Self> {
        let search = if is_thorough { Order::Thorough } else { Order::Automatic };
        let mut einsum =
            Einsum::new(subscripts).map_err(to_python)?.order(path.map_or(search, Order::Path));
        einsum = memory_limit.into_iter().fold(einsum, Einsum::memory_limit);
        einsum = match is_dense {
            Some(true) => einsum.output(storage::Dense),
            Some(false) => einsum.output(storage::Sparse),
            None => einsum,
        };
        let terms = Terms::new(&einsum.to_string());
        Ok(Self { einsum: Arc::new(einsum), terms, is_dense: is_dense == Some(true), is_thorough })
    }

    /// The subscripts with their output, and with no blanks.
    fn __str__(&self) -> String {
        self.einsum.to_string()
    }

    /// The contraction of arrays that need no preparation: plain, C-contiguous, aligned and of one native type. Else `None`.
    fn directly<'py>(&self, operands: &Bound<'py, PyTuple>) -> PyResult<Option<Object<'py>>> {
        let (py, operands) = (operands.py(), &operands.iter().collect::<Vec<_>>());
        let is_plain = |operand: &Object<'_>| {
            operand
                .cast_exact::<PyUntypedArray>()
                .is_ok_and(|array| array.is_c_contiguous() && array.is_aligned())
        };
        macro_rules! try_each {
            ($($scalar:ty),*) => {$(
                if operands.iter().all(|operand| operand.is_instance_of::<PyArrayDyn<$scalar>>()) {
                    return self.contract_as::<$scalar>(py, operands, Form::Held, None).map(Some);
                }
            )*};
        }
        if operands.iter().all(is_plain) {
            try_each!(f64, f32, numpy::Complex64, numpy::Complex32, i64, i32);
        }
        Ok(None)
    }

    fn contract<'py>(
        &self,
        py: Python<'py>,
        operands: Vec<Object<'py>>,
        scalar: &str,
        form: &str,
        progress: Option<Object<'py>>,
    ) -> PyResult<Object<'py>> {
        with_scalar!(all scalar, T => self.contract_as::<T>(py, &operands, Form::named(form)?, progress.as_ref()))
    }

    fn plan(&self, py: Python<'_>, operands: Vec<Object<'_>>, scalar: &str) -> PyResult<Planned> {
        with_scalar!(all scalar, T => self.plan_as::<T>(py, &operands))
    }

    /// `wanted` has the number of an operand, and the form of its gradient.
    fn gradients<'py>(
        &self,
        operands: Vec<Object<'py>>,
        cotangent: &Object<'py>,
        scalar: &str,
        wanted: Vec<(usize, String)>,
    ) -> PyResult<Vec<Object<'py>>> {
        let wanted = wanted.iter().map(|(number, form)| Ok((*number, Form::named(form)?)));
        let wanted = wanted.collect::<PyResult<_>>()?;
        with_scalar!(floats scalar, T => self.gradients_as::<T>(&operands, cotangent, wanted))
    }
}

fn watched(einsum: &Einsum, watch: Option<Arc<Watch>>) -> Cow<'_, Einsum> {
    let Some(watch) = watch else { return Cow::Borrowed(einsum) };
    Cow::Owned(einsum.clone().progress(move |done| watch.report(done)))
}

impl Expression {
    fn work<T: Number>(&self, operands: &Operands<T>) -> f64 {
        let search = if self.is_thorough { 1000.0 } else { 1.0 };
        search * self.terms.work(operands.sizes(), self.is_dense)
    }

    fn contract_as<'py, T: Number>(
        &self,
        py: Python<'py>,
        operands: &[Object<'py>],
        form: Form,
        progress: Option<&Object<'py>>,
    ) -> PyResult<Object<'py>> {
        let (operands, einsum) = (Operands::<T>::new(operands)?, Arc::clone(&self.einsum));
        let result = threads::run(py, self.work(&operands), progress, move |watch| {
            Made::new(operands.lend(|views| watched(&einsum, watch).run(views))?, form)
        });
        result?.into_python(py)
    }

    fn plan_as<T: Number>(&self, py: Python<'_>, operands: &[Object<'_>]) -> PyResult<Planned> {
        let (operands, einsum) = (Operands::<T>::new(operands)?, Arc::clone(&self.einsum));
        threads::run(py, self.work(&operands), None, move |watch| {
            let plan = operands.lend(|views| watched(&einsum, watch).plan(views))?;
            Ok((plan.to_string(), plan.path(), plan.products(), plan.memory()))
        })
    }

    fn gradients_as<'py, T: Number + Conjugate + One>(
        &self,
        operands: &[Object<'py>],
        cotangent: &Object<'py>,
        wanted: Vec<(usize, Form)>,
    ) -> PyResult<Vec<Object<'py>>> {
        let (py, einsum) = (cotangent.py(), Arc::clone(&self.einsum));
        let (operands, cotangent) = (Operands::<T>::new(operands)?, Operand::<T>::new(cotangent)?);
        let work = (self.work(&operands) + cotangent.size().pass()) * (2 + wanted.len()) as f64;
        let gradients = threads::run(py, work, None, move |watch| {
            let (cotangent, numbers) =
                (cotangent.checked()?, wanted.iter().map(|&(number, _)| number));
            let found = operands.lend(|views| {
                watched(&einsum, watch).gradients(views, &cotangent.view(), numbers)
            })?;
            let made = found
                .into_iter()
                .zip(&wanted)
                .map(|(gradient, &(_, form))| Made::new(gradient, form));
            made.collect::<ftt::Result<Vec<_>>>()
        });
        gradients?.into_iter().map(|gradient| gradient.into_python(py)).collect()
    }
}
