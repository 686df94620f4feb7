//! Reading one file in parts, and storing a tensor as a folder of parts.
//!
//! A folder holds plain `.tns` files and an index, which names their generation. A write makes a new
//! generation and then replaces the index, so the folder always holds a whole tensor.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

use ftt::__private::Part;
use ftt::io::{FileScalar, Reader};
use ftt::{SparseTensor, try_einsum};

use crate::error::error;
use crate::{Cluster, DistributedTensor, Error, MessageScalar, Result};

const INDEX: &str = "index.txt";
const FIRST_LINE: &str = "ftt-mpi parts, version 1";

#[derive(Debug)]
struct Index {
    generation: usize,
    parts: usize,
    entries: usize,
    shape: Vec<usize>,
}

fn refused(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| error!(Io, "{}: {error}", path.display())
}

/// Waits for the disk. A network file system may report a failed write no earlier.
fn write_durably(path: &Path, text: &str) -> io::Result<()> {
    let mut file = fs::File::create(path)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()
}

/// Waits until the folder's names are on the disk. Only Unix has a way to ask for that.
fn sync_names(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(folder)?.sync_all() } else { Ok(()) }
}

impl Index {
    fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(INDEX);
        let text = fs::read_to_string(&path).map_err(refused(&path))?;
        let malformed = |problem: &str| error!(Format, "{}: {problem}", path.display());
        if text.lines().next() != Some(FIRST_LINE) {
            return Err(malformed(&format!("it does not begin with `{FIRST_LINE}`")));
        }
        let numbers = |name: &str| {
            let line = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
            line.split_whitespace().map(|word| word.parse().ok()).collect::<Option<Vec<usize>>>()
        };
        let number = |name: &str| match numbers(name).as_deref() {
            Some(&[number]) => Ok(number),
            _ => Err(malformed(&format!("it has no line `{name}:` with one whole number"))),
        };
        Ok(Self {
            generation: number("generation")?,
            parts: number("parts")?,
            entries: number("entries")?,
            shape: numbers("shape")
                .ok_or_else(|| malformed("it has no line `shape:` with whole numbers"))?,
        })
    }

    fn write(&self, folder: &Path) -> Result<()> {
        let Self { generation, parts, entries, shape } = self;
        let shape: String = shape.iter().map(|extent| format!(" {extent}")).collect();
        let text = format!(
            "{FIRST_LINE}\ngeneration: {generation}\nparts: {parts}\nentries: {entries}\nshape:{shape}\n"
        );
        let (draft, path) = (folder.join(format!("{INDEX}.new")), folder.join(INDEX));
        write_durably(&draft, &text).map_err(refused(&draft))?;
        fs::rename(&draft, &path).map_err(refused(&path))
    }

    fn part(&self, folder: &Path, number: usize) -> PathBuf {
        folder.join(format!("part-{}-{number}.tns", self.generation))
    }
}

impl<T: MessageScalar + FileScalar> DistributedTensor<T> {
    /// Reads a `.tns` file or a Matrix Market file of coordinates, which all ranks can open. Each
    /// reads only its own share, but must unpack all of a packed file. If a symmetric file has entries on both
    /// sides of the diagonal, each rank reads all of it to check them, unless [`Reader::sum_mirrors`] is set.
    ///
    /// Duplicates in different shares are summed by `+`, so integers then overflow as Rust's do.
    ///
    /// # Errors
    ///
    /// As for [`Reader::read`], and if the file is a pipe or has another format.
    pub fn read(cluster: &Cluster, path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(cluster, &Reader::new(), path)
    }

    /// As [`read`](Self::read), with the options of `reader`.
    ///
    /// # Errors
    ///
    /// As for [`Reader::read`], and if the file is a pipe or has another format.
    pub fn read_with(cluster: &Cluster, reader: &Reader, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        cluster.begin::<T>(format_args!("`read` of {} with {reader:?}", path.display()))?;
        let part = cluster
            .together(|| Ok(Part::<T>::read(reader, path, cluster.rank(), cluster.size())?))?;
        let mut summaries = cluster.all_gather(&part.summary());
        // A share with no entries may not know the number of axes.
        let longest = summaries.iter().map(Vec::len).max().unwrap_or(0);
        summaries.iter_mut().for_each(|summary| summary.resize(longest, 0));
        let term = cluster.together(|| Ok(part.finish(&summaries)?))?;
        cluster.begin::<T>(format_args!("`read`, and finds the shape {:?}", term.shape()))?;
        Self::placed(cluster, term)
    }

    /// Stores the tensor in a folder that all ranks can open, as one `.tns` file for each rank.
    ///
    /// The folder is made if need be. A tensor in it is replaced in one step, and a failed call leaves
    /// it. Another job that is reading the old tensor meanwhile gets an error.
    ///
    /// # Errors
    ///
    /// If a file cannot be written, or the folder has an `index.txt` that is not ftt's.
    pub fn write_folder(&self, folder: impl AsRef<Path>) -> Result<()> {
        let (cluster, folder) = (&self.cluster, folder.as_ref());
        cluster.begin::<T>(format_args!(
            "`write_folder` to {} on {}",
            folder.display(),
            self.summary()
        ))?;
        let is_first = cluster.rank() == 0;
        let old = cluster.together(|| {
            fs::create_dir_all(folder).map_err(refused(folder))?;
            (is_first && folder.join(INDEX).exists()).then(|| Index::read(folder)).transpose()
        })?;
        let generation = old.as_ref().map_or(1, |old| old.generation.wrapping_add(1));
        let generation = cluster.broadcast(0, vec![generation])[0];
        let new = Index {
            generation,
            parts: cluster.size(),
            entries: self.nnz,
            shape: self.shape().to_vec(),
        };
        let own = new.part(folder, cluster.rank());
        cluster
            .together(|| Ok(ftt::io::write(&own, &self.local)?))
            .and_then(|()| cluster.together(|| if is_first { new.write(folder) } else { Ok(()) }))
            .inspect_err(|_| _ = fs::remove_file(&own))?;
        if let Some(old) = old.filter(|_| sync_names(folder).is_ok()) {
            // The new tensor is on the disk by now, and an old file that stays does no harm.
            _ = (0..old.parts).try_for_each(|number| fs::remove_file(old.part(folder, number)));
        }
        cluster.together(|| Ok(()))
    }

    /// Reads what [`write_folder`](Self::write_folder) stored, at any number of ranks.
    ///
    /// # Errors
    ///
    /// If a file is missing or malformed, or the parts do not hold the entries that the index states.
    pub fn read_folder(cluster: &Cluster, folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        cluster.begin::<T>(format_args!("`read_folder` of {}", folder.display()))?;
        let index = cluster.together(|| Index::read(folder))?;
        cluster.begin::<T>(format_args!("`read_folder`, and finds {index:?}"))?;
        let term = cluster.together(|| {
            let (reader, mut sum) =
                (Reader::new().base(1).shape(&index.shape), SparseTensor::zeros(&index.shape));
            // With more ranks than files, several share each.
            let shares = cluster.size().div_ceil(index.parts.max(1));
            for task in (cluster.rank()..index.parts * shares).step_by(cluster.size()) {
                let part = Part::<T>::read(
                    &reader,
                    index.part(folder, task / shares),
                    task % shares,
                    shares,
                )?;
                // The base and the shape are known, so the other shares have nothing to add.
                let summaries = vec![part.summary(); shares];
                try_einsum!("...->...", part.finish(summaries)?, add_to = &mut sum)?;
            }
            Ok(sum)
        })?;
        let tensor = Self::placed(cluster, term)?;
        if tensor.nnz != index.entries {
            let (name, found, stated) = (folder.display(), tensor.nnz, index.entries);
            return Err(error!(
                Format,
                "{name}: the parts hold {found} entries, but {INDEX} states {stated}"
            ));
        }
        Ok(tensor)
    }
}
