//! Safe code that breaks ftt's expectations gets odd values or a panic, but never a broken tensor.

use std::cell::Cell;
use std::ops::{Add, Mul};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ftt::{AnyTensor, DenseTensor, Einsum, Scalar, Shape, SparseTensor, Tensor, einsum, storage};
use ftt_oracle::Fill::*;
use ftt_oracle::{self as oracle, Case, Plain, Sample, operands, stored};
use num_traits::Zero;

use crate::support::listed;
use crate::support::tracked::{self, Tracked};

/// Its zero does not admit to being one, and a product with 13 panics.
#[derive(Clone, Debug, PartialEq, Scalar)]
#[scalar(zero = 0, is_zero = |_| false, mul = |a, b| if a == 13 { std::panic::resume_unwind(Box::new(())) } else { a * b })]
struct Odd(i64);

fn odd(plain: &Plain<i64>) -> SparseTensor<Odd> {
    SparseTensor::from_entries(
        &plain.shape,
        plain.entries.iter().map(|(at, &value)| (at, Odd(value))),
    )
    .unwrap()
}

#[test]
fn a_false_is_zero_adds_no_entry_and_a_panic_leaves_no_sum() {
    let cases: [Case; 4] = [
        // Ranked; a window that is read whole, with gaps between its keys; one read by marks; sorted.
        ("ij,jkl->ikl", "i=500 j=3 *=2", &[Even(3000), Even(8)]),
        ("ij,jkl->ikl", "i=500 j=4 *=5", &[Even(4000), Even(150)]),
        ("ij,jkl->ikl", "i=100 j=300 *=95", &[Even(1000), Even(9000)]),
        ("ij,jkl->ikl", "i=20 j=200 *=30000", &[Even(900), Few(4000, 30)]),
    ];
    for case in cases {
        let mut plain = operands::<i64>(case, |_| 2);
        let (wanted, b) = (odd(&oracle::einsum(case.0, &plain)), odd(&plain[1]));
        let a = odd(&plain[0]);
        plain[0].entries.values_mut().skip(77).for_each(|value| *value = 13);
        let poisoned = odd(&plain[0]);
        assert!(catch_unwind(AssertUnwindSafe(|| einsum!("ij,jkl->ikl", poisoned, b))).is_err());
        assert!(listed(&einsum!("ij,jkl->ikl", a, b)) == listed(&wanted), "{}", case.1);
    }
}

#[test]
fn a_false_is_zero_adds_no_entry_where_cells_are_few() {
    let entries = (0..4000).map(|j| ([j % 2, j], Odd(1)));
    let a = SparseTensor::from_entries([3, 4000], entries).unwrap();
    let x = DenseTensor::from_fn([4000], |_| Odd(1)).unwrap();
    let wanted = vec![(vec![0], Odd(2000)), (vec![1], Odd(2000))];
    assert_eq!(listed(&einsum!("ij->i", a)), wanted);
    assert_eq!(listed(&einsum!("ij,j->i", a, x, output = sparse)), wanted);
    assert_eq!(listed(&einsum!("ij,j->i", a, x.to_sparse().unwrap())), wanted);
}

#[test]
fn a_shape_is_asked_for_once() {
    struct Changing(Cell<&'static [usize]>);

    impl AsRef<[usize]> for Changing {
        fn as_ref(&self) -> &[usize] {
            self.0.replace(&[9, 9, 9])
        }
    }

    let shape = || Changing(Cell::new(&[1, 0]));
    let dense = DenseTensor::<f64>::from_vec(shape(), Vec::new()).unwrap();
    let sparse = SparseTensor::<f64>::zeros(shape());
    assert_eq!(DenseTensor::zeros(shape()).unwrap(), dense);
    assert_eq!(
        (sparse.to_dense().unwrap(), dense.reshape(shape()).unwrap()),
        (dense.clone(), dense.clone())
    );
    assert_eq!(
        dense.permute(shape()).unwrap(),
        sparse.permute(shape()).unwrap().to_dense().unwrap()
    );
}

/// One for each kernel that has unsafe code, most of them large enough for threads.
const KERNELS: [Case; 14] = [
    ("ij,jk->ik", "*=600", &[Skewed(2500), Even(9000)]),
    ("ij->ji", "*=500", &[Even(40_000)]),
    ("abk,kc->acb", "k=300 *=20", &[Even(1500), Even(900)]),
    ("ji,jk->ik", "j=9000 *=9", &[Even(10_000), Even(10_000)]),
    ("ijk->j", "*=70", &[Even(9000)]),
    ("ij,j->i", "i=90000 j=9", &[Even(5000), Dense]),
    ("ji,jk->ik", "k=3 *=300", &[Even(17_000), Dense]),
    ("ij,jk->ki", "*=40", &[Even(700), Dense]),
    ("pqr,qi->pir", "*=12", &[Even(500), Dense]),
    ("ijk,jr,kr->ir", "r=9 *=90", &[Even(7000), Dense, Dense]),
    ("ij,jk,ik->i", "*=200", &[Even(2000), Even(2000), Even(2000)]),
    ("abc->cab", "*=41", &[Dense]),
    ("ij,j->i", "*=90", &[Dense, Dense]),
    ("aebf,fce->abc", "*=10", &[Dense, Dense]),
];

/// Each case with its result, once for each storage of that.
fn each_kernel(check: impl Fn(&Einsum, &[AnyTensor<i64>], &Plain<i64>)) {
    for case in KERNELS {
        let plain = operands(case, i64::exact);
        let (wanted, einsum) = (oracle::einsum(case.0, &plain), Einsum::new(case.0).unwrap());
        for einsum in [einsum.clone().output(storage::Sparse), einsum.output(storage::Dense)] {
            check(&einsum, &stored(&plain, case.2), &wanted);
        }
    }
}

fn run<T: Scalar>(einsum: &Einsum, operands: &[AnyTensor<T>]) -> AnyTensor<T> {
    einsum.run(&operands.iter().map(Tensor::view).collect::<Vec<_>>()).unwrap()
}

#[test]
fn every_value_is_dropped_once_and_none_twice_after_a_panic() {
    each_kernel(|einsum, operands, wanted| {
        let operands: Vec<_> = operands
            .iter()
            .map(|operand| operand.map(|&value| Tracked::new(value)).unwrap())
            .collect();
        let check = || {
            let (alive, start) = (tracked::alive(), tracked::operations());
            let result = run(einsum, &operands);
            let operations = tracked::operations() - start;
            wanted.assert_equals(&result.map(Tracked::get).unwrap(), &einsum.to_string());
            drop(result);
            assert_eq!((tracked::alive(), tracked::misuses()), (alive, 0), "{einsum}");
            operations
        };
        let operations = check();
        for share in [1, 4, 7] {
            tracked::panic_after(operations * share / 10);
            assert!(catch_unwind(AssertUnwindSafe(|| run(einsum, &operands))).is_err(), "{einsum}");
        }
        check();
    });
}

/// The one element of the trivial ring, which may deny being zero.
#[derive(Clone, Debug, PartialEq)]
struct Nothing;

static ADMITS_TO_ZERO: AtomicBool = AtomicBool::new(true);

impl Add for Nothing {
    type Output = Self;

    fn add(self, _: Self) -> Self {
        self
    }
}

impl Mul for Nothing {
    type Output = Self;

    fn mul(self, _: Self) -> Self {
        self
    }
}

impl Zero for Nothing {
    fn zero() -> Self {
        Self
    }

    fn is_zero(&self) -> bool {
        ADMITS_TO_ZERO.load(Relaxed)
    }
}

#[test]
fn a_scalar_of_no_size_gives_valid_tensors() {
    each_kernel(|einsum, operands, wanted| {
        ADMITS_TO_ZERO.store(false, Relaxed);
        let operands: Vec<_> =
            operands.iter().map(|operand| operand.map(|_| Nothing).unwrap()).collect();
        let result = run(einsum, &operands);
        let cells: Vec<_> = result.entries().map(|(at, _)| at).collect();
        assert!(cells.is_sorted_by(|a, b| a < b), "{einsum}");
        assert!(
            cells
                .iter()
                .all(|at| at.iter().zip(&wanted.shape).all(|(coord, extent)| coord < extent))
        );
        let mut filled = wanted.entries.iter().filter(|(_, value)| **value != 0);
        assert!(
            filled.all(|(at, _)| cells.binary_search_by(|cell| cell[..].cmp(at)).is_ok()),
            "{einsum}"
        );

        // Now it has changed its mind about the values that the operands store.
        ADMITS_TO_ZERO.store(true, Relaxed);
        assert_eq!(run(einsum, &operands).shape(), wanted.shape);
    });
}

#[test]
fn a_tensor_that_changes_its_shape_between_calls_gives_errors_or_valid_tensors() {
    struct Fickle([AnyTensor<f64>; 3], Cell<usize>);

    impl Fickle {
        fn next(&self) -> &AnyTensor<f64> {
            &self.0[self.1.replace(self.1.get() + 1) / 2 % 3]
        }
    }

    impl Tensor for Fickle {
        type Scalar = f64;
        type Storage = storage::Dense;

        fn shape(&self) -> impl Shape {
            self.next().shape()
        }

        fn view(&self) -> ftt::TensorView<'_, f64> {
            self.next().view()
        }
    }

    let (small, mut outcomes) = (DenseTensor::identity(2).unwrap(), [0; 2]);
    for first in 0..6 {
        let forms = [
            small.clone().into(),
            SparseTensor::identity(90).unwrap().into(),
            DenseTensor::zeros([7]).unwrap().into(),
        ];
        let (fickle, mut sum) = (Fickle(forms, Cell::new(first)), small.clone());
        for _ in 0..6 {
            let results = [
                ftt::try_einsum!("ij,jk->ik", fickle, small),
                ftt::try_einsum!("ij->ij", fickle, write_to = &mut sum).map(|()| sum.clone()),
                small.hadamard(&fickle),
            ];
            for result in results {
                outcomes[usize::from(result.is_ok())] += 1;
                assert!(result.map_or_else(
                    |error| error.kind() == ftt::ErrorKind::Shape,
                    |found| found == small
                ));
            }
        }
    }
    assert!(outcomes[0] > 0 && outcomes[1] > 0);
}
