//! The scalars of `ftt::scalar`.

use std::fmt::Debug;

use ftt::scalar::{Boolean, Checked, MaxPlus, MaxTimes, MinPlus, Modular};
use ftt::{DenseTensor, Scalar, SparseTensor, Tensor, einsum};
use ftt_oracle::POOLS;
use num_traits::{One, Zero};
use rand::prelude::*;

/// A product that is large enough for threads, against plain arithmetic on `V`.
fn check_product<T: Scalar + PartialEq + Debug, V: Copy>(
    value: fn(u32) -> V,
    sum: fn(V, V) -> V,
    product: fn(V, V) -> V,
    wrap: fn(V) -> T,
) {
    const SIZE: usize = 150;
    let rng = &mut StdRng::seed_from_u64(4);
    let cells: Vec<Option<V>> = (0..SIZE * SIZE)
        .map(|_| rng.random_bool(0.15).then(|| value(rng.random_range(1..100))))
        .collect();
    let matrix = SparseTensor::from_fn([SIZE, SIZE], |at| {
        cells[at[0] * SIZE + at[1]].map_or(T::zero(), wrap)
    })
    .unwrap();
    let wanted = SparseTensor::from_fn([SIZE, SIZE], |at| {
        let terms = (0..SIZE)
            .filter_map(|j| Some(product(cells[at[0] * SIZE + j]?, cells[j * SIZE + at[1]]?)));
        terms.reduce(sum).map_or(T::zero(), wrap)
    });
    let (wanted, filled) = (wanted.unwrap(), matrix.to_dense().unwrap());
    assert!(POOLS[1].install(|| einsum!("ij,jk->ik", matrix, matrix)) == wanted);
    assert!(POOLS[1].install(|| einsum!("ij,jk->ik", matrix, filled, output = sparse)) == wanted);
}

#[test]
fn each_runs_on_the_threaded_kernels() {
    check_product(|n| f64::from(n) - 50.0, f64::min, |a, b| a + b, MinPlus);
    check_product(|n| n as i32 - 50, i32::max, |a, b| a + b, MaxPlus);
    check_product(|n| n as f32 / 128.0, f32::max, |a, b| a * b, MaxTimes);
    check_product(|n| n > 30, |a, b| a || b, |a, b| a && b, Boolean);
    check_product(u64::from, |a, b| a + b, |a, b| a * b, Modular::<7>::new);
    let narrowed =
        |n: u32| u16::try_from(n).map_or(Checked::new(u16::MAX) + Checked::one(), Checked::new);
    check_product(|n| 2 * n, |a, b| a + b, |a, b| a * b, narrowed);
}

#[test]
fn integer_infinities_absorb() {
    assert_eq!(MinPlus::<u8>::zero() * MinPlus(3), MinPlus(u8::MAX));
    assert_eq!(MinPlus(-3i8) * MinPlus::zero() + MinPlus::one(), MinPlus(0));
    assert_eq!(MaxPlus(-3i8) * MaxPlus::zero(), MaxPlus(i8::MIN));
}

#[test]
fn a_modulus_may_fill_the_word() {
    type Big = Modular<{ u64::MAX - 58 }>;
    let minus = |n| -Big::new(n);
    assert_eq!(
        (minus(2) * minus(3), minus(2) + minus(3), minus(2) - minus(3)),
        (Big::new(6), minus(5), Big::one())
    );
    assert_eq!((Big::new(5) + Big::zero(), Modular::<1>::one().get()), (Big::new(5), 0));
}

#[test]
fn an_overflow_spreads_only_where_it_matters() {
    let overflow = Checked::new(i8::MAX) + Checked::one();
    let x = DenseTensor::from_vec([2], vec![overflow, Checked::new(-3)]).unwrap();
    let (swapped, shown) =
        (einsum!("ij,j->i", DenseTensor::identity(2).unwrap(), x), "[overflow, -3]");
    assert_eq!(swapped.to_string().split_whitespace().collect::<Vec<_>>().join(" "), shown);
    assert_eq!(
        ((-Checked::new(i8::MIN)).get(), (Checked::new(0u8) - Checked::one()).get()),
        (None, None)
    );
}

#[test]
fn every_accumulator_begins_a_sum_at_zero() {
    // A minimum that begins at infinity passes over a NaN.
    for (terms, length) in [(1, 3), (1, 100), (2, 3), (4, 100), (100, 100)] {
        for width in [400, 200_000, 1 << 30] {
            let column = |term: usize, n: usize| (3 * n + term % 3) * (width / 400);
            let entries = (0..terms)
                .flat_map(|j| (0..length).map(move |n| ([j, column(j, n)], MinPlus(1.0))));
            let b = SparseTensor::from_entries([terms, width], entries).unwrap();
            let product = |first: usize| {
                let entries =
                    (first..terms).map(|j| ([0, j], MinPlus(if j == 0 { f64::NAN } else { 2.0 })));
                let a = SparseTensor::from_entries([1, terms], entries).unwrap();
                einsum!("ij,jk->ik", a, b)
            };
            assert_eq!(product(0), product(1), "{terms} terms of {length} in {width}");
        }
    }
}

#[test]
fn log_sum_exp_adds_what_its_values_are_the_logarithms_of() {
    use ftt::scalar::LogSumExp;

    let numbers = [0.0, 1e-300, 0.5, 3.0, f64::INFINITY];
    for (a, b) in numbers.iter().flat_map(|a| numbers.iter().map(move |b| (a, b))) {
        let (found, wanted) = ((LogSumExp(a.ln()) + LogSumExp(b.ln())).0, (a + b).ln());
        assert!(found == wanted || (found - wanted).abs() < 1e-12, "{a} + {b}");
    }
    for (a, b) in [(f64::NAN, f64::NEG_INFINITY), (f64::NAN, f64::INFINITY), (f64::NAN, 1.0)] {
        assert!(
            (LogSumExp(a) + LogSumExp(b)).0.is_nan() && (LogSumExp(b) + LogSumExp(a)).0.is_nan()
        );
    }
}
