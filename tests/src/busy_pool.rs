//! No call needs a free helper: each finishes while every thread of the pool is busy elsewhere.

use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;

use ftt::io::{self, Format};
use ftt::{DenseTensor, Einsum, SparseTensor, Tensor, einsum};

fn all_kinds_of_call() {
    for [rows, depth, columns] in [[90, 90, 90], [400, 400, 400], [700, 300, 40], [9, 9000, 9]] {
        let ones = |shape| DenseTensor::from_fn(shape, |_| 1.0).unwrap();
        let product = einsum!("ij,jk->ik", ones([rows, depth]), ones([depth, columns]));
        assert!(product.as_slice().iter().all(|&sum| sum == depth as f64));
    }
    let shift = (0..200_000).map(|n| ([n, (n + 1) % 200_000], 1.0));
    let shift = SparseTensor::from_entries([200_000; 2], shift).unwrap();
    let squares = Einsum::new("ji,jk,ik->").unwrap().run(&[
        shift.view(),
        shift.view(),
        SparseTensor::identity(200_000).unwrap().view(),
    ]);
    assert_eq!(squares.unwrap().get([]), Some(200_000.0));
    for format in [Format::MatrixMarket, Format::Tns, Format::Npz] {
        let mut bytes = Vec::new();
        io::write_to(&mut bytes, format, &shift).unwrap();
        assert!(io::read_from::<f64>(&bytes[..]).unwrap() == shift.clone().into());
    }
}

#[test]
fn calls_finish_while_the_pool_is_busy() {
    const THREADS: usize = 4;
    rayon::ThreadPoolBuilder::new().num_threads(THREADS).build_global().unwrap();
    let all_busy = Arc::new(Barrier::new(THREADS + 1));
    for _ in 0..THREADS {
        let all_busy = Arc::clone(&all_busy);
        rayon::spawn(move || {
            all_busy.wait();
            loop {
                std::thread::park();
            }
        });
    }
    all_busy.wait();
    let (finished, has_finished) = mpsc::channel();
    std::thread::spawn(move || {
        all_kinds_of_call();
        finished.send(()).unwrap();
    });
    has_finished.recv_timeout(Duration::from_secs(120)).expect("the calls finish");
}
