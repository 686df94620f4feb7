//! Reading and writing files.

use ftt::io::{self, FileScalar, Format, Header, Reader, ScalarKind};
use ftt::{AnyTensor, ErrorKind, SparseTensor, Tensor};
use num_complex::Complex;

use crate::support::{dense, message, sparse};

pub fn read_text<T: FileScalar>(name: &str, text: impl AsRef<[u8]>) -> ftt::Result<AnyTensor<T>> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), text).unwrap();
    io::read(folder.path().join(name))
}

fn round_trip<X: Tensor<Scalar: FileScalar>>(name: &str, tensor: &X) -> AnyTensor<X::Scalar> {
    let folder = tempfile::tempdir().unwrap();
    io::write(folder.path().join(name), tensor).unwrap();
    io::read(folder.path().join(name)).unwrap()
}

#[test]
fn what_is_written_comes_back_exactly() {
    let awkward = [0.1, -1e-310, f64::MAX, 0.0, f64::NEG_INFINITY, 1.0 / 3.0, 0.0, 0.0];
    for name in ["a.mtx", "a.ttx.gz", "a.tns", "A.TNS.GZ", "a.npz"] {
        assert_eq!(round_trip(name, &sparse([4, 2], &awkward)), sparse([4, 2], &awkward).into());
        assert_eq!(
            round_trip(name, &dense([2, 4], &awkward)).into_dense().unwrap(),
            dense([2, 4], &awkward)
        );
        assert_eq!(round_trip(name, &sparse([8], &awkward)), sparse([8], &awkward).into());
        assert_eq!(round_trip(name, &sparse([0, 3], &[])), sparse([0, 3], &[]).into());
        let complex = SparseTensor::from_entries(
            [1 << 62, 3],
            [([(1 << 62) - 1, 1], Complex::new(0.1f32, -2.0))],
        )
        .unwrap();
        assert_eq!(round_trip(name, &complex), complex.into());
        let whole = SparseTensor::from_entries([2, 2], [([0, 1], i64::MIN + 1)]).unwrap();
        assert_eq!(round_trip(name, &whole), whole.into());
        for tensor in [sparse([], &[2.5]), sparse([], &[0.0]), sparse([2, 2, 2], &awkward)] {
            assert_eq!(round_trip(name, &tensor), tensor.into());
        }
        assert_eq!(
            round_trip(name, &dense([2, 1, 4], &awkward)).into_dense().unwrap(),
            dense([2, 1, 4], &awkward)
        );
    }
    assert_eq!(round_trip("a.npy", &sparse([4, 2], &awkward)), dense([4, 2], &awkward).into());
    let widest =
        SparseTensor::from_entries([usize::MAX; 3], [([usize::MAX - 1, 0, 7], u64::MAX)]).unwrap();
    assert_eq!(
        [round_trip("a.tns", &widest), round_trip("a.ttx", &widest)],
        [widest.clone().into(), widest.into()]
    );
}

#[test]
fn symmetries_are_filled_in() {
    let read = |header: &str, body: &str| {
        read_text::<f64>("a.mtx", format!("%%MatrixMarket matrix {header}\n% note\n{body}"))
            .unwrap()
    };
    assert_eq!(
        read("coordinate pattern symmetric", "2 2 2\n1 1\n2 1\n"),
        sparse([2, 2], &[1.0, 1.0, 1.0, 0.0]).into()
    );
    assert_eq!(
        read("coordinate integer skew-symmetric", "2 2 1\n2 1 -3"),
        sparse([2, 2], &[0.0, 3.0, -3.0, 0.0]).into()
    );
    assert_eq!(
        read("array real symmetric", "2 2\n1\n2\n3"),
        dense([2, 2], &[1.0, 2.0, 2.0, 3.0]).into()
    );
    assert_eq!(
        read("array real general", "2 2\n1\n2\n3\n4"),
        dense([2, 2], &[1.0, 3.0, 2.0, 4.0]).into()
    );
    let hermitian = read_text::<Complex<f64>>(
        "a.mtx",
        "%%MatrixMarket matrix coordinate complex hermitian\n2 2 1\n2 1 1 2",
    )
    .unwrap();
    assert_eq!(hermitian.get([0, 1]), Some(Complex::new(1.0, -2.0)));
}

#[test]
fn errors_give_file_line_and_text() {
    let found = message(read_text::<f64>("bad.tns", "1 1 2.0\n\n2 2 two\n"));
    assert!(
        found.ends_with("bad.tns, line 3: `two` is not a value of type f64\n    2 2 two"),
        "{found}"
    );
    let found = message(read_text::<f64>(
        "bad.mtx",
        "%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1.0\n",
    ));
    assert!(found.ends_with("bad.mtx, line 3: index 3 is not from 1 to 2\n    3 1 1.0"), "{found}");
    assert_eq!(io::read::<f64>("no such file.mtx").unwrap_err().kind(), ErrorKind::Io);
    assert!(message(io::write("a.txt", &sparse([1], &[1.0]))).contains("unknown format"));
}

#[test]
fn large_files_are_parsed_in_parallel_and_in_order() {
    let entries = (0..200_000usize).map(|n| ([n * 7919 % 3001, n % 977], 1.0 / (n + 1) as f64));
    let lines: Vec<_> =
        entries.clone().map(|([row, column], value)| format!("{row} {column} {value}")).collect();
    let wanted = SparseTensor::from_entries([3001, 977], entries).unwrap();
    for pool in &*ftt_oracle::POOLS {
        assert!(
            pool.install(|| read_text("a.tns", lines.join("\r\n"))).unwrap()
                == wanted.clone().into()
        );
        assert!(pool.install(|| round_trip("a.mtx", &wanted)) == wanted.clone().into());
    }
    let mut broken = lines.clone();
    (broken[150_000], broken[190_000]) = ("1 x 1".into(), "1".into());
    assert!(
        message(read_text::<f64>("a.tns", broken.join("\n")))
            .contains("line 150001: `x` is not a whole number")
    );
    let surplus = format!("2 170000\n3001 977\n{}", lines.join("\n"));
    assert!(
        message(read_text::<f64>("a.tns", surplus))
            .contains("line 170003: more entries than the 170000")
    );
}

#[test]
fn files_as_people_have_them() {
    let wanted: AnyTensor<f64> = sparse([2, 3], &[0.0, 1.5, 0.0, 0.0, 0.0, -20.0]).into();
    let wide = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let tables = [
        "1 2 1.5\n2 3 -20",
        "\u{feff}# note\r\n\r\n1\t2\t1.5\r\n 2\t3\t-2.0D+01 # é\r\n",
        "1 2 1.5\r2 3 -20\r",
        "row,col,value\n1, 2, +1.5\n,,\n2,3,-20,\n",
        "\"i\";\"j\";\"x\"\n\"0\";\"1\";\"1.5\"\n1;2;-20\n",
        "1.000e+00 2.000e+00 1.5\n2.0 3.0 -2E1\n",
        "2\n2 3\n1 2 1.5\n2 3 -20\n",
        "2 2\n2 3\n1 2 1.5\n2 3 -20\n",
        "SPTENSOR\n2\n2 3\n2\n0 1 1.5\n1 2 -20\n",
        "\n%%matrixmarket MATRIX Coordinate Real General\n%\n2;3;2\n2;3;-20\n\n1;2;15d-1",
    ];
    for text in tables {
        let marked = format!("\u{feff}{}", text.trim_start_matches('\u{feff}'));
        for bytes in [text.into(), wide(&marked, u16::to_le_bytes), wide(&marked, u16::to_be_bytes)]
        {
            assert_eq!(io::read_from(&bytes[..]).unwrap(), wanted, "{text}");
        }
    }
}

#[test]
fn what_can_be_read_in_two_ways_names_the_option() {
    let text = &b"3 3 2\n1 2 5\n3 1 6\n"[..];
    assert!(
        message(io::read_from::<f64>(text))
            .contains("`Reader::header`: `Header::None` or `Header::ShapeAndCount`")
    );
    let counts = [Header::None, Header::ShapeAndCount]
        .map(|header| Reader::new().header(header).read_from::<f64>(text).unwrap().nnz());
    assert_eq!(counts, [3, 2]);
    assert!(message(io::read_from::<f64>(&b"2 0\n4 4\n"[..])).contains("Header::Extended"));
    assert_eq!(Reader::new().base(0).read_from::<f64>(&b"1 2 5"[..]).unwrap().shape(), [2, 3]);
    assert_eq!(
        Reader::new().shape([4, 4]).read_from::<f64>(&b""[..]).unwrap(),
        sparse([4, 4], &[0.0; 16]).into()
    );
}

#[test]
fn each_fault_names_its_cause() {
    let banner = |rest: &str| format!("%%MatrixMarket matrix {rest}");
    let faults = [
        ("1 1 1.5".into(), "line 1: `1.5` is not a value of type i8"),
        ("1 1 128".into(), "line 1: `128` is not a value of type i8"),
        ("1 1 100\n1 1 100".into(), "duplicate entries sum to 200"),
        ("1 1 1,5".into(), "a decimal comma must be a point"),
        ("1,,1".into(), "a field is empty"),
        ("1 1 1\n1 1".into(), "line 2: expected 2 indices and a value, but found 2 fields"),
        (
            "2\n2 2\n0 1 1\n1 2 1".into(),
            "line 4: an index is out of range, since line 3 holds an index 0",
        ),
        ("1 ".repeat(1100), "at most 1024 axes"),
        (
            format!("1 1 1\n{}", "1".repeat(3 << 20)),
            "line 2: a line may have at most 1048576 bytes",
        ),
        (
            banner("coordinate complex general\n1 1 1\n1 1 1 0"),
            "line 1: complex values cannot be read as i8",
        ),
        (
            banner("coordinate real general\n9 9 1000000000000000000\n1 1 1"),
            "ends after 1 of the 1000000000000000000 entries",
        ),
        (
            banner("array real symmetric\n1000000000 1000000000\n1"),
            "ends after 1 of the 500000000500000000 entries",
        ),
        (
            banner("coordinate integer skew-symmetric\n2 2 1\n2 1 -128"),
            "`128` is not a value of type i8",
        ),
    ];
    for (text, cause) in faults {
        let (found, usage) =
            ftt_oracle::allocations::measured(1, || message(io::read_from::<i8>(text.as_bytes())));
        assert!(found.contains(cause) && usage.peak < 8 << 20, "{found} {usage:?}");
    }

    assert!(message(io::read_from::<f64>(&b"\x80\x04"[..])).contains("pickle"));
}

#[test]
fn info_tells_shape_and_kind() {
    let told = |bytes: &[u8]| {
        Reader::new()
            .info_from(bytes)
            .map(|info| (info.format, info.shape, info.scalar, info.is_dense))
            .unwrap()
    };
    assert_eq!(
        told(b"%%MatrixMarket matrix array complex general\n2 3\nnot read"),
        (Format::MatrixMarket, vec![2, 3], ScalarKind::Complex, true)
    );
    assert_eq!(told(b"1 4 7\n2 1 1e2"), (Format::Tns, vec![2, 4], ScalarKind::Integer, false));
    assert_eq!(told(b"1 4 7\n2 1 0.5"), (Format::Tns, vec![2, 4], ScalarKind::Real, false));
    for format in [Format::Tns, Format::Npy, Format::Npz] {
        let mut bytes = Vec::new();
        io::write_to(&mut bytes, format, &sparse([1, 2], &[1.0, 0.0])).unwrap();
        assert_eq!(told(&bytes), (format, vec![1, 2], ScalarKind::Real, format == Format::Npy));
    }
}

#[test]
fn a_scalar_of_ones_own_takes_part_and_a_failed_write_leaves_the_old_file() {
    #[derive(Clone, Debug, PartialEq, ftt::Scalar)]
    struct Wide(i128);

    impl FileScalar for Wide {
        const KIND: ScalarKind = ScalarKind::Integer;

        fn parse(real: &str, _: Option<&str>) -> Option<Self> {
            real.parse().ok().map(Self)
        }

        fn format(&self, text: &mut String) {
            text.push_str(&self.0.to_string());
        }
    }
    let vector = |value| SparseTensor::from_entries([2], [([1], Wide(value))]).unwrap();
    assert_eq!(round_trip("a.tns", &vector(i128::MAX)), vector(i128::MAX).into());

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.npz");
    io::write(&path, &vector(-5)).unwrap();
    assert!(message(io::write(&path, &vector(i128::MAX))).contains("use a text format"));
    assert_eq!(
        (io::read(&path).unwrap(), folder.path().read_dir().unwrap().count()),
        (vector(-5).into(), 1)
    );
}

#[test]
fn a_damaged_archive_is_a_fault_of_the_format() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["a.tns.gz", "a.npz"] {
        let path = folder.path().join(name);
        io::write(&path, &ftt::DenseTensor::from_fn([900], |at| at[0] as f64).unwrap()).unwrap();
        let mut bytes = std::fs::read(&path).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle..middle + 9].fill(0xff);
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(io::read::<f64>(&path).unwrap_err().kind(), ErrorKind::Format, "{name}");
    }
}

#[test]
fn a_cancelled_read_stops_before_the_end() {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use ftt::io::Format::{MatrixMarket, Npy, Npz, Tns};
    let large =
        ftt::DenseTensor::from_fn([700, 700], |at| ((1 + 700 * at[0] + at[1]) as f64).sin())
            .unwrap();
    for format in [MatrixMarket, Tns, Npy, Npz] {
        let (mut bytes, asked) = (Vec::new(), AtomicUsize::new(0));
        ftt::io::write_to(&mut bytes, format, &large).unwrap();
        let (mut rest, after_a_while) = (&bytes[..], move || asked.fetch_add(1, Relaxed) > 5);
        let outcome = ftt::cancellable(after_a_while, || ftt::io::read_from::<f64>(&mut rest));
        assert_eq!(outcome.unwrap_err().kind(), ftt::ErrorKind::Cancelled, "{format:?}");
        assert!(!rest.is_empty(), "{format:?}");
    }
}
