//! The sum of two sparse tensors of one shape: a merge of their well-ordered keys.

use crate::index::PerAxis;
use crate::index::assemble::{Job, Worker, assemble};
use crate::index::pattern::natural_split;
use crate::index::piece::split_keys;
use crate::index::projection::{KeySource, Projection, common_cuts, wide_keys};

use crate::index::well_order::{Order, well_order_wide};
use crate::kernel::Sparse;
use crate::{Result, Scalar, memory};

pub fn add<'a, T: Scalar>(left: Sparse<'a, T>, right: Sparse<'a, T>) -> Result<Sparse<'a, T>> {
    let (shape, split) = (&left.shape, natural_split(&left.shape));
    let axes: PerAxis = (0..shape.len()).collect();
    if left.len() == 0 || right.len() == 0 {
        return Ok(if left.len() == 0 { right } else { left });
    }
    if !Order::is_narrow(shape, split) {
        return add_wide(&left, &right, &axes, split);
    }
    let keys = [&left, &right].map(|term| Projection::packed(term.layout(), &axes));
    let cuts = common_cuts(&keys, [left.len(), right.len()])?;
    let (order, entries) = (Order::unknown(shape, split), left.len() + right.len());
    let job = Job::unwatched(cuts.len() - 1, entries, order.row_space);
    let (keys, cuts, values) = (&keys, &cuts, [&*left.values, &*right.values]);
    let sum = assemble(&job, &|| -> Worker<'_, T> {
        let (mut left_scratch, mut right_scratch, mut merged) =
            (Vec::new(), Vec::new(), Vec::new());
        Box::new(move |task, run| {
            let [a, b] = [0, 1].map(|side| cuts[task][side]..cuts[task + 1][side]);
            memory::pad_to(&mut merged, a.len() + b.len())?;
            let left = (keys[0].keys(a.clone(), &mut left_scratch)?, &values[0][a]);
            let right = (keys[1].keys(b.clone(), &mut right_scratch)?, &values[1][b]);
            run.len = merge(left, right, &mut merged, run.room(left.0.len() + right.0.len())?.1);
            split_keys(&merged[..run.len], order.column_bits, &mut run.columns, &mut run.rows)
        })
    })?;
    Ok(Sparse::owned(shape, split, sum))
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
        memory::push(&mut self.0, term)
    }

    /// The entries that it holds.
    pub fn len(&self) -> usize {
        self.0.iter().map(Sparse::len).sum()
    }

    pub fn finish(self, shape: &[usize]) -> Result<Sparse<'a, T>> {
        self.0.into_iter().try_rfold(Sparse::zeros(shape), |later, term| add(term, later))
    }
}

fn merge<T: Scalar>(
    left: (&[u64], &[T]),
    right: (&[u64], &[T]),
    keys: &mut [u64],
    values: &mut [T],
) -> usize {
    let (mut a, mut b, mut count) = (0, 0, 0);
    while a < left.0.len() && b < right.0.len() {
        let (left_key, right_key) = (left.0[a], right.0[b]);
        keys[count] = left_key.min(right_key);
        values[count] = match left_key == right_key {
            true => left.1[a].clone() + right.1[b].clone(),
            false => std::hint::select_unpredictable(left_key < right_key, &left.1[a], &right.1[b])
                .clone(),
        };
        count += usize::from(!values[count].is_zero());
        a += usize::from(left_key <= right_key);
        b += usize::from(right_key <= left_key);
    }
    for (rest_keys, rest_values) in [(&left.0[a..], &left.1[a..]), (&right.0[b..], &right.1[b..])] {
        keys[count..][..rest_keys.len()].copy_from_slice(rest_keys);
        values[count..][..rest_keys.len()].clone_from_slice(rest_values);
        count += rest_keys.len();
    }
    count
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
