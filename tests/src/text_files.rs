//! Text files as other programs really write them.

use ftt::io::{self, Header, Reader};
use ftt::{AnyTensor, Tensor};
use num_complex::Complex;

use crate::files::read_text;
use crate::support::{dense, listed, message, sparse};

fn market(rest: &str) -> ftt::Result<AnyTensor<f64>> {
    read_text("a.mtx", format!("%%MatrixMarket {rest}"))
}

fn table(text: &str) -> ftt::Result<AnyTensor<f64>> {
    read_text("a.txt", text)
}

#[test]
fn numbers_as_c_and_fortran_print_them() {
    let value = |text: &str| table(&format!("1 {text}\n")).map(|vector| vector.get([0]).unwrap());
    for text in ["1.#INF", "1.#INF00e+000", "+1.#INF0000", "1.#IO", "1.#J", "+Infinity", "INF"] {
        assert_eq!(value(text).unwrap(), f64::INFINITY, "{text}");
    }
    let nans =
        ["-1.#IND00e+000", "1.#QNAN0", "1.#SNAN", "1.#R", "-nan", "-nan(ind)", "NaN(0x7F)", "NaNQ"];
    for text in nans {
        assert!(value(text).unwrap().is_nan(), "{text}");
    }
    let others = [
        ("-1.#INF00", f64::NEG_INFINITY),
        ("0.25-100", 0.25e-100),
        ("-1.5+102", -1.5e102),
        ("2.5Q+01", 25.0),
        ("1.#note", 1.0),
        ("2.5#INF", 2.5),
    ];
    for (text, wanted) in others {
        assert_eq!(value(text).unwrap(), wanted, "{text}");
    }
    for text in ["-1.#IO", "1.#INX", "2020-01", "1.5-2.5", "1.0+400", "1.5+", "****"] {
        assert!(message(value(text)).contains("is not a value of type f64"), "{text}");
    }
    assert_eq!(read_text::<i64>("a.tns", "1 1.5+003").unwrap().get([0]), Some(1500));
    let skew = market("matrix coordinate real skew-symmetric\n2 2 1\n2 1 1.#INF").unwrap();
    assert_eq!(skew.get([0, 1]), Some(f64::NEG_INFINITY));
}

#[test]
fn a_symmetric_file_may_list_both_triangles() {
    let symmetric = |lines: &[&str]| {
        format!(
            "%%MatrixMarket matrix coordinate real symmetric\n3 3 {}\n{}",
            lines.len(),
            lines.join("\n")
        )
    };
    let wanted = sparse([3, 3], &[2.0, 3.0, 5.0, 3.0, 0.0, 0.0, 5.0, 0.0, 0.0]).into();
    for lines in [
        &["1 1 2", "2 1 3", "1 2 3.0", "1 3 5", "3 1 5"][..],
        &["1 1 2", "2 1 1", "1 2 3", "2 1 2", "1,3,5", "3,1,5"],
        &["1 1 2", "1 2 3", "1 3 5"],
        &["1 1 2", "1 2 3", "3 1 5"],
    ] {
        assert_eq!(table(&symmetric(lines)).unwrap(), wanted, "{lines:?}");
    }
    for (lines, cause, sum) in [
        (&["2 1 3", "1 2 4"][..], "`1 2` does not agree", 7.0),
        (&["2 1 3", "1 2 3", "3 1 5"], "`3 1` has no mirror image", 6.0),
        (&["2 1 3", "1 2 3", "2 3 5"], "`2 3` has no mirror image", 6.0),
    ] {
        let (text, summing) = (symmetric(lines), Reader::new().sum_mirrors(true));
        let found = message(table(&text));
        assert!(found.contains(cause) && found.contains("Reader::sum_mirrors"), "{found}");
        assert_eq!(summing.read_from::<f64>(text.as_bytes()).unwrap().get([0, 1]), Some(sum));
    }
    let skew =
        market("matrix coordinate real skew-symmetric\n2 2 3\n2 1 3\n1 1 0\n1 2 -3").unwrap();
    assert_eq!(skew, sparse([2, 2], &[0.0, -3.0, 3.0, 0.0]).into());
    let hermitian = "%%MatrixMarket matrix coordinate complex hermitian\n3 3 4\n2 1 1 2\n1 2 1 -2\n3 1 4 0\n1 3 4 0";
    let hermitian = read_text::<Complex<f64>>("a.mtx", hermitian).unwrap();
    assert_eq!(
        [[0, 1], [2, 0]].map(|at| hermitian.get(at).unwrap()),
        [Complex::new(1.0, -2.0), 4.0.into()]
    );
    let wide = market(
        "matrix coordinate real symmetric\n9999999999999 9999999999999 2\n9999999999999 1 3\n1 9999999999999 3",
    );
    assert_eq!(
        listed(&wide.unwrap()),
        [(vec![0, 9_999_999_999_998], 3.0), (vec![9_999_999_999_998, 0], 3.0)]
    );
}

#[test]
fn banners_as_programs_write_them() {
    let wanted = sparse([2, 2], &[0.0, 1.0, 0.0, 0.0]).into();
    for text in [
        "%%MatrixMarket matrix coordinate float general\n2 2 1\n1 2 1",
        "%%MatrixMarket matrix coordinate real general sorted\n2 2 1\n1 2 1",
        "%%MatrixMarket matrix coordinate real general 0-base\n2 2 1\n0 1 1",
        "%% MatrixMarket matrix coordinate int unsymmetric\n2 2 1\n1 2 1",
        "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2 1",
        "% by hand\n%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2",
        "% a coordinate matrix with no banner\n2 2 1\n1 2 1.0",
        "2 2 1\n1 2",
    ] {
        assert_eq!(read_text::<f64>("a.mtx", text).unwrap(), wanted, "{text}");
    }
    assert_eq!(read_text::<f64>("a.mtx", "1 2\n3\n4").unwrap(), dense([1, 2], &[3.0, 4.0]).into());
    assert_eq!(
        market("matrix coordinate integer general\n3 1\n2 7").unwrap(),
        sparse([3], &[0.0, 7.0, 0.0]).into()
    );
    assert_eq!(
        market("matrix coordinate real general\n1 1 2 1\n1 1 2 7").unwrap(),
        sparse([1, 1, 2], &[0.0, 7.0]).into()
    );
    for (rest, cause) in [
        ("tensor array real symmetric\n2 2\n1", "it ends after 1 of the 3"),
        ("tensor array real skew-symmetric\n3 3\n1", "it ends after 1 of the 3"),
        (
            "matrix coordinate real skew-symmetric\n2 2 1\n2 2 4",
            "line 3: a skew-symmetric matrix has only zeros",
        ),
        (
            "matrix coordinate pattern general\n2 2 1\n1 2 7",
            "line 3: a pattern has no values but 1",
        ),
        ("matrix coordinate real general symmetric\n2 2 0", "cannot be both"),
        ("matrix coordinate real general\n3 3\n1 2 5", "expected 1 index and a value"),
    ] {
        assert!(message(market(rest)).contains(cause), "{}", message(market(rest)));
    }
    let misspelled = "%%MatrixMarkt matrix coordinate real symmetric\n2 2 1\n2 1 1";
    assert!(message(read_text::<f64>("a.mtx", misspelled)).contains("expected a banner"));
}

#[test]
fn contents_count_before_the_name() {
    let tensor = sparse([2, 2], &[0.0, 1.5, 0.0, 0.0]);
    for format in [io::Format::MatrixMarket, io::Format::Tns, io::Format::Npy, io::Format::Npz] {
        let mut bytes = Vec::new();
        io::write_to(&mut bytes, format, &tensor).unwrap();
        for name in ["a.mtx", "a.tns.gz", "a.npy", "a.npz", "a.mtx.bz2", "a.tar"] {
            assert_eq!(
                read_text::<f64>(name, &bytes).unwrap().into_sparse().unwrap(),
                tensor,
                "{format} in {name}"
            );
        }
    }
    assert!(message(read_text::<f64>("a.npy", "1 2 3")).contains("does not begin as one"));
}

#[test]
fn a_row_index_is_no_axis() {
    let wanted = sparse([3, 2], &[0.0, 0.5, 0.0, 0.0, 1.5, 0.0]).into();
    for text in [
        "\"i\" \"j\" \"x\"\n\"1\" 1 2 0.5\n\"2\" 3 1 1.5\n",
        "\"row id\" \"j\" \"x\"\n\"a, b\" 1 2 0.5\n# note\n\n\"c #2\" 3 1 1.5\n",
        "i\tj\tx\n7\t1\t2\t0.5\n9\t3\t1\t1.5",
        "\"\",\"i\",\"j\",\"x\"\n\"1\",1,2,0.5\n\"2\",3,1,1.5\n",
        ",i,j,x\r\n0,1,2,0.5\r\nsecond row,3,1,1.5\r\n,,,\r\n",
        "\ti\tj\tx\n0\t1\t2\t0.5\n1\t3\t1\t1.5\n",
        ",0,1,2\n0,1.0,2.0,0.5\n1,3.0,1.0,1.5\n",
        "Unnamed: 0;i;j;x\n0;1;2;0.5\n1;3;1;1.5\n",
        // These have none.
        "i,j,v\n1,2,0.5 # first, checked\n3,1,1.5",
        "i,j,v,,\n1,2,0.5,,\n3,1,1.5,,",
        "row col\n1 2 0.5\n3 1 1.5",
        "A title\n1 2 0.25\n3 1 1.5\n1 2 0.25",
        "row index,column index,x\n1,2,0.5,\n3,1,1.5,\n",
        "\"i j x\"\n\"1 2 0.5\"\n\"3 1 1.5\"\n",
    ] {
        assert_eq!(table(text).unwrap(), wanted, "{text}");
    }
    let complex = read_text::<Complex<f64>>("a.tns", "# values: complex\ni j value\n1 2 0.5 0.25");
    assert_eq!(complex.unwrap().shape(), [1, 2]);
    let unnamed_value = Reader::new().shape([3, 2]).read_from::<f64>(&b"i j\n1 2 0.5\n3 1 1.5"[..]);
    assert_eq!(unnamed_value.unwrap(), wanted);
}

#[test]
fn a_missing_value_is_blamed_on_its_own_line() {
    for (text, line) in [
        ("i,j,k,value\n1,1,1,\n2,3,1,-2.25", 2),
        ("i,j,k,value\n1,1,1,", 2),
        ("1,1,1,\n2,3,1,-2.25", 1),
        (",i,j,k,value\n0,1,1,1,\n1,2,3,1,-2.25", 2),
        (",i,j,k,value\n0,1,1,1,5\n1", 3),
    ] {
        let found = message(table(text));
        assert!(found.contains(&format!("line {line}: expected 3 indices and a value")), "{found}");
    }
}

#[test]
fn a_list_of_edges_is_a_square_matrix() {
    let wanted = sparse([3, 3], &[0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0]).into();
    let edges = "2 0\n0 1\n0 2\n";
    for (name, head) in [
        ("a.txt", "# Nodes: 3 Edges: 3\n"),
        ("a.txt", "# Directed graph\n# FromNodeId\tToNodeId\n"),
        ("out.a", "% asym unweighted\n"),
        ("a.csv", "source target\n"),
        ("a.edges", ""),
    ] {
        assert_eq!(read_text::<f64>(name, format!("{head}{edges}")).unwrap(), wanted, "{head}");
    }
    for reader in [Reader::new().header(Header::EdgeList), Reader::new().shape([3, 3])] {
        assert_eq!(reader.read_from::<f64>(&b"0 1\n2 0\n0 2"[..]).unwrap(), wanted);
    }
    assert_eq!(table("% bip positive\n1 4\n2 1\n").unwrap().shape(), [2, 4]);
    assert_eq!(table("from,to\n1,2\n1,4\n").unwrap().shape(), [4, 4]);
    assert_eq!(Reader::new().info_from(&b"from to\n1 4"[..]).unwrap().shape, [4, 4]);

    // Without a sign of edges, or when told so, two columns are a vector.
    let vector = sparse([2], &[3.0, 4.0]).into();
    assert_eq!(table("1 3\n2 4").unwrap(), vector);
    assert_eq!(
        Reader::new().header(Header::None).read_from::<f64>(&b"from to\n1 3\n2 4"[..]).unwrap(),
        vector
    );
}
