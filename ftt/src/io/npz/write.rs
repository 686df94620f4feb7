//! Writing an archive.

use std::io::Write;

use flate2::write::DeflateEncoder;
use flate2::{Compression, CrcWriter};
use rawzip::{CompressionMethod, DataDescriptorOutput, ZipArchiveWriter};

use super::archive::zip_error;
use crate::error::error;
use crate::index::pattern::projection::Projection;
use crate::io::npy::{self, Dtype};
use crate::io::{FileScalar, Output};
use crate::kernel::{Operand, Sparse};
use crate::{Error, Result, TensorView};

/// Writes one array, given its key and a function that writes it.
type AddArray<'a> = dyn FnMut(&str, &dyn Fn(&mut Output<'_>) -> Result<()>) -> Result<()> + 'a;

/// The directory is written last, so a failure leaves no valid archive.
pub fn write<T: FileScalar>(output: &mut Output<'_>, tensor: &TensorView<'_, T>) -> Result<()> {
    let name = output.name;
    let mut zip = ZipArchiveWriter::<&mut dyn Write>::new(output.stream);
    let add: &mut AddArray<'_> = &mut |key, write| add_array(&mut zip, name, key, write);
    match tensor.in_own_order()? {
        Operand::Dense(_) => add("arr_0", &|output| npy::write_tensor(output, tensor))?,
        Operand::Sparse(sparse) => write_sparse(add, &sparse, name)?,
    }
    zip.finish().map(drop).map_err(|error| zip_error(name, error))
}

fn add_array(
    zip: &mut ZipArchiveWriter<&mut dyn Write>,
    name: &str,
    key: &str,
    write: &dyn Fn(&mut Output<'_>) -> Result<()>,
) -> Result<()> {
    let (file, failed) = (format!("{key}.npy"), |error| zip_error(name, error));
    let builder = zip.new_file(&file).compression_method(CompressionMethod::DEFLATE);
    let (mut entry, _) = builder.start().map_err(failed)?;
    // flate2's checksum is several times faster than the archive's own.
    let mut stream = CrcWriter::new(DeflateEncoder::new(&mut entry, Compression::fast()));
    write(&mut Output { stream: &mut stream, name })?;
    stream.get_mut().try_finish().map_err(|error| Error::io(name, error))?;
    let totals = DataDescriptorOutput::new(stream.crc().sum(), stream.get_ref().total_in());
    drop(stream);
    entry.finish(totals).map(drop).map_err(failed)
}

/// The keys of SciPy's COO and of pydata's together, so that both read it.
fn write_sparse<T: FileScalar>(
    add: &mut AddArray<'_>,
    sparse: &Sparse<'_, T>,
    name: &str,
) -> Result<()> {
    let shape: Option<Vec<i64>> =
        sparse.shape.iter().map(|&extent| extent.try_into().ok()).collect();
    let shape = shape.ok_or_else(|| {
        error!(Format, "{name}: NumPy has no extent of 2^63 or more; use a text format")
    })?;
    add("format", &|output| {
        npy::write_header(output, Dtype::native('U', 12), &[])?;
        "coo".chars().try_for_each(|letter| output.put(u32::from(letter).to_ne_bytes()))
    })?;
    add("_is_array", &|output| {
        npy::write_header(output, Dtype::native('b', 1), &[]).and_then(|()| output.put([1]))
    })?;
    add("shape", &|output| npy::write(output, &[shape.len()], &shape))?;
    add("fill_value", &|output| npy::write(output, &[], &[T::zero()]))?;
    add("data", &|output| npy::write(output, &[sparse.len()], &sparse.values))?;
    let put_axis = |output: &mut Output<'_>, axis: usize| {
        let coords = Projection::packed(sparse.layout(), &[axis]).collect(|coord| coord)?;
        output.put(bytemuck::cast_slice::<u64, u8>(&coords))
    };
    // SciPy reads `coords` only from 1.17 on.
    for (axis, key) in ["row", "col"].into_iter().enumerate().filter(|_| shape.len() == 2) {
        add(key, &|output| {
            npy::write_header(output, Dtype::native('i', 8), &[sparse.len()])?;
            put_axis(output, axis)
        })?;
    }
    add("coords", &|output| {
        npy::write_header(output, Dtype::native('i', 8), &[shape.len(), sparse.len()])?;
        (0..shape.len()).try_for_each(|axis| put_axis(output, axis))
    })
}
