//! How a tensor's axes are cut into blocks, and which blocks its charges allow.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use super::{Charge, ChargedAxis};
use crate::Result;
use crate::base::axes::PerAxis;
use crate::error::error;
use crate::index::blocks::map::Cuts;

/// The sizes of the blocks along each axis of a [`BlockSparseTensor`](crate::BlockSparseTensor), and
/// perhaps their charges.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct BlockLayout {
    shape: PerAxis,
    pub(crate) cuts: Vec<Cuts>,
    pub(crate) charges: Option<Charges>,
}

#[derive(Clone, Debug)]
pub(crate) struct Charges {
    pub axes: Vec<ChargedAxis>,
    pub total: Charge,
    /// They have passed through a product with weights. Programs may treat such a result as plain blocks, so where
    /// these charges do not fit they are dropped, with no error. It is no part of their value.
    pub are_optional: bool,
}

impl PartialEq for Charges {
    fn eq(&self, other: &Self) -> bool {
        (&self.axes, &self.total) == (&other.axes, &other.total)
    }
}

impl Eq for Charges {}

impl Hash for Charges {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.axes, &self.total).hash(state);
    }
}

impl Charges {
    /// Those of the conjugate tensor.
    pub fn dual(&self) -> Self {
        Self {
            axes: self.axes.iter().map(ChargedAxis::dual).collect(),
            total: self.total.negated(),
            are_optional: self.are_optional,
        }
    }
}

impl BlockLayout {
    /// The layout with these sizes of blocks along each axis. Any block may be stored.
    ///
    /// # Errors
    ///
    /// If a size is zero, or an extent overflows.
    pub fn new(sizes: impl IntoIterator<Item = impl AsRef<[usize]>>) -> Result<Self> {
        let mut cuts = Vec::new();
        for (axis, sizes) in sizes.into_iter().enumerate() {
            let mut ends = vec![0usize];
            for (block, &size) in sizes.as_ref().iter().enumerate() {
                if size == 0 {
                    return Err(error!(Shape, "block {block} of axis {axis} has size 0"));
                }
                ends.push(
                    ends[block]
                        .checked_add(size)
                        .ok_or_else(|| error!(TooLarge, "the extent of axis {axis} overflows"))?,
                );
            }
            cuts.push(ends.into());
        }
        Ok(Self::from_cuts(cuts, None))
    }

    /// The layout that allows just the blocks whose charges add up to `total`, with a minus sign on
    /// the axes that point in.
    ///
    /// # Errors
    ///
    /// If the charges are not all of one group, and as for [`new`](Self::new).
    pub fn charged(axes: impl IntoIterator<Item = ChargedAxis>, total: Charge) -> Result<Self> {
        let axes: Vec<_> = axes.into_iter().collect();
        for (number, axis) in axes.iter().enumerate() {
            if let Some((charge, _)) =
                axis.sectors().iter().find(|(charge, _)| !charge.has_group_of(&total))
            {
                return Err(error!(
                    Value,
                    "axis {number} has the charge {charge}, which is not in the group of the total, {total}"
                ));
            }
        }
        let sizes = axes
            .iter()
            .map(|axis| axis.sectors().iter().map(|&(_, size)| size).collect::<Vec<_>>());
        Ok(Self::from_cuts(
            Self::new(sizes)?.cuts,
            Some(Charges { axes, total, are_optional: false }),
        ))
    }

    pub(crate) fn from_cuts(cuts: Vec<Cuts>, charges: Option<Charges>) -> Self {
        Self { shape: cuts.iter().map(|cuts| cuts[cuts.len() - 1]).collect(), cuts, charges }
    }

    /// The extent of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The coordinates that each block along `axis` covers.
    ///
    /// # Panics
    ///
    /// If there is no such axis.
    #[track_caller]
    pub fn ranges(&self, axis: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.cuts[axis].windows(2).map(|ends| ends[0]..ends[1])
    }

    /// The axes with their charges, if they have any.
    pub fn charged_axes(&self) -> Option<&[ChargedAxis]> {
        Some(&self.charges.as_ref()?.axes)
    }

    /// The total charge, if there are charges.
    pub fn total(&self) -> Option<&Charge> {
        Some(&self.charges.as_ref()?.total)
    }

    pub(crate) fn counts(&self) -> PerAxis {
        self.cuts.iter().map(|cuts| cuts.len() - 1).collect()
    }

    pub(crate) fn sizes(&self) -> Vec<Vec<usize>> {
        (0..self.cuts.len())
            .map(|axis| self.ranges(axis).map(|range| range.len()).collect())
            .collect()
    }

    /// The charge of a block and the total, if they differ.
    pub(crate) fn forbids(&self, block: &[usize]) -> Option<(Charge, &Charge)> {
        let Charges { axes, total, .. } = self.charges.as_ref()?;
        let flows = axes.iter().zip(block);
        let sum = flows.fold(total.neutral(), |sum, (axis, &n)| {
            sum.with(&axis.sectors()[n].0, axis.direction())
        });
        (sum != *total).then_some((sum, total))
    }

    /// Checks that the block around `cell`, which is not zero, may be stored.
    pub(crate) fn check_cell(&self, cell: &[usize], block: &[usize]) -> Result<()> {
        self.forbids(block).map_or(Ok(()), |(charge, total)| {
            Err(error!(Value, "the entry at {cell:?} is not zero, but its charge is {charge} and the total is {total}"))
        })
    }
}

impl fmt::Debug for BlockLayout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("BlockLayout");
        match &self.charges {
            Some(Charges { axes, total, .. }) => fields.field("axes", axes).field("total", total),
            None => fields.field("sizes", &self.sizes()),
        }
        .finish()
    }
}
