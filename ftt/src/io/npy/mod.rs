//! NumPy's `.npy`: one dense array.

mod header;
mod numbers;

pub use header::{Dtype, MAGIC};

use self::header::Header;
use super::scalar::name_of;
use super::{FileScalar, Format, Info, Input, Output, ScalarKind};
use crate::base::axes::volume;
use crate::base::memory;
use crate::error::error;
use crate::kernel::loop_nest::{Axes, Axis, LEFT, walk};
use crate::kernel::unary::convert;
use crate::{DenseTensor, Result, TensorView, tuning};

/// An array whose header has been read.
pub struct Array<'a> {
    input: Input<'a>,
    header: Header,
}

impl<'a> Array<'a> {
    pub fn open(mut input: Input<'a>) -> Result<Self> {
        Ok(Self { header: Header::read(&mut input)?, input })
    }

    pub fn shape(&self) -> &[usize] {
        &self.header.shape
    }

    pub fn info(&self, format: Format) -> Result<Info> {
        let scalar = self
            .header
            .dtype
            .scalar_kind()
            .ok_or_else(|| self.input.error("it holds text, not numbers"))?;
        Ok(Info { format, shape: self.header.shape.clone(), scalar, is_dense: true })
    }

    pub fn into_tensor<T: FileScalar>(mut self) -> Result<DenseTensor<T>> {
        let (values, shape) = (self.stored_values()?, &self.header.shape);
        let values = match self.header.is_column_major {
            true => convert::from_column_major(shape, values)?,
            false => values,
        };
        Ok(DenseTensor::from_parts(shape, values))
    }

    /// The values in row-major order, for a type that is no tensor's scalar and so should compile no kernel.
    pub fn into_list<T: FileScalar + Copy>(mut self) -> Result<Vec<T>> {
        let (values, shape) = (self.stored_values()?, &self.header.shape);
        if !self.header.is_column_major || values.is_empty() {
            return Ok(values);
        }
        let mut stride = 1;
        let axis = |&extent: &usize| {
            let strides = [stride as isize, 0, 0];
            stride *= extent;
            Axis { extent, strides }
        };
        let (axes, mut list): (Axes, _) =
            (shape.iter().map(axis).collect(), memory::with_capacity(values.len())?);
        list.extend(walk(&axes, [0; 3]).map(|at| values[at[LEFT]]));
        Ok(list)
    }

    /// They are read a part at a time, so that memory follows the file and not its header.
    fn stored_values<T: FileScalar>(&mut self) -> Result<Vec<T>> {
        if self.info(Format::Npy)?.scalar == ScalarKind::Complex && T::KIND != ScalarKind::Complex {
            return Err(self
                .input
                .error(format_args!("complex values cannot be read as {}", name_of::<T>())));
        }
        let Header { dtype, ref shape, .. } = self.header;
        let (cells, mut values, mut bytes) =
            (volume(shape).expect("checked with the header"), Vec::new(), Vec::new());
        while values.len() < cells {
            let count = tuning::task_size().min(cells - values.len());
            bytes.clear();
            if self.input.append(count * dtype.size, &mut bytes)? < count * dtype.size {
                let found = values.len() + bytes.len() / dtype.size;
                return Err(self.input.error(format_args!(
                    "it ends after {found} of the {cells} values that the header states"
                )));
            }
            dtype.unswap(&mut bytes);
            if values.capacity() - values.len() < count {
                let more = values.len().max(count).min(cells - values.len());
                memory::reserve_exact(&mut values, more)?;
            }
            numbers::decode(dtype, &bytes, &mut values).map_err(|problem| {
                self.input.error(format_args!("at position {}, {problem}", values.len()))
            })?;
        }
        // Reading to the end has a compressed stream check its sum.
        if self.input.append(1, &mut bytes)? > 0 {
            return Err(self.input.error(format_args!(
                "it goes on after the {cells} values that the header states"
            )));
        }
        Ok(values)
    }

    /// A single string of ASCII letters.
    pub fn into_word(mut self) -> Result<String> {
        let mut bytes = Vec::new();
        self.input.append(self.header.dtype.size, &mut bytes)?;
        Ok(bytes.into_iter().filter(u8::is_ascii_graphic).map(char::from).collect())
    }
}

pub fn write_header(output: &mut Output<'_>, dtype: Dtype, shape: &[usize]) -> Result<()> {
    output.put(Header::bytes(dtype, shape))
}

/// A whole array, with `values` in row-major order.
pub fn write<T: FileScalar>(output: &mut Output<'_>, shape: &[usize], values: &[T]) -> Result<()> {
    write_header(output, numbers::dtype_of::<T>(), shape)?;
    for values in values.chunks(tuning::task_size()) {
        let bytes = numbers::encode(values)
            .map_err(|problem| error!(Format, "{}: {problem}", output.name))?;
        output.put(bytes)?;
    }
    Ok(())
}

pub fn write_tensor<T: FileScalar>(
    output: &mut Output<'_>,
    tensor: &TensorView<'_, T>,
) -> Result<()> {
    let dense = convert::row_major(convert::into_dense(tensor.in_own_order()?)?)?;
    write(output, &dense.shape, dense.as_row_major().expect("just made so"))
}
