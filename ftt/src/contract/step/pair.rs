//! One product of two operands: which storage each is used in, and so which kernel runs.

use crate::base::axes::{PerAxis, cells, has, labels_where, picked};
use crate::base::choices::{Choice, note};
use crate::base::progress::Progress;
use crate::kernel::mixed::pair::Mixed;
use crate::kernel::sparse::pair::Pair;
use crate::kernel::unary::convert::{by_cells, row_major, suits_cells, to_cells, to_sparse};
use crate::kernel::unary::finite::is_finite;
use crate::kernel::{Dense, Labeled, Node, Operand, Sparse, Target, Values, dense, mixed, sparse};
use crate::scalar::{Factors, is_built_in};
use crate::{Result, Scalar, tuning};

/// The left and right factors. Each of their labels is shared or in the result.
pub type Step<'a, T> = [Node<'a, T>; 2];

enum Storages<'a, T> {
    Sparse(Pair<'a, T>),
    Mixed(Mixed<'a, T>),
    Dense([Labeled<Dense<'a, T>>; 2]),
}

fn by_storage<T>([left, right]: Step<'_, T>) -> Storages<'_, T> {
    fn labeled<X>(tensor: X, labels: PerAxis) -> Labeled<X> {
        Labeled { tensor, labels }
    }
    let (l, r) = (left.labels, right.labels);
    match (left.tensor, right.tensor) {
        (Operand::Sparse(a), Operand::Sparse(b)) => Storages::Sparse(Pair {
            first: labeled(a, l),
            second: labeled(b, r),
            factors: Factors::InOrder,
        }),
        (Operand::Sparse(a), Operand::Dense(b)) => Storages::Mixed(Mixed {
            sparse: labeled(a, l),
            dense: labeled(b, r),
            factors: Factors::InOrder,
        }),
        (Operand::Dense(a), Operand::Sparse(b)) => Storages::Mixed(Mixed {
            sparse: labeled(b, r),
            dense: labeled(a, l),
            factors: Factors::Swapped,
        }),
        (Operand::Dense(a), Operand::Dense(b)) => Storages::Dense([labeled(a, l), labeled(b, r)]),
    }
}

pub fn into_dense<T: Scalar>(mut step: Step<'_, T>, target: Target<'_, T>) -> Result<()> {
    fill_nearly_full(&mut step, target.labels, true)?;
    run_into_dense(by_storage(step), target)
}

fn run_into_dense<T: Scalar>(storages: Storages<'_, T>, target: Target<'_, T>) -> Result<()> {
    match storages {
        Storages::Sparse(pair) => sparse::multiply_into(pair, target),
        Storages::Mixed(mixed) => mixed::multiply_into(mixed, target),
        Storages::Dense([left, right]) => dense::multiply_into(&left, &right, target),
    }
}

pub fn to_sparse_result<'a, T: Scalar>(
    mut step: Step<'a, T>,
    labels: &[usize],
    shape: &[usize],
    progress: Progress<'_>,
) -> Result<Sparse<'a, T>> {
    let entries = entries_read(&step, 0) + entries_read(&step, 1);
    let has_few_cells = suits_cells::<T>(shape, tuning::few_cells_beside_sorted() * entries);
    let scales_entries = step.iter().any(|node| {
        matches!(node.tensor, Operand::Sparse(_))
            && node.labels.len() == labels.len()
            && labels.iter().all(|&label| node.has(label))
    });
    if !has_few_cells && !scales_entries {
        thin_mostly_zero(&mut step, labels)?;
    }
    fill_nearly_full(&mut step, labels, has_few_cells)?;
    match by_storage(step) {
        Storages::Sparse(pair) => sparse::multiply(pair, labels, shape, progress),
        Storages::Mixed(mixed) if scales_entries || !has_few_cells => {
            mixed::multiply(mixed, labels, progress)
        }
        // The cells take no more memory than the operands, or than the entries will.
        storages => by_cells(shape, labels, progress, |target| run_into_dense(storages, target)),
    }
}

/// Of a dense factor, the product reads only the segments that the other's entries name.
fn entries_read<T>(step: &Step<'_, T>, side: usize) -> f64 {
    let (node, other) = (&step[side], &step[1 - side]);
    let named = || other.tensor.len() as f64 * cells_of(node, &|label| !other.has(label));
    (node.tensor.len() as f64).min(if node.tensor.is_dense() { named() } else { f64::INFINITY })
}

/// Whether the factor on `side` is better used dense if it has that many `entries`: it is full enough, and the
/// work repays a copy.
fn suits_dense<T: Scalar>(step: &Step<'_, T>, side: usize, entries: usize, out: &[usize]) -> bool {
    let (node, other) = (&step[side], &step[1 - side]);
    let (all, entries) = (cells(node.tensor.shape()), entries as f64);
    if !is_built_in::<T>() || entries < (tuning::block() as f64).max(tuning::dense_if_wide() * all)
    {
        return false;
    }
    let partners = other.tensor.len() as f64;
    let uses_per_entry = partners / cells_of(other, &|label| node.has(label));
    let terms_per_cell = partners / cells_of(other, &|label| has(out, label));
    let width = cells_of(node, &|label| !other.has(label));
    let is_wide = matches!(other.tensor, Operand::Sparse(_))
        && out.last().is_some_and(|&label| !other.has(label))
        && width.min(terms_per_cell) >= tuning::wide() as f64
        && entries + partners >= tuning::dense_enough() * all;
    uses_per_entry >= tuning::dense_reuse()
        && width.min(terms_per_cell) >= tuning::dense_width()
        && (is_wide || entries >= tuning::dense_enough() * all)
}

/// Whether the factor on `side` is best looked up in a table: its cells are few beside a sparse one's entries, each of
/// those meets at most a few vectors of them, and most look-ups are not in vain.
fn suits_table<T: Scalar>(step: &Step<'_, T>, side: usize) -> bool {
    let (node, other) = (&step[side], &step[1 - side]);
    let (all, width) = (cells(node.tensor.shape()), cells_of(node, &|label| !other.has(label)));
    // A small product repays no more cells than it has entries.
    let cells_each = if other.tensor.len() < tuning::block() { 1.0 } else { tuning::few_cells() };
    // Rows that need no sort are summed one by one, which beats scattering over a result that misses the cache.
    let suits_rows = width > 1.0
        && other.labels.first().is_some_and(|&first| node.has(first))
        && width * cells_of(other, &|label| !node.has(label)) * size_of::<T>() as f64
            > tuning::cached_bytes() as f64;
    is_built_in::<T>()
        && !suits_rows
        && !other.tensor.is_dense()
        && all <= other.tensor.len() as f64 * cells_each
        && node.tensor.len() as f64 >= tuning::dense_for_vectors() * all
        && other.labels.iter().any(|&label| !node.has(label))
        && width <= tuning::wide() as f64
}

/// Whether the factor on `side` is a few cells with no label of its own, beside a far larger dense one. Its one short row
/// repays no panel, while a dense kernel passes over the other once, in its own order.
fn suits_streaming<T: Scalar>(step: &Step<'_, T>, side: usize) -> bool {
    let (node, other) = (&step[side], &step[1 - side]);
    let (all, entries) = (cells(node.tensor.shape()), node.tensor.len() as f64);
    is_built_in::<T>()
        && other.tensor.is_dense()
        && node.labels.iter().all(|&label| other.has(label))
        && node.tensor.len() <= tuning::wide()
        && entries >= tuning::dense_if_wide() * all
        && other.tensor.len() as f64 >= tuning::wide() as f64 * all
}

/// The cells that the labels span which pass `test`.
fn cells_of<T>(node: &Node<'_, T>, test: &dyn Fn(usize) -> bool) -> f64 {
    cells(&picked(node.tensor.shape(), &node.axes_of(&labels_where(&node.labels, test))))
}

/// Makes the sparse factors dense that suit it, for a result that `has_cells` or not.
fn fill_nearly_full<T: Scalar>(
    step: &mut Step<'_, T>,
    out: &[usize],
    has_cells: bool,
) -> Result<()> {
    // Vectors run along the result's last axis, so the factor that has it goes first.
    let first = usize::from(out.last().is_some_and(|&label| step[1].has(label)));
    for side in [first, 1 - first] {
        if let Operand::Sparse(sparse) = &step[side].tensor
            && (suits_dense(step, side, sparse.len(), out)
                || (has_cells && (suits_table(step, side) || suits_streaming(step, side))))
            && (sparse.density() == 1.0 || is_finite(&step[1 - side].tensor)?)
        {
            note(Choice::FactorMadeDense);
            let cells = Values::Owned(to_cells(sparse.borrowed())?);
            step[side].tensor = Operand::Dense(Dense::row_major(&sparse.shape, cells));
        }
    }
    Ok(())
}

/// Makes a dense factor sparse if it is mostly zeros, so that a sparse result costs only its entries.
fn thin_mostly_zero<T: Scalar>(step: &mut Step<'_, T>, out: &[usize]) -> Result<()> {
    for side in [0, 1] {
        let (node, other) = (&step[side], &step[1 - side]);
        let Operand::Dense(dense) = &node.tensor else { continue };
        let spreads = node.labels.iter().any(|&label| !other.has(label));
        // Looking at every cell must not cost more than the product would.
        let shared = cells_of(node, &|label| other.has(label));
        if !spreads || (other.tensor.len() as f64) < shared {
            continue;
        }
        let dense = row_major(dense.borrowed())?;
        let filled = dense
            .as_row_major()
            .expect("just made so")
            .iter()
            .filter(|value| !value.is_zero())
            .count();
        if (filled as f64) < tuning::dense_enough() * dense.len() as f64
            && !suits_dense(step, side, filled, out)
            && is_finite(&other.tensor)?
        {
            note(Choice::FactorMadeSparse);
            step[side].tensor = Operand::Sparse(to_sparse(dense, |value| !value.is_zero())?);
        }
    }
    Ok(())
}
