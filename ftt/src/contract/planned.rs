//! A route as a value that users can read and run.

use std::fmt;
use std::sync::Arc;

use ftt_plan::order::Kernel;
use ftt_plan::{counted, path};
use num_traits::One;

use super::bind::Bound;
use super::block_sizes;
use super::plan::axes;
use super::plan::route::Route;
use super::reporter::Reporter;
use crate::base::axes::PerAxis;
use crate::base::budget::Bytes;
use crate::error::error;
use crate::scalar::Conjugate;
use crate::tensor::Structure;
use crate::{AnyTensor, Coords, Einsum, Result, Scalar, Tensor, TensorView, tuning};

/// The steps that [`Einsum::plan`] chose for some operands.
///
/// It prints as a table, and runs on any operands of the same shapes. Its figures are estimates:
/// exact in the entries and products of dense operands and of blocks that are cut alike, and rougher with each sparse
/// step.
///
/// ```
/// use ftt::{DenseTensor, Einsum, Tensor};
///
/// let (a, x) = (DenseTensor::<f64>::identity(100)?, DenseTensor::from_vec([100], vec![1.0; 100])?);
/// let operands = [a.view(), a.view(), x.view()];
/// let plan = Einsum::new("ij,jk,k->i")?.plan(&operands)?;
/// println!("{plan}");
///
/// assert_eq!(plan.path(), [[1, 2], [0, 1]]);
/// assert_eq!(plan.products(), 20_000.0);
/// assert_eq!(plan.run(&operands)?.into_dense()?, x);
/// # Ok::<(), ftt::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Plan {
    einsum: Einsum,
    /// The einsum's route, with the best figures for its steps.
    route: Arc<Route>,
    shapes: Vec<PerAxis>,
    /// The labels of each operand and whether it is dense, and the labels of the result.
    operands: Vec<(PerAxis, bool)>,
    out: PerAxis,
    forms: Vec<Form>,
}

/// What a step must know of a tensor beyond whether it is dense.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Plain,
    Blocks,
    Orbits,
}

impl Einsum {
    /// Chooses the steps for these operands, without running them.
    ///
    /// # Errors
    ///
    /// If the number of operands, a rank, an extent or the order does not fit the expression, or if
    /// a view could not be built.
    pub fn plan<T: Scalar>(&self, operands: &[TensorView<'_, T>]) -> Result<Plan> {
        Plan::new(self, operands)
    }
}

impl Plan {
    fn new<T: Scalar>(einsum: &Einsum, operands: &[TensorView<'_, T>]) -> Result<Self> {
        let (bound, output) = Bound::new(&einsum.expression, operands)?;
        let _watched = Reporter::new(einsum.settings.progress.as_ref()).watch::<T>();
        let route = Route::new(&bound, &output.distinct, &einsum.settings.order)?;
        let mut einsum = einsum.clone();
        einsum.settings.route = Some(Arc::clone(&route));
        let route = block_sizes::counted(&route, &bound)?.map_or(route, Arc::new);
        Ok(Self {
            einsum,
            route,
            shapes: operands.iter().map(|view| view.shape().into()).collect(),
            operands: bound
                .nodes
                .iter()
                .map(|node| (node.labels.clone(), node.tensor.is_dense()))
                .collect(),
            out: output.distinct,
            forms: operands
                .iter()
                .map(|view| match view.structure() {
                    None => Form::Plain,
                    Some(Structure::Blocks { .. }) => Form::Blocks,
                    Some(Structure::Symmetric(_)) => Form::Orbits,
                })
                .collect(),
        })
    }

    /// Contracts the operands by these steps, with the settings of the [`Einsum`] that planned them.
    ///
    /// Any storage gives the right result, but the steps suit only operands about as sparse as those
    /// that they were planned for.
    ///
    /// # Errors
    ///
    /// If the shapes are not those that were planned for, and as for [`Einsum::run`].
    pub fn run<T: Scalar>(&self, operands: &[TensorView<'_, T>]) -> Result<AnyTensor<T>> {
        self.einsum_for(operands)?.run(operands)
    }

    /// As [`Einsum::gradients`], by these steps. If their order was searched for, a sparse cotangent may get cheaper ones.
    ///
    /// # Errors
    ///
    /// If the shapes are not those that were planned for, and as there.
    pub fn gradients<T: Conjugate + One>(
        &self,
        operands: &[TensorView<'_, T>],
        cotangent: &(impl Tensor<Scalar = T> + ?Sized),
        wanted: impl IntoIterator<Item = usize>,
    ) -> Result<Vec<AnyTensor<T>>> {
        self.einsum_for(operands)?.gradients(operands, cotangent, wanted)
    }

    /// As [`Einsum::best_assignment`], by these steps.
    ///
    /// # Errors
    ///
    /// If the shapes are not those that were planned for, and as there.
    pub fn best_assignment<T: Scalar + PartialEq>(
        &self,
        operands: &[TensorView<'_, T>],
        at: impl AsRef<[usize]>,
    ) -> Result<Option<(T, Vec<Coords>)>> {
        self.einsum_for(operands)?.best_assignment(operands, at)
    }

    fn einsum_for<T>(&self, operands: &[TensorView<'_, T>]) -> Result<&Einsum> {
        let shapes = operands.iter().map(TensorView::shape).zip(&self.shapes);
        if let Some((number, (given, planned))) =
            (1..).zip(shapes).find(|(_, (given, planned))| *given != &planned[..])
        {
            return Err(error!(
                Shape,
                "operand {number} has shape {given:?}, but the plan is for {:?}",
                &planned[..]
            ));
        }
        Ok(&self.einsum)
    }

    /// The order in opt_einsum's format, as [`Order::Path`](crate::Order::Path) takes it. A fused
    /// step names three or more tensors.
    pub fn path(&self) -> Vec<Vec<usize>> {
        path::from_numbers(self.route.steps.iter().map(|step| &step.inputs[..]), self.shapes.len())
    }

    /// The estimated number of multiplications, without slices.
    pub fn products(&self) -> f64 {
        let steps = (0..self.route.steps.len()).filter(|&step| self.route.is_run(step));
        steps.map(|step| self.route.steps[step].work.products).sum()
    }

    /// The estimated peak of memory in bytes, with the result but without the operands or slices.
    pub fn memory(&self) -> f64 {
        self.route.peak(&self.route.extents).1
    }

    fn name(&self, label: usize) -> &str {
        self.einsum.expression.labels.get(label).map_or("…", |label| &label.name)
    }

    fn spell(&self, labels: &[usize]) -> String {
        let names: Vec<_> = labels.iter().map(|&label| self.name(label)).collect();
        names.join(
            if names
                .iter()
                .all(|name| name.chars().all(|c| !c.is_numeric()) && name.chars().count() == 1)
            {
                ""
            } else {
                " "
            },
        )
    }

    fn rows(&self) -> Vec<[String; 7]> {
        let (route, mut tensors) = (&*self.route, self.operands.clone());
        let mut forms = self.forms.clone();
        let row = |(number, memory): (usize, f64)| {
            let step = &route.steps[number];
            let known = |tensor: usize| {
                tensors.get(tensor).map(|(labels, is_dense)| (&labels[..], *is_dense))
            };
            let inputs: Vec<_> = step.inputs.iter().filter_map(|&input| known(input)).collect();
            let mut labels = self.out.clone();
            if number + 1 < route.steps.len() {
                labels = axes::natural(route, number, &inputs);
                axes::suit_consumer(route, tensors.len(), &mut labels, &self.out, &known);
            }
            let has = |form| step.inputs.iter().any(|&input| forms[input] == form);
            let fits_blocks = |&input: &usize| forms[input] == Form::Blocks || tensors[input].1;
            let gives_blocks =
                has(Form::Blocks) && step.inputs.len() <= 2 && step.inputs.iter().all(fits_blocks);
            let kernel =
                match (&step.kernel, inputs.iter().filter(|(_, is_dense)| *is_dense).count()) {
                    _ if gives_blocks => "block by block",
                    (Kernel::Single | Kernel::Pair, _) if has(Form::Orbits) => "orbit by orbit",
                    (Kernel::Single, _) => "one operand",
                    (Kernel::Pair, 0) => "sparse with sparse",
                    (Kernel::Pair, 1) => "sparse with dense",
                    (Kernel::Pair, _) => "dense with dense",
                    (Kernel::Shoelace(_), _) => "many-way shoelace",
                    (Kernel::SeveralDense(_), _) => "sparse with several dense",
                };
            let terms: Vec<_> = inputs.iter().map(|(labels, _)| self.spell(labels)).collect();
            let numbers: Vec<_> = step.inputs.iter().map(usize::to_string).collect();
            let row = [
                format!("{} = {}", tensors.len(), numbers.join(",")),
                format!("{}->{}", terms.join(","), self.spell(&labels)),
                match route.repeats.as_ref().and_then(|repeats| repeats.source(number)) {
                    Some(source) => format!("the same as {}", route.operand_count() + source),
                    None if route.is_run(number) => kernel.to_owned(),
                    None => "not needed".to_owned(),
                },
                match route.passing(number) {
                    Some(stream) => format!("streamed by {}", self.name(stream.label)),
                    None if gives_blocks => "blocks".to_owned(),
                    None if step.result.is_dense() => "dense".to_owned(),
                    None => "sparse".to_owned(),
                },
                count(step.result.entries),
                count(if route.is_run(number) { step.work.products } else { 0.0 }),
                Bytes(memory).to_string(),
            ];
            forms.push(if gives_blocks { Form::Blocks } else { Form::Plain });
            tensors.push((labels, step.result.is_dense()));
            row
        };
        route.memory(&route.extents).enumerate().map(row).collect()
    }

    /// The labels that are expected to be halved, in turn, and whether that meets the limit.
    fn halvings(&self, limit: f64) -> (Vec<usize>, bool) {
        let (mut extents, mut labels) = (self.route.extents.clone(), Vec::new());
        loop {
            let (step, bytes) = self.route.peak(&extents);
            let may_halve = bytes > limit && labels.len() < tuning::most_halvings() as usize;
            let Some(label) = self.route.label_to_halve(step, &extents).filter(|_| may_halve)
            else {
                return (labels, bytes <= limit);
            };
            extents[label] = extents[label].div_ceil(2);
            labels.push(label);
        }
    }
}

fn count(number: f64) -> String {
    if number < 1e6 { format!("{number:.0}") } else { format!("{number:.2e}") }
}

/// A table of the steps. Tensors are numbered from 0: the operands, then each step's result.
impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = self.rows();
        rows.insert(
            0,
            ["tensor", "step", "kernel", "result", "entries", "products", "memory"]
                .map(String::from),
        );
        let widths: [usize; 7] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        for row in rows {
            let cell = |(column, width): (usize, usize)| match column {
                ..4 => format!("{:width$}", row[column]),
                _ => format!("{:>width$}", row[column]),
            };
            writeln!(
                f,
                "{}",
                widths.into_iter().enumerate().map(cell).collect::<Vec<_>>().join("  ")
            )?;
        }
        let steps = counted(self.route.steps.len(), "step", "steps");
        write!(
            f,
            "{steps}, about {} products and {} of memory",
            count(self.products()),
            Bytes(self.memory())
        )?;
        let limit = self.einsum.settings.memory_limit.map_or(f64::INFINITY, |bytes| bytes as f64);
        match self.halvings(limit) {
            (_, false) => write!(f, "; likely too much for the limit of {}", Bytes(limit)),
            (labels, true) if labels.is_empty() => Ok(()),
            (mut labels, true) => {
                let slices = 1 << labels.len();
                labels.sort_unstable();
                labels.dedup();
                write!(
                    f,
                    "; about {slices} slices over `{}` for the limit of {}",
                    self.spell(&labels),
                    Bytes(limit)
                )
            }
        }
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan")
            .field("einsum", &self.einsum)
            .field("path", &self.path())
            .finish_non_exhaustive()
    }
}
