//! Binding an expression to operands: ranks, ellipses, extents and broadcasting.
//!
//! Axes of extent 1 are dropped here, which is all that broadcasting takes: an operand that lacks a
//! label is constant along it.

mod charges;

use ftt_plan::{Expression, Term, counted};
use smallvec::SmallVec;

use crate::base::axes::{PerAxis, has, picked, place_of, places_of};
use crate::error::error;
use crate::kernel::{Labeled, Node, Operand};
use crate::tensor::Structure;
use crate::tensor::blocks::Charges;
use crate::tensor::storage::Kind;
use crate::{Error, Result, Scalar, TensorView};

/// The extent of each label; the axes under an ellipsis are labels after the named ones.
pub type Extents = SmallVec<[usize; 16]>;

pub struct Bound<'a, T> {
    pub nodes: SmallVec<[Node<'a, T>; 2]>,
    pub extents: Extents,
    /// Only if an operand is block-sparse or symmetric.
    pub structured: Option<Box<Structured<'a, T>>>,
    /// The storage that the operands give a result.
    kind: Kind,
}

pub struct Output {
    /// The label and extent of every axis, as the caller sees them.
    pub labels: PerAxis,
    pub shape: PerAxis,
    /// The labels that kernels compute: each once, and none of extent 1.
    pub distinct: PerAxis,
}

impl Output {
    /// Checks a tensor that must have the result's shape. Errors call it `name`.
    pub fn check_alike<U>(&self, tensor: &TensorView<'_, U>, name: &str) -> Result<()> {
        tensor.check_built().map_err(|error| error.about(name))?;
        let (shape, given) = (&self.shape[..], tensor.shape());
        if given != shape {
            return Err(error!(
                Shape,
                "the result has shape {shape:?}, but {name} has shape {given:?}"
            ));
        }
        Ok(())
    }
}

impl<'a, T: Scalar> Bound<'a, T> {
    pub fn new(
        expression: &Expression,
        operands: &'a [TensorView<'a, T>],
    ) -> Result<(Self, Output)> {
        Self::named(expression, operands, &[])
    }

    /// Errors call the operands by their `names`, if there are any.
    pub fn named(
        expression: &Expression,
        operands: &'a [TensorView<'a, T>],
        names: &[&str],
    ) -> Result<(Self, Output)> {
        if let Some((number, error)) =
            operands.iter().enumerate().find_map(|(n, view)| Some((n, view.check_built().err()?)))
        {
            let name = names
                .get(number)
                .map_or_else(|| format!("operand {}", number + 1), |name| format!("`{name}`"));
            return Err(error.about(name));
        }
        let shapes: PerAxis<&[usize]> = operands.iter().map(|view| view.shape()).collect();
        let binder = Binder::new(expression, &shapes, names)?;
        let extents = binder.extents()?;
        let mut nodes = SmallVec::new();
        for (number, view) in operands.iter().enumerate() {
            let (tensor, reversed) = view.plain_operand()?;
            let mut labels = binder.labels(&expression.inputs[number], shapes[number].len());
            if reversed {
                labels.reverse();
            }
            nodes.push(without_unit_axes(Node { tensor, labels }));
        }
        let output = binder.output(&extents);
        let kind = operands.iter().map(TensorView::kind).fold(Kind::Blocks, Kind::min);
        let has_structure = operands.iter().any(|view| view.structure().is_some());
        let structured =
            has_structure.then(|| binder.structured(operands, &output, &extents)).transpose()?;
        Ok((Self { nodes, extents, structured, kind }, output))
    }

    /// Operands that fit together, each with a label for every axis. Their charges are not looked at.
    pub fn labeled(
        operands: &[Labeled<&'a TensorView<'a, T>>],
        out: &[usize],
    ) -> Result<(Self, Output)> {
        // Numbered from 0, so that a small step of a large network is quick to plan, and like others.
        let (mut seen, mut extents, mut nodes) = (PerAxis::new(), Extents::new(), SmallVec::new());
        let mut structures = SmallVec::<[_; 2]>::new();
        for Labeled { tensor: view, labels } in operands {
            let mut labels = labels.clone();
            for (label, &extent) in labels.iter_mut().zip(TensorView::shape(view)) {
                *label = place_of(&seen, *label).unwrap_or_else(|| {
                    seen.push(*label);
                    extents.push(1);
                    seen.len() - 1
                });
                if extent != 1 {
                    extents[*label] = extent;
                }
            }
            structures.push(view.structure().map(|structure| Labeled::new(structure, &labels)));
            let (tensor, reversed) = view.plain_operand()?;
            if reversed {
                labels.reverse();
            }
            nodes.push(without_unit_axes(Node { tensor, labels }));
        }
        let output = Output::new(places_of(&seen, out), &extents);
        let kind = operands.iter().map(|own| own.tensor.kind()).fold(Kind::Blocks, Kind::min);
        let has_structure = structures.iter().any(Option::is_some);
        let structured = has_structure
            .then(|| Box::new(Structured { operands: structures.into_vec(), charges: None }));
        Ok((Self { nodes, extents, structured, kind }, output))
    }

    /// The result's storage, when `storage` is asked for.
    pub fn kind(&self, storage: Kind) -> Kind {
        if storage == Kind::Any { self.kind } else { storage }
    }

    /// The structure of an operand, if it has one.
    pub fn structure(&self, operand: usize) -> Option<&Labeled<&'a Structure<'a, T>>> {
        self.structured.as_ref()?.operands[operand].as_ref()
    }

    /// Whether a dense or sparse operand leaves not a single product to add.
    pub fn is_empty(&self) -> bool {
        let is_empty = |(number, node): (usize, &Node<'_, T>)| {
            node.tensor.len() == 0 && self.structure(number).is_none()
        };
        has(&self.extents, 0) || self.nodes.iter().enumerate().any(is_empty)
    }
}

impl Output {
    fn new(labels: PerAxis, extents: &[usize]) -> Self {
        let is_new =
            |axis: usize| extents[labels[axis]] != 1 && !has(&labels[..axis], labels[axis]);
        let distinct =
            (0..labels.len()).filter(|&axis| is_new(axis)).map(|axis| labels[axis]).collect();
        Self { shape: picked(extents, &labels), labels, distinct }
    }
}

/// The label of every axis of each operand, as [`Bound::new`] numbers them.
pub fn labels_of_operands<T>(
    expression: &Expression,
    operands: &[TensorView<'_, T>],
) -> Result<Vec<PerAxis>> {
    let shapes: PerAxis<&[usize]> = operands.iter().map(|view| view.shape()).collect();
    let binder = Binder::new(expression, &shapes, &[])?;
    Ok(expression
        .inputs
        .iter()
        .zip(&shapes)
        .map(|(term, shape)| binder.labels(term, shape.len()))
        .collect())
}

pub fn without_unit_axes<T>(mut node: Node<'_, T>) -> Node<'_, T> {
    if !has(node.tensor.shape(), 1) {
        return node;
    }
    let shape = node.tensor.shape();
    let kept: PerAxis = (0..shape.len()).filter(|&axis| shape[axis] != 1).collect();
    node.labels = picked(&node.labels, &kept);
    node.tensor = match node.tensor {
        Operand::Dense(dense) => Operand::Dense(dense.permuted(&kept)),
        // Such an axis takes no bits, so the keys stay as they are.
        Operand::Sparse(mut sparse) => {
            sparse.split = kept.partition_point(|&axis| axis < sparse.split);
            sparse.shape = picked(&sparse.shape, &kept);
            Operand::Sparse(sparse)
        }
    };
    node
}

struct Binder<'a> {
    expression: &'a Expression,
    shapes: &'a [&'a [usize]],
    names: &'a [&'a str],
    /// The most axes under any one ellipsis.
    broadcast: usize,
}

impl<'a> Binder<'a> {
    fn new(
        expression: &'a Expression,
        shapes: &'a [&'a [usize]],
        names: &'a [&'a str],
    ) -> Result<Self> {
        if shapes.len() != expression.inputs.len() {
            let (wanted, given) = (
                counted(expression.inputs.len(), "operand", "operands"),
                counted(shapes.len(), "is", "are"),
            );
            return Err(error!(Notation, "the expression describes {wanted}, but {given} given"));
        }
        let mut binder = Self { expression, shapes, names, broadcast: 0 };
        for (number, (term, shape)) in expression.inputs.iter().zip(shapes).enumerate() {
            let unlabelled = shape
                .len()
                .checked_sub(term.labels.len())
                .filter(|&count| count == 0 || term.ellipsis.is_some());
            let Some(unlabelled) = unlabelled else {
                let (operand, labels) =
                    (binder.describe(number), counted(term.labels.len(), "label", "labels"));
                return Err(error!(
                    Shape,
                    "{operand} has {labels}, but its shape {shape:?} has rank {}",
                    shape.len()
                ));
            };
            if unlabelled > 0 && expression.output.ellipsis.is_none() {
                let (operand, axes) =
                    (binder.describe(number), counted(unlabelled, "axis", "axes"));
                return Err(error!(
                    Shape,
                    "{operand} has {axes} under `...`, but the output has no `...` to keep them"
                ));
            }
            binder.broadcast = binder.broadcast.max(unlabelled);
        }
        Ok(binder)
    }

    fn describe(&self, operand: usize) -> String {
        if let Some(name) = self.names.get(operand) {
            return format!("`{name}`");
        }
        format!(
            "operand {} (`{}`)",
            operand + 1,
            self.expression.spell(&self.expression.inputs[operand])
        )
    }

    /// The label of each axis; those under ellipses line up from the right.
    fn labels(&self, term: &Term, rank: usize) -> PerAxis {
        let mut labels = PerAxis::from_slice(&term.labels);
        if let Some(place) = term.ellipsis {
            let end = self.expression.labels.len() + self.broadcast;
            labels.as_vector().insert_many(place, end - (rank - term.labels.len())..end);
        }
        labels
    }

    fn extents(&self) -> Result<Extents> {
        let mut extents = Extents::from_elem(1, self.expression.labels.len() + self.broadcast);
        for (number, (term, &shape)) in self.expression.inputs.iter().zip(self.shapes).enumerate() {
            let labels = self.labels(term, shape.len());
            for (axis, (&label, &extent)) in labels.iter().zip(shape).enumerate() {
                let repeats = self.expression.labels.get(label).is_some_and(|label| label.diagonal);
                if let Some(twin) = repeats
                    .then(|| place_of(&labels[..axis], label))
                    .flatten()
                    .filter(|&twin| shape[twin] != extent)
                {
                    let (name, operand, other) =
                        (self.name(label), self.describe(number), shape[twin]);
                    return Err(error!(
                        Shape,
                        "{name} has extents {other} and {extent} within {operand}; a diagonal needs equal ones"
                    ));
                }
                if extents[label] == 1 {
                    extents[label] = extent;
                } else if extent != 1 && extent != extents[label] {
                    return Err(self.mismatch(label, extents[label], number, extent));
                }
            }
        }
        Ok(extents)
    }

    fn name(&self, label: usize) -> String {
        match self.expression.labels.get(label) {
            Some(label) => format!("label `{}`", label.name),
            None => "an axis under `...`".to_owned(),
        }
    }

    #[cold]
    fn mismatch(&self, label: usize, known: usize, operand: usize, extent: usize) -> Error {
        let gives_known = |&earlier: &usize| {
            let shape = self.shapes[earlier];
            place_of(&self.labels(&self.expression.inputs[earlier], shape.len()), label)
                .is_some_and(|axis| shape[axis] == known)
        };
        let earlier = self.describe((0..operand).find(gives_known).unwrap_or(0));
        error!(
            Shape,
            "{} has extent {known} in {earlier}, but {extent} in {}",
            self.name(label),
            self.describe(operand)
        )
    }

    #[inline(never)]
    fn structured<'v, T>(
        &self,
        operands: &'v [TensorView<'v, T>],
        output: &Output,
        extents: &[usize],
    ) -> Result<Box<Structured<'v, T>>> {
        let labels =
            |number: usize| self.labels(&self.expression.inputs[number], self.shapes[number].len());
        let structures = operands.iter().map(TensorView::structure).enumerate();
        let carriers = structures
            .clone()
            .map(|(number, structure)| (labels(number), structure.and_then(Structure::charges)));
        let charges = charges::of_result(
            &carriers.collect::<Vec<_>>(),
            (&output.labels, extents),
            &|label| self.name(label),
            &|operand| self.describe(operand),
        )?;
        let operands = structures
            .map(|(number, tensor)| Some(Labeled { tensor: tensor?, labels: labels(number) }));
        Ok(Box::new(Structured { operands: operands.collect(), charges }))
    }

    fn output(&self, extents: &[usize]) -> Output {
        let term = &self.expression.output;
        Output::new(self.labels(term, term.labels.len() + self.broadcast), extents)
    }
}

/// What binding knows beyond its nodes, which for these operands are empty stand-ins.
pub struct Structured<'a, T> {
    /// For each operand that has one, its structure and the labels of all its axes.
    pub operands: Vec<Option<Labeled<&'a Structure<'a, T>>>>,
    /// The result's.
    pub charges: Option<Charges>,
}
