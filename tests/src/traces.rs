use ftt::{DenseTensor, Einsum, SparseTensor, Tensor, Trace, einsum, trace};
use ftt_oracle::POOLS;

/// Each line's size, and its words with their indentation.
fn lines(trace: &Trace) -> Vec<(usize, String)> {
    let parts = |line: &str| (line[19..30].trim().parse().unwrap(), line[32..].to_owned());
    trace.to_string().lines().skip(1).map(parts).collect()
}

fn scattered(size: usize) -> SparseTensor<f64> {
    let entries = (0..3 * size).map(|n| ([n / 3, (n * n + n % 3) % size], 1.0));
    SparseTensor::from_entries([size, size], entries).unwrap()
}

#[test]
fn a_trace_names_the_step_its_kernel_and_its_sort() {
    let a = scattered(1000);
    let (gram, trace) = trace(|| einsum!("ij,kj->ik", a, a));
    assert_eq!(gram, einsum!("ij,kj->ik", a, a));
    let (one, both) = (a.nnz(), 2 * a.nnz());
    let wanted = [
        (both, "ij,kj->ik"),
        (both, "  step: sparse [1000, 1000] by sparse [1000, 1000] to sparse [1000, 1000]"),
        (both, "    row-by-row product"),
        (one, "      regroup sparse axes"),
        (one, "        counting sort by rows"),
        (one, "      match columns with rows"),
    ];
    assert_eq!(lines(&trace), wanted.map(|(size, what)| (size, what.to_owned())));
}

#[test]
fn a_trace_has_the_same_lines_on_any_threads() {
    let (a, x) = (scattered(50_000), DenseTensor::from_vec([50_000], vec![1.0; 50_000]).unwrap());
    let einsum = Einsum::new("ij,kj,k->i").unwrap();
    let [alone, several] = [0, 2].map(|pool| {
        POOLS[pool].install(|| trace(|| einsum.run(&[a.view(), a.view(), x.view()]).unwrap()).1)
    });
    assert_eq!(lines(&alone), lines(&several));
    assert_eq!(alone.to_string().matches("step: ").count(), 2);
    assert!(alone.to_string().contains("choose the order"));
    let threads =
        |trace: &Trace| trace.to_string().lines().nth(1).unwrap()[11..18].trim().to_owned();
    assert_eq!(threads(&alone), "1");
    assert_ne!(threads(&several), "1");
}

#[test]
fn a_trace_holds_only_its_own_calls_even_after_a_panic() {
    let a = DenseTensor::<f64>::identity(4).unwrap();
    let square = || drop(einsum!("ij,jk->ik", a, a));
    let (inner, outer) = trace(|| {
        let failed = std::panic::catch_unwind(|| {
            trace(|| {
                square();
                panic!("on purpose")
            })
        });
        assert!(failed.is_err());
        let inner = trace(square).1;
        drop(einsum!("ij,kj->ik", a, a));
        inner
    });
    square();
    for (trace, call) in [(inner, "ij,jk->ik"), (outer, "ij,kj->ik")] {
        let (lines, kernel) = (lines(&trace), "  small matrix product");
        assert_eq!(lines, [(32, call.to_owned()), (32, kernel.to_owned())]);
    }
    assert!(lines(&trace(|| ()).1).is_empty());
}

#[test]
fn a_large_product_is_sorted_whole_only_without_a_memory_limit() {
    let full = |shape: [usize; 2]| {
        DenseTensor::from_fn(shape, |at| (1 + at[0] + 2 * at[1]) as f64)
            .unwrap()
            .to_sparse()
            .unwrap()
    };
    let (a, b) = (full([2, 600]), full([2, 500]));
    let sorts_whole = |einsum: Einsum| {
        let (product, trace) = trace(|| einsum.run(&[a.view(), b.view()]).unwrap());
        assert_eq!((product.nnz(), product.get([1, 0, 7, 9])), (1_200_000, Some(16.0 * 19.0)));
        lines(&trace).iter().any(|(size, what)| *size == 1_200_000 && what.contains("regroup"))
    };
    let einsum = Einsum::new("ab,cd->acbd").unwrap();
    assert!(sorts_whole(einsum.clone()));
    assert!(!sorts_whole(einsum.memory_limit(1 << 30)));
}
