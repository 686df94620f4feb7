//! `.npz`: a zip archive of arrays, in the layouts that SciPy and pydata/sparse give a sparse tensor.

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::duplicates::summed;
use super::npy::{self, Array, Dtype};
use super::{FileScalar, Format, Info, Input, MOST_AXES, Output};
use crate::error::error;
use crate::index::collector::Collector;
use crate::index::projection::Projection;
use crate::index::{PerAxis, picked, volume};
use crate::kernel::{Operand, Sparse};
use crate::{AnyTensor, DenseTensor, Error, Result, TensorView};

trait Source: Read + Seek {}

impl<S: Read + Seek> Source for S {}

pub struct Archive {
    zip: ZipArchive<Box<dyn Source>>,
    name: String,
}

fn zip_error(name: &str, error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => Error::io(name, error),
        other => error!(Format, "{name}: {other}"),
    }
}

impl Archive {
    /// An archive's directory is at its end, so without a `file` the whole stream is held.
    pub fn open(mut input: Input<'_>, file: Option<File>) -> Result<Self> {
        let source: Box<dyn Source> = match file {
            Some(file) => Box::new(BufReader::new(file)),
            None => {
                let mut bytes = Vec::new();
                while input.append(1 << 16, &mut bytes)? > 0 {}
                Box::new(Cursor::new(bytes))
            }
        };
        Ok(Self {
            zip: ZipArchive::new(source).map_err(|error| zip_error(&input.name, error))?,
            name: input.name,
        })
    }

    fn error(&self, problem: impl std::fmt::Display) -> Error {
        error!(Format, "{}: {problem}", self.name)
    }

    fn has(&self, key: &str) -> bool {
        self.zip.index_for_name(&format!("{key}.npy")).is_some()
    }

    fn array(&mut self, key: &str) -> Result<Array<'_>> {
        let index = self.zip.index_for_name(&format!("{key}.npy")).ok_or_else(|| {
            self.error(format_args!(
                "it has no array `{key}`; expected a sparse tensor, or a single dense array"
            ))
        })?;
        self.array_at(index, format!("{}, array `{key}`", self.name))
    }

    fn array_at(&mut self, index: usize, name: String) -> Result<Array<'_>> {
        let stream = Box::new(self.zip.by_index(index).map_err(|error| zip_error(&name, error))?);
        Array::open(Input { stream, name })
    }

    fn indices(&mut self, key: &str) -> Result<Vec<usize>> {
        self.array(key)?.into_tensor().map(DenseTensor::into_vec)
    }

    fn shape(&mut self) -> Result<Vec<usize>> {
        Some(self.indices("shape")?).filter(|shape| shape.len() <= MOST_AXES).ok_or_else(|| {
            self.error(format_args!("a tensor in a file may have at most {MOST_AXES} axes"))
        })
    }

    pub fn info(mut self) -> Result<Info> {
        if self.zip.len() == 1 {
            return self.array_at(0, self.name.clone())?.info(Format::Npz);
        }
        let shape = self.shape()?;
        Ok(Info { shape, is_dense: false, ..self.array("data")?.info(Format::Npz)? })
    }

    pub fn read<T: FileScalar>(mut self) -> Result<AnyTensor<T>> {
        if self.zip.len() == 1 {
            return self.array_at(0, self.name.clone())?.into_tensor().map(Into::into);
        }
        let shape = self.shape()?;
        if self.has("fill_value")
            && self.array("fill_value")?.into_tensor::<num_complex::Complex<f64>>()?.as_slice()
                != [0.0.into()]
        {
            return Err(
                self.error("its fill value is not zero, so its unstored entries are not either")
            );
        }
        // Older versions of pydata/sparse name no format.
        let format = match (self.has("format"), self.has("coords")) {
            (true, _) => self.array("format")?.into_word()?.to_lowercase(),
            (false, is_coo) => if is_coo { "coo" } else { "gcxs" }.to_owned(),
        };
        let compressed_axes = match &*format {
            "coo" => None,
            "csr" => Some(Vec::from_iter((shape.len() > 1).then_some(0))),
            "csc" => Some(vec![1]),
            "gcxs" if shape.len() < 2 => Some(Vec::new()),
            "gcxs" => Some(self.indices("compressed_axes")?),
            other => {
                return Err(self.error(format_args!(
                    "the sparse format `{other}` cannot be read; save it as CSR, CSC or COO"
                )));
            }
        };
        let values = self.array("data")?.into_tensor::<T>()?.into_vec();
        let mut collector = Collector::new(&shape, values.len());
        let (count, mut values, name) = (values.len(), values.into_iter(), self.name.clone());
        let mut push = |coords: &[usize]| {
            let pushed = collector.push(coords, values.next().expect("their number is checked"));
            pushed.map_err(|error| error!(Format, "{name}: {error}"))
        };
        match compressed_axes {
            None => self.each_listed(shape.len(), count, &mut push)?,
            Some(axes) => self.each_compressed(&shape, &axes, count, &mut push)?,
        }
        summed(collector, &self.name).map(Into::into)
    }

    fn each_listed(
        &mut self,
        rank: usize,
        count: usize,
        push: &mut dyn FnMut(&[usize]) -> Result<()>,
    ) -> Result<()> {
        let arrays = if self.has("row") {
            vec![self.indices("row")?, self.indices("col")?]
        } else {
            vec![self.indices("coords")?]
        };
        if arrays.iter().any(|array| array.len() * arrays.len() != rank * count)
            || arrays.len() > rank.max(1)
        {
            return Err(self.error(format_args!(
                "its coordinates are not {rank} for each of its {count} values"
            )));
        }
        let columns: Vec<_> = arrays.iter().flat_map(|array| array.chunks(count.max(1))).collect();
        (0..count).try_for_each(|entry| {
            push(&columns.iter().map(|column| column[entry]).collect::<PerAxis>())
        })
    }

    /// The offsets run over the `major` axes, and the indices over the others, each in row-major order.
    fn each_compressed(
        &mut self,
        shape: &[usize],
        major: &[usize],
        count: usize,
        push: &mut dyn FnMut(&[usize]) -> Result<()>,
    ) -> Result<()> {
        let minor: Vec<_> = (0..shape.len()).filter(|axis| !major.contains(axis)).collect();
        if major.len() + minor.len() != shape.len() {
            let major = &major[..major.len().min(shape.len() + 1)];
            return Err(self.error(format_args!(
                "the axes {major:?} are not distinct axes of the shape {shape:?}"
            )));
        }
        let (indices, offsets) = (
            self.indices("indices")?,
            if major.is_empty() { vec![0, count] } else { self.indices("indptr")? },
        );
        let is_sound = offsets
            .len()
            .checked_sub(1)
            .is_some_and(|rows| Some(rows) == volume(&picked(shape, major)))
            && (offsets[0], offsets[offsets.len() - 1], indices.len()) == (0, count, count)
            && offsets.is_sorted();
        if !is_sound {
            return Err(self.error(format_args!(
                "`indptr` and `indices` do not describe its {count} values in the shape {shape:?}"
            )));
        }
        // The first axis takes what is left over, so that an index out of range shows there.
        let unravel = |mut place: usize, axes: &[usize], coords: &mut [usize]| {
            for &axis in axes.iter().skip(1).rev() {
                (coords[axis], place) = (place % shape[axis].max(1), place / shape[axis].max(1));
            }
            axes.iter().take(1).for_each(|&axis| coords[axis] = place);
        };
        let mut coords = vec![0; shape.len()];
        for (row, ends) in offsets.windows(2).enumerate() {
            unravel(row, major, &mut coords);
            for &index in &indices[ends[0]..ends[1]] {
                unravel(index, &minor, &mut coords);
                push(&coords)?;
            }
        }
        Ok(())
    }
}

/// Writes one array, given its key and a function that writes it.
type AddArray<'a> = dyn FnMut(&str, &dyn Fn(&mut Output<'_>) -> Result<()>) -> Result<()> + 'a;

pub fn write<T: FileScalar>(output: &mut Output<'_>, tensor: &TensorView<'_, T>) -> Result<()> {
    let (name, mut zip) = (output.name, ZipWriter::new_stream(&mut *output.stream));
    let add: &mut AddArray<'_> = &mut |key, write| {
        let options = SimpleFileOptions::default().compression_level(Some(1)).large_file(true);
        zip.start_file(format!("{key}.npy"), options).map_err(|error| zip_error(name, error))?;
        write(&mut Output { stream: &mut zip, name })
    };
    match tensor.in_own_order()? {
        Operand::Dense(_) => add("arr_0", &|output| npy::write_tensor(output, tensor))?,
        Operand::Sparse(sparse) => write_sparse(add, &sparse, name)?,
    }
    zip.finish().map(drop).map_err(|error| zip_error(name, error))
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
