//! Files that other programs wrote: their own test files, and what NumPy and SciPy write today.

use std::path::{Path, PathBuf};
use std::process::Command;

use ftt::io::{self, Header, Reader, ScalarKind};
use ftt::{AnyTensor, ErrorKind, Tensor};
use num_complex::Complex;

use crate::data::data;

type Any = AnyTensor<Complex<f64>>;

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

fn name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn python(arguments: &[&Path]) {
    let interpreter = std::env::var_os("FTT_TEST_PYTHON")
        .expect("FTT_TEST_PYTHON names a Python with SciPy and sparse");
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("python/interchange.py");
    assert!(Command::new(interpreter).arg(script).args(arguments).status().unwrap().success());
}

/// `folder` has the true values of the file `name` as a plain array.
fn assert_right(found: Any, folder: &Path, name: &str) {
    let wanted: Any = io::read(folder.join(format!("{name}.npy"))).unwrap();
    assert_eq!(found.into_dense().unwrap(), wanted.into_dense().unwrap(), "{name}");
}

#[test]
#[ignore = "needs FTT_TEST_DATA and FTT_TEST_PYTHON"]
fn other_libraries_valid_files_read_to_the_right_values() {
    let (valid, truth) = (data("formats/valid"), tempfile::tempdir().unwrap());
    python(&["solve".as_ref(), truth.path(), &valid]);
    assert!(files_in(&valid).len() > 100);
    for path in files_in(&valid) {
        match (name(&path), io::read(&path)) {
            (name, Err(error)) if name.contains("_long") => {
                assert!(error.to_string().contains("`1E310"), "{error}")
            }
            ("fmm_py_matrix_coordinate_real_skew-symmetric.mtx", found) => {
                assert!(found.unwrap_err().to_string().contains("only zeros on its diagonal"))
            }
            (name @ "comet_test_rank3.tns", Err(error)) => {
                assert!(error.to_string().contains("Header::ShapeAndCount"), "{error}");
                assert_right(
                    Reader::new().header(Header::ShapeAndCount).read(&path).unwrap(),
                    truth.path(),
                    name,
                );
            }
            (name, tensor) => assert_right(tensor.unwrap(), truth.path(), name),
        }
    }
}

#[test]
#[ignore = "needs FTT_TEST_DATA"]
fn other_libraries_invalid_files_are_refused_with_their_cause() {
    let causes = [
        ("bad_banner", "expected a banner"),
        ("truncated_header_2", "expected a banner"),
        ("truncated_header_1", "ends before the line of sizes"),
        ("bad_value_4", "is not a whole number"),
        ("bad_value", "is not a value of type"),
        ("_bad_", "is not one of"),
        ("value_gt", "is not a value of type"),
        ("indices_out_of_range_5", "`-1` is not a whole number"),
        ("indices_out_of_range_6", "`-2` is not a whole number"),
        ("dimensions_out", "`-3` is not a whole number"),
        ("negative_length", "`-4` is not a whole number"),
        ("gt_int64", "is not a whole number"),
        ("out_of_range", "is not from 1 to"),
        ("too_long", "more entries than"),
        ("symmetry_vector", "only a square matrix"),
        ("truncated_lines", "ends after"),
        ("not_enough", "ends after"),
        ("truncated_line", "expected 2 indices and a value"),
        ("too_many_elems", "expected 2 indices and a value"),
        ("invalid_dims", "expected the shape: 2 numbers"),
        ("invalid_type", "not `list`"),
    ];
    let paths = files_in(&data("formats/invalid"));
    assert!(paths.len() > 40);
    for path in paths.iter().filter(|path| name(path) != "sprs_complex_hermitian-int.mtx") {
        let is_integer =
            Reader::new().info(path).is_ok_and(|info| info.scalar == ScalarKind::Integer);
        let error = if is_integer {
            io::read::<i64>(path).unwrap_err()
        } else {
            io::read::<Complex<f64>>(path).unwrap_err()
        };
        let (_, cause) = causes.iter().find(|(part, _)| name(path).contains(part)).unwrap();
        assert!(error.kind() == ErrorKind::Format && error.to_string().contains(cause), "{error}");
    }
}

#[test]
#[ignore = "needs FTT_TEST_PYTHON"]
fn numpy_scipy_and_pydata_exchange_files_with_ftt() {
    let folder = tempfile::tempdir().unwrap();
    python(&["write".as_ref(), folder.path()]);
    let [theirs, truth, ours, refused] =
        ["theirs", "truth", "ours", "refused"].map(|name| folder.path().join(name));
    assert!(files_in(&theirs).len() > 50);
    for path in files_in(&theirs) {
        let (tensor, info): (Any, _) =
            (io::read(&path).unwrap(), Reader::new().info(&path).unwrap());
        assert_eq!(
            (&info.shape[..], info.is_dense),
            (tensor.shape(), matches!(tensor, AnyTensor::Dense(_)))
        );
        for format in ["npy", "npz", "tns", "mtx"]
            .into_iter()
            .filter(|&format| format != "mtx" || tensor.rank() == 2)
        {
            let copy = ours.join(format!("{}.{format}", name(&path)));
            match info.scalar {
                ScalarKind::Integer => io::write(copy, &io::read::<i64>(&path).unwrap()).unwrap(),
                ScalarKind::Real => io::write(copy, &io::read::<f64>(&path).unwrap()).unwrap(),
                _ => io::write(copy, &tensor).unwrap(),
            }
        }
        assert_right(tensor, &truth, name(&path));
    }
    python(&["check".as_ref(), folder.path()]);

    assert!(files_in(&refused).len() > 4);
    for path in files_in(&refused) {
        let (cause, error) = (
            name(&path).split('.').next().unwrap(),
            io::read::<f64>(&path).unwrap_err().to_string(),
        );
        assert!(error.rsplit_once(name(&path)).unwrap().1.contains(cause), "{error}");
    }
}

#[test]
fn semirings_and_wide_integers_read_back() {
    use ftt::io::{FileScalar, Format, read_from, write_to};
    use ftt::scalar::{Boolean, MinPlus, Modular};

    fn check<T: FileScalar + PartialEq + std::fmt::Debug>(values: [T; 2], formats: &[Format]) {
        let dense =
            ftt::DenseTensor::from_vec([1, 3], [&values[..], &[T::zero()]].concat()).unwrap();
        for &format in formats {
            let mut bytes = Vec::new();
            write_to(&mut bytes, format, &dense.to_sparse().unwrap()).unwrap();
            assert_eq!(
                read_from::<T>(&bytes[..]).unwrap().into_dense().unwrap(),
                dense,
                "{format:?}"
            );
        }
    }
    let all = [Format::MatrixMarket, Format::Tns, Format::Npy, Format::Npz];
    check([MinPlus(0.0), MinPlus(-2.5)], &all);
    check([MinPlus(0u64), MinPlus(7)], &all);
    check([Boolean(false), Boolean(true)], &all);
    check([i128::MIN, i128::MAX], &all[..2]);

    assert_eq!(read_from::<Modular<7>>(&b"1 -1\n"[..]).unwrap().get([0]), Some(Modular::new(6)));
    assert_eq!(read_from::<MinPlus<f64>>(&b"1 5\n1 3\n"[..]).unwrap().get([0]), Some(MinPlus(3.0)));
    let twice = format!("1 {0}\n1 {0}\n", i128::MAX);
    assert!(
        read_from::<i128>(twice.as_bytes())
            .unwrap_err()
            .to_string()
            .contains("overflows the type i128")
    );
    let wide = ftt::DenseTensor::from_vec([1], vec![i128::MAX]).unwrap();
    assert!(
        write_to(Vec::new(), Format::Npy, &wide)
            .unwrap_err()
            .to_string()
            .contains("use a text format")
    );
}
