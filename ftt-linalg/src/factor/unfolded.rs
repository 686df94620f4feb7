//! A tensor with the axes of its rows first, and the way from its sectors' matrices back to tensors.

use std::borrow::Cow;
use std::ops::Range;

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::num_complex::Complex64;
use ftt::{BlockSparseTensor, Tensor};

use super::notation::Term;
use super::sectors::{COLUMNS, ROWS, Sector, block_sizes, outflow, sectors_of};
use crate::error::{error, with_capacity};
use crate::widen::size;
use crate::{Float, Result};

pub struct Unfolded<'a, T: Float> {
    tensor: Cow<'a, BlockSparseTensor<T>>,
    terms: [Term; 2],
}

/// The new axis of a pair of factors.
pub struct Bond {
    /// Its size in each sector.
    pub sizes: Vec<usize>,
    /// The way that it points in the factor of the rows.
    pub direction: Direction,
}

fn permuted<'a, T: Float>(
    tensor: Cow<'a, BlockSparseTensor<T>>,
    axes: &[usize],
) -> Result<Cow<'a, BlockSparseTensor<T>>> {
    Ok(if axes.is_sorted() { tensor } else { Cow::Owned(tensor.permute(axes)?) })
}

/// The row-major cells of a part of a matrix.
fn cells<T: Float>(
    [rows, columns]: [Range<usize>; 2],
    cell: impl Fn(usize, usize) -> Complex64,
) -> Result<Vec<T>> {
    let mut cells = with_capacity(rows.len() * columns.len())?;
    rows.for_each(|row| cells.extend(columns.clone().map(|column| T::narrowed(cell(row, column)))));
    match are_finite(&cells) {
        true => Ok(cells),
        false => Err(error!(NotFinite, "the result overflows its scalar type")),
    }
}

fn are_finite<T: Float>(cells: &[T]) -> bool {
    cells.iter().fold(true, |all, cell| all & cell.is_finite())
}

impl<'a, T: Float> Unfolded<'a, T> {
    pub fn new(tensor: Cow<'a, BlockSparseTensor<T>>, terms: [Term; 2]) -> Result<Self> {
        if !tensor.blocks().all(|(_, cells)| are_finite(cells)) {
            let (coords, value) =
                tensor.entries().find(|entry| size(entry.1).is_infinite()).expect("just seen");
            return Err(error!(NotFinite, "the value at {:?} is {value:?}", &coords[..]));
        }
        let order = [&terms[ROWS].axes[..], &terms[COLUMNS].axes].concat();
        Ok(Self { tensor: permuted(tensor, &order)?, terms })
    }

    fn split(&self) -> usize {
        self.terms[ROWS].axes.len()
    }

    pub fn sectors(&self) -> Result<Vec<Sector<'_, T>>> {
        sectors_of(&self.tensor, self.split(), false)
    }

    /// Those of a tensor that maps the space of its columns to itself.
    pub fn operator_sectors(&self) -> Result<Vec<Sector<'_, T>>> {
        let (layout, split) = (self.tensor.layout(), self.split());
        let sizes = block_sizes(layout);
        if sizes[..split] != sizes[split..] {
            let (rows, columns) = sizes.split_at(split);
            return Err(error!(
                Shape,
                "an operator's sides must be alike, but their axes have blocks of {rows:?} and {columns:?}"
            ));
        }
        let sectors = sectors_of(&self.tensor, split, true)?;
        if let Some(total) = layout.total().filter(|total| total.values().any(|value| value != 0)) {
            return Err(error!(
                Value,
                "an operator must keep the charge, but its total is {total}"
            ));
        }
        for sector in &sectors {
            let is_dual =
                |line: &Vec<usize>| outflow(layout, split, line).map(|flow| -flow) == sector.charge;
            if !sector.lines[COLUMNS].keys().all(is_dual) {
                return Err(error!(
                    Value,
                    "an operator's columns must have the dual charges of its rows"
                ));
            }
        }
        Ok(sectors)
    }

    /// The layout of one side's axes with the bond, which comes after the rows and before the columns.
    fn layout(&self, side: usize, sectors: &[Sector<'_, T>], bond: &Bond) -> Result<BlockLayout> {
        let (layout, split) = (self.tensor.layout(), self.split());
        let (axes, place) =
            if side == ROWS { (0..split, split) } else { (split..layout.shape().len(), 0) };
        let kept = sectors.iter().zip(bond.sizes.iter().copied()).filter(|&(_, size)| size > 0);
        let Some((charged, total)) = layout.charged_axes().zip(layout.total()) else {
            let mut sizes = block_sizes(layout)[axes].to_vec();
            sizes.insert(place, kept.map(|(_, size)| size).collect());
            return Ok(BlockLayout::new(sizes)?);
        };
        let signed =
            |charge: Charge| if bond.direction == Direction::In { charge } else { -charge };
        let new = kept.filter_map(|(sector, size)| Some((signed(sector.charge.clone()?), size)));
        let (new, mut axes) = (ChargedAxis::new(bond.direction, new), charged[axes].to_vec());
        axes.insert(place, if side == ROWS { new } else { new.dual() });
        let total = if side == ROWS { total.clone() - total.clone() } else { total.clone() };
        Ok(BlockLayout::charged(axes, total)?)
    }

    /// The factor of one side, from its value in a sector, at a row or column there, and at a place of the bond.
    pub fn factor(
        &self,
        side: usize,
        sectors: &[Sector<'_, T>],
        bond: &Bond,
        cell: impl Fn(usize, usize, usize) -> Complex64,
    ) -> Result<BlockSparseTensor<T>> {
        let mut blocks = Vec::new();
        for (block, number) in
            (0..sectors.len()).filter(|&number| bond.sizes[number] > 0).enumerate()
        {
            for (line, place) in &sectors[number].lines[side] {
                let (own, new) = (place.clone(), 0..bond.sizes[number]);
                blocks.push(match side {
                    ROWS => (
                        [line, &[block][..]].concat(),
                        cells([own, new], |i, k| cell(number, i, k))?,
                    ),
                    _ => (
                        [&[block][..], line].concat(),
                        cells([new, own], |k, j| cell(number, j, k))?,
                    ),
                });
            }
        }
        let factor = BlockSparseTensor::from_blocks(self.layout(side, sectors, bond)?, blocks)?;
        let Term { axes, bond } = &self.terms[side];
        let mut order: Vec<_> = (0..=axes.len()).collect();
        let new = order.remove(if side == ROWS { axes.len() } else { 0 });
        order.insert(*bond, new);
        Ok(permuted(Cow::Owned(factor), &order)?.into_owned())
    }

    /// A tensor like the one that was unfolded, from its value in a sector, a row and a column.
    pub fn folded(
        &self,
        sectors: &[Sector<'_, T>],
        cell: impl Fn(usize, usize, usize) -> Complex64,
    ) -> Result<BlockSparseTensor<T>> {
        let mut blocks = Vec::new();
        for (number, Sector { lines, .. }) in sectors.iter().enumerate() {
            for (row, rows) in &lines[ROWS] {
                for (column, columns) in &lines[COLUMNS] {
                    let cells = cells([rows.clone(), columns.clone()], |i, j| cell(number, i, j))?;
                    blocks.push(([&row[..], column].concat(), cells));
                }
            }
        }
        let tensor = BlockSparseTensor::from_blocks(self.tensor.layout().clone(), blocks)?;
        let origins = [&self.terms[ROWS].axes[..], &self.terms[COLUMNS].axes].concat();
        let mut order: Vec<_> = (0..origins.len()).collect();
        order.sort_by_key(|&axis| origins[axis]);
        Ok(permuted(Cow::Owned(tensor), &order)?.into_owned())
    }
}
