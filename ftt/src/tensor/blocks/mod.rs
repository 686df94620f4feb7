//! The owned block-sparse tensor.

mod allowed;
mod charge;
mod fit;
mod fusion;
mod layout;
mod values;

use std::borrow::Cow;
use std::sync::Arc;

#[cfg(feature = "serde")]
pub(crate) use charge::Factor;
pub use charge::{Charge, ChargedAxis, Direction};
pub use fusion::Fusion;
pub use layout::BlockLayout;
pub(crate) use layout::Charges;

use self::values::{Values, add_multiple};
use super::{Coords, Tensor, TensorView, storage};
use crate::base::axes::{PerAxis, contains, volume};
use crate::base::memory;
use crate::base::sorting::sort_long;
use crate::error::{error, or_panic};
use crate::index::blocks::map::BlockMap;
use crate::kernel::blocks::operand::Blocks;
use crate::kernel::{Cells, Held};
use crate::scalar::is_float;
use crate::{Result, Scalar, Shape};

/// A tensor whose axes are cut into blocks, of which only some are stored, each densely.
///
/// Contractions run on matching blocks as dense products, and block-sparse operands give a
/// block-sparse result. Where their cuts disagree on a label, both sets apply. With
/// [charges](BlockLayout::charged), a tensor holds only the blocks that conserve them.
///
/// ```
/// use ftt::blocks::BlockLayout;
/// use ftt::{BlockSparseTensor, Tensor, einsum};
///
/// let layout = BlockLayout::new([[1, 2], [1, 2]])?;
/// let a = BlockSparseTensor::from_blocks(layout, [([0, 1], vec![1.0, 2.0]), ([1, 0], vec![3.0, 4.0])])?;
/// let square = einsum!("ij,jk->ik", a, a);
///
/// assert_eq!(square.block([1, 1]), Some(&[3.0, 6.0, 4.0, 8.0][..]));
/// assert_eq!((square.nnz(), square.get([0, 0])), (5, Some(11.0)));
/// # Ok::<(), ftt::Error>(())
/// ```
///
/// A multiple such as `2.0 * &x`, of real or complex floats, shares the values of `x` until it is read. So
/// `z -= c * &x` on the same blocks is one pass, with no temporary. Changing `x` before then copies `x`.
/// The memory is taken only then, so a method that returns no `Result` panics if there is none.
///
/// Two are equal if they have the same layout, the same stored blocks and the same values.
#[derive(Clone, PartialEq, Eq)]
#[must_use]
pub struct BlockSparseTensor<T> {
    layout: BlockLayout,
    /// Packed.
    block_map: Arc<BlockMap>,
    values: Values<T>,
}

impl<T> BlockSparseTensor<T> {
    /// The tensor with no blocks.
    pub fn zeros(layout: BlockLayout) -> Self {
        Self {
            block_map: Arc::new(BlockMap { cuts: layout.cuts.clone(), blocks: Vec::new() }),
            layout,
            values: Values::none(),
        }
    }

    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        self.layout.shape()
    }

    /// How it is cut into blocks, and its charges.
    pub fn layout(&self) -> &BlockLayout {
        &self.layout
    }

    /// The stored blocks in lexicographic order: each one's number along every axis, and its cells in
    /// row-major order.
    pub fn blocks(&self) -> impl ExactSizeIterator<Item = (Coords, &[T])> {
        or_panic(self.try_blocks())
    }

    fn try_blocks(&self) -> Result<impl ExactSizeIterator<Item = (Coords, &[T])>> {
        let (blocks, values) = (self.block_map.blocks.iter().enumerate(), self.values()?);
        Ok(blocks.map(|(number, block)| (block.coords[..].into(), &values[self.span(number)])))
    }

    /// The cells of a block in row-major order, if it is stored.
    pub fn block(&self, block: impl AsRef<[usize]>) -> Option<&[T]> {
        Some(&or_panic(self.values())[self.span(self.block_map.find(block.as_ref())?)])
    }

    /// As [`block`](Self::block), to change them.
    pub fn block_mut(&mut self, block: impl AsRef<[usize]>) -> Option<&mut [T]> {
        let span = self.span(self.block_map.find(block.as_ref())?);
        Some(&mut or_panic(self.values_mut())[span])
    }

    fn span(&self, number: usize) -> std::ops::Range<usize> {
        let block = &self.block_map.blocks[number];
        block.origin..block.origin + self.block_map.cells_of(block)
    }

    /// Those of a multiple are computed now.
    pub(crate) fn values(&self) -> Result<&[T]> {
        Ok(self.values.computed()?)
    }

    /// How many values it has, computed or not.
    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.block_map.bytes() + self.values.bytes()
    }

    pub(crate) fn values_mut(&mut self) -> Result<&mut [T]> {
        self.values.to_mut()
    }

    /// Whether each value stands for the same cell in both.
    pub(crate) fn has_blocks_of(&self, other: &Self) -> bool {
        self.layout == other.layout && self.block_map == other.block_map
    }

    /// The same blocks with other values, as many.
    pub(crate) fn with_values<U: Scalar>(
        &self,
        values: impl Into<Values<U>>,
    ) -> BlockSparseTensor<U> {
        let (layout, block_map) = (self.layout.clone(), Arc::clone(&self.block_map));
        BlockSparseTensor { layout, block_map, values: values.into() }
    }

    /// Its values to change, with their blocks.
    pub(crate) fn parts_mut(&mut self) -> Result<(&BlockMap, &mut [T])> {
        Ok((&self.block_map, self.values.to_mut()?))
    }

    pub(crate) fn reverse_directions(&mut self) {
        self.layout.charges = self.layout.charges.as_ref().map(Charges::dual);
    }

    pub(crate) fn block_map(&self) -> &BlockMap {
        &self.block_map
    }

    pub(crate) fn as_kernel(&self) -> Result<Blocks<'_, T>> {
        let data = Held::Lent(Cells::new(self.values()?));
        Ok(Blocks { block_map: Cow::Borrowed(&*self.block_map), data })
    }
}

impl<T: Scalar> BlockSparseTensor<T> {
    fn packed(layout: BlockLayout, block_map: BlockMap, values: Vec<T>) -> Self {
        Self { layout, block_map: Arc::new(block_map), values: values.into() }
    }

    /// `blocks` are packed and own their data.
    pub(crate) fn from_kernel(blocks: Blocks<'_, T>, charges: Option<Charges>) -> Self {
        let (block_map, Held::Owned(values)) = (blocks.block_map.into_owned(), blocks.data) else {
            unreachable!("a result owns its data")
        };
        Self::packed(BlockLayout::from_cuts(block_map.cuts.clone(), charges), block_map, values)
    }

    /// The tensor with these blocks, in any order: each one's number along every axis, and its cells
    /// in row-major order.
    ///
    /// # Errors
    ///
    /// If a block is not in the layout, is given twice, has the wrong number of cells or breaks the
    /// total charge; or if the cells are too many to allocate.
    pub fn from_blocks(
        layout: BlockLayout,
        blocks: impl IntoIterator<Item = (impl AsRef<[usize]>, Vec<T>)>,
    ) -> Result<Self> {
        let (empty, mut given) = (Self::zeros(layout), Vec::new());
        let counts = empty.layout.counts();
        for (block, cells) in blocks {
            let block = block.as_ref();
            if !contains(&counts, block) {
                return Err(error!(
                    Index,
                    "there is no block {block:?}: the axes have {:?} blocks",
                    &counts[..]
                ));
            }
            let extents = &empty.block_map.extents(block)[..];
            if volume(extents) != Some(cells.len()) {
                return Err(error!(
                    Shape,
                    "block {block:?} has shape {extents:?}, but the number of its values is {}",
                    cells.len()
                ));
            }
            if let Some((charge, total)) = empty.layout.forbids(block) {
                return Err(error!(
                    Value,
                    "block {block:?} has the charge {charge}, but the total is {total}"
                ));
            }
            memory::push(&mut given, (PerAxis::from_slice(block), cells))?;
        }
        sort_long(&mut given, |a, b| a.0.cmp(&b.0))?;
        if let Some(twins) = given.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(error!(Index, "block {:?} is given twice", &twins[0].0[..]));
        }
        let block_map = BlockMap::packed(
            empty.layout.cuts.clone(),
            given.iter().map(|(block, _)| block.clone()).collect(),
        )?;
        let mut values = memory::with_capacity(block_map.cells())?;
        given.into_iter().for_each(|(_, cells)| values.extend(cells));
        Ok(Self::packed(empty.layout, block_map, values))
    }

    /// The tensor with every block that `layout` allows, and `value(coords)` in each of their cells.
    /// It goes through the blocks in lexicographic order.
    ///
    /// # Errors
    ///
    /// If the blocks are too many to count, or their cells too many to allocate.
    pub fn from_fn(layout: BlockLayout, mut value: impl FnMut(&[usize]) -> T) -> Result<Self> {
        let block_map = BlockMap::packed(layout.cuts.clone(), layout.allowed_blocks()?)?;
        let mut values = memory::with_capacity(block_map.cells())?;
        for block in &block_map.blocks {
            block_map.all_cells(block, |cell, _| {
                values.push(value(cell));
                true
            });
        }
        Ok(Self::packed(layout, block_map, values))
    }

    /// The blocks of `tensor` that hold a value other than zero.
    ///
    /// # Errors
    ///
    /// If the shapes differ, such a block breaks the total charge, the tensor's view could not be
    /// built, or the cells are too many to allocate.
    pub fn from_tensor(
        layout: BlockLayout,
        tensor: &(impl Tensor<Scalar = T> + ?Sized),
    ) -> Result<Self> {
        Self::zeros(layout).plus(&tensor.view(), fit::Zeros::Drop)
    }

    /// Adds `term`, or replaces the values by it. The layout stays.
    pub(crate) fn take_in(&mut self, term: &TensorView<'_, T>, add: bool) -> Result<()> {
        let empty = Self::zeros(self.layout.clone());
        *self = if add { &*self } else { &empty }.plus(term, fit::Zeros::KeepStored)?;
        Ok(())
    }

    /// The same blocks with `scale` of each value, which must be floats. They are computed only when they are read.
    pub(crate) fn scaled(&self, scale: impl Fn(T) -> T + Send + Sync + 'static) -> Result<Self> {
        Ok(self.with_values(self.values.scaled(scale)?))
    }

    /// Adds `map` of each value of `term` in one pass, if that is a multiple on the same blocks and not computed yet.
    pub(crate) fn add_multiple(
        &mut self,
        term: &Self,
        map: impl Fn(T) -> T + Sync,
    ) -> Option<Result<()>> {
        let multiple =
            term.values.multiple().filter(|_| is_float::<T>() && term.has_blocks_of(self))?;
        Some(self.values_mut().and_then(|slots| add_multiple(slots, &*multiple, map)))
    }

    pub(crate) fn value_at(&self, cell: &[usize]) -> T {
        self.block_map
            .place_of(cell)
            .map_or_else(T::zero, |place| or_panic(self.values())[place].clone())
    }
}

impl<T: Scalar> Tensor for BlockSparseTensor<T> {
    type Scalar = T;
    type Storage = storage::BlockSparse;

    fn shape(&self) -> impl Shape {
        self.shape()
    }

    fn view(&self) -> TensorView<'_, T> {
        TensorView::of_blocks(self)
    }
}
