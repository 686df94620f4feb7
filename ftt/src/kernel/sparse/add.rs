//! The sum of two sparse tensors of one shape: a merge of their well-ordered keys.
//!
//! Both are cut at the same keys, so that each task merges in the cache and the result comes out in order. It costs
//! one pass over both. Keys of more than a word are sorted anew instead.

use std::ops::Range;

use crate::base::axes::PerAxis;
use crate::base::budget::Mark;
use crate::base::choices::{Choice, note};
use crate::base::scratch::{self, Recycled, scratch};
use crate::base::{memory, trace};
use crate::index::pattern::assemble::{Job, Worker, assemble};
use crate::index::pattern::projection::{KeySource, Projection, common_cuts, wide_keys};
use crate::index::pattern::{Layout, natural_split};
use crate::index::well_order::bucket::split_keys;
use crate::index::well_order::known::Order;
use crate::index::well_order::merge::merge;
use crate::index::well_order::well_order_wide;
use crate::kernel::Sparse;
use crate::kernel::unary::convert::side_by_side;
use crate::{Result, Scalar};

struct Scratch {
    left_keys: Vec<u64>,
    right_keys: Vec<u64>,
    merged: Vec<u64>,
}
scratch!(Scratch { left_keys, right_keys, merged });

#[inline(never)]
pub fn add<'a, T: Scalar>(left: Sparse<'a, T>, right: Sparse<'a, T>) -> Result<Sparse<'a, T>> {
    let mark = Mark::now().without(|| left.bytes() + right.bytes());
    merged(left, right).inspect(|sum| mark.settle(|| sum.bytes()))
}

fn merged<'a, T: Scalar>(left: Sparse<'a, T>, right: Sparse<'a, T>) -> Result<Sparse<'a, T>> {
    let _span = trace::span("merge two sparse tensors", left.len() + right.len());
    let (shape, split) = (&left.shape, natural_split(&left.shape));
    let axes: PerAxis = (0..shape.len()).collect();
    if left.len() == 0 || right.len() == 0 {
        return Ok(if left.len() == 0 { right } else { left });
    }
    if let Some(sum) = side_by_side([&left, &right], |left, right| left.clone() + right.clone())? {
        return Ok(sum);
    }
    if !Order::is_narrow(shape, split) {
        note(Choice::AddWide);
        return add_wide(&left, &right, &axes, split);
    }
    note(Choice::AddByMerging);
    let stored = [&*left.values, &*right.values];
    by_common_keys([left.layout(), right.layout()], &|[left, right], keys, values| {
        merge((left.0, &stored[0][left.1]), (right.0, &stored[1][right.1]), keys, values)
    })
}

/// Given the keys and the numbers of some entries of two tensors, it writes those of the result and counts them.
pub type Merge<'a, V> =
    dyn Fn([(&[u64], Range<usize>); 2], &mut [u64], &mut [V]) -> usize + Sync + 'a;

/// The tensor that `merge` makes of two with one narrow shape, not both empty.
#[inline(never)]
pub fn by_common_keys<V: Scalar>(
    layouts: [Layout<'_>; 2],
    merge: &Merge<'_, V>,
) -> Result<Sparse<'static, V>> {
    let (shape, lens) = (layouts[0].shape, layouts.map(|layout| layout.pattern.len()));
    let (axes, split): (PerAxis, _) = ((0..shape.len()).collect(), natural_split(shape));
    let keys = &layouts.map(|layout| Projection::packed(layout, &axes));
    let (cuts, order) = (&common_cuts(keys, lens)?, Order::unknown(shape, split));
    let job = Job::unreported(cuts.len() - 1, lens[0] + lens[1], order.row_space);
    let result = assemble(&job, &|| -> Worker<'_, V> {
        let mut scratch = Recycled::<Scratch>::default();
        Box::new(move |task, run| {
            let Scratch { left_keys, right_keys, merged } = &mut *scratch;
            let [a, b] = [0, 1].map(|side| cuts[task][side]..cuts[task + 1][side]);
            let most = a.len() + b.len();
            scratch::pad_to(merged, most)?;
            let sides = [
                (keys[0].keys(a.clone(), left_keys)?, a),
                (keys[1].keys(b.clone(), right_keys)?, b),
            ];
            run.len = merge(sides, merged, run.room(most)?.1);
            split_keys(&merged[..run.len], order.column_bits, &mut run.columns, &mut run.rows)
        })
    })?;
    Ok(Sparse::owned(shape, split, result))
}

/// The sum of many tensors. Those of like size are added first, as in a merge sort.
pub struct Sum<'a, T>(Vec<Sparse<'a, T>>);

impl<T> Default for Sum<'_, T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'a, T: Scalar> Sum<'a, T> {
    pub fn add(&mut self, mut term: Sparse<'a, T>) -> Result<()> {
        while let Some(earlier) = self.0.pop_if(|earlier| earlier.len() <= 2 * term.len()) {
            term = add(earlier, term)?;
        }
        // Sizes halve along the list, so it stays short.
        self.0.push(term);
        Ok(())
    }

    /// The memory that it owns.
    pub fn bytes(&self) -> usize {
        self.0.iter().map(Sparse::bytes).sum()
    }

    pub fn finish(self, shape: &[usize]) -> Result<Sparse<'a, T>> {
        self.0.into_iter().try_rfold(Sparse::zeros(shape), |later, term| add(term, later))
    }
}

fn add_wide<'a, T: Scalar>(
    left: &Sparse<'_, T>,
    right: &Sparse<'_, T>,
    axes: &[usize],
    split: usize,
) -> Result<Sparse<'a, T>> {
    let joined_keys = |axes: &[usize]| -> Result<_> {
        let (mut keys, more) = (wide_keys(left.layout(), axes)?, wide_keys(right.layout(), axes)?);
        memory::reserve_exact(&mut keys.data, more.data.len())?;
        keys.data.extend(more.data);
        Ok(keys)
    };
    let keys = [joined_keys(&axes[..split])?, joined_keys(&axes[split..])?];
    let mut values = memory::with_capacity(left.len() + right.len())?;
    values.extend(left.values.iter().chain(&*right.values).cloned());
    Ok(Sparse::owned(&left.shape, split, well_order_wide(&left.shape, split, keys, values)?))
}
