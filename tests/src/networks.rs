//! Three or more operands: orders, fused steps, plans, memory limits and progress.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use ftt::{
    AnyTensor, DenseTensor, Einsum, ErrorKind, Order, Plan, SparseTensor, Tensor, TensorView,
    einsum, storage,
};
use ftt_oracle::Fill::{self, *};
use ftt_oracle::{self as oracle, Block, COMMUTING, Case, POOLS, Sample, check, operands, stored};
use num_bigint::BigInt;
use rand::prelude::*;

use ftt_oracle::allocations::measured;

use crate::support::message;

fn views<T: ftt::Scalar>(tensors: &[AnyTensor<T>]) -> Vec<TensorView<'_, T>> {
    tensors.iter().map(Tensor::view).collect()
}

fn tensors(case: Case) -> Vec<AnyTensor<f64>> {
    stored(&operands(case, f64::exact), case.2)
}

fn plan(case: Case) -> Plan {
    Einsum::new(case.0).unwrap().plan(&views(&tensors(case))).unwrap()
}

fn check_fused(kernel: &str, cases: &[Case]) {
    for &case in cases {
        assert!(plan(case).to_string().contains(kernel), "{}\n{}", case.0, plan(case));
    }
    check(cases, COMMUTING);
}

#[test]
fn cycles_and_hyperedges_take_the_many_way_shoelace() {
    const GRAPH: Fill = Skewed(9000);
    check_fused(
        "many-way shoelace",
        &[
            ("ij,jk,ik->", "*=3000", &[GRAPH; 3]),
            ("ij,jk,ki->j", "*=3000", &[GRAPH; 3]),
            ("ij,jk,ik->ki", "*=600", &[Even(15_000), Even(15_000), Even(2000)]),
            ("ij,jk,ik->ik", "*=2^50", &[Few(15_000, 500), Few(15_000, 500), Few(3000, 500)]),
            ("ij,ik,il,jk,jl,kl->", "*=300", &[Even(6000); 6]),
            ("ar,br,cr,abc->abc", "r=300 *=200", &[Even(4000), Even(4000), Even(4000), Even(3000)]),
            ("ij,jk,ik,,k,kl->l", "l=5 *=3000", &[GRAPH, GRAPH, GRAPH, Dense, Dense, Dense]),
        ],
    );
}

#[test]
fn one_sparse_operand_takes_several_dense_ones_in_one_pass() {
    const TENSOR: &[Fill] = &[Even(9000), Dense, Dense];
    check_fused(
        "sparse with several dense",
        &[
            ("ijk,jr,kr->ir", "r=23 *=300", TENSOR),
            ("ijk,ir,kr->jr", "r=16 *=90", TENSOR),
            ("ijk,ri,rj->rk", "r=9 *=300", TENSOR),
            ("ijk,jr,kr->ir", "i=2^40 r=8 *=300", TENSOR),
            ("ij,ik,jk->ij", "k=37 *=900", TENSOR),
            ("ij,ki,kj->ji", "k=16 *=900", TENSOR),
            ("ijk,jr,ks->irs", "r=3 s=8 *=900", TENSOR),
            ("ijk,j,k->i", "*=900", TENSOR),
            ("ijkl,jr,kr,lr->ir", "r=21 *=200", &[Even(9000), Dense, Dense, Dense]),
            ("ijk,ir,jr,kr->ijk", "r=20 *=200", &[Even(9000), Dense, Dense, Dense]),
        ],
    );
}

#[test]
fn dot_products_with_each_remainder_of_columns() {
    const FILLS: &[Fill] = &[Even(3000), Dense, Dense, Dense];
    for extents in ["r=2 *=200", "r=4 *=200", "r=5 *=200", "r=14 *=200", "r=23 *=200"] {
        let cases = [("ij,ir,jr->ij", extents, &FILLS[..3]), ("ijk,ir,jr,kr->ijk", extents, FILLS)];
        check_fused("sparse with several dense", &cases);
    }
}

#[test]
fn intermediates_of_either_storage() {
    check(
        &[
            ("ji,jk,kl->il", "il=300 *=3000", &[Even(3000), Even(20_000), Even(3000)]),
            ("ij,jk,ik->kij", "*=3000", &[Skewed(9000); 3]),
            ("ij,jk,kl,lm->mi", "*=60", &[Even(400); 4]),
            ("ij,jk,kl->il", "*=70", &[Hollow(90), Hollow(90), Dense]),
            ("ij,jk,k->i", "*=3000", &[Even(9000), Even(9000), Dense]),
            ("abi,bcj,cdk,dal->ijkl", "*=12", &[Even(200); 4]),
            ("ab,bc,cd,de,ef,fg,gh,ha->", "*=2^40", &[Few(90, 40); 8]),
            ("iij,jkp,kl,m->lmi", "*=20", &[Even(2000), Dense, Even(90), Even(5)]),
        ],
        COMMUTING,
    );
}

#[test]
fn an_operand_with_a_repeated_label_masks_by_its_diagonal() {
    let i = SparseTensor::<f64>::identity(100).unwrap();
    assert_eq!(einsum!("ij,jk,ki,ii->", i, i, i, i), 100.0);
    assert_eq!(einsum!("ij,jk,ki,ii->", i, i, i, i, order = left_to_right), 100.0);
}

#[test]
fn the_order_follows_sparsity_not_extents() {
    let chain = |fills| plan(("ij,jk,kl->il", "*=500", fills)).path();
    assert_eq!(chain(&[Even(9), Even(20_000), Even(20_000)]), [[0, 1], [0, 1]]);
    assert_eq!(chain(&[Even(20_000), Even(20_000), Even(9)]), [[1, 2], [0, 1]]);
}

#[test]
fn the_order_avoids_hubs() {
    const N: usize = 20_000;
    let matrix = |edge: fn(usize) -> [usize; 2]| {
        SparseTensor::from_entries([N, N], (0..N).map(|n| (edge(n), 1.0))).unwrap()
    };
    let (into_hub, from_hub, one) =
        (matrix(|n| [n, 0]), matrix(|n| [0, n]), matrix(|n| [n, n * 7 % N]));
    let plan = Einsum::new("ij,jk,kl->il")
        .unwrap()
        .plan(&[into_hub.view(), from_hub.view(), one.view()])
        .unwrap();
    assert_eq!(plan.path()[0], [1, 2]);
    assert!((2e8..8e8).contains(&plan.products()), "{plan}");
}

#[test]
fn triangles_of_a_star_take_memory_in_proportion() {
    const LEAVES: usize = 200_000;
    let edges = (1..=LEAVES)
        .map(|leaf| [0, leaf])
        .chain([[1, 2]])
        .flat_map(|[a, b]| [([a, b], 1i64), ([b, a], 1)]);
    let star = SparseTensor::from_entries([LEAVES + 1; 2], edges).unwrap();
    let (count, usage) = measured(2, || einsum!("ij,jk,ik->", star, star, star));
    assert_eq!(count, 6);
    assert!(usage.peak < 200 * LEAVES, "{usage:?}");
}

#[test]
fn a_chain_of_five_thousand_needs_no_deep_stack() {
    const LENGTH: usize = 5000;
    let shear = DenseTensor::from_vec([2, 2], vec![1.0, 1.0, 0.0, 1.0]).unwrap();
    for order in [Order::Automatic, Order::LeftToRight] {
        let chain =
            Einsum::from_labels((0..LENGTH).map(|n| [n, n + 1]), [0, LENGTH]).unwrap().order(order);
        let run = || chain.run(&vec![shear.view(); LENGTH]).unwrap().into_dense().unwrap();
        let small_stack = std::thread::Builder::new().stack_size(256 << 10);
        let power = std::thread::scope(|scope| {
            small_stack.spawn_scoped(scope, run).unwrap().join().unwrap()
        });
        assert_eq!(power.as_slice(), [1.0, LENGTH as f64, 0.0, 1.0]);
    }
}

#[test]
fn a_plan_prints_its_steps() {
    let wanted = "\
tensor   step      kernel             result  entries  products  memory
3 = 1,2  jk,k->j   dense with dense   dense        40      1200  10.2 kB
4 = 0,3  ij,j->i   sparse with dense  dense        33        50";
    let diagonal =
        SparseTensor::from_entries([50, 40], (0..50).map(|n| ([n, n % 40], 1.0))).unwrap();
    let (b, x) = (DenseTensor::zeros([40, 30]).unwrap(), DenseTensor::zeros([30]).unwrap());
    let plan =
        Einsum::new("ij,jk,k->i").unwrap().plan(&[diagonal.view(), b.view(), x.view()]).unwrap();
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words(&plan.to_string()).starts_with(&words(wanted)), "{plan}");
    assert!(
        plan.to_string().ends_with("2 steps, about 1250 products and 10.2 kB of memory"),
        "{plan}"
    );
}

#[test]
fn a_plan_runs_again_on_any_storage_of_its_shapes() {
    for planned @ (spec, extents, _) in [
        ("ij,jk,ik->j", "*=300", &[Skewed(9000); 3][..]),
        ("ijk,jr,kr->ir", "r=9 *=50", &[Even(900), Dense, Dense]),
    ] {
        let plan = plan(planned);
        assert_eq!(plan.path(), [[0, 1, 2]]);
        for fills in [
            &[Hollow(500), Even(100), Hollow(300)],
            &[Even(0), Even(90), Even(90)],
            &[Even(700); 3],
        ] {
            let plain = operands((spec, extents, fills), f64::exact);
            oracle::einsum(spec, &plain)
                .assert_equals(&plan.run(&views(&stored(&plain, fills))).unwrap(), spec);
        }
        let smaller = tensors((spec, "*=7", &[Dense; 3]));
        assert!(message(plan.run(&views(&smaller))).starts_with("operand 1 has shape [7, 7"));
    }
}

#[test]
fn a_fixed_path_keeps_earlier_operands_on_the_left() {
    let case: Case = ("ab,bc,cd,de->ae", "*=6", &[Even(20), Dense, Even(20), Dense]);
    let plain = operands(case, Block::exact);
    let (wanted, t) = (oracle::einsum(case.0, &plain), stored(&plain, case.2));
    for path in [
        vec![vec![2, 3], vec![1, 2], vec![1, 0]],
        vec![vec![0], vec![2, 1], vec![0, 1], vec![0, 1]],
    ] {
        let einsum = Einsum::new(case.0).unwrap().order(Order::Path(path));
        wanted.assert_equals(&einsum.run(&views(&t)).unwrap(), "run-time path");
    }
    wanted.assert_equals(
        &einsum!("ab,bc,cd,de->ae", t[0], t[1], t[2], t[3], order = [(1, 2), (0, 2), (0, 1)]),
        "macro",
    );

    let with_path = |path: &[&[usize]]| {
        Einsum::new(case.0)
            .unwrap()
            .order(Order::Path(path.iter().map(|step| step.to_vec()).collect()))
    };
    assert_eq!(
        with_path(&[&[1, 3], &[0, 1], &[0, 1]]).plan(&views(&t)).unwrap().path(),
        [[1, 3], [0, 1], [0, 1]]
    );
    assert_eq!(
        message(with_path(&[&[0, 1]]).run(&views(&t))),
        "the order leaves 3 tensors, but must leave one"
    );
    assert_eq!(
        message(with_path(&[&[0, 1], &[3, 0]]).run(&views(&t))),
        "step 2 of the order names place 3, but 3 tensors are left, and places count from 0"
    );
}

#[test]
fn a_memory_limit_is_kept_by_streams_and_slices() {
    const SCRATCH: usize = 1 << 20;
    let cases: [(Case, usize); 5] = [
        (("ai,aj,bi,bj->ab", "ab=20 *=300", &[Dense; 4]), 1 << 20),
        (("ij,jk,ik->i", "*=2000", &[Even(60_000); 3]), 2 << 20),
        (("ij,jk,kl,li->", "*=2000", &[Even(50_000); 4]), 3 << 20),
        (
            ("ij,jk,kl->li", "il=2^40 *=3000", &[Few(90_000, 3000), Few(40_000, 3000), Even(3)]),
            2 << 20,
        ),
        (("ij,jk,kl->il", "i=400 l=20 *=3000", &[Even(20_000), Even(200_000), Dense]), 2 << 20),
    ];
    for (case, limit) in cases {
        let left_to_right = Einsum::new(case.0).unwrap().order(Order::LeftToRight);
        let (exact, rounding) = (tensors(case), stored(&operands(case, f64::rounding), case.2));
        let (wanted, unlimited) = measured(1, || left_to_right.run(&views(&exact)).unwrap());
        let is_streamed =
            left_to_right.plan(&views(&exact)).unwrap().to_string().contains("streamed");
        let limited = left_to_right.memory_limit(limit);
        let (found, usage) = measured(1, || limited.run(&views(&exact)).unwrap());
        assert!(found == wanted, "{}", case.0);
        assert!(
            usage.peak <= limit + SCRATCH && (unlimited.peak > limit + SCRATCH || is_streamed),
            "{}: {usage:?}, {unlimited:?}",
            case.0
        );
        let [one, two, seven] =
            POOLS.each_ref().map(|pool| pool.install(|| limited.run(&views(&rounding)).unwrap()));
        assert!(one == two && one == seven, "{}", case.0);
    }
}

#[test]
fn a_slice_may_leave_an_operand_empty() {
    let case: Case = ("ij,jk,kl,il->il", "*=1000", &[Even(20_000); 3]);
    let mut plain = operands(case, |_| 1.0);
    plain.push(oracle::Plain {
        shape: vec![1000; 2],
        entries: [(vec![3, 5], 1.0), (vec![900, 7], 1.0)].into(),
    });
    let tensors = stored(&plain, &[Even(0); 4]);
    let einsum = Einsum::new(case.0).unwrap().order(Order::LeftToRight).memory_limit(1_000_000);
    let found = einsum.run(&views(&tensors)).unwrap();
    assert_eq!(found.nnz(), 2);
    plain.rotate_right(1);
    oracle::einsum("il,ij,jk,kl->il", &plain).assert_equals(&found, case.0);
}

#[test]
fn slices_of_one_value_work_in_every_kernel() {
    let rng = &mut StdRng::seed_from_u64(9);
    let cases: [Case; 3] = [
        ("abcd,cdef,efab->ace", "*=4", &[Even(60); 3]),
        ("abcd,cr,dr,br->ar", "*=3", &[Even(20), Dense, Dense, Dense]),
        ("abc,cde,efa->bdf", "*=3", &[Dense; 3]),
    ];
    let mut successes = 0;
    for case in cases {
        let plain = operands(case, f64::exact);
        let (wanted, tensors) = (oracle::einsum(case.0, &plain), stored(&plain, case.2));
        for _ in 0..40 {
            let einsum = Einsum::new(case.0).unwrap().memory_limit(rng.random_range(200..4000));
            let einsum = if rng.random() {
                einsum.output(storage::Dense)
            } else {
                einsum.output(storage::Sparse)
            };
            match einsum.run(&views(&tensors)) {
                Ok(found) => (wanted.assert_equals(&found, case.0), successes += 1).0,
                Err(error) => assert_eq!(error.kind(), ErrorKind::MemoryLimit),
            }
        }
    }
    assert!(successes > 60, "{successes}");
}

#[test]
fn what_cannot_fit_is_refused_with_its_size() {
    let vector = SparseTensor::from_fn([20_000], |_| 1.0).unwrap();
    let outer = Einsum::new("i,j->ij").unwrap().memory_limit(10_000_000);
    let (refusal, usage) = measured(1, || message(outer.run(&[vector.view(), vector.view()])));
    assert!(
        refusal.contains("B or more") && refusal.ends_with("the memory limit is 10.0 MB"),
        "{refusal}"
    );
    assert!(usage.peak < 10_000_000 + (4 << 20), "{usage:?}");
    let refusal = message(outer.output(storage::Dense).run(&[vector.view(), vector.view()]));
    assert!(
        refusal
            .starts_with("the contraction needs 3.2 GB or more, but the memory limit is 10.0 MB"),
        "{refusal}"
    );
}

#[test]
fn progress_rises_to_one_and_can_cancel() {
    for case in [
        ("ij,jk->ik", "*=2000", &[Even(40_000); 2][..]),
        ("ij,jk->ik", "k=64 *=2000", &[Even(40_000), Dense]),
        ("bij,bjk->bik", "b=200 *=40", &[Dense; 2]),
        ("ij,jk,ik->", "*=2000", &[Even(40_000); 3]),
        ("ijk,jr,kr->ir", "r=8 *=900", &[Even(90_000), Dense, Dense]),
    ] {
        let run_until = |most: f64| {
            let shares = Arc::new(Mutex::new(Vec::new()));
            let seen = Arc::clone(&shares);
            let einsum = Einsum::new(case.0).unwrap().progress(move |share| {
                seen.lock().unwrap().push(share);
                if share > most { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            let result = einsum.run(&views(&tensors(case)));
            (result, std::mem::take(&mut *shares.lock().unwrap()))
        };
        let (result, shares) = run_until(1.0);
        assert!(
            result.unwrap() == Einsum::new(case.0).unwrap().run(&views(&tensors(case))).unwrap()
        );
        assert!(
            shares.is_sorted() && shares.len() > 5 && shares[0] == 0.0 && shares.ends_with(&[1.0]),
            "{}: {shares:?}",
            case.0
        );
        let (result, shares) = run_until(0.3);
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Cancelled);
        assert_eq!(
            shares.iter().filter(|&&share| share > 0.3).count(),
            1,
            "{}: {shares:?}",
            case.0
        );
    }
}

#[test]
fn a_long_search_can_be_cancelled() {
    // A torus of 900 tensors, for which a thorough search takes minutes.
    let bond = |row: usize, column: usize, way: usize| 60 * (row % 30) + 2 * (column % 30) + way;
    let site = |(r, c)| [bond(r, c, 0), bond(r, c, 1), bond(r + 1, c, 0), bond(r, c + 1, 1)];
    let torus = Einsum::from_labels((0..900).map(|n| site((n / 30, n % 30))), []).unwrap();
    let tensor = DenseTensor::from_fn([2; 4], |_| 1.0).unwrap();
    let cancelled = torus.order(Order::Thorough).progress(|_| ControlFlow::Break(()));
    let error = cancelled.plan(&vec![tensor.view(); 900]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
}

#[test]
fn cancelling_does_not_reach_the_tensors_within_a_scalar() {
    /// Its product takes longer than a report may wait.
    #[derive(Clone, Debug, PartialEq, ftt::Scalar)]
    #[scalar(mul = slow_product)]
    struct Slow(BigInt);
    fn slow_product(left: BigInt, right: BigInt) -> BigInt {
        std::thread::sleep(std::time::Duration::from_millis(120));
        let mut long = DenseTensor::from_fn([100_000], |_| 1.0).unwrap();
        long *= 2.0;
        left * right * long[[99_999]] as i64
    }
    let calls = Mutex::new(0..);
    let einsum =
        Einsum::new("i,i->").unwrap().progress(move |_| match calls.lock().unwrap().next() {
            Some(0) => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        });
    let x = DenseTensor::from_vec([1], vec![Slow(3.into())]).unwrap();
    match einsum.run(&[x.view(), x.view()]) {
        Ok(square) => assert_eq!(square.get([]), Some(Slow(18.into()))),
        Err(error) => assert_eq!(error.kind(), ErrorKind::Cancelled),
    }
}
