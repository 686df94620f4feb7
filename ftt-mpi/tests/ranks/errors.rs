//! Every rank gets the same error, and the cluster works on.

use std::cell::OnceCell;
use std::sync::Arc;

use ftt::{AnyTensor, DenseTensor, Order, Tensor, TensorView};
use ftt_mpi::mpi::attribute::CommAttribute;
use ftt_mpi::mpi::ffi;
use ftt_mpi::mpi::topology::{Color, InterCommunicator, SimpleCommunicator};
use ftt_mpi::mpi::traits::{AnyCommunicator, AsRaw, Communicator, CommunicatorCollectives};
use ftt_mpi::{
    Cluster, DistributedDense, DistributedTensor, Einsum, ErrorKind, Exchange, Result, einsum,
    try_einsum,
};
use ftt_oracle::allocations::capped_here;

use crate::words::{GARBLED, POISON, word};

/// Asserts the error's kind and part of its message, and that all ranks have that message.
#[track_caller]
pub fn assert_fails<R>(
    cluster: &Cluster,
    result: Result<R>,
    kind: ErrorKind,
    part: &str,
) -> Option<usize> {
    let error = result.err().expect("it should fail");
    let message = error.to_string();
    assert!(error.kind() == kind && message.contains(part), "{error:?}");
    let letters =
        message.bytes().enumerate().map(|(place, byte)| ([place, usize::from(byte)], 1.0));
    assert_eq!(
        DistributedTensor::from_entries(cluster, [9999, 256], letters).unwrap().nnz(),
        message.len()
    );
    error.rank()
}

fn ones(cluster: &Cluster, rows: usize, columns: usize) -> DistributedTensor<f64> {
    let cells = (cluster.rank()..rows * columns).step_by(cluster.size());
    DistributedTensor::from_entries(
        cluster,
        [rows, columns],
        cells.map(|n| ([n / columns, n % columns], 1.0)),
    )
    .unwrap()
}

pub fn one_ranks_bad_entry_or_panic_reaches_all(cluster: &Cluster) {
    let last = cluster.size() - 1;
    let outside = DistributedTensor::from_entries(cluster, [last], [([cluster.rank()], 1.0)]);
    assert_eq!(
        assert_fails(cluster, outside, ErrorKind::Index, "is out of range"),
        (last > 0).then_some(last)
    );

    let with = |special: &str| {
        let entries = (0..60).map(|n| ([n, n], word(if n == 41 { special } else { "w" })));
        DistributedTensor::from_entries(
            &cluster.clone().with_round_bytes(200),
            [60, 60],
            entries.filter(|_| cluster.rank() == 0),
        )
    };
    let poisoned = with(POISON).unwrap();
    assert_fails(
        cluster,
        try_einsum!("ij,jk->ik", poisoned, poisoned),
        ErrorKind::Panic,
        "panicked: a poisoned product",
    );
    if last > 0 {
        let garbled = with(GARBLED).and_then(|tensor| tensor.replicate());
        assert_fails(cluster, garbled, ErrorKind::Value, "does not read what `encode` writes");
    }

    let (column, wide) = (ones(cluster, 900, 1), ones(cluster, 1, 900));
    for (limit, part) in [(100_000, "limit"), (16, "limit")] {
        let limit = Einsum::new("ij,jk->ik").unwrap().memory_limit(limit);
        assert_fails(
            cluster,
            limit.run(&[(&column).into(), (&wide).into()]),
            ErrorKind::MemoryLimit,
            part,
        );
    }
    assert_eq!(einsum!("ij,jk->", column, wide), 810_000.0);
}

pub fn ranks_that_disagree_are_told(cluster: &Cluster) {
    let (a, is_odd_one) = (ones(cluster, 3, 3), cluster.rank() == 1);
    if cluster.size() == 1 {
        return;
    }
    let fails = |result: Result<DistributedTensor<f64>>, part| {
        assert_eq!(assert_fails(cluster, result, ErrorKind::Mismatch, part), Some(1));
    };
    fails(
        DistributedTensor::from_entries(cluster, [2 + usize::from(is_odd_one)], [([0], 1.0)]),
        "shape [3], on f64; but rank 0",
    );
    fails(
        if is_odd_one { try_einsum!("ij->ji", a) } else { try_einsum!("ij,jk->ik", a, a) },
        "ij->ji",
    );
    fails(
        if is_odd_one { a.replicate().map(|_| a.clone()) } else { try_einsum!("ij->i", a) },
        "`replicate`",
    );
    let x = DenseTensor::zeros([if is_odd_one { 1 } else { 3 }]).unwrap();
    fails(try_einsum!("ij,j->i", a, x), "replicated [1]");
    let y = DenseTensor::from_fn([3, 3], |_| 1.0).unwrap();
    fails(
        if is_odd_one { try_einsum!("ij->i", y) } else { try_einsum!("ij->i", a) },
        "replicated [3, 3]",
    );
    let mut prepared = a.clone();
    if is_odd_one {
        prepared.prepare();
    }
    fails(try_einsum!("ij->i", prepared), "prepared");
    // Only one of two equal tensors has kept a move.
    let mut unused = a.clone();
    unused.prepare();
    prepared.prepare();
    let square = Einsum::new("ij,kj->ik").unwrap().exchange(Exchange::SharedKey);
    assert_eq!(square.run(&[(&prepared).into(), (&prepared).into()]).unwrap().nnz(), 9);
    fails(try_einsum!("ij->i", if is_odd_one { &unused } else { &prepared }), "with moves");

    let vector = |values: [f64; 3]| DenseTensor::from_vec([3], values.to_vec()).unwrap();
    let own = vector([0.0, 1.0, 2.0]);
    for other in [[0.0, 2.0, 1.0], [0.0, 1.0, 2f64.next_up()], [1.0, 1.0, 2.0]].map(vector) {
        let x = if is_odd_one { &other } else { &own };
        let differs = "operand 2 is replicated, but its values differ";
        assert_fails(cluster, try_einsum!("ij,j->i", a, x), ErrorKind::Mismatch, differs);
        assert_fails(
            cluster,
            try_einsum!("ij,j->i", a, x.to_sparse().unwrap()),
            ErrorKind::Mismatch,
            differs,
        );
    }
    let in_any_storage: AnyTensor<f64> =
        if is_odd_one { own.to_sparse().unwrap().into() } else { own.into() };
    assert_eq!(einsum!("ij,j->", a, in_any_storage), 9.0);
}

/// It must be the last before MPI ends.
pub fn a_rank_astray_among_clusters_holds_up_nobody() {
    let world = SimpleCommunicator::world();
    let half = world.split_by_color(Color::with_value(world.rank() % 2)).unwrap();
    let (whole, half) = (Cluster::new(&world).unwrap(), Cluster::new(&half).unwrap());
    let (a, b) = (ones(&whole, 3, 3), ones(&half, 3, 3));
    let local = DenseTensor::from_fn([3, 3], |_| 1.0).unwrap();
    let refusal = |result: Result<f64>| result.unwrap_err().to_string();

    // If all ranks are, every cluster works on.
    for _ in 0..2 {
        assert!(refusal(try_einsum!("ij->", local)).contains("no operand is distributed"));
    }
    assert_eq!((einsum!("ij->", a), einsum!("ij->", b)), (9.0, 9.0));
    if whole.size() == 1 {
        return;
    }

    // One half's mistake is passed over by the other's next call.
    if world.rank() % 2 == 1 {
        assert!(refusal(try_einsum!("ij->", local)).contains("no operand is distributed"));
    }
    assert_eq!((einsum!("ij,ij->", a, a), einsum!("ij->", a), einsum!("ij->", b)), (9.0, 9.0, 9.0));

    // Rank 1 has last used the other cluster.
    match whole.rank() {
        1 => assert!(refusal(try_einsum!("ij->", local)).contains("no operand is distributed")),
        _ => assert!(refusal(try_einsum!("ij->", a)).contains("out of step")),
    }
    assert!(refusal(try_einsum!("ij,ij->", a, a)).contains("out of step"));
    assert_eq!(a.replicate().unwrap().nnz(), 9);
    assert_eq!(einsum!("ij,ij->", b, b), 9.0);

    // An answer that comes after the others have dropped their cluster must not reach their next one, however
    // many communicators wait to be freed. These do, since no other cluster has their order of ranks.
    let reversed = world.split_by_color_with_key(Color::with_value(0), -world.rank()).unwrap();
    drop([(); 70].map(|()| Cluster::new(&reversed).unwrap()));
    for late in 0..world.size().min(4) {
        let is_late = world.rank() == late;
        let others = world.split_by_color(Color::with_value(is_late.into())).unwrap();
        let left = Some(Cluster::new(&world).unwrap()).filter(|_| is_late);
        world.barrier();
        if is_late {
            assert!(refusal(try_einsum!("ij,ji->", local, local)).contains("no operand"));
        }
        drop(left);
        world.barrier();
        let next = ones(&Cluster::new(&others).unwrap(), 2, 2);
        for _ in 0..20 {
            assert_eq!(einsum!("ij,ji->", next, next), 4.0);
        }
    }

    // Rank 0 is ending MPI by the time that the others call.
    let fresh = ones(&Cluster::new(&world).unwrap(), 2, 2);
    assert_eq!(einsum!("ij->", fresh), 4.0);
    if whole.rank() == 0 {
        return assert!(refusal(try_einsum!("ij->", local)).contains("no operand is distributed"));
    }
    std::thread::sleep(std::time::Duration::from_millis(200));
    assert!(refusal(try_einsum!("ij->", fresh)).contains("out of step"));
}

/// Each duplicate of its communicator holds a clone.
#[derive(Clone)]
struct Counted(#[expect(dead_code)] Arc<()>);

impl CommAttribute for Counted {
    const CLONE_ON_DUP: bool = true;
}

/// It leaves no room for any other communicator to wait, so it comes last.
pub fn threads_that_end_leave_few_communicators() {
    thread_local!(static OWN: OnceCell<Cluster> = const { OnceCell::new() });
    let count = Arc::new(());
    for is_in_thread_local in [true, false].repeat(70) {
        let count = count.clone();
        let work = move || {
            let mut counted = SimpleCommunicator::self_comm().duplicate();
            counted.set_attr(Counted(count));
            let new = || Cluster::new(&counted).unwrap();
            if is_in_thread_local { OWN.with(|own| _ = own.get_or_init(new)) } else { drop(new()) }
        };
        std::thread::spawn(work).join().unwrap();
    }
    assert!((1..=64).contains(&(Arc::strong_count(&count) - 1)));
}

pub fn a_communicator_is_freed_once_all_ranks_have_dropped_it(cluster: &Cluster) {
    let (world, count) = (SimpleCommunicator::world(), Arc::new(()));
    let mut counted = world.duplicate();
    counted.set_attr(Counted(count.clone()));
    let duplicates_left = || {
        drop(Cluster::new(&world).unwrap());
        Arc::strong_count(&count) - 2
    };
    let [first, second, third] = [(); 3].map(|()| Cluster::new(&counted).unwrap());
    let held = (cluster.rank() == 0).then_some(second);
    drop((first, third));
    assert_eq!(duplicates_left(), 1);
    drop(held);
    assert_eq!(duplicates_left(), 0);

    drop([(); 70].map(|()| Cluster::new(&counted).unwrap()));
    assert!(Arc::strong_count(&count) - 2 <= 64);
    assert_eq!(duplicates_left(), 0);
}

pub fn calls_that_do_not_fit_are_refused(cluster: &Cluster) {
    let a = ones(cluster, 2, 3);
    let extents = "label `j` has extent 3 in operand 1 (`ij`), but 2 in operand 2 (`jk`)";
    assert_eq!(
        assert_fails(cluster, try_einsum!("ij,jk->ik", a, a), ErrorKind::Shape, extents),
        None
    );
    let broken = TensorView::from_slice([3], &[1.0]);
    assert_fails(cluster, try_einsum!("ij,j->i", a, broken), ErrorKind::Shape, "[3]");
    assert_fails(
        cluster,
        try_einsum!("i->", DenseTensor::<f64>::zeros([1]).unwrap()),
        ErrorKind::Notation,
        "no operand is distributed",
    );
    assert_fails(cluster, a.gather(cluster.size()), ErrorKind::Index, "there is no rank");
    assert_fails(cluster, a.placed_by([2]), ErrorKind::Index, "there is no axis 2");
    assert_fails(
        cluster,
        DistributedDense::from_fn(cluster, [], |_| 1.0),
        ErrorKind::Shape,
        "needs an axis",
    );
    let total = Einsum::new("ij->").unwrap().run_dense(&[(&a).into()]);
    assert_fails(cluster, total, ErrorKind::Shape, "needs an axis");

    let (gram, both) = (Einsum::new("ij,kj->ik").unwrap(), [(&a).into(), (&a).into()]);
    assert_fails(cluster, gram.run(&both[..1]), ErrorKind::Notation, "operand");
    assert_fails(
        cluster,
        gram.clone().order(Order::Path(vec![vec![0, 2]])).run(&both),
        ErrorKind::Notation,
        "place 2",
    );
    assert_fails(
        cluster,
        gram.exchange(Exchange::Grid { rows: 3, columns: 3 }).run(&both),
        ErrorKind::Shape,
        "3 by 3",
    );
    let elsewhere = ones(&Cluster::new(&SimpleCommunicator::world()).unwrap(), 2, 3);
    assert_fails(
        cluster,
        try_einsum!("ij,kj->ik", a, elsewhere),
        ErrorKind::Mismatch,
        "different clusters",
    );
}

pub fn an_inter_communicator_is_refused(cluster: &Cluster) {
    if cluster.size() < 2 {
        return;
    }
    let world = SimpleCommunicator::world();
    let parity = world.rank() % 2;
    let half = world.split_by_color(Color::with_value(parity)).unwrap();
    // SAFETY: all ranks make this call, and it gives each a new inter-communicator.
    let between = unsafe {
        let mut raw = ffi::RSMPI_COMM_NULL;
        ffi::MPI_Intercomm_create(half.as_raw(), 0, world.as_raw(), 1 - parity, 7, &raw mut raw);
        InterCommunicator::try_from_raw(raw).unwrap()
    };
    assert_fails(cluster, Cluster::new(&between), ErrorKind::Value, "intra-communicator");
}

pub fn a_round_that_finds_no_memory_fails_on_all(cluster: &Cluster) {
    let (cluster, last) = (&cluster.clone().with_round_bytes(1 << 28), cluster.size() - 1);
    if last == 0 {
        return;
    }
    // Each rank's part takes more than a megabyte on its way.
    let a = ones(cluster, 100 * cluster.size(), 1000);
    let gathered = capped_here((cluster.rank() == last).then_some(0), || a.gather(last));
    let rank =
        assert_fails(cluster, gathered, ErrorKind::TooLarge, "more bytes cannot be allocated");
    assert_eq!(rank, Some(last));
    assert_eq!(einsum!("ij->", a), 1e5 * cluster.size() as f64);
}
