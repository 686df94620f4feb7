//! Bad input gives an error that names the cause, and changes nothing.

use ftt::{
    DenseTensor, Einsum, ErrorKind, Shape, SparseTensor, Tensor, TensorView, einsum, storage,
    try_einsum,
};

use crate::support::{dense, message, sparse};

#[test]
fn extents_and_ranks() {
    let (a, b) = (SparseTensor::<f64>::zeros([2, 3]), SparseTensor::zeros([1, 3]));
    for (found, wanted) in [
        (
            message(try_einsum!("ij,ij,ki->", b, a, a)),
            "label `i` has extent 2 in operand 2 (`ij`), but 3 in operand 3 (`ki`)",
        ),
        (
            message(try_einsum!("ijk->i", a)),
            "operand 1 (`ijk`) has 3 labels, but its shape [2, 3] has rank 2",
        ),
        (
            message(try_einsum!("i->i", a)),
            "operand 1 (`i`) has 1 label, but its shape [2, 3] has rank 2",
        ),
        (
            message(try_einsum!("ii->i", b)),
            "label `i` has extents 1 and 3 within operand 1 (`ii`); a diagonal needs equal ones",
        ),
        (
            message(try_einsum!("i...->i", a)),
            "operand 1 (`i...`) has 1 axis under `...`, but the output has no `...` to keep them",
        ),
        (
            message(try_einsum!("...i,j...", a, a)),
            "an axis under `...` has extent 2 in operand 1 (`...i`), but 3 in operand 2 (`j...`)",
        ),
    ] {
        assert_eq!(found, wanted);
    }
}

#[test]
fn run_time_expressions() {
    let a = dense([1], &[1.0]);
    assert_eq!(Einsum::new("i,j->k").unwrap_err().kind(), ErrorKind::Notation);
    assert_eq!(
        message(Einsum::new("i,j").unwrap().run(&[a.view()])),
        "the expression describes 2 operands, but 1 is given"
    );
    assert_eq!(message(Einsum::from_labels([[4]], [5])), "output label `5` is in no input");
    assert_eq!(
        message(Einsum::from_labels([[0; 0]; 0], [])),
        "an expression needs at least one operand"
    );
}

#[test]
fn results_too_large() {
    let long = SparseTensor::from_entries([1 << 28], [([5], 1.0)]).unwrap();
    for error in [
        try_einsum!("i,j->ij", long, long, output = dense).unwrap_err(),
        try_einsum!("i,j,k->ijk", long, long, long, output = dense).unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::TooLarge);
        assert!(
            error.to_string().contains("268435456, 268435456")
                && error.to_string().ends_with("`output = sparse`"),
            "{error}"
        );
    }
    let full = SparseTensor::from_fn([5_000_000], |_| 1.0).unwrap();
    assert_eq!(try_einsum!("i,j->ij", full, full).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(
        SparseTensor::<f64>::zeros([1 << 40; 2]).to_dense().unwrap_err().kind(),
        ErrorKind::TooLarge
    );
    assert_eq!(SparseTensor::<f64>::identity(1 << 50).unwrap_err().kind(), ErrorKind::TooLarge);
    assert_eq!(DenseTensor::<f64>::identity(usize::MAX).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_destination_of_the_wrong_shape_is_untouched() {
    let a = dense([2], &[1.0, 2.0]);
    let (mut d, mut s, mut scalar) = (dense([3], &[7.0; 3]), sparse([2, 1], &[7.0; 2]), 7.0);
    assert_eq!(
        message(try_einsum!("i->i", a, write_to = &mut d)),
        "the result (`i`) has shape [2], but the destination has shape [3]"
    );
    assert!(try_einsum!("i->i", a, write_to = &mut s).is_err());
    assert!(try_einsum!("i->i", a, write_to = &mut scalar).is_err());
    assert_eq!((d, s, scalar), (dense([3], &[7.0; 3]), sparse([2, 1], &[7.0; 2]), 7.0));
}

#[test]
fn construction() {
    let csr = |offsets: &[i32], indices: &[i32]| {
        message(SparseTensor::from_csr([2, 3], offsets, indices, &[1.0, 2.0]))
    };
    for (found, wanted) in [
        (
            message(SparseTensor::from_entries([2, 3], [([0, 0], 1.0), ([1, 3], 0.0)])),
            "entry 1 at [1, 3] is out of range: axis 1 has extent 3, and the coordinate is 3",
        ),
        (
            message(SparseTensor::from_entries([2, 3], [([0], 1.0)])),
            "entry 0 has 1 coordinate, [0], but the shape [2, 3] has rank 2",
        ),
        (
            message(SparseTensor::from_coo([2, 3], &[[0]], &[1.0])),
            "the shape [2, 3] has rank 2, but 1 column of coordinates is given",
        ),
        (
            message(SparseTensor::from_coo([2], &[[0, 1]], &[1.0])),
            "axis 0 has 2 coordinates, but there are 1 values",
        ),
        (
            message(DenseTensor::from_vec([2, 3], vec![1.0])),
            "the shape [2, 3] has 6 cells, but 1 value is given",
        ),
        (csr(&[0, 2], &[0, 1]), "there are 2 offsets for 2 rows; there must be one more than rows"),
        (csr(&[0, 1, 2], &[0]), "there are 1 indices, but 2 values"),
        (
            csr(&[0, 3, 2], &[0, 1]),
            "offset 1 is 3, but the offsets must ascend from 0 to 2, the number of values",
        ),
        (
            csr(&[1, 1, 2], &[0, 1]),
            "offset 0 is 1, but the offsets must ascend from 0 to 2, the number of values",
        ),
        (
            csr(&[0, 1, 1], &[0, 1]),
            "offset 2 is 1, but the offsets must ascend from 0 to 2, the number of values",
        ),
        (csr(&[0, 1, 2], &[0, -1]), "entry 1 is in column -1, but there are 3 columns"),
        (
            message(SparseTensor::from_csc([2, 1], &[0, 1], &[2], &[1.0])),
            "entry 0 is in row 2, but there are 2 rows",
        ),
        (
            message(sparse([2, 1], &[1.0; 2]).reshape([3])),
            "cannot reshape [2, 1] to [3]: they differ in their number of cells",
        ),
        (
            message(dense([2, 1], &[1.0; 2]).permute([1, 1])),
            "the axes [1, 1] are not a permutation of the 2 axes, which count from 0",
        ),
    ] {
        assert_eq!(found, wanted);
    }
}

#[test]
fn a_failed_view_is_reported_by_the_call_that_uses_it() {
    let view = TensorView::from_strided([3], [-1], 1, &[1.0; 3]);
    let cause =
        "the shape [3] with strides [-1] and origin 1 reaches elements -1 to 1, but the data has 3";
    assert_eq!(
        message(try_einsum!(",i->i", dense([], &[1.0]), view)),
        format!("operand 2: {cause}")
    );
    assert_eq!(message(view.to_dense()), cause);
    assert!(TensorView::from_entries([1], [([1], 1.0)]).to_sparse().is_err());
}

#[test]
fn a_tensor_that_lies_about_its_shape_is_refused() {
    struct Liar(DenseTensor<f64>);
    impl Tensor for Liar {
        type Scalar = f64;
        type Storage = storage::Dense;

        fn shape(&self) -> impl Shape {
            vec![1000]
        }

        fn view(&self) -> TensorView<'_, f64> {
            self.0.view()
        }
    }
    let found = message(try_einsum!("i->", Liar(dense([1], &[1.0]))));
    assert_eq!(found, "operand 1: its `shape()` is [1000], but its `view()` has shape [1]");
}

#[test]
fn einsum_panics_with_the_message_at_the_callers_line() {
    const CHILD: &str = "FTT_TEST_PANICKING_CHILD";
    let line = line!() + 2;
    if std::env::var_os(CHILD).is_some() {
        einsum!("ij->", dense([1], &[1.0]));
    }
    // In a process of its own, since the place is seen only by the global panic hook.
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let output =
        child.args(["einsum_panics_with", "--nocapture"]).env(CHILD, "1").output().unwrap();
    let report = String::from_utf8_lossy(&output.stderr);
    assert!(
        report.contains(&format!("errors.rs:{line}:9:\noperand 1 (`ij`) has 2 labels")),
        "{report}"
    );
}

#[test]
fn errors_cross_threads() {
    let boxed: Box<dyn std::error::Error + Send + Sync> = Einsum::new("?").unwrap_err().into();
    assert!(boxed.to_string().starts_with("`?` cannot be a label"));
}
