//! Lanczos's method, against dense eigenvalues and exponentials.

use ftt::blocks::BlockLayout;
use ftt::{AnyTensor, BlockSparseTensor, DenseTensor, SparseTensor, Tensor, einsum, try_einsum};
use ftt_linalg::{ErrorKind, Lanczos, Truncation, Vector, eigh};
use ftt_oracle::allocations::measured;
use num_complex::Complex64;
use num_traits::ToPrimitive;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::assert_fails;
use super::drawn::*;

/// Two copies of one matrix, so that every value comes twice.
fn twins<T: Tested>(half: usize, rng: &mut StdRng) -> DenseTensor<T> {
    let own = drawn::<T>(&[half; 2], rng);
    let cell = |at: &[usize]| match at[0] / half == at[1] / half {
        true => own[[at[0] % half, at[1] % half]] + own[[at[1] % half, at[0] % half]].conj(),
        false => T::zero(),
    };
    DenseTensor::from_fn([2 * half; 2], cell).unwrap()
}

/// `stored` gives a vector the storage under test.
fn check<T: Tested, A: Vector<Scalar = T>>(seed: u64, stored: impl Fn(DenseTensor<T>) -> A) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let half = rng.random_range(1..16);
    let matrix = twins::<T>(half, rng);
    let operator = |vector: &A| Ok(stored(try_einsum!("ij,j->i", matrix, vector.to_dense()?)?));
    let (lanczos, tolerance) =
        (Lanczos::new().basis(rng.random_range(6..25)), T::TOLERANCE.max(1e-8));
    let column = |vector: &A| unfolded(&wide(vector), 1);

    let count = rng.random_range(1..=4).min(2 * half);
    let states =
        lanczos.lowest(operator, (0..count).map(|_| stored(drawn(&[2 * half], rng)))).unwrap();
    let values: Vec<_> = states.iter().map(|state| state.value.to_f64().unwrap()).collect();
    let exact = eigh("ij->ik,jk", &wide(&matrix), Truncation::new()).unwrap().values;
    assert_near(&diagonal(&values), &diagonal(&exact[..count]), tolerance);
    let columns: Vec<_> = states.iter().map(|state| wide(&state.vector)).collect();
    let vectors = DenseTensor::from_fn([2 * half, count], |at| columns[at[1]][[at[0]]]).unwrap();
    assert_orthonormal(&vectors, tolerance);
    assert_near(&times(&wide(&matrix), &vectors), &times(&vectors, &diagonal(&values)), tolerance);

    let (time, start) = (T::drawn(rng) * T::of(2.0.into()), stored(drawn(&[2 * half], rng)));
    let exact = times(
        &exponential(&wide(&matrix).map(|value| value * time.wide()).unwrap()),
        &column(&start),
    );
    assert_near(&column(&lanczos.evolve(operator, time, start).unwrap()), &exact, tolerance);
}

#[test]
fn drawn_operators_give_their_lowest_states_and_their_exponentials() {
    let in_blocks = |vector: DenseTensor<f64>| {
        let layout = BlockLayout::new([[1, vector.shape()[0] - 1]]).unwrap();
        BlockSparseTensor::from_tensor(layout, &vector).unwrap()
    };
    for seed in 0..12 {
        check::<f64, _>(seed, |vector| vector);
        check::<Complex64, _>(seed + 100, |vector| vector);
    }
    for seed in 200..204 {
        check::<f32, _>(seed, |vector| vector);
        check(seed, in_blocks);
        check(seed, |vector| AnyTensor::from(in_blocks(vector)));
        check::<f64, _>(seed, AnyTensor::from);
        check::<f64, _>(seed, |vector| vector.to_sparse().unwrap());
    }
}

/// A particle on a chain, whose levels are `-2 cos(πk / (sites + 1))`.
fn hopping(sites: usize, unit: f64) -> SparseTensor<f64> {
    let hops = (1..sites).flat_map(|site| [([site - 1, site], -unit), ([site, site - 1], -unit)]);
    SparseTensor::from_entries([sites; 2], hops).unwrap()
}

#[test]
fn a_vector_may_gain_blocks_and_an_operator_may_have_any_scale() {
    let layout = BlockLayout::new([[4; 5]]).unwrap();
    let start = BlockSparseTensor::from_blocks(layout, [([0], vec![1e-200; 4])]).unwrap();
    for unit in [1e-200, 1.0, 1e200] {
        let matrix = BlockSparseTensor::from_tensor(
            BlockLayout::new([[4; 5]; 2]).unwrap(),
            &hopping(20, unit),
        )
        .unwrap();
        let states = Lanczos::new()
            .lowest(|vector| Ok(try_einsum!("ij,j->i", matrix, vector)?), [start.clone()])
            .unwrap();
        assert!((states[0].value / unit + 2.0 * (std::f64::consts::PI / 21.0).cos()).abs() < 1e-12);
    }
}

#[test]
fn a_long_time_is_divided_and_a_decayed_vector_keeps_its_digits() {
    let levels = DenseTensor::from_fn([200], |at| 1.0 + at[0] as f64).unwrap();
    let ones = levels.map(|_| 1.0).unwrap();
    let decayed = Lanczos::new()
        .evolve(|vector| Ok(try_einsum!("i,i->i", levels, vector)?), -30.0, ones)
        .unwrap();
    assert!(
        (decayed[[0]] * 30f64.exp() - 1.0).abs() < 1e-8
            && (decayed.norm() / decayed[[0]] - 1.0).abs() < 1e-8
    );

    let (levels, time) = (wide(&levels), Complex64::new(0.0, -3.0));
    let ones = levels.map(|_| Complex64::ONE).unwrap();
    let turned = Lanczos::new()
        .evolve(|vector| Ok(try_einsum!("i,i->i", levels, vector)?), time, ones)
        .unwrap();
    assert_near(&turned, &levels.map(|level| (level * time).exp()).unwrap(), 1e-9);
}

#[test]
fn a_zero_mode_stays_and_a_faint_state_grows() {
    let (wave, hop) = (std::f64::consts::FRAC_PI_4, Complex64::ONE);
    let terms = |n: usize| {
        [([n, (n + 1) % 8], hop), ([(n + 1) % 8, n], hop), ([n, n], -2.0 * wave.cos() * hop)]
    };
    let ring = SparseTensor::from_entries([8; 2], (0..8).flat_map(terms)).unwrap();
    let mode = DenseTensor::from_fn([8], |at| Complex64::cis(wave * at[0] as f64)).unwrap();
    let later = Lanczos::new().evolve(
        |vector| Ok(try_einsum!("ij,j->i", ring, vector)?),
        -Complex64::I,
        mode.clone(),
    );
    assert_near(&later.unwrap(), &mode, 1e-12);

    let [levels, start] =
        [[0.0, -1.0], [1.0, 1e-12]].map(|own| DenseTensor::from_vec([2], own.to_vec()).unwrap());
    let grown = Lanczos::new()
        .evolve(|vector| Ok(try_einsum!("i,i->i", levels, vector)?), -50.0, start)
        .unwrap();
    assert!((grown[[1]] / (1e-12 * 50f64.exp()) - 1.0).abs() < 1e-3, "{grown:?}");
}

#[test]
fn a_step_allocates_only_in_the_operator() {
    let levels = DenseTensor::from_fn([500], |at| (at[0] as f64).sqrt()).unwrap();
    let start =
        BlockSparseTensor::from_fn(BlockLayout::new([[200, 300]]).unwrap(), |_| 1.0).unwrap();
    let operator = |vector: &BlockSparseTensor<f64>| {
        let mut levels = levels.as_slice().iter();
        Ok(vector.map(|value| value * levels.next().unwrap())?)
    };
    let run = |steps| {
        measured(1, || {
            Lanczos::new().steps(steps).tolerance(0.0).lowest(operator, [start.clone()]).unwrap()
        })
    };
    let (_, (_, fewer), (states, more)) = (run(20), run(19), run(20));
    assert_eq!(more.calls - fewer.calls, measured(1, || operator(&start)).1.calls);

    let residual = &operator(&states[0].vector).unwrap() - &(states[0].value * &states[0].vector);
    assert!((residual.norm() / states[0].residual - 1.0).abs() < 1e-9);
}

#[test]
fn errors_name_their_cause() {
    let (matrix, lanczos) = (hopping(50, 1.0), Lanczos::new());
    let apply = |vector: &DenseTensor<f64>| Ok(try_einsum!("ij,j->i", matrix, vector)?);
    let filled = |value: f64| DenseTensor::from_fn([50], |at| value * (1 + at[0]) as f64).unwrap();
    assert_fails(
        lanczos.steps(5).lowest(apply, [filled(1.0)]),
        ErrorKind::NoConvergence,
        "after 5 steps",
    );
    assert_fails(
        lanczos.steps(5).evolve(apply, 40.0, filled(1.0)),
        ErrorKind::NoConvergence,
        "5 steps reach",
    );
    assert_fails(lanczos.evolve(apply, -400.0, filled(1.0)), ErrorKind::NotFinite, "overflows");
    assert_fails(lanczos.evolve(apply, f64::NAN, filled(1.0)), ErrorKind::NotFinite, "the time");
    assert_fails(lanczos.lowest(apply, [filled(f64::NAN)]), ErrorKind::NotFinite, "the start");
    assert_fails(
        lanczos.lowest(|_| Ok(filled(f64::INFINITY)), [filled(1.0)]),
        ErrorKind::NotFinite,
        "the operator",
    );
    assert_fails(
        lanczos.lowest(|_| Ok(DenseTensor::zeros([3])?), [filled(1.0)]),
        ErrorKind::Shape,
        "and returned one of shape [3]",
    );
    assert_fails(
        lanczos.lowest(apply, [filled(0.0)]),
        ErrorKind::Value,
        "start 1, counting from 1, is zero",
    );
    assert_fails(
        lanczos.lowest(|vector| Ok(vector.clone()), [filled(1.0), filled(2.0)]),
        ErrorKind::Value,
        "start 2",
    );
    assert_fails(lanczos.basis(1).lowest(apply, [filled(1.0)]), ErrorKind::Value, "basis");
    assert_fails(
        lanczos.tolerance(0.0).evolve(apply, 1.0, filled(1.0)),
        ErrorKind::Value,
        "must fit the basis",
    );
    let nested = |vector: &DenseTensor<f64>| lanczos.evolve(apply, f64::NAN, vector.clone());
    assert_fails(lanczos.lowest(nested, [filled(1.0)]), ErrorKind::NotFinite, "the time");
    let shift = matrix.filter(|at, _| at[0] < at[1]).unwrap();
    assert_fails(
        lanczos.lowest(|vector| Ok(einsum!("ij,j->i", shift, vector)), [filled(1.0)]),
        ErrorKind::Value,
        "not Hermitian",
    );
    assert_eq!(lanczos.evolve(apply, 1.0, filled(0.0)).unwrap(), filled(0.0));
    assert_eq!(lanczos.lowest(|_| Ok(filled(0.0)), [filled(1.0)]).unwrap()[0].value, 0.0);
}
