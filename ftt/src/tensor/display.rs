//! Printing tensors. Large ones are abbreviated, and format flags apply to each value.

use std::fmt::{self, Debug, Display, Formatter};

use super::{AnyTensor, BlockSparseTensor, DenseTensor, SparseTensor, SymmetricTensor, TensorView};
use crate::base::axes::PerAxis;
use crate::index::pattern::Cursor;

/// Up to these sizes a tensor is printed whole.
const WHOLE_CELLS: usize = 256;
const WHOLE_ENTRIES: usize = 20;
/// What is kept at each end of an abbreviated axis or list.
const EDGE: usize = 3;

type Show<T> = fn(&T, &mut Formatter<'_>) -> fmt::Result;

/// The places of `0..len` to print, with `None` for a gap that leaves `edge` at each end.
fn places(len: usize, edge: usize) -> impl Iterator<Item = Option<usize>> {
    let gap = if len > 2 * edge { edge..len - edge } else { len..len };
    let marker = (!gap.is_empty()).then_some(None);
    (0..gap.start).map(Some).chain(marker).chain((gap.end..len).map(Some))
}

fn write_cells<T>(
    f: &mut Formatter<'_>,
    shape: &[usize],
    cells: &[T],
    show: Show<T>,
) -> fmt::Result {
    if cells.is_empty() {
        return write!(f, "[] of shape {shape:?}");
    }
    // The last axes get the room; with many axes, the first show only their first slice.
    let mut room = WHOLE_CELLS;
    let mut edges = PerAxis::repeated(0, shape.len());
    for (edge, &extent) in edges.iter_mut().zip(shape).rev() {
        *edge = if cells.len() <= WHOLE_CELLS { extent } else { EDGE.min(room / 2) };
        room /= extent.min(2 * *edge).max(1);
    }
    write_nested(f, shape, &edges, 0, cells, show)
}

fn write_nested<T>(
    f: &mut Formatter<'_>,
    shape: &[usize],
    edges: &[usize],
    axis: usize,
    cells: &[T],
    show: Show<T>,
) -> fmt::Result {
    let Some(&extent) = shape.get(axis) else { return show(&cells[0], f) };
    let size = cells.len() / extent;
    let only_first = (edges[axis] == 0).then_some(Some(0));
    f.write_str("[")?;
    for (count, place) in only_first
        .into_iter()
        .chain(places(extent, edges[axis]).filter(|_| extent > 1 || only_first.is_none()))
        .enumerate()
    {
        match (count, shape.len() - 1 - axis) {
            (0, _) => {}
            (_, 0) => f.write_str(", ")?,
            (_, inner) => write!(f, ",{}{}", "\n".repeat(inner.min(2)), " ".repeat(axis + 1))?,
        }
        match place {
            Some(place) => {
                write_nested(f, shape, edges, axis + 1, &cells[place * size..][..size], show)?
            }
            None => f.write_str("...")?,
        }
    }
    f.write_str("]")
}

fn write_entries<T>(f: &mut Formatter<'_>, tensor: &SparseTensor<T>, show: Show<T>) -> fmt::Result {
    let (layout, values) = tensor.parts();
    let count = ftt_plan::counted(values.len(), "entry", "entries");
    write!(f, "sparse tensor of shape {:?} with {count}", layout.shape)?;
    let mut coords = PerAxis::repeated(0, layout.shape.len());
    for entry in
        places(values.len(), if values.len() <= WHOLE_ENTRIES { WHOLE_ENTRIES } else { EDGE })
    {
        let Some(entry) = entry else {
            f.write_str("\n  ...")?;
            continue;
        };
        Cursor::new(layout, entry).seek(layout.pattern, entry, &mut coords);
        write!(f, "\n  {:?}: ", &coords[..])?;
        show(&values[entry], f)?;
    }
    Ok(())
}

fn write_blocks<T>(
    f: &mut Formatter<'_>,
    tensor: &BlockSparseTensor<T>,
    show: Show<T>,
) -> fmt::Result {
    let blocks: Vec<_> = tensor.blocks().collect();
    write!(
        f,
        "block-sparse tensor of shape {:?} with {}",
        tensor.shape(),
        ftt_plan::counted(blocks.len(), "block", "blocks")
    )?;
    tensor.layout().total().map_or(Ok(()), |total| write!(f, " and total charge {total}"))?;
    for block in places(blocks.len(), EDGE) {
        let Some((coords, cells)) = block.map(|block| &blocks[block]) else {
            f.write_str("\n...")?;
            continue;
        };
        writeln!(f, "\nblock {coords:?}:")?;
        write_cells(f, &tensor.block_map().extents(coords), cells, show)?;
    }
    Ok(())
}

fn write_orbits<T>(
    f: &mut Formatter<'_>,
    tensor: &SymmetricTensor<T>,
    show: Show<T>,
) -> fmt::Result {
    let classes = tensor.classes();
    write!(
        f,
        "symmetric tensor of shape {:?} with {}",
        tensor.shape(),
        ftt_plan::counted(tensor.len(), "entry", "entries")
    )?;
    for class in places(classes.len(), EDGE) {
        let Some(class) = class.map(|class| &classes[class]) else {
            f.write_str("\n...")?;
            continue;
        };
        write!(f, "\norbits of {}: ", class.images.len())?;
        write_entries(f, &class.entries, show)?;
    }
    Ok(())
}

macro_rules! implement {
    ($($format:ident),*) => {$(
        impl<T: $format> $format for DenseTensor<T> {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                write_cells(f, self.shape(), self.as_slice(), <T as $format>::fmt)
            }
        }

        impl<T: $format> $format for SparseTensor<T> {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                write_entries(f, self, <T as $format>::fmt)
            }
        }

        impl<T: $format> $format for BlockSparseTensor<T> {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                write_blocks(f, self, <T as $format>::fmt)
            }
        }

        impl<T: $format> $format for SymmetricTensor<T> {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                write_orbits(f, self, <T as $format>::fmt)
            }
        }

        impl<T: $format> $format for AnyTensor<T> {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                match self {
                    Self::Dense(dense) => $format::fmt(dense, f),
                    Self::Sparse(sparse) => $format::fmt(sparse, f),
                    Self::BlockSparse(blocks) => $format::fmt(blocks, f),
                    Self::Symmetric(symmetric) => $format::fmt(symmetric, f),
                }
            }
        }
    )*};
}
implement!(Display, Debug);

impl<T> Debug for TensorView<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("TensorView");
        fields.field("shape", &self.shape());
        if let Some(error) = self.failure() {
            fields.field("error", error);
        }
        fields.finish_non_exhaustive()
    }
}
