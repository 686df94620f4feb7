//! A small product whose rows have few products each.
//!
//! Setting up batches, and passing through their stages, would cost more than the arithmetic. Here each product
//! goes straight to its place at the end of the run. In a large product, the branches of that lose.
//!
//! It costs a move for each entry of its row that a product comes before.

use std::mem::swap;
use std::ops::Range;

use super::intersection::Product;
use super::terms::drop_zeros;
use crate::base::long_sums::longest_run;
use crate::base::scratch;
use crate::index::pattern::assemble::Run;
use crate::index::pattern::row_ends::RowEnd;
use crate::scalar::{accumulate, begin_sum};
use crate::{Result, Scalar, tuning};

/// Appends `rows` to `run`, up to the first that is too long for this or finds no room. Returns that one.
#[inline(never)]
pub fn sum<T: Scalar>(
    product: &Product<'_, T>,
    rows: Range<usize>,
    run: &mut Run<T>,
) -> Result<usize> {
    let Product { intersection, outer_values, inner_values, factors, inserted_room: room, .. } =
        *product;
    let (links, inner_columns) = (intersection.links, intersection.inner_columns);
    let (outer_values, inner_values) =
        (&outer_values[..links.len()], &inner_values[..inner_columns.len()]);
    scratch::reserve(&mut run.rows, rows.len())?;
    run.room(room)?;
    let Run { rows: ends, columns, values, len } = run;
    let (columns, values) = (&mut columns[..*len + room], &mut values[..*len + room]);
    let bounds = intersection.outer_offsets.within(rows.start..rows.end + 1).steps();
    for (row, entries) in rows.clone().zip(bounds) {
        if entries.len() > longest_run::<T>() {
            return Ok(row);
        }
        let (start, mut end, mut may_hold_zero) = (*len, *len, false);
        let limit = columns.len().min(start + tuning::always_ranked());
        for entry in entries {
            for partner in intersection.partners(links.at(entry)) {
                if end >= limit {
                    return Ok(row);
                }
                let column = inner_columns.at(partner);
                let term = begin_sum(factors.product(&outer_values[entry], &inner_values[partner]));
                may_hold_zero |= term.is_zero();
                if end == start || columns[end - 1] < column {
                    (columns[end], values[end]) = (column, term);
                    end += 1;
                } else if insert(&mut columns[start..=end], &mut values[start..=end], column, term)
                {
                    end += 1;
                } else {
                    may_hold_zero = true;
                }
            }
        }
        if may_hold_zero {
            end = start + drop_zeros(&mut columns[start..end], &mut values[start..end]);
        }
        if end > start {
            ends.push(RowEnd { key: row as u64, end });
            *len = end;
        }
    }
    Ok(rows.end)
}

/// Adds a term to a row whose last slot is free, and tells whether it takes that.
#[inline(always)]
fn insert<T: Scalar>(columns: &mut [u32], values: &mut [T], mut column: u32, mut term: T) -> bool {
    for (other, value) in columns.iter_mut().zip(&mut *values).rev().skip(1) {
        if *other == column {
            accumulate(value, term);
            return false;
        }
        if *other < column {
            break;
        }
    }
    let last = columns.len() - 1;
    for (other, value) in columns[..last].iter_mut().zip(&mut *values) {
        if *other > column {
            swap(other, &mut column);
            swap(value, &mut term);
        }
    }
    (columns[last], values[last]) = (column, term);
    true
}
