//! What a contraction sends follows what its ranks need.

use ftt::{DenseTensor, SparseTensor};
use ftt_mpi::{Cluster, DistributedDense, DistributedTensor, Einsum, Step, einsum};

/// A matrix with `column(row, n)` for the first few `n`, both distributed and whole.
fn matrix(
    cluster: &Cluster,
    [rows, each]: [usize; 2],
    column: impl Fn(usize, usize) -> usize,
) -> (DistributedTensor<f64>, SparseTensor<f64>) {
    let entries = (0..rows * each)
        .map(|n| ([n / each, column(n / each, n % each) % rows], (1 + n % 3) as f64));
    let own = entries.clone().skip(cluster.rank()).step_by(cluster.size());
    (
        DistributedTensor::from_entries(cluster, [rows; 2], own).unwrap(),
        SparseTensor::from_entries([rows; 2], entries).unwrap(),
    )
}

fn scattered(seed: usize) -> impl Fn(usize, usize) -> usize {
    move |row, n| (row * 64 + n + seed).wrapping_mul(0x9e37_79b9) >> 9
}

fn sent(steps: &[Step]) -> usize {
    steps.iter().map(|step| step.bytes).sum()
}

pub fn a_band_sends_only_its_borders(cluster: &Cluster) {
    let (band, whole) = matrix(cluster, [20_000, 3], |row, n| row + n);
    let square = einsum!("ij,jk->ik", band, band);
    assert!(sent(square.steps()) < 300 * cluster.size(), "{:?}", square.steps());
    assert_eq!(square.replicate().unwrap(), ftt::einsum!("ij,jk->ik", whole, whole));
    // The square lies as the band does.
    assert_eq!(sent(einsum!("ik,ik->ik", square, band).steps()), 0);
}

pub fn a_placement_serves_the_next_step(cluster: &Cluster) {
    let (a, whole) = matrix(cluster, [3000, 4], scattered(1));
    let by_columns = a.placed_by([1]).unwrap();
    assert!(by_columns.local().values().len() * cluster.size() < a.nnz() * 13 / 10);
    for (tensor, moves) in [(&a, cluster.size() > 1), (&by_columns, false)] {
        let sums = einsum!("ij,ij->j", tensor, tensor);
        assert_eq!(sent(sums.steps()) > 0, moves);
        assert_eq!(sums.replicate().unwrap(), ftt::einsum!("ij,ij->j", whole, whole));
    }
}

pub fn a_prepared_operand_moves_once(cluster: &Cluster) {
    let ((a, whole_a), (mut b, whole_b)) =
        (matrix(cluster, [3000, 9], scattered(1)), matrix(cluster, [3000, 4], scattered(7)));
    b.prepare();
    for spec in ["ij,jk->ik", "ij,ji->ij"] {
        let einsum = Einsum::new(spec).unwrap();
        let [first, second] = [(); 2].map(|()| einsum.run(&[(&a).into(), (&b).into()]).unwrap());
        assert_eq!(
            (sent(first.steps()) > 0, sent(second.steps())),
            (cluster.size() > 1, 0),
            "{spec} {:?}",
            second.steps()
        );
        let wanted = ftt::Einsum::new(spec)
            .unwrap()
            .run(&[ftt::Tensor::view(&whole_a), ftt::Tensor::view(&whole_b)]);
        assert_eq!(second.replicate().unwrap(), wanted.unwrap().into_sparse().unwrap());
    }
}

pub fn only_the_rows_that_are_met_are_fetched(cluster: &Cluster) {
    let (rows, width) = (20_000, 16);
    let value = |at: &[usize]| (at[0] % 7 + at[1]) as f64;
    let (mut x, whole_x) = (
        DistributedDense::from_fn(cluster, [rows, width], |at| value(at) / 2.0).unwrap(),
        DenseTensor::from_fn([rows, width], value).unwrap(),
    );
    x.local_as_mut_slice().iter_mut().for_each(|cell| *cell *= 2.0);
    assert_eq!(x.local(), &whole_x.slice(0, x.rows()).unwrap());
    // All entries lie in 50 columns.
    let (a, whole_a) = matrix(cluster, [rows, 2], |row, n| (row + n) % 50 * 400);
    let product = einsum!("ij,jr->ir", a, x);
    assert!(
        sent(product.steps()) <= 52 * (width + 1) * 8 * cluster.size(),
        "{:?}",
        product.steps()
    );
    let wanted = ftt::einsum!("ij,jr->ir", whole_a, whole_x);
    assert_eq!(einsum!("ij,jr->ir", a, x, output = dense).replicate().unwrap(), wanted);

    // The transpose meets every row, which takes more than the limit.
    let limited =
        Einsum::new("ij,ir->jr").unwrap().memory_limit(2 * rows * width * 8 / cluster.size());
    let product = limited.run_dense(&[(&a).into(), (&x).into()]).unwrap();
    assert_eq!(product.steps()[0].stages > 1, cluster.size() > 1);
    assert_eq!(product.replicate().unwrap(), ftt::einsum!("ij,ir->jr", whole_a, whole_x));

    let transposed = Einsum::new("ir->ri").unwrap().run_dense(&[(&x).into()]).unwrap();
    assert!(sent(transposed.steps()) < 2 * rows * width * 8);
    assert_eq!(transposed.replicate().unwrap(), ftt::einsum!("ir->ri", whole_x));

    let gram = einsum!("ir,is->rs", x, x, order = left_to_right, output = dense);
    assert!(sent(gram.steps()) < 2 * width * width * 8 * cluster.size());
    assert_eq!(gram.replicate().unwrap(), ftt::einsum!("ir,is->rs", whole_x, whole_x));
}

pub fn a_mask_spares_the_square(cluster: &Cluster) {
    // Its square has nine million entries.
    let (star, whole) = matrix(cluster, [3000, 3], |row, n| [0, row + 1, row + 2][n]);
    let (star, whole) = (einsum!("ij->ji", star), ftt::einsum!("ij->ji", whole));
    let back = einsum!("ij->ji", star);
    let triangles = Einsum::new("ij,jk,ik->").unwrap().memory_limit(4 << 20);
    let found = triangles.run(&[(&back).into(), (&star).into(), (&back).into()]).unwrap();
    assert!(found.steps().iter().all(|step| step.exchange.is_none()));
    let wanted: f64 = ftt::einsum!("ji,jk,ki->", whole, whole, whole);
    assert_eq!(found.replicate().unwrap().values(), [wanted]);
}

pub fn a_sparse_mask_acts_first_and_a_chain_moves_only_vectors(cluster: &Cluster) {
    let ((a, whole_a), (mask, whole_mask)) =
        (matrix(cluster, [2000, 30], scattered(1)), matrix(cluster, [2000, 2], scattered(9)));
    let masked = einsum!("ij,jk,ik->ik", a, a, mask);
    assert_eq!(masked.steps().len(), 1);
    assert_eq!(
        masked.replicate().unwrap(),
        ftt::einsum!("ij,jk,ik->ik", whole_a, whole_a, whole_mask)
    );

    let x = DenseTensor::from_fn([2000], |_| 1.0).unwrap();
    let chain = einsum!("ij,jk,kl,l->i", a, a, a, x);
    assert!(sent(chain.steps()) < 2 * 2000 * 32 * cluster.size(), "{:?}", chain.steps());
    assert_eq!(
        chain.replicate().unwrap(),
        ftt::einsum!("ij,jk,kl,l->i", whole_a, whole_a, whole_a, x, output = sparse)
    );
}
