//! Block-sparse tensors that conserve abelian charges.

use ftt::blocks::Direction::{In, Out};
use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{BlockSparseTensor, Tensor, einsum, tensor, try_einsum};
use rand::prelude::*;

use crate::support::{dense, message};

fn u1(direction: Direction, sectors: &[(i64, usize)]) -> ChargedAxis {
    ChargedAxis::new(direction, sectors.iter().map(|&(charge, size)| (Charge::u1(charge), size)))
}

fn filled<const N: usize>(axes: [&ChargedAxis; N], total: Charge) -> BlockSparseTensor<f64> {
    let layout = BlockLayout::charged(axes.map(Clone::clone), total).unwrap();
    BlockSparseTensor::from_fn(layout, |at| {
        at.iter().fold(1, |hash, coord| (hash * 3 + coord) % 5) as f64 + 1.0
    })
    .unwrap()
}

#[test]
fn results_have_the_dense_values_and_carry_their_charges() {
    let groups: [fn([i64; 3]) -> Charge; 4] = [
        |q| Charge::u1(q[0]),
        |q| Charge::cyclic(q[0], 3),
        |q| Charge::u1(q[0]).and(Charge::cyclic(q[1], 2)),
        |q| Charge::cyclic(q[0], 2).and(Charge::cyclic(q[1], 2)).and(Charge::cyclic(q[2], 2)),
    ];
    let mut filled_results = 0;
    for (seed, group) in (0..80).zip(groups.iter().cycle()) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let draw = |rng: &mut StdRng| [(); 3].map(|()| rng.random_range(-1..=1));
        let [i, j, k, l, m] = [(); 5].map(|()| {
            let direction = if rng.random() { In } else { Out };
            ChargedAxis::new(
                direction,
                (0..rng.random_range(1..6)).map(|_| (group(draw(rng)), rng.random_range(1..3))),
            )
        });
        let totals = [draw(rng), draw(rng)];
        let a = filled([&i, &j, &k], group(totals[0]));
        let b = filled([&k.dual(), &l, &j.dual(), &m], group(totals[1]));
        let [x, y] = [&a, &b].map(|tensor| tensor.to_dense().unwrap());

        let c = einsum!("ijk,kljm->mil", a, b);
        let total = group([0, 1, 2].map(|n| totals[0][n] + totals[1][n]));
        assert_eq!(c.layout(), &BlockLayout::charged([m, i, l], total).unwrap());
        assert_eq!(c.to_dense().unwrap(), einsum!("ijk,kljm->mil", x, y));
        assert_eq!(
            BlockSparseTensor::from_tensor(c.layout().clone(), &c.to_sparse().unwrap()).unwrap(),
            c
        );
        assert_eq!(
            tensor!(conj(c[m, i, l]) * a[i, j, k] * b[k, l, j, m]),
            einsum!("ijk,kljm,inp,plnm->", x, y, x, y)
        );
        filled_results += usize::from(c.nnz() > 0);
    }
    assert!(filled_results > 30);
}

#[test]
fn only_allowed_blocks_are_stored() {
    let spin = u1(Out, &[(-1, 1), (1, 1)]);
    let raise = filled([&spin, &spin.dual()], Charge::u1(2));
    assert_eq!(raise.blocks().map(|(block, _)| block.to_vec()).collect::<Vec<_>>(), [[1, 0]]);
    let conjugate = BlockLayout::charged([spin.dual(), spin], Charge::u1(-2)).unwrap();
    assert_eq!(raise.conjugate().unwrap().layout(), &conjugate);

    let layout = || raise.layout().clone();
    assert_eq!(
        message(BlockSparseTensor::from_blocks(layout(), [([0, 1], vec![1.0])])),
        "block [0, 1] has the charge -2, but the total is 2"
    );
    let wrong = dense([2, 2], &[0.0, 0.0, 1.0, 1.0]);
    let cause = "the entry at [1, 1] is not zero, but its charge is 0 and the total is 2";
    assert_eq!(message(BlockSparseTensor::from_tensor(layout(), &wrong)), cause);
    assert_eq!(
        message(BlockSparseTensor::from_tensor(layout(), &wrong.to_sparse().unwrap())),
        cause
    );
    let mut destination = raise.clone();
    assert_eq!(message(try_einsum!("ij->ij", wrong, add_to = &mut destination)), cause);
    assert_eq!(destination, raise);
    assert_eq!(
        message(BlockLayout::charged([u1(In, &[(1, 1)])], Charge::cyclic(3, 2))),
        "axis 0 has the charge 1, which is not in the group of the total, 1 mod 2"
    );
}

#[test]
fn axes_that_do_not_fit_are_named() {
    let axis = u1(Out, &[(0, 2), (1, 2)]);
    let operator = |axis: &ChargedAxis| filled([axis, &axis.dual()], Charge::u1(0));
    let a = operator(&axis);
    assert_eq!(
        message(try_einsum!("ij,kj->ik", a, a)),
        "label `j` points inward in both operand 1 (`ij`) and operand 2 (`kj`); a sum needs opposite directions, so conjugate one"
    );
    let shifted = operator(&u1(Out, &[(0, 3), (1, 1)]));
    let cause = "label `j` has the charge 1 in operand 1 (`ij`), but 0 in operand 2 (`jk`), at coordinate 2";
    assert_eq!(message(try_einsum!("ij,jk->ik", a, shifted)), cause);
    assert_eq!(message(try_einsum!("ij,jk->ijk", a, shifted)), cause);

    // Other cuts fit if the charges agree, and so does the same flow written the other way round.
    for fitting in [u1(Out, &[(0, 1), (0, 1), (1, 2)]), u1(In, &[(0, 2), (-1, 2)])] {
        assert_eq!(
            einsum!("ij,jk->ik", a, operator(&fitting)).layout().total(),
            Some(&Charge::u1(0))
        );
    }
}

#[test]
fn what_conserves_no_charge_gives_plain_blocks() {
    let axis = u1(Out, &[(0, 2), (1, 2)]);
    let a = filled([&axis, &axis.dual()], Charge::u1(0));
    let plain = BlockSparseTensor::from_tensor(BlockLayout::new([[4], [4]]).unwrap(), &a).unwrap();
    for result in [
        einsum!("ij,ij->ij", a, a),
        einsum!("ij->i", a),
        einsum!("ii->i", a),
        einsum!("ij,jk->ik", a, plain),
    ] {
        assert!(result.layout().total().is_none() && result.nnz() > 0);
    }
}

#[test]
fn an_extent_of_one_never_broadcasts_between_two_charged_axes() {
    let axis = |charges: &[i64]| {
        ChargedAxis::new(Direction::Out, charges.iter().map(|&charge| (Charge::u1(charge), 1)))
    };
    let identity = |axis: ChargedAxis| {
        let layout = BlockLayout::charged([axis.clone(), axis.dual()], Charge::u1(0)).unwrap();
        BlockSparseTensor::from_fn(layout, |_| 1.0).unwrap()
    };
    let (five, minus_one, spin) =
        (identity(axis(&[5])), identity(axis(&[-1])), identity(axis(&[-1, 1])));
    assert_eq!(
        message(try_einsum!("ab,bc->ac", five, spin)),
        "label `b` has the charge 5 in operand 1 (`ab`), but -1 in operand 2 (`bc`), at coordinate 0"
    );
    assert!(message(try_einsum!("ab,bc->ac", spin, minus_one)).contains("so its charges differ"));
    let plain = ftt::DenseTensor::from_vec([2], vec![1.0, 2.0]).unwrap();
    assert!(
        message(try_einsum!("ab,bc,b->ac", five, minus_one, plain)).contains("has the charge 5")
    );
    assert_eq!(einsum!("ab,b->a", five, plain).as_slice(), [3.0]);
}

#[test]
fn a_forbidden_later_term_leaves_the_destination_untouched() {
    let spin = ChargedAxis::new(Direction::Out, [(Charge::u1(-1), 1), (Charge::u1(1), 1)]);
    let layout = BlockLayout::charged([spin.clone(), spin.dual()], Charge::u1(0)).unwrap();
    let mut c = BlockSparseTensor::from_fn(layout, |_| 7.0).unwrap();
    let identity = ftt::DenseTensor::<f64>::identity(2).unwrap();
    let (ones, before) = (identity.map(|_| 1.0).unwrap(), c.clone());
    assert!(
        message(ftt::try_tensor!(c[i, j] = identity[i, j] + ones[i, j])).contains("its charge is")
    );
    assert!(ftt::try_tensor!(c[i, j] += identity[i, j] + ones[i, j]).is_err());
    assert_eq!(c, before);
    ftt::tensor!(c[i, j] += identity[i, j] + identity[j, i]);
    assert_eq!(c.to_dense().unwrap().as_slice(), [9.0, 0.0, 0.0, 9.0]);
}

#[test]
fn a_sum_in_parentheses_may_mix_total_charges() {
    let spin = u1(Out, &[(-1, 1), (1, 1)]);
    let operator = |total| {
        let layout = BlockLayout::charged([spin.clone(), spin.dual()], Charge::u1(total)).unwrap();
        BlockSparseTensor::from_fn(layout, |_| 1.0).unwrap()
    };
    let (raise, lower, one) = (operator(2), operator(-2), operator(0));
    assert_eq!(tensor!((raise[i, j] + lower[i, j]) * (raise[j, i] + lower[j, i])), 2.0);
    tensor!(let twice[i, k] = (raise[i, j] + raise[i, j]) * one[j, k]);
    assert_eq!(twice, &raise * 2.0);
}

#[test]
fn from_fn_lists_just_the_blocks_that_conserve_the_charge() {
    let (rng, mut filled) = (&mut StdRng::seed_from_u64(3), 0);
    for _ in 0..300 {
        let draw = |rng: &mut StdRng| [rng.random_range(-2..3), rng.random_range(0..3)];
        let charge = |[spin, colour]: [i64; 2]| Charge::u1(spin).and(Charge::cyclic(colour, 3));
        let axis = |rng: &mut StdRng| {
            (rng.random(), Vec::from_iter((0..rng.random_range(0..6)).map(|_| draw(rng))))
        };
        let (axes, total): (Vec<(bool, Vec<_>)>, _) =
            ((0..rng.random_range(0..6)).map(|_| axis(rng)).collect(), draw(rng));
        let is_allowed = |block: &Vec<usize>| {
            let flow = |factor: usize| -> i64 {
                axes.iter()
                    .zip(block)
                    .map(|((is_out, sectors), &n)| {
                        sectors[n][factor] * if *is_out { 1 } else { -1 }
                    })
                    .sum()
            };
            [flow(0), flow(1).rem_euclid(3)] == total
        };
        let counts: Vec<_> = axes.iter().map(|(_, sectors)| sectors.len()).collect();
        let wanted: Vec<_> = ftt_oracle::all_cells(&counts).filter(is_allowed).collect();

        let axes = axes.iter().map(|(is_out, sectors)| {
            ChargedAxis::new(
                if *is_out { Out } else { In },
                sectors.iter().map(|&own| (charge(own), 1)),
            )
        });
        let tensor =
            BlockSparseTensor::from_fn(BlockLayout::charged(axes, charge(total)).unwrap(), |_| 1.0)
                .unwrap();
        assert_eq!(Vec::from_iter(tensor.blocks().map(|(block, _)| block.to_vec())), wanted);
        filled += usize::from(wanted.len() > 1);
    }
    assert!(filled > 20, "{filled}");
}

#[test]
fn charges_are_added_by_reference() {
    let charge = |number, parity| Charge::u1(number).and(Charge::cyclic(parity, 3));
    let (p, q) = (&charge(2, 2), &charge(5, 1));
    assert_eq!([p + p, p - q, -q], [charge(4, 1), charge(-3, 1), charge(-5, 2)]);
}
