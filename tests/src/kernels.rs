//! Each kernel path, at a size that reaches it, against the oracle and at 1, 2 and 7 threads.

use ftt::{DenseTensor, Tensor};
use ftt_oracle::Fill::*;
use ftt_oracle::{
    self as oracle, COMMUTING, Case, FLOATS, NOT_COMMUTING, POOLS, Plain, Sample, all_cells, check,
    operands, stored,
};
use num_complex::Complex;
use rand::prelude::*;

fn check_pairs(cases: &[Case]) {
    check(cases, COMMUTING);
    cases.iter().copied().for_each(NOT_COMMUTING);
}

const EACH_ACCUMULATOR: [Case; 8] = [
    // Inserted: with equal columns, and until a row is too long.
    ("ij,jk->ik", "i=500 j=400 k=9", &[Even(900), Even(700)]),
    ("ij,jk->ki", "*=900", &[Skewed(600), Even(1200)]),
    // Ranked in batches; scaled copies.
    ("ij,jk->ik", "*=20000", &[Even(40_000), Even(50_000)]),
    ("ij,jk->ik", "i=900 j=30 k=1500", &[Even(700), Even(4000)]),
    // A window that is read whole; one that is read by its marks.
    ("ij,jk->ik", "*=300", &[Even(6000), Even(6000)]),
    ("ij,jk->ik", "i=200 j=300 k=9000", &[Even(2000), Even(9000)]),
    // Hashed, with many products to a column; and all of them in one product.
    ("ij,jk->ik", "i=100 j=200 k=2^31", &[Even(3000), Few(7000, 700)]),
    ("ij,jk->ik", "*=3000", &[Skewed(5000), Skewed(5000)]),
];

#[test]
fn each_accumulator() {
    for other in COMMUTING {
        EACH_ACCUMULATOR.into_iter().for_each(other);
    }
    check(&EACH_ACCUMULATOR, &[NOT_COMMUTING]);
}

/// Threads may divide a row, and so change its accumulator.
#[test]
fn each_accumulator_gives_a_zero_part_the_same_sign() {
    for case in EACH_ACCUMULATOR {
        let minus_i = operands(case, |_| Complex::new(0.0f64, -1.0));
        let product = ftt::einsum!("ij,jk->ik", minus_i[0].to_sparse(), minus_i[1].to_sparse());
        assert!(product.nnz() > 0);
        assert!(product.entries().all(|(_, value)| value.re < 0.0 && value.im.to_bits() == 0));
    }
}

#[test]
fn heavy_rows_and_few_rows() {
    check_pairs(&[
        ("ij,jk->ik", "i=2 j=8 k=400000", &[Even(40), Even(250_000)]),
        ("j,jk->k", "j=40 k=100000", &[Even(200), Even(300_000)]),
        ("jk,j->k", "*=30000", &[Even(90_000), Even(20_000)]),
        ("i,j->ij", "i=3 j=900000", &[Even(9), Even(170_000)]),
        ("ij,j->i", "*=30000", &[Skewed(90_000), Even(20_000)]),
    ]);
}

#[test]
fn labels_in_any_order() {
    check_pairs(&[
        ("ji,kj->ki", "*=9000", &[Even(30_000), Even(40_000)]),
        ("ABab,BCcd->ACabcd", "*=11", &[Even(1200), Even(1200)]),
        ("ABab,BCcd->ACabcd", "A=2 B=4 *=17", &[Even(300), Even(9000)]),
        ("abk,kcde->cadbe", "*=15", &[Even(900), Even(2500)]),
        ("ak,kbc->bac", "a=50 k=900 *=3000", &[Even(9000), Even(9000)]),
        ("bij,bjk->bik", "b=40 *=90", &[Even(20_000), Even(20_000)]),
        ("ibj,kjb->ikb", "b=40 *=90", &[Even(20_000), Skewed(20_000)]),
        ("hrt,hst->rs", "ht=700 *=30", &[Skewed(70_000), Skewed(70_000)]),
        ("iip,jpq->ji", "*=40", &[Even(30_000), Even(30_000)]),
    ]);
}

#[test]
fn small_results_of_operands_that_lie_by_a_summed_label() {
    check_pairs(&[
        ("ji,jk->ik", "j=50000 *=40", &[Even(60_000), Even(40_000)]),
        ("jbi,jkb->kbi", "j=5000 *=9", &[Even(30_000), Skewed(30_000)]),
        ("hit,htk->ki", "h=2^40 t=3 *=20", &[Few(30_000, 9000), Few(20_000, 9000)]),
        // A stretch too long for the cache; keys too wide to hash.
        ("hit,hkt->ik", "h=2 t=40000 *=9", &[Even(80_000), Even(9000)]),
        ("hti,htk->ik", "ht=2^40 *=9", &[Few(9000, 90), Few(9000, 90)]),
    ]);
}

#[test]
fn products_along_an_inner_mode() {
    check_pairs(&[
        ("pqrs,qi->pirs", "*=19", &[Even(12_000), Dense]),
        ("pqr,iq->pir", "p=70 q=9 r=88 i=29", &[Skewed(12_000), Dense]),
        ("qi,pqr->pri", "p=900 i=8 *=13", &[Dense, Even(40_000)]),
        ("pqr,jpqi->pirj", "i=3 j=5 *=30", &[Even(9000), Dense]),
    ]);
}

#[test]
fn keys_past_32_64_and_128_bits() {
    check_pairs(&[
        ("ij,jk->ik", "*=2^40", &[Few(9000, 900), Few(9000, 900)]),
        ("ji,jk->ki", "*=2^64", &[Few(9000, 900), Few(9000, 900)]),
        ("abcd,cdef->abef", "*=2^40", &[Few(30_000, 90), Few(30_000, 90)]),
        ("acbd,decf->aebf", "*=2^50", &[Few(8000, 30), Few(8000, 30)]),
        ("abc,bcd->ad", "bc=2^20 *=70", &[Few(20_000, 70), Few(20_000, 70)]),
        ("abk,kcd->acbd", "k=300 *=2^14", &[Even(4000), Even(4000)]),
        ("abk,kc->acb", "k=300 *=2^30", &[Even(4000), Even(4000)]),
        ("abc,abc->abc", "*=2^60", &[Few(9000, 30), Few(9000, 30)]),
        ("abc,cba->", "*=2^60", &[Few(9000, 30), Few(9000, 30)]),
        ("ij,ij->ij", "*=2^33", &[Few(9000, 200), Few(40, 200)]),
        ("abcd->dbca", "*=2^64", &[Few(40_000, 20)]),
        ("abab->ba", "*=2^63", &[Few(40_000, 15)]),
        ("abc->cb", "*=2^45", &[Few(40_000, 50)]),
        ("ab->abba", "*=2^35", &[Even(900)]),
        ("ijk,kl->jil", "ij=2^40 *=9", &[Few(9000, 70), Dense]),
        ("ij,ik->jk", "j=2^40 *=20", &[Even(9000), Dense]),
    ]);
}

#[test]
fn element_wise_and_inner_products() {
    check_pairs(&[
        ("ij,ij->ij", "*=500", &[Even(70_000), Even(50_000)]),
        ("ij,ji->ji", "*=2^20", &[Few(70_000, 400), Few(50_000, 400)]),
        ("ij,ij->", "*=500", &[Skewed(70_000), Even(50_000)]),
        ("i,i->", "*=400000", &[Even(70_000), Even(50_000)]),
        ("ijk,kji->j", "*=70", &[Even(70_000), Even(50_000)]),
        ("ijk,ijk->ki", "*=70", &[Even(70_000), Even(50_000)]),
        ("j,ij->ji", "*=900", &[Even(500), Even(70_000)]),
        ("ijk,ki->ijk", "*=200", &[Even(70_000), Skewed(9000)]),
        (",ij->ij", "*=900", &[Even(3), Even(70_000)]),
    ]);
}

#[test]
fn one_operand_far_smaller() {
    check_pairs(&[
        ("ij,jk->ik", "*=5000", &[Even(9), Even(100_000)]),
        ("ij,jk->ik", "*=5000", &[Even(100_000), Even(9)]),
        ("ji,jk->ik", "*=5000", &[Even(100_000), Even(9)]),
        ("abc,abd->cd", "*=90", &[Even(100_000), Even(30)]),
        ("ij,ij->ij", "*=500", &[Even(100_000), Even(90)]),
        ("ij,kj->ik", "i=9 *=700", &[Even(5), Dense]),
        ("ij,kjl->lik", "i=9 *=60", &[Even(5), Dense]),
    ]);
}

#[test]
fn sparse_with_dense() {
    check_pairs(&[
        ("ij,j->i", "*=9000", &[Skewed(150_000), Dense]),
        ("ij,j->i", "i=2000000 j=50", &[Even(90_000), Dense]),
        ("j,ji->i", "*=9000", &[Dense, Even(150_000)]),
        ("ij,jk->ik", "k=75 *=900", &[Even(4000), Dense]),
        // By panels of the dense operand.
        ("ij,jk->ik", "i=70 j=2060 k=35", &[Even(50_000), Dense]),
        ("ij,jk->ik", "k=3 *=9000", &[Even(50_000), Dense]),
        ("ji,jk->ik", "k=3 *=9000", &[Even(50_000), Dense]),
        // As stored, with long runs of entries that share their cells.
        ("abc,cd->bd", "a=9 b=7 c=500 d=4", &[Even(9000), Dense]),
        ("abc,c->b", "a=9 b=7 c=500", &[Even(9000), Dense]),
        ("ij,jk->ik", "i=300 *=200", &[Dense, Even(900)]),
        ("ij,kj->ik", "k=27 i=30000 j=90", &[Even(5000), Dense]),
        ("pqrs,qi->pirs", "*=19", &[Even(2500), Dense]),
        ("ikjl,kl->ij", "*=30", &[Even(120_000), Dense]),
        ("bij,bjk->bik", "b=7 *=45", &[Even(4000), Dense]),
        ("j,jk->k", "j=9000 k=40", &[Even(7000), Dense]),
        ("ij,ij->", "*=500", &[Even(120_000), Dense]),
        ("ij,ji->ij", "*=500", &[Dense, Even(90_000)]),
        ("i,j->ji", "*=700", &[Even(90), Dense]),
    ]);
}

#[test]
fn storages_that_suit_the_values() {
    check_pairs(&[
        ("ij,jk->ik", "*=70", &[Even(5000), Even(5000)]),
        // Only the wide factor is made dense; or it stays so.
        ("ij,jk->ik", "j=200 *=90", &[Even(5400), Even(5400)]),
        ("ij,jk->ik", "j=200 *=90", &[Even(5400), Hollow(5400)]),
        ("ij,jk->ik", "i=300 *=60", &[Even(2000), Even(5000)]),
        ("ij,jk->ik", "i=2^40 *=60", &[Few(2000, 100), Even(5000)]),
        ("i,j->ij", "*=300000", &[Hollow(200), Hollow(300)]),
        ("ij,jk->ik", "i=40000 *=300", &[Even(9000), Hollow(700)]),
    ]);
}

#[test]
fn one_sparse_operand() {
    let cases: [Case; 11] = [
        ("ij->ji", "*=9000", &[Even(100_000)]),
        ("ij->ji", "*=900000", &[Even(100_000)]),
        ("ij->ji", "*=900000", &[Skewed(100_000)]),
        ("ijk->ikj", "*=500", &[Even(100_000)]),
        ("ijk->ikj", "i=2 *=5000", &[Even(100_000)]),
        ("ijk->kji", "*=60", &[Even(100_000)]),
        ("ijk->ki", "*=700", &[Skewed(100_000)]),
        ("ijk->ij", "*=700", &[Skewed(100_000)]),
        ("ijk->j", "*=700", &[Even(100_000)]),
        ("ij->", "*=700", &[Even(100_000)]),
        ("ikjk->ij", "*=25", &[Even(100_000)]),
    ];
    check(&cases, COMMUTING);
}

#[test]
fn one_dense_operand() {
    let cases: [Case; 9] = [
        ("ij->ji", "i=301 j=450", &[Dense]),
        ("ij->ji", "i=304 j=90", &[Dense]),
        ("abcd->dbac", "*=19", &[Dense]),
        ("abc->bac", "*=50", &[Dense]),
        ("ij->i", "*=600", &[Dense]),
        ("ij->j", "i=200 j=1500", &[Dense]),
        ("ij->j", "i=50000 j=3", &[Dense]),
        ("ij->", "*=600", &[Dense]),
        ("iji->jj", "*=60", &[Dense]),
    ];
    check(&cases, COMMUTING);
}

#[test]
fn dense_with_dense() {
    check_pairs(&[
        ("ij,jk->ik", "i=67 j=70 k=93", &[Dense, Dense]),
        ("ji,kj->ki", "i=260 j=5 k=300", &[Dense, Dense]),
        ("ij,kj->ik", "j=40000 *=3", &[Dense, Dense]),
        ("aebf,dfce->abcd", "*=9", &[Dense, Dense]),
        ("dega,gfbc->abcdef", "g=2 *=8", &[Dense, Dense]),
        ("bda,dc->abc", "c=4 *=45", &[Dense, Dense]),
        ("bij,bjk->bik", "b=900 i=7 j=3 k=29", &[Dense, Dense]),
        ("ibj,kbj->kib", "b=30 *=13", &[Dense, Dense]),
        ("ijb,jkb->ikb", "b=9000 *=3", &[Dense, Dense]),
        ("ij,j->i", "*=550", &[Dense, Dense]),
        ("i,ij->j", "i=200 j=1500", &[Dense, Dense]),
        ("ij,i->j", "i=203 j=77", &[Dense, Dense]),
        ("ij,ji->ij", "*=400", &[Dense, Dense]),
        ("ij,ij->", "*=550", &[Dense, Dense]),
        ("i,j->ji", "*=400", &[Dense, Dense]),
    ]);
}

#[test]
fn packed_products_of_each_float() {
    let cases: [Case; 3] = [
        // Two layers, and ragged tiles; both factors packed the other way; cell by cell, into short runs.
        ("ij,jk->ik", "i=19 j=290 k=101", &[Dense, Dense]),
        ("ji,kj->ik", "i=67 j=70 k=113", &[Dense, Dense]),
        ("bja,cjd->adbc", "c=13 d=9 j=23 *=14", &[Dense, Dense]),
    ];
    FLOATS.iter().for_each(|check| cases.into_iter().for_each(check));
    let batched: Case = ("ibj,jbk->bik", "b=2 j=20 *=165", &[Dense, Dense]);
    let summed_in_parts: Case = ("ij,jk->ik", "i=16 j=800 k=96", &[Dense, Dense]);
    [batched, summed_in_parts].into_iter().for_each(FLOATS[0]);
}

#[test]
fn thin_products_of_each_float_run_along_any_side() {
    let cases: [Case; 4] = [
        // By dots, with a ragged end; along the rows; along ragged columns, with each tail of rows.
        ("ik,jk->ij", "i=7 j=3 k=1003", &[Dense, Dense]),
        ("ki,kj->ij", "i=301 j=2 k=37", &[Dense, Dense]),
        ("ij,jk->ik", "i=5 j=90 k=53", &[Dense, Dense]),
        ("ij,jk->ik", "i=7 j=90 k=29", &[Dense, Dense]),
    ];
    FLOATS.iter().for_each(|check| cases.into_iter().for_each(check));
}

/// The sign picks the branch of a root or a logarithm.
#[test]
fn real_values_multiply_to_an_imaginary_part_of_plus_zero() {
    for depth in [8, 4096] {
        let filled =
            |value| DenseTensor::from_vec([2, depth], vec![Complex::new(value, 0.0); 2 * depth]);
        let product = ftt::einsum!("ik,jk->ij", filled(1.0).unwrap(), filled(-1.0).unwrap());
        assert_eq!(product[[0, 1]], Complex::new(-(depth as f64), 0.0));
        assert!(product[[0, 1]].im.is_sign_positive());
    }
}

/// Too many products for the oracle: both sides are applied to a vector instead, by plain loops.
#[test]
fn large_dense_products() {
    for [rows, depth, columns] in [[1100, 1030, 600], [300, 1200, 1100], [520, 520, 520]] {
        let rng = &mut StdRng::seed_from_u64(3);
        let mut matrix = |shape, value: fn(&mut StdRng) -> f64| {
            ftt::DenseTensor::from_fn(shape, |_| value(rng)).unwrap()
        };
        let (a, b, x) = (
            matrix([rows, depth], f64::exact),
            matrix([depth, columns], f64::exact),
            matrix([columns, 1], f64::exact),
        );
        let apply = |matrix: &[f64], vector: &[f64]| -> Vec<f64> {
            matrix
                .chunks(vector.len())
                .map(|row| row.iter().zip(vector).map(|(a, b)| a * b).sum())
                .collect()
        };
        let wanted = apply(a.as_slice(), &apply(b.as_slice(), x.as_slice()));
        assert_eq!(apply(ftt::einsum!("ij,jk->ik", a, b).as_slice(), x.as_slice()), wanted);
        let shuffled = a.reshape([rows / 10, 10, depth]).unwrap().permute([1, 2, 0]).unwrap();
        assert_eq!(
            apply(ftt::einsum!("bja,jk->abk", shuffled, b).as_slice(), x.as_slice()),
            wanted
        );

        let (a, b) =
            (matrix([rows, depth], f64::rounding), matrix([depth, columns], f64::rounding));
        let [one, two, seven] =
            POOLS.each_ref().map(|pool| pool.install(|| ftt::einsum!("ij,jk->ik", a, b)));
        assert!(one == two && one == seven);
    }
}

/// `add_to` and `write_to` reach each kernel's other ways of storing.
#[test]
fn destinations_of_each_kernel() {
    macro_rules! check {
        ($($spec:literal [$($operand:literal),*] $extents:literal $fills:expr;)*) => {$({
            let plain = operands(($spec, $extents, &$fills), f64::exact);
            let (tensors, once) = (stored(&plain, &$fills), oracle::einsum($spec, &plain));
            let rng = &mut StdRng::seed_from_u64(5);
            let old = all_cells(&once.shape).filter_map(|at| rng.random_bool(0.3).then(|| (at, f64::exact(rng))));
            let old = Plain { shape: once.shape.clone(), entries: old.collect() };
            let mut sum = old.clone();
            once.entries.iter().for_each(|(at, value)| *sum.entries.entry(at.clone()).or_default() += value);
            for dense in [true, false] {
                let mut destination = old.stored(dense);
                ftt::einsum!($spec, $(tensors[$operand],)* add_to = &mut destination);
                sum.assert_equals(&destination, concat!($spec, " ", $extents));
                ftt::einsum!($spec, $(tensors[$operand],)* write_to = &mut destination);
                once.assert_equals(&destination, concat!($spec, " ", $extents));
            }
        })*};
    }
    check! {
        "ij,jk->ik" [0, 1] "*=400" [Even(4000), Even(4000)];
        "ij,jk->ik" [0, 1] "*=9" [Even(0), Dense];
        "ji,jk->ik" [0, 1] "j=9000 *=9" [Even(20_000), Even(20_000)];
        "pqr,qi->pir" [0, 1] "r=72 *=11" [Even(900), Dense];
        "ij->ji" [0] "i=80 j=20" [Dense];
        "ij,ij->ij" [0, 1] "*=90" [Even(4000), Even(4000)];
        "ij,j->i" [0, 1] "*=900" [Even(9000), Dense];
        "ij,j->i" [0, 1] "*=900" [Even(90), Dense];
        "ji,j->i" [0, 1] "*=900" [Even(150_000), Dense];
        "ij,jk->ik" [0, 1] "k=61 *=90" [Even(900), Dense];
        "ij,jk->ik" [0, 1] "k=300 *=90" [Even(30), Dense];
        "ij,jk->ki" [0, 1] "*=70" [Even(900), Dense];
        "ij,jk->ik" [0, 1] "*=5" [Dense, Dense];
        "ij,jk->ik" [0, 1] "*=50" [Dense, Dense];
        "aj,jbc->bac" [0, 1] "a=61 c=12 j=81 b=9" [Dense, Dense];
        "ajb,jc->acb" [0, 1] "*=19" [Dense, Dense];
        "ij,kj->ik" [0, 1] "j=40000 *=3" [Dense, Dense];
        "ij,j->i" [0, 1] "*=50" [Dense, Dense];
        "ij,j->ij" [0, 1] "*=50" [Dense, Dense];
        "ij->ji" [0] "i=37 j=50" [Dense];
        "ij->ji" [0] "*=50" [Even(400)];
        "ij->iji" [0] "*=9" [Dense];
    }
}
