//! The cost of a call follows the work that it asks for. It is counted, as the entries that are looked at and the
//! bytes that are allocated.

#![cfg(debug_assertions)]

use std::sync::{Mutex, PoisonError};

use ftt::__private::varied::take_work;
use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{
    BlockSparseTensor, DenseTensor, SparseTensor, SymmetricTensor, Symmetry, Tensor, TensorView,
    einsum, tensor,
};
use ftt_oracle::allocations::{measured, rise_during};
use num_complex::Complex;

/// Work is counted for the whole process, so the tests take turns.
fn alone(test: impl FnOnce() + Send) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    measured(1, test);
}

/// The entries and the bytes that a call takes, once the thread has its scratch.
fn cost<R>(mut call: impl FnMut() -> R) -> [usize; 2] {
    drop(call());
    take_work();
    let bytes = rise_during(call).1;
    [take_work() as usize, bytes]
}

#[track_caller]
fn assert_within(cost: [usize; 2], most: [usize; 2]) {
    assert!(cost[0] <= most[0] && cost[1] <= most[1], "{cost:?} is more than {most:?}");
}

/// Ten entries in each row.
fn matrix(rows: usize) -> SparseTensor<f64> {
    let entries = (0..10 * rows).map(|n| ([n / 10, n * 7919 % rows], 1.0 + (n % 3) as f64));
    SparseTensor::from_entries([rows; 2], entries).unwrap()
}

#[test]
fn a_few_rows_cost_the_same_at_any_size() {
    alone(|| {
        for rows in [300, 3000, 30_000, 300_000] {
            let (a, x) = (matrix(rows), SparseTensor::from_entries([rows], [([77], 1.0)]).unwrap());
            assert_within(cost(|| a.slice(0, 70..73).unwrap()), [100, 4000]);
            assert_within(cost(|| a.remove_axis(0, 70).unwrap()), [100, 4000]);
            assert_within(cost(|| a.select(0, [200, 7, 200]).unwrap()), [100, 4000]);
            assert_within(cost(|| einsum!("i,ij->j", x, a)), [100, 4000]);
            assert_within(cost(|| einsum!("ij,i->j", a, x)), [100, 4000]);
            assert_eq!(einsum!("i,ij->j", x, a), a.remove_axis(0, 77).unwrap());
        }
    });
}

#[test]
fn a_few_masked_cells_cost_the_same_at_any_size() {
    alone(|| {
        // Far smaller operands are read whole, which is quicker than picking values out.
        for rows in [10_000, 100_000, 300_000] {
            let (a, x) = (matrix(rows), DenseTensor::from_fn([rows], |_| 2.0).unwrap());
            let (at, value) = a.array_entries::<2>().nth(777).unwrap();
            let cell = SparseTensor::from_entries([rows; 2], [(at, 1.0)]).unwrap();
            let row = SparseTensor::from_entries([rows], [([77], 1.0)]).unwrap();
            assert_within(cost(|| einsum!("ij,j->ij", a, x, mask = cell)), [500, 40_000]);
            assert_within(cost(|| einsum!("i,j->ij", x, x, mask = cell)), [500, 40_000]);
            assert_within(cost(|| einsum!("ij,j->i", a, x, mask = row)), [500, 40_000]);
            assert_eq!(einsum!("ij,j->ij", a, x, mask = cell).values(), [2.0 * value]);
        }
    });
}

#[test]
fn a_few_columns_cost_one_pass() {
    alone(|| {
        let a = matrix(30_000);
        let one_pass = [a.nnz() + 100, a.nnz() / 10];
        assert_within(cost(|| a.slice(1, 70..73).unwrap()), one_pass);
        assert_within(cost(|| a.select(1, [200, 7, 200]).unwrap()), one_pass);
        assert!(cost(|| a.slice(1, 70..73).unwrap())[0] >= a.nnz());
    });
}

#[test]
fn a_large_operand_with_few_products_is_not_sorted() {
    alone(|| {
        let at = |n: usize| [n % 200, n * 31 % 211, n * 57 % 223, n * n % 97];
        let large =
            SparseTensor::from_entries([200, 211, 223, 97], (0..68_000).map(|n| (at(n), 1.0)))
                .unwrap();
        let small =
            SparseTensor::from_entries([223, 211], (0..1553).map(|n| ([n % 223, n % 211], 2.0)))
                .unwrap();
        assert_within(
            cost(|| einsum!("dc,bcda->ab", small, large)),
            [5 * large.nnz() / 2, 6 * large.nnz()],
        );
    });
}

#[test]
fn charged_blocks_cost_only_those_that_are_allowed() {
    alone(|| {
        for rank in [24, 70] {
            let axis =
                ChargedAxis::new(Direction::Out, [0, 1].map(|charge| (Charge::u1(charge), 1)));
            let layout = BlockLayout::charged(vec![axis; rank], Charge::u1(1)).unwrap();
            let make = || BlockSparseTensor::from_fn(layout.clone(), |_| 1.0).unwrap();
            assert_eq!(make().nnz(), rank);
            assert!(cost(make)[0] <= 2 * rank * rank);
        }
        let axis = |bit: i64| {
            ChargedAxis::new(Direction::In, [0, 1 << bit].map(|charge| (Charge::u1(charge), 1)))
        };
        let layout =
            BlockLayout::charged((0..40).rev().map(axis), Charge::u1(-0x55_5555_5555)).unwrap();
        assert!(
            cost(|| assert_eq!(
                BlockSparseTensor::from_fn(layout.clone(), |_| 1.0).unwrap().nnz(),
                1
            ))[0]
                < 200
        );
    });
}

#[test]
fn a_fixed_coordinate_expands_only_its_part() {
    alone(|| {
        // Either takes over 10 MB as a list of entries.
        let value = |at: &[usize]| (1 + at[0] + at[1] + at[2]) as f64;
        let blocks =
            BlockSparseTensor::from_fn(BlockLayout::new([[25; 4]; 3]).unwrap(), value).unwrap();
        let symmetry = Symmetry::new().symmetric([1, 0, 2]).symmetric([0, 2, 1]);
        let orbits = SymmetricTensor::from_tensor(symmetry, &blocks).unwrap();
        let wanted = DenseTensor::from_fn([100, 100], |at| value(&[at[0], 7, at[1]])).unwrap();
        for a in [blocks.view(), orbits.view()] {
            let part = || {
                tensor!(let part[i, k] = a[i, 7, k]);
                part
            };
            assert_eq!(part().to_dense().unwrap(), wanted);
            assert_within(cost(part), [2 * a.nnz(), 1 << 20]);
        }
    });
}

#[test]
fn a_scalar_factor_takes_no_temporary_result() {
    alone(|| {
        let b = SparseTensor::from_entries(
            [9000, 20, 90],
            (0..256).map(|n| ([n * 31, n % 20, n % 90], 1.0)),
        )
        .unwrap();
        let factor = |rows: usize| DenseTensor::from_fn([rows, 32], |_| 0.5).unwrap();
        let (mut u, v, w, rate) = (factor(9000), factor(20), factor(90), 0.25);
        assert_within(
            cost(|| tensor!(u[i, r] -= rate * b[i, j, k] * v[j, r] * w[k, r])),
            [3000, 40_000],
        );
        assert_eq!((u[[31, 5]], u[[32, 5]]), (0.5 - 2.0 * 0.0625, 0.5));

        let x = DenseTensor::from_fn([32, 9000], |_| 2.0).unwrap();
        assert_within(cost(|| tensor!(u[i, r] += rate * x[r, i])), [0, 4000]);
        assert_eq!(u[[32, 5]], 1.5);
    });
}

#[test]
fn operations_on_values_allocate_only_their_result() {
    alone(|| {
        let layout = BlockLayout::new([[100; 3]; 2]).unwrap();
        let x = BlockSparseTensor::from_fn(layout, |at| at[0] as f64).unwrap();
        let (mut z, result) = (x.clone(), [0, 8 * x.nnz() + 4000]);
        assert_within(cost(|| z -= 0.5 * &x), [0, 400]);
        assert_within(cost(|| z -= &x), [0, 0]);
        assert_within(cost(|| z *= 2.0), [0, 0]);
        assert_within(cost(|| tensor!(z[i, j] -= 0.5 * x[i, j])), [0, 4000]);
        assert_eq!(z.get([7, 0]), Some(7.0 * -9.0));
        assert_within(cost(|| x.norm()), [0, 0]);

        let dense = x.to_dense().unwrap();
        assert_within(cost(|| dense.map(|value| value + 1.0).unwrap()), result);
        let complex = dense.map(|&real| Complex::new(real, 1.0)).unwrap();
        assert_within(cost(|| complex.inner(&complex).unwrap()), [0, 0]);
        assert_eq!(
            complex.inner(&complex).unwrap(),
            Complex::from(dense.inner(&dense).unwrap() + 90_000.0)
        );
    });
}

#[test]
fn a_view_that_repeats_costs_only_its_distinct_cells() {
    alone(|| {
        let (a, row) = (DenseTensor::from_fn([300, 300], |at| at[0] as f64).unwrap(), [2.0; 300]);
        let repeating = TensorView::from_strided([300, 300], [0, 1], 0, &row);
        let (product, trace) = ftt::trace(|| einsum!("ij,kj->ik", a, repeating));
        assert_eq!(product, DenseTensor::from_fn([300, 300], |at| 600.0 * at[0] as f64).unwrap());
        assert!(trace.to_string().contains(" 90000      dense loop nest"), "{trace}");
    });
}

#[test]
fn a_prepared_tensor_is_sorted_and_linked_only_once() {
    alone(|| {
        let (plain, x) =
            (matrix(30_000), DenseTensor::from_fn([30_000], |at| at[0] as f64).unwrap());
        let mut a = plain.clone();
        a.prepare();
        assert_within(cost(|| einsum!("ji,j->i", a, x)), [0, 8 * 30_000 + 4000]);
        assert_eq!(einsum!("ji,j->i", a, x), einsum!("ji,j->i", plain, x));
        assert_eq!(cost(|| einsum!("ji,jk->ik", a, a))[0], 0);

        a *= 2.0;
        take_work();
        let gram = einsum!("ji,jk->ik", a, a);
        assert_eq!(take_work(), 0);
        assert_eq!(gram, einsum!("ji,jk->ik", plain, plain) * 4.0);
        assert!(take_work() > 0);
    });
}

#[test]
fn borrowed_arrays_are_not_copied() {
    macro_rules! in_widths {
        ($($offset:ty, $index:ty);*) => {$(alone(|| {
            // A copy of the offsets takes 800 kB, and one of the indices 1.2 MB.
            let (rows, values) = (100_000, vec![1.0; 300_000]);
            let offsets = Vec::from_iter((0..=rows).map(|row| 3 * row as $offset));
            let indices = Vec::from_iter((0..3 * rows).map(|n| (n % 48) as $index));
            let by_rows = || TensorView::borrow_csr([rows, 48], &offsets, &indices, &values);
            let by_columns = || TensorView::borrow_csc([48, rows], &offsets, &indices, &values);
            assert_within(cost(by_rows), [0, 1000]);
            assert_within(cost(by_columns), [0, 1000]);

            let (x, mut y) = (DenseTensor::from_fn([48], |_| 1.0).unwrap(), DenseTensor::zeros([rows]).unwrap());
            assert!(cost(|| einsum!("ij,j->i", by_rows(), x, write_to = &mut y))[1] < 10_000);
            assert_eq!(y.as_slice(), vec![3.0; rows]);
            assert!(cost(|| einsum!("ij,j->i", by_columns(), y))[1] < 50_000);
            assert_eq!(einsum!("ij,j->i", by_columns(), y).as_slice(), [18_750.0; 48]);

            let (kept, row) = (by_rows(), SparseTensor::from_entries([rows], [([77], 1.0)]).unwrap());
            assert_within(cost(|| einsum!("i,ij->j", row, kept)), [100, 10_000]);
            assert_within(cost(|| einsum!("i,ij->j", row, by_rows())), [100, 10_000]);
            assert_eq!(einsum!("i,ij->j", row, by_rows(), output = sparse).values(), [1.0; 3]);

            // Every entry looks for a partner, and finds none.
            let (none, no_indices) = ([0 as $offset; 49], [0 as $index; 0]);
            let empty = || TensorView::borrow_csr([48, 9], &none, &no_indices, &values[..0]);
            assert!(cost(|| einsum!("ij,jk->ik", by_rows(), empty()))[1] < 100_000);
            assert!(cost(|| einsum!("ij,ij->", by_rows(), by_rows()))[1] < 100_000);
            assert_eq!(einsum!("ij,ij->", by_rows(), by_rows()), 300_000.0);
        });)*};
    }
    in_widths!(usize, u32; i32, i32; u32, u32; i64, i64; usize, usize);
}

#[test]
fn a_few_entries_by_a_large_dense_factor_cost_their_products() {
    alone(|| {
        let a = SparseTensor::from_entries([50_000; 2], (0..20).map(|n| ([n * 999, n * 77], 1.0)))
            .unwrap();
        let x = DenseTensor::from_fn([50_000, 8], |at| at[0] as f64 + 1.0).unwrap();
        assert_eq!(einsum!("ij,jk->ik", a, x, output = sparse).get([1998, 3]), Some(155.0));
        assert_within(cost(|| einsum!("ij,jk->ik", a, x, output = sparse)), [1000, 20_000]);
    });
}

#[test]
fn a_long_sum_of_few_matches_moves_no_cells_aside() {
    alone(|| {
        let a = SparseTensor::from_entries(
            [2, 1 << 30],
            (0..400_000).map(|n| ([n % 2, 1000 * n], 1f32)),
        )
        .unwrap();
        let b =
            SparseTensor::from_entries([40_000, 1 << 30], (0..40_000).map(|n| ([n, 999 * n], 2.0)))
                .unwrap();
        assert_eq!(einsum!("ij,kj->ik", a, b, output = dense)[[1, 1000]], 2.0);
        assert!(cost(|| einsum!("ij,kj->ik", a, b, output = dense))[1] < 30 * a.nnz());
    });
}
