//! A memory limit holds for all that a statement does, up to storing its result.

use ftt::blocks::BlockLayout;
use ftt::num_complex::Complex;
use ftt::{
    AnyTensor, BlockSparseTensor, DenseTensor, Einsum, ErrorKind, SymmetricTensor, Symmetry,
    Tensor, storage, tensor, try_einsum, try_tensor,
};

use crate::memory::random;
use ftt_oracle::allocations::{measured, rise_during};

/// Runs a statement under falling limits. Each must be kept, or refused with the destination as it was.
#[track_caller]
fn assert_keeps_limits<D: Clone + PartialEq + Send + Sync>(
    start: &D,
    statement: impl Fn(&mut D, usize) -> ftt::Result<()> + Sync,
) {
    let mut wanted = start.clone();
    statement(&mut wanted, usize::MAX).unwrap();
    for limit in (1..=10).rev().map(|step| step * step * (320 << 10)) {
        let mut found = start.clone();
        let ((outcome, peak), _) = measured(1, || rise_during(|| statement(&mut found, limit)));
        assert!(peak <= limit + (1 << 20), "{peak} bytes under a limit of {limit}");
        if let Err(error) = outcome {
            assert!(error.kind() == ErrorKind::MemoryLimit && limit < 24 << 20, "{error}");
            return assert!(found == *start);
        }
        assert!(found == wanted);
    }
    panic!("no limit was refused");
}

#[test]
fn a_limit_counts_what_storing_into_blocks_takes() {
    let layout = BlockLayout::new([[1; 150]; 2]).unwrap();
    let a = BlockSparseTensor::from_fn(layout, |at| (1 + at[0] + 2 * at[1]) as f64).unwrap();
    assert_keeps_limits(&a, |c, limit| try_einsum!("ij->ji", a, add_to = c, memory_limit = limit));
    assert_keeps_limits(&a, |c, limit| try_tensor!(c[i, j] -= a[j, i], memory_limit = limit));
    assert_keeps_limits(&a, |c, limit| try_tensor!(c[i, j] += c[j, i], memory_limit = limit));
    assert_keeps_limits(&a, |c, limit| {
        try_tensor!(let sum[i, j] = a[i, j] - a[j, i], memory_limit = limit);
        sum.map(|sum| *c = sum)
    });
}

#[test]
fn a_limit_counts_what_storing_into_entries_takes() {
    let a = random([3000, 3000], 300_000).0;
    let few = random([3000, 3000], 10).0;
    assert_keeps_limits(&a, |c, limit| {
        try_einsum!("ij->ji", few, add_to = c, memory_limit = limit)
    });
    assert_keeps_limits(
        &a,
        |c, limit| try_tensor!(c[i, j] += abs.(few[j, i]), memory_limit = limit),
    );
    assert_keeps_limits(
        &a,
        |c, limit| try_tensor!(c[i, j] += c[i, j] * few[i, j], memory_limit = limit),
    );
}

#[test]
fn a_limit_counts_what_earlier_terms_put_in_the_destination() {
    let (a, few) = (random([3000, 3000], 300_000).0, random([3000, 3000], 10).0);
    let under = |limit: usize| {
        let mut c = few.clone();
        let statement = || try_tensor!(c[i, j] += a[i, j] - a[j, i], memory_limit = limit);
        let ((outcome, peak), _) = measured(1, || rise_during(statement));
        assert!(peak <= limit + (1 << 20), "{peak} bytes under a limit of {limit}");
        outcome.map_err(|error| error.kind())
    };
    let outcomes: Vec<_> = (2..14).map(|step| under(step << 21)).collect();
    assert_eq!((outcomes[0], outcomes[11]), (Err(ErrorKind::MemoryLimit), Ok(())));
}

#[test]
fn a_limit_counts_rebuilding_around_fixed_coordinates() {
    let layout = BlockLayout::new([[20; 15]; 2]).unwrap();
    let blocks = BlockSparseTensor::from_fn(layout, |at| (1 + at[0] + 2 * at[1]) as f64).unwrap();
    for start in [AnyTensor::from(random([3000, 3000], 300_000).0), blocks.into()] {
        let x = DenseTensor::from_fn([start.shape()[0]], |at| 1.0 + at[0] as f64).unwrap();
        assert_keeps_limits(&start, |c, limit| try_tensor!(c[i, 7] += x[i], memory_limit = limit));
        assert_keeps_limits(&start, |c, limit| try_tensor!(c[7, j] *= x[j], memory_limit = limit));
    }
}

#[test]
fn a_limit_counts_storing_and_converting_a_masked_result() {
    let (a, few) = (random([1000, 1000], 300_000).0, random([1000, 1000], 10).0);
    assert_keeps_limits(&a, |c, limit| {
        try_einsum!("ij->ij", few, mask = few, add_to = c, memory_limit = limit)
    });
    assert_keeps_limits(&None, |c, limit| {
        try_einsum!("ij->ij", few, mask = few, output = dense, memory_limit = limit)
            .map(|result| *c = Some(result))
    });
    assert_keeps_limits(&None, |c, limit| {
        let einsum = Einsum::new("ij->ij")?.output(storage::Dense).memory_limit(limit);
        einsum.run_masked(&[few.view()], &few).map(|result| *c = Some(result))
    });
}

#[test]
fn a_limit_counts_transposing_the_blocks_of_a_function() {
    let layout = BlockLayout::new([[100; 8]; 2]).unwrap();
    let a = BlockSparseTensor::from_fn(layout, |at| (1 + at[0] + 2 * at[1]) as f64).unwrap();
    assert_keeps_limits(&None, |c, limit| {
        try_tensor!(let result[j, i] = abs.(a[i, j]), memory_limit = limit);
        result.map(|result| *c = Some(result))
    });
}

#[test]
#[cfg(feature = "interop")]
fn a_limit_counts_the_copy_for_an_array_in_another_order() {
    let a = DenseTensor::from_fn([800, 800], |at| (at[0] + 2 * at[1]) as f64).unwrap();
    let start = ndarray::Array2::<f64>::zeros((800, 800)).reversed_axes();
    assert_keeps_limits(&start, |c, limit| {
        try_einsum!("ij->ji", a, add_to = c, memory_limit = limit)
    });
    assert_keeps_limits(&start, |c, limit| try_tensor!(c[i, 7] += a[i, i], memory_limit = limit));
}

#[test]
fn a_refused_update_leaves_the_entries() {
    let a = random([100_000, 50], 300_000).0;
    let x = DenseTensor::from_fn([100_000], |at| f64::from(at[0] % 10 == 0)).unwrap();
    assert_keeps_limits(&a, |c, limit| try_tensor!(c[i, j] *= x[i], memory_limit = limit / 4));
}

#[test]
fn a_limit_counts_the_copy_for_cells_with_gaps() {
    let layout = BlockLayout::new([[100; 8]; 2]).unwrap();
    let mut corner = BlockSparseTensor::zeros(layout);
    tensor!(corner[1, 2] = 3.0);
    let start = DenseTensor::<f64>::zeros([800, 800, 2]).unwrap();
    assert_keeps_limits(
        &start,
        |c, limit| try_tensor!(c[i, j, 1] -= corner[j, i], memory_limit = limit),
    );
}

#[test]
fn a_limit_counts_a_gradient_each_time_that_it_is_wanted() {
    let a = DenseTensor::from_fn([400, 400], |at| (at[0] + 2 * at[1]) as f64).unwrap();
    assert_keeps_limits(&Vec::new(), |found, limit| {
        let einsum = Einsum::new("ij->ji")?.memory_limit(limit);
        einsum.gradients(&[a.view()], &a, [0; 6]).map(|gradients| *found = gradients)
    });
}

#[test]
fn a_limit_counts_the_copies_of_operands() {
    let layout = BlockLayout::new([[100; 6]; 2]).unwrap();
    let value = |at: &[usize]| Complex::new(1.0 + at[0] as f64, at[1] as f64);
    let a = BlockSparseTensor::from_fn(layout, value).unwrap();
    for a in [a.view(), a.to_dense().unwrap().view()] {
        assert_keeps_limits(&Complex::ZERO, |sum, limit| {
            try_tensor!(conj(a[i, j]) * a[i, j], memory_limit = limit).map(|found| *sum = found)
        });
    }
}

#[test]
fn a_limit_counts_the_parts_of_blocks_and_orbits() {
    let layout = BlockLayout::new([&[100; 4][..], &[100; 4], &[2]]).unwrap();
    let blocks = BlockSparseTensor::from_fn(layout, |at| (1 + at[0] + at[1]) as f64).unwrap();
    let orbits =
        SymmetricTensor::from_tensor(Symmetry::new().symmetric([1, 0, 2]), &blocks).unwrap();
    for a in [blocks.view(), orbits.view()] {
        assert_keeps_limits(&0.0, |sum, limit| {
            try_tensor!(a[i, j, 0] * a[i, j, 1], memory_limit = limit).map(|found| *sum = found)
        });
    }
}
