//! The term that a sum has chosen, in a semiring whose sum chooses.
//!
//! Going back through the steps, the labels of a step's result are known. The others are chosen one at a time, each from
//! the sums over the rest. Only values of one such list are compared, so rounding cannot hide the best.

use super::reporter::Reporter;
use super::step::single::within;
use super::tape::{Tape, contract};
use crate::base::axes::{PerAxis, contains, place_of};
use crate::base::budget::Mark;
use crate::error::error;
use crate::kernel::{Labeled, Node};
use crate::scalar::name_of;
use crate::storage::Kind;
use crate::{Coords, Einsum, Result, Scalar, Tensor, TensorView};

impl Einsum {
    /// For a scalar whose sum is one of its terms, such as [`MinPlus`](crate::scalar::MinPlus) or
    /// [`MaxPlus`](crate::scalar::MaxPlus): the result's value at the coordinates `at`, and the entry of each operand in
    /// a term that gives it. That is a shortest path, a Viterbi path or a ground state. It is `None` if the value is the
    /// scalar's zero.
    ///
    /// ```
    /// use ftt::scalar::MinPlus;
    /// use ftt::{Einsum, SparseTensor, Tensor};
    ///
    /// let roads = [([0, 1], 5), ([1, 3], 5), ([0, 2], 7), ([2, 3], 1)];
    /// let roads = SparseTensor::from_entries([4, 4], roads.map(|(ends, km)| (ends, MinPlus(km))))?;
    ///
    /// let two_roads = Einsum::new("ij,jk->ik")?;
    /// let (km, path) = two_roads.best_assignment(&[roads.view(), roads.view()], [0, 3])?.unwrap();
    /// assert_eq!(km, MinPlus(8));
    /// assert_eq!(path, [[0, 2], [2, 3]]);
    /// # Ok::<(), ftt::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `at` is outside the result, a sum is none of its terms, and as for [`run`](Self::run).
    pub fn best_assignment<T: Scalar + PartialEq>(
        &self,
        operands: &[TensorView<'_, T>],
        at: impl AsRef<[usize]>,
    ) -> Result<Option<(T, Vec<Coords>)>> {
        best_assignment(self, operands, at.as_ref())
    }
}

#[inline(never)]
fn best_assignment<T: Scalar + PartialEq>(
    einsum: &Einsum,
    operands: &[TensorView<'_, T>],
    at: &[usize],
) -> Result<Option<(T, Vec<Coords>)>> {
    let _entered = einsum.settings.budget().enter();
    let reporter = &Reporter::new(einsum.settings.progress.as_ref());
    let _watched = reporter.watch::<T>();
    let mut tape = Tape::new(einsum, operands, reporter)?;
    let (root, shape) = (tape.root(), &tape.output.shape[..]);
    if !contains(shape, at) {
        return Err(error!(
            Index,
            "the coordinates {at:?} are outside the result's shape {shape:?}"
        ));
    }
    let mut chosen = vec![None; tape.route.extents.len()];
    if tape
        .output
        .labels
        .iter()
        .zip(at)
        .any(|(&label, &coord)| *chosen[label].get_or_insert(coord) != coord)
    {
        return Ok(None);
    }
    tape.record((0..=root).map(|tensor| tensor != root).collect())?;

    let mut best = None;
    for tensor in (operands.len()..=root).rev() {
        tape.report_back_at(tensor)?;
        let mark = Mark::now();
        let inputs: Vec<_> = tape.inputs_of(tensor).iter().map(|&input| tape.view(input)).collect();
        let nodes =
            inputs.iter().map(|own| Ok(Labeled::new(own.tensor.in_own_order()?, &own.labels)));
        let Some(value) = choose(nodes.collect::<Result<_>>()?, &mut chosen)? else {
            return Ok(None);
        };
        best.get_or_insert(value);
        mark.settle(|| 0);
    }
    let entry = |(operand, labels): (&TensorView<'_, T>, &PerAxis)| {
        let coord = |(&label, &extent): (&usize, &usize)| {
            if extent == 1 { 0 } else { chosen[label].expect("a step has summed it") }
        };
        Coords::from(&labels.iter().zip(operand.shape()).map(coord).collect::<PerAxis>()[..])
    };
    let entries = operands.iter().zip(&tape.labels).map(entry).collect();
    tape.finish();
    Ok(best.map(|best| (best, entries)))
}

/// Chooses the labels of one step that are still open, and gives the step's value.
fn choose<T: Scalar + PartialEq>(
    mut nodes: Vec<Node<'_, T>>,
    chosen: &mut [Option<usize>],
) -> Result<Option<T>> {
    let mut best = None;
    loop {
        nodes = nodes.into_iter().map(|node| cut(node, chosen)).collect::<Result<_>>()?;
        let open = nodes.iter().find_map(|node| node.labels.first().copied());
        if open.is_none() && best.is_some() {
            return Ok(best);
        }
        let views: Vec<_> = nodes
            .iter()
            .map(|node| Labeled::new(TensorView::of_kernel(node.tensor.borrowed()), &node.labels))
            .collect();
        let sums = contract(&views, open.as_slice(), Kind::Sparse)?.into_sparse()?;
        let Some(total) = sums.values().iter().cloned().reduce(T::add) else { return Ok(None) };
        let Some((coords, _)) = sums.entries().find(|(_, value)| *value == total) else {
            return Err(error!(
                Value,
                "a sum of {} is none of its terms, so none is the best",
                name_of::<T>()
            ));
        };
        best.get_or_insert(total);
        open.into_iter().for_each(|label| chosen[label] = Some(coords[0]));
    }
}

/// What lies at the coordinates that are chosen, without their axes.
fn cut<'a, T: Scalar>(node: Node<'a, T>, chosen: &[Option<usize>]) -> Result<Node<'a, T>> {
    let (labels, shape) = (node.labels.clone(), PerAxis::from_slice(node.tensor.shape()));
    within(node, &|label| {
        let extent = shape[place_of(&labels, label).expect("one of its own")];
        chosen[label].filter(|_| extent != 1).map_or(0..extent, |coord| coord..coord + 1)
    })
}
