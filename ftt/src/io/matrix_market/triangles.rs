//! Files that state a symmetry, and yet list entries on both sides of the diagonal.

use crate::error::error;
use crate::index::collector::Collector;
use crate::io::duplicates::summed;
use crate::io::scalar::text_of;
use crate::io::text::{Survey, Table};
use crate::io::{FileScalar, Reader};
use crate::{Result, SparseTensor, Tensor};

pub fn need_checking(survey: &Survey, options: &Reader) -> bool {
    survey.triangles == [true; 2] && !options.sums_mirrors
}

/// Whether the file lists the mirror image of every entry, rather than of none.
pub fn are_both_listed<T: FileScalar>(
    table: &Table<T>,
    shape: &[usize],
    name: &str,
) -> Result<bool> {
    // Above the diagonal: what is listed there, and what the other triangle implies.
    let mut sides = [(); 2].map(|()| Collector::new(shape, 0));
    table.visit_mirrored(&mut |cell, value, is_image| {
        if cell[0] < cell[1] {
            sides[usize::from(is_image)].push(&cell, value.clone())
        } else {
            Ok(())
        }
    })?;
    let [listed, implied] = sides.map(|side| summed(side, name));
    let (listed, implied) = (listed?, implied?);
    let refuse = |[row, column]: [usize; 2], problem: &str| {
        let advice =
            "to add each entry to its mirror image all the same, set `Reader::sum_mirrors`";
        Err(error!(Format, "{name}: the entry `{} {}` {problem}; {advice}", row + 1, column + 1))
    };
    let (mut pairs, mut lone) = (0, None);
    for (cell, value) in listed.entries() {
        match implied.get(&cell).filter(|image| !image.is_zero()) {
            Some(image) if are_equal(&value, &image) => pairs += 1,
            Some(_) => return refuse([cell[0], cell[1]], "does not agree with its mirror image"),
            None => lone = lone.or(Some([cell[0], cell[1]])),
        }
    }
    let lone_below =
        || implied.entries().find(|(cell, _)| listed.get(cell).is_none_or(|value| value.is_zero()));
    match lone.or_else(|| lone_below().map(|(cell, _)| [cell[1], cell[0]])) {
        Some(cell) if pairs > 0 => refuse(cell, "has no mirror image, though others have"),
        _ => Ok(pairs > 0),
    }
}

/// Scalars need no `==`, so their texts are compared, but for the signs of zeros and NaNs.
fn are_equal<T: FileScalar>(a: &T, b: &T) -> bool {
    let [one, other] = [a, b].map(text_of);
    let is_signless =
        |part: &str| part.parse::<f64>().is_ok_and(|part| part == 0.0 || part.is_nan());
    one.split(' ').zip(other.split(' ')).all(|(one, other)| {
        one == other
            || (one.trim_start_matches('-') == other.trim_start_matches('-') && is_signless(one))
    })
}

/// The tensor of a table, without the mirror images that were added to it if the file `has_both` triangles.
pub fn tensor<T: FileScalar>(
    table: Table<T>,
    shape: &[usize],
    base: usize,
    has_both: bool,
    name: &str,
) -> Result<SparseTensor<T>> {
    if !has_both {
        return summed(table.collected(shape, base)?, name);
    }
    let mut listed = Collector::new(shape, table.survey.entries.min(table.values.len()));
    table.visit_mirrored(&mut |cell, value, is_image| {
        if is_image { Ok(()) } else { listed.push(&cell, value.clone()) }
    })?;
    drop(table);
    summed(listed, name)
}
