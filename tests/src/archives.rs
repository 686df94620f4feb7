//! NumPy's arrays and archives, and packed files.

use std::io::{Cursor, Write};

use ftt::io::{self, FileScalar, Format, Reader};
use ftt::{AnyTensor, DenseTensor, ErrorKind, Tensor};
use num_complex::Complex;

use crate::files::read_text;
use crate::support::{dense, message, sparse};

fn npy<T: FileScalar>(shape: &[usize], values: &[T]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let array = DenseTensor::from_vec(shape, values.to_vec()).unwrap();
    io::write_to(&mut bytes, Format::Npy, &array).unwrap();
    bytes
}

fn list(values: &[i64]) -> Vec<u8> {
    npy(&[values.len()], values)
}

fn npz(arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (key, bytes) in arrays {
        zip.start_file(format!("{key}.npy"), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn read(bytes: &[u8]) -> ftt::Result<AnyTensor<f64>> {
    io::read_from(bytes)
}

fn member(name: &str, bytes: &[u8]) -> ftt::Result<AnyTensor<f64>> {
    Reader::new().member(name).read_from(bytes)
}

#[test]
fn sparse_arrays_as_people_save_them() {
    let wanted: AnyTensor<f64> = sparse([2, 3], &[1.0, 0.0, 2.0, 0.0, 3.0, 0.0]).into();
    let (shape, data) = (("shape", list(&[2, 3])), ("data", list(&[1, 2, 3])));
    let csr = [data.clone(), ("indices", list(&[0, 2, 1])), ("indptr", list(&[0, 2, 3]))];
    let coo = [data.clone(), ("row", list(&[0, 0, 1])), ("col", list(&[0, 2, 1]))];
    let layouts = [
        csr.to_vec(),
        coo.to_vec(),
        vec![
            ("data", list(&[1, 3, 2])),
            ("indices", list(&[0, 1, 0])),
            ("indptr", list(&[0, 1, 2, 3])),
        ],
        vec![("values", list(&[1, 2, 3])), ("indices", npy(&[2, 3], &[0i64, 0, 1, 0, 2, 1]))],
        vec![("values", list(&[1, 2, 3])), ("indices", npy(&[3, 2], &[0i64, 0, 0, 2, 1, 1]))],
        vec![("data", npy(&[2, 4], &[1i64, 3, 9, 9, 9, 9, 2, 9])), ("offsets", list(&[0, 2]))],
        vec![
            ("data", npy(&[3, 2, 1], &[2i64, 0, 1, 0, 0, 3])),
            ("indices", list(&[2, 0, 1])),
            ("indptr", list(&[0, 3])),
        ],
    ];
    for arrays in layouts {
        for prefix in ["", "adj_", "adj_matrix."] {
            let keys: Vec<_> =
                arrays.iter().chain([&shape]).map(|(key, _)| format!("{prefix}{key}")).collect();
            let named = keys
                .iter()
                .zip(arrays.iter().chain([&shape]))
                .map(|(key, array)| (&key[..], array.1.clone()));
            let bytes = npz(&named.chain([("labels", list(&[7]))]).collect::<Vec<_>>());
            assert_eq!(read(&bytes).unwrap(), wanted, "{keys:?}");
            assert_eq!(Reader::new().info_from(&bytes[..]).unwrap().shape, [2, 3]);
        }
    }
    assert_eq!([read(&npz(&csr)).unwrap(), read(&npz(&coo)).unwrap()], [wanted.clone(), wanted]);

    let square = [("indices", npy(&[2, 2], &[0i64, 1, 2, 3])), ("values", list(&[1, 2]))];
    for (key, at) in [("size", [1, 3]), ("dense_shape", [2, 3])] {
        let bytes = npz(&[&square[..], &[(key, list(&[4, 4]))]].concat());
        assert_eq!(read(&bytes).unwrap().get(at), Some(2.0), "{key}");
    }

    for (arrays, cause) in [
        (
            vec![data.clone(), ("offsets", list(&[0, 1])), shape.clone()],
            "one offset for each diagonal",
        ),
        (
            vec![
                ("data", npy(&[1, 2, 2], &[1i64; 4])),
                csr[1].clone(),
                csr[2].clone(),
                shape.clone(),
            ],
            "do not fit",
        ),
        (
            vec![
                ("data", npy(&[1, 2, 1], &[1i64; 2])),
                ("indices", list(&[3])),
                ("indptr", list(&[0, 1])),
                shape,
            ],
            "out of range",
        ),
        (vec![data, ("offsets", list(&[0]))], "Reader::shape"),
    ] {
        assert!(message(read(&npz(&arrays))).contains(cause), "{cause}");
    }
}

#[test]
fn one_of_several_members_is_picked() {
    let two = npz(&[("a", list(&[1, 2])), ("b", list(&[3]))]);
    assert!(message(read(&two)).ends_with("it holds `a`, `b`; pick one with `Reader::member`"));
    assert_eq!(member("b", &two).unwrap(), dense([1], &[3.0]).into());
    assert!(message(member("c", &two)).ends_with("no member `c`, only `a`, `b`"));
    assert!(message(member("a", b"1 2 3")).contains("it is no archive"));

    let keys = ["adj_data", "adj_row", "adj_col", "attr_data", "attr_row", "attr_col", "labels"];
    let graph = npz(&keys
        .iter()
        .zip([4, 0, 0, 5, 0, 1, 6])
        .map(|(key, value)| (*key, list(&[value])))
        .collect::<Vec<_>>());
    assert!(message(read(&graph)).contains("it holds `adj`, `attr`, `labels`;"));
    assert_eq!(member("attr", &graph).unwrap(), sparse([1, 2], &[0.0, 5.0]).into());
    assert_eq!(member("labels", &graph).unwrap(), dense([1], &[6.0]).into());
}

fn tar(files: &[(&str, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (path, text) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        builder.append_data(&mut header, path, text.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn packed_files_are_unpacked() {
    // With no banner, only its name tells this from a table.
    let (matrix, other) = ("2 2 1\n1 2 0.5\n", "1 7\n");
    let wanted: AnyTensor<f64> = sparse([2, 2], &[0.0, 0.5, 0.0, 0.0]).into();
    let collected =
        tar(&[("m/m_b.tns", other), ("m/._m.mtx", "x"), ("m/m.mtx", matrix), ("m/m_x.tns", other)]);
    let long_name = format!("{}.mtx", "m".repeat(150));
    for (name, bytes) in [
        ("a.mtx.bz2", bzip2(matrix.as_bytes())),
        ("a.mtx.bz2", [bzip2(&matrix.as_bytes()[..8]), bzip2(&matrix.as_bytes()[8..])].concat()),
        ("m.tar.gz", gzip(&collected)),
        ("m.tar.bz2", bzip2(&collected)),
        ("m.tar", tar(&[("README", "Hello"), (&long_name, matrix), ("notes.txt", "Bye")])),
    ] {
        assert_eq!(read_text::<f64>(name, &bytes).unwrap(), wanted, "{name}");
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(name), &bytes).unwrap();
        let parts = crate::parts::read_parts(&folder.path().join(name), 2).unwrap();
        assert_eq!(AnyTensor::from(&parts[0] + &parts[1]), wanted, "{name}");
        let cut = &bytes[..if name == "m.tar" { 2566 } else { bytes.len() - 5 }];
        assert_eq!(read_text::<f64>(name, cut).unwrap_err().kind(), ErrorKind::Format, "{name}");
    }
    assert_eq!(member("m_b.tns", &collected).unwrap(), sparse([1], &[7.0]).into());
    let two = tar(&[("a.mtx", matrix), ("README", ""), ("b.tns", other)]);
    assert!(
        message(read(&two)).ends_with("it holds `a.mtx`, `b.tns`; pick one with `Reader::member`")
    );
    assert!(message(read(&tar(&[("a.tns", "1 2\nx")]))).contains("file `a.tns`, line 2"));
    let folders = tar(&[("a/a.tns", other), ("b/a.tns", other), ("b/b.tns", "2 8")]);
    assert!(message(read(&folders)).contains("both `a/a.tns` and `b/b.tns`"));
    assert!(message(member("a.tns", &folders)).contains("both `a/a.tns` and `b/a.tns`"));
    assert_eq!(member("b/b.tns", &folders).unwrap(), sparse([2], &[0.0, 8.0]).into());
    let deep = (0..5).fold(other.as_bytes().to_vec(), |bytes, _| gzip(&bytes));
    assert!(message(read(&deep)).contains("packed more than"));
}

#[test]
fn binary_numbers_convert_as_their_text_would() {
    fn check<S: FileScalar, T: FileScalar + std::fmt::Debug>(
        values: &[S],
        text: impl Fn(&S) -> String,
    ) {
        for value in values {
            let found = io::read_from::<T>(&npy(&[2], &[S::zero(), value.clone()])[..]);
            let found = found.ok().map(|vector| vector.get([1]).unwrap());
            assert_eq!(
                format!("{found:?}"),
                format!("{:?}", T::parse(&text(value), None)),
                "{}",
                text(value)
            );
        }
    }
    macro_rules! check {
        ($($target:ty),*) => {$(
            let two = 2f64;
            let reals = [0.1, -3.0, 127.0, 128.0, 1e39, 1e-60, -two.powi(63), two.powi(63), f64::INFINITY, f64::NAN];
            check::<f64, $target>(&reals, |value| format!("{value:.80}"));
            check::<i64, $target>(&[-129, 1, (1 << 53) + 1, i64::MIN, i64::MAX], i64::to_string);
            check::<i8, $target>(&[-128, 127], i8::to_string);
        )*};
    }
    check!(f64, i8, i64, Complex<f32>);
    let pair = npy(&[1], &[Complex::new(0.1f64, 1e39)]);
    assert!(message(io::read_from::<Complex<f32>>(&pair[..])).contains("at position 0"));
}
