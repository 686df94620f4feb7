//! All gradients of a network, against the call that gives its result.

use ftt::{AnyTensor, Einsum, Result, Tensor};

use crate::Rows;

/// A shape, and its entries; none for a dense tensor.
type Size<'a> = (&'a [usize], usize);

fn compare(
    rows: &mut Rows,
    name: &str,
    network: &Einsum,
    tensors: &[AnyTensor<f64>],
) -> Result<()> {
    let operands: &Vec<_> = &tensors.iter().map(Tensor::view).collect();
    let cotangent = network.run(operands)?;
    rows.compare(
        name,
        || network.gradients(operands, &cotangent, 0..operands.len()).expect("it has run"),
        || network.run(operands),
    );
    Ok(())
}

pub fn rows(rows: &mut Rows) -> Result<()> {
    const NODES: usize = 20_000;
    let cases: [(&str, &[Size<'_>]); 7] = [
        ("ij,jk,kl->il", &[(&[400; 2], 0), (&[400; 2], 0), (&[400; 2], 0)]),
        ("ij,j->i", &[(&[NODES; 2], 20 * NODES), (&[NODES], 0)]),
        ("ij,jk,kl->il", &[(&[NODES; 2], 10 * NODES), (&[NODES, 64], 0), (&[64, 32], 0)]),
        ("ij,jk->ik", &[(&[NODES; 2], 8 * NODES), (&[NODES; 2], 8 * NODES)]),
        ("ij,jk,ik->", &[(&[2000; 2], 100_000), (&[2000; 2], 100_000), (&[2000; 2], 100_000)]),
        ("ijk,jr,kr->ir", &[(&[NODES, 200, NODES], 300_000), (&[200, 32], 0), (&[NODES, 32], 0)]),
        ("ij,ir,jr->ij", &[(&[NODES; 2], 10 * NODES), (&[NODES, 32], 0), (&[NODES, 32], 0)]),
    ];
    for (spec, sizes) in cases {
        let tensor = |&(shape, count): &Size<'_>| {
            if count == 0 { rows.dense(shape).into() } else { rows.sparse(shape, count).into() }
        };
        let tensors: Vec<_> = sizes.iter().map(tensor).collect();
        let storages: Vec<_> =
            sizes.iter().map(|size| if size.1 == 0 { "dense" } else { "sparse" }).collect();
        let output = if spec.ends_with("->ij") {
            Einsum::new(spec)?.output(ftt::storage::Sparse)
        } else {
            Einsum::new(spec)?
        };
        compare(rows, &format!("`{spec}`, {}", storages.join(", ")), &output, &tensors)?;
    }

    // Two rings of a hundred, joined site by site.
    let ring =
        |side: usize| (0..100).map(move |n| [100 * side + n, 200 + n, 100 * side + (n + 1) % 100]);
    let ladder = Einsum::from_labels(ring(0).chain(ring(1)), [])?;
    for bond in [2, 12] {
        let tensors: Vec<_> =
            (0..200).map(|_| (rows.dense(&[bond, 2, bond]) / bond as f64).into()).collect();
        compare(rows, &format!("a ladder of 200 dense tensors, bond {bond}"), &ladder, &tensors)?;
    }
    let tensors: Vec<_> =
        (0..200).map(|_| rows.sparse(&[300; 2], 600).into()).collect::<Vec<AnyTensor<f64>>>();
    let ends = [(); 2].map(|()| rows.dense(&[300]).into());
    let chain =
        Einsum::from_labels((0..200).map(|n| vec![n, n + 1]).chain([vec![0], vec![200]]), [])?;
    compare(
        rows,
        "a chain of 200 sparse matrices between vectors",
        &chain,
        &[&tensors[..], &ends].concat(),
    )
}
