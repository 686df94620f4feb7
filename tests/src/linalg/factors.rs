//! QR, LQ, SVD, eigenvalues and the exponential, against plain loops on dense matrices.

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{BlockSparseTensor, DenseTensor, Einsum, Tensor, einsum};
use ftt_linalg::{Eigh, ErrorKind, Factorizable, Svd, Truncation, eigh, exp, lq, qr, svd};
use num_complex::Complex64;
use num_traits::ToPrimitive;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::drawn::*;
use super::{assert_fails, on_threads};

/// The labels of a tensor, of its two sides, and of the factors with the new axis `k`.
struct Labels {
    input: String,
    sides: [String; 2],
    terms: [String; 2],
}

impl Labels {
    fn new(input: String, sides: [String; 2], rng: &mut StdRng) -> Self {
        let mut terms = sides.clone();
        terms.iter_mut().for_each(|term| term.insert(rng.random_range(0..=term.len()), 'k'));
        Self { input, sides, terms }
    }

    fn drawn(rank: usize, rng: &mut StdRng) -> Self {
        let mut labels = b"abcdef"[..rank].to_vec();
        labels.shuffle(rng);
        let (rows, columns) = str::from_utf8(&labels).unwrap().split_at(rng.random_range(0..=rank));
        Self::new("abcdef"[..rank].into(), [rows.into(), columns.into()], rng)
    }

    fn notation(&self) -> String {
        format!("{}->{}", self.input, self.terms.join(","))
    }

    fn matrix<T: Tested>(&self, tensor: &impl Tensor<Scalar = T>) -> Wide {
        arranged(tensor, &self.input, [&self.sides[0], &self.sides[1]])
    }

    fn left<T: Tested>(&self, factor: &impl Tensor<Scalar = T>) -> Wide {
        arranged(factor, &self.terms[0], [&self.sides[0], "k"])
    }

    fn right<T: Tested>(&self, factor: &impl Tensor<Scalar = T>) -> Wide {
        arranged(factor, &self.terms[1], ["k", &self.sides[1]])
    }
}

fn arranged<T: Tested>(tensor: &impl Tensor<Scalar = T>, labels: &str, sides: [&str; 2]) -> Wide {
    let axes: Vec<_> = sides.concat().chars().map(|label| labels.find(label).unwrap()).collect();
    unfolded(&wide(tensor).permute(axes).unwrap(), sides[0].len())
}

fn falling(values: &[impl ToPrimitive], count: usize) -> Wide {
    let mut values: Vec<_> = values.iter().map(|value| value.to_f64().unwrap()).collect();
    values.sort_by(|a, b| b.total_cmp(a));
    values.resize(count, 0.0);
    diagonal(&values)
}

/// Returns all singular values.
fn check_factors<T: Tested, A: Factorizable<Scalar = T>>(
    tensor: &A,
    labels: &Labels,
    size: usize,
) -> Vec<T::Real> {
    let (notation, matrix) = (&labels.notation(), &labels.matrix(tensor));
    let (q, r) = qr(notation, tensor).unwrap();
    assert_near(&times(&labels.left(&q), &labels.right(&r)), matrix, T::TOLERANCE);
    assert_orthonormal(&labels.left(&q), T::TOLERANCE);
    let (l, q) = lq(notation, tensor).unwrap();
    assert_near(&times(&labels.left(&l), &labels.right(&q)), matrix, T::TOLERANCE);
    assert_orthonormal(&adjoint(&labels.right(&q)), T::TOLERANCE);

    let whole = svd(notation, tensor, Truncation::new()).unwrap();
    let cut = svd(notation, tensor, Truncation::new().size(size)).unwrap();
    let light = svd(notation, tensor, Truncation::new().weight(0.1)).unwrap();
    for found in [&whole, &cut, &light] {
        let (u, v) = (labels.left(&found.u), labels.right(&found.v));
        assert_orthonormal(&u, T::TOLERANCE);
        assert_orthonormal(&adjoint(&v), T::TOLERANCE);
        let error = distance(&times(&times(&u, &diagonal(&found.values)), &v), matrix);
        assert!(
            (error - (found.discarded * square(matrix)).sqrt()).abs()
                <= T::TOLERANCE * (1.0 + square(matrix))
        );
        let count = found.values.len();
        assert_eq!(falling(&found.values, count), falling(&whole.values, count));
    }
    assert_eq!((whole.discarded, cut.values.len()), (0.0, size.min(whole.values.len())));
    let least =
        light.values.iter().map(|value| value.to_f64().unwrap()).fold(f64::INFINITY, f64::min);
    assert!(
        light.discarded <= 0.1
            && light.discarded + least * least / square(matrix) > 0.1 - T::TOLERANCE
    );
    whole.values
}

fn drawn_factors<T: Tested>(cases: u64) {
    for seed in 0..cases {
        let rng = &mut StdRng::seed_from_u64(seed);
        let rank = rng.random_range(0..5);
        let (tensor, labels) =
            (blocks::<T>(layout(rank, false, rng), true, rng), Labels::drawn(rank, rng));
        let (dense, size) = (tensor.to_dense().unwrap(), rng.random_range(0..6));
        let (own, all) =
            (check_factors(&tensor, &labels, size), check_factors(&dense, &labels, size));
        assert_near(&falling(&own, all.len()), &falling(&all, all.len()), T::TOLERANCE);

        // The factors' charges let them be multiplied back.
        let back = Einsum::new(&format!("{}->{}", labels.terms.join(","), labels.input)).unwrap();
        for (first, second) in
            [qr, lq].map(|factorize| factorize(&labels.notation(), &tensor).unwrap())
        {
            if let ftt::AnyTensor::BlockSparse(product) =
                back.run(&[first.view(), second.view()]).unwrap()
            {
                assert_eq!(product.layout(), tensor.layout(), "seed {seed}");
            } else {
                assert_eq!(rank, 0);
            }
        }
    }
}

#[test]
fn drawn_factors_multiply_back_and_are_orthonormal() {
    drawn_factors::<f64>(150);
    drawn_factors::<Complex64>(80);
    drawn_factors::<f32>(30);
}

fn drawn_operators<T: Tested>(cases: u64) {
    for seed in 0..cases {
        let rng = &mut StdRng::seed_from_u64(seed);
        let rank = rng.random_range(0..3);
        let (all, plain) = (&"abcd"[..2 * rank], blocks::<T>(layout(rank, true, rng), true, rng));
        let mut axes: Vec<_> = (0..2 * rank).collect();
        axes.rotate_left(rank);
        let hermitian = &plain + &plain.conjugate().unwrap().permute(&axes).unwrap();
        axes.shuffle(rng);
        let input = axes.iter().map(|&axis| &all[axis..=axis]).collect();
        let labels = Labels::new(input, [all[..rank].into(), all[rank..].into()], rng);
        let [plain, hermitian] = [plain, hermitian].map(|tensor| tensor.permute(&axes).unwrap());

        let sides = format!("{}->{}", labels.input, labels.sides.join(","));
        let (power, right) = (exp(&sides, &plain).unwrap(), exponential(&labels.matrix(&plain)));
        assert_eq!(power.layout(), plain.layout());
        assert_near(&labels.matrix(&power), &right, T::TOLERANCE);
        assert_near(
            &labels.matrix(&exp(&sides, &plain.to_dense().unwrap()).unwrap()),
            &right,
            T::TOLERANCE,
        );

        let (matrix, whole) = (
            labels.matrix(&hermitian),
            eigh(&labels.notation(), &hermitian, Truncation::new()).unwrap(),
        );
        let cut = eigh(&labels.notation(), &hermitian, Truncation::new().size(2)).unwrap();
        for found in [&whole, &cut] {
            let vectors = labels.left(&found.vectors);
            assert_orthonormal(&vectors, T::TOLERANCE);
            assert_near(
                &times(&matrix, &vectors),
                &times(&vectors, &diagonal(&found.values)),
                T::TOLERANCE,
            );
        }
        let [mut sizes, kept] = [&whole, &cut].map(|found| {
            found.values.iter().map(|value| value.to_f64().unwrap().abs()).collect::<Vec<_>>()
        });
        assert_eq!((sizes.len(), falling(&kept, 2)), (matrix.shape()[0], falling(&sizes, 2)));
        sizes.sort_by(|a, b| b.total_cmp(a));
        assert!(
            (cut.discarded * sizes.iter().sum::<f64>() - sizes.iter().skip(2).sum::<f64>()).abs()
                < 10.0 * T::TOLERANCE
        );
    }
}

#[test]
fn drawn_operators_have_their_eigenvectors_and_exponentials() {
    drawn_operators::<f64>(60);
    drawn_operators::<Complex64>(40);
    drawn_operators::<f32>(15);
}

#[test]
fn large_sectors_of_low_rank_give_the_same_bits_on_any_threads() {
    let rng = &mut StdRng::seed_from_u64(2);
    let layout = BlockLayout::new([[140, 20, 60], [30, 150, 9]]).unwrap();
    let low = einsum!("ir,rj->ij", drawn::<f64>(&[140, 5], rng), drawn(&[5, 150], rng));
    let cells = [([0, 1], low), ([1, 0], drawn(&[20, 30], rng)), ([2, 2], drawn(&[60, 9], rng))];
    let tensor =
        BlockSparseTensor::from_blocks(layout, cells.map(|(at, cells)| (at, cells.into_vec())))
            .unwrap();
    let [one, three] = [1, 3].map(|threads| {
        on_threads(threads, || svd("ij->ik,kj", &tensor, Truncation::new().weight(1e-20)).unwrap())
    });
    assert_eq!(
        (&one.u, &one.values, &one.v, one.values.len()),
        (&three.u, &three.values, &three.v, 5 + 20 + 9)
    );
    assert_orthonormal(&wide(&one.u), 1e-12);
    assert_near(
        &times(&times(&wide(&one.u), &diagonal(&one.values)), &wide(&one.v)),
        &wide(&tensor),
        1e-12,
    );
    let (q, r) = qr("ij->ik,kj", &tensor).unwrap();
    assert_near(&wide(&einsum!("ik,kj->ij", q, r)), &wide(&tensor), 1e-12);
    assert_near(&wide(&einsum!("ik,il->kl", q, q)), &diagonal(&[1; 169]), 1e-12);
}

fn check_large<T: Tested>(size: usize, cell: impl Fn(usize, usize) -> T) {
    let matrix = DenseTensor::from_fn([size; 2], |at| cell(at[0], at[1])).unwrap();
    let check = |[left, right]: [Wide; 2], values: &[T::Real]| {
        let is_near = |a: Wide, b: &Wide| distance(&a, b) <= 1e-12 * square(b).sqrt();
        assert!(is_near(einsum!("ik,kl,lj->ij", left, diagonal(values), right), &wide(&matrix)));
        for columns in [left, adjoint(&right)] {
            let gram = einsum!("ki,il->kl", adjoint(&columns), columns);
            assert!(is_near(gram, &diagonal(&vec![1; size])), "{size}");
        }
    };
    let Svd { u, values, v, .. } = svd("ij->ik,kj", &matrix, Truncation::new()).unwrap();
    check([wide(&u), wide(&v)], &values);
    let Eigh { vectors, values, .. } = eigh("ij->ik,jk", &matrix, Truncation::new()).unwrap();
    check([wide(&vectors), adjoint(&wide(&vectors))], &values);
}

#[test]
fn large_matrices_whose_values_repeat_multiply_back() {
    check_large(130, |i, j| f64::from(i % 65 == j % 65));
    check_large(128, |i, j| (i * j % 7) as f64);
    check_large(260, |i, j| ((i + j) % 2) as f64);
    let rng = &mut StdRng::seed_from_u64(3);
    for _ in 0..6 {
        let (size, [a, b, modulus]) =
            (rng.random_range(128..200), [(); 3].map(|()| rng.random_range(2..70)));
        let cell = |i: usize, j: usize| ((a * i * j + b * (i + j)) % modulus) as f64;
        check_large(size, cell);
        check_large(size, |i, j| {
            Complex64::cis(i as f64 - j as f64) * f64::from(i % modulus == j % modulus)
        });
    }
}

#[test]
fn values_may_be_tiny_huge_or_absent() {
    for unit in [1e-320, 1e-200, 1e300] {
        let matrix = DenseTensor::from_vec([2, 2], vec![3.0 * unit, 0.0, 4.0 * unit, 0.0]).unwrap();
        let found = svd("ij->ik,kj", &matrix, Truncation::new().weight(1e-9)).unwrap();
        assert!(
            found.values.len() == 1 && (found.values[0] / unit - 5.0f64).abs() < 1e-12,
            "{found:?}"
        );
        assert!((qr("ij->ik,kj", &matrix).unwrap().1[[0, 0]].abs() / unit - 5.0).abs() < 1e-12);
    }
    let empty = DenseTensor::<f64>::zeros([3, 0]).unwrap();
    assert_eq!(qr("ij->ik,kj", &empty).unwrap().0.shape(), [3, 0]);
    assert_eq!(
        exp("ij->i,j", &DenseTensor::<f64>::zeros([0, 0]).unwrap()).unwrap().shape(),
        [0, 0]
    );
    for stiff in [[0.7, 1e17, 0.0, 0.0], [0.7, 0.0, 0.0, -1e17], [0.7, 0.0, 0.0, -50.0]] {
        let power =
            exp("ij->i,j", &DenseTensor::from_vec([2, 2], stiff.to_vec()).unwrap()).unwrap();
        for (found, exact) in [(power[[0, 0]], 0.7f64.exp()), (power[[1, 1]], f64::exp(stiff[3]))] {
            assert!((found - exact).abs() <= 1e-12 * exact, "{stiff:?}: {power:?}");
        }
    }
    let decay = DenseTensor::from_vec([2, 2], vec![-800.0, 0.0, 0.0, 1.0]).unwrap();
    assert_near(
        &wide(&exp("ij->i,j", &decay).unwrap()),
        &diagonal(&[0.0, std::f64::consts::E]),
        1e-12,
    );
}

#[test]
fn errors_name_their_cause() {
    let matrix = |values: [f64; 4]| DenseTensor::from_vec([2, 2], values.to_vec()).unwrap();
    let (plain, all, notation) =
        (matrix([1.0, 2.0, 3.0, 4.0]), Truncation::new(), ErrorKind::Notation);
    for (labels, text) in [
        ("ij", "two sides"),
        ("ij->i,j", "no label for the new axis"),
        ("ij->ik,lj", "one new label"),
        ("ij->ikl,klj", "one new label"),
        ("ij->ik,k", "`j` once"),
        ("ii->ik,ki", "`i` once"),
        ("ij->ik,k,j", "no letter"),
    ] {
        assert_fails(qr(labels, &plain), notation, text);
    }
    assert_fails(exp("ij->ik,jk", &plain), notation, "`k` once");
    assert_fails(lq("i->ik,k", &plain), ErrorKind::Shape, "rank 2");
    assert_fails(
        svd("ij->jk,ki", &matrix([1.0, f64::NAN, 0.0, 0.0]), all),
        ErrorKind::NotFinite,
        "at [0, 1] is NaN",
    );
    assert_fails(svd("ij->ik,kj", &matrix([f64::MAX; 4]), all), ErrorKind::NotFinite, "overflows");
    assert_fails(svd("ij->ik,kj", &plain, all.weight(f64::NAN)), ErrorKind::Value, "weight");
    assert_fails(svd("ij->ik,kj", &plain, all.weight(64.0)), ErrorKind::Value, "0 to 1, not 64");
    assert_fails(exp("ij->i,j", &matrix([800.0; 4])), ErrorKind::NotFinite, "overflows");
    assert_fails(eigh("ij->ik,jk", &plain, all), ErrorKind::Value, "not Hermitian");
    assert_fails(exp("ij->ij,", &plain), ErrorKind::Shape, "sides must be alike");

    let spin = ChargedAxis::new(Direction::Out, [(Charge::u1(-1), 1), (Charge::u1(1), 1)]);
    let operator = |columns, total| {
        BlockSparseTensor::from_fn(
            BlockLayout::charged([spin.clone(), columns], Charge::u1(total)).unwrap(),
            |_| 1.0,
        )
        .unwrap()
    };
    assert_fails(exp("ij->i,j", &operator(spin.dual(), 2)), ErrorKind::Value, "total is 2");
    assert_fails(
        eigh("ij->ik,jk", &operator(spin.clone(), 0), all),
        ErrorKind::Value,
        "dual charges",
    );
}
