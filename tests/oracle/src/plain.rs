//! An einsum by its definition, on plain lists of entries. It shares no code with ftt.

use std::collections::{BTreeMap, BTreeSet};

use ftt::{AnyTensor, DenseTensor, Scalar, SparseTensor, Tensor};
use rustc_hash::FxHashMap;

/// A tensor as a map. A dense one lists every cell.
#[derive(Clone, Debug)]
pub struct Plain<T> {
    pub shape: Vec<usize>,
    pub entries: BTreeMap<Vec<usize>, T>,
}

/// Every tuple of a shape, in order.
pub fn all_cells(shape: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..shape.iter().product()).map(|mut place: usize| {
        let mut coords = vec![0; shape.len()];
        for axis in (0..shape.len()).rev() {
            (coords[axis], place) = (place % shape[axis], place / shape[axis]);
        }
        coords
    })
}

impl<T: Scalar> Plain<T> {
    pub fn to_sparse(&self) -> SparseTensor<T> {
        SparseTensor::from_entries(
            &self.shape,
            self.entries.iter().map(|(at, value)| (at, value.clone())),
        )
        .unwrap()
    }

    pub fn to_dense(&self) -> DenseTensor<T> {
        let mut cells = vec![T::zero(); self.shape.iter().product()];
        for (at, value) in &self.entries {
            cells[at
                .iter()
                .zip(&self.shape)
                .fold(0, |place, (coord, extent)| place * extent + coord)] = value.clone();
        }
        DenseTensor::from_vec(&self.shape, cells).unwrap()
    }

    pub fn stored(&self, dense: bool) -> AnyTensor<T> {
        if dense { self.to_dense().into() } else { self.to_sparse().into() }
    }

    /// Asserts that `tensor` has these values, and is well-ordered if it is sparse.
    #[track_caller]
    pub fn assert_equals(&self, tensor: &AnyTensor<T>, context: &str)
    where
        T: PartialEq + std::fmt::Debug,
    {
        assert_eq!(tensor.shape(), self.shape, "{context}");
        if let AnyTensor::Dense(dense) = tensor {
            let wanted = self.to_dense();
            let wrong = dense
                .as_slice()
                .iter()
                .zip(wanted.as_slice())
                .enumerate()
                .find(|(_, (a, b))| a != b);
            return assert_eq!(wrong, None, "{context}");
        }
        let mut found = tensor.entries();
        for (at, value) in self.entries.iter().filter(|(_, value)| !value.is_zero()) {
            let entry = found.next();
            assert_eq!(
                entry.as_ref().map(|(at, value)| (&at[..], value)),
                Some((&at[..], value)),
                "{context}"
            );
        }
        assert_eq!(found.next(), None, "{context}");
    }
}

/// `spec` has an explicit output and no ellipsis. Factors multiply from left to right.
pub fn einsum<T: Scalar>(spec: &str, operands: &[Plain<T>]) -> Plain<T> {
    einsum_within(spec, &operands.iter().collect::<Vec<_>>(), usize::MAX).unwrap()
}

/// [`einsum`] two operands at a time, unless a step takes more than `most_products`.
pub fn einsum_in_steps<T: Scalar>(
    spec: &str,
    operands: &[Plain<T>],
    most_products: usize,
) -> Option<Plain<T>> {
    let (inputs, output) = spec.split_once("->").unwrap();
    let terms: Vec<_> = inputs.split(',').collect();
    let ([first, second, later @ ..], [left, right, others @ ..]) = (&terms[..], operands) else {
        return einsum_within(spec, &[&operands[0]], most_products);
    };
    if later.is_empty() {
        return einsum_within(spec, &[left, right], most_products);
    }
    let needed =
        |&label: &char| output.contains(label) || later.iter().any(|term| term.contains(label));
    let kept: BTreeSet<_> = first.chars().chain(second.chars()).filter(needed).collect();
    let kept = String::from_iter(kept);
    let product =
        einsum_within(&format!("{first},{second}->{kept}"), &[left, right], most_products)?;
    let operands = [&[product], others].concat();
    einsum_in_steps(&format!("{kept},{}->{output}", later.join(",")), &operands, most_products)
}

fn einsum_within<T: Scalar>(
    spec: &str,
    operands: &[&Plain<T>],
    most_products: usize,
) -> Option<Plain<T>> {
    let (inputs, output) = spec.split_once("->").unwrap();
    let mut names: Vec<char> = spec.chars().filter(|c| c.is_alphabetic()).collect();
    names.sort_unstable();
    names.dedup();
    let numbered =
        |term: &str| term.chars().map(|c| names.binary_search(&c).unwrap()).collect::<Vec<_>>();
    let (terms, output): (Vec<_>, _) =
        (inputs.split(',').map(numbered).collect(), numbered(output));

    let mut extents = vec![1; names.len()];
    for (term, operand) in terms.iter().zip(operands) {
        term.iter()
            .zip(&operand.shape)
            .filter(|(_, extent)| **extent != 1)
            .for_each(|(&label, &extent)| extents[label] = extent);
    }
    let mut is_bound = vec![false; names.len()];
    let tables: Vec<_> = terms
        .iter()
        .zip(operands)
        .map(|(term, operand)| Table::new(term, operand, &mut is_bound))
        .collect();

    let mut sums: FxHashMap<Vec<usize>, T> = FxHashMap::default();
    let (mut cell, mut products) = (vec![0; output.len()], 0);
    extend(&tables, &mut vec![0; names.len()], None, &mut |values, product| {
        cell.iter_mut().zip(&output).for_each(|(coord, &label)| *coord = values[label]);
        match sums.get_mut(&cell) {
            Some(sum) => *sum = sum.clone() + product,
            None => drop(sums.insert(cell.clone(), product)),
        }
        products += 1;
        (products <= most_products).then_some(())
    })?;
    Some(Plain {
        shape: output.iter().map(|&label| extents[label]).collect(),
        entries: sums.into_iter().collect(),
    })
}

/// An operand's entries, by their coordinates in the labels that earlier operands bind.
struct Table<'a, T> {
    /// Axes and their labels; a broadcast axis binds nothing.
    axes: Vec<(usize, usize)>,
    known: Vec<(usize, usize)>,
    entries: FxHashMap<Vec<usize>, Vec<(&'a Vec<usize>, &'a T)>>,
}

impl<'a, T> Table<'a, T> {
    fn new(term: &[usize], operand: &'a Plain<T>, is_bound: &mut [bool]) -> Self {
        let axes: Vec<_> = term
            .iter()
            .copied()
            .enumerate()
            .filter(|&(axis, _)| operand.shape[axis] != 1)
            .collect();
        let known: Vec<_> = axes.iter().copied().filter(|&(_, label)| is_bound[label]).collect();
        axes.iter().for_each(|&(_, label)| is_bound[label] = true);
        let mut entries: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for (at, value) in &operand.entries {
            if axes
                .iter()
                .all(|&(a, label)| axes.iter().all(|&(b, other)| label != other || at[a] == at[b]))
            {
                entries
                    .entry(known.iter().map(|&(axis, _)| at[axis]).collect())
                    .or_default()
                    .push((at, value));
            }
        }
        Self { axes, known, entries }
    }
}

fn extend<T: Scalar>(
    tables: &[Table<'_, T>],
    values: &mut [usize],
    product: Option<T>,
    found: &mut impl FnMut(&[usize], T) -> Option<()>,
) -> Option<()> {
    let Some((table, later)) = tables.split_first() else { return found(values, product.unwrap()) };
    let key: Vec<_> = table.known.iter().map(|&(_, label)| values[label]).collect();
    for &(at, value) in table.entries.get(&key).into_iter().flatten() {
        table.axes.iter().for_each(|&(axis, label)| values[label] = at[axis]);
        extend(
            later,
            values,
            Some(product.clone().map_or(value.clone(), |product| product * value.clone())),
            found,
        )?;
    }
    Some(())
}
