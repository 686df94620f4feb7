//! What the planner makes of a network: fused nests, streams, common parts, estimates and recalled routes.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use ftt::blocks::{BlockLayout, Charge, ChargedAxis, Direction};
use ftt::{
    AnyTensor, BlockSparseTensor, DenseTensor, Einsum, Order, SparseTensor, SymmetricTensor,
    Symmetry, Tensor, TensorView, einsum, tensor,
};
use ftt_oracle::Fill::{self, *};
use ftt_oracle::allocations::measured;
use ftt_oracle::{Block, Case, Sample, einsum_in_steps, operands, stored};

const MB: usize = 1_000_000;

fn views(tensors: &[AnyTensor<f64>]) -> Vec<TensorView<'_, f64>> {
    tensors.iter().map(Tensor::view).collect()
}

fn tensor(spec: &'static str, extents: &'static str, fill: &'static [Fill]) -> AnyTensor<f64> {
    stored(&operands((spec, extents, fill), |_| 1.0), fill).remove(0)
}

/// How many lines of a trace have these words, with their repeats.
fn lines_with(trace: &ftt::Trace, words: &str) -> usize {
    let repeats = |line: &str| {
        line.strip_suffix(" times")
            .map_or(1, |line| line.rsplit(' ').next().unwrap().parse().unwrap())
    };
    trace.to_string().lines().filter(|line| line.contains(words)).map(repeats).sum()
}

#[test]
fn one_sparse_operand_with_dense_ones_stores_no_dense_intermediate() {
    const FILLS: &[Fill] = &[Skewed(3000), Dense, Dense, Dense, Dense];
    let cases: [Case; 6] = [
        ("ijk,jr,kr,js,ks->irs", "i=40 rs=12 *=900", FILLS),
        ("ij,ik,jk,jl->il", "kl=24 *=900", &FILLS[..4]),
        ("ij,ik,jk,jl,lm->im", "klm=24 *=900", FILLS),
        ("ikl,lj,kj,jm->im", "jm=24 *=900", &FILLS[..4]),
        ("ijk,jl,km->ilm", "i=40 lm=24 *=900", &FILLS[..3]),
        ("i,ij,j->", "*=900", &[Dense, Skewed(3000), Dense]),
    ];
    for case in cases {
        let plain = operands(case, f64::exact);
        let (tensors, einsum) = (stored(&plain, case.2), Einsum::new(case.0).unwrap());
        let (found, usage) = measured(1, || einsum.run(&views(&tensors)).unwrap());
        einsum_in_steps(case.0, &plain, usize::MAX).unwrap().assert_equals(&found, case.0);
        assert!(usage.peak < 8 * found.nnz() + MB / 2, "{}: {usage:?}", case.0);
    }
}

#[test]
fn the_square_of_a_matrix_is_not_stored_to_count_its_cycles() {
    // Each node leads to the 40 that are a multiple of 500 further on; 40^3 walks of four steps thus return.
    let edges =
        (0..20_000).flat_map(|n| (0..40).map(move |step| ([n, (n + 500 * step) % 20_000], 1.0)));
    let cliques = SparseTensor::from_entries([20_000; 2], edges).unwrap();
    assert_eq!(einsum!("ij,jk,kl,li->", cliques, cliques, cliques, cliques), 20_000.0 * 64_000.0);

    let a = tensor("ij->ij", "*=8000", &[Even(200_000)]);
    let square = einsum!("ij,jk->ik", a, a);
    let wanted: f64 = einsum!("ik,ki->", square, square);
    let (found, usage) = measured(2, || einsum!("ij,jk,kl,li->", a, a, a, a));
    assert_eq!(found, wanted);
    assert!(usage.peak < 12 * square.nnz() / 2, "{usage:?}");
}

#[test]
fn a_stream_gives_sparse_rows_and_keeps_a_limit() {
    let (a, thin) = (
        tensor("ij->ij", "*=8000", &[Even(100_000)]),
        tensor("ij->ij", "i=8000 j=9000", &[Even(300)]),
    );
    let chain = Einsum::new("ij,jk,kl->il").unwrap().order(Order::LeftToRight);
    let operands = [a.view(), a.view(), thin.view()];
    let plan = chain.plan(&operands).unwrap().to_string();
    assert!(plan.contains("streamed by i"), "{plan}");
    let wanted = einsum!("ij,jk->ik", a, einsum!("ij,jk->ik", a, thin));
    // While one range stalls, the other thread's finished ones wait, and must not keep their intermediate results' room.
    let has_stalled = AtomicBool::new(false);
    let stalling = chain.clone().progress(move |done| {
        if done > 0.01 && !has_stalled.swap(true, Relaxed) {
            std::thread::sleep(Duration::from_millis(300));
        }
        ControlFlow::Continue(())
    });
    for einsum in [chain.clone(), chain.memory_limit(100 * MB), stalling] {
        let ((found, trace), usage) = measured(2, || ftt::trace(|| einsum.run(&operands).unwrap()));
        assert!(found == wanted && lines_with(&trace, "on ranges") == 1, "{trace}");
        assert!(usage.peak < 8 * MB, "{usage:?}");
    }
}

#[test]
fn equal_parts_are_computed_once() {
    let a = DenseTensor::from_fn([60, 60], |at| ((at[0] * at[1] + at[0]) % 3) as f64).unwrap();
    let copies = [(); 4].map(|()| a.clone());
    let power = Einsum::new("ij,jk,kl,lm->im").unwrap();
    let (same, others) = ([(); 4].map(|()| a.view()), copies.each_ref().map(Tensor::view));
    let (plan, wanted) = (power.plan(&same).unwrap(), power.run(&others).unwrap());
    assert_eq!(
        (plan.products(), power.plan(&others).unwrap().products()),
        (2.0 * 216_000.0, 3.0 * 216_000.0)
    );
    let (found, trace) = ftt::trace(|| power.run(&same).unwrap());
    assert!(found == wanted && lines_with(&trace, "step:") == 2, "{trace}");

    // That plan must not take other operands for the same.
    let b = &a * 2.0;
    let found = plan.run(&[a.view(), a.view(), a.view(), b.view()]).unwrap();
    assert_eq!(found.into_dense().unwrap(), wanted.into_dense().unwrap() * 2.0);
}

#[test]
fn terms_share_their_equal_parts() {
    let [a, b, c] = [1, 2, 3].map(|n| {
        DenseTensor::from_fn([60, 60], |at| ((at[0] * at[1] + n * at[0]) % 5) as f64).unwrap()
    });
    let (product, mut out) = (einsum!("ij,jk->ik", a, b), c.clone());
    let ((), trace) =
        ftt::trace(|| tensor!(out[i, k] += a[i, j] * b[j, k] - 2.0 * a[k, j] * b[j, i]));
    assert_eq!(out, &c + &product - einsum!("ij->ji", product) * 2.0);
    assert_eq!(lines_with(&trace, "jk->") + lines_with(&trace, "0 1,1 2->"), 1, "{trace}");
}

#[test]
fn triangles_on_skewed_data_are_estimated_within_ten_times() {
    let directed = tensor("ij->ij", "*=3000", &[Skewed(12_000)]).into_sparse().unwrap();
    let edges =
        directed.entries().flat_map(|(at, _)| [([at[0], at[1]], 1.0), ([at[1], at[0]], 1.0)]);
    let g = SparseTensor::from_entries([3000; 2], edges).unwrap().map(|_| 1.0).unwrap();
    let (einsum, operands) = (Einsum::new("ab,bc,ac->").unwrap(), vec![g.view(); 3]);
    let products = 2.0 * einsum.run(&operands).unwrap().get([]).unwrap();
    let plan = einsum.plan(&operands).unwrap();
    assert!((products / 10.0..products * 10.0).contains(&plan.products()), "{products}\n{plan}");
}

fn charged(axes: &[&ChargedAxis]) -> BlockSparseTensor<f64> {
    let layout = BlockLayout::charged(axes.iter().copied().cloned(), Charge::u1(0)).unwrap();
    BlockSparseTensor::from_fn(layout, |at| (1 + at.iter().sum::<usize>() % 3) as f64).unwrap()
}

#[test]
fn blocks_are_counted_and_can_be_sliced() {
    let axis = |sectors: &[(i64, usize)]| {
        ChargedAxis::new(Direction::Out, sectors.iter().map(|&(q, size)| (Charge::u1(q), size)))
    };
    let bond = axis(&[(-6, 4), (-4, 16), (-2, 40), (0, 60), (2, 40), (4, 16), (6, 4)]);
    let (spin, link) = (axis(&[(-1, 1), (1, 1)]), axis(&[(-2, 1), (0, 3), (2, 1)]));
    let (left, right) =
        (charged(&[&bond.dual(), &link, &bond]), charged(&[&bond, &link.dual(), &bond.dual()]));
    let state = charged(&[&bond.dual(), &spin.dual(), &spin.dual(), &bond]);
    let site = charged(&[&link.dual(), &link, &spin.dual(), &spin]);
    let operands = [&left, &state, &site, &site, &right].map(Tensor::view);
    let step = Einsum::new("xwa,asuc,wvts,vyru,zyc->xtrz").unwrap();
    let (wanted, usage) = measured(1, || step.run(&operands).unwrap());
    let plan = step.plan(&operands).unwrap();
    assert!((0.4..2.0).contains(&(plan.memory() / usage.peak as f64)), "{usage:?}\n{plan}");

    let pair = Einsum::new("xwa,asuc->xwsuc").unwrap().plan(&operands[..2]).unwrap();
    let ones = [&left, &state].map(|tensor| tensor.map(|_| 1.0).unwrap().to_sparse().unwrap());
    assert_eq!(pair.products(), einsum!("xwa,asuc->", ones[0], ones[1]));

    assert!(step.memory_limit(usage.peak / 2).run(&operands).unwrap() == wanted);
}

#[test]
fn a_symmetric_operand_takes_part_in_a_fused_step_and_in_slices() {
    let some = tensor("ijk->ijk", "*=400", &[Even(30_000)]);
    let ordered = some.entries().filter(|(at, _)| at.is_sorted());
    let symmetry = Symmetry::new().symmetric([1, 0, 2]).symmetric([0, 2, 1]);
    let x = SymmetricTensor::from_entries([400; 3], symmetry, ordered).unwrap();
    let (plain, u) = (
        x.to_sparse().unwrap(),
        DenseTensor::from_fn([400, 32], |at| ((at[0] + at[1]) % 3) as f64).unwrap(),
    );
    let wanted = einsum!("ijk,jr,kr->ir", plain, u, u);
    let (found, usage) = measured(1, || einsum!("ijk,jr,kr->ir", x, u, u));
    assert!(found == wanted && usage.peak < MB, "{usage:?}");

    let in_pairs =
        Einsum::new("ijk,jr,kr->ir").unwrap().order(Order::LeftToRight).memory_limit(4 * MB);
    assert_eq!(
        in_pairs.run(&[x.view(), u.view(), u.view()]).unwrap().into_dense().unwrap(),
        wanted
    );
}

#[test]
fn a_call_that_repeats_does_not_search_again() {
    let case: Case = ("ab,bc,cd,de,ea->", "*=301", &[Even(9000); 5]);
    let tensors = stored(&operands(case, f64::rounding), case.2);
    let run = || ftt::trace(|| Einsum::new(case.0).unwrap().run(&views(&tensors)).unwrap());
    let ((first, searched), (second, recalled)) = (run(), run());
    assert!(first == second && lines_with(&searched, "choose the order") > 0);
    assert_eq!(lines_with(&recalled, "choose the order"), 0);
}

#[test]
fn a_value_that_is_not_finite_needs_a_partner_in_a_masked_product() {
    let n = 600;
    let band = |value: f64| {
        let entries = (0..n).flat_map(|i| {
            (0..30).map(move |d| ([i, (i + 7 * d) % n], if i == 5 && d == 0 { value } else { 1.0 }))
        });
        SparseTensor::from_entries([n, n], entries).unwrap()
    };
    let (ones, odd) = (band(1.0), band(f64::INFINITY));
    let all_at_once = Einsum::new("ij,jk,ik->ik").unwrap();
    let found = all_at_once.run(&[ones.view(), odd.view(), ones.view()]).unwrap();
    let wanted = einsum!("ik,ik->ik", einsum!("ij,jk->ik", ones, odd), ones);
    assert!(
        found.into_sparse().unwrap() == wanted
            && wanted.entries().any(|(_, value)| value.is_infinite())
    );
}

#[test]
fn a_plan_for_scalars_that_commute_keeps_the_order_of_others() {
    let spec = "i,i,j,j->ij";
    let einsum = Einsum::new(spec).unwrap().order(Order::Path(vec![vec![0, 1]; 3]));
    let case: Case = ("i,i->i", "*=5", &[Dense; 2]);
    let numbers = stored(&operands(case, f64::exact), case.2);
    let plan = einsum.plan(&[0, 1, 1, 0].map(|n| numbers[n].view())).unwrap();
    assert!(plan.to_string().contains("the same as"), "{plan}");
    let plain = operands(case, Block::exact);
    let blocks = stored(&plain, case.2);
    let wanted =
        einsum_in_steps(spec, &[0, 1, 1, 0].map(|n| plain[n].clone()), usize::MAX).unwrap();
    wanted.assert_equals(&plan.run(&[0, 1, 1, 0].map(|n| blocks[n].view())).unwrap(), spec);
}

#[test]
fn a_real_conjugate_in_blocks_is_not_the_tensor_itself() {
    let axis = ChargedAxis::new(Direction::Out, (0..3).map(|q| (Charge::u1(q), 40)));
    let a = charged(&[&axis, &axis.dual()]);
    let b = a.map(|value| value + 1.0).unwrap();
    let wanted = einsum!("ij,jk->ik", a, b).to_dense().unwrap() * 2.0;
    let (mut plain, mut mixed) =
        (DenseTensor::zeros([120; 2]).unwrap(), DenseTensor::zeros([120; 2]).unwrap());
    let ((), same) = ftt::trace(|| tensor!(plain[i, k] = a[i, j] * b[j, k] + a[i, j] * b[j, k]));
    let ((), dual) =
        ftt::trace(|| tensor!(mixed[i, k] = a[i, j] * b[j, k] + conj(a[i, j]) * conj(b[j, k])));
    assert!(plain == wanted && mixed == wanted);
    assert_eq!(
        [&same, &dual].map(|trace| lines_with(trace, "jk->") + lines_with(trace, "0 1,1 2->")),
        [1, 2]
    );
}

#[test]
fn a_range_with_a_hub_may_use_a_generous_limit() {
    // Row 0 alone meets the row that has a million entries.
    const N: usize = 1 << 20;
    let a = SparseTensor::from_entries([N; 2], (0..N).map(|n| ([n, n], 1.0))).unwrap();
    let b = SparseTensor::from_entries([N; 2], (0..N).flat_map(|n| [([0, n], 1.0), ([n, n], 1.0)]))
        .unwrap();
    let c = SparseTensor::from_entries([N, 3], [([5, 1], 1.0)]).unwrap();
    let chain =
        Einsum::new("ij,jk,kl->il").unwrap().order(Order::LeftToRight).memory_limit(1000 * MB);
    let (found, trace) = ftt::trace(|| chain.run(&[a.view(), b.view(), c.view()]).unwrap());
    assert!(found.nnz() == 2 && lines_with(&trace, "on ranges") == 1, "{trace}");
}

#[test]
fn an_mttkrp_with_two_short_axes_forms_no_product_of_their_factors() {
    let shape = [3000, 100, 3000, 150];
    let entries = (0..16_000).map(|n| ([n * 7 % 3000, n * n % 97, n * 11 % 2999, n % 149], 1.0));
    let tensor = ftt::SparseTensor::from_entries(shape, entries).unwrap();
    let [b, c, d] =
        [1, 2, 3].map(|axis| ftt::DenseTensor::<f64>::zeros([shape[axis], 16]).unwrap());
    let mttkrp = ftt::Einsum::new("abcd,br,cr,dr->ar").unwrap();
    let plan = mttkrp.plan(&[tensor.view(), b.view(), c.view(), d.view()]).unwrap();
    assert_eq!(plan.path().len(), 1, "{plan}");
}
