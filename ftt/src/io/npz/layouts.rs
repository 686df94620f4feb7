//! The layouts in which a sparse tensor is saved as several arrays.

use super::Archive;
use super::keys::{
    COLUMN, COMPRESSED_AXES, COORDS, DATA, FILL_VALUE, FORMAT, INDICES, INDPTR, Names, OFFSETS,
    ROW, SHAPE,
};
use crate::base::axes::{PerAxis, picked, volume};
use crate::error::error;
use crate::index::collector::Collector;
use crate::io::duplicates::summed;
use crate::io::npy::Array;
use crate::io::{FileScalar, Format, Info, MOST_AXES, Reader};
use crate::scalar::name_of;
use crate::{Error, Result, SparseTensor};

/// Takes the coordinates of each value in turn, or `None` for one that is only padding.
type Push<'a> = dyn FnMut(Option<&[usize]>) -> Result<()> + 'a;

enum Layout {
    Listed,
    /// The axes that the offsets run over.
    Compressed(Vec<usize>),
    Blocks,
    Diagonals,
}

pub struct SparseArrays {
    pub archive: Archive,
    pub prefix: String,
}

impl SparseArrays {
    fn key(&self, names: Names) -> Option<String> {
        names.iter().map(|name| format!("{}{name}", self.prefix)).find(|key| self.archive.has(key))
    }

    fn has(&self, names: Names) -> bool {
        self.key(names).is_some()
    }

    fn array(&mut self, names: Names) -> Result<Array<'_>> {
        let key = self.key(names).unwrap_or_else(|| format!("{}{}", self.prefix, names[0]));
        self.archive.array(&key)
    }

    fn indices(&mut self, names: Names) -> Result<Vec<usize>> {
        self.array(names)?.into_list()
    }

    fn error(&self, problem: impl std::fmt::Display) -> Error {
        self.archive.error(problem)
    }

    /// The shape that is stated or asked for, or else the least that holds a list of entries or rows.
    fn shape(&mut self, options: &Reader) -> Result<Vec<usize>> {
        let extent =
            |indices: &[usize]| indices.iter().max().map_or(0, |index| index.saturating_add(1));
        let shape = match &options.shape {
            _ if self.has(SHAPE) => self.indices(SHAPE)?,
            Some(shape) => shape.clone(),
            None if self.has(ROW) => {
                vec![extent(&self.indices(ROW)?), extent(&self.indices(COLUMN)?)]
            }
            None if self.has(INDPTR)
                && !self.has(FORMAT)
                && self.array(DATA)?.shape().len() == 1 =>
            {
                vec![self.indices(INDPTR)?.len().saturating_sub(1), extent(&self.indices(INDICES)?)]
            }
            None => return Err(self.error("it states no shape; give one with `Reader::shape`")),
        };
        if shape.len() > MOST_AXES {
            return Err(
                self.error(format_args!("a tensor in a file may have at most {MOST_AXES} axes"))
            );
        }
        Ok(shape)
    }

    pub fn info(mut self, options: &Reader) -> Result<Info> {
        let shape = self.shape(options)?;
        Ok(Info { shape, is_dense: false, ..self.array(DATA)?.info(Format::Npz)? })
    }

    /// Older versions of pydata/sparse name no format, and nor do people.
    fn unnamed_format(&mut self, shape: &[usize], data: &[usize]) -> Result<&'static str> {
        Ok(match shape {
            _ if self.has(COORDS) || self.has(ROW) => "coo",
            [_, _] if self.has(OFFSETS) => "dia",
            _ if shape.len() < 2 || self.has(COMPRESSED_AXES) => "gcxs",
            _ if !self.has(INDPTR) => "coo",
            [_, _] if data.len() == 3 => "bsr",
            &[rows, columns] => {
                let lines = self.array(INDPTR)?.shape().first().and_then(|len| len.checked_sub(1));
                if rows != columns && lines == Some(columns) { "csc" } else { "csr" }
            }
            _ => "gcxs",
        })
    }

    fn layout(&mut self, shape: &[usize], data: &[usize]) -> Result<Layout> {
        let format = match self.has(FORMAT) {
            true => self.array(FORMAT)?.into_word()?.to_lowercase(),
            false => self.unnamed_format(shape, data)?.to_owned(),
        };
        Ok(match &*format {
            "coo" => Layout::Listed,
            "csr" => Layout::Compressed(Vec::from_iter((shape.len() > 1).then_some(0))),
            "csc" => Layout::Compressed(vec![1]),
            "gcxs" if shape.len() < 2 => Layout::Compressed(Vec::new()),
            "gcxs" => Layout::Compressed(self.indices(COMPRESSED_AXES)?),
            "bsr" => Layout::Blocks,
            "dia" => Layout::Diagonals,
            other => {
                return Err(self.error(format_args!(
                    "the sparse format `{other}` is not one of: coo, csr, csc, bsr, dia, gcxs"
                )));
            }
        })
    }

    /// What the file leaves out, or pads with, must be the zero of `T`. The number 0 may stand for what is left out.
    fn check_zeros<T: FileScalar>(&mut self, layout: &Layout) -> Result<()> {
        if self.has(FILL_VALUE)
            && self.array(FILL_VALUE)?.into_list::<num_complex::Complex<f64>>()? != [0.0.into()]
            && !matches!(self.array(FILL_VALUE)?.into_tensor::<T>().as_ref().map(|fill| fill.as_slice()), Ok([fill]) if fill.is_zero())
        {
            return Err(
                self.error("its fill value is not zero, so its unstored entries are not either")
            );
        }
        if matches!(layout, Layout::Blocks | Layout::Diagonals) && T::__ZERO_IS_INFINITE {
            return Err(self.error(format_args!(
                "it is padded with the number 0, which is an entry of type {}; save it as csr",
                name_of::<T>()
            )));
        }
        Ok(())
    }

    pub fn read<T: FileScalar>(mut self, options: &Reader) -> Result<SparseTensor<T>> {
        let (shape, name) = (self.shape(options)?, self.archive.name.clone());
        let data = self.array(DATA)?.shape().to_vec();
        let layout = self.layout(&shape, &data)?;
        self.check_zeros::<T>(&layout)?;
        let mut values = self.array(DATA)?.into_tensor::<T>()?.into_vec().into_iter();
        let mut collector = Collector::new(&shape, values.len());
        self.each_place(layout, &shape, &data, &mut |coords| {
            let value = values.next().expect("their number is checked");
            let pushed = coords.map_or(Ok(()), |coords| collector.push(coords, value));
            pushed.map_err(|error| error!(Format, "{name}: {error}"))
        })?;
        summed(collector, &name)
    }

    /// `data` is the shape of the array of values.
    fn each_place(
        &mut self,
        layout: Layout,
        shape: &[usize],
        data: &[usize],
        push: &mut Push<'_>,
    ) -> Result<()> {
        let count = volume(data).expect("checked with the header");
        match (layout, shape, data) {
            (Layout::Listed, ..) => self.each_listed(shape.len(), count, push),
            (Layout::Compressed(axes), ..) => self.each_compressed(shape, &axes, count, push),
            (Layout::Blocks, &[rows, columns], &[blocks, height @ (1..), width @ (1..)])
                if rows.is_multiple_of(height) && columns.is_multiple_of(width) =>
            {
                self.each_compressed(
                    &[rows / height, columns / width],
                    &[0],
                    blocks,
                    &mut |block| {
                        let block = block.expect("no block is padding");
                        let corner = [block[0] * height, block[1].saturating_mul(width)];
                        (0..height * width).try_for_each(|cell| {
                            push(Some(&[
                                corner[0] + cell / width,
                                corner[1].saturating_add(cell % width),
                            ]))
                        })
                    },
                )
            }
            (Layout::Diagonals, &[rows, columns], &[_, length] | &[length]) => {
                self.each_on_diagonals([rows, columns], length, count, push)
            }
            _ => Err(self.error(format_args!(
                "values of the shape {data:?} do not fit its format and the shape {shape:?}"
            ))),
        }
    }

    /// Each diagonal has `length` values, one for each column from the first.
    fn each_on_diagonals(
        &mut self,
        [rows, columns]: [usize; 2],
        length: usize,
        count: usize,
        push: &mut Push<'_>,
    ) -> Result<()> {
        let offsets = self.array(OFFSETS)?.into_list::<isize>()?;
        if offsets.len().checked_mul(length) != Some(count) {
            return Err(self.error("it has not one offset for each diagonal"));
        }
        for offset in offsets {
            for column in 0..length {
                let row =
                    column.checked_sub_signed(offset).filter(|&row| row < rows && column < columns);
                push(row.map(|row| [row, column]).as_ref().map(|cell| &cell[..]))?;
            }
        }
        Ok(())
    }

    fn each_listed(&mut self, rank: usize, count: usize, push: &mut Push<'_>) -> Result<()> {
        let (arrays, is_by_entry) = if self.has(ROW) {
            (vec![self.indices(ROW)?, self.indices(COLUMN)?], false)
        } else {
            let names = if self.has(COORDS) || !self.has(INDICES) { COORDS } else { INDICES };
            // TensorFlow has a row for each entry; PyTorch and the others have one for each axis.
            let is_tensorflows = self.key(SHAPE).is_some_and(|key| key.ends_with("dense_shape"));
            let is_by_entry =
                (rank != count || is_tensorflows) && self.array(names)?.shape() == [count, rank];
            (vec![self.indices(names)?], is_by_entry)
        };
        if arrays.iter().any(|array| array.len() * arrays.len() != rank * count)
            || arrays.len() > rank.max(1)
        {
            return Err(self.error(format_args!(
                "its coordinates are not {rank} for each of its {count} values"
            )));
        }
        if is_by_entry {
            return (0..count).try_for_each(|entry| push(Some(&arrays[0][entry * rank..][..rank])));
        }
        let columns: Vec<_> = arrays.iter().flat_map(|array| array.chunks(count.max(1))).collect();
        (0..count).try_for_each(|entry| {
            push(Some(&columns.iter().map(|column| column[entry]).collect::<PerAxis>()))
        })
    }

    /// The offsets run over the `major` axes, and the indices over the others, each in row-major order.
    fn each_compressed(
        &mut self,
        shape: &[usize],
        major: &[usize],
        count: usize,
        push: &mut Push<'_>,
    ) -> Result<()> {
        let minor: Vec<_> = (0..shape.len()).filter(|axis| !major.contains(axis)).collect();
        if major.len() + minor.len() != shape.len() {
            let major = &major[..major.len().min(shape.len() + 1)];
            return Err(self.error(format_args!(
                "the axes {major:?} are not distinct axes of the shape {shape:?}"
            )));
        }
        let (indices, offsets) = (
            self.indices(INDICES)?,
            if major.is_empty() { vec![0, count] } else { self.indices(INDPTR)? },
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
                push(Some(&coords))?;
            }
        }
        Ok(())
    }
}
