//! Results against the oracle, and what the exchanges move.

use std::fmt::Debug;

use ftt::{DenseTensor, Order, SparseTensor, Tensor};
use ftt_mpi::{Cluster, DistributedTensor, Einsum, Exchange, MessageScalar, Operand, einsum};
use ftt_oracle::Fill::{self, *};
use ftt_oracle::{self as oracle, Case, Plain, Sample, operands};
use num_complex::{Complex, ComplexFloat};

use crate::spread;
use crate::words::word;

const PAIRS: [Case; 16] = [
    ("ij,jk->ik", "*=60", &[Even(500), Even(400)]),
    ("ij,kj->ki", "*=300", &[Skewed(700), Skewed(700)]),
    ("ji,jk->ik", "j=2000 *=3", &[Even(900), Even(900)]),
    ("bij,bjk->bik", "b=9 *=12", &[Skewed(400), Even(400)]),
    ("bi,bk->kbi", "b=2 *=50", &[Even(70), Even(20)]),
    ("ij,ij->ij", "*=30", &[Even(400), Even(400)]),
    ("ij,ji->", "*=30", &[Even(400), Even(400)]),
    ("i,j->ji", "*=40", &[Even(25), Even(25)]),
    ("abk,kcd->cadb", "*=7", &[Even(90), Even(90)]),
    ("piij,jkq->ik", "*=8", &[Even(900), Even(200)]),
    ("ij,j->ii", "*=40", &[Even(300), Even(30)]),
    (",ij->ji", "*=20", &[Even(5), Even(100)]),
    ("ij,jk->ik", "*=2^64", &[Few(200, 25), Few(200, 25)]),
    ("ij,jk->ik", "*=4", &[Even(2), Even(3)]),
    ("ij,jk->ik", "*=50", &[Even(0), Even(99)]),
    ("ij,jk->ik", "j=0 *=5", &[Even(0), Even(0)]),
];

pub fn exchanges(size: usize) -> Vec<Exchange> {
    let grids = (1..=size)
        .filter(|&rows| size.is_multiple_of(rows))
        .map(|rows| Exchange::Grid { rows, columns: size / rows });
    grids
        .chain([
            Exchange::ReplicateLeft,
            Exchange::ReplicateRight,
            Exchange::BatchKey,
            Exchange::SharedKey,
        ])
        .collect()
}

/// Dense and hollow operands are replicated, the hollow ones as sparse tensors.
fn run<T: MessageScalar>(
    cluster: &Cluster,
    einsum: &Einsum,
    plain: &[Plain<T>],
    fills: &[Fill],
) -> DistributedTensor<T> {
    let tensors = plain.iter().zip(fills).map(|(plain, fill)| match fill {
        Dense | Hollow(_) => Err(Box::new(plain.stored(matches!(fill, Dense)))),
        _ => Ok(spread(cluster, plain)),
    });
    let tensors: Vec<_> = tensors.collect();
    let operands = tensors
        .iter()
        .map(|tensor| tensor.as_ref().map_or_else(|plain| Operand::from(&**plain), Operand::from));
    einsum.run(&operands.collect::<Vec<_>>()).unwrap()
}

#[track_caller]
pub fn assert_equals<T: MessageScalar + PartialEq + Debug>(
    found: &DistributedTensor<T>,
    wanted: &Plain<T>,
    context: &str,
) {
    let whole = found.replicate().unwrap();
    assert_eq!(found.nnz(), whole.nnz(), "{context}: two ranks hold one cell");
    wanted.assert_equals(&whole.into(), context);
}

fn random(cluster: &Cluster, case: Case) -> Vec<DistributedTensor<f64>> {
    operands(case, f64::rounding).iter().map(|plain| spread(cluster, plain)).collect()
}

pub fn entries_of_all_ranks_are_summed(cluster: &Cluster) {
    let (rank, size) = (cluster.rank(), cluster.size());
    let cancelling = if rank == 0 { 1 - size as i64 } else { 1 };
    let entries = [([0, 0], 1), ([rank, 9], 5), ([0, 0], 2), ([8, 8], cancelling)];
    let tensor = DistributedTensor::from_entries(cluster, [10, 10], entries).unwrap();
    let wanted = (0..size).map(|rank| ([rank, 9], 5)).chain([([0, 0], 3 * size as i64)]);
    let wanted = SparseTensor::from_entries([10, 10], wanted).unwrap();
    assert_eq!((tensor.nnz(), tensor.shape()), (size + 1, &[10, 10][..]));
    assert_eq!(tensor.gather(size - 1).unwrap(), (rank == size - 1).then_some(wanted));

    // One rank gives everything, and it is all in one row.
    let row = (0..if rank == 0 { 7000 } else { 0 }).map(|column| ([3, column], 1i64));
    let row = DistributedTensor::from_entries(cluster, [5, 7000], row).unwrap();
    assert!(row.local().nnz().abs_diff(7000 / size) < 200, "{row:?}");
    assert_eq!(einsum!("ij->i", row).replicate().unwrap().get([3]), Some(7000));
}

pub fn each_exchange_gives_the_oracles_result(cluster: &Cluster) {
    for case @ (spec, _, fills) in PAIRS {
        let plain = operands(case, i64::exact);
        let (wanted, einsum) = (oracle::einsum(spec, &plain), Einsum::new(spec).unwrap());
        let forced =
            exchanges(cluster.size()).into_iter().map(|exchange| einsum.clone().exchange(exchange));
        for einsum in forced.chain([einsum.clone()]) {
            let (result, context) = (run(cluster, &einsum, &plain, fills), format!("{einsum:?}"));
            assert_equals(&result, &wanted, &context);
            // A later step relies on what this one says of its result's placement.
            let labels = &"wxyz"[..wanted.shape.len()];
            for kept in [labels.get(..1), labels.get(1..)].into_iter().flatten() {
                let spec = format!("{labels}->{kept}");
                let sums = Einsum::new(&spec).unwrap().run(&[(&result).into()]).unwrap();
                assert_equals(
                    &sums,
                    &oracle::einsum(&spec, std::slice::from_ref(&wanted)),
                    &context,
                );
            }
        }
    }
}

pub fn networks_and_replicated_operands(cluster: &Cluster) {
    let cases: [Case; 9] = [
        ("ijk,jr,kr->ir", "r=4 *=20", &[Skewed(600), Dense, Dense]),
        ("ijk,ir,kr->jr", "r=4 *=20", &[Even(600), Dense, Dense]),
        ("ij,jk->ik", "*=25", &[Hollow(60), Even(200)]),
        ("ij,jk,ik->", "*=40", &[Skewed(400), Skewed(400), Skewed(400)]),
        ("ji,jk,kl->il", "*=50", &[Even(100), Even(300), Even(100)]),
        ("ij,jk,kl,l->i", "*=30", &[Even(100), Dense, Even(200), Dense]),
        ("ab,bij,ir,jr->ar", "r=6 *=15", &[Even(40), Even(700), Dense, Dense]),
        ("ij,jk,kl,lm,mn->ni", "*=12", &[Dense, Dense, Even(30), Even(30), Hollow(30)]),
        ("iij->ji", "*=12", &[Even(900)]),
    ];
    for case @ (spec, _, fills) in cases {
        let plain = operands(case, i64::exact);
        let from_the_right = (1..fills.len()).rev().map(|n| vec![n - 1, n]).collect();
        for order in [Order::Automatic, Order::LeftToRight, Order::Path(from_the_right)] {
            let einsum = Einsum::new(spec).unwrap().order(order);
            assert_equals(
                &run(cluster, &einsum, &plain, fills),
                &oracle::einsum(spec, &plain),
                &format!("{einsum:?}"),
            );
        }
    }
}

pub fn floats_agree_within_rounding(cluster: &Cluster) {
    fn check<T: Sample + MessageScalar + ComplexFloat<Real = f64>>(cluster: &Cluster) {
        for case @ (spec, _, fills) in PAIRS {
            let plain = operands(case, T::rounding);
            let found =
                run(cluster, &Einsum::new(spec).unwrap(), &plain, fills).replicate().unwrap();
            let (a, b) = (plain[0].to_sparse(), plain[1].to_sparse());
            let wanted = ftt::Einsum::new(spec).unwrap().run(&[a.view(), b.view()]).unwrap();
            assert_eq!((found.shape(), found.nnz()), (wanted.shape(), wanted.nnz()), "{spec}");
            for ((at, found), (wanted_at, wanted)) in found.entries().zip(wanted.entries()) {
                assert!(at == wanted_at && (found - wanted).abs() < 1e-11, "{spec}");
            }
        }
    }
    check::<f64>(cluster);
    check::<Complex<f64>>(cluster);
}

pub fn factors_keep_their_order_in_tiny_rounds(cluster: &Cluster) {
    // Shorter than most entries.
    let cluster = &cluster.clone().with_round_bytes(12 * cluster.size());
    let cases: [Case; 2] = [
        ("ij,jk->ki", "*=12", &[Skewed(40), Even(40)]),
        ("ij,jk,kl->il", "*=6", &[Even(12), Dense, Even(12)]),
    ];
    for case @ (spec, _, fills) in cases {
        let named = operands(case, i64::exact).into_iter().zip('a'..).map(|(plain, name)| Plain {
            shape: plain.shape,
            entries: plain
                .entries
                .into_keys()
                .enumerate()
                .map(|(n, at)| (at, word(format!("{name}{n}"))))
                .collect(),
        });
        let plain: Vec<_> = named.collect();
        for exchange in exchanges(cluster.size()) {
            let einsum = Einsum::new(spec).unwrap().order(Order::LeftToRight).exchange(exchange);
            assert_equals(
                &run(cluster, &einsum, &plain, fills),
                &oracle::einsum(spec, &plain),
                &format!("{einsum:?}"),
            );
        }
    }
}

pub fn the_macro_follows_numpy(cluster: &Cluster) {
    let tensor = |shape: &[usize]| {
        let whole =
            SparseTensor::from_fn(shape, |at| (at.iter().fold(1, |sum, n| 3 * sum + n) % 4) as f64)
                .unwrap();
        let own = whole.entries().skip(cluster.rank()).step_by(cluster.size());
        (DistributedTensor::from_entries(cluster, shape, own).unwrap(), whole.clone())
    };
    let ((a, whole_a), (b, whole_b)) = (tensor(&[2, 1, 4, 5]), tensor(&[3, 5, 1]));
    macro_rules! check {
        ($($spec:literal)*) => {$(
            assert_eq!(einsum!($spec, a, &&b,).replicate().unwrap(), ftt::einsum!($spec, whole_a, whole_b), $spec);
        )*};
    }
    check!("...ij,...jk->...ik" "aBij,Bjk" "abij,bji->bi" "μ...j,xjy->...μ");

    let x = DenseTensor::from_fn([3], |at| at[0] as f64).unwrap();
    let wanted: f64 = ftt::einsum!("abij,cjd,c->", whole_a, whole_b, x);
    assert_eq!(einsum!("abij,cjd,c->", a, b, x), wanted);
    assert_eq!(einsum!("abij,cjd,c->", a, b, &x, order = left_to_right), wanted);
    assert_eq!(
        einsum!("abij,cjd,c->", a, einsum!("cjd->cjd", b), x.view(), order = [(1, 2), (0, 1)]),
        wanted
    );
}

pub fn the_cheapest_exchange_is_chosen(cluster: &Cluster) {
    let size = cluster.size();
    let cases: [(Case, _); 4] = [
        (("ij,jk->ik", "*=3000", &[Even(30_000), Even(300)]), Exchange::ReplicateRight),
        (("ij,kj->ik", "*=3000", &[Even(300), Even(30_000)]), Exchange::ReplicateLeft),
        (("ij,kj->ik", "j=9000 *=4", &[Even(15_000), Even(15_000)]), Exchange::SharedKey),
        (("ibj,kbj->bik", "b=900 *=6", &[Even(12_000), Even(12_000)]), Exchange::BatchKey),
    ];
    // Between two ranks, no cut by keys moves less than a copy of one operand.
    for (case, wanted) in cases.into_iter().take([0, 0, 2].get(size).copied().unwrap_or(4)) {
        let (tensors, einsum) = (random(cluster, case), Einsum::new(case.0).unwrap());
        let step = |einsum: Einsum| {
            einsum.run(&[(&tensors[0]).into(), (&tensors[1]).into()]).unwrap().steps()[0].clone()
        };
        let chosen = step(einsum.clone());
        assert_eq!(chosen.exchange, Some(wanted));
        for exchange in exchanges(size) {
            let forced = step(einsum.clone().exchange(exchange));
            assert!(chosen.bytes <= forced.bytes || forced.balance > 2.0, "{chosen:?} {forced:?}");
            // The entries of overlapping products, and slices that are asked for twice, are estimated from above.
            let ratio = forced.predicted_bytes.unwrap().max(1.0) / forced.bytes.max(1) as f64;
            assert!((0.6..2.5).contains(&ratio), "{}: {forced:?}", case.0);
        }
    }
    // Where both lie by a shared label already, only the borders are sent.
    let bordering: [Case; 2] = [
        ("ji,jk->ik", "j=9000 *=4", &[Even(15_000), Even(15_000)]),
        ("bij,bjk->bik", "b=900 *=6", &[Even(12_000), Even(12_000)]),
    ];
    for case in bordering {
        let tensors = random(cluster, case);
        let product =
            Einsum::new(case.0).unwrap().run(&[(&tensors[0]).into(), (&tensors[1]).into()]);
        let step = product.unwrap().steps()[0].clone();
        assert!(step.bytes <= 2000 * (size - 1), "{step:?}");
    }
    let x = &random(cluster, ("ijk->", "*=2000", &[Even(9000)]))[0];
    let factor = DenseTensor::from_fn([2000, 2], |_| 1.0).unwrap();
    assert_eq!(einsum!("ijk,jr,kr->ir", x, factor, factor).steps()[0].bytes, 0);
}

pub fn hubs_overload_no_rank(cluster: &Cluster) {
    let leaves = 400;
    let edges = (1..leaves).flat_map(|leaf| [[0, leaf], [leaf, 0], [leaf, leaf * leaf % leaves]]);
    let plain =
        Plain { shape: vec![leaves; 2], entries: edges.map(|at| (at.to_vec(), 1i64)).collect() };
    let (star, whole) = (spread(cluster, &plain), plain.to_sparse());
    let einsum = Einsum::new("ij,jk->ik").unwrap();
    // Nearly all products have the hub as their shared key.
    for einsum in [einsum.clone(), einsum.exchange(Exchange::SharedKey)] {
        let square = einsum.run(&[(&star).into(), (&star).into()]).unwrap();
        assert!(square.steps()[0].balance < 1.4, "{:?}", square.steps());
        assert!(square.local().nnz() * cluster.size() < square.nnz() * 14 / 10, "{square:?}");
        assert!(
            square
                .gather(0)
                .unwrap()
                .is_none_or(|found| found == ftt::einsum!("ij,jk->ik", whole, whole))
        );
    }
}

pub fn a_memory_limit_adds_stages(cluster: &Cluster) {
    let case: Case = ("ij,kj->ik", "j=20000 *=12", &[Even(20_000), Even(20_000)]);
    let plain = operands(case, i64::exact);
    let grid = Exchange::Grid { rows: 1, columns: cluster.size() };
    let einsum = Einsum::new(case.0).unwrap().exchange(grid);
    let [free, limited] = [einsum.clone(), einsum.memory_limit(500_000)]
        .map(|einsum| run(cluster, &einsum, &plain, case.2));
    assert_equals(&limited, &oracle::einsum(case.0, &plain), "in stages");
    assert!(cluster.size() == 1 || limited.steps()[0].stages > free.steps()[0].stages);
    // A row's key is sent in each stage.
    assert!(limited.steps()[0].bytes <= free.steps()[0].bytes * 101 / 100);
}
