//! NIST's Matrix Market format, with vectors, and with TACO's tensors of any rank.

mod header;
pub mod triangles;

use self::header::Header;
pub use self::header::begins_with_banner;
use super::scalar::name_of;
use super::text::{Columns, Lines, Mirror, Table, write};
use super::{FileScalar, Info, Input, Output, Reader, ScalarKind};
use crate::base::axes::{PerAxis, volume};
use crate::kernel::Operand;
use crate::kernel::unary::convert;
use crate::{AnyTensor, DenseTensor, Result, TensorView};

pub fn info(input: Input<'_>) -> Result<Info> {
    Ok(Header::read(&mut Lines::new(input))?.info)
}

fn open<T: FileScalar>(input: Input<'_>) -> Result<(Lines<'_>, Header)> {
    let mut lines = Lines::new(input);
    let header = Header::read(&mut lines)?;
    if header.info.scalar == ScalarKind::Complex && T::KIND != ScalarKind::Complex {
        return Err(lines.error(
            &header.banner,
            format_args!("complex values cannot be read as {}", name_of::<T>()),
        ));
    }
    Ok((lines, header))
}

/// The lines of a file of coordinates, and what they must hold.
pub fn open_entries<T: FileScalar>(input: Input<'_>) -> Result<(Lines<'_>, Columns)> {
    let (lines, header) = open::<T>(input)?;
    if header.info.is_dense {
        return Err(lines.error(&header.banner, "only a file of coordinates can be read in parts"));
    }
    Ok((lines, header.columns))
}

pub fn read<T: FileScalar>(input: Input<'_>, options: &Reader) -> Result<AnyTensor<T>> {
    let (mut lines, Header { info: Info { shape, is_dense, .. }, columns, .. }) = open::<T>(input)?;
    let table = Table::<T>::read(&mut lines, &columns)?;
    if !is_dense {
        let name = &lines.input.name;
        let is_doubled = triangles::need_checking(&table.survey, options)
            && triangles::are_both_listed(&table, &shape, name)?;
        return triangles::tensor(table, &shape, 1, is_doubled, name).map(Into::into);
    }
    if columns.mirror != Mirror::None {
        return from_triangle(shape[0], columns.mirror == Mirror::Negated, table.values)
            .map(Into::into);
    }
    let mut values = table.values;
    values.truncate(volume(&shape).expect("checked with the header"));
    Ok(DenseTensor::from_parts(&shape, convert::from_column_major(&shape, values)?).into())
}

/// `pairs` holds each value of the lower triangle, by columns, followed by its mirror image.
fn from_triangle<T: FileScalar>(
    size: usize,
    skips_diagonal: bool,
    pairs: Vec<T>,
) -> Result<DenseTensor<T>> {
    let (mut matrix, mut values) = (DenseTensor::zeros([size, size])?, pairs.into_iter());
    let cells = matrix.as_mut_slice();
    for column in 0..size {
        for row in column + usize::from(skips_diagonal)..size {
            let [value, image] = [(); 2].map(|()| values.next().expect("their number is checked"));
            cells[column * size + row] = image;
            cells[row * size + column] = value;
        }
    }
    Ok(matrix)
}

pub fn write<T: FileScalar>(output: &mut Output<'_>, tensor: &TensorView<'_, T>) -> Result<()> {
    let object = match tensor.shape().len() {
        1 => "vector",
        2 => "matrix",
        _ => "tensor",
    };
    let mut header = |layout: &str, sizes: &[usize]| {
        output.put(format!(
            "%%MatrixMarket {object} {layout} {} general\n{}\n",
            T::KIND.word(),
            write::spaced(sizes)
        ))
    };
    match tensor.in_own_order()? {
        // With no axes, an array would have no line of sizes.
        Operand::Dense(dense) if !dense.shape.is_empty() => {
            header("array", &dense.shape)?;
            let reversed: PerAxis = (0..dense.shape.len()).rev().collect();
            let by_columns = convert::row_major(dense.permuted(&reversed))?;
            write::values(output, by_columns.as_row_major().expect("just made so"))
        }
        other => {
            let sparse = convert::into_sparse(other)?;
            header("coordinate", &[&sparse.shape[..], &[sparse.len()]].concat())?;
            write::entries(output, &sparse)
        }
    }
}
