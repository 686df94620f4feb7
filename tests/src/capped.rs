//! Under a cap on memory, a call gives an error or its right result. An abort would end these tests.

use ftt::blocks::BlockLayout;
use ftt::io::{self, Format};
use ftt::{
    AnyTensor, BlockSparseTensor, DenseTensor, Einsum, ErrorKind, SparseTensor, Tensor, try_einsum,
};

use ftt_oracle::allocations::{capped, measured};

fn scattered<const N: usize>(shape: [usize; N], count: usize) -> SparseTensor<f64> {
    let entries = (0..count).map(|n| {
        let mut axis = 0;
        let coords = shape.map(|extent| {
            axis += 1;
            let mixed = (n * N + axis).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 20) % extent
        });
        (coords, (1 + n % 3) as f64)
    });
    SparseTensor::from_entries(shape, entries).unwrap()
}

/// Fails `call` at several of its allocations.
#[track_caller]
fn sweep(name: &str, call: impl Fn() -> ftt::Result<AnyTensor<f64>> + Sync) {
    const STEPS: usize = 4;
    let (wanted, usage) = measured(1, || call().unwrap());
    for step in 0..STEPS {
        let (outcome, _) = capped(1 + step % 2, Some(usage.peak * step / STEPS), &call);
        match outcome {
            Ok(found) => assert!(step > 0 && found == wanted, "{name}"),
            Err(error) => assert_eq!(error.kind(), ErrorKind::TooLarge, "{name}: {error}"),
        }
    }
}

#[test]
fn contractions_fail_at_any_large_allocation() {
    let (matrix, cube) = (scattered([200_000; 2], 300_000), scattered([300; 3], 300_000));
    let (wide, panel) = (
        scattered([1 << 40; 3], 150_000),
        DenseTensor::from_fn([300, 9], |at| at[0] as f64).unwrap(),
    );
    let calls = [
        ("ij,jk->ik", vec![matrix.view(); 2]),
        ("ji,kj->ki", vec![matrix.view(); 2]),
        ("ij,jk,ik->i", vec![matrix.view(); 3]),
        ("abc,cbd->dba", vec![cube.view(); 2]),
        ("abc,bd->adc", vec![cube.view(), panel.view()]),
        ("abc,dbc->ad", vec![wide.view(); 2]),
    ];
    for (spec, operands) in calls {
        sweep(spec, || Einsum::new(spec)?.run(&operands));
    }
    sweep("a sum", || {
        ftt::try_tensor!(let sum[i, j] = matrix[i, j] - matrix[j, i]);
        sum.map(Into::into)
    });
    sweep("entries", || SparseTensor::from_entries(cube.shape(), cube.entries()).map(Into::into));
}

#[test]
fn files_fail_at_any_large_allocation() {
    let matrix = scattered([9000; 2], 200_000);
    let cells = DenseTensor::from_fn([500, 500], |at| at[0] as f64).unwrap();
    for (format, tensor) in [
        (Format::MatrixMarket, matrix.view()),
        (Format::MatrixMarket, cells.view()),
        (Format::Tns, matrix.view()),
        (Format::Npz, matrix.view()),
        (Format::Npy, cells.view()),
    ] {
        let mut bytes = Vec::new();
        io::write_to(&mut bytes, format, &tensor).unwrap();
        sweep(&format.to_string(), || io::read_from(&bytes[..]));
    }
}

#[test]
fn what_is_far_too_large_is_refused_before_the_cap_is_reached() {
    let (x, string) = (scattered([1 << 30], 300_000), "i,".repeat(1 << 22));
    let (errors, usage) = capped(2, Some(64 << 20), || {
        [
            try_einsum!("i,j->ij", x, x).err(),
            try_einsum!("i,j->ij", x, x, output = dense).err(),
            SparseTensor::<f64>::identity(1 << 40).err(),
            Einsum::new(&string).err(),
        ]
    });
    assert_eq!(errors.map(|error| error.map(|error| error.kind())), [Some(ErrorKind::TooLarge); 4]);
    assert!(usage.peak < 32 << 20, "{usage:?}");
}

#[test]
fn a_call_reports_that_a_multiple_finds_no_memory() {
    let x = BlockSparseTensor::from_fn(BlockLayout::new([[500; 2]]).unwrap(), |_| 1f64).unwrap();
    let x = try_einsum!("i,j->ij", x, x).unwrap();
    let multiple = 2.0 * &x;
    let (failures, _) = capped(1, Some(1 << 20), || {
        let mut sum = 3.0 * &x;
        [
            try_einsum!("ij->", multiple).err(),
            multiple.to_dense().err(),
            multiple.map(|value| *value).err(),
            multiple.inner(&x).err(),
            multiple.divide(&x).err(),
            multiple.fuse_axes(0..2).err(),
            ftt::try_tensor!(sum[i, j] += x[i, j]).err(),
        ]
    });
    assert_eq!(
        failures.map(|error| error.map(|error| error.kind())),
        [Some(ErrorKind::TooLarge); 7]
    );
    assert_eq!(try_einsum!("ij->", multiple, memory_limit = 1 << 20).unwrap(), 2e6);
}

#[test]
fn threads_that_read_a_multiple_compute_it_once() {
    let x = BlockSparseTensor::from_fn(BlockLayout::new([[1 << 20]]).unwrap(), |_| 1f64).unwrap();
    let multiple = 2.0 * &x;
    let (values, usage) = measured(4, || rayon::broadcast(|_| multiple.get([77])));
    assert_eq!(values, [Some(2.0); 4]);
    assert!(usage.peak < 9 << 20, "{usage:?}");
}
